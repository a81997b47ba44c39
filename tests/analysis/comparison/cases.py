"""Models whose posterior and evidence are known in closed form."""

import numpy as np
import pandas as pd
import pymc as pm
import scipy.stats
import xarray as xr
from scipy.special import gammaln

import ucm_pymc as ucm
from tests import dense

SHAPE, SCALE, RATIO = 3.0, 2.0, 0.5
FIXED = {
    "trend_slope_var": 0.01,
    "cycle_rho": 0.7,
    "cycle_frequency": 0.3,
    "cycle_var": 0.3,
    "noise_var": 0.1,
}
#: The local level model at scale one.
UNIT = dense.System(
    np.eye(1), np.eye(1), np.eye(1), RATIO * np.eye(1), np.zeros((1, 1)), diffuse=[0]
)


def level_data(n=40, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(0, RATIO**0.5, n).cumsum() + rng.normal(size=n) + 10
    values[[1, 17]] = np.nan
    return pd.Series(values, pd.period_range("2000Q1", periods=n, freq="Q"), name="level")


def level_model(y):
    """A local level with a known signal-to-noise ratio and a conjugate prior on the scale."""
    with pm.Model() as model:
        scale = pm.InverseGamma("scale", SHAPE, SCALE)
        ucm.observe(y, ucm.RandomWalk("trend", var=RATIO * scale) + ucm.Noise("noise", var=scale))
    return model


def level_statistics(y):
    """The log likelihood is ``constant - (df log(scale) + squares / scale) / 2``."""
    y = np.asarray(y)
    constant = UNIT.loglik(0 * y)
    return constant, np.isfinite(y).sum() - 1, 2 * (constant - UNIT.loglik(y))


def level_evidence(y, given=None):
    """The log evidence, with the likelihood conditional on the `given` start of `y` if any."""
    constant, df, squares = np.subtract(
        level_statistics(y), 0 if given is None else level_statistics(given)
    )
    shape, scale = SHAPE + df / 2, SCALE + squares / 2
    return (
        constant + gammaln(shape) - gammaln(SHAPE) + SHAPE * np.log(SCALE) - shape * np.log(scale)
    )


def level_posterior(y):
    _, df, squares = level_statistics(y)
    return scipy.stats.invgamma(SHAPE + df / 2, scale=SCALE + squares / 2)


def wrap(model, **draws):
    variables = {name: (("chain", "draw"), values) for name, values in draws.items()}
    chains, count = np.shape(next(iter(draws.values())))
    posterior = xr.Dataset(variables, {"chain": range(chains), "draw": range(count)})
    return ucm.Fit(model, posterior, states=False, random_seed=0)


def level_fit(y, seed=0, draws=1000):
    """A fit around independent draws of the exact posterior."""
    return wrap(level_model(y), scale=level_posterior(y).rvs((2, draws), random_state=seed))


def fixed_fit(y, expression, **options):
    with pm.Model() as model:
        ucm.observe(y, expression)
    return ucm.fit(model, **{"draws": 20, "chains": 1, "states": False} | options)


def fixed_trend_cycle(y, order=2, **options):
    model = ucm.zoo.trend_cycle(y, order, priors=FIXED)
    return ucm.fit(model, **{"draws": 20, "chains": 1} | options)


def dense_trend_cycle(order=2, p=FIXED):
    names = ["cycle_rho", "cycle_frequency", "trend_slope_var", "cycle_var", "noise_var"]
    return dense.trend_cycle_system(order, *(p[name] for name in names))


def two_series(macro, columns=("gdp", "consumption"), n=24, **options):
    """A fixed fit of similar cycles with gaps and a late start, and its dense Gaussian."""
    data = macro[["gdp", "consumption"]].iloc[:n].copy()
    data.iloc[:4, 1] = data.iloc[[9, 15], 0] = data.iloc[15, 1] = np.nan
    order = [list(data).index(name) for name in columns]
    covs = {
        "trend_slope_cov": [[0.02, 0.01], [0.01, 0.03]],
        "cycle_cov": [[0.3, 0.1], [0.1, 0.2]],
        "noise_cov": [[0.1, -0.04], [-0.04, 0.2]],
    }
    covs = {name: np.array(cov)[np.ix_(order, order)] for name, cov in covs.items()}
    priors = covs | {"cycle_rho": 0.7, "cycle_frequency": 0.3}
    model = ucm.zoo.similar_cycles(data[list(columns)], priors=priors)
    fit = ucm.fit(model, **{"draws": 20, "chains": 1} | options)
    return fit, dense.trend_cycle_system(2, 0.7, 0.3, *covs.values())
