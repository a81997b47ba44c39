"""Fits whose answers a dense Gaussian knows, made without sampling."""

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import ucm_pymc as ucm
from tests.dense import trend_cycle_system

FIXED = {
    "cycle_rho": 0.7,
    "cycle_frequency": 0.3,
    "trend_slope_var": 0.01,
    "cycle_var": 0.3,
    "noise_var": 0.1,
}
MATRICES = {
    "trend_slope_cov": np.array([[0.02, 0.005], [0.005, 0.01]]),
    "cycle_cov": np.array([[0.5, -0.2], [-0.2, 0.3]]),
    "noise_cov": np.array([[0.2, 0.05], [0.05, 0.1]]),
}
PAIR = {"cycle_rho": 0.7, "cycle_frequency": 0.3} | MATRICES


def fixed_fit(model):
    return ucm.fit(model, draws=2, chains=1, states=False, random_seed=0)


def made_up_fit(model, **draws):
    posterior = xr.Dataset()
    for name, values in draws.items():
        extra = [f"{name}_{k}" for k in range(np.ndim(values) - 1)]
        posterior[name] = ("chain", "draw", *extra), np.asarray(values, dtype=float)[None]
    coords = {"chain": [0], "draw": range(posterior.sizes["draw"])}
    return ucm.Fit(model, posterior.assign_coords(coords), states=False, random_seed=0)


def wander(n=24, names=("gdp",), start="2000Q1", freq="Q", seed=0):
    steps = np.random.default_rng(seed).normal(0.5, 1, (n, len(names)))
    index = pd.period_range(start, periods=n, freq=freq)
    return pd.DataFrame(steps.cumsum(axis=0), index, list(names))


def single(data, **options):
    return fixed_fit(ucm.zoo.trend_cycle(data, priors=FIXED, **options))


def single_system(**changes):
    return trend_cycle_system(2, *(FIXED | changes).values())


def pair(data):
    return fixed_fit(ucm.zoo.similar_cycles(data, priors=PAIR))


def pair_system():
    return trend_cycle_system(2, *PAIR.values())


def raw_fit(system, y, **changes):
    """`system` through ucm.StateSpace, whose state equation is dated one period earlier."""
    names = ("design", "obs_cov", "obs_intercept", "initial_mean", "initial_cov")
    matrices = {name: getattr(system, name) for name in names}
    for name in ("transition", "state_cov", "state_intercept"):
        array = getattr(system, name)
        varies = array.ndim > (1 if "intercept" in name else 2)
        matrices[name] = np.roll(array, -1, axis=0) if varies else array
    diffuse = np.isin(np.arange(system.m), system.diffuse)
    with pm.Model() as model:
        ucm.StateSpace("obs", diffuse=diffuse, observed=y, **matrices | changes)
    return fixed_fit(model)


def padded(data, steps):
    values = np.asarray(data, dtype=float).reshape(len(data), -1)
    return np.vstack([values, np.full((steps, values.shape[1]), np.nan)])


def dense_series(system, y):
    """The (periods, series) means and standard deviations of the series given `y`."""
    _, mean, cov = system.condition(y)
    sd = np.sqrt(np.maximum(np.diag(cov), 0))
    return mean[-y.size :].reshape(y.shape), sd[-y.size :].reshape(y.shape)


def dense_state(system, y, state):
    """One state's means and standard deviations given `y`."""
    mean, cov = system.smooth(y)
    return mean[:, state], np.sqrt(np.diag(cov[:, state, :, state]))
