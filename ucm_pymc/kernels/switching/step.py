"""One period of the Kalman filter under one regime, and its adjoint.

A *distribution* is a covariance matrix with the mean as one more row under it. A *joint*
distribution covers the m states and then the p series, so that observing a series is conditioning
on one coordinate, however its noise is correlated.
"""

from typing import NamedTuple

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, Table, inner, routine
from ucm_pymc.kernels.linalg.covariance import CANCELLED
from ucm_pymc.kernels.linear.diffuse import LOG_2PI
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

# An error of a noiseless prediction up to this share of its terms is rounding.
_AGREES = 1e-9


class Scratch(NamedTuple):
    """What one branch leaves behind for its next step and for its adjoint."""

    #: ``(m, m)``: the transition times the old covariance.
    half: Floats
    #: ``(m + p,)``: each variance before any of its terms cancel.
    terms: Floats
    #: ``(p, m + p + 1)``: each observation's covariances, then its error; zero variance if unused.
    columns: Floats


@routine
def new_scratch(p: int, m: int) -> Scratch:
    """Allocate a `Scratch`."""
    return Scratch(np.empty((m, m)), np.empty(m + p), np.empty((p, m + p + 1)))


@inner
def erase(matrix: Floats) -> None:
    """Set a matrix to zero."""
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = 0.0


@inner
def predict(
    table: Table, values: Floats, t: int, distribution: Floats, joint: Floats, work: Scratch
) -> None:
    """Write the joint distribution of period `t`, given that of the states before it."""
    p, m = sizes(table)
    size, half, terms = m + p, work.half, work.terms
    erase(joint)
    if t > 0:
        part = entries(table, TRANSITION)
        erase(half)
        for e in range(len(part)):
            i, k, weight = part[e, 0], part[e, 1], value_of(part, e, values, t)
            joint[size, i] += weight * distribution[m, k]
            for j in range(m):
                half[i, j] += weight * distribution[k, j]
        for e in range(len(part)):
            i, k, weight = part[e, 0], part[e, 1], value_of(part, e, values, t)
            for j in range(i + 1):
                joint[i, j] += weight * half[j, k]
    for first, cov, mean in (
        (0, STATE_COV if t else INITIAL_COV, STATE_INTERCEPT if t else INITIAL_MEAN),
        (m, OBS_COV + 0, OBS_INTERCEPT + 0),
    ):
        part = entries(table, cov)
        for e in range(len(part)):
            joint[first + part[e, 0], first + part[e, 1]] += value_of(part, e, values, t)
        part = entries(table, mean)
        for e in range(len(part)):
            joint[size, first + part[e, 0]] += value_of(part, e, values, t)
    for i in range(size):
        terms[i] = joint[i, i]
    part = entries(table, DESIGN)
    for e in range(len(part)):
        i, k, weight = m + part[e, 0], np.int64(part[e, 1]), value_of(part, e, values, t)
        joint[size, i] += weight * joint[size, k]
        terms[i] += weight * weight * joint[k, k]
        for j in range(m):
            joint[i, j] += weight * (joint[k, j] if j < k else joint[j, k])
    for e in range(len(part)):
        i, k, weight = m + part[e, 0], part[e, 1], value_of(part, e, values, t)
        for j in range(m, i + 1):
            joint[i, j] += weight * joint[j, k]
    _mirror(joint, size)


@inner
def _mirror(matrix: Floats, size: int) -> None:
    for i in range(size):
        for j in range(i):
            matrix[j, i] = matrix[i, j]


@inner
def condition(y: Floats, gains: Floats, joint: Floats, work: Scratch) -> float:
    """Let a period's observations enter `joint` one at a time; return their log density.

    `gains` are the period's from `ucm_pymc.kernels.switching.diffuse`.
    """
    size, terms, density = joint.shape[1], work.terms, 0.0
    m = size - len(y)
    for series in range(len(y)):
        k, column, gain = m + series, work.columns[series], gains[series]
        for i in range(size):
            column[i] = joint[k, i]
        variance, error = column[k], y[series] - joint[size, k]
        column[size] = error
        if gain[size] > 0.0:
            density -= 0.5 * (LOG_2PI + np.log(gain[size]))
            for i in range(size):
                joint[size, i] += gain[i] * error
                for j in range(i + 1):
                    joint[i, j] += (gain[i] * variance - column[i]) * gain[j] - gain[i] * column[j]
        elif not np.isnan(y[series]) and variance > CANCELLED * terms[k]:
            precision = 1.0 / variance
            density -= 0.5 * (LOG_2PI + np.log(variance) + error * error * precision)
            for i in range(size):
                weight = column[i] * precision
                joint[size, i] += weight * error
                for j in range(i + 1):
                    joint[i, j] -= weight * column[j]
        else:
            column[k] = 0.0
            slack = _AGREES * (abs(y[series]) + abs(joint[size, k]))
            is_off = not abs(error) <= slack + 10 * np.sqrt(CANCELLED * abs(terms[k]))
            if is_off and not np.isnan(y[series]):
                return -np.inf
        _mirror(joint, size)
    for i in range(m):
        # A state that has become known must not keep its rounding error as a variance.
        if joint[i, i] < 0.05 * CANCELLED * terms[i]:
            for j in range(m):
                joint[i, j] = joint[j, i] = 0.0
    return density


