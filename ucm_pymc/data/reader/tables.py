"""Read the series of one table."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ucm_pymc.data.reader import periods
from ucm_pymc.data.reader.checks import check_leftovers, check_unread, check_widths
from ucm_pymc.data.reader.labels import Label, read_label
from ucm_pymc.data.reader.names import Level, header_levels, rank_of
from ucm_pymc.data.reader.numbers import FLAG, TEXT
from ucm_pymc.data.reader.periods import DAY, MONTH, NONE, OTHER, QUARTER, YEAR
from ucm_pymc.data.reader.roles import Block, assign_roles
from ucm_pymc.data.reader.sheets import Options
from ucm_pymc.data.reader.sources import check_cells
from ucm_pymc.data.reader.values import read_values


class Series(NamedTuple):
    """One series at one frequency. ``position`` points into its table's levels."""

    position: int
    unit: int
    ordinals: np.ndarray
    values: np.ndarray


class Table(NamedTuple):
    """The series of a table, and all that may go into their names."""

    sheet: str
    series: list[Series]
    levels: list[Level]
    across: bool
    titles: list[str]
    notes: list[str]


def read_table(block: Block, options: Options) -> Table | None:
    """Return a block's series, or None if it is a list that merely has dates in it."""
    sheet, axis = block.sheet, block.axis
    columns, groups, keys = assign_roles(block)
    count = int(groups.max()) + 1
    if not columns or (count > 1 and count > 0.7 * len(groups)):
        return None
    check_cells(count * len(columns))
    notes = axis.notes + check_widths(block, columns) + check_leftovers(block, columns)
    notes += check_unread(block, columns)
    values = read_values(sheet, block.rows, columns, options.decimal)
    headers = header_levels(block, columns)
    units = np.broadcast_to(axis.unit[block.rows, None], values.shape)
    ordinals = np.broadcast_to(axis.ordinal[block.rows, None], values.shape)
    bundles = [[j] for j in range(len(columns))]
    if (units == YEAR).all() and (calendar := _calendar_header(headers, sheet.across)):
        position, parts = calendar
        headers.pop(position)
        units, ordinals = _spread_years(ordinals[:, 0], parts)
        bundles = _bundles(headers, parts)

    members = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    reader = _Reader(block, columns, units, ordinals, values)
    series = [
        found
        for g, rows in enumerate(members)
        for b, bundle in enumerate(bundles)
        for found in reader.series(g * len(bundles) + b, rows, bundle)
    ]
    levels = []
    for key in keys:
        texts = [key.texts[key.codes[rows[0]]] for rows in members]
        levels.append(Level(rank_of(key.header, texts), [t for t in texts for _ in bundles], True))
    levels += [Level(rank, [texts[b[0]] for b in bundles] * count) for rank, texts, _ in headers]
    return Table(sheet.name, series, levels, sheet.across, _titles(block, columns), notes)


