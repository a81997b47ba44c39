"""The density of each period given all others, with its own scales integrated out."""

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, Table, inner, kernel
from ucm_pymc.kernels.linear.diffuse import LOG_2PI
from ucm_pymc.kernels.linear.kalman import run_filter
from ucm_pymc.kernels.pattern import INITIAL_COV, STATE_COV, sizes
from ucm_pymc.kernels.scales.cumulants import (
    Reach,
    log_ratio,
    new_cumulant,
    observe_back,
    reach_of,
    step_back,
)
from ucm_pymc.kernels.scales.pattern import (
    HEAVY,
    Scaling,
    given_neighbours,
    heavy_log_density,
    prior_of,
)

# Lattices, as their size and Korobov's multiplier: for up to two scales and for more, each for an
# ordinary period and for one that lies three standard deviations out at ordinary scales.
_LATTICES = ((13, 5), (233, 89), (7, 2), (61, 17))
_FAR = 9.0


@inner
def _marginal(cumulant: Floats, i: int, j: int, first: int, columns: int) -> float:
    """Return an element of N with the diffuse start integrated out."""
    result = cumulant[i, j]
    for c in range(first + 1, first + columns):
        result -= cumulant[i, c] * cumulant[j, c]
    return result


@inner
def _log_density(reach: Reach, cross: Floats, own: Floats, seen: Floats, rest: Floats) -> float:
    """Return the observations' log density given all others, after the last `log_ratio`.

    `own` is their ``[D | u]``, and `cross` their rows of N in the columns of `reach`.
    """
    p, size, work = len(own), len(reach.rows), reach.work
    for i in range(p):
        for j in range(p + 1):
            rest[i, j] = own[i, j]
        for a in range(size):
            weight = 0.0
            for b in range(size):
                weight += cross[i, b] * work[2, b, a]
            rest[i, p] -= weight * work[3, 0, a]
            for j in range(i + 1):
                rest[i, j] -= weight * cross[j, a]
    result, determinant = 0.0, 1.0
    for i in range(p):
        if seen[i, i] != 0.0:
            determinant *= rest[i, i] / seen[i, i] ** 2
            result -= LOG_2PI + rest[i, p] ** 2 / rest[i, i]
            for j in range(i + 1, p):
                ratio = rest[j, i] / rest[i, i]
                rest[j, p] -= ratio * rest[i, p]
                for k in range(i + 1, j + 1):
                    rest[j, k] -= ratio * rest[k, i]
    return 0.5 * (result + np.log(determinant))


@inner
def _place(scaling: Scaling, values: Floats, paths: Floats, t: int, grid: Floats) -> None:
    """Write each scale's centre, breadth and present quantile, and the shift to its centre."""
    for k in range(len(paths)):
        kind, a, b = prior_of(scaling, values, k)
        centre, var = (1.0 / a, 2.0 / a + 4.0 / a**2)
        if kind != HEAVY:
            centre, var = given_neighbours(kind, a, b, paths[k], t)
        distance = (paths[k, t] - centre) / np.sqrt(var) if var > 0.0 else 0.0
        grid[0, k], grid[1, k], grid[2, k] = centre, np.sqrt(var), 1.0 / (1.0 + np.exp(-distance))
        grid[3, k] = centre - paths[k, t]


@kernel
def leave_one_out(
    table: Table, values: Floats, y: Floats, scaling: Scaling, paths: Floats
) -> Floats:
    """Return the log density of each period after the presample.

    The integral runs over a lattice of logistic quantiles that passes through the drawn scales.
    However coarse it is, the reciprocal densities then have the posterior mean that LOO needs.
    """
    run = run_filter(table, values, y, True)
    p, m = sizes(table)
    count, q, early = len(paths), len(run.mix), scaling.presample
    terms = np.zeros(len(y) - early)
    cumulant, scratch = new_cumulant(table, q)
    reach, shifts = reach_of(table, scaling, STATE_COV, np.int64(-1)), np.zeros(count)
    own, rest, cross = np.empty((p, p + 1)), np.empty((p, p + 1)), np.empty((p, m + p))
    grid, logs = np.empty((4, count)), np.empty((2, _LATTICES[1][0]))
    for t in range(len(y) - 1, early - 1, -1):
        factor, row = run.factors[t], t - early
        observe_back(table, values, t, run.panels[t], factor, run.mix, cumulant, scratch)
        if t == 0:
            reach = reach_of(table, scaling, INITIAL_COV, np.int64(-1))
        for i in range(len(reach.rows)):
            reach.work[3, 0, i] = cumulant[reach.rows[i], m + p]
            for j in range(len(reach.rows)):
                reach.work[0, i, j] = _marginal(cumulant, reach.rows[i], reach.rows[j], m + p, q)
            for j in range(p):
                cross[j, i] = _marginal(cumulant, m + j, reach.rows[i], m + p, q)
        for i in range(p):
            own[i, p] = cumulant[m + i, m + p]
            for j in range(p):
                own[i, j] = _marginal(cumulant, m + i, m + j, m + p, q)
            if factor[i, i] != 0.0:
                terms[row] += np.log(factor[i, i])
        _place(scaling, values, paths, row, grid)
        # The choice of lattice must not depend on the drawn scales.
        log_ratio(reach, values, t, grid[3])
        _log_density(reach, cross, own, factor, rest)
        is_far = False
        for i in range(p):
            is_far |= factor[i, i] != 0.0 and rest[i, p] ** 2 > _FAR * rest[i, i]
        nodes, multiplier = _LATTICES[2 * (count > 2) + is_far]
        # The first period's scales also reach into the presample, so they stay as drawn.
        nodes = 1 if row == 0 and early else nodes
        for node in range(nodes):
            weight, step = 0.0, node
            for k in range(count):
                if grid[1, k] > 0.0:
                    u = (grid[2, k] + step / nodes) % 1.0
                    distance = np.log(u / (1.0 - u))
                    new = grid[0, k] + grid[1, k] * distance if node else paths[k, row]
                    kind, nu, _ = prior_of(scaling, values, k)
                    if kind == HEAVY:
                        weight += heavy_log_density(nu, new)
                    else:
                        weight -= 0.5 * distance**2
                    weight -= np.log(u * (1.0 - u))
                    shifts[k], step = new - paths[k, row], step * multiplier % nodes
                else:
                    shifts[k] = 0.0
            with_own = weight + log_ratio(reach, values, t, shifts)
            without = with_own - _log_density(reach, cross, own, factor, rest)
            logs[0, node], logs[1, node] = with_own, without
            if not np.isfinite(without):
                logs[0, node] = logs[1, node] = -np.inf
        for side in range(2):
            top, total = -np.inf, 0.0
            for node in range(nodes):
                top = max(top, logs[side, node])
            for node in range(nodes):
                total += np.exp(logs[side, node] - top)
            terms[row] += (1 - 2 * side) * (top + np.log(total))
        step_back(table, values, t, q, cumulant, scratch)
    return terms
