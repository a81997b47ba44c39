"""Turn a table's value cells into floats, deciding the decimal mark from all of them."""

import numpy as np

from ucm_pymc.data.reader.numbers import FLAG, MISSING, NUMBER
from ucm_pymc.data.reader.sheets import Options, Sheet

_DASHES = ("-", "–", "—", "−", "―")
_ASK = "Pass decimal='.' or decimal=','."


def read_values(
    sheet: Sheet, rows: np.ndarray, columns: list[int], decimal: str | None
) -> np.ndarray:
    """Return the numbers in these rows and columns, with NaN for any other cell."""
    codes = sheet.codes[np.ix_(rows, columns)]

    def first(mask: np.ndarray) -> str:
        row, column = np.unravel_index(mask.argmax(), mask.shape)
        text = sheet.cells.text[codes[row, column]]
        return f"{text[:40]!r} in {sheet.place(rows[row], columns[column])}"

    point, comma = sheet.cells.point[codes], sheet.cells.comma[codes]
    has_point, has_comma = np.isfinite(point), np.isfinite(comma)
    only_point, only_comma = has_point & ~has_comma, has_comma & ~has_point
    if decimal:
        against = only_comma if decimal == "." else only_point
        if against.any():
            raise ValueError(f"{first(against)} is not a number with decimal={decimal!r}.")
        return point if decimal == "." else comma
    if not only_comma.any() and only_point.any():
        return point
    if not only_point.any() and only_comma.any():
        return comma
    mixed = only_point.any(axis=0) & only_comma.any(axis=0)
    if mixed.any():
        raise ValueError(
            f"The table has both a decimal point ({first(only_point & mixed)}) and a decimal "
            f"comma ({first(only_comma & mixed)}). Correct one of them."
        )
    # Each column now follows its own evidence; 1.234 and 1,234 are no evidence.
    open_ = has_point & has_comma & (point != comma) & ~(only_point | only_comma).any(axis=0)
    values = np.where(only_comma.any(axis=0), comma, point)
    if not open_.any():
        return values
    larger = np.where(np.abs(point) > np.abs(comma), point, comma)
    if not only_point.any() and _passes_thousand(larger, open_):
        return larger
    # Where commas or spaces part the cells, a point is the decimal mark.
    if sheet.separator in (",", " ") and (np.abs(point) < np.abs(comma))[open_].all():
        return values
    raise ValueError(f"The mark in {first(open_)} may be decimal or may group thousands. {_ASK}")


def doubtful_brackets(sheet: Sheet, codes: np.ndarray, values: np.ndarray, signed: bool) -> str:
    """Return why the brackets in a series, given in order of time, may not mean a minus sign.

    Offices also put them around footnotes and unreliable values. `signed` says that the table
    has minus signs.
    """
    bracketed = sheet.cells.bracketed[codes]
    if signed:
        return "the table also has minus signs"
    if bracketed.all():
        return "all values of its series have brackets, as standard errors do"
    texts = [sheet.cells.text[code] for code in codes[bracketed]]
    if any(len(text) <= 4 and text[1:-1].isdigit() for text in texts) and (values % 1).any():
        return "it looks like a footnote"
    turns = np.flatnonzero(np.diff(bracketed))
    if len(turns) and len(values) > 2:
        jump = np.abs(np.diff(values))[turns].min()
        if jump > 10 * np.abs(np.diff(np.abs(values))).max():
            return "it fits its neighbours as a positive number"
    return ""


def check_dashes(sheet: Sheet, rows: np.ndarray, columns: list[int], options: Options) -> list[str]:
    """Warn of dashes where the table shows that they may stand for zero."""
    cells, codes = sheet.cells, sheet.codes[np.ix_(rows, columns)]
    kinds = cells.kind[codes]
    marks = np.unique(codes[(kinds == MISSING) | (kinds == FLAG)]).tolist()
    dashes = [c for c in marks if cells.text[c] in _DASHES and cells.text[c] not in options.missing]
    if not dashes:
        return []
    suspect = np.isin(codes, dashes)
    if len(dashes) == len(marks):
        # With no other mark for missing values, only a hole in a series near zero is suspect.
        seen = kinds == NUMBER
        size = np.fmin(np.abs(cells.point[codes]), np.abs(cells.comma[codes]))
        negative = (cells.point[codes] < 0) | (cells.comma[codes] < 0)
        small = 5 * np.where(seen, size, np.inf).min(axis=0) <= np.where(seen, size, 0).max(axis=0)
        between = (seen.cumsum(axis=0) > 0) & (seen[::-1].cumsum(axis=0)[::-1] > 0)
        suspect &= between & (small | negative.any(axis=0))
    if not suspect.any():
        return []
    row, column = np.unravel_index(suspect.argmax(), suspect.shape)
    dash = cells.text[codes[row, column]]
    return [
        f"Dashes, as in {sheet.place(rows[row], columns[column])}, were read as missing, but some "
        f"offices write one for zero. Pass zero={dash!r} or missing={dash!r}."
    ]


def _passes_thousand(larger: np.ndarray, open_: np.ndarray) -> bool:
    """Tell whether a series steps from 987 to 1,012, which shows that the mark groups digits."""
    size = np.abs(larger)
    below, above = ~open_ & (size >= 800) & (size < 1000), open_ & (size < 1250)
    return bool((below[:-1] & above[1:]).any() or (below[1:] & above[:-1]).any())
