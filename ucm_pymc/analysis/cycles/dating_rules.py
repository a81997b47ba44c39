"""Rules that date peaks and troughs on plain arrays.

A turn is ``(position, sign)``, the sign being `PEAK` or `TROUGH`, so that the more extreme of
two like turns has the larger ``sign * value``.
"""

from itertools import pairwise

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats

PEAK, TROUGH = 1, -1
Turns = list[tuple[int, int]]


def _extreme(x: Floats, start: int, stop: int, sign: int) -> tuple[int, int]:
    return start + int(np.argmax(sign * x[start:stop])), sign


def _runs(flags: np.ndarray) -> np.ndarray:
    """Return the (start, stop) of each run of True."""
    return np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)


def significant_spells(is_low: np.ndarray) -> list[tuple[int, int, int]]:
    """Return ``(start, stop, sign)``: a trough in each run of `is_low`, and a peak after it."""
    runs, spells = _runs(is_low), []
    for (start, stop), following in zip(runs, [*runs[1:, 0], len(is_low)], strict=False):
        spells += [(start, stop, TROUGH), (stop, following, PEAK)][: 1 + (stop < following)]
    return spells


def significant(x: Floats, is_low: np.ndarray) -> Turns:
    """Take the extreme of each of `significant_spells`."""
    turns = [_extreme(x, *spell) for spell in significant_spells(is_low)]
    # An extreme at either end of the sample has not been seen to turn.
    return [turn for turn in turns if 0 < turn[0] < len(x) - 1]


def zero_crossing(x: Floats) -> Turns:
    """Take the value farthest from zero between each two crossings."""
    signed = np.flatnonzero(x)
    starts = signed[1:][np.diff(np.sign(x[signed])) != 0]
    return [_extreme(x, start, stop, int(np.sign(x[start]))) for start, stop in pairwise(starts)]


def is_highest(x: Floats, before: int, after: int) -> np.ndarray:
    """Mark values above a whole window along the last axis; of equal values, the last."""
    n, marks = x.shape[-1], np.zeros(x.shape, dtype=bool)
    if n > before + after:
        inner = x[..., before : n - after]
        marks[..., before : n - after] = True
        for shift in (*range(-before, 0), *range(1, after + 1)):
            other = x[..., before + shift : n - after + shift]
            marks[..., before : n - after] &= inner >= other if shift < 0 else inner > other
    return marks


def window(x: Floats, before: int, after: int) -> Turns:
    """Take the values that lie above, or below, all others in their window."""
    return sorted(
        (int(t), sign)
        for sign in (PEAK, TROUGH)
        for t in np.flatnonzero(is_highest(sign * x, before, after))
    )


def slope(x: Floats, change: Floats) -> Turns:
    """Where `change` changes sign, take the more extreme of the two periods."""
    signed = np.flatnonzero(np.nan_to_num(change))
    signs, turns, free = np.sign(change[signed]), [], 0
    for k in np.flatnonzero(np.diff(signs)):
        turns.append(_extreme(x, max(int(signed[k]), free), signed[k + 1] + 1, int(signs[k])))
        free = turns[-1][0] + 1
    return turns


def alternating(x: Floats, turns: Turns) -> Turns:
    """Of like turns in a row keep the most extreme."""
    kept: Turns = []
    for t, sign in turns:
        if not kept or kept[-1][1] != sign:
            kept.append((t, sign))
        elif sign * x[t] >= sign * x[kept[-1][0]]:
            kept[-1] = t, sign
    return kept


def _offender(x: Floats, turns: Turns, min_phase: int, min_cycle: int) -> int | None:
    """Return the place of the first turn that breaks a censoring rule."""
    for k, ((first, sign), (second, _)) in enumerate(pairwise(turns)):
        if sign * x[first] <= sign * x[second]:
            return k + 1
    for k, ((first, sign), (third, _)) in enumerate(zip(turns, turns[2:], strict=False)):
        if third - first < min_cycle:
            return k if sign * x[first] <= sign * x[third] else k + 2
    for k, ((first, _), (second, _)) in enumerate(pairwise(turns)):
        if second - first < min_phase:
            return k + 1
    for k in (0, -1) if turns else ():
        t, sign = turns[k]
        if sign * x[t] < sign * x[k]:
            return k
    return None


def censored(x: Floats, turns: Turns, min_phase: int, min_cycle: int) -> Turns:
    """Drop turns one by one until the rest alternate and meet Bry and Boschan's conditions."""
    turns = alternating(x, turns)
    while (k := _offender(x, turns, min_phase, min_cycle)) is not None:
        del turns[k]
        turns = alternating(x, turns)
    return turns


def redated(x: Floats, turns: Turns, paths: Floats) -> np.ndarray:
    """Return the ``(paths, turns)`` positions at which each path makes each of the turns of `x`.

    A turn may move as far as the opposite extreme of `x` on either side. The turns keep their
    order: each path takes the dates with the largest sum of peaks less troughs.
    """
    places = [0, *(t for t, _ in turns), len(x) - 1]
    # totals[k][:, j] is the best sum of the first k turns, the last of them at spans[k][j].
    spans, totals = [np.array([-1])], [np.zeros((len(paths), 1))]
    for k, (t, sign) in enumerate(turns):
        first = _extreme(x, places[k], t + 1, -sign)[0]
        span = np.arange(first, _extreme(x, t, places[k + 2] + 1, -sign)[0] + 1)
        span = span[span > spans[-1][0]]
        best = np.maximum.accumulate(totals[-1], axis=1)[:, np.searchsorted(spans[-1], span) - 1]
        spans.append(span)
        totals.append(best + sign * paths[:, span])
    dates = np.full((len(paths), len(turns) + 1), len(x))
    for k in range(len(turns), 0, -1):
        allowed = np.where(spans[k] < dates[:, [k]], totals[k], -np.inf)
        dates[:, k - 1] = spans[k][allowed.argmax(axis=1)]
    return dates[:, :-1]
