"""Find the columns of a sheet that hold periods."""

import re
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np
import pandas as pd

from ucm_pymc.data.reader import fiscal, periods, words
from ucm_pymc.data.reader.labels import SPLIT, Label
from ucm_pymc.data.reader.numbers import BLANK, NUMBER
from ucm_pymc.data.reader.periods import DAY, MONTH, NONE, QUARTER, YEAR
from ucm_pymc.data.reader.sheets import Options, Sheet

_PART_HEADERS = words.QUARTER | words.MONTH | {"code", "no", "nr", "number", "ref", "calendar"}
_CALENDAR_WORDS = {w for w in words.YEAR | words.QUARTER | words.MONTH | words.DAY if len(w) > 2}


@dataclass
class Axis:
    """The period of every row, read from one column or from a year column and its parts."""

    columns: list[int]
    unit: np.ndarray
    ordinal: np.ndarray
    header: str
    # Bare numbers such as 1991 may be data; 1991Q1 cannot be.
    bare: bool = False
    # Whether periods are written once and meant for the rows below too.
    carried: bool = False
    # Whether years are written like 1991/92.
    split: bool = False
    # Raised only if this axis turns out to be the table's.
    problem: str = ""
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.rows = np.flatnonzero(self.unit != NONE)
        self.distinct = len(np.unique(self.stamps(self.rows)))

    def stamps(self, rows: np.ndarray) -> np.ndarray:
        """Return one integer for each row's unit and ordinal together."""
        return self.ordinal[rows] * 8 + self.unit[rows]

    @property
    def repeats(self) -> bool:
        """Whether periods recur, as in a long table."""
        return len(self.rows) > 1.2 * self.distinct

    @property
    def certain(self) -> bool:
        """Whether the labels or their header leave no doubt that these are periods."""
        return not self.bare or words.names_time(self.header)

    @property
    def score(self) -> int:
        """How much speaks for this axis."""
        return self.distinct * (3 if self.certain else 1)


def header_above(sheet: Sheet, row: int, column: int) -> str:
    """Return the text over a cell that is a word such as "Month", or else the nearest."""
    above = [sheet.text(r, column) for r in range(row - 1, max(row - 9, -1), -1)]
    named = (text for text in above if words.plain(text) in _CALENDAR_WORDS)
    nearest = next(filter(None, above[:4]), "")
    return nearest if words.OTHER_DATE.search(words.plain(nearest)) else next(named, nearest)


def dated_cells(sheet: Sheet) -> np.ndarray:
    """Mark the cells that name a period with its year."""
    return np.array([x is not None and x.year >= 0 for x in sheet.cells.label])[sheet.codes]


def find_axes(sheet: Sheet, dated: np.ndarray, options: Options) -> list[Axis]:
    """Return the possible axes, left to right, among the columns that ``dated`` covers."""
    counts = dated.sum(axis=0)
    numbers = ((sheet.kinds[:, : dated.shape[1]] == NUMBER) & ~dated).sum(axis=0)
    axes: list[Axis] = []
    doubtful: list[Axis] = []
    for column in np.flatnonzero((counts > 0) & (counts > numbers)).tolist():
        header = header_above(sheet, int(dated[:, column].argmax()), column)
        other = len(header) < 40 and words.OTHER_DATE.search(words.plain(header))
        # Over a first column, "Last updated" may be the end of the metadata, not a header.
        if other and (sheet.across or column > 1):
            continue
        axis = _read_column(sheet, column, header, options)
        if axis and axis.distinct > 1:
            (doubtful if other else axes).append(axis)
    return axes or doubtful


