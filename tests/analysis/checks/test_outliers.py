from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import ucm_pymc as ucm
from tests.analysis import exact
from tests.analysis.exact import dense_series, dense_state, padded, wander
from tests.dense import System
from tests.tools import loglik, reference_frame


def with_noise(system, rows, extra, n):
    cov = np.tile(system.obs_cov, (n, 1, 1))
    cov[rows] += extra
    return replace(system, obs_cov=cov)


@pytest.mark.parametrize(
    ("periods", "rows"),
    [
        (["2000Q1", pd.Period("2005Q4")], [0, 23]),
        ([2003], [12, 13, 14, 15]),
        ("2001Q2", [5]),
        ([pd.Timestamp("2001-05-15")], [5]),
    ],
)
def test_outliers_are_extra_noise_that_forecasts_lack(periods, rows):
    data, priors = wander(), exact.FIXED | {"outlier_var": 25.0}
    model = ucm.zoo.trend_cycle(data, priors=priors, outliers=periods)
    system = with_noise(exact.single_system(), rows, 25.0, 27)
    assert loglik(model) == pytest.approx(system.loglik(data), abs=1e-8)
    expected = np.array(dense_series(system, padded(data, 3)))[:, -3:, 0]
    assert_allclose(exact.fixed_fit(model).forecast(3)[["mean", "sd"]].T, expected, atol=1e-8)


def test_each_of_several_series_has_its_own_outlier_variance():
    data, priors = wander(names="ab"), exact.PAIR | {"outlier_var": [9.0, 4.0]}
    model = ucm.zoo.similar_cycles(data, priors=priors, outliers=["2002Q1"])
    system = with_noise(exact.pair_system(), [8], np.diag([9.0, 4.0]), 24)
    assert loglik(model) == pytest.approx(system.loglik(data), abs=1e-8)


@pytest.mark.parametrize("name", ["similar_cycles", "output_inflation", "phillips_curve"])
def test_zoo_models_estimate_the_outlier_variance(name):
    model = getattr(ucm.zoo, name)(wander(names=("gdp", "inflation")), outliers=["2002Q1"])
    assert "outlier_var" in [variable.name for variable in model.free_RVs]


@pytest.mark.parametrize("period", ["1999Q4", "spring", "2002Q5"])
def test_an_outlier_outside_the_sample_is_refused(period):
    with pytest.raises(ValueError, match="not a period of the sample"):
        ucm.zoo.trend_cycle(wander(), outliers=[period])


def test_a_scale_multiplies_the_shock_that_enters_its_period():
    data = wander()
    with pm.Model() as model:
        scale = pd.Series([5.0, 0.0], data.index[[10, 15]])
        ucm.observe(data, ucm.RandomWalk("level", var=0.5, scale=scale) + ucm.Noise("e", var=0.3))
    shocks = np.full((26, 1, 1), 0.5)
    shocks[10], shocks[15] = 12.5, 0.0
    system = System([[1.0]], [[0.3]], [[1.0]], shocks, [[0.0]], diffuse=[0])
    assert loglik(model) == pytest.approx(system.loglik(data), abs=1e-9)
    table = exact.fixed_fit(model).forecast(2, component="level")
    assert_allclose(
        table[["mean", "sd"]].T, np.array(dense_state(system, padded(data, 2), 0))[:, -2:]
    )


def test_a_fit_warns_of_an_outlier_until_it_is_named(gdp, gdp_fit):
    assert not gdp_fit.warnings
    data = gdp.copy()
    data["1990Q2"] -= 9
    with pytest.warns(ucm.FitWarning, match=r"outliers=\['1990Q2'\]"):
        fit = ucm.fit(ucm.zoo.trend_cycle(data, priors=exact.FIXED), draws=2, chains=1)
    assert str(ucm.residuals(fit, kind="auxiliary")["mean"]["noise"].idxmin()) == "1990Q2"
    assert ucm.residual_checks(fit).loc[("gdp", "normality"), "p_value"] < 1e-6
    model = ucm.zoo.trend_cycle(data, priors=exact.FIXED | {"outlier_var": 80}, outliers=["1990Q2"])
    fit = ucm.fit(model, draws=2, chains=1)
    assert not fit.warnings
    found = fit.component("outlier")["mean"]
    assert found["1990Q2"] == pytest.approx(-9, abs=1) and np.count_nonzero(found) == 1


