"""Decide which way a sheet runs, and cut it into tables."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ucm_pymc.data.reader import words
from ucm_pymc.data.reader.axes import Axis, dated_cells, find_axes, lone_axis, serial_axis
from ucm_pymc.data.reader.labels import read_label
from ucm_pymc.data.reader.numbers import BLANK, FLAG, NUMBER, TEXT
from ucm_pymc.data.reader.periods import NONE, QUARTER
from ucm_pymc.data.reader.roles import Block
from ucm_pymc.data.reader.sheets import Options, Sheet, make_sheet
from ucm_pymc.data.reader.tables import Table, read_table

_PERIOD = r"[12][0-9]{3}(?:[-_ .]?[A-Za-z]{1,2}[0-9]{1,2})?\*{0,2}"
_PERIOD_LAST = re.compile(rf"(?P<rest>.*?[^0-9])(?P<period>{_PERIOD})")
_PERIOD_FIRST = re.compile(rf"(?P<period>{_PERIOD})[ _](?P<rest>.*)")


def find_tables(sheet: Sheet, options: Options) -> list[Table]:
    """Return the tables of time series on a sheet; a sheet of notes has none."""
    if not (sheet.cells.kind == NUMBER).any():
        return []
    for view, axes in _readings(sheet, options):
        blocks = (block for span in _spans(view, axes) for block in _blocks(view, *span))
        if tables := [table for block in blocks if (table := read_table(block, options))]:
            return tables
    return []


def _readings(sheet: Sheet, options: Options) -> Iterator[tuple[Sheet, list[Axis]]]:
    """Yield the ways to see the sheet with periods running down, the likeliest first."""
    if options.lone_unit is not None:
        for view in (sheet, sheet.transposed()):
            if options.layout != ("down" if view.across else "across"):
                yield view, lone_axis(view, options, options.lone_unit)
        return
    dated = dated_cells(sheet)
    views = [(sheet, dated), (sheet.transposed(), dated.T)]
    if options.layout:
        views = [views[options.layout == "across"]]
    views.sort(key=lambda view: -view[1].sum(axis=0).max())
    axes = find_axes(*views[0], options)
    if axes and len(views) == 2:
        # A rival axis can only lie in the header, which spares a search of every row.
        best = max(axes, key=lambda axis: axis.score)
        rivals = find_axes(views[1][0], views[1][1][:, : best.rows[0] + 1], options)
        rival = max(rivals, key=lambda axis: axis.score, default=None)
        if rival and _rival_wins(views[0][0], best, rival):
            yield views[1][0], find_axes(*views.pop(), options)
    yield views[0][0], axes
    if len(views) == 2:
        yield views[1][0], find_axes(*views[1], options)
    if options.layout != "down" and (split := _split_headers(sheet, options)):
        yield split, find_axes(split, dated_cells(split), options)
    if options.layout != "across":
        yield sheet, serial_axis(sheet)


def _rival_wins(sheet: Sheet, best: Axis, rival: Axis) -> bool:
    crossed = rival.columns[0] < best.rows[0] and best.columns[0] < rival.rows[0]
    if not crossed and best.certain != rival.certain:
        # One lies in the body of the other: it is a series whose values resemble years.
        inner, outer = (best, rival) if rival.certain else (rival, best)
        if inner.columns[0] >= outer.rows[0] and outer.distinct > 2:
            return rival.certain
    if not crossed or best.repeats or rival.repeats or min(best.distinct, rival.distinct) < 3:
        return rival.score > best.score
    down = rival if sheet.across else best
    if words.plain(down.header) in words.TIME:
        return sheet.across
    raise ValueError(
        "Both the rows and the columns are labelled with periods, as in a table of vintages. "
        "Pass layout='down' if each column is a series, or layout='across' if each row is."
    )


def _split_headers(sheet: Sheet, options: Options) -> Sheet | None:
    """Part headers such as "Current prices 1991K1" into a row of names and a row of periods."""
    best: tuple[int, int, list[re.Match[str] | None]] = (1, 0, [])
    for row in range(min(len(sheet.codes), 30)):
        texts = [sheet.cells.text[code][:300] for code in sheet.codes[row]]
        for pattern in (_PERIOD_LAST, _PERIOD_FIRST):
            found = [pattern.fullmatch(text) for text in texts]
            distinct = len({read_label(match["period"]) for match in found if match} - {None})
            if distinct > best[0]:
                best = (distinct, row, found)
    _, row, found = best
    if not found:
        return None
    names = [match["rest"].strip(" _.-") if match else "" for match in found]
    header = [m["period"] if m else sheet.text(row, c) for c, m in enumerate(found)]
    # The names go last, so that rows keep their numbers in messages.
    rows = [[sheet.cells.raw[code] for code in line] for line in sheet.codes.tolist()]
    rows[row] = header
    split = make_sheet(sheet.name, [*rows, names], options, sheet.separator)
    return replace(split.transposed(), appended=True)


def _spans(sheet: Sheet, axes: list[Axis]) -> Iterator[tuple[Axis, range]]:
    """Yield each table's axis and columns, for tables that stand side by side."""
    if not axes:
        return
    best = max(axes, key=lambda axis: axis.score)
    counts = (sheet.kinds == NUMBER).sum(axis=0)
    empty = (sheet.kinds[best.rows] == BLANK).all(axis=0)
    groups: list[list[Axis]] = []
    for axis in axes:
        column = min(axis.columns)
        apart = column == 0 or empty[column - 1]
        if axis is not best and not apart and not sheet.across:
            # Values that resemble years, or dates that describe the rows of a long table.
            resembles = not axis.certain and axis is not axes[0]
            if (resembles and not _same_periods(axis, best)) or axis.repeats or best.repeats:
                continue
        if sheet.across and axis is not best and not _heads_table(sheet, axis, best):
            continue
        if groups and not counts[max(groups[-1][-1].columns) + 1 : column].any():
            groups[-1].append(axis)
        else:
            groups.append([axis])
    width = len(counts)
    if len(groups) > 1 and not counts[max(groups[-1][-1].columns) + 1 :].any():
        groups[-2:] = [groups[-2] + groups[-1]]
    starts = [0]
    for group in groups[1:]:
        # Titles and keys between two tables belong to the second.
        starts.append(int(np.flatnonzero(counts[: min(group[0].columns)])[-1]) + 1)
    for group, (start, stop) in zip(groups, pairwise([*starts, width]), strict=True):
        # Of two spellings of the period, 1991Q1 says more than a date does.
        axis = max(group, key=lambda a: (a.score, (a.unit == QUARTER).any()))
        yield axis, range(start, stop)