def _read_column(sheet: Sheet, column: int, header: str, options: Options) -> Axis | None:
    codes, inverse = np.unique(sheet.codes[:, column], return_inverse=True)
    labels = [sheet.cells.label[code] for code in codes]
    dated = list(dict.fromkeys(x for x in labels if x and x.year >= 0))
    problem, split = "", periods.has_split_years(dated)
    try:
        stamps = periods.resolve(dated, options.dayfirst)
        # A month with one year beside it is the calendar's, whatever the fiscal year.
        if options.fiscal_offset is not None or split:
            parts = (labels[i] for i in pd.unique(inverse))
            own = [x for x in parts if x and x.year > 99]
            own = [x for x in own if (x.form == "quarter" and not x.b) or x.tail == SPLIT]
            year = fiscal.settle(own, split, options.fiscal_offset)
            stamps |= {x: periods.stamp(year.place(x)) for x in own}
    except ValueError as error:
        problem = str(error)
        stamps = {label: (DAY, i) for i, label in enumerate(dated)}
    unit, ordinal = np.array([stamps.get(x, (NONE, 0)) for x in labels])[inverse].T  # type: ignore[arg-type]
    bare = 2 * sum(label.form == "digits" for label in dated) > len(dated)
    axis = Axis([column], unit, ordinal, header, bare, split=split, problem=problem)
    if not len(axis.rows) or (bare and not _counts_time(sheet, axis)):
        return None
    axis = _with_parts(sheet, axis, [labels[i] for i in inverse], options)
    return replace(axis, unit=np.where(periods.strays(axis.unit, axis.ordinal), NONE, axis.unit))


def _counts_time(sheet: Sheet, axis: Axis) -> bool:
    """Tell a column of years from a column of values that happen to lie near 2000."""
    numbers = np.count_nonzero(sheet.kinds[:, axis.columns[0]] == NUMBER)
    if len(axis.rows) < 0.7 * numbers:
        return False
    unit = int(np.bincount(axis.unit[axis.rows]).argmax())
    named = _is_time_word(axis.header)
    if axis.distinct == 1 or (named and unit == YEAR):
        return True
    ordinals = axis.ordinal[axis.unit == unit]
    steps = np.diff(np.unique(ordinals))
    if unit == YEAR and len(steps) > 1 and not (ordinals % 5).any() and steps.max() <= 10:
        return bool((np.diff(ordinals) > 0).mean() > 0.7 or (np.diff(ordinals) < 0).all())
    # Enough values will cover a range of years, but they will not do so in order.
    ordered = len(steps) > 0 and (np.abs(np.diff(ordinals)) <= np.median(steps)).mean() >= 0.5
    return (named or ordered or axis.columns[0] == 0) and periods.regularity(ordinals, unit) > 0.6


def _is_time_word(header: str) -> bool:
    return words.names_time(header) and len(words.plain(header).split()) <= 2


def _with_parts(sheet: Sheet, axis: Axis, labels: list[Label | None], options: Options) -> Axis:
    """Join years with the quarters or months beside them or under them."""
    column, first = axis.columns[0], int(axis.rows[0])
    own = [x if x and x.year < 0 else None for x in labels]
    live = (sheet.kinds[first:] == NUMBER).any(axis=1)
    if any(x and used for x, used in zip(own[first:], live, strict=True)):
        years = [x.year if x and x.year > 99 and x.form != "either" else -1 for x in labels]
        joined = _join(sheet, axis, years, _settle(own), [column], options)
        whole = axis.unit != NONE
        unit = np.where(whole, axis.unit, joined.unit)
        return replace(joined, unit=unit, ordinal=np.where(whole, axis.ordinal, joined.ordinal))
    if (axis.unit[axis.rows] == YEAR).mean() < 0.9:
        return axis
    # Across, the parts lie next to the years; a long table may have them anywhere.
    width = sheet.codes.shape[1]
    reach = 2 if sheet.across else 40
    nearby = range(max(column - reach, 0), min(column + reach + 1, width))
    found = [(c, _parts_in(sheet, c, first)) for c in nearby if c != column]
    # Parts outnumber the years they divide.
    found = [(c, parts) for c, parts in found if sum(map(bool, parts[first:])) > axis.distinct]
    if not found:
        return axis
    best, parts = max(found, key=lambda pair: len(set(pair[1])))
    years = np.where(axis.unit == YEAR, axis.ordinal + 1970, -1).tolist()
    for row in axis.rows.tolist():
        text = sheet.text(row, best)
        if not parts[row] and (not text or words.plain(text) in words.WHOLE_YEAR):
            parts[row] = Label("year", -1)
    columns = [column, best, *(c for c, _ in found if c != best)]
    for c in nearby:
        if words.plain(header_above(sheet, first, c)) in words.DAY:
            days = np.nan_to_num(sheet.cells.point[sheet.codes[:, c]]).clip(0, 99).astype(int)
            parts = [
                x._replace(form="date", b=int(day)) if x and x.form == "month" else x
                for x, day in zip(parts, days, strict=True)
            ]
            columns.append(c)
    return _join(sheet, axis, years, parts, columns, options)


