import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import scipy.stats
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ucm_pymc as ucm
from tests.dense import trend_cycle_system
from ucm_pymc.results.diagnostics import convergence, sampling_warnings, scalar_draws
from ucm_pymc.results.mixtures import summarise

FIXED = {
    "cycle_rho": 0.7,
    "cycle_frequency": 0.3,
    "trend_slope_var": 0.02,
    "cycle_var": 0.3,
    "noise_var": 0.1,
}
SYSTEM = trend_cycle_system(2, *FIXED.values())


def test_default_fit_is_well_mixed_labelled_and_quiet(gdp, gdp_fit):
    summary = gdp_fit.summary()
    assert {*FIXED, "cycle_period", "cycle_total_var", "signal_noise_ratio"} == {*summary.index}
    assert summary["ess_bulk"].min() > 1000 and summary["r_hat"].max() < 1.01
    assert gdp_fit.warnings == []
    paths = gdp_fit.idata.posterior_predictive
    assert paths["cycle"].sizes == {"chain": 4, "draw": 1000, "time": len(gdp)}
    assert_allclose((paths["trend"] + paths["cycle"] + paths["noise"])[2, 77], gdp)
    assert list(gdp_fit.idata.observed_data["series"].to_numpy()) == ["gdp"]


def test_component_agrees_with_the_state_draws(gdp, gdp_fit):
    cycle = gdp_fit.component("cycle", prob=0.8)
    assert cycle.index.equals(gdp.index)
    assert list(cycle) == ["mean", "sd", "lower", "upper", "prob_negative"]
    draws = gdp_fit.idata.posterior_predictive["cycle"].to_numpy().reshape(-1, len(gdp))
    assert_allclose(cycle["mean"], draws.mean(0), atol=0.1 * cycle["sd"].max())
    assert_allclose(cycle["sd"], draws.std(0), rtol=0.06)
    assert_allclose((draws < cycle["lower"].to_numpy()).mean(0), 0.1, atol=0.025)
    assert_allclose((draws < 0).mean(0), cycle["prob_negative"], atol=0.04)


def test_one_seed_gives_one_result_on_any_cores_and_in_any_units(gdp):
    with warnings.catch_warnings(action="ignore", category=ucm.FitWarning):
        one, two, scaled = (
            ucm.fit(
                ucm.zoo.trend_cycle(gdp * factor), draws=60, tune=100, random_seed=4, cores=cores
            )
            for factor, cores in ((1, 1), (1, 2), (100, 2))
        )
    assert_array_equal(
        one.idata.posterior_predictive["cycle"], two.idata.posterior_predictive["cycle"]
    )
    assert_allclose(
        scaled.component("cycle")["mean"] / 100, one.component("cycle")["mean"], atol=1e-4
    )


def test_fixed_parameters_give_exact_smoothed_and_filtered_components(gdp):
    y = gdp[:20].drop(gdp.index[9])
    fit, values = ucm.fit(ucm.zoo.trend_cycle(y, priors=FIXED), draws=5), y.reindex(gdp.index[:20])
    mean, cov = SYSTEM.smooth(values)
    cycle = fit.component("cycle")
    assert_allclose(cycle["mean"], mean[:, 2], atol=1e-8)
    assert_allclose(
        cycle["upper"],
        scipy.stats.norm(mean[:, 2], np.sqrt(np.diag(cov[:, 2, :, 2]))).ppf(0.975),
        atol=1e-7,
    )
    assert_allclose(fit.component("noise").iloc[9, :2], [0, np.sqrt(0.1)], atol=1e-9)
    slope = fit.component("trend_slope", kind="filtered")
    assert slope.iloc[0].isna().all()
    assert_allclose(slope["mean"].iloc[11], SYSTEM.smooth(values[:12])[0][-1, 1])
    assert fit.summary().empty


def test_extend_equals_the_model_on_all_the_data(gdp):
    short, whole = (
        ucm.fit(ucm.zoo.trend_cycle(y, priors=FIXED), draws=5) for y in (gdp[:50], gdp[:60])
    )
    for data in (gdp[:60], gdp[50:60], gdp[:60].to_frame(), gdp[:60].to_numpy()):
        pd.testing.assert_frame_equal(
            short.extend(data).component("cycle"), whole.component("cycle")
        )
    with pytest.raises(ValueError, match="frequency"):
        short.extend(pd.Series([1.0, 2], [2001, 2002]))


