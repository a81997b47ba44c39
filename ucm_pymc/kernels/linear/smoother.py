"""Moments of the states given all the data, and what each observation says against the rest."""

from typing import NamedTuple

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, Table, kernel
from ucm_pymc.kernels.linalg.rows import clear, cleared, sandwich, subtract_product, transpose
from ucm_pymc.kernels.linear.adjoint import border, reverse_update, reverse_workspace
from ucm_pymc.kernels.linear.kalman import recall, run_filter
from ucm_pymc.kernels.linear.means import smooth_means
from ucm_pymc.kernels.pattern import TRANSPOSED, entries, sizes


class Smoothed(NamedTuple):
    """Results of `smooth`, for n periods, m states and p series."""

    #: ``(n, m)``
    mean: Floats
    #: ``(n, m, m)``, or empty if not asked for.
    cov: Floats
    #: ``(n, p)``: the data's precision matrix times their deviations; zero where missing.
    error: Floats
    #: ``(n, p, p)``: the diagonal blocks of that precision, which is the variance of `error`.
    precision: Floats
    #: ``(n, m)``: Durbin and Koopman's r. Period t's state shock has mean ``state_cov @ r``.
    cumulant: Floats
    #: ``(n, m, m)``: the variance of r, or empty if not asked for.
    cumulant_cov: Floats


@kernel
def smooth(table: Table, values: Floats, y: Floats, with_cov: bool) -> Smoothed:
    """Run the exact diffuse smoother; without `with_cov`, skip the two ``(n, m, m)`` results."""
    run = run_filter(table, values, y, True)
    mean, error, score = smooth_means(table, values, run)
    p, m = sizes(table)
    n, q, width = len(y), len(run.mix), run.states.shape[2]
    stored = n if with_cov else 0
    cov, score_cov = np.empty((stored, m, m)), np.empty((stored, m, m))
    precision = np.empty((n, p, p))
    # Without the data's column the reverse pass yields -N and -D, the unknowns integrated out.
    mix = run.mix
    for j in range(q):
        mix[0, j] = 0.0
    work, square = reverse_workspace(p, m, mix), cleared(4, width, width)
    cumulant, scratch = work[0], cleared(2, m, width)
    columns, product, corner, reduced = square[0], square[1], square[2], scratch[1]
    for k in range(q):
        for i in range(q):
            for j in range(q):
                corner[m + i, m + j] += mix[k, i] * mix[k, j]
    for t in range(n - 1, -1, -1):
        state = run.states[recall(table, values, run, t)]
        if with_cov:
            # The variance is P + [P | A] B [P | A]', B being the bordered cumulant and corner.
            border(cumulant, m, q)
            transpose(columns, state, m, m + q)
            clear(product)
            subtract_product(product, cumulant, columns, m + q)
            subtract_product(product, corner[m:], columns[m:], q)
            clear(reduced)
            subtract_product(reduced, columns, product, m + q)
        reverse_update(table, values, t, run.panels[t], run.factors[t], q, precision[t], work)
        for i in range(p):
            for j in range(p):
                precision[t, i, j] *= -1.0
        for i in range(m if with_cov else 0):
            for j in range(i + 1):
                cov[t, i, j] = cov[t, j, i] = state[i, j] + reduced[i, j]
                score_cov[t, i, j] = score_cov[t, j, i] = -cumulant[i, j]
        sandwich(cumulant, entries(table, TRANSPOSED), values, t, cumulant, m, scratch[0])
    return Smoothed(mean, cov, error, precision, score, score_cov)


@kernel
def data_gradient(table: Table, values: Floats, y: Floats) -> Floats:
    """Return the gradient of the log likelihood with respect to the data, zero at -inf."""
    run = run_filter(table, values, y, True)
    return np.zeros(y.shape) if run.loglik == -np.inf else -smooth_means(table, values, run)[1]
