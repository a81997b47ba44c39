"""Trigonometric seasonals, damped trends, ARMA and breaks."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

import ucm_pymc as ucm
from tests.components.test_components import AR1, DATA, INDEX, TIME, WALK, N, declared, gaussian
from tests.dense import System
from tests.tools import loglik, reference_frame
from ucm_pymc.statespace.layout import Layout
from ucm_pymc.statespace.variable import find_system

Y = DATA["a"]


def layout_of(model):
    return find_system(model).owner.op.layout


def test_waves_of_a_period_that_is_not_whole_equal_statsmodels():
    waves = [{"period": 7.3, "harmonics": 2}]
    theirs = UnobservedComponents(Y, "llevel", freq_seasonal=waves, use_exact_diffuse=True)
    terms = ucm.RandomWalk("level", var=0.3) + ucm.Noise("e", var=0.5)
    ours = declared(Y, terms + ucm.Seasonal("season", 7.3, harmonics=2, var=0.1))
    assert_allclose(loglik(ours), theirs.loglikeobs([0.5, 0.3, 0.1]).sum(), 1e-8)


@pytest.mark.parametrize(
    ("period", "harmonics", "chosen"),
    [(None, "all", [1, 2]), (12, [6, 2], [6, 2]), (4.5, None, [1, 2])],
)
def test_chosen_harmonics_and_their_lag_equal_the_dense_gaussian(period, harmonics, chosen):
    season = ucm.Seasonal("season", period, harmonics=harmonics, var=0.1)
    model = declared(Y, season + 0.4 * season.lag(1) + ucm.Noise("e", var=0.5))
    time, angles = np.arange(N + 1), 2 * np.pi * np.array(chosen) / (period or 4)
    cov = sum(np.cos(a * np.subtract.outer(time, time)) for a in angles) * np.minimum.outer(
        time, time
    )
    flat = np.c_[np.cos(np.outer(time, angles)), np.sin(np.outer(time, angles[angles < 3.14]))]
    pick = np.eye(N + 1)[1:] + 0.4 * np.eye(N + 1)[:-1]
    assert_allclose(
        loglik(model), gaussian(Y, 0.1 * pick @ cov @ pick.T + 0.5 * np.eye(N), pick @ flat)
    )


def test_a_fixed_pattern_does_not_widen_the_default_priors():
    def rate(y):
        model = ucm.zoo.trend_cycle(y, seasonal=True)
        return pm.logp(model["cycle_var"], 1.0).eval(mode="FAST_COMPILE")

    assert_allclose(rate(Y + np.resize([-40.0, 10, -10, 40], N)), rate(Y))


@pytest.mark.slow
@pytest.mark.parametrize("country", ["AUS", "JPN", "USA"])
def test_the_gap_of_unadjusted_gdp_is_that_of_the_adjusted(shared_data, country):
    data = 100 * np.log(reference_frame(shared_data, "panel/unadjusted"))
    data = data[[country, f"{country}_adjusted"]].dropna()
    models = ucm.zoo.trend_cycle(data[country], seasonal=True), ucm.zoo.trend_cycle(data.iloc[:, 1])
    raw, adjusted = (ucm.fit(m, random_seed=1, states=False).component("cycle") for m in models)
    assert raw["mean"].corr(adjusted["mean"]) >= 0.95


def test_a_damped_slope_starts_stationary_also_with_correlated_shocks():
    trend = ucm.Trend("trend", damping=0.8, drift=0.4, slope_var=0.09, level_var=0.2)
    ar = ucm.AR("ar", coef=0.5, var=1)
    model = declared(Y, trend + ar, correlations={("trend_slope", ar): 0.5})
    transition = np.array([[1, 1, 0], [0, 0.8, 0], [0, 0, 0.5]])
    shocks = np.array([[0.2, 0, 0], [0, 0.09, 0.15], [0, 0.15, 1]])
    start = scipy.linalg.solve_discrete_lyapunov(transition[1:, 1:], shocks[1:, 1:])
    means = {"state_intercept": [0, 0.08, 0], "initial_mean": [0, 0.4, 0], "diffuse": [0]}
    system = System(
        [[1, 0, 1]], [[0]], transition, shocks, scipy.linalg.block_diag(0, start), **means
    )
    assert_allclose(loglik(model), system.loglik(Y))


def test_the_forecast_of_a_damped_slope_returns_to_the_drift():
    trend = ucm.Trend("trend", damping=0.8, drift=0.4, slope_var=0.09)
    fit = ucm.fit(declared(Y, trend + ucm.Noise("e", var=1)), states=False)
    last = fit.component("trend_slope")["mean"].iloc[-1]
    ahead = fit.forecast(6, component="trend_slope")["mean"]
    assert_allclose(ahead, 0.4 + (last - 0.4) * 0.8 ** np.arange(1, 7))


@pytest.mark.parametrize(
    ("ar", "ma"), [([0.5, -0.3], [0.4]), ([], [0.4, 0.7]), ([0.6], [1.5, 0, 0.2])]
)
def test_arma_equals_statsmodels(ar, ma):
    arma = ucm.ARMA("x", (len(ar), len(ma)), coef=ar or None, ma_coef=ma, var=0.7, intercept=2.0)
    theirs = SARIMAX(Y, order=(len(ar), 0, len(ma)), trend="c")
    assert_allclose(loglik(declared(Y, arma)), theirs.loglike(np.r_[2.0, ar, ma, 0.7]), 1e-9)


def test_the_shock_of_an_arma_can_be_correlated():
    arma, ar = ucm.ARMA("x", coef=0.5, ma_coef=0.4, var=1), ucm.AR("ar", coef=0.6, var=1)
    model = declared(Y, arma + ar, correlations={(arma, ar): 1.0})
    # Their sum is an ARMA(2, 2) in the one shock.
    ma = np.polymul([1, 0.4], [1, -0.6]) + np.array([1, -0.5, 0])
    cov = arma_acovf(np.polymul([1, -0.5], [1, -0.6]), ma / 2, N, sigma2=4)
    assert_allclose(loglik(model), gaussian(Y, scipy.linalg.toeplitz(cov)))


def test_the_default_moving_average_is_invertible():
    model = declared(Y, ucm.ARMA("x", (0, 3), var=1))
    for coef in pm.draw(model["x_ma_coef"], 30, random_seed=1, mode="FAST_COMPILE"):
        assert np.abs(np.roots(np.r_[1, coef])).max() < 1


def test_breaks_shift_the_mean_and_are_carried_into_the_forecast():
    terms = ucm.RandomWalk("walk", var=0.3) + ucm.Break("shift", ["2001Q2", "2004"], size=[2, -1])
    terms += ucm.Break("turn", "2003Q1", kind="slope", size=0.5)
    terms += ucm.Break("blip", ["2000Q1", "2005"], kind="pulse", size={"2005": 3, "2000Q1": 4})
    y, time = Y.fillna(4), np.arange(N + 3)
    mean = 2.0 * (time >= 5) - (time >= 16) + 0.5 * np.maximum(time - 11, 0)
    mean += 4 * (time == 0) + 3 * (time // 4 == 5)
    model = declared(y, terms + ucm.Noise("e", var=1))
    assert_allclose(loglik(model), gaussian(y, 0.3 * WALK + np.eye(N), np.ones((N, 1)), mean[:N]))
    fit = ucm.fit(model, states=False)
    assert_allclose(fit.forecast(3)["mean"], fit.component("walk")["mean"].iloc[-1] + mean[N:])


def test_roles_are_declared_and_survive_the_first_format():
    gap = (ucm.Cycle("wave") + ucm.Noise("blip")).named("gap", role="cycle")
    level = (ucm.Trend("trend") + ucm.Break("shift", "2003") + 1).named("level")
    rest = (ucm.Seasonal("season") + ucm.Regression("x", TIME**2)).named("rest")
    plain = layout_of(declared(Y, gap + level + rest + ucm.Outliers("odd", "2002"))).to_json()
    layout = Layout.from_json(plain)
    roles = {"wave": "cycle", "blip": "noise", "trend": "trend", "trend_slope": "slope"}
    roles |= {"season": "seasonal", "x": "regression", "odd": "outlier", "rest": "other"}
    declared_only = {"gap": "cycle", "level": "trend", "shift": "trend"}
    assert {name: part.role for name, part in layout.components.items()} == roles | declared_only
    assert layout.contributions["gap"].row("a").role == "cycle"
    for part in plain["components"].values():
        assert {*part} == {"entries", "series", "kind", "facts"}
        del part["facts"]["role"]
    assert {name: Layout.from_json(plain).components[name].role for name in roles} == roles


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ucm.Seasonal("s", harmonics=3), "from 1 to 2"),
        (lambda: ucm.Seasonal("s", harmonics=[1, 1]), "different numbers"),
        (lambda: ucm.Seasonal("s", 365.25), "Choose a few"),
        (lambda: ucm.Trend("t", drift=0.5), "Give damping="),
        (lambda: ucm.Trend("t", damping=1), "between -1 and 1"),
        (lambda: ucm.ARMA("x", (1, 0), ma_coef=0.5), "that order is 0"),
        (lambda: ucm.ARMA("x", 2), "Give a pair"),
        (lambda: ucm.Break("b", "2000Q1"), "start of the sample"),
        (lambda: ucm.Break("b", "2030"), "not a period of the sample"),
        (lambda: ucm.Break("b", ["2003", "2003Q1"]), "different periods"),
        (lambda: ucm.Noise("e", series=["a"], var=2, cov=[[1]]), "both var and cov"),
        (lambda: ucm.Noise("e", series=["a"], var={"b": 1}), r"for each of \['a'\]"),
    ],
)
def test_faulty_declarations_name_their_cause(build, message):
    with pytest.raises(ValueError, match=message):
        declared(Y, build)


@pytest.mark.parametrize(
    "make",
    [
        lambda var, **scale: ucm.AR("x", coef=[0.9, -0.2], var=var, **scale),
        lambda var, **scale: ucm.ARMA("x", coef=0.9, ma_coef=0.3, var=var, **scale),
        lambda var, **scale: ucm.Cycle("x", 2, rho=0.8, frequency=0.3, var=var, **scale),
        lambda var, **scale: ucm.Trend("x", damping=0.8, drift=0, slope_var=var, **scale),
        lambda var, **scale: ucm.Seasonal("x", harmonics=1, var=var, **scale),
        lambda var, **scale: ucm.Noise("x", var=var, **scale),
    ],
)
def test_a_constant_scale_equals_a_larger_variance_from_the_start(make):
    def total(x):
        terms = x + 0.5 * x.lag(2) + ucm.AR("e", coef=0.6, var=1)
        return loglik(declared(Y, terms, correlations={("e", x): 0.4}))

    for scale in (3, np.full(N, 3.0)):
        assert_allclose(total(make(0.1, scale=scale)), total(make(0.9)))


def test_labelled_parameters_are_matched_by_label():
    def total(var, cov, coef, rho):
        rows = {"series": ["a", "b"]}
        terms = ucm.RandomWalk("walk", cov=cov, **rows) + ucm.Regression("x", x, coef=coef)
        terms += ucm.Cycle("c", rho=rho, frequency=0.4, var=var, correlated=False, **rows)
        return loglik(declared(DATA, terms))

    x = pd.DataFrame({"p": np.sin(TIME), "q": np.cos(TIME)}, INDEX)
    cov = pd.DataFrame([[0.5, 2], [1, 0.5]], ["b", "a"], ["a", "b"])
    labelled = total(pd.Series({"b": 3, "a": 1}), cov, {"q": 2, "p": -1}, {"b": 0.2, "a": 0.9})
    assert_allclose(labelled, total([1, 3], [[1, 0.5], [0.5, 2]], [-1, 2], [0.9, 0.2]))


def test_different_values_of_one_name_are_told_apart():
    x = pd.Series(np.sin(TIME), INDEX, name="x")

    def labels(terms):
        return layout_of(declared(Y, terms + ucm.Noise("e"))).paths

    assert labels(ucm.Regression("now", x) + ucm.Regression("old", 2 * x)) == ["now.x", "old.x"]
    assert labels(ucm.Regression("now", x) + x * ucm.AR("ar")) == ["x", "x"]
    assert labels(ucm.Regression("past", x.rename("a"))) == ["past.a"]
    assert labels(ucm.AR("ar") / (x + 2) - x) == ["1/x", "-x"]


def test_regressors_and_weights_may_be_missing_where_the_series_is():
    x = pd.Series(np.sin(TIME), INDEX, name="x")
    gappy = x.where(Y.notna())
    with pytest.warns(UserWarning, match="missing in 2 period"):
        model = declared(
            Y, ucm.Regression("r", gappy, coef=2) + (gappy + 2) * ucm.AR("ar", coef=0.6, var=1)
        )
    assert_allclose(loglik(model), gaussian(Y, np.outer(x + 2, x + 2) * AR1, mean=2 * x))
