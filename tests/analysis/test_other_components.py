"""Spectra, responses, decompositions and forecasts of ARMA, waves, damped trends and breaks."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima_process import ArmaProcess

import ucm_pymc as ucm
from tests.analysis import exact

Y = exact.wander(40)["gdp"]
ARMA = ArmaProcess([1, -0.9, 0.3], [1, 0.5])
GRID = np.array([0.3, 0.9, 2.5])


@pytest.fixture(scope="module")
def fit():
    with pm.Model() as model:
        trend = ucm.Trend("trend", damping=0.8, drift=0.5, slope_var=0.04)
        cycle = ucm.ARMA("cycle", (2, 1), coef=[0.9, -0.3], ma_coef=[0.5], var=0.25)
        season = ucm.Seasonal("season", 5.5, harmonics=2, var=0.01)
        shift = ucm.Break("shift", "2005Q1", kind="slope", size=-0.3)
        ucm.observe(Y, trend + cycle + season + shift + ucm.Noise("noise", var=0.5))
    return ucm.Fit(model, {}, states=False)


def test_an_arma_has_the_moments_of_statsmodels(fit):
    assert_allclose(ucm.autocorrelations(fit, lags=6)["mean"], ARMA.acf(7))
    response = ucm.impulse_response(fit, 6, component="cycle", shocks="cycle")["mean"]
    assert_allclose(response["cycle"], 0.5 * ARMA.arma2ma(7))
    z = np.exp(-1j * GRID)
    density = 0.25 * np.abs((1 + 0.5 * z) / (1 - 0.9 * z + 0.3 * z**2)) ** 2 / (2 * np.pi)
    assert_allclose(ucm.spectrum(fit, frequencies=GRID)["mean"], density)


def test_a_damped_trend_grows_like_an_autoregression(fit):
    table = ucm.autocorrelations(fit, "trend", lags=4, differences=1)
    assert_allclose(table["mean"], 0.8 ** np.arange(5))
    assert fit.forecast(80, component="trend")["mean"].diff().iloc[-1] == pytest.approx(0.5)


def test_waves_have_a_pseudo_spectrum_and_a_share_of_the_variance_each(fit):
    angles = 2 * np.pi * np.array([[1], [-1], [2], [-2]]) / 5.5
    density = 0.01 * (0.5 / np.abs(1 - np.exp(1j * (angles - GRID))) ** 2).sum(0) / (2 * np.pi)
    assert_allclose(ucm.spectrum(fit, "season", frequencies=GRID)["mean"], density)
    shares = ucm.variance_decomposition(fit, 3)["mean"]
    assert [*shares] == ["trend_slope", "cycle", "season_1", "season_2", "noise"]
    assert shares["season_2"][1] / shares["noise"][1] == pytest.approx(0.01 / 0.5)


def test_a_break_lies_in_the_baseline_and_lasts(fit):
    assert_allclose(fit.forecast(3, component="shift")["mean"], -0.3 * np.arange(21, 24))
    history = ucm.historical_decomposition(fit, component="shift")["mean"]
    assert_allclose(history["baseline"], -0.3 * np.maximum(np.arange(40) - 19, 0), atol=1e-12)
    for verb in (ucm.historical_decomposition, ucm.decomposition):
        assert_allclose(verb(fit)["mean"].sum(axis=1), Y)


def test_a_cycle_that_another_component_drives_has_no_derivative_in_the_model():
    with pm.Model() as model:
        push = ucm.AR("push", coef=0.5, var=1.0)
        cycle = ucm.Cycle("cycle", rho=0.8, frequency=0.3, var=0.2)
        level = ucm.RandomWalk("level", drift=0.5, var=0.1)
        ucm.observe(Y, level + cycle + push, feedback={cycle: 0.7 * push.lag(1)})
    driven = ucm.Fit(model, {}, states=False)
    change = ucm.rate_of_change(driven)
    assert change.attrs["method"] == "difference"
    assert_allclose(change["mean"], driven.component("cycle")["mean"].diff(), atol=1e-9)
    lead = ucm.autocorrelations(driven, "cycle", "push", lags=1)["mean"]
    assert lead[1] > lead[0] > lead[-1] == pytest.approx(0.5 * lead[0])
