import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import ucm_pymc as ucm
from models.kim_nelson_1999 import countries, quarters_in, roc_area
from tests.switching_reference import FIXED, fixed_fit, kim_loglik, plucking
from tests.tools import loglik
from ucm_pymc._utils.compat import groups_of
from ucm_pymc.samplers import sampling
from ucm_pymc.samplers.target import Target
from ucm_pymc.statespace.graphs import INTERPRETED, Batched
from ucm_pymc.zoo.variances import VariancePair


@pytest.fixture(scope="module")
def fit(gdp):
    return fixed_fit(ucm.zoo.kim_nelson(gdp[:"1999Q4"], priors=FIXED), 600)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_model_is_its_equations(gdp, order):
    y = (gdp - gdp.iloc[0])[:60].copy()
    y.iloc[[0, 2, 30, 31]] = np.nan
    expected = plucking(FIXED, order).kim(y.to_numpy())[0]
    assert kim_loglik(ucm.zoo.kim_nelson(y, order, priors=FIXED)) == pytest.approx(
        expected, abs=1e-4
    )


def test_with_all_parameters_fixed_the_density_is_kims_likelihood(fit):
    assert fit.model.compile_logp()({}) == pytest.approx(kim_loglik(fit.model), abs=1e-8)


def test_identical_regimes_with_an_ar2_cycle_are_clarks_model(gdp):
    priors = {"trend_slope_var": 3e-4, "trend_level_var": 0.3, "cycle_var": 0.4, "cycle_pluck": 0}
    priors |= {"cycle_coef": [1.5, -0.6], "regime_stay": [0.9, 0.6]}
    with pm.Model() as clark:
        trend = ucm.Trend("trend", slope_var=3e-4, level_var=0.3)
        ucm.observe(gdp, trend + ucm.AR("cycle", coef=[1.5, -0.6], var=0.4))
    model = ucm.zoo.kim_nelson(gdp, cycle="ar2", priors=priors)
    assert kim_loglik(model) == pytest.approx(loglik(clark), abs=1e-8)
    np.testing.assert_allclose(fixed_fit(model, 5).component("regime")["mean"], 0.2, atol=1e-9)


def test_data_of_size_1e_4_give_the_same_probabilities(fit):
    powers = {"trend_slope_var": 2, "trend_level_var": 2, "cycle_var": 2, "cycle_pluck": 1}
    priors = FIXED | {name: np.multiply(FIXED[name], 1e-7**k) for name, k in powers.items()}
    small = fixed_fit(ucm.zoo.kim_nelson(1e-7 * fit.data["gdp"], priors=priors), 5)
    for kind in ("smoothed", "filtered"):
        tables = [f.component("regime", kind=kind) for f in (fit, small)]
        pd.testing.assert_frame_equal(*tables, atol=1e-6)


def test_components_agree_with_their_draws_and_the_data(fit):
    drawn = fit.idata.posterior_predictive
    np.testing.assert_allclose((drawn["trend"] + drawn["cycle"])[0, 7], fit.data["gdp"], rtol=1e-10)
    assert set(np.unique(drawn["regime"])) == {0, 1}
    for name in ("regime", "cycle"):
        table = fit.component(name)
        gap = np.abs(drawn[name].mean(["chain", "draw"]) - table["mean"])
        assert (gap < 5 * table["sd"] / np.sqrt(600) + 0.005).all()
        assert (table["lower"] <= table["mean"]).all() and (table["mean"] <= table["upper"]).all()
    slope = fit.component("trend_slope", kind="filtered")["mean"]
    assert slope.isna().tolist() == [True] + [False] * (len(slope) - 1)


def test_filtered_values_are_kims(fit):
    _, probabilities, means = plucking(FIXED).kim((fit.data - fit.data.iloc[0]).to_numpy())
    for name, expected in {"regime": probabilities[:, 1], "cycle": means[:, 2]}.items():
        np.testing.assert_allclose(
            fit.component(name, kind="filtered")["mean"], expected, atol=1e-4
        )


