"""Check that no numbers of a table have slipped or been left over.

Each check raises where the result would be wrong, and returns warnings where it would only be
incomplete.
"""

import re

import numpy as np

from ucm_pymc.data.reader import periods, words
from ucm_pymc.data.reader.labels import read_label
from ucm_pymc.data.reader.numbers import BLANK, NUMBER, TEXT
from ucm_pymc.data.reader.roles import Block


def check_widths(block: Block, columns: list[int]) -> list[str]:
    """Look for rows of delimited text whose cells have slipped out from under the header."""
    sheet = block.sheet
    if sheet.lengths is None:
        return []
    if sheet.across:
        rows, header, last = np.array(columns), block.axis.columns[:1], block.rows[-1]
        kinds = sheet.kinds[:, columns].T
    else:
        rows, header, last = block.rows, block.header_rows, columns[-1]
        kinds = sheet.kinds[rows]
    lengths = sheet.lengths[rows]
    usual = int(np.bincount(lengths).argmax())
    width = int(sheet.lengths[header].max()) if header else usual
    if sheet.separator == " ":
        # An empty cell leaves no trace between spaces, and a header may have several words.
        width, wrong = usual, lengths != usual
    else:
        wrong = (kinds[:, width:] == NUMBER).any(axis=1)
        if sheet.separator == "," and usual == width:
            # An unquoted 1,234 can push a value into a last column that was empty.
            remark = (kinds[:, width:] == TEXT).any(axis=1)
            filled_last = kinds[:, width - 1] == NUMBER
            if not filled_last.all():
                wrong |= (lengths > width) & filled_last & ~remark
    if wrong.any():
        row = rows[wrong.argmax()]
        raise ValueError(
            f"Row {row + 1} has {sheet.lengths[row]} cells where the table has {width}. "
            "A cell may be lacking, or a number or name may contain the separator without quotes."
        )
    short = (lengths <= last) & (kinds == NUMBER).any(axis=1)
    if 0 < short.mean() <= 0.25:
        row = rows[short.argmax()]
        return [
            f"Row {row + 1} has {sheet.lengths[row]} cells where the table has {width}; "
            "the last ones were taken to be missing."
        ]
    return []


def check_unread(block: Block, columns: list[int]) -> list[str]:
    """Look for a series that was passed over because most of its values are no numbers."""
    sheet, cells, notes = block.sheet, block.sheet.cells, []
    for column in np.setdiff1d(block.columns[block.columns > block.axis.columns[0]], columns):
        codes = sheet.codes[block.rows, column]
        texts = np.unique(codes[cells.kind[codes] == TEXT])
        if not len(texts) or words.STATUS.search(block.header(column)):
            continue
        # Names and remarks repeat, or begin with a word; values differ and begin with a digit.
        spoilt = [
            code
            for code in texts
            if re.match(r"(\W*|[A-Z]{3} ?)[0-9]", cells.text[code])
            and not cells.label[code]
            and not re.match(r"[0-9]+([-/.])[0-9]+\1[0-9]+", cells.text[code])
        ]
        numbers = len(np.unique(codes[cells.kind[codes] == NUMBER]))
        varied = len(texts) > 1 and len(spoilt) + numbers >= max(3, 0.3 * len(codes))
        # A policy rate may keep one value, and then one range, for years.
        steady = spoilt and np.count_nonzero(cells.kind[codes] == NUMBER) >= 3
        if (varied or steady) and not block.axis.repeats:
            code = (spoilt or texts)[0]
            place = sheet.place(block.rows[(codes == code).argmax()], column)
            notes.append(
                f"{cells.text[code][:40]!r} in {place} is not a number, nor are many values "
                "beside it, so their series was left out. Correct them if you need it."
            )
    return notes[:3]


def check_leftovers(block: Block, columns: list[int]) -> list[str]:
    """Look for rows that have numbers but no period that could be read."""
    sheet, axis, rows = block.sheet, block.axis, block.rows
    reach = np.arange(block.top, block.bottom)
    reach = reach[axis.unit[reach] == periods.NONE]
    lost, inside = [], []
    # A line of brackets under a period holds its growth rates or standard errors.
    cut = np.ix_(reach, columns)
    numbers = (sheet.kinds[cut] == NUMBER) & ~sheet.cells.bracketed[sheet.codes[cut]]
    labelled = (sheet.kinds[np.ix_(reach, axis.columns)] != BLANK).any(axis=1)
    has_values = numbers.any(axis=1) | (labelled & (sheet.kinds[cut] == NUMBER).any(axis=1))
    for row in reach[has_values].tolist():
        text = " ".join(filter(None, (sheet.text(row, c) for c in axis.columns)))
        if words.SUMMARY.search(words.fold(text)):
            continue
        dated = len(text) < 25 and (re.search("[0-9]", text) or read_label(text))
        if rows[0] < row < rows[-1]:
            inside.append((row, text))
        elif dated or (row == rows[-1] + 1 and not sheet.across and not text):
            lost.append((row, text))
    lost = inside + lost
    if not lost:
        return []
    row, text = lost[0]
    place = sheet.place(row, axis.columns[0])
    cause = (
        f"{text[:50]!r} in {place} is not a period" if text else f"The period in {place} is blank"
    )
    if (label := read_label(text)) and label.year > 99:
        cause += " that fits the others"
    unit = int(np.bincount(axis.unit[rows]).argmax())
    gaps = periods.regularity(axis.ordinal[rows][axis.unit[rows] == unit], unit) < 1
    if (inside and (gaps or axis.repeats)) or 2 * len(lost) > len(rows):
        raise ValueError(f"{cause}, yet it has values. Correct it or remove it.")
    more = f", and those of {len(lost) - 1} more like it" if len(lost) > 1 else ""
    return [f"{cause}; its values were left out{more}."]
