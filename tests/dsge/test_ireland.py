import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import ucm_pymc as ucm
from models import ireland_2004 as ireland
from tests.tools import loglik
from ucm_pymc.samplers.target import Target


def test_likelihood_is_dynares(shared_data):
    model = ireland.calibrated(ireland.read(shared_data))
    assert loglik(model) == pytest.approx(1207.561875567, abs=1e-6)


def test_shock_priors_have_the_stated_mean():
    shape, scale = ireland.inverse_gamma(5, 15)
    mean = integrate.quad(lambda v: v**0.5 * stats.invgamma.pdf(v, shape, scale=scale), 0, np.inf)
    assert (mean[0] ** 2, scale / (shape - 1)) == pytest.approx((5, 20))


@pytest.mark.slow
def test_the_compiled_gradient_matches_differences():
    values = np.random.default_rng(0).normal(0, 0.005, (93, 3))
    target = Target(ireland.bayesian(pd.DataFrame(values, columns=["growth", "inflation", "rate"])))
    function = target.density_and_gradient
    point = np.r_[-1, 0, -0.5, -1, 2, 2, -2, -9, -5, -7].astype(float)
    slopes = [(function(point + h)[0] - function(point - h)[0]) / 2e-5 for h in 1e-5 * np.eye(10)]
    assert np.isfinite(slopes).all()
    assert_allclose(function(point)[1:], slopes, rtol=1e-5, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["metropolis", "nuts"])
def test_posterior_and_evidence_are_dynares(shared_data, sampler):
    fit = ucm.fit(ireland.bayesian(ireland.read(shared_data)), sampler=sampler, random_seed=1)
    assert ireland.beside_dynare(fit)["sds_apart"].abs().max() < 0.3
    assert ucm.log_evidence(fit)[0] == pytest.approx(1182.73, abs=0.5)
