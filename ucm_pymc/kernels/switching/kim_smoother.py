"""Kim's (1994) backward pass over the regimes, with the factor that he leaves out.

Kim takes a regime to depend on later data only through the next regime. With a transitory shock
that is far off, since the recovery tells what the fall was. Here each backward draw also weighs
the density of all later data, given the later regimes already drawn. The filter's collapse is
then the only approximation left.

The later data are kept as at most m *rows* ``C x + e = 0`` about the current state x. One array
holds, for each row, the covariances of e, then its mean, then C. No matrix is inverted, so
singular covariances are ordinary.
"""

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, Table, inner, kernel
from ucm_pymc.kernels.linalg.covariance import CANCELLED, fill_symmetric
from ucm_pymc.kernels.linear.diffuse import COLLINEAR
from ucm_pymc.kernels.pattern import (
    DESIGN,
    OBS_COV,
    OBS_INTERCEPT,
    STATE_COV,
    STATE_INTERCEPT,
    TRANSITION,
    entries,
    sizes,
    value_of,
)
from ucm_pymc.kernels.switching.diffuse import Phase
from ucm_pymc.kernels.switching.kim import Mixture
from ucm_pymc.kernels.switching.pattern import chance_place, pick
from ucm_pymc.kernels.switching.step import erase, normalise


@inner
def _observe(table: Table, values: Floats, t: int, y: Floats, rows: Floats) -> None:
    """Write a period's observations to the last rows; a missing one stays empty."""
    m, size = sizes(table)[1], len(rows)
    erase(rows[m:])
    erase(rows[:, m:size])
    fill_symmetric(rows[m:, m:], entries(table, OBS_COV), values, t, 1.0)
    part = entries(table, OBS_INTERCEPT)
    for e in range(len(part)):
        rows[m + part[e, 0], size] += value_of(part, e, values, t)
    part = entries(table, DESIGN)
    for e in range(len(part)):
        rows[m + part[e, 0], size + 1 + part[e, 1]] += value_of(part, e, values, t)
    for i in range(m, size):
        rows[i, size] -= y[i - m]
        if np.isnan(y[i - m]):
            erase(rows[i : i + 1])
            erase(rows[:, i : i + 1])


@inner
def _step_back(table: Table, values: Floats, t: int, rows: Floats, spare: Floats) -> None:
    """Write the state of period `t` in terms of the one before."""
    size, part = len(rows), entries(table, STATE_COV)
    first = size + 1
    for e in range(len(part)):
        a, b = first + part[e, 0], first + part[e, 1]
        weight = value_of(part, e, values, t) * (0.5 if a == b else 1.0)
        for i in range(size):
            for j in range(size):
                rows[i, j] += weight * (rows[i, a] * rows[j, b] + rows[i, b] * rows[j, a])
    shifts, part = entries(table, STATE_INTERCEPT), entries(table, TRANSITION)
    for i in range(size):
        for k in range(first, rows.shape[1]):
            spare[k], rows[i, k] = rows[i, k], 0.0
        for e in range(len(shifts)):
            rows[i, size] += spare[first + shifts[e, 0]] * value_of(shifts, e, values, t)
        for e in range(len(part)):
            rows[i, first + part[e, 1]] += spare[first + part[e, 0]] * value_of(part, e, values, t)


@inner
def _eliminate(rows: Floats, first: int, column: int, floor: float) -> bool:
    """Leave `column` filled in row `first` alone of those from there on, if it exceeds `floor`."""
    size, width, pivot = len(rows), rows.shape[1], first
    for i in range(first, size):
        pivot = i if abs(rows[i, column]) > abs(rows[pivot, column]) else pivot
    if not abs(rows[pivot, column]) > floor:
        return False
    for k in range(width):
        rows[first, k], rows[pivot, k] = rows[pivot, k], rows[first, k]
    for k in range(size):
        rows[k, first], rows[k, pivot] = rows[k, pivot], rows[k, first]
    for i in range(first + 1, size):
        weight = rows[i, column] / rows[first, column]
        if weight != 0.0:
            for k in range(width):
                rows[i, k] -= weight * rows[first, k]
            for k in range(size):
                rows[k, i] -= weight * rows[k, first]
    return True


