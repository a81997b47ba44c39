"""Modes, their standard errors and local identification."""

import numpy as np
import pymc as pm
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import ucm_pymc as ucm
from tests.analysis.comparison import cases

pytestmark = pytest.mark.filterwarnings("error::ucm_pymc.FitWarning")


@pytest.mark.parametrize(
    ("options", "added_shape", "added_scale"),
    [
        ({"objective": "likelihood"}, 0, 0),
        ({}, cases.SHAPE, cases.SCALE),
        ({"jacobian": False}, cases.SHAPE + 1, cases.SCALE),
    ],
)
def test_conjugate_case(options, added_shape, added_scale):
    y = cases.level_data()
    constant, df, squares = cases.level_statistics(y)
    shape = df / 2 + added_shape
    mode = (squares / 2 + added_scale) / shape
    found = ucm.find_mode(cases.level_model(y), **options)
    assert_allclose(found.table.loc["scale"].astype(float), [mode, mode / shape**0.5, 0], 1e-5)
    assert found.log_likelihood == pytest.approx(
        constant - (df * np.log(mode) + squares / mode) / 2
    )
    assert not found.flat_directions


def local_level(y):
    with pm.Model() as model:
        ucm.observe(y, ucm.RandomWalk("trend") + ucm.Noise("noise"))
    return model


@pytest.mark.parametrize("unit", [1.0, 1e-7])
def test_maximum_likelihood_matches_statsmodels(unit):
    y = cases.level_data(120)
    theirs = sm.tsa.UnobservedComponents(y, "llevel", use_exact_diffuse=True).fit(
        disp=False, cov_type="approx", pgtol=1e-9, factr=10
    )
    model = local_level(unit * y)
    found = ucm.find_mode(model, objective="likelihood")
    names = ["noise_var", "trend_var"]
    assert_allclose(found.table.loc[names, "estimate"] / unit**2, theirs.params, rtol=1e-3)
    assert_allclose(found.covariance.loc[names, names] / unit**4, theirs.cov_params(), rtol=1e-2)
    assert found.log_likelihood == pytest.approx(theirs.llf - (y.count() - 1) * np.log(unit))
    trend = ucm.Fit(model, found.point, states=False).component("trend")["mean"]
    assert_allclose(trend / unit, theirs.smoothed_state[0], atol=1e-3)


def test_a_variance_at_zero_is_on_a_bound_and_not_unidentified():
    y = np.random.default_rng(0).normal(size=80) + (-1.0) ** np.arange(80)
    found = ucm.find_mode(local_level(y), objective="likelihood")
    trend, noise = found.table.loc["trend_var"], found.table.loc["noise_var"]
    assert trend["at_bound"] and np.isnan(trend["se"]) and trend["estimate"] < 1e-6
    assert_allclose(noise.astype(float), np.array([1, (2 / 79) ** 0.5, 0]) * y.var(ddof=1), 1e-4)
    assert not found.flat_directions
    with pytest.warns(ucm.FitWarning, match="no smooth peak"):
        assert ucm.find_mode(local_level(y), jacobian=False).table["se"].isna().all()


@pytest.mark.parametrize("objective", ["likelihood", "posterior"])
def test_flat_directions_are_named(objective):
    y = cases.level_data(120)
    with pm.Model() as model:
        pm.Normal("unused")
        ucm.observe(y, ucm.RandomWalk("trend") + ucm.Noise("a") + 2 * ucm.Noise("b"))
    with pytest.warns(ucm.FitWarning, match="flat along"):
        found = ucm.find_mode(model, objective=objective)
    alone, pair = sorted(found.flat_directions, key=len)
    assert list(alone) == ["unused"]
    assert set(pair) == {"a_var", "b_var"}
    assert pair["a_var"] / pair["b_var"] == pytest.approx(-4, rel=1e-4)
    errors = found.table["se"]
    if objective == "likelihood":
        assert list(errors.dropna().index) == ["trend_var"]
        plain = ucm.find_mode(local_level(y), objective=objective).table
        assert errors["trend_var"] == pytest.approx(plain.loc["trend_var", "se"], rel=1e-3)
    else:
        assert errors.notna().all()


@pytest.mark.slow
def test_the_diffuse_start_does_not_identify_a_loading():
    with pm.Model() as model:
        weight = pm.LogNormal("weight")
        ucm.observe(cases.level_data(120), weight * ucm.RandomWalk("trend") + ucm.Noise("noise"))
    with pytest.warns(ucm.FitWarning, match="weight with trend_var"):
        ucm.find_mode(model)


def test_the_default_model_is_identified_and_its_mode_lies_in_the_posterior(gdp_fit):
    found, summary = ucm.find_mode(gdp_fit), gdp_fit.summary()
    assert not found.flat_directions
    assert found.table["estimate"].between(summary["lower"], summary["upper"]).all()
    frequency, period = found.table.loc["cycle_frequency"], found.table.loc["cycle_period"]
    assert period["se"] == pytest.approx(2 * np.pi * frequency["se"] / frequency["estimate"] ** 2)


def test_bad_arguments(gdp):
    with pytest.raises(ValueError, match="free parameters"):
        ucm.find_mode(ucm.zoo.trend_cycle(gdp, priors=cases.FIXED))
    with pytest.raises(ValueError, match="Choose from"):
        ucm.find_mode(ucm.zoo.trend_cycle(gdp), objective="ml")
    with pytest.raises(TypeError, match="PyMC model or a Fit"):
        ucm.find_mode(gdp)
