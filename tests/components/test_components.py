import numpy as np
import pandas as pd
import pymc as pm
import pytest
import scipy.linalg
import scipy.special
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ucm_pymc as ucm
from tests.dense import System, cycle_matrices, trend_cycle_system
from tests.tools import loglik
from ucm_pymc.components.cycle import stationary_moduli

N = 24
INDEX = pd.period_range("2000Q1", periods=N, freq="Q")
DATA = pd.DataFrame(
    np.random.default_rng(0).normal(size=(N, 2)).cumsum(axis=0) + 5, INDEX, ["a", "b"]
)
DATA.iloc[[0, 7], 0] = DATA.iloc[[1, 7, 23], 1] = np.nan
TIME = np.arange(N)


def declared(data, equations, **options):
    with pm.Model() as model:
        ucm.observe(data, equations() if callable(equations) else equations, **options)
    return model


def gaussian(y, cov, flat=None, mean=0.0):
    """The diffuse log likelihood of y = mean + flat @ unknowns + N(0, cov)."""
    y = np.asarray(y) - mean
    seen = ~np.isnan(y)
    flat = np.empty((len(y), 0)) if flat is None else flat
    precision = np.linalg.inv(cov[np.ix_(seen, seen)])
    information, score = flat[seen].T @ precision @ flat[seen], flat[seen].T @ precision @ y[seen]
    proper = scipy.stats.multivariate_normal(cov=cov[np.ix_(seen, seen)]).logpdf(y[seen])
    return proper + 0.5 * (
        score @ np.linalg.solve(information, score) - np.linalg.slogdet(information)[1]
    )


def autocovariance(transition, stationary, size):
    return scipy.linalg.toeplitz(
        [(np.linalg.matrix_power(transition, k) @ stationary)[0, 0] for k in range(size)]
    )


WALK = np.minimum.outer(TIME, TIME).astype(float)
AR1 = 0.6 ** np.abs(np.subtract.outer(TIME, TIME)) / (1 - 0.36)


@settings(max_examples=12)
@given(st.integers(1, 4), st.floats(0, 0.9), st.floats(0, np.pi), st.sampled_from([1e-7, 1, 1e7]))
def test_trend_and_cycle_of_any_order(order, rho, frequency, factor):
    cycle = ucm.Cycle("cycle", order, rho=rho, frequency=frequency, var=0.3 * factor**2)
    terms = (
        ucm.Trend("trend", slope_var=0.1 * factor**2) + cycle + ucm.Noise("e", var=0.5 * factor**2)
    )
    expected = trend_cycle_system(order, rho, frequency, 0.1, 0.3, 0.5).loglik(DATA["a"])
    assert_allclose(
        loglik(declared(DATA["a"] * factor, terms)) + 20 * np.log(factor), expected, 1e-7
    )


def test_stationary_variance_of_a_high_order_cycle_is_trimburs_sum():
    rho, order = 0.999, 4
    terms = sum(scipy.special.comb(order - 1, i) ** 2 * rho ** (2 * i) for i in range(order))
    ours = stationary_moduli(np.float64(rho), order)[order - 1, order - 1].eval(mode="FAST_COMPILE")
    assert_allclose(ours, terms / (1 - rho**2) ** (2 * order - 1), 1e-11)


def test_local_linear_trend_seasonal_and_autoregression():
    terms = ucm.Trend("trend", slope_var=0.1, level_var=0.2) + ucm.Seasonal("season", var=0.3)
    terms += ucm.AR("ar", coef=[0.5, -0.3], var=0.7, intercept=2.0)
    ar = np.array([[0.5, -0.3], [1, 0]])
    start = scipy.linalg.solve_discrete_lyapunov(ar, np.diag([0.7, 0]))
    system = System(
        design=[[1, 0, 1, 0, 0, 1, 0]],
        obs_cov=[[0]],
        transition=scipy.linalg.block_diag(
            [[1, 1], [0, 1]], [[-1, -1, -1], [1, 0, 0], [0, 1, 0]], ar
        ),
        state_cov=np.diag([0.2, 0.1, 0.3, 0, 0, 0.7, 0]),
        state_intercept=np.eye(7)[5] * 2,
        initial_mean=np.r_[np.zeros(5), 2.5, 2.5],
        initial_cov=scipy.linalg.block_diag(np.zeros((5, 5)), start),
        diffuse=range(5),
    )
    model = declared(DATA["a"], terms)
    assert_allclose(loglik(model), system.loglik(DATA["a"]), 1e-9)
    fit = ucm.fit(model, states=False)
    assert_allclose(fit.component("ar")["mean"], system.smooth(DATA["a"])[0][:, 5], 1e-7)


