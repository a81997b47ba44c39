"""Kalman filters for many particles side by side.

A `cloud` has a column for each particle, so that every step is a few operations on long rows. Its
rows are the lower triangle of the states' covariance, their mean, each scale's log multiplier and
then its multiplier of standard deviations, the log weight, and the log of a boost to it.

The system has no observation noise outside its states. What is still diffuse does not depend on
the variances, so all particles share one `root` of it (Koopman and Durbin 2000).
"""

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, Table, inner, routine, vectorised
from ucm_pymc.kernels.linalg.covariance import CANCELLED
from ucm_pymc.kernels.linear.diffuse import LOG_2PI
from ucm_pymc.kernels.pattern import (
    DESIGN,
    INITIAL_COV,
    INITIAL_MEAN,
    STATE_COV,
    STATE_INTERCEPT,
    TRANSITION,
    entries,
    sizes,
    value_of,
)
from ucm_pymc.kernels.scales.pattern import Scaling

# A loading on the diffuse directions that cancels to this share of its terms is zero.
_UNSEEN = 1e-8


@inner
def cell(i: int, j: int) -> int:
    """Return the row of the covariance of two states; ``cell(m, i)`` is that of state i's mean."""
    high, low = np.int64(max(i, j)), np.int64(min(i, j))
    return high * (high + 1) // 2 + low  # type: ignore[return-value]


@vectorised
def fill(out: Floats, first: int, stop: int, value: float) -> None:
    """Set some rows to one value."""
    for i in range(np.int64(first), np.int64(stop)):
        for k in range(out.shape[1]):
            out[np.uint64(i), k] = value


@vectorised
def _add(out: Floats, i: int, weight: float, source: Floats, j: int) -> None:
    for k in range(out.shape[1]):
        out[np.uint64(i), k] += weight * source[np.uint64(j), k]


@vectorised
def _add_product(out: Floats, i: int, weight: float, source: Floats, a: int, b: int) -> None:
    for k in range(out.shape[1]):
        out[np.uint64(i), k] += weight * source[np.uint64(a), k] * source[np.uint64(b), k]


@inner
def _scaled(
    scaling: Scaling, offset: int, value: float, cloud: Floats, m: int, out: Floats, row: int
) -> None:
    """Write each particle's version of a value that the scales may multiply."""
    fill(out, row, row + 1, value)
    count = len(scaling.powers)
    # An analysis may have added values of its own after the periods'.
    for k in range(count if offset < scaling.powers.shape[1] else 0):
        multipliers = cell(m, m) + count + k
        for _ in range(np.int64(2 * scaling.powers[k, offset])):
            for particle in range(cloud.shape[1]):
                out[row, particle] *= cloud[multipliers, particle]


@routine
def new_scratch(table: Table, count: int) -> Floats:
    """Allocate the rows that the steps below work in."""
    p, m = sizes(table)
    return np.empty((m * (m + 3) + p + 4, count))


@routine
def predict(
    table: Table, unit: Floats, scaling: Scaling, t: int, cloud: Floats, root: Floats,
    scratch: Floats,
) -> None:  # fmt: skip
    """Carry the states into period t, whose scales the cloud already holds."""
    _, m = sizes(table)
    transition, old = entries(table, TRANSITION), root.copy()
    if t:
        fill(scratch, 0, m * (m + 1), 0.0)
        fill(root, 0, m, 0.0)
        for e in range(len(transition)):
            i, k = np.int64(transition[e, 0]), np.int64(transition[e, 1])
            weight = value_of(transition, e, unit, t)
            _add(root, i, weight, old, k)
            for j in range(m + 1):
                _add(scratch, i * (m + 1) + j, weight, cloud, cell(k, j))
    fill(cloud, 0, cell(m, m), 0.0)
    if t:
        for e in range(len(transition)):
            i, k = np.int64(transition[e, 0]), np.int64(transition[e, 1])
            for j in range(i, m):
                _add(cloud, cell(j, i), value_of(transition, e, unit, t), scratch, j * (m + 1) + k)
        for j in range(m):
            _add(cloud, cell(m, j), 1.0, scratch, j * (m + 1) + m)
    for is_mean in range(2):
        first, later = (INITIAL_MEAN, STATE_INTERCEPT) if is_mean else (INITIAL_COV, STATE_COV)
        part = entries(table, later if t else first)
        for e in range(len(part)):
            _scaled(scaling, np.int64(part[e, 2]), value_of(part, e, unit, t), cloud, m, scratch, 0)
            row = cell(np.int64(part[e, 0]), m if is_mean else np.int64(part[e, 1]))
            _add(cloud, row, 1.0, scratch, 0)


