"""Read the series of one table."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ucm_pymc.data.reader import fiscal, periods
from ucm_pymc.data.reader.checks import check_leftovers, check_unread, check_widths
from ucm_pymc.data.reader.labels import Label, read_label
from ucm_pymc.data.reader.names import Level, choose_names, header_levels, rank_of
from ucm_pymc.data.reader.numbers import FLAG, TEXT, read_bracketed
from ucm_pymc.data.reader.periods import DAY, MONTH, NONE, OTHER, QUARTER, YEAR
from ucm_pymc.data.reader.roles import Block, assign_roles
from ucm_pymc.data.reader.sheets import Options
from ucm_pymc.data.reader.sources import check_cells
from ucm_pymc.data.reader.values import check_dashes, doubtful_brackets, read_values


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
    # The positions of spoilt series, from which the others' names must still tell them apart.
    left_out: list[int]


def read_table(block: Block, options: Options) -> Table | None:
    """Return a block's series, or None if it is a list that merely has dates in it."""
    sheet, axis = block.sheet, block.axis
    columns, groups, keys, notes = assign_roles(block)
    count = int(groups.max()) + 1
    if not columns or (axis.distinct > 1 and count > max(1, 0.7 * len(groups))):
        return None
    check_cells(count * len(columns))
    notes += axis.notes + check_widths(block, columns) + check_leftovers(block, columns)
    notes += check_unread(block, columns) + check_dashes(sheet, block.rows, columns, options)
    values = read_values(sheet, block.rows, columns, options.decimal)
    headers = header_levels(block, columns)
    units = np.broadcast_to(axis.unit[block.rows, None], values.shape)
    ordinals = np.broadcast_to(axis.ordinal[block.rows, None], values.shape)
    bundles = [[j] for j in range(len(columns))]
    if (units == YEAR).all() and (calendar := _calendar_header(headers, sheet.across)):
        position, parts = calendar
        headers.pop(position)
        year = _fiscal_year(parts, axis.split, options, notes)
        units, ordinals = _spread_years(ordinals[:, 0], parts, year)
        bundles = _bundles(headers, parts)

    members = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    reader = _Reader(block, columns, units, ordinals, values, options)
    series: list[Series] = []
    faults: dict[int, str] = {}
    for position, (rows, bundle) in enumerate(product(members, bundles)):
        try:
            series += list(reader.series(position, rows, bundle))
        except _SeriesError as error:
            faults[position] = str(error)
    # What is wrong with most series is wrong with the table.
    if len(faults) > len({one.position for one in series}):
        raise ValueError(next(iter(faults.values())))
    levels = []
    for key in keys:
        texts = [key.texts[key.codes[rows[0]]] for rows in members]
        levels.append(Level(rank_of(key.header, texts), [t for t in texts for _ in bundles], True))
    levels += [Level(rank, [texts[b[0]] for b in bundles] * count) for rank, texts, _ in headers]
    if faults:
        names = choose_names(levels, count * len(bundles), sheet.across)
        notes += [f"The series {names[i]!r} was left out. {why}" for i, why in faults.items()][:3]
        if len(faults) > 3:
            notes.append(f"{len(faults) - 3} more series were left out for such reasons.")
    if (units == YEAR).all() and any(_counts_to_twelve(key.texts) for key in keys):
        notes.append(
            "A column that counts from 1 to 12 was taken to name annual series. If it holds "
            "months, write 'Month' above it."
        )
    return Table(
        sheet.name, series, levels, sheet.across, _titles(block, columns), notes, [*faults]
    )


def _counts_to_twelve(texts: list[str]) -> bool:
    return len(texts) == 12 and {text.lstrip("0") for text in texts} == {*map(str, range(1, 13))}


class _SeriesError(ValueError):
    """A fault that spoils one series and leaves the others sound."""


class _Reader:
    """Cuts series out of a table's matrices of stamps and values."""

    def __init__(
        self,
        block: Block,
        columns: list[int],
        units: np.ndarray,
        ordinals: np.ndarray,
        values: np.ndarray,
        options: Options,
    ) -> None:
        self.block, self.columns = block, columns
        self.units, self.ordinals, self.values = units, ordinals, values
        self.spacing = {u: periods.spacing(ordinals[units == u], u) for u in (MONTH, DAY)}
        self.codes = block.sheet.codes[np.ix_(block.rows, columns)]
        bracketed = block.sheet.cells.bracketed[self.codes]
        self.open_brackets = options.brackets is None and bracketed.any()
        self.has_text = (block.sheet.cells.kind[self.codes] == TEXT).any()
        self.signed = bool((values[~bracketed] < 0).any())

    def series(self, position: int, rows: np.ndarray, bundle: list[int]) -> Iterator[Series]:
        """Yield the series in these rows and columns, one for each frequency."""
        cut = np.ix_(rows, bundle)
        units, ordinals, values = (m[cut].ravel() for m in (self.units, self.ordinals, self.values))
        seen = ~np.isnan(values)
        if self.has_text or self.open_brackets:
            self._check_cells(rows, bundle, np.flatnonzero(seen)[np.argsort(ordinals[seen])])
        for unit in np.unique(units[seen]).tolist():
            cells = np.flatnonzero(units == unit)
            frequency = self._frequency(ordinals[cells], seen[cells], unit)
            if frequency == NONE:
                raise _SeriesError(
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

    def _check_cells(self, rows: np.ndarray, bundle: list[int], in_time: np.ndarray) -> None:
        sheet, cut = self.block.sheet, np.ix_(rows, bundle)
        codes = self.codes[cut].ravel()
        if (unread := sheet.cells.kind[codes] == TEXT).any():
            text = sheet.cells.text[codes[unread.argmax()]]
            sign = " If it is negative, pass brackets='negative'." if read_bracketed(text) else ""
            raise _SeriesError(
                f"{text[:40]!r} in {self._place(rows, bundle, int(unread.argmax()))} is not a "
                f"number. If it marks a missing value, pass missing={text[:80]!r}.{sign}"
            )
        if self.open_brackets and (bracketed := sheet.cells.bracketed[codes]).any():
            values = self.values[cut].ravel()
            if why := doubtful_brackets(sheet, codes[in_time], values[in_time], self.signed):
                i = int(bracketed.argmax())
                raise _SeriesError(
                    f"{sheet.cells.text[codes[i]]!r} in {self._place(rows, bundle, i)} may not be "
                    f"negative: {why}. Pass brackets='negative', or brackets='flag' to read it as "
                    "positive, or name it in missing=."
                )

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


def _fiscal_year(
    parts: list[Label], split: bool, options: Options, notes: list[str]
) -> fiscal.FiscalYear:
    """Return the year over which a header spreads its months or quarters."""
    dated = [x for x in parts if x.form in ("month", "quarter")]
    numbered = all(x.form == "quarter" and not x.b for x in dated) and dated[0].a in (1, 4)
    try:
        return fiscal.settle(parts, split, options.fiscal_offset)
    except ValueError:
        if not (split and numbered):
            raise
    notes.append(f"The quarters of split years were taken as numbered. {fiscal.ASK}")
    return fiscal.FiscalYear()


def _spread_years(
    years: np.ndarray, parts: list[Label], year: fiscal.FiscalYear
) -> tuple[np.ndarray, np.ndarray]:
    first = np.array([periods.stamp(year.place(part._replace(year=1970))) for part in parts])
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
