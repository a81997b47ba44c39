"""The exact diffuse start of a switching system (Koopman and Durbin 2000), and its adjoint.

Kim's collapse is not linear, so the unknown first states cannot wait until the end as they do in
`ucm_pymc.kernels.linear.diffuse`. Their loadings do not switch, so all branches share the gains of
the observations that pin them down. The infinite variance is carried as a square root, which keeps
its digits when a series starts late.
"""

from typing import NamedTuple

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, Table, inner, routine
from ucm_pymc.kernels.linear.diffuse import COLLINEAR
from ucm_pymc.kernels.pattern import DESIGN, DIFFUSE, TRANSITION, entries, sizes, value_of
from ucm_pymc.kernels.switching.step import erase


class Phase(NamedTuple):
    """The periods in which some state is still diffuse."""

    #: ``(periods + 1, p, m + p + 1)``: each observation's gain, then its infinite variance, which
    #: is zero for an ordinary one. The last row serves all later periods.
    gains: Floats
    #: ``(periods, p + 1, m + p, d)``: loadings on what is unknown before each series and after all.
    roots: Floats


@inner
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@inner
def _move(table: Table, values: Floats, t: int, old: Floats, new: Floats) -> None:
    erase(new)
    part = entries(table, DIFFUSE)
    for j in range(0 if t else len(part)):
        new[part[j, 0], j] = 1.0
    part = entries(table, TRANSITION)
    for e in range(len(part) if t else 0):
        for j in range(new.shape[1]):
            new[part[e, 0], j] += value_of(part, e, values, t) * old[part[e, 1], j]
    part = entries(table, DESIGN)
    for e in range(len(part)):
        for j in range(new.shape[1]):
            new[sizes(table)[1] + part[e, 0], j] += (
                value_of(part, e, values, t) * new[part[e, 1], j]
            )


@inner
def _sweep(table: Table, values: Floats, y: Floats, phase: Phase, whole: Floats) -> int:
    """Fill `phase` and return its length. `whole` gets the loadings if nothing were observed."""
    p, m = sizes(table)
    size, left, t, design = m + p, whole.shape[2], 0, entries(table, DESIGN)
    while t < len(y) and left > 0:
        roots, gains, unseen = phase.roots[t], phase.gains[t], whole[t % 2]
        _move(table, values, t, phase.roots[t - 1, p], roots[0])
        _move(table, values, t, whole[1 - t % 2], unseen)
        erase(gains)
        for series in range(p):
            root, gain, terms = roots[series], gains[series], 0.0
            signal = root[m + series]
            for e in range(len(design)):
                if design[e, 0] == series:
                    row = unseen[design[e, 1]]
                    terms += value_of(design, e, values, t) ** 2 * _dot(row, row)
            variance = _dot(signal, signal)
            if left > 0 and not np.isnan(y[t, series]) and variance > COLLINEAR**2 * terms:
                left -= 1
                gain[size] = variance
                for i in range(size):
                    gain[i] = _dot(root[i], signal) / variance
            for i in range(size):
                row = roots[series + 1, i]
                for j in range(len(row)):
                    row[j] = root[i, j] - gain[i] * signal[j]
                if left == 0 or _dot(row, row) <= COLLINEAR**2 * _dot(unseen[i], unseen[i]):
                    for j in range(len(row)):
                        row[j] = 0.0
        t += 1
    erase(phase.gains[t])
    return t


@routine
def diffuse_phase(table: Table, values: Floats, y: Floats) -> Phase:
    """Run the diffuse phase on any one regime's table."""
    p, m = sizes(table)
    d = len(entries(table, DIFFUSE))
    phase = Phase(np.empty((len(y) + 1, p, m + p + 1)), np.empty((len(y), p + 1, m + p, d)))
    length = _sweep(table, values, y, phase, np.empty((2, m + p, d)))
    return Phase(phase.gains[: length + 1], phase.roots[:length])


@inner
def reverse_phase(
    table: Table, values: Floats, phase: Phase, bar_gains: Floats, bars: Floats, gradient: Floats
) -> None:
    """Add what the gains pass on to `gradient`. `bars` is ``(2, m + p + 1, d)`` zeros."""
    p, m = sizes(table)
    size, d = m + p, bars.shape[2]
    for t in range(len(phase.roots) - 1, -1, -1):
        bar, earlier = bars[t % 2], bars[1 - t % 2]
        for series in range(p - 1, -1, -1):
            root, gain = phase.roots[t, series], phase.gains[t, series]
            signal, variance, bar_variance = (
                root[m + series],
                gain[size],
                bar_gains[t, series, size],
            )
            if variance == 0.0:
                continue
            erase(bar[size:])
            for i in range(size):
                pull = (bar_gains[t, series, i] - _dot(bar[i], signal)) / variance
                bar_variance -= pull * gain[i]
                for j in range(d):
                    bar[size, j] += pull * root[i, j] - gain[i] * bar[i, j]
                    bar[i, j] += pull * signal[j]
            for j in range(d):
                bar[m + series, j] += bar[size, j] + 2 * bar_variance * signal[j]
        part = entries(table, DESIGN)
        for e in range(len(part)):
            i, k = m + part[e, 0], part[e, 1]
            gradient[part[e, 2] + part[e, 3] * t] += _dot(bar[i], phase.roots[t, 0, k])
            for j in range(d):
                bar[k, j] += value_of(part, e, values, t) * bar[i, j]
        part = entries(table, TRANSITION)
        erase(earlier)
        for e in range(len(part) if t else 0):
            i, k = part[e, 0], part[e, 1]
            gradient[part[e, 2] + part[e, 3] * t] += _dot(bar[i], phase.roots[t - 1, p, k])
            for j in range(d):
                earlier[k, j] += value_of(part, e, values, t) * bar[i, j]
