"""How the likelihood depends on one period's variances, with the states integrated out.

Let r and N be the smoother's cumulants for a period's shocks and observation noise (de Jong 1989).
Adding D to their covariance multiplies the likelihood by

    det(I + D N)^(-1/2) exp(r' X r / 2),   X = (I + D N)^-1 D,

and takes ``N X [N | r]`` from ``[N | r]``. A pass backwards can therefore change each period in
turn against one run of the filter. That is Gerlach, Carter and Kohn's (2000) sweep in reverse,
which needs no inverse of a covariance, so singular systems are no special case.

A `cumulant` is ``[N | r ...]``, with a row for each state and then for each series' noise.
"""

from typing import NamedTuple

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, Table, inner, routine
from ucm_pymc.kernels.linalg.rows import add_row, clear, cleared, padded, scale_row, symmetrise
from ucm_pymc.kernels.pattern import DESIGN, OBS_COV, TRANSITION, entries, sizes, value_of
from ucm_pymc.kernels.scales.pattern import Scaling


class Reach(NamedTuple):
    """The covariances that the scales multiply in one period."""

    #: The rows of the cumulant that they touch.
    rows: np.ndarray
    #: Entries as in a pattern, but with places in `rows`, and each scale's power in them.
    cells: np.ndarray
    powers: Floats
    #: Room for N, for I + D N and for X on those rows, and for r.
    work: Floats


@routine
def reach_of(table: Table, scaling: Scaling, part: int, only: int) -> Reach:
    """Find the scaled entries of the observation noise and of one covariance of the states.

    Unless `only` is negative, that scale alone counts.
    """
    p, m = sizes(table)
    most = len(entries(table, part)) + len(entries(table, OBS_COV))
    cells, powers = np.empty((most, 4), np.int64), np.empty((most, len(scaling.powers)))
    rows, places, size, count = np.empty(m + p, np.int64), np.full(m + p, -1), 0, 0
    for side in range(2):
        source = entries(table, OBS_COV if side else part)
        for e in range(len(source)):
            is_scaled = False
            for k in range(len(scaling.powers)):
                powers[count, k] = scaling.powers[k, source[e, 2]]
                is_scaled |= powers[count, k] != 0.0 and (only < 0 or only == k)
            if not is_scaled:
                continue
            for end in range(2):
                row = np.int64(source[e, end]) + m * side
                if places[row] < 0:
                    places[row], rows[size], size = size, row, size + 1
                cells[count, end], cells[count, 2 + end] = places[row], source[e, 2 + end]
            count += 1
    return Reach(rows[:size], cells[:count], powers[:count], np.zeros((4, size, size)))


@routine
def new_cumulant(table: Table, columns: int) -> tuple[Floats, Floats]:
    """Allocate a cumulant with so many columns of r, and the scratch that moves it."""
    p, m = sizes(table)
    arrays = cleared(4, m + p, padded(m + p + columns))
    return arrays[0], arrays[1:]


@inner
def observe_back(
    table: Table, values: Floats, t: int, panel: Floats, factor: Floats, mix: Floats,
    cumulant: Floats, scratch: Floats,
) -> None:  # fmt: skip
    """Take in period t's observations. Each row of `mix` combines the filter's mean columns."""
    p, m = sizes(table)
    design, width = entries(table, DESIGN), cumulant.shape[1]
    white, pulled, update = scratch[0], scratch[1], scratch[2]
    clear(white[:p])
    clear(pulled[:p])
    clear(update[:p])
    for e in range(len(design)):
        white[design[e, 0], design[e, 1]] += value_of(design, e, values, t)
    for i in range(p):
        white[i, m + i] = 1.0
        for j in range(i):
            add_row(white, i, -factor[i, j], white, j, width)
        scale_row(white, i, factor[i, i])
        for k in range(m):
            add_row(pulled, i, panel[i, k], cumulant, k, width)
    for i in range(p):
        add_row(update, i, -1.0, pulled, i, width)
        for j in range(p):
            weight = 1.0 if i == j else 0.0
            for k in range(m):
                weight += pulled[i, k] * panel[j, k]
            add_row(update, i, weight, white, j, width)
        for c in range(len(mix)):
            for j in range(mix.shape[1]):
                update[i, m + p + c] -= panel[i, m + j] * mix[c, j]
    for i in range(p):
        if factor[i, i] != 0.0:
            for k in range(m + p):
                if white[i, k] != 0.0:
                    add_row(cumulant, k, white[i, k], update, i, width)
                add_row(cumulant, k, -pulled[i, k], white, i, width)