@inner
def _absorb(rows: Floats, first: int, terms: Floats) -> float:
    """Condition on the rows from `first` on, which hold no state; return their log density."""
    size, density, product = len(rows), 0.0, 1.0
    for k in range(size):
        terms[k] = rows[k, k]
    for k in range(size - 1, first - 1, -1):
        if rows[k, k] > 100 * CANCELLED * abs(terms[k]):
            precision = 1.0 / rows[k, k]
            density -= 0.5 * rows[k, size] ** 2 * precision
            product *= precision
            if not 1e-100 < product < 1e100:
                density, product = density + 0.5 * np.log(product), 1.0
            for i in range(k):
                weight = rows[k, i] * precision
                rows[i, size] -= weight * rows[k, size]
                for j in range(i + 1):
                    rows[i, j] = rows[j, i] = rows[i, j] - weight * rows[k, j]
    return density + 0.5 * np.log(product)


@inner
def _density(
    rows: Floats, distribution: Floats, root: Floats, trial: Floats, spare: Floats
) -> float:
    """Return the rows' log density if the state has `distribution`, flat along `root`."""
    m, first, used = distribution.shape[1], len(rows) + 1, 0
    for i in range(m):
        for k in range(m + 1):
            spare[k] = 0.0
            for j in range(m):
                spare[k] += distribution[k, j] * rows[i, first + j]
        trial[i, m] = rows[i, first - 1] + spare[m]
        for j in range(i + 1):
            total = rows[i, j]
            for k in range(m):
                total += rows[j, first + k] * spare[k]
            trial[i, j] = trial[j, i] = total
    for d in range(root.shape[1]):
        spare[d] = 0.0
        for i in range(m):
            trial[i, m + 1 + d] = 0.0
            for k in range(m):
                trial[i, m + 1 + d] += rows[i, first + k] * root[k, d]
                spare[d] += abs(rows[i, first + k] * root[k, d])
    for d in range(root.shape[1]):
        used += _eliminate(trial, used, m + 1 + d, COLLINEAR * spare[d])
    return _absorb(trial, used, spare)


@inner
def _sweep(
    tables: Table, values: Floats, y: Floats, run: Mixture, roots: Floats, uniforms: Floats,
    rows: Floats, trial: Floats, vectors: Floats, probabilities: Floats, path: np.ndarray,
) -> None:  # fmt: skip
    (p, m), count, n = sizes(tables[0]), len(tables), len(y)
    spare, logs = vectors[0], vectors[1, :count]
    normalise(run.logs[n - 1], probabilities[n - 1])
    path[n - 1] = pick(probabilities[n - 1], uniforms[n - 1])
    for t in range(n - 1, 0, -1):
        regime, used = np.int64(path[t]), 0
        _observe(tables[regime], values, t, y[t], rows)
        _step_back(tables[regime], values, t, rows, spare)
        for k in range(m):
            used += _eliminate(rows, used, m + p + 1 + k, 0.0)
        root = roots[t - 1, p] if t <= len(roots) else roots[0, p, :, :0]
        for i in range(count):
            logs[i] = run.logs[t - 1, i] + np.log(values[chance_place(tables, t, i, regime)])
        _absorb(rows, used, spare)
        erase(rows[used:])
        erase(rows[:, used : m + p])
        for i in range(count):
            if logs[i] > -np.inf:
                logs[i] += _density(rows, run.distributions[t - 1, i], root, trial, spare)
        normalise(logs, probabilities[t - 1])
        path[t - 1] = pick(probabilities[t - 1], uniforms[t - 1])


@inner
def _average_if_memoryless(origins: Floats, path: np.ndarray, probabilities: Floats) -> None:
    """Where the further future told nothing, Kim's recursion is exact and has no noise: use it."""
    n, count = probabilities.shape
    for t in range(1, n):
        for i in range(count):
            if abs(probabilities[t - 1, i] - origins[t, path[t], i]) > 1e-7:
                return
    for t in range(n - 1, 0, -1):
        for i in range(count):
            probabilities[t - 1, i] = 0.0
            for j in range(count):
                probabilities[t - 1, i] += probabilities[t, j] * origins[t, j, i]


@kernel
def draw_regimes(
    tables: Table, values: Floats, y: Floats, run: Mixture, phase: Phase, uniforms: Floats
) -> tuple[np.ndarray, Floats]:
    """Draw a path from a kept Kim filter; also return unbiased ``(n, k)`` probabilities."""
    p, m = sizes(tables[0])
    path, probabilities = np.zeros(len(y), np.uint8), np.empty((len(y), len(tables)))
    rows, trial = np.zeros((m + p, 2 * m + p + 1)), np.zeros((m, m + 1 + phase.roots.shape[3]))
    vectors = np.empty((2, 2 * m + p + 1 + len(tables)))
    _sweep(tables, values, y, run, phase.roots, uniforms, rows, trial, vectors, probabilities, path)
    _average_if_memoryless(run.origins, path, probabilities)
    return path, probabilities