def _parts_in(sheet: Sheet, column: int, first: int) -> list[Label | None]:
    """Return each row's quarter or month if that is what the column holds, or else nothing."""
    codes, inverse = np.unique(sheet.codes[:, column], return_inverse=True)
    if len(codes) > 200:
        return []
    header = words.plain(header_above(sheet, first, column))
    named = set(header.split())
    form = "quarter" if named & words.QUARTER else "month" if named & words.MONTH else ""
    if named - _PART_HEADERS or (len(header) == 1 and header != "q"):
        form = ""
    labels: list[Label | None] = []
    for code in codes:
        label, text = sheet.cells.label[code], sheet.cells.text[code]
        if re.fullmatch(r"[0-9]{1,2}(\.0*)?", text):
            label = Label("numbered", -1, int(float(text)), tail="digits")
        labels.append(label if label and label.year < 0 else None)
    below = inverse[first:]
    filled = below[sheet.cells.kind[codes][below] != BLANK]
    present = {x for i in np.unique(below) if (x := labels[i])}
    share = np.array([x is not None for x in labels])[filled].mean() if len(filled) else 0
    if len(present) < 2 or share < 0.6:
        return []
    counts = {x.a for x in present}
    if any(x.tail == "digits" for x in present) or all(x.form == "numbered" for x in present):
        if not form and not _numbers_are_parts(sheet, column, first, present, header):
            return []
        if max(counts) > 13 or (form == "quarter" and max(counts) > 5 and counts - {3, 6, 9, 12}):
            return []
    elif not form and not words.names_time(header):
        texts = {sheet.cells.text[codes[i]].upper() for i in np.unique(filled)}
        if _are_codes(texts, header):
            return []
    return _settle([labels[i] for i in inverse], form)


def _are_codes(texts: set[str], header: str) -> bool:
    """Tell money stocks (M1, M2), sectors (S1, S2) and quintiles (Q1 to Q5) from parts of years."""
    if not all(re.fullmatch("[A-Z][0-9]|[A-Z]{3}", text) for text in texts):
        return False
    if all(map(str.isalpha, texts)):
        return bool(header) and len(texts) < 3
    quarters = all(re.fullmatch("[QKT][1-4]", text) for text in texts)
    halves = texts == {"H1", "H2"} or (texts == {"S1", "S2"} and not header)
    return "til" in header or not (quarters or halves or "M9" in texts)


def _numbers_are_parts(
    sheet: Sheet, column: int, first: int, present: set[Label], header: str
) -> bool:
    """Without a telling header, 1 to 4 may as well be regions as quarters."""
    if all(x.tail != "digits" for x in present):
        return {1, 4} < {x.a for x in present}
    if sorted(x.a for x in present) not in (list(range(1, 5)), list(range(1, 13))):
        return False
    if np.count_nonzero(sheet.kinds[first:, column] != BLANK) <= len(present):
        return False
    return not header or words.names_time(header)


def _settle(parts: list[Label | None], form: str = "") -> list[Label | None]:
    """Make numbered parts quarters or months, by the header or else by how high they count."""
    highest = max((x.a for x in parts if x and x.form == "numbered"), default=0)
    form = "month" if highest > 5 else form or ("quarter" if highest <= 4 else "month")
    limit = 4 if form == "quarter" else 12
    return [
        (x._replace(form=form) if 1 <= x.a <= limit else None) if x and x.form == "numbered" else x
        for x in parts
    ]