@routine
def _diffuse_loadings(readout: Table, row: int, unit: Floats, t: int, root: Floats) -> Floats:
    """Return one row's loadings on the diffuse directions, as zeros if they are only rounding."""
    loadings, length, size = np.zeros(root.shape[1]), 0.0, 0.0
    for j in range(root.shape[1]):
        for e in range(len(readout)):
            if readout[e, 0] == row:
                term = value_of(readout, e, unit, t) * root[readout[e, 1], j]
                loadings[j] += term
                size += term * term
        length += loadings[j] ** 2
    return loadings if length > _UNSEEN**2 * size else np.zeros(len(loadings))


@routine
def _pin_down(root: Floats, loadings: Floats, square: float) -> Floats:
    """Take one direction out of `root`; return the gain of the value that has shown it."""
    gain = np.zeros(len(root))
    for i in range(len(root)):
        before = after = 0.0
        for j in range(len(loadings)):
            gain[i] += root[i, j] * loadings[j] / square
        for j in range(len(loadings)):
            before += root[i, j] ** 2
            root[i, j] -= gain[i] * loadings[j]
            after += root[i, j] ** 2
        if after < _UNSEEN**2 * before:
            fill(root, i, i + 1, 0.0)
    return gain


@routine
def observe(
    table: Table, unit: Floats, t: int, y: Floats, cloud: Floats, root: Floats, scratch: Floats
) -> float:
    """Condition on period t's values and weigh the particles by their density.

    Returns the first particle's largest squared standardised error.
    """
    p, m = sizes(table)
    design, weights, largest = entries(table, DESIGN), len(cloud) - 2, 0.0
    # The scratch holds the covariances with the value, its error, the gains, and its variance.
    error, gains, variance, terms = m, m + 1, 2 * m + 1, 2 * m + 2
    fill(scratch, terms, terms + p, 0.0)
    for e in range(len(design)):
        state, square = np.int64(design[e, 1]), value_of(design, e, unit, t) ** 2
        _add(scratch, terms + np.int64(design[e, 0]), square, cloud, cell(state, state))
    for i in range(p):
        if np.isnan(y[i]):
            continue
        fill(scratch, 0, terms, 0.0)
        fill(scratch, error, error + 1, -y[i])
        for e in range(len(design)):
            if design[e, 0] == i:
                for j in range(m + 1):
                    _add(
                        scratch,
                        j,
                        value_of(design, e, unit, t),
                        cloud,
                        cell(np.int64(design[e, 1]), j),
                    )
        for e in range(len(design)):
            if design[e, 0] == i:
                _add(
                    scratch, variance, value_of(design, e, unit, t), scratch, np.int64(design[e, 1])
                )
        loadings, square = _diffuse_loadings(design, i, unit, t, root), 0.0
        for j in range(len(loadings)):
            square += loadings[j] ** 2
        if square > 0.0:
            gain = _pin_down(root, loadings, square)
            for a in range(m):
                _add(cloud, cell(m, a), -gain[a], scratch, error)
                for b in range(a + 1):
                    _add(cloud, cell(a, b), gain[a] * gain[b], scratch, variance)
                    _add(cloud, cell(a, b), -gain[a], scratch, b)
                    _add(cloud, cell(a, b), -gain[b], scratch, a)
            for k in range(cloud.shape[1]):
                cloud[weights, k] -= 0.5 * (LOG_2PI + np.log(square))
            continue
        for k in range(cloud.shape[1]):
            precision = 0.0  # a value that the others determine adds nothing
            if scratch[variance, k] > CANCELLED * scratch[terms + i, k]:
                precision = 1.0 / scratch[variance, k]
                square = precision * scratch[error, k] ** 2
                cloud[weights, k] += 0.5 * (np.log(precision) - LOG_2PI - square)
                largest = largest if k else max(largest, square)
            scratch[variance, k] = precision
        for a in range(m):
            _add_product(scratch, gains + a, 1.0, scratch, a, variance)
            _add_product(cloud, cell(m, a), -1.0, scratch, gains + a, error)
            for b in range(a + 1):
                _add_product(cloud, cell(a, b), -1.0, scratch, gains + a, b)
    return largest


@routine
def read(
    readout: Table, row: int, m: int, unit: Floats, scaling: Scaling, t: int, cloud: Floats,
    root: Floats, scratch: Floats,
) -> None:  # fmt: skip
    """Write one row's means and variances to the scratch's first rows; NaN if it is diffuse."""
    fill(scratch, 0, 2, 0.0)
    for e in range(len(readout)):
        if readout[e, 0] != row:
            continue
        i, weight = np.int64(readout[e, 1]), value_of(readout, e, unit, t)
        _scaled(scaling, np.int64(readout[e, 2]), weight, cloud, m, scratch, 2)
        for k in range(cloud.shape[1]):
            scratch[0, k] += scratch[2, k] * cloud[cell(m, i), k]
        for f in range(len(readout)):
            if readout[f, 0] == row:
                both = weight * value_of(readout, f, unit, t)
                _add(scratch, 1, both, cloud, cell(i, np.int64(readout[f, 1])))
    for loading in _diffuse_loadings(readout, row, unit, t, root):
        if loading != 0.0:
            fill(scratch, 0, 1, np.nan)
