"""Read the time series in a file as a statistics office serves it."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from ucm_pymc.data.reader import fiscal, formats, sources, stored_frames, words
from ucm_pymc.data.reader.assembly import assemble
from ucm_pymc.data.reader.layout import find_tables
from ucm_pymc.data.reader.numbers import NUMBER
from ucm_pymc.data.reader.periods import ADJECTIVES, LETTERS, OTHER
from ucm_pymc.data.reader.sheets import Options, Sheet
from ucm_pymc.data.reader.tables import Series, Table

_ASSUMED = "The file is not UTF-8 and was read as Windows-1252."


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
    zero: str | Sequence[str] = (),
    brackets: Literal["negative", "flag"] | None = None,
    fiscal_year: str | None = None,
) -> pd.DataFrame:
    """Read every time series in a table, without cleaning it first.

    The layout, periods and number format are found from the content. No option is needed unless
    an error asks for it.

    Parameters
    ----------
    source : str, path or open file
        Delimited text, a workbook (xlsx, xls) or a Stata, Parquet or Feather file, plain or in
        gzip or zip. A string may be an http or https address.
    frequency : {"Y", "Q", "M", "W", "D"}, optional
        Which series to take from a file that has several frequencies. Nothing is aggregated.
        A table with a single period needs it too.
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
    zero : str or sequence of str, optional
        Marks for an exact zero, such as ``"-"``.
    brackets : {"negative", "flag"}, optional
        Whether (0.3) is -0.3, or 0.3 with a flag.
    fiscal_year : str, optional
        When the years beside quarters or months run, and which end names them:
        ``"starts April"`` as in Japan, or ``"ends September"`` as in the United States.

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
        If numbers or series were left out, or something was assumed that an option can settle.

    See Also
    --------
    datasets.fred : Series from FRED by name.

    Examples
    --------
    >>> import io
    >>> file = io.StringIO('''Billion kroner;2023K4;2024K1
    ... GDP;590,3;582,2 p''')
    >>> ucm.read_series(file)["GDP"].to_dict()
    {Period('2023Q4', 'Q-DEC'): 590.3, Period('2024Q1', 'Q-DEC'): 582.2}
    """
    unit = frequency_unit(frequency)
    _check_choice("layout", layout, ("down", "across"))
    _check_choice("decimal", decimal, (".", ","))
    _check_choice("dayfirst", dayfirst, (True, False))
    _check_choice("brackets", brackets, ("negative", "flag"))
    options = Options(
        layout,
        decimal,
        dayfirst,
        _marks(missing),
        _marks(zero),
        brackets,
        fiscal.parse(fiscal_year),
    )
    if both := set(options.missing) & set(options.zero):
        raise ValueError(f"{both.pop()!r} is in both missing= and zero=. Keep it in one.")

    sheets, assumed = _open(source, sheet, encoding, options)
    try:
        tables = _tables(sheets, options)
        if unit is not None and all(s.unit != unit for table in tables for s in table.series):
            tables += _tables(sheets, replace(options, lone_unit=unit))
        unit = _choose_unit(tables, unit, sheets)
    except SeveralFrequenciesError:
        raise
    except ValueError as error:
        if assumed is None:
            raise
        raise ValueError(f"{error} {_ASSUMED} If that is wrong, {_other_page(assumed)}") from None
    tables = [t._replace(series=[s for s in t.series if s.unit == unit]) for t in tables]
    tables = [table for table in tables if table.series]
    frame = assemble(tables, unit)

    notes = [note for table in tables for note in table.notes]
    if assumed and (foreign := [name for name in frame.columns if not name.isascii()]):
        notes.append(f"{_ASSUMED} If the name {foreign[0]!r} looks wrong, {_other_page(assumed)}")
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=2)
    return frame


def _marks(given: str | float | Sequence[str | float]) -> tuple[str, ...]:
    marks = [given] if isinstance(given, str | int | float) else given
    return tuple(str(mark).strip() for mark in marks)


def _other_page(content: bytes) -> str:
    return f"pass its code page, such as encoding={formats.likely_encoding(content) or 'cp1250'!r}."


def _tables(sheets: list[Sheet], options: Options) -> list[Table]:
    """Return the tables of all sheets; of a sheet of metadata, only its unmistakable series."""
    if len(sheets) == 1:
        return find_tables(sheets[0], options)
    about = [bool(words.METADATA.search(words.plain(one.name))) for one in sheets]
    tables = []
    for one, describes in zip(sheets, about, strict=True):
        describes &= not all(about)
        try:
            found = find_tables(one, options)
        except ValueError as error:
            if describes:
                continue
            raise ValueError(
                f"In {one.name!r} (pass sheet='NAME' to read another alone): {error}"
            ) from None
        tables += [table for table in found if not describes or any(map(_runs_on, table.series))]
    return tables


def _runs_on(series: Series) -> bool:
    return int(np.count_nonzero(np.diff(np.unique(series.ordinals)) == 1)) >= 2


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
) -> tuple[list[Sheet], bytes | None]:
    """Return the sheets to read, and any text whose code page had to be assumed."""
    content = sources.fetch(source)
    if not content.strip():
        raise ValueError("The file is empty.")
    files: Sequence[tuple[str, bytes | str]]
    files = [("", content)] if isinstance(content, str) else sources.unpack(content)
    sheets, names, assumed = [], [], None
    for name, data in files:
        if isinstance(data, bytes) and data.startswith(formats.WORKBOOK_STARTS):
            inner = None if name == wanted else wanted
            found, listed = formats.workbook_sheets(data, inner, options)
            sheets += found
            names += listed
        elif wanted not in (None, name):
            pass
        elif isinstance(data, str):
            sheets.append(formats.text_sheet(name, data, options))
        elif kind := stored_frames.frame_format(data):
            sheets.append(stored_frames.frame_sheet(name, data, kind, options))
        else:
            text, guess = formats.decode(data, encoding)
            sheets.append(formats.text_sheet(name, text, options))
            assumed = data if guess else assumed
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
            f"31/03/1991) with numbers beside it. The first row with a number begins {shown}. "
            "For a single period, pass frequency=."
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
