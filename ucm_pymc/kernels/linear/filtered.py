"""Moments of the states given the data so far, and one-step prediction errors."""

from typing import NamedTuple

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, Table, inner, kernel
from ucm_pymc.kernels.linear.diffuse import COLLINEAR, LOG_2PI, integrate
from ucm_pymc.kernels.linear.kalman import recall, run_filter
from ucm_pymc.kernels.pattern import sizes


class Filtered(NamedTuple):
    """Results of `filter_states`, for n periods, m states, p series and d diffuse states."""

    #: ``(n, m)``
    mean: Floats
    #: ``(n, m, m)``: the finite part of the variance.
    cov: Floats
    #: ``(n, m, d)``: loadings on directions that are still diffuse.
    unseen: Floats
    #: ``(n, p)``: standardised errors, each series given those before it; NaN where missing
    #: or where the observation only pins down a diffuse state.
    innovation: Floats
    #: ``(n,)``: the log density of each period given the past. They sum to the log likelihood.
    terms: Floats


@inner
def _rotate_in(triangle: Floats, row: Floats, lengths: Floats) -> bool:
    """Add a row to the least-squares triangle; say whether it opened a new direction."""
    size = len(row)
    for j in range(1, size):
        lengths[j] = np.hypot(lengths[j], row[j])
    for j in range(1, size):
        opens = triangle[j, j] == 0.0
        if opens and abs(row[j]) <= COLLINEAR * lengths[j]:
            continue
        length = np.hypot(triangle[j, j], row[j])
        cos, sin = triangle[j, j] / length, row[j] / length
        for k in range(size):
            if k == 0 or k >= j:
                old = triangle[k, j]
                triangle[k, j], row[k] = cos * old + sin * row[k], cos * row[k] - sin * old
        if opens:
            return True
    return False


@kernel
def filter_states(table: Table, values: Floats, y: Floats) -> Filtered:
    """Run the exact diffuse filter and keep every period's results."""
    run = run_filter(table, values, y, True)
    if run.loglik == -np.inf:
        raise ValueError("The data are impossible under these parameter values.")
    p, m = sizes(table)
    n, q, flat = len(y), len(run.mix), 1 + run.n_proper
    mean, cov, unseen = np.empty((n, m)), np.empty((n, m, m)), np.zeros((n, m, q - flat))
    innovation, terms = np.full((n, p), np.nan), np.zeros(n)
    triangle, row, lengths, mixed = np.zeros((q, q)), np.empty(q), np.zeros(q), np.empty((m, q))
    for j in range(1, flat):
        triangle[j, j] = 1.0
    previous = 0.0
    for t in range(n):
        for i in range(p):
            if run.factors[t, i, i] == 0.0:
                continue
            for j in range(q):
                row[j] = run.panels[t, i, m + j]
            terms[t] += np.log(run.factors[t, i, i]) - 0.5 * LOG_2PI
            if not _rotate_in(triangle, row, lengths):
                innovation[t, i] = -row[0]
                terms[t] -= 0.5 * row[0] ** 2
        information, mix, null = integrate(triangle.copy())
        terms[t] += information - previous
        previous = information
        state = run.states[recall(table, values, run, t)]
        for i in range(m):
            for k in range(q):
                value = loading = size = 0.0
                for j in range(q):
                    value += mix[k, j] * state[i, m + j]
                    loading += null[k, j] * state[i, m + j]
                    size += abs(state[i, m + j]) if j >= flat else 0.0
                mixed[i, k] = value
                if k >= flat and abs(loading) > COLLINEAR * size:
                    unseen[t, i, k - flat] = loading
            mean[t, i] = mixed[i, 0]
            for j in range(i + 1):
                value = state[i, j]
                for k in range(1, q):
                    value += mixed[i, k] * mixed[j, k]
                cov[t, i, j] = cov[t, j, i] = value
    return Filtered(mean, cov, unseen, innovation, terms)
