"""Read the time series in a file as a statistics office serves it."""

import warnings
from collections.abc import Sequence
from typing import Literal

import pandas as pd

from ucm_pymc.data.reader import formats, sources
from ucm_pymc.data.reader.assembly import assemble
from ucm_pymc.data.reader.layout import find_tables
from ucm_pymc.data.reader.numbers import NUMBER
from ucm_pymc.data.reader.periods import ADJECTIVES, LETTERS, OTHER
from ucm_pymc.data.reader.sheets import Options, Sheet
from ucm_pymc.data.reader.tables import Table


class SeveralFrequenciesError(ValueError):
    """The file has series of several frequencies, and none was chosen."""

    #: The frequencies that it has.
    letters = ""


def read_series(
    source: sources.Source,
    *,
    frequency: str | None = None,
    sheet: str | None = None,
    layout: Literal["down", "across"] | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    missing: str | float | Sequence[str | float] = (),
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read every time series in a table, without cleaning it first.

    The layout, periods and number format are found from the content. No option is needed unless
    an error asks for it.

    Parameters
    ----------
    source : str, path or open file
        Delimited text or a workbook (xlsx, xls), plain or in gzip or zip. A string may be an http
        or https address.
    frequency : {"Y", "Q", "M", "W", "D"}, optional
        Which series to take from a file that has several frequencies. Nothing is aggregated.
    sheet : str, optional
        The one sheet of a workbook, or file of a zip archive, to read. By default, all of them.
    layout : {"down", "across"}, optional
        The direction in which the periods run.
    decimal : {".", ","}, optional
        The decimal mark.
    dayfirst : bool, optional
        Whether 01/02/2020 is the first of February.
    missing : str, float or a sequence of them, optional
        Marks for a missing value besides the usual ones, such as ``-999``.
    encoding : str, optional
        The encoding of text that has no byte-order mark. By default UTF-8, or else Windows-1252.

    Returns
    -------
    pandas.DataFrame
        Floats on a ``PeriodIndex`` without gaps, a column for each series that has a value, and
        NaN where a value is missing.

    Raises
    ------
    ValueError
        If the file is ambiguous, damaged or too large, or holds no time series. The message names
        the cause, and the option that settles it if one does.
    OSError
        If the file or address cannot be opened.

    Warns
    -----
    UserWarning
        If numbers were left out for want of a period, or a code page or an epoch was assumed.
    """
    unit = frequency_unit(frequency)
    _check_choice("layout", layout, ("down", "across"))
    _check_choice("decimal", decimal, (".", ","))
    _check_choice("dayfirst", dayfirst, (True, False))
    marks = [missing] if isinstance(missing, str | int | float) else missing
    options = Options(layout, decimal, dayfirst, tuple(str(mark).strip() for mark in marks))

    sheets, assumed = _open(source, sheet, encoding, options)
    tables = []
    for one in sheets:
        try:
            tables += find_tables(one, options)
        except ValueError as error:
            if len(sheets) == 1:
                raise
            raise ValueError(
                f"In {one.name!r} (pass sheet='NAME' to read another alone): {error}"
            ) from None
    unit = _choose_unit(tables, unit, sheets)
    tables = [t._replace(series=[s for s in t.series if s.unit == unit]) for t in tables]
    tables = [table for table in tables if table.series]
    frame = assemble(tables, unit)

    notes = [note for table in tables for note in table.notes]
    if assumed and (foreign := [name for name in frame.columns if not name.isascii()]):
        notes.append(
            f"The file is not UTF-8 and was read as Windows-1252. If the name {foreign[0]!r} looks "
            "wrong, pass its code page, such as encoding='cp1250'."
        )
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=2)
    return frame


def frequency_unit(frequency: str | None) -> int | None:
    """Return the unit for a frequency given as a letter or a word."""
    if frequency is None:
        return None
    spellings = {"a": 0, "yearly": 0}
    for unit, (letter, word) in enumerate(zip(LETTERS.lower(), ADJECTIVES, strict=True)):
        spellings |= {letter: unit, word: unit}
    if str(frequency).lower() not in spellings:
        _check_choice("frequency", frequency, tuple(LETTERS))
    return spellings[frequency.lower()]


def _check_choice(name: str, value: object, allowed: tuple[object, ...]) -> None:
    if value is not None and value not in allowed:
        choices = " or ".join(f"{name}={choice!r}" for choice in allowed)
        raise ValueError(f"{name}={value!r} is not known. Pass {choices}.")


def _open(
    source: sources.Source, wanted: str | None, encoding: str | None, options: Options
) -> tuple[list[Sheet], bool]:
    """Return the sheets to read, and whether a code page was assumed."""
    content = sources.fetch(source)
    if not content.strip():
        raise ValueError("The file is empty.")
    files: Sequence[tuple[str, bytes | str]]
    files = [("", content)] if isinstance(content, str) else sources.unpack(content)
    sheets, names, assumed = [], [], False
    for name, data in files:
        if isinstance(data, bytes) and data.startswith(formats.WORKBOOK_STARTS):
            inner = None if name == wanted else wanted
            found, listed = formats.workbook_sheets(data, inner, options.missing)
            sheets += found
            names += listed
        elif wanted in (None, name):
            text, guess = (data, False) if isinstance(data, str) else formats.decode(data, encoding)
            sheets.append(formats.text_sheet(name, text, options.missing))
            assumed |= guess
        names += [name] if name else []
        sources.check_cells(sum(sheet.codes.size for sheet in sheets))
    if wanted is not None and not sheets:
        has = f"It has {', '.join(map(repr, names[:20]))}." if names else "It is plain text."
        raise ValueError(f"The file has no sheet={wanted!r}. {has}")
    return sheets, assumed


def _choose_unit(tables: list[Table], wanted: int | None, sheets: list[Sheet]) -> int:
    units = {series.unit for table in tables for series in table.series}
    if units == {OTHER}:
        raise ValueError(
            "The periods are half-years, numbered weeks or spans. "
            "Only years, quarters, months and dates can be read."
        )
    if not units:
        if not any((sheet.cells.kind == NUMBER).any() for sheet in sheets):
            raise ValueError("The file holds no numbers.")
        sheet = next(sheet for sheet in sheets if (sheet.cells.kind == NUMBER).any())
        row = sheet.codes[(sheet.kinds == NUMBER).any(axis=1).argmax()]
        shown = [sheet.cells.text[code][:25] for code in row[:4]]
        raise ValueError(
            "Found no row or column of two or more periods (such as 1991, 1991Q1, 1991-01 or "
            f"31/03/1991) with numbers beside it. The first row with a number begins {shown}."
        )
    present = sorted(units - {OTHER})
    if wanted in present or (wanted is None and len(present) == 1):
        return present[0] if wanted is None else wanted
    found = " and ".join(ADJECTIVES[unit] for unit in present)
    choices = " or ".join(f"frequency={LETTERS[unit]!r}" for unit in present)
    lacking = "" if wanted is None else f" but no {ADJECTIVES[wanted]} ones"
    message = f"The file holds {found} series{lacking}. Pass {choices}."
    if wanted is not None:
        raise ValueError(message)
    error = SeveralFrequenciesError(message)
    error.letters = "".join(LETTERS[unit] for unit in present)
    raise error
