"""The two halves of the simulation smoother: unconditional draws, and smoothed means."""

import numpy as np

from ucm_pymc.kernels.covariance import square_root
from ucm_pymc.kernels.jit import Floats, Table, inner, kernel, routine
from ucm_pymc.kernels.kalman import Pass, run_filter
from ucm_pymc.kernels.pattern import (
    DESIGN,
    INITIAL_COV,
    INITIAL_MEAN,
    OBS_COV,
    OBS_INTERCEPT,
    STATE_COV,
    STATE_INTERCEPT,
    TRANSITION,
    entries,
    sizes,
    value_of,
)
from ucm_pymc.kernels.rows import cleared, dot_rows


@inner
def _add_product(out: Floats, part: Table, values: Floats, t: int, x: Floats, flip: int) -> None:
    for e in range(len(part)):
        out[part[e, flip]] += value_of(part, e, values, t) * x[part[e, 1 - flip]]


@inner
def _add_vector(out: Floats, part: Table, values: Floats, t: int, weight: float) -> None:
    for e in range(len(part)):
        out[part[e, 0]] += weight * value_of(part, e, values, t)


@inner
def _add_shocks(out: Floats, root: Floats, first: int, stop: int, rng: np.random.Generator) -> None:
    for t in range(first, stop):
        for k in range(len(root)):
            shock = rng.standard_normal()
            for i in range(out.shape[1]):
                out[np.uint64(t), i] += shock * root[k, i]


@routine
def _add_noise(
    out: Floats, part: Table, values: Floats, first: int, stop: int, rng: np.random.Generator
) -> None:
    run = max(stop - first, 1)
    for e in range(len(part)):
        run = 1 if part[e, 3] else run
    for t in range(first, stop, run):
        _add_shocks(out, square_root(part, values, t, out.shape[1]), t, t + run, rng)


@inner
def _propagate(table: Table, values: Floats, weight: float, states: Floats, y: Floats) -> None:
    transition, design = entries(table, TRANSITION), entries(table, DESIGN)
    for t in range(len(y)):
        intercept = entries(table, STATE_INTERCEPT if t else INITIAL_MEAN)
        _add_vector(states[t], intercept, values, t, weight)
        if t > 0:
            _add_product(states[t], transition, values, t, states[t - 1], 0)
        _add_vector(y[t], entries(table, OBS_INTERCEPT), values, t, weight)
        _add_product(y[t], design, values, t, states[t], 0)


@kernel
def simulate(
    table: Table, values: Floats, n: int, with_means: bool, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw ``(n, m)`` states and ``(n, p)`` data. Diffuse states start at their initial mean."""
    p, m = sizes(table)
    states, y = np.zeros((n, m)), np.zeros((n, p))
    zero, one = np.int64(0), np.int64(1)
    _add_noise(states, entries(table, INITIAL_COV), values, zero, min(one, n), rng)
    _add_noise(states, entries(table, STATE_COV), values, one, n, rng)
    _add_noise(y, entries(table, OBS_COV), values, zero, n, rng)
    _propagate(table, values, 1.0 if with_means else 0.0, states, y)
    return states, y


@inner
def _smooth_back(
    table: Table, values: Floats, run: Pass, weights: Floats, mean: Floats, error: Floats,
    score: Floats,
) -> None:  # fmt: skip
    p, m = sizes(table)
    transition, design = entries(table, TRANSITION), entries(table, DESIGN)
    for t in range(len(mean) - 1, -1, -1):
        state, panel, factor = run.states[t], run.panels[t], run.factors[t]
        if t < len(mean) - 1:
            _add_product(score[t], transition, values, t + 1, score[t + 1], 1)
        for i in range(m):
            weights[0, i] = score[t, i]
        for i in range(m):
            mean[t, i] = dot_rows(state, i, weights, 0)
        for i in range(p - 1, -1, -1):
            value = -dot_rows(panel, i, weights, 0)
            for j in range(i + 1, p):
                value -= factor[j, i] * error[t, j]
            error[t, i] = value * factor[i, i]
        _add_product(score[t], design, values, t, error[t], 1)


@routine
def smooth_means(table: Table, values: Floats, run: Pass) -> tuple[Floats, Floats, Floats]:
    """Return the smoothed states, smoothing errors and cumulants of a kept filter pass."""
    if run.loglik == -np.inf:
        raise ValueError("The data are impossible under these parameter values.")
    p, m = sizes(table)
    n, one = len(run.states), np.int64(1)
    mean, error, score = np.empty((n, m)), np.empty((n, p)), np.zeros((n, m))
    # One row (r, 1, estimate): times [P | A] it is the smoothed state.
    weights = cleared(one, one, run.states.shape[2])[0]
    for j in range(len(run.mix)):
        weights[0, m + j] = run.mix[0, j]
    _smooth_back(table, values, run, weights, mean, error, score)
    return mean, error, score


@kernel
def state_means(table: Table, values: Floats, y: Floats) -> Floats:
    """Return the ``(n, m)`` smoothed states alone."""
    return smooth_means(table, values, run_filter(table, values, y, np.bool_(True)))[0]