def test_residuals_and_checks_equal_statsmodels(gdp):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    with pm.Model() as model:
        trend = ucm.Trend("trend", level_var=0.4, slope_var=0.05)
        ucm.observe(gdp, trend + ucm.Noise("noise", var=0.1))
    fit = exact.fixed_fit(model)
    other = UnobservedComponents(gdp.to_numpy(), "lltrend", use_exact_diffuse=True)
    other.ssm.tolerance = 0
    result = other.smooth([0.1, 0.4, 0.05])
    innovations = ucm.residuals(fit)["mean"]["gdp"]
    assert innovations.iloc[:2].isna().all()
    assert_allclose(innovations.iloc[2:], result.standardized_forecasts_error[0, 2:], atol=1e-8)

    auxiliary = ucm.residuals(fit, kind="auxiliary")["mean"]
    var = 0.1 - result.smoothed_measurement_disturbance_cov[0, 0]
    assert_allclose(
        auxiliary["noise"], result.smoothed_measurement_disturbance[0] / var**0.5, atol=1e-7
    )
    for k, (name, own) in enumerate({"trend_level": 0.4, "trend_slope": 0.05}.items()):
        var = own - result.smoothed_state_disturbance_cov[k, k, :-2]
        expected = result.smoothed_state_disturbance[k, :-2] / var**0.5
        assert_allclose(auxiliary[name].iloc[1:-1], expected, atol=1e-7)
        assert np.isnan(auxiliary[name].iloc[0])
    assert np.isnan(auxiliary["trend_slope"].iloc[-1])

    expected = [
        result.test_normality("jarquebera")[0, :2],
        result.test_serial_correlation("ljungbox", lags=8)[0, :, -1],
        result.test_heteroskedasticity("breakvar")[0],
    ]
    assert_allclose(ucm.residual_checks(fit)[["statistic", "p_value"]], expected, rtol=1e-6)


def test_innovations_of_several_series_are_the_dense_gaussians():
    data = wander(10, "ab")
    data.iloc[6, 0] = np.nan
    found, y = ucm.residuals(exact.pair(data))["mean"].to_numpy().ravel(), data.to_numpy().ravel()
    for k in range(4, 20):
        before = np.where(np.arange(20) < k, y, np.nan).reshape(10, 2)
        mean, sd = (part.flat[k] for part in dense_series(exact.pair_system(), before))
        assert_allclose(found[k], (y[k] - mean) / sd, atol=1e-7)


def test_too_few_innovations_and_bad_requests():
    assert ucm.residual_checks(exact.single(wander(8))).isna().all(axis=None)
    with pytest.raises(ValueError, match="has 22 innovations"):
        ucm.residual_checks(exact.single(wander()), lags=22)
    with pytest.raises(ValueError, match="Choose from"):
        ucm.residuals(exact.single(wander()), kind="raw")


@pytest.mark.slow
@pytest.mark.parametrize("harvey", [False, True])
def test_2020_as_outliers_leaves_the_earlier_gap_alone(shared_data, harvey):
    gdp = 100 * np.log(reference_frame(shared_data, "us_nine_series")["gdp"])

    def gap(data, **options):
        priors = ucm.priors.harvey("wide", upper=1e4) if harvey else None
        fit = ucm.fit(ucm.zoo.trend_cycle(data, priors=priors, **options), random_seed=1)
        return fit.component("cycle")["mean"][:"2016Q4"]

    before = gap(gdp[:"2019Q4"])
    with pytest.warns(ucm.FitWarning, match="2020Q2"):
        plain = (gap(gdp) - before).abs().max()
    treated = (gap(gdp, outliers=["2020"]) - before).abs().max()
    print(f"The gap moves by {treated:.2f} with outliers and by {plain:.2f} without.")
    assert treated <= 0.25 < plain
