"""A zoo model is an ordinary PyMC model, and Fit wraps whatever PyMC draws from it."""

import pymc as pm
import pytest

import ucm_pymc as ucm

pytestmark = pytest.mark.filterwarnings("error:Numba will use object mode")
QUIET = {"random_seed": 1, "progressbar": False, "compute_convergence_checks": False}


def assert_close_to(fit, reference, tolerance):
    ours, theirs = fit.summary(), reference.summary()
    assert ((ours["mean"] - theirs["mean"]).abs() / theirs["sd"]).max() < tolerance
    assert fit.component("cycle")["mean"].corr(reference.component("cycle")["mean"]) > 0.98


@pytest.mark.parametrize("nuts", ["pymc", pytest.param("nutpie", marks=pytest.mark.slow)])
def test_nuts(gdp_fit, nuts):
    with gdp_fit.model as model:
        idata = pm.sample(400, tune=400, chains=1, nuts_sampler=nuts, **QUIET)
    assert_close_to(ucm.Fit(model, idata), gdp_fit, 0.4)


@pytest.mark.slow
def test_smc(gdp_fit):
    with gdp_fit.model as model:
        idata = pm.sample_smc(1000, chains=1, cores=1, **QUIET)
    assert_close_to(ucm.Fit(model, idata), gdp_fit, 0.4)


def test_mode(gdp_fit):
    mode = pm.find_MAP(model=gdp_fit.model, progressbar=False)
    assert_close_to(ucm.Fit(gdp_fit.model, mode), gdp_fit, 1.5)


def test_prior_draws_start_near_the_data(gdp, gdp_fit):
    idata = pm.sample_prior_predictive(200, model=gdp_fit.model, random_seed=1)
    samples = idata.prior_predictive["y"]
    assert samples.shape == (1, 200, len(gdp), 1)
    assert abs(samples[0, :, 0, 0].median() - gdp.iloc[0]) < 2
    assert ucm.Fit(gdp_fit.model, idata).component("cycle").notna().all(axis=None)


def test_graph(gdp_fit):
    assert "cycle_rho -> y" in pm.model_to_graphviz(gdp_fit.model).source
