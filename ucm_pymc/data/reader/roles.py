"""Tell a table's columns apart: values, keys that name series, and the rest."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from ucm_pymc.data.reader import words
from ucm_pymc.data.reader.axes import Axis
from ucm_pymc.data.reader.numbers import BLANK, FLAG, MISSING, NUMBER, TEXT
from ucm_pymc.data.reader.sheets import Sheet


@dataclass(frozen=True)
class Block:
    """One table: its rows with a period, its other columns, and the rows it may reach."""

    sheet: Sheet
    axis: Axis
    rows: np.ndarray
    columns: np.ndarray
    top: int
    bottom: int

    @cached_property
    def header_rows(self) -> list[int]:
        """The rows above the first period that have text over the columns."""
        above = self.sheet.kinds[self.top : self.rows[0]][:, self.columns]
        rows = self.top + np.flatnonzero((above != BLANK).any(axis=1))
        if self.sheet.across and not len(rows):
            # The names may close the lines instead of opening them.
            below = self.sheet.kinds[self.rows[-1] + 1 : self.bottom][:, self.columns]
            rows = self.rows[-1] + 1 + np.flatnonzero((below == TEXT).any(axis=1))
        # Split at its spaces, a title would look like a header.
        return rows[-1 if self.sheet.separator == " " else -40 :].tolist()

    def header(self, column: int) -> str:
        """Return the nearest text over a column, folded for matching."""
        above = (self.sheet.text(row, column) for row in reversed(self.header_rows))
        return words.plain(next(filter(None, above), ""))


class Key(NamedTuple):
    """A column that describes rows, as a position in ``texts`` for each row."""

    column: int
    header: str
    codes: np.ndarray
    texts: list[str]


class Roles(NamedTuple):
    """The value columns, the number of each row's series, and the columns that can name it."""

    values: list[int]
    groups: np.ndarray
    keys: list[Key]
    notes: list[str]