def test_regime_forecasts_reach_the_ergodic_probability(fit):
    ahead, ergodic = fit.forecast(60, component="regime")["mean"], 0.08 / 0.38
    now = fit.component("regime", kind="filtered")["mean"].iloc[-1]
    np.testing.assert_allclose(ahead, ergodic + (now - ergodic) * 0.62 ** np.arange(1, 61))
    table = ucm.regime_durations(fit)
    np.testing.assert_allclose(table[["mean", "share"]], [[12.5, 1 - ergodic], [1 / 0.3, ergodic]])


def test_series_forecasts_allow_for_future_plucks(fit):
    reference, now = plucking(FIXED), fit.component("regime", kind="filtered")["mean"].iloc[-1]
    state, expected = reference.kim((fit.data - fit.data.iloc[0]).to_numpy())[2][-1], []
    probabilities, recession = np.array([1 - now, now]), reference.systems[1]
    for _ in range(8):
        probabilities = probabilities @ reference.transition
        state = recession.transition @ state + probabilities[1] * recession.state_intercept
        expected.append(state[0] + state[2] + fit.data.iloc[0, 0])
    table = fit.forecast(8)
    assert (np.abs(table["mean"] - expected) < 0.1 * table["sd"]).all()


def test_extend_save_and_load(fit, gdp, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = ucm.load(tmp_path / "fit.nc")
    assert loaded.component("regime").equals(fit.component("regime"))
    whole = fixed_fit(ucm.zoo.kim_nelson(gdp, priors=FIXED), 5)
    tables = [f.component("regime", kind="filtered") for f in (loaded.extend(gdp), whole)]
    pd.testing.assert_frame_equal(*tables)
    assert "log_likelihood" not in groups_of(loaded.idata)
    assert "leave_future_out" in loaded.idata.posterior.attrs["log_likelihood"]


def test_outliers_and_slower_data(gdp):
    spiked = gdp["1990Q1":].copy()
    spiked["2003Q2"] += 15
    with pytest.warns(ucm.FitWarning, match="2003Q2"):
        fixed_fit(ucm.zoo.kim_nelson(spiked, priors=FIXED), 5)
    years = gdp["1980Q1":"1989Q4"].resample("Y").mean()
    model = ucm.zoo.kim_nelson(
        [years, spiked], priors=FIXED | {"outlier_var": 200}, outliers=["2003Q2"]
    )
    fit = fixed_fit(model, 5)
    assert fit.component("outlier")["mean"]["2003Q2"] == pytest.approx(15, abs=1.5)
    filled = fit.component("gdp")["mean"][:"1989Q4"]
    np.testing.assert_allclose(filled.resample("Y").mean(), years, rtol=1e-9)


def test_figures(fit):
    figure = ucm.plots.regime_probabilities(fit, recessions=[("1981Q3", "1982Q4")])
    smoothed, filtered = (line.get_ydata() for line in figure.axes[1].lines)
    np.testing.assert_allclose(smoothed, fit.component("regime")["mean"])
    np.testing.assert_allclose(filtered, fit.component("regime", kind="filtered")["mean"])
    assert any("recession" in ax.get_title("left") for ax in fit.plot().axes)
    plt.close("all")


def test_the_variance_prior_has_its_stated_law():
    draws = pm.draw(VariancePair.dist(2.0, 0.5, size=4000), random_seed=0, mode=INTERPRETED)
    assert stats.kstest(draws.prod(axis=1) ** 0.25, stats.halfnorm(0, 2).cdf).pvalue > 0.001
    assert stats.kstest(np.diff(np.log(draws))[:, 0], stats.norm(0, 0.5).cdf).pvalue > 0.001
    logs = np.linspace(-30, 6, 400)
    grid = np.stack(np.meshgrid(logs, logs), axis=-1)
    density = pm.logp(VariancePair.dist(2.0, 0.5), np.exp(grid)).eval(mode=INTERPRETED)
    mass = np.exp(density + grid.sum(axis=-1)) * (logs[1] - logs[0]) ** 2
    assert mass.sum() == pytest.approx(1, abs=1e-3)
    assert (mass * np.exp(grid.mean(axis=-1))).sum() == pytest.approx(4, abs=1e-3)


def test_the_variance_prior_is_whole_on_the_samplers_scale():
    with pm.Model() as model:
        VariancePair("pair", 2.0, 0.5)
    target, roots, ratios = Target(model), np.linspace(-15, 55, 141), np.linspace(-3, 3, 25)
    points = np.stack(np.meshgrid(roots, ratios), axis=-1)
    density = Batched(model.value_vars, [model.logp()])(141 * 25, [points.reshape(-1, 2)])[0]
    assert np.exp(density).sum() * 0.5 * 0.25 == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(target.unconstrain(target.constrain(points)), points, atol=1e-8)


def test_prior_draws_make_a_fit(gdp):
    model = ucm.zoo.kim_nelson(gdp[:40])
    assert {rv.name for rv in model.free_RVs} == FIXED.keys()
    with model:
        prior = pm.sample_prior_predictive(50, random_seed=0, compile_kwargs={"mode": INTERPRETED})
    assert np.isfinite(prior.prior_predictive["y"]).all() and (prior.prior["cycle_pluck"] < 0).all()
    assert "regime_duration[recession]" in ucm.Fit(model, prior).summary().index


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"cycle_pluck": 0.5}}, "sign marks the recession"),
        ({"priors": {"cycle_var": [1, 2, 3]}}, "cycle_var has shape"),
        ({"priors": {"cycle_var": [1, -2]}}, "zero or more"),
        ({"priors": {"cycle_rho": 0.5}, "cycle": "ar2"}, "Unknown prior name"),
        ({"cycle": "ar2", "order": 2}, "Leave it out"),
        ({"cycle": "ar3"}, "Choose from"),
        ({"order": 0}, "whole number"),
    ],
)
def test_bad_options_are_refused(gdp, options, message):
    with pytest.raises(ValueError, match=message):
        ucm.zoo.kim_nelson(gdp, **options)