def _join(
    sheet: Sheet,
    axis: Axis,
    years: list[int],
    parts: list[Label | None],
    columns: list[int],
    options: Options,
) -> Axis:
    """Stamp each part with its row's year, or with the last year above it."""
    dated: dict[tuple[int, int], Label] = {}
    problem, year, origin = axis.problem, -1, -1
    for row, part in enumerate(parts):
        if years[row] >= 0:
            year, origin = years[row], row
        elif part is None and sheet.kinds[row, columns[0]] == NUMBER:
            year = -1
        # A mistyped year must not pass for the year before.
        mistyped = origin != row and len(columns) > 1 and sheet.kinds[row, columns[0]] != BLANK
        if part and year >= 0 and not mistyped:
            dated[origin, row] = part._replace(year=year)
    try:
        place = fiscal.settle(dated.values(), axis.split, options.fiscal_offset).place
        dated = {where: place(part) for where, part in dated.items()}
    except ValueError as error:
        problem = str(error)
    stamps = np.full((len(parts), 2), (NONE, 0))
    for (_, row), part in dated.items():
        stamps[row] = periods.stamp(part)
    runs = [(origin, row) for origin, row in dated if stamps[row, 0] in (QUARTER, MONTH)]
    for origin, members in groupby(runs, key=lambda pair: pair[0]):
        found = [tuple(stamps[row]) for _, row in members]
        order = [o for u, o in dict.fromkeys(found) if u == found[0][0]]
        if order not in (sorted(order), sorted(order, reverse=True)):
            problem = problem or (
                f"The quarters or months after the year in {sheet.place(origin, columns[0])} run "
                "into another year. Write the year beside each of them."
            )
    joined = replace(axis, columns=columns, unit=stamps[:, 0], ordinal=stamps[:, 1], bare=False)
    joined.problem = problem
    return joined if len(joined.rows) else axis


def lone_axis(sheet: Sheet, options: Options, unit: int) -> list[Axis]:
    """Read a first column with a single period, as in a new release; a date stands for `unit`."""
    rows = np.flatnonzero(dated_cells(sheet)[:, 0])
    if not len(rows):
        return []
    axis = _read_column(sheet, 0, header_above(sheet, int(rows[0]), 0), options)
    if not axis or axis.distinct != 1:
        return []
    # Beside a longer table, a lone date belongs to its title.
    if (sheet.kinds[axis.unit == NONE] == NUMBER).any():
        return []
    x = sheet.cells.label[sheet.codes[rows[0], 0]]
    if x and x.form == "either" and x.a != x.b and max(x.a, x.b) <= 12 and options.dayfirst is None:
        axis.problem = (
            f"{sheet.text(rows[0], 0)!r} can be read day first or month first. "
            "Pass dayfirst=True or dayfirst=False."
        )
    is_date = axis.unit == DAY
    ordinal = np.where(is_date, periods.convert(axis.ordinal, DAY, unit), axis.ordinal)
    return [replace(axis, unit=np.where(is_date, unit, axis.unit), ordinal=ordinal)]


def serial_axis(sheet: Sheet) -> list[Axis]:
    """Read a first column of spreadsheet day counts, if all fall on a month's first or last day."""
    values = sheet.cells.point[sheet.codes[:, 0]]
    rows = np.flatnonzero(np.isfinite(values))
    if (
        len(rows) < 3
        or (values[rows] % 1).any()
        or not 60 < values[rows].min() <= values[rows].max() < 80_000
    ):
        return []
    days = np.nan_to_num(values).astype(np.int64) - 25569
    before, month, after = (periods.convert(days[rows] + n, DAY, MONTH) for n in (-1, 0, 1))
    if not ((before != month).all() or (after != month).all()):
        return []
    note = (
        f"The first column was read as Excel's day counts, so that {values[rows[0]]:.0f} is "
        f"{np.datetime64(int(days[rows[0]]), 'D')}."
    )
    unit = np.where(np.isfinite(values), DAY, NONE)
    return [Axis([0], unit, days, header_above(sheet, int(rows[0]), 0), notes=[note])]
