"""Exact filtering and smoothing of one latent state on a grid."""

import numpy as np
from scipy import stats


def forward_backward(first, transition, densities):
    """Return filtered and smoothed probabilities, and each period's log density given the past."""
    filtered, terms, predicted = [], [], first
    for density in densities:
        joint = predicted * density
        terms.append(np.log(joint.sum()))
        filtered.append(joint / joint.sum())
        predicted = filtered[-1] @ transition
    smoothed, later = [], np.ones(len(first))
    for probabilities, density in zip(filtered[::-1], densities[::-1], strict=True):
        smoothed.append(probabilities * later / (probabilities @ later))
        later = transition @ (density * later)
        later /= later.max()
    return np.array(filtered), np.array(smoothed[::-1]), np.array(terms)


def moments(probabilities, values):
    mean = probabilities @ values
    return mean, np.sqrt(probabilities @ values**2 - mean**2)


def student_level(y, grid, shock, noise):
    """A diffuse random walk with noise; `shock` and `noise` are (var, nu)."""
    width = grid[1] - grid[0]
    transition = width * stats.t.pdf(grid - grid[:, None], shock[1], scale=shock[0] ** 0.5)
    densities = np.nan_to_num(stats.t.pdf(y[:, None] - grid, noise[1], 0, noise[0] ** 0.5), nan=1)
    # Durbin and Koopman's diffuse likelihood keeps the first value's 2 pi.
    first = np.full(len(grid), width / np.sqrt(2 * np.pi))
    return forward_backward(first, transition, densities)


def volatility(y, grid, var, persistence, shock_var):
    width = grid[1] - grid[0]
    transition = width * stats.norm.pdf(grid, persistence * grid[:, None], shock_var**0.5)
    first = width * stats.norm.pdf(grid, 0, np.sqrt(shock_var / (1 - persistence**2)))
    densities = np.nan_to_num(stats.norm.pdf(y[:, None], 0, np.sqrt(var * np.exp(grid))), nan=1)
    return forward_backward(first, transition, densities)
