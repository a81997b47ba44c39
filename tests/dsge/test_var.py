import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.tools import constrain_stationary_multivariate
from statsmodels.tsa.statespace.varmax import VARMAX

import ucm_pymc as ucm
from tests.tools import loglik
from ucm_pymc.statespace.graphs import Batched

COEF = np.array([[[0.5, 0.3], [-0.2, 0.7]], [[0.1, -0.2], [0.15, 0.1]]])
COV = np.array([[2.0, 0.6], [0.6, 0.5]])
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["a", "b"])


def declared(data=DATA, order=None, **options):
    with pm.Model() as model:
        ucm.observe(data, ucm.VAR("var", order, series=["a", "b"], **options))
    return model


@pytest.mark.parametrize("coef", [COEF, COEF[0]])
def test_likelihood_matches_statsmodels(coef):
    data, lags = DATA.mask(DATA > 1.2), coef.reshape(-1, 2, 2)
    parameters = np.r_[np.hstack(lags).ravel(), np.linalg.cholesky(COV)[np.tril_indices(2)]]
    reference = VARMAX(data, order=(len(lags), 0), trend="n", tolerance=0).loglike(parameters)
    assert loglik(declared(data, coef=coef, cov=COV)) == pytest.approx(reference, abs=1e-8)


def test_default_coefficients_are_ansley_and_kohns():
    model, free = declared(order=3, cov=COV), np.random.default_rng(1).normal(size=(20, 3, 2, 2))
    (found,) = Batched(model.free_RVs, [model["var_coef"]])(len(free), [free])
    for numbers, coef in zip(free, found, strict=True):
        reference, _ = constrain_stationary_multivariate(np.hstack(numbers), COV)
        assert_allclose(np.hstack(coef), reference, atol=1e-9)
    given = declared(coef=found[0], cov=COV)
    assert loglik(model, var_free=free[0]) == pytest.approx(loglik(given))


def test_units_change_only_the_jacobian():
    free, units = np.random.default_rng(2).normal(size=(2, 2, 2)), np.array([1e-6, 1e5])
    plain, scaled = (
        loglik(declared(DATA * u, 2, correlated=False), var_free=free, var_var=u**2 * [2, 3])
        for u in (np.ones(2), units)
    )
    assert scaled == pytest.approx(plain - len(DATA) * np.log(units).sum())


def test_explosive_coefficients():
    model = declared(coef=pm.Normal.dist(), cov=COV)
    assert loglik(model, var_coef=2 * COEF[:1]) == -np.inf
    with pytest.raises(ValueError, match="must be stationary"):
        declared(coef=np.eye(2))
    with pytest.raises(ValueError, match="has shape"):
        declared(order=3, coef=COEF)
    with pytest.raises(ValueError, match="singular"):
        declared(cov=np.ones((2, 2)))