@inner
def step_back(
    table: Table, values: Floats, t: int, columns: int, cumulant: Floats, scratch: Floats
) -> None:
    """Carry the cumulant from period t's states to those of the period before."""
    p, m = sizes(table)
    transition, width = entries(table, TRANSITION), cumulant.shape[1]
    half, turned = scratch[0], scratch[1]
    clear(half[:m])
    clear(turned[:m])
    for e in range(len(transition)):
        weight = value_of(transition, e, values, t)
        add_row(half, transition[e, 1], weight, cumulant, transition[e, 0], width)
    clear(cumulant)
    for i in range(m):
        for j in range(m):
            turned[j, i] = half[i, j]
        for c in range(m + p, m + p + columns):
            cumulant[i, c] = half[i, c]
    for e in range(len(transition)):
        weight = value_of(transition, e, values, t)
        add_row(cumulant, transition[e, 1], weight, turned, transition[e, 0], width)
    symmetrise(cumulant, m)


@inner
def log_ratio(reach: Reach, values: Floats, t: int, shifts: Floats) -> float:
    """Return the change in the log likelihood if period t's log multipliers move by `shifts`.

    ``reach.work`` must hold N in its first matrix and r in the first row of its last, and is
    left with X in its third.
    """
    size, cells, work = np.uint64(len(reach.rows)), reach.cells, reach.work
    for i in range(size):
        for j in range(size):
            work[2, i, j] = 0.0
    for e in range(len(cells)):
        exponent = 0.0
        for k in range(len(shifts)):
            exponent += reach.powers[e, k] * shifts[k]
        if exponent != 0.0:
            i, j = cells[e, 0], cells[e, 1]
            work[2, i, j] += values[cells[e, 2] + cells[e, 3] * t] * (np.exp(exponent) - 1.0)
            work[2, j, i] = work[2, i, j]
    for i in range(size):
        for j in range(size):
            work[1, i, j] = 1.0 if i == j else 0.0
        for k in range(size):
            weight = work[2, i, k]
            for j in range(size if weight else np.uint64(0)):
                work[1, i, j] += weight * work[0, k, j]
    # No pivoting: for independent shocks each leading minor is such a determinant itself.
    determinant = 1.0
    for i in range(size):
        determinant *= work[1, i, i]
        inverse = 1.0 / work[1, i, i]
        for j in range(size):
            work[1, i, j] *= inverse
            work[2, i, j] *= inverse
        for k in range(size):
            weight = work[1, k, i]
            for j in range(size if k != i else np.uint64(0)):
                work[1, k, j] -= weight * work[1, i, j]
                work[2, k, j] -= weight * work[2, i, j]
    square = 0.0
    for i in range(size):
        for j in range(size):
            square += work[3, 0, i] * work[2, i, j] * work[3, 0, j]
    result = 0.5 * (square - np.log(determinant))
    return result if np.isfinite(result) else -np.inf


@inner
def absorb(reach: Reach, cumulant: Floats, rows: int, scratch: Floats) -> None:
    """Change the cumulant for the last shifts that `log_ratio` was given."""
    size, width = len(reach.rows), cumulant.shape[1]
    old, mixed = scratch[0], scratch[1]
    clear(old[:size])
    clear(mixed[:size])
    for i in range(size):
        add_row(old, i, 1.0, cumulant, reach.rows[i], width)
        for j in range(size):
            add_row(mixed, i, reach.work[2, i, j], cumulant, reach.rows[j], width)
    for k in range(rows):
        for i in range(size):
            add_row(cumulant, k, -old[i, k], mixed, i, width)
