"""The filter in reverse: the gradient of the log likelihood with respect to the values.

With r and N the smoothing cumulants of Durbin and Koopman (2012), the pass carries
``[r r' - N | r]``, which is twice the adjoint of P beside the adjoint of the mean columns.
"""

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, Table, inner, kernel, routine
from ucm_pymc.kernels.compiler.row_sums import subtract_rows
from ucm_pymc.kernels.compiler.simd import TILE
from ucm_pymc.kernels.linalg.rows import (
    add_row,
    clear,
    cleared,
    dot_rows,
    padded,
    sandwich,
    subtract_product,
    symmetrise,
    transpose,
)
from ucm_pymc.kernels.linear.kalman import recall, run_filter
from ucm_pymc.kernels.pattern import (
    DESIGN,
    INITIAL_COV,
    INITIAL_MEAN,
    OBS_COV,
    OBS_INTERCEPT,
    STATE_COV,
    STATE_INTERCEPT,
    TRANSITION,
    TRANSPOSED,
    entries,
    sizes,
    value_of,
)


@inner
def _solve_gain(panel: Floats, factor: Floats, precision: Floats) -> None:
    """Turn `panel` into ``F^-1 [Z P | Z A + d - y]`` and write ``F^-1`` to `precision`."""
    p = len(factor)
    for i in range(p - 1, -1, -1):
        subtract_rows(panel, i, factor[:, i], panel, i + 1, p, factor[i, i])
        for k in range(p - 1, i - 1, -1):
            value = factor[i, i] if k == i else 0.0
            for j in range(i + 1, p):
                value -= factor[np.uint64(j), np.uint64(i)] * precision[np.uint64(j), np.uint64(k)]
            precision[i, k] = precision[k, i] = value * factor[i, i]


@routine
def reverse_workspace(p: int, m: int, mix: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Allocate the cumulant and the scratch of `reverse_update`.

    Under the cumulant's m rows come q rows for its mean columns, transposed, and from the next
    tile on q rows that hold minus `mix`: one product with it then does all the dense work.
    """
    q, width = len(mix), padded(m + len(mix))
    cumulant, turned_mix = cleared(1, width + q, width)[0], cleared(1, q, padded(q))[0]
    for k in range(q):
        for j in range(q):
            cumulant[_mix_row(m, q) + k, m + j] = -mix[k, j]
            turned_mix[j, k] = mix[k, j]
    return cumulant, turned_mix, cleared(1, width + q + TILE, padded(p))[0], cleared(2, p, width)


@inner
def _mix_row(m: int, q: int) -> int:
    return (m + q + TILE - 1) // TILE * TILE


@inner
def border(cumulant: Floats, m: int, q: int) -> None:
    """Copy the cumulant's mean columns, transposed, into the rows under it."""
    for j in range(q):
        for i in range(m):
            cumulant[np.uint64(m + j), i] = cumulant[i, np.uint64(m + j)]


@inner
def reverse_update(
    table: Table, values: Floats, t: int, gain: Floats, factor: Floats, q: int, noise: Floats,
    work: tuple[Floats, Floats, Floats, Floats],
) -> None:  # fmt: skip
    """Carry the cumulant ``work[0]`` back across the observations of period `t`.

    `gain` enters as the filter's panel and leaves as ``[K' | -F^-1 v]``. With u and D the
    smoothing errors and their variance, `noise` gets ``u u' - D``, and ``work[3][0]`` gets
    ``pull = [C | u]``, such that the design's adjoint is ``pull @ [P | A].T - K'``.
    """
    p, m = sizes(table)
    design = entries(table, DESIGN)
    cumulant, turned_mix, turned, pull, spare = work[0], work[1], work[2], work[3][0], work[3][1]
    _solve_gain(gain, factor, noise)
    border(cumulant, m, q)
    transpose(turned, gain, p, m + q)
    # Mixing twice, not once by an outer product, lets large levels cancel early.
    mixed = turned[_mix_row(m, q) : _mix_row(m, q) + len(turned_mix)]
    clear(mixed)
    subtract_product(mixed, turned_mix, turned[m:], q)
    clear(pull)
    subtract_product(pull[:p], turned, cumulant, _mix_row(m, q) + q)
    clear(spare)
    for i in range(p):
        for j in range(i + 1):
            noise[i, j] = noise[j, i] = -noise[i, j] - dot_rows(pull, i, gain, j)
        add_row(spare, i, 2.0, pull, i, pull.shape[1])
        for j in range(q):
            spare[i, np.uint64(m + j)] *= 0.5
    # The cumulant gains the symmetric part of Z' (2 C + noise Z), and its mean columns Z' u.
    for e in range(len(design)):
        i, k, loading = design[e, 0], design[e, 1], value_of(design, e, values, t)
        for j in range(p):
            spare[j, k] += loading * noise[i, j]
    for e in range(len(design)):
        loading = value_of(design, e, values, t)
        add_row(cumulant, design[e, 1], loading, spare, design[e, 0], spare.shape[1])
    symmetrise(cumulant, m)


@inner
def _add_covariance(gradient: Floats, part: Table, t: int, doubled: Floats) -> None:
    for e in range(len(part)):
        i, j = part[e, 0], part[e, 1]
        gradient[part[e, 2] + part[e, 3] * t] += doubled[i, j] * (0.5 if i == j else 1.0)


@inner
def _add_intercept(gradient: Floats, part: Table, t: int, source: Floats, column: int) -> None:
    for e in range(len(part)):
        gradient[part[e, 2] + part[e, 3] * t] += source[part[e, 0], column]


@kernel
def loglik_and_gradient(table: Table, values: Floats, y: Floats) -> tuple[float, Floats]:
    """Return the log likelihood and its gradient, which is zero for constants and at -inf."""
    run = run_filter(table, values, y, True)
    gradient = np.zeros(len(values))
    if run.loglik == -np.inf:
        return run.loglik, gradient
    p, m = sizes(table)
    first_free, width = table[0, 2], run.states.shape[2]
    design, transition = entries(table, DESIGN), entries(table, TRANSITION)
    work, half = reverse_workspace(p, m, run.mix), cleared(1, m, width)[0]
    cumulant, pull, noise = work[0], work[3][0], np.empty((p, p))
    for t in range(len(y) - 1, -1, -1):
        state, gain = run.states[recall(table, values, run, t)], run.panels[t]
        reverse_update(table, values, t, gain, run.factors[t], len(run.mix), noise, work)
        _add_covariance(gradient, entries(table, OBS_COV), t, noise)
        _add_intercept(gradient, entries(table, OBS_INTERCEPT), t, pull, m)
        for e in range(len(design)):
            if design[e, 2] >= first_free:
                i, j = design[e, 0], design[e, 1]
                gradient[design[e, 2] + design[e, 3] * t] += (
                    dot_rows(pull, i, state, j) - gain[i, j]
                )
        _add_covariance(gradient, entries(table, STATE_COV if t else INITIAL_COV), t, cumulant)
        _add_intercept(
            gradient, entries(table, STATE_INTERCEPT if t else INITIAL_MEAN), t, cumulant, m
        )
        if t == 0:
            break
        sandwich(cumulant, entries(table, TRANSPOSED), values, t, cumulant, m, half)
        state = run.states[recall(table, values, run, t - 1)]
        for e in range(len(transition)):
            if transition[e, 2] >= first_free:
                gradient[transition[e, 2] + transition[e, 3] * t] += dot_rows(
                    half, transition[e, 0], state, transition[e, 1]
                )
    for k in range(first_free):
        gradient[k] = 0.0
    return run.loglik, gradient
