"""A grid of cells in which each distinct cell is interpreted once."""

import datetime as dt
import math
import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ucm_pymc.data.reader.labels import Label, read_label
from ucm_pymc.data.reader.numbers import (
    BLANK,
    MISSING,
    NUMBER,
    TEXT,
    Reading,
    kind_of_text,
    read_bracketed,
    read_number,
)
from ucm_pymc.data.reader.sources import check_cells

_INVISIBLE = dict.fromkeys(
    [*map(ord, "\ufeff\u200b\u200e\u200f\u00ad"), *range(9), *range(14, 32), *range(127, 160)]
)
_REMARK = re.compile(r"\((?:19|20)?[0-9]{1,2}\)")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋／", "0123456789.,-+/")


@dataclass(frozen=True)
class Options:
    """The caller's answers to what a file may leave open."""

    layout: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    missing: tuple[str, ...] = ()
    zero: tuple[str, ...] = ()
    brackets: str | None = None
    fiscal_offset: int | None = None
    # The frequency of a table with one period, which is otherwise not taken for a table.
    lone_unit: int | None = None


@dataclass(frozen=True)
class Cells:
    """The distinct cells of a sheet. Cell 0 is the blank one."""

    raw: list[Any]
    text: list[str]
    label: list[Label | None]
    kind: np.ndarray
    point: np.ndarray
    comma: np.ndarray
    # Numbers in brackets, which count as negative unless the caller says otherwise.
    bracketed: np.ndarray


@dataclass(frozen=True)
class Sheet:
    """A rectangle of positions in ``cells``.

    A table with periods across is read as its transpose, for which ``across`` is true.
    """

    name: str
    cells: Cells
    codes: np.ndarray
    separator: str = ""
    lengths: np.ndarray | None = None
    across: bool = False
    # Whether the last column was not in the file, but holds words split off the periods.
    appended: bool = False

    @cached_property
    def kinds(self) -> np.ndarray:
        """The kind of every cell."""
        return self.cells.kind[self.codes]

    def transposed(self) -> "Sheet":
        """Return the sheet with rows and columns exchanged."""
        return replace(self, codes=self.codes.T, across=not self.across)

    def text(self, row: int, column: int) -> str:
        """Return the trimmed text of one cell."""
        return self.cells.text[self.codes[row, column]]

    def place(self, row: int, column: int) -> str:
        """Describe a position as the user sees it."""
        if self.across:
            row, column = column, row
        return f"row {row + 1}, column {column + 1}"


def make_sheet(
    name: str, rows: Iterable[Sequence[Any]], options: Options, separator: str = ""
) -> Sheet:
    """Build a sheet from rows of text, numbers and dates."""
    seen: defaultdict[Any, int] = defaultdict(lambda: len(seen))
    seen[""] = 0
    flat, lengths, width = array("i"), array("i"), 1
    for row in rows:
        width = max(width, len(row))
        lengths.append(len(row))
        check_cells(width * len(lengths))
        flat.extend(map(seen.__getitem__, row))
    cells = _interpret(list(seen), options)
    seen.clear()
    counts = np.asarray(lengths)
    codes = np.zeros((len(counts), width), dtype=np.int32)
    codes[np.arange(width) < counts[:, None]] = flat
    _blank_column_numbers(cells, codes)
    return Sheet(name, cells, codes, separator, counts if separator else None)


def _blank_column_numbers(cells: Cells, codes: np.ndarray) -> None:
    """Clear a line under the header that only counts the columns: 1, 2, 3 or (1), (2), (3)."""
    top = codes[:60]
    used = np.flatnonzero((cells.kind[top] != BLANK).any(axis=0))
    if len(used) < 3:
        return
    for row in np.flatnonzero(top[1:, used].all(axis=1)) + 1:
        numbers = (read_number(cells.text[code].strip("()-")) for code in top[row, used])
        counts = all(number and count in number for count, number in enumerate(numbers, 1))
        if counts and (cells.kind[top[:row, used[1:]]] != BLANK).any():
            top[row] = 0


def _interpret(raw: list[Any], options: Options) -> Cells:
    texts = [_text(cell) for cell in raw]
    kind = np.full(len(raw), NUMBER, dtype=np.int8)
    point, comma = np.full((2, len(raw)), np.nan)
    for i, (cell, text) in enumerate(zip(raw, texts, strict=True)):
        # A workbook's own numbers do not depend on a decimal mark.
        exact = type(cell) in (int, float) and math.isfinite(cell)
        if reading := Reading(cell, cell) if exact else read_number(text):
            point[i], comma[i] = reading
        else:
            kind[i] = kind_of_text(text)
    inside = {
        i: r for i in np.flatnonzero(kind == TEXT).tolist() if (r := read_bracketed(texts[i]))
    }
    # (1) is usually a footnote, unless other brackets hold numbers; (000) and (2015) are captions.
    inside = {i: r for i, r in inside.items() if not re.fullmatch(r"\(0[0-9]+\)", texts[i])}
    bracketed = np.zeros(len(raw), dtype=bool)
    if options.brackets or not all(_REMARK.fullmatch(texts[i]) for i in inside):
        sign = 1 if options.brackets == "flag" else -1
        for i, reading in inside.items():
            point[i], comma[i] = sign * reading.point, sign * reading.comma
            kind[i], bracketed[i] = NUMBER, True
    zero = np.array([text in options.zero for text in texts])
    kind[zero], point[zero], comma[zero] = NUMBER, 0, 0
    for mark in filter(None, options.missing):
        marked = np.array([text == mark for text in texts])
        if (reading := read_number(mark)) and math.isfinite(reading.point):
            # -999 is also written -999.0 and -999,00, but 1.000 may be a thousand.
            fits = [(values == reading.point) | np.isnan(values) for values in (point, comma)]
            marked |= (kind == NUMBER) & fits[0] & fits[1]
        kind[marked], point[marked], comma[marked] = MISSING, np.nan, np.nan
    return Cells(
        raw,
        texts,
        [read_label(text) for text in texts],
        kind,
        point,
        comma,
        bracketed & (kind == NUMBER),
    )


def _text(cell: Any) -> str:
    if isinstance(cell, dt.date):
        return f"{cell.year:04}-{cell.month:02}-{cell.day:02}"
    if isinstance(cell, float):
        return f"{cell:.15g}"
    text = str(cell)
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE).translate(_FULL_WIDTH))
    # ="0123" is how exports keep a spreadsheet from reformatting a cell.
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return " ".join(text.split())
