"""Open the files in which statistics programs store a data frame: Stata, Parquet and Feather."""

import io
import re
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import pandas as pd

from ucm_pymc.data.reader.sheets import Options, Sheet, make_sheet
from ucm_pymc.data.reader.sources import check_cells

_STARTS = {
    # Before version 13, a Stata file opens with its format, byte order and the number one.
    "Stata": re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00"),
    "Parquet": re.compile(rb"PAR1[\x00-\x1f]"),
    "Feather": re.compile(rb"ARROW1\x00|FEA1\x00"),
}


def frame_format(content: bytes) -> str | None:
    """Return the name of the format that the content is in, if it is one of these."""
    return next((kind for kind, start in _STARTS.items() if start.match(content)), None)


def frame_sheet(name: str, content: bytes, kind: str, options: Options) -> Sheet:
    """Lay out a stored frame as a sheet, so that it is read by the rules of any other table."""
    if kind != "Stata" and find_spec("pyarrow") is None:
        raise ValueError(
            f"The file is in the {kind} format, which needs pyarrow. Install it with "
            "`pip install pyarrow`, or save the data as CSV."
        )
    if kind == "Parquet":
        check_cells(_attempt(_parquet_cells, content, kind))
    frame = _attempt(
        {"Stata": _stata, "Parquet": pd.read_parquet}.get(kind, pd.read_feather), content, kind
    )
    check_cells(frame.size)
    index = frame.index
    numbered = index.name is None and index.dtype.kind in "iu"
    if not numbered or (len(index) and 1000 <= index.min() <= index.max() < 2200):
        frame = frame.reset_index(allow_duplicates=True)
    return make_sheet(name, _rows(frame), options)


def _attempt(read: Any, content: bytes, kind: str) -> Any:
    try:
        return read(io.BytesIO(content))
    except Exception as error:  # Damage surfaces as whatever the failing step happens to raise.
        raise ValueError(f"The {kind} file is damaged or cut short ({error}).") from None


def _parquet_cells(file: io.BytesIO) -> int:
    from pyarrow.parquet import read_metadata

    about = read_metadata(file)
    return about.num_rows * about.num_columns


def _stata(file: io.BytesIO) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.CategoricalConversionWarning)
        try:
            return pd.read_stata(file)
        except ValueError:
            # pandas refuses value labels that repeat; the codes tell series apart as well.
            return pd.read_stata(io.BytesIO(file.getvalue()), convert_categoricals=False)


def _rows(frame: pd.DataFrame) -> Iterator[Any]:
    for level in range(frame.columns.nlevels):
        yield _cells(frame.columns.get_level_values(level).to_series())
    yield from zip(*(_cells(column) for _, column in frame.items()), strict=True)


def _cells(column: pd.Series) -> list[Any]:
    absent = column.isna().tolist()
    if isinstance(column.dtype, pd.PeriodDtype):
        # 2019Q1 of a fiscal calendar is not the first quarter of 2019.
        is_calendar = column.array.freqstr in ("Y-DEC", "Q-DEC", "M")
        column = column.astype(str) if is_calendar else column.dt.end_time
    elif column.dtype == "float32":
        # Stata's default precision: the digits that were typed, not their binary neighbour.
        column = column.astype(str).astype(float)
    plain = (int, float, str, pd.Timestamp)
    return [
        "" if gone else cell if type(cell) in plain else str(cell)
        for cell, gone in zip(column.tolist(), absent, strict=True)
    ]