class _Reader:
    """Cuts series out of a table's matrices of stamps and values."""

    def __init__(
        self,
        block: Block,
        columns: list[int],
        units: np.ndarray,
        ordinals: np.ndarray,
        values: np.ndarray,
    ) -> None:
        self.block, self.columns = block, columns
        self.units, self.ordinals, self.values = units, ordinals, values
        self.spacing = {u: periods.spacing(ordinals[units == u], u) for u in (MONTH, DAY)}

    def series(self, position: int, rows: np.ndarray, bundle: list[int]) -> Iterator[Series]:
        """Yield the series in these rows and columns, one for each frequency."""
        cut = np.ix_(rows, bundle)
        units, ordinals, values = (m[cut].ravel() for m in (self.units, self.ordinals, self.values))
        seen = ~np.isnan(values)
        for unit in np.unique(units[seen]).tolist():
            cells = np.flatnonzero(units == unit)
            frequency = self._frequency(ordinals[cells], seen[cells], unit)
            if frequency == NONE:
                raise ValueError(
                    f"The dates from {self._place(rows, bundle, cells[0], period=True)} on are not "
                    "a year, a quarter, a month, a week or a day apart. Look for a stray date, or "
                    "for days and months that a spreadsheet has swapped."
                )
            found = periods.convert(ordinals[cells], unit, frequency)
            order = np.flatnonzero(seen[cells])[np.argsort(found[seen[cells]], kind="stable")]
            clash = (np.diff(found[order]) == 0) & (np.diff(values[cells[order]]) != 0)
            if clash.any() and frequency != OTHER:
                one, other = cells[order[clash.argmax() :][:2]]
                period = self.block.sheet.text(*self._cell(rows, bundle, other, period=True))
                raise ValueError(
                    f"The period {period!r} has different values in "
                    f"{self._place(rows, bundle, one)} and {self._place(rows, bundle, other)}, "
                    "and nothing in the table tells the two apart."
                )
            yield Series(position, frequency, found, values[cells])

    def _frequency(self, ordinals: np.ndarray, seen: np.ndarray, unit: int) -> int:
        if unit not in self.spacing:
            return unit
        # A quarterly series may share its dates with a monthly one, but a few values that happen
        # to lie a year apart do not make an annual series.
        own = periods.spacing(ordinals[seen], unit)
        if seen.sum() >= 6 and periods.regularity(ordinals[seen], unit) > 0.9:
            return own
        if self.spacing[unit] == NONE or len(ordinals) >= 6:
            return periods.spacing(ordinals, unit)
        return self.spacing[unit]

    def _cell(self, rows: np.ndarray, bundle: list[int], i: int, period: bool) -> tuple[int, int]:
        column = self.block.axis.columns[0] if period else self.columns[bundle[i % len(bundle)]]
        return self.block.rows[rows[i // len(bundle)]], column

    def _place(self, rows: np.ndarray, bundle: list[int], i: int, period: bool = False) -> str:
        return self.block.sheet.place(*self._cell(rows, bundle, i, period))


def _calendar_header(levels: list[Level], across: bool) -> tuple[int, list[Label]] | None:
    """Find a header that spreads each year over four quarters or twelve months."""
    for position, (_, texts, _) in enumerate(levels):
        if not 4 <= len(set(texts)) <= 24:
            continue
        parts = [read_label(text) for text in texts]
        if not across and texts == [str(month) for month in range(1, 13)]:
            parts = [Label("month", -1, month) for month in range(1, 13)]
        numbered = {x.a for x in parts if x and x.form == "numbered"}
        if numbered and (not across or len(levels) <= 2):
            form = "quarter" if max(numbered) == 4 else "month"
            parts = [x._replace(form=form) if x and x.form == "numbered" else x for x in parts]
        for form, count in (("quarter", 4), ("month", 12)):
            if len({x.a for x in parts if x and x.form == form and x.year < 0}) == count:
                # What else stands beside the months, such as an average, is annual.
                return position, [
                    x if x and x.year < 0 else Label("year", -1, tail=text)
                    for x, text in zip(parts, texts, strict=True)
                ]
    return None


def _spread_years(years: np.ndarray, parts: list[Label]) -> tuple[np.ndarray, np.ndarray]:
    first = np.array([periods.stamp(part._replace(year=1970)) for part in parts])
    per_year = np.array([{QUARTER: 4, MONTH: 12}.get(unit, 1) for unit in first[:, 0].tolist()])
    ordinals = years[:, None] * per_year + first[:, 1]
    return np.broadcast_to(first[:, 0], ordinals.shape), ordinals


def _bundles(levels: list[Level], parts: list[Label]) -> list[list[int]]:
    """Group the columns that are one series: the first January with the first February."""
    bundles: dict[tuple[str, str, int], list[int]] = {}
    seen: dict[tuple[str, int, str], int] = {}
    for j, part in enumerate(parts):
        same = (part.form, part.a, part.tail)
        seen[same] = seen.get(same, 0) + 1
        bundles.setdefault((part.form, part.tail, seen[same]), []).append(j)
    levels.append(Level(rank_of("", [x.tail for x in parts]), [x.tail for x in parts]))
    return list(bundles.values())


def _titles(block: Block, columns: list[int]) -> list[str]:
    """Return the text above the table, which may be all that sets it apart from another."""
    sheet = block.sheet
    if sheet.across:
        region = sheet.codes[:4, block.columns[0] : columns[0]].T
    else:
        region = sheet.codes[block.top : block.rows[0], block.axis.columns[0] : columns[0] + 1]
        region = np.hstack([sheet.codes[block.top : block.rows[0], :1], region])
    codes = region[np.isin(sheet.cells.kind[region], (TEXT, FLAG))][-60:]
    return list(dict.fromkeys(sheet.cells.text[code] for code in codes))