@inner
def reverse_condition(
    gains: Floats, work: Scratch, weight: float, bar: Floats, bar_gains: Floats, pull: Floats
) -> None:
    """Carry the joint adjoint `bar` back across `condition`, whose density has `weight`."""
    size, p = bar.shape[1], len(gains)
    for series in range(p - 1, -1, -1):
        k, column, gain = size - p + series, work.columns[series], gains[series]
        variance, error, is_diffuse = column[k], column[size], gain[size] > 0.0
        if variance == 0.0 and not is_diffuse:
            continue
        direction, scale = (gain, 1.0) if is_diffuse else (column, 1.0 / variance)
        bar_error = bar_variance = 0.0
        for i in range(size):
            pull[i] = 0.0
            for j in range(size):
                pull[i] += bar[i, j] * direction[j] * scale
            bar_error += bar[size, i] * direction[i] * scale
            bar_variance += pull[i] * direction[i] * scale
        if is_diffuse:
            bar_gains[series, size] -= 0.5 * weight / gain[size]
            for i in range(size):
                bar_gains[series, i] += bar[size, i] * error + 2 * variance * pull[i]
                for j in range(size):
                    bar_gains[series, i] -= 2 * bar[i, j] * column[j]
        else:
            ratio = error * scale
            bar_variance += 0.5 * weight * (ratio * ratio - scale) - bar_error * ratio
            bar_error -= weight * ratio
            for i in range(size):
                pull[i] -= 0.5 * bar[size, i] * ratio
        for i in range(size):
            bar[i, k] -= pull[i]
            bar[k, i] -= pull[i]
        bar[k, k] += bar_variance
        bar[size, k] -= bar_error


@inner
def _add_sources(
    table: Table, cov: int, mean: int, t: int, first: int, bar: Floats, gradient: Floats
) -> None:
    part = entries(table, cov)
    for e in range(len(part)):
        i, j = first + part[e, 0], first + part[e, 1]
        gradient[part[e, 2] + part[e, 3] * t] += bar[i, j] * (1.0 if i == j else 2.0)
    part = entries(table, mean)
    for e in range(len(part)):
        gradient[part[e, 2] + part[e, 3] * t] += bar[bar.shape[1], first + part[e, 0]]


@inner
def reverse_predict(
    table: Table, values: Floats, t: int, distribution: Floats, joint: Floats, half: Floats,
    bar: Floats,
    bar_distribution: Floats, gradient: Floats,
) -> None:  # fmt: skip
    """Carry `bar` back across `predict`, which made `joint` and `half`, into the last two."""
    p, m = sizes(table)
    size, part = m + p, entries(table, DESIGN)
    _add_sources(table, np.int64(OBS_COV), np.int64(OBS_INTERCEPT), t, m, bar, gradient)
    for e in range(len(part)):
        i, k = m + part[e, 0], part[e, 1]
        total = bar[size, i] * joint[size, k]
        for j in range(size):
            total += 2 * bar[i, j] * joint[j, k]
        gradient[part[e, 2] + part[e, 3] * t] += total
    for e in range(len(part)):
        for j in range(size):
            bar[part[e, 1], j] += value_of(part, e, values, t) * bar[m + part[e, 0], j]
    for e in range(len(part)):
        for j in range(size + 1):
            bar[j, part[e, 1]] += value_of(part, e, values, t) * bar[j, m + part[e, 0]]
    cov, mean = (STATE_COV, STATE_INTERCEPT) if t else (INITIAL_COV, INITIAL_MEAN)
    _add_sources(table, cov, mean, t, np.int64(0), bar, gradient)
    if t == 0:
        return
    part = entries(table, TRANSITION)
    for e in range(len(part)):
        i, k = part[e, 0], part[e, 1]
        total = bar[size, i] * distribution[m, k]
        for j in range(m):
            total += 2 * bar[i, j] * half[j, k]
        gradient[part[e, 2] + part[e, 3] * t] += total
    erase(half)
    for e in range(len(part)):
        i, k, weight = part[e, 0], part[e, 1], value_of(part, e, values, t)
        bar_distribution[m, k] += weight * bar[size, i]
        for j in range(m):
            half[k, j] += weight * bar[i, j]
    for e in range(len(part)):
        i, k, weight = part[e, 0], part[e, 1], value_of(part, e, values, t)
        for j in range(m):
            bar_distribution[k, j] += 0.5 * weight * half[j, i]
            bar_distribution[j, k] += 0.5 * weight * half[j, i]


@inner
def collapse(joints: Floats, shares: Floats, distribution: Floats) -> None:
    """Write the moments of the states in a mixture of joint distributions to `distribution`."""
    m, size = distribution.shape[1], joints.shape[2]
    erase(distribution)
    for k in range(len(shares)):
        for i in range(m if shares[k] > 0.0 else 0):
            distribution[m, i] += shares[k] * joints[k, size, i]
    for k in range(len(shares)):
        for i in range(m if shares[k] > 0.0 else 0):
            apart = joints[k, size, i] - distribution[m, i]
            for j in range(i + 1):
                spread = apart * (joints[k, size, j] - distribution[m, j])
                distribution[i, j] += shares[k] * (joints[k, i, j] + spread)
    _mirror(distribution, m)


@inner
def normalise(logs: Floats, shares: Floats) -> float:
    """Write ``exp(logs)`` as `shares` of their total, and return the total's logarithm."""
    top, total = -np.inf, 0.0
    for k in range(len(logs)):
        top = logs[k] if logs[k] > top else top
    for k in range(len(logs)):
        shares[k] = np.exp(logs[k] - top) if logs[k] > -np.inf else 0.0
        total += shares[k]
    for k in range(len(logs) if total > 0.0 else 0):
        shares[k] /= total
    return top + np.log(total)