def combine(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return a number for each distinct pair, counting in order of appearance."""
    return pd.factorize(first.astype(np.int64) * (int(second.max()) + 1) + second)[0]


def _count(codes: np.ndarray) -> int:
    return int(codes.max()) + 1


def assign_roles(block: Block) -> Roles:
    """Find the value columns, and split the rows of a long table into series."""
    sheet = block.sheet
    kinds = sheet.kinds[np.ix_(block.rows, block.columns)]
    live = (kinds == NUMBER).any(axis=1)
    time = pd.factorize(block.axis.stamps(block.rows))[0]
    repeats = live.sum() > 1.1 * len(np.unique(time[live]))
    values, described = _values_across(block, kinds) if sheet.across else _values(block, repeats)
    if not values:
        return Roles([], time, [], [])
    keys = [_key(block, column) for column in described]
    keys = [key for key in keys if not words.STATUS.search(key.header)]
    keys, notes = _one_spelling(_sections(block, values) + keys, time)
    groups = np.zeros(len(time), dtype=np.int64)
    for key in keys:
        if _always_splits(block, key, values, time, repeats):
            groups = combine(groups, key.codes)
    if repeats:
        spare = sorted(keys, key=lambda key: abs(key.column - block.axis.columns[0]))
        if not sheet.across:
            # Whole numbers before the last value column may be codes, if nothing else will do.
            spare += [_key(block, c) for c in values[:-1] if _whole(block, c)]
        for key in spare:
            before = _count(combine(groups[live], time[live]))
            if before == live.sum():
                break
            trial = combine(groups, key.codes)
            if _count(combine(trial[live], time[live])) == before:
                continue
            if key.column in values:
                if 2 * _count(trial) > live.sum():
                    continue
                values.remove(key.column)
                keys.append(key)
            groups = trial
    if not sheet.across and keys:
        values = _without_attributes(block, values, groups)
    # Any column that is constant within each series may lend it a name.
    naming = [key for key in keys if _count(combine(groups, key.codes)) == _count(groups)]
    return Roles(values, groups, sorted(naming, key=lambda key: key.column), notes)


def _one_spelling(keys: list[Key], time: np.ndarray) -> tuple[list[Key], list[str]]:
    """Give NORTH and North the commoner spelling, unless that is all that tells two rows apart."""

    def distinct_rows(columns: list[Key]) -> int:
        return _count(reduce(combine, (key.codes for key in columns), time))

    keys, notes = list(keys), []
    for i, key in enumerate(keys):
        alike = [unicodedata.normalize("NFKC", text).casefold().rstrip(".") for text in key.texts]
        merged = pd.factorize(np.array(alike, dtype=object))[0]
        if _count(merged) == len(alike):
            continue
        texts = [""] * _count(merged)
        for old in np.argsort(np.bincount(key.codes, minlength=len(alike)), kind="stable"):
            texts[merged[old]] = key.texts[old]
        trial = [*keys[:i], key._replace(codes=merged[key.codes], texts=texts), *keys[i + 1 :]]
        if distinct_rows(trial) == distinct_rows(keys):
            keys = trial
            pairs = zip(key.texts, (texts[new] for new in merged), strict=True)
            notes += [f"{a!r} was taken for {b!r}." for a, b in pairs if a != b and a and b][:3]
    return keys, notes


def _without_attributes(block: Block, values: list[int], groups: np.ndarray) -> list[int]:
    """Drop whole numbers that never change within a series and stand where codes do."""
    named = [column for column in values if words.VALUE.fullmatch(block.header(column))]
    kept = []
    for column in values:
        suspect = column not in named if named else column < block.axis.columns[0]
        if suspect and _whole(block, column):
            codes = block.sheet.codes[block.rows, column]
            if _count(combine(groups, codes)) == _count(groups):
                continue
        kept.append(column)
    return kept or values


def _values_across(block: Block, kinds: np.ndarray) -> tuple[list[int], list[int]]:
    """In a transposed table the values follow the periods, and only the rows before are keys."""
    numbers, text = (kinds == NUMBER).sum(axis=0), (kinds == TEXT).sum(axis=0)
    after = block.columns > block.axis.columns[0]
    values = block.columns[after & (numbers > 0) & ((numbers >= text) | (numbers > 2))]
    if not len(values):
        return [], []
    described = block.columns[(block.columns < values[0]) & (kinds != BLANK).any(axis=0)].tolist()
    if block.sheet.appended:
        last = block.sheet.codes.shape[1] - 1
        return [c for c in values.tolist() if c != last], [*described, last]
    return values.tolist(), described


def _values(block: Block, repeats: bool) -> tuple[list[int], list[int]]:
    sheet, values, described = block.sheet, [], []
    for column in block.columns.tolist():
        codes = sheet.codes[block.rows, column]
        rows = np.bincount(sheet.cells.kind[codes], minlength=5)
        distinct = np.bincount(sheet.cells.kind[np.unique(codes)], minlength=5)
        header = block.header(column)
        # Many numbers beside one or two words are values with an unknown mark for missing.
        mostly = rows[NUMBER] >= rows[TEXT] or distinct[NUMBER] > 2 * distinct[TEXT]
        if not (rows[NUMBER] and mostly):
            if rows[BLANK] < len(codes):
                described.append(column)
        elif _is_code(block, column, header, repeats, rows):
            described.append(column)
        elif not _is_clerical(block, column, header):
            values.append(column)
    if described and any(words.VALUE.fullmatch(block.header(column)) for column in values):
        headers = {column: block.header(column) for column in values}
        coded = [c for c, h in headers.items() if words.CODE.search(h) or words.STATUS.search(h)]
        values, described = [c for c in values if c not in coded], described + coded
    return values, sorted(described)


def _whole(block: Block, column: int) -> bool:
    numbers = block.sheet.cells.point[block.sheet.codes[block.rows, column]]
    present = block.sheet.kinds[block.rows, column] == NUMBER
    return bool((numbers[present] % 1 == 0).all())


def _is_code(block: Block, column: int, header: str, repeats: bool, rows: np.ndarray) -> bool:
    """Recognise digits that stand for a region, an industry or a unit."""
    cells = block.sheet.cells
    distinct = np.unique(block.sheet.codes[block.rows, column])
    if 2 * len(distinct) > len(block.rows):
        return False
    if words.CODE.search(header) and _whole(block, column):
        return bool(repeats or len(distinct) == 1)
    if not repeats or column == block.columns[-1]:
        return False
    padded = any(re.fullmatch("0[0-9]+", cells.text[code]) for code in distinct)
    mixed = rows[TEXT] + rows[FLAG] > 0 and not rows[BLANK] and _whole(block, column)
    return bool(padded or (mixed and column < block.axis.columns[0]))


def _is_clerical(block: Block, column: int, header: str) -> bool:
    """Recognise row numbers, footnote numbers and further spellings of the period."""
    sheet = block.sheet
    codes = sheet.codes[block.rows, column]
    if header in words.TIME - {"data", "months", "quarters", "years"} or header in (
        "time code",
        "flag",
        "flags",
        "footnotes",
    ):
        labelled = all(sheet.cells.label[code] for code in np.unique(codes))
        numbers = sheet.cells.point[codes]
        counting = not (numbers > 12).any() or _counts_up(numbers)
        return labelled or bool(counting and _whole(block, column))
    if column > block.axis.columns[0]:
        return False
    if header and header not in ("index", "obs", "row") and not words.CODE.search(header):
        return False
    return _whole(block, column) and (bool(header) or _counts_up(sheet.cells.point[codes]))


def _counts_up(numbers: np.ndarray) -> bool:
    return len(numbers) > 1 and bool((np.abs(np.diff(numbers)) == 1).mean() > 0.8)


def _key(block: Block, column: int) -> Key:
    sheet = block.sheet
    codes, distinct = pd.factorize(sheet.codes[block.rows, column])
    merged, texts = pd.factorize(np.array([sheet.cells.text[c] for c in distinct], dtype=object))
    codes, names = merged[codes], list(texts)
    pivoted = sheet.across or block.axis.carried or column < block.axis.columns[0]
    if "" in names[1:] and pivoted:
        # A label written once stands for the rows below it; such labels never follow themselves.
        blank = codes == names.index("")
        if not ((codes[1:] == codes[:-1]) & ~blank[1:]).any():
            source = np.maximum.accumulate(np.where(blank, 0, np.arange(len(codes))))
            codes, used = pd.factorize(codes[source])
            names = [names[i] for i in used]
    return Key(column, "" if sheet.across else block.header(column), codes, names)


def _sections(block: Block, values: list[int]) -> list[Key]:
    """Return, as keys, the headings that stand on rows of their own between the periods."""
    sheet, rows = block.sheet, block.rows
    above = [row for row in block.header_rows if row < rows[0]]
    over_values = [row for row in above if (sheet.kinds[row, values] != BLANK).any()]
    start = over_values[-1] + 1 if over_values else block.top
    between = np.setdiff1d(np.arange(start, rows[-1]), rows)
    empty = np.isin(sheet.kinds[np.ix_(between, values)], (BLANK, MISSING)).all(axis=1)
    columns = sorted(c for c in (*block.columns.tolist()[:8], *block.axis.columns) if c < values[0])
    keys = []
    # Nested headings are indented by a column each.
    for depth, column in enumerate(columns):
        found = between[empty & np.isin(sheet.kinds[between, column], (TEXT, FLAG))]
        if len(found) and found[-1] > rows[0]:
            texts = np.array(["", *(sheet.text(row, column) for row in found)], dtype=object)
            codes, names = pd.factorize(texts[np.searchsorted(found, rows)])
            keys.append(Key(depth - len(columns), "", codes, list(names)))
    return keys


def _always_splits(
    block: Block, key: Key, values: list[int], time: np.ndarray, repeats: bool
) -> bool:
    """Tell whether a key parts series even where their periods do not collide."""
    if block.sheet.across or words.OTHER_DATE.search(key.header.replace("base", "")):
        return False
    if key.column < 0:
        return "" not in key.texts
    if key.column > values[-1] and not words.SCALE.search(key.header):
        return False
    if key.header in words.TIME or re.search(r"\bnotes?\b", key.header):
        return False
    if repeats:
        # A key that follows from the period, such as a season, is part of the period.
        return _count(combine(time, key.codes)) > _count(time)
    if any(words.FIRMNESS.fullmatch(words.plain(text)) for text in key.texts[:5]):
        return False
    runs = 1 + int(np.count_nonzero(np.diff(key.codes)))
    return runs == _count(key.codes) and 2 * runs <= len(time) and "" not in key.texts
