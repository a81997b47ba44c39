"""Turn a table's value cells into floats, deciding the decimal mark from all of them."""

import numpy as np

from ucm_pymc.data.reader.numbers import TEXT
from ucm_pymc.data.reader.sheets import Sheet

_ASK = "Pass decimal='.' or decimal=','."


def read_values(
    sheet: Sheet, rows: np.ndarray, columns: list[int], decimal: str | None
) -> np.ndarray:
    """Return the numbers in these rows and columns, with NaN for missing ones."""
    codes = sheet.codes[np.ix_(rows, columns)]

    def first(mask: np.ndarray) -> str:
        row, column = np.unravel_index(mask.argmax(), mask.shape)
        text = sheet.cells.text[codes[row, column]]
        return f"{text[:40]!r} in {sheet.place(rows[row], columns[column])}"

    unread = sheet.cells.kind[codes] == TEXT
    if unread.any():
        text = sheet.cells.text[codes.flat[unread.argmax()]]
        raise ValueError(
            f"{first(unread)} is not a number. "
            f"If it marks a missing value, pass missing={text[:80]!r}."
        )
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


def _passes_thousand(larger: np.ndarray, open_: np.ndarray) -> bool:
    """Tell whether a series steps from 987 to 1,012, which shows that the mark groups digits."""
    size = np.abs(larger)
    below, above = ~open_ & (size >= 800) & (size < 1000), open_ & (size < 1250)
    return bool((below[:-1] & above[1:]).any() or (below[1:] & above[:-1]).any())
