"""Smoothed means of the states, which need no backward pass over covariances."""

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, Table, inner, kernel, routine
from ucm_pymc.kernels.linalg.rows import cleared, dot_rows
from ucm_pymc.kernels.linear.kalman import Pass, recall, run_filter
from ucm_pymc.kernels.pattern import DESIGN, TRANSITION, add_product, entries, sizes


@inner
def _smooth_back(
    table: Table, values: Floats, run: Pass, weights: Floats, mean: Floats, error: Floats,
    score: Floats,
) -> None:  # fmt: skip
    p, m = sizes(table)
    transition, design = entries(table, TRANSITION), entries(table, DESIGN)
    for t in range(len(mean) - 1, -1, -1):
        state, panel, factor = (
            run.states[recall(table, values, run, t)],
            run.panels[t],
            run.factors[t],
        )
        if t < len(mean) - 1:
            add_product(score[t], transition, values, t + 1, score[t + 1], 1)
        for i in range(m):
            weights[0, i] = score[t, i]
        for i in range(m):
            mean[t, i] = dot_rows(state, i, weights, 0)
        for i in range(p - 1, -1, -1):
            value = -dot_rows(panel, i, weights, 0)
            for j in range(i + 1, p):
                value -= factor[j, i] * error[t, j]
            error[t, i] = value * factor[i, i]
        add_product(score[t], design, values, t, error[t], 1)


@routine
def smooth_means(table: Table, values: Floats, run: Pass) -> tuple[Floats, Floats, Floats]:
    """Return the smoothed states, smoothing errors and cumulants of a kept filter pass."""
    if run.loglik == -np.inf:
        raise ValueError("The data are impossible under these parameter values.")
    p, m = sizes(table)
    n, one = len(run.panels), np.int64(1)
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
    return smooth_means(table, values, run_filter(table, values, y, True))[0]