def test_a_shared_component_reports_its_contribution_to_a_series(macro):
    with pm.Model() as model:
        gap = ucm.Cycle("gap", rho=0.8, frequency=0.3, var=0.5)
        equations = {
            "gdp": ucm.Trend("potential", slope_var=0.01) + gap,
            "unemployment": ucm.RandomWalk("nairu", var=0.05) - 0.4 * gap.lag(1),
        }
        ucm.observe(macro, equations)
    fit = ucm.fit(model, states=False)
    part = fit.component("gap", series="unemployment")["mean"]
    assert_allclose(part[1:], -0.4 * fit.component("gap")["mean"][:-1], atol=1e-8)
    assert_allclose(part + fit.component("nairu")["mean"], macro["unemployment"])
    with pytest.raises(ValueError, match="not part of 'gdp'"):
        fit.component("nairu", series="gdp")


@given(st.integers(0, 10**6), st.floats(0.5, 0.99))
def test_bands_of_a_mixture_hold_their_probability(seed, prob):
    rng = np.random.default_rng(seed)
    mean, sd = rng.gamma(2, size=(30, 3)), rng.uniform(0.8, 2, (30, 3))
    equal, shortest = (
        summarise(mean, sd**2, pd.RangeIndex(3), prob, band) for band in ("equal", "hdi")
    )

    def cdf(points):
        return scipy.stats.norm(mean, sd).cdf(points.to_numpy()).mean(0)

    assert_allclose(cdf(equal["lower"]), (1 - prob) / 2, atol=1e-6)
    assert_allclose(cdf(shortest["upper"]) - cdf(shortest["lower"]), prob, atol=1e-6)
    assert (shortest["upper"] - shortest["lower"] <= equal["upper"] - equal["lower"] + 1e-4).all()


def test_bad_chains_are_described_in_plain_words():
    draws = np.random.default_rng(0).normal(size=(2, 500)) + np.array([[0], [5]])
    table = convergence(scalar_draws(xr.Dataset({"rho": (("chain", "draw"), draws)})))
    doubts = " ".join(sampling_warnings(table, xr.Dataset({"diverging": ("draw", [True, False])})))
    for phrase in (
        "chains disagree about rho",
        "different modes",
        "worth as few as",
        "1 of 2 draws diverged",
    ):
        assert phrase in doubts


def test_a_short_run_warns(gdp):
    with pytest.warns(ucm.FitWarning, match="Ask for more draws"):
        ucm.fit(ucm.zoo.trend_cycle(gdp), draws=30, tune=100, random_seed=1, states=False)


def test_states_can_be_thinned_or_limited_and_too_many_are_refused(gdp, gdp_fit):
    fit = ucm.Fit(
        gdp_fit.model, gdp_fit.idata.posterior.isel(draw=slice(20)), states=["cycle"], state_thin=10
    )
    paths = fit.idata.posterior_predictive
    assert "trend" not in paths and list(paths["draw"].to_numpy()) == [0, 10]
    with pytest.raises(MemoryError, match="state_thin"):
        ucm.fit(ucm.zoo.trend_cycle(gdp), draws=10**9)


def test_smoothing_that_cannot_fit_in_memory_is_refused(gdp_fit, monkeypatch):
    monkeypatch.setattr("ucm_pymc._utils.memory._memory", lambda: 1e6)
    with pytest.raises(MemoryError, match="shorter sample"):
        gdp_fit.component("gdp")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.component("gap"), "no component 'gap'"),
        (lambda fit: fit.component("cycle", kind="forecast"), "kind is"),
        (lambda fit: fit.component("cycle", prob=95), "between 0 and 1"),
        (lambda fit: ucm.fit(fit.model, sampler="hmc"), "Unknown sampler"),
        (lambda fit: ucm.fit(fit.model, draws=0), "draws must be"),
        (lambda fit: ucm.fit(pm.Model()), "ucm.observe"),
    ],
)
def test_bad_requests_name_their_cause(gdp_fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(gdp_fit)


def test_figure_shows_data_gap_growth_and_noise_on_real_dates(gdp_fit):
    figure = gdp_fit.plot()
    titles = [ax.get_title(loc="left") for ax in figure.axes]
    assert titles == ["gdp and its trend", "cycle", "trend growth per year", "noise"]
    x, y = figure.axes[1].lines[0].get_data()
    assert x[0] == np.datetime64("1959-01-01")
    assert_allclose(y, gdp_fit.component("cycle")["mean"], atol=1e-9)
    plt.close(figure)