def simulated(n, truth, rng):
    reference, regime, state = plucking(truth), 0, np.array([100, 0.7, 0, 0])
    y, regimes = np.empty(n), np.empty(n, dtype=bool)
    for t in range(n):
        regimes[t] = regime = rng.choice(2, p=reference.transition[regime])
        system = reference.systems[regime]
        shock = np.sqrt(np.diag(system.state_cov)) * rng.normal(size=4)
        state = system.transition @ state + system.state_intercept + shock
        y[t] = state[0] + state[2]
    return y, regimes


@pytest.mark.filterwarnings("ignore::ucm_pymc.FitWarning")
@pytest.mark.parametrize(
    "sampler",
    ["metropolis", *(pytest.param(name, marks=pytest.mark.slow) for name in ("nuts", "particle"))],
)
def test_simulated_parameters_and_regimes_are_recovered(sampler):
    truth = FIXED | {"cycle_pluck": -2.0, "cycle_var": [0.1, 0.2], "trend_level_var": [0.2, 0.3]}
    y, regimes = simulated(400, truth, np.random.default_rng(0))
    options = {"draws": 300, "tune": 400, "chains": 2, "states": False, "random_seed": 0}
    thin = 100 if sampler == "metropolis" else 1
    fit = ucm.fit(ucm.zoo.kim_nelson(y), sampler=sampler, thin=thin, **options)
    for name, value in truth.items():
        draws = fit.idata.posterior[name]
        assert (abs(draws.mean(["chain", "draw"]) - value) < 3 * draws.std(["chain", "draw"])).all()
    assert fit.idata.posterior["cycle_pluck"].std() < 0.25
    assert ((fit.component("regime")["mean"] > 0.5) == regimes).mean() > 0.95


@pytest.mark.slow
def test_us_recessions_are_found(shared_data):
    gdp, spans = countries(shared_data)["us"]
    fit = ucm.fit(ucm.zoo.kim_nelson(gdp), random_seed=1)
    assert fit.summary()["ess_bulk"].min() > 400
    assert roc_area(fit.component("regime")["mean"], quarters_in(gdp.index, spans)) > 0.9


def test_outliers_do_not_tip_the_default_sampler_to_nuts(gdp, monkeypatch):
    def chosen(target, *_):
        raise LookupError(target.size)

    monkeypatch.setitem(sampling._RUN, "metropolis", chosen)
    with pytest.raises(LookupError, match="11"):
        ucm.fit(ucm.zoo.kim_nelson(gdp, outliers=["1980Q2"]))
