"""Forecasts and real-time estimates of a model that switches."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import ucm_pymc as ucm
from tests.analysis import exact


@pytest.fixture(scope="module")
def fit(gdp):
    priors = {"cycle_rho": 0.8, "cycle_frequency": 0.3, "cycle_var": [0.1, 0.3]}
    priors |= {"trend_slope_var": 0.002, "trend_level_var": [0.3, 0.5]}
    priors |= {"cycle_pluck": -1.0, "regime_stay": [0.95, 0.7]}
    return exact.fixed_fit(ucm.zoo.kim_nelson(gdp["2001Q1":"2009Q1"], priors=priors))


def test_the_regime_forecast_follows_the_chain(fit):
    today = fit.component("regime", kind="filtered")["mean"].iloc[-1]
    ergodic = 0.05 / (0.05 + 0.3)
    table = fit.forecast(6, component="regime")
    assert_allclose(table["mean"], ergodic + (today - ergodic) * 0.65 ** np.arange(1, 7))
    slump = fit.forecast(2, given=fit.data["gdp"].iloc[-1] - np.array([2, 4]), component="regime")
    assert slump["mean"].iloc[0] > table["mean"].iloc[0] + 0.1


def test_components_add_up_and_real_time_filters(fit):
    assert_allclose(ucm.decomposition(fit)["mean"].sum(axis=1), fit.data["gdp"])
    filtered = fit.component("regime", kind="filtered")["mean"]
    assert_allclose(ucm.real_time(fit, "regime", start="2007")["mean"], filtered["2007Q1":])
    later = ucm.hindsight(fit, "2008Q3", "regime")["mean"]
    assert_allclose(
        later.iloc[[0, -1]], [filtered["2008Q3"], fit.component("regime")["mean"]["2008Q3"]]
    )


@pytest.mark.parametrize(
    "name",
    [
        "impulse_response",
        "variance_decomposition",
        "historical_decomposition",
        "residuals",
        "residual_checks",
    ],
)
def test_what_needs_one_linear_system_says_so(fit, name):
    with pytest.raises(ValueError, match=r"switches between regimes\. Use"):
        getattr(ucm, name)(fit)


def test_slopes_exist_unless_they_switch():
    with pm.Model() as model:
        regime = ucm.Regime("regime", stay=[0.9, 0.7])
        gap = ucm.AR("gap", coef=[0.8], var=regime.switch(0.5, 2.0))
        equations = {
            "a": gap + ucm.Noise("a_noise", var=1.0),
            "b": gap.polynomial([0.3, 0.1]) + ucm.Noise("b_noise", var=1.0),
            "c": regime.switch(0.2, 0.6) * gap + ucm.Noise("c_noise", var=1.0),
        }
        ucm.observe(exact.wander(names="abc").diff(), equations)
    fit = exact.fixed_fit(model)
    assert ucm.slopes(fit, series="b")["mean"].item() == pytest.approx(0.4)
    with pytest.raises(ValueError, match="no one slope"):
        ucm.slopes(fit)