def test_shared_lagged_and_scaled_components_with_a_drift_and_an_intercept():
    def equations():
        gap = ucm.Cycle("gap", 2, rho=0.7, frequency=0.5, var=0.4)
        noise, weight = ucm.Noise("shared", var=0.2), pm.Normal("weight")
        return {
            "a": ucm.RandomWalk("walk", var=0.3, drift=0.25) + gap + noise,
            "b": 4 - weight * gap.lag(2) / 2 + gap.polynomial([0.1, 0, 0.3]) - 2 * noise.lag(1),
        }

    transition, _, stationary = cycle_matrices(2, 0.7, 0.5, 0.4)
    long = np.eye(N + 2)
    gap = np.vstack([long[2:], 0.1 * long[2:] + (0.3 - 0.75) * long[:-2]])
    noise = np.vstack([long[2:], -2 * long[1:-1]])
    cov = gap @ autocovariance(transition, stationary, N + 2) @ gap.T + 0.2 * noise @ noise.T
    cov[:N, :N] += 0.3 * WALK
    flat, mean = np.r_[np.ones(N), np.zeros(N)][:, None], np.r_[0.25 * TIME, np.full(N, 4)]
    expected = gaussian(DATA.to_numpy().T.ravel(), cov, flat, mean)
    assert_allclose(loglik(declared(DATA, equations), weight=1.5), expected, 1e-10)


def test_a_lagged_trend_stays_one_diffuse_state():
    walk = ucm.RandomWalk("walk", var=0.3)
    model = declared(
        DATA, {"a": walk + ucm.Noise("u", var=0.5), "b": walk.lag(1) + ucm.Noise("v", var=2)}
    )
    pick = np.vstack([np.eye(N + 1)[1:], np.eye(N + 1)[:-1]])
    cov = 0.3 * pick @ np.minimum.outer(np.arange(N + 1), np.arange(N + 1)) @ pick.T
    cov += np.diag(np.repeat([0.5, 2], N))
    assert_allclose(loglik(model), gaussian(DATA.to_numpy().T.ravel(), cov, np.ones((2 * N, 1))))


def test_regression_with_fixed_and_with_varying_coefficients():
    x = pd.DataFrame(np.random.default_rng(1).normal(size=(N, 2)), INDEX, ["p", "q"])
    fixed = 2 * ucm.Regression("effect", x, coef=[0.5, -1]) + ucm.Noise("e", var=3)
    assert_allclose(
        loglik(declared(DATA["a"], fixed)), gaussian(DATA["a"], 3 * np.eye(N), mean=x @ [1, -2])
    )
    model = declared(DATA["a"], ucm.Regression("effect", x, var=[0.1, 0.2]) + ucm.Noise("e", var=3))
    system = System(
        x.to_numpy()[:, None],
        [[3]],
        np.eye(2),
        np.diag([0.1, 0.2]),
        np.zeros((2, 2)),
        diffuse=[0, 1],
    )
    assert_allclose(loglik(model), system.loglik(DATA["a"]))
    ours = ucm.fit(model, states=False).component("effect_coef", series="q")["mean"]
    assert_allclose(ours, system.smooth(DATA["a"])[0][:, 1])


def test_scales_weights_and_outliers_that_vary_over_time():
    scale = pd.Series([3.0, 0.5], INDEX[4:6])
    weight = pd.Series(np.linspace(1, 2, N), INDEX, name="weight")
    terms = ucm.RandomWalk("walk", var=0.3, scale=scale) + weight * ucm.AR("ar", coef=0.6, var=1)
    terms += ucm.Noise("e", var=0.2) + ucm.Outliers("odd", ["2003", "2000Q3"], var=9)
    steps = np.r_[0, np.ones(N - 1)]
    steps[[4, 5]] = 9, 0.25
    extra = np.isin(TIME, [2, 12, 13, 14, 15])
    cov = 0.3 * steps.cumsum()[np.minimum.outer(TIME, TIME)] + np.outer(weight, weight) * AR1
    expected = gaussian(DATA["a"], cov + np.diag(0.2 + 9 * extra), np.ones((N, 1)))
    assert_allclose(loglik(declared(DATA["a"], terms)), expected)