def _same_periods(axis: Axis, other: Axis) -> bool:
    shared = np.isin(axis.stamps(axis.rows), other.stamps(other.rows))
    return bool(shared.mean() > 0.8) and axis.header in ("", other.header)


def _heads_table(sheet: Sheet, axis: Axis, best: Axis) -> bool:
    """Tell a second row of periods from a series whose values resemble years."""
    if not axis.bare or axis.columns[0] < best.columns[0]:
        return True
    before = sheet.kinds[best.rows, axis.columns[0] - 1]
    return _same_periods(axis, best) or not (before == NUMBER).any()


def _blocks(sheet: Sheet, axis: Axis, span: range) -> Iterator[Block]:
    """Yield the tables that stand above one another on one axis, each with its own header."""
    if axis.problem:
        raise ValueError(axis.problem)
    columns = np.array([c for c in span if c not in axis.columns], dtype=int)
    kinds = sheet.kinds[:, columns]
    live = (kinds == NUMBER).any(axis=1)
    axis = _carry_periods(sheet, axis, kinds, live)
    numeric = (kinds[axis.rows] == NUMBER).any(axis=0)
    if not numeric.any():
        return
    dated = axis.unit != NONE
    worded = (kinds[:, numeric] == TEXT) | (
        (kinds[:, numeric] == FLAG) & (sheet.kinds[:, axis.columns[:1]] != BLANK)
    )
    is_header = ~dated & ~live & worded.any(axis=1)
    if sheet.across:
        is_header &= worded.mean(axis=1) >= 0.5
    part = np.cumsum(is_header)[axis.rows]
    groups = np.split(axis.rows, np.flatnonzero(np.diff(part)) + 1)
    groups = [_trim(rows, live) for rows in groups if live[rows].any()]
    top = 0
    for rows, following in zip(groups, [*groups[1:], None], strict=True):
        bottom = len(live) if following is None else int(following[0])
        yield Block(sheet, axis, rows, columns, top, bottom)
        top = int(rows[-1]) + 1


def _carry_periods(sheet: Sheet, axis: Axis, kinds: np.ndarray, live: np.ndarray) -> Axis:
    """Repeat a period that is written once over several keyed rows, as in a merged cell."""
    positions = np.arange(len(live))
    blank = (sheet.kinds[:, axis.columns] == BLANK).all(axis=1)
    source = np.maximum.accumulate(np.where(blank, 0, positions))
    under = blank & live & (axis.unit[source] != NONE)
    worded = (kinds == TEXT) | (kinds == FLAG)
    if 2 * under.sum() < len(axis.rows) or not worded[under].all(axis=0).any():
        return axis
    source = np.where(under, source, positions)
    return replace(axis, unit=axis.unit[source], ordinal=axis.ordinal[source], carried=True)


def _trim(rows: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Drop dates without numbers that stand apart from the table, in a title or a footer."""
    step = np.median(np.diff(rows)) if len(rows) > 1 else 1
    run = np.concatenate([[0], np.cumsum(np.diff(rows) > step)])
    used = run[live[rows]]
    return rows[(run >= used[0]) & (run <= used[-1])]
