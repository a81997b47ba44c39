"""Latent scales as the kernels see them: their priors, and the values that they multiply.

`paths` is always a ``(scales, periods)`` array of log variance multipliers, without the
presample. `unit` is a system's values when all of them are zero.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from ucm_pymc.kernels.compiler.jit import MATRIX, Floats, inner, kernel

#: Independent inverse-gamma multipliers, an AR(1) in logs, and a random walk from zero.
HEAVY, STATIONARY, WALK = range(3)


class Scaling(NamedTuple):
    """How K latent scales enter the values of a pattern."""

    #: ``(K, 3)``: each scale's kind, and the offsets of nu twice, or of persistence and variance.
    scales: np.ndarray
    #: ``(K, n_static + stride)``: each scale's power in the static values, which take the first
    #: period's multipliers, and in the values of one period.
    powers: Floats
    n_static: int
    presample: int


SCALING = numba.types.NamedTuple((numba.int64[:, ::1], MATRIX, numba.int64, numba.int64), Scaling)


@inner
def prior_of(scaling: Scaling, values: Floats, k: int) -> tuple[int, float, float]:
    """Return scale k's kind with its nu twice, or with its persistence and variance."""
    return scaling.scales[k, 0], values[scaling.scales[k, 1]], values[scaling.scales[k, 2]]


@inner
def heavy_log_density(nu: float, log_variance: float) -> float:
    """Return the log prior density of one heavy-tailed log multiplier, up to `heavy_constant`."""
    return -0.5 * nu * (log_variance + np.exp(-log_variance))


@inner
def heavy_constant(nu: float) -> float:
    """Return the log of the constant that normalises `heavy_log_density`."""
    return 0.5 * nu * np.log(0.5 * nu) - math.lgamma(0.5 * nu)


@inner
def draw_next(
    kind: int, a: float, b: float, last: float, t: int, rng: np.random.Generator
) -> float:
    """Draw period t's log multiplier from the prior, given the `last` one."""
    if kind == HEAVY:
        # A tiny nu can draw a multiplier that no filter could carry.
        return min(-np.log(rng.standard_gamma(0.5 * a) / (0.5 * a)), 60.0)
    if t > 0:
        return a * last + np.sqrt(b) * rng.standard_normal()
    return 0.0 if kind == WALK else np.sqrt(b / (1.0 - a * a)) * rng.standard_normal()


@inner
def given_neighbours(kind: int, a: float, b: float, path: Floats, t: int) -> tuple[float, float]:
    """Return the prior mean and variance of a volatility's period t, given all its others."""
    if t == 0 and kind == WALK:
        return 0.0, 0.0
    precision, total = (1.0, a * path[t - 1]) if t > 0 else (1.0 - a * a, 0.0)
    if t + 1 < len(path):
        precision, total = precision + a * a, total + a * path[t + 1]
    return total / precision, b / precision


@inner
def raised(multiplier: float, power: float) -> float:
    """Return ``multiplier ** power``, quickly for the usual powers."""
    if power == 1.0:
        return multiplier
    return np.sqrt(multiplier) if power == 0.5 else multiplier**power


@kernel
def rescale(scaling: Scaling, unit: Floats, paths: Floats, out: Floats) -> None:
    """Write the values that the scales `paths` give. Their negatives undo that."""
    powers, first, early = scaling.powers, scaling.n_static, scaling.presample
    stride = powers.shape[1] - first
    for j in range(len(unit)):
        out[j] = unit[j]
    multipliers = np.empty(paths.shape[1])
    for k in range(len(paths)):
        for t in range(len(multipliers)):
            multipliers[t] = np.exp(paths[k, t])
        for j in range(powers.shape[1]):
            power = powers[k, j]
            if power != 0.0:
                for t in range(1 if j < first else early + len(multipliers)):
                    out[j + stride * t] *= raised(multipliers[max(t - early, 0)], power)


@kernel
def continue_paths(
    scaling: Scaling, values: Floats, paths: Floats, known: int, rng: np.random.Generator
) -> None:
    """Draw the periods after the first `known` from the prior."""
    for k in range(len(paths)):
        kind, a, b = prior_of(scaling, values, k)
        for t in range(known, paths.shape[1]):
            paths[k, t] = draw_next(kind, a, b, paths[k, t - 1], t, rng)