def test_correlated_shocks_enter_the_stationary_start_too():
    walk, ar = ucm.RandomWalk("walk", var=0.25), ucm.AR("ar", coef=0.6, var=4)
    model = declared(
        DATA["a"],
        walk + ar + ucm.Noise("e", var=1),
        correlations={(walk, ar): -0.5, ("ar", "e"): None},
    )
    shocks = np.array([[0.25, -0.5, 0], [-0.5, 4, 0.6], [0, 0.6, 1]])
    start = scipy.linalg.block_diag(0, [[4 / 0.64, 0.6], [0.6, 1]])
    system = System([[1, 1, 1]], [[0]], np.diag([1, 0.6, 0]), shocks, start, diffuse=[0])
    assert_allclose(loglik(model, ar_e_corr=0.3), system.loglik(DATA["a"]))
    assert loglik(model, ar_e_corr=0.95) == -np.inf


def test_independent_rows_may_have_their_own_dynamics():
    options = {"series": ["a", "b"], "correlated": False}
    cycle = ucm.Cycle("cycle", 2, rho=[0.5, 0.8], frequency=[0.3, 1.0], var=[1.5, 2], **options)
    model = declared(DATA, cycle + ucm.Trend("trend", slope_var=0.1, **options))
    expected = trend_cycle_system(2, 0.5, 0.3, 0.1, 1.5, 0).loglik(DATA["a"])
    expected += trend_cycle_system(2, 0.8, 1.0, 0.1, 2, 0).loglik(DATA["b"])
    assert_allclose(loglik(model), expected)


def test_impossible_parameters_give_minus_infinity():
    def terms():
        cycle = ucm.Cycle("cycle", 2, rho=pm.Flat("rho"), frequency=0.4, var=1)
        return cycle + ucm.AR("ar", coef=pm.Flat("phi"), var=1) + ucm.Noise("e", var=pm.Flat("var"))

    model, good = declared(DATA["a"], terms), {"rho": 0.5, "phi": 0.5, "var": 0.5}
    assert np.isfinite(loglik(model, **good))
    for bad in (
        {"rho": 1.0},
        {"rho": 1.2},
        {"phi": 1.0},
        {"phi": -3},
        {"var": -1e-3},
        {"var": np.nan},
    ):
        assert loglik(model, **good | bad) == -np.inf


def test_a_parameter_takes_a_number_a_prior_a_variable_or_nothing():
    prior = pm.HalfNormal.dist(2)
    with pm.Model() as model:
        sd = pm.HalfNormal("sd")
        cycle = ucm.Cycle("cycle", rho=0.5, var=prior)
        terms = ucm.Trend("trend", slope_var=sd**2) + cycle + ucm.AR("ar", 2, var=prior)
        ucm.observe(DATA["a"], terms + ucm.Noise("e", var=pm.HalfNormal.dist() ** 2))
    names = {"sd", "cycle_frequency", "cycle_var", "ar_partial", "ar_var", "e_var_base"}
    assert {rv.name for rv in model.free_RVs} == names
    assert {"cycle_period", "cycle_total_var", "ar_coef", "e_var"} <= {*model.named_vars}
    first, second = pm.draw(
        [model["cycle_var"], model["ar_var"]], random_seed=1, mode="FAST_COMPILE"
    )
    assert first != second


def test_default_autoregression_is_always_stationary():
    model = declared(DATA["a"], ucm.AR("ar", 3, var=1))
    for partial in np.random.default_rng(0).uniform(-0.99, 0.99, (5, 3)):
        assert np.isfinite(loglik(model, ar_partial=partial))


@pytest.mark.parametrize("how", ["mean", "sum", "last"])
def test_mixed_frequency_equals_the_dense_gaussian(how):
    rng = np.random.default_rng(2)
    months = pd.Series(
        rng.normal(size=36).cumsum(), pd.period_range("2001-01", periods=36, freq="M"), name="a"
    )
    frames = [
        months["2003-02":],
        months.groupby(months.index.asfreq("Y")).agg(how)[:1],
        months.groupby(months.index.asfreq("Q")).agg(how)["2002Q1":],
    ]
    cycle = ucm.Cycle("cycle", rho=0.8, frequency=0.3, var=0.4)
    model = declared(
        frames, ucm.Trend("trend", slope_var=0.1) + cycle + ucm.Noise("e", var=0.5), aggregate=how
    )
    _, cov, flat = trend_cycle_system(1, 0.8, 0.3, 0.1, 0.4, 0.5).joint(36)
    spans = [(0, 12), *((k, k + 3) for k in range(12, 27 if how != "last" else 24, 3))]
    rows = [getattr(np, how, lambda a, axis: a[-1])(np.eye(36)[a:b], axis=0) for a, b in spans]
    pick = np.vstack([*rows, np.eye(36)[25:]])
    expected = gaussian(pick @ months, pick @ cov[-36:, -36:] @ pick.T, pick @ flat[-36:])
    assert_allclose(loglik(model), expected, 1e-9)


def test_the_last_month_of_a_quarter_moves_that_quarters_estimate():
    rng = np.random.default_rng(3)
    months = pd.period_range("2000-01", periods=48, freq="M")
    indicator = pd.Series(rng.normal(size=48), months, name="indicator")
    quarterly = DATA["a"].fillna(5)[:15]

    def last_quarter(indicator):
        gap = ucm.AR("gap", coef=0.8, var=1)
        equations = {
            "a": ucm.RandomWalk("trend", var=0.1) + gap,
            "indicator": gap + ucm.Noise("e", var=0.3),
        }
        fit = ucm.fit(declared([quarterly, indicator], equations), states=False)
        return fit.component("a").loc["2003-10":"2003-12"].mean()

    before = last_quarter(indicator.mask(months == "2003-12"))
    after = last_quarter(indicator.mask(months == "2003-12", 5.0))
    assert after["mean"] > before["mean"] + 0.5
    assert after["sd"] < before["sd"]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: {"c": ucm.Noise("e")}, "no series 'c'"),
        (lambda: ucm.Noise("e"), "several series"),
        (lambda: {"a": ucm.Noise("e"), "b": ucm.Noise("e")}, "Two components are named 'e'"),
        (lambda: {"a": ucm.Trend("t") + ucm.RandomWalk("w")}, r"diffuse states \['t', 'w'\]"),
        (lambda: {"a": ucm.Cycle("c", rho=1.0)}, "c_rho is fixed at 1.0"),
        (lambda: {"a": ucm.Cycle("c", frequency=20)}, "between 0 and pi"),
        (lambda: {"a": ucm.Cycle("c", 0)}, "order of 'c'"),
        (lambda: {"a": ucm.AR("c", coef=[0.9, 0.2])}, "stationary"),
        (lambda: {"a": ucm.Noise("e", var=[1, 2])}, r"e_var has shape \(2,\)"),
        (lambda: {"a": ucm.Noise("e", var=-1)}, "zero or more"),
        (lambda: ucm.Noise("e", cov=[[1, 2], [2, 1]], series=["a", "b"]), "not a covariance"),
        (lambda: {"a": ucm.Noise("e", series=["a", "b"])}, "row 'b' of 'e' is in no equation"),
        (lambda: {"a": ucm.Noise("e").lag(-1)}, "zero or more"),
        (lambda: {"a": ucm.Outliers("o", ["1990Q1"])}, "not a period of the sample"),
        (lambda: {"a": ucm.Regression("r", DATA["b"])}, "no finite value for 2000Q2"),
        (lambda: {"a": np.ones(3) * ucm.Noise("e")}, "one value for each of the 24"),
    ],
)
def test_faulty_declarations_name_their_cause(build, message):
    with pytest.raises(ValueError, match=message):
        declared(DATA, build)


def test_components_cannot_multiply_and_need_a_model():
    with pytest.raises(TypeError, match="linear"):
        ucm.Noise("a") * ucm.Noise("b")
    with pytest.raises(TypeError, match="needs a model"):
        ucm.observe(DATA["a"], ucm.Noise("e"))
