import datetime as dt
import gzip
import io

import numpy as np
import pandas as pd
import pytest
import xlwt

from tests.data.reader.helpers import check
from ucm_pymc.data.reader import sources, stored_frames
from ucm_pymc.data.reader.read import read_series

pytestmark = pytest.mark.filterwarnings("error")

QUARTERS = pd.period_range("2019Q3", periods=3, freq="Q")
PANEL = pd.DataFrame(
    {
        "country": pd.Categorical(["Chile"] * 3 + ["Peru"] * 3),
        "date": [*QUARTERS.to_timestamp()] * 2,
        "gdp": np.array([100.1, np.nan, 102.3, 7.1, 7.2, 7.3], dtype="float32"),
    }
)
WRITERS = {
    "old Stata": lambda frame, file: frame.to_stata(file, convert_dates={"date": "tq"}),
    "Stata": lambda frame, file: frame.to_stata(file, write_index=False, version=118),
    "Parquet": pd.DataFrame.to_parquet,
    "Feather": pd.DataFrame.to_feather,
}


def stored(frame, kind):
    file = io.BytesIO()
    WRITERS[kind](frame, file)
    return file.getvalue()


@pytest.mark.parametrize("kind", WRITERS)
def test_a_stored_panel(kind):
    content = stored(PANEL, kind)
    for data in (content, gzip.compress(content)):
        expected = {"Chile": [100.1, None, 102.3], "Peru": [7.1, 7.2, 7.3]}
        check(read_series(io.BytesIO(data)), "2019Q3", expected)
    with pytest.raises(ValueError, match=f"{kind.split()[-1]} file is damaged"):
        read_series(io.BytesIO(content[: len(content) // 2]))


@pytest.mark.parametrize(
    ("index", "start"),
    [
        (QUARTERS, "2019Q3"),
        (QUARTERS.asfreq("Q-MAR"), "2019Q3"),
        (QUARTERS.to_timestamp().tz_localize("Asia/Tokyo"), "2019Q3"),
        (pd.RangeIndex(2001, 2004), "2001"),
    ],
)
def test_periods_in_the_index(index, start):
    frame = pd.DataFrame({"x": pd.array([1, None, 3], "Int64"), "y": [1.234, 2.345, 3.456]}, index)
    found = read_series(io.BytesIO(stored(frame, "Parquet")))
    check(found, start, {"x": [1, None, 3], "y": frame["y"].tolist()})


def test_without_pyarrow_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setattr(stored_frames, "find_spec", lambda name: None)
    with pytest.raises(ValueError, match=r"Parquet format.*pip install pyarrow"):
        read_series(io.BytesIO(stored(PANEL, "Parquet")))


@pytest.mark.parametrize("kind", WRITERS)
def test_the_limit_on_cells_holds(kind, monkeypatch):
    monkeypatch.setattr(sources, "MAX_CELLS", 10)
    with pytest.raises(ValueError, match="limit of 10 cells"):
        read_series(io.BytesIO(stored(PANEL, kind)))


@pytest.mark.parametrize("from_1904", [False, True])
def test_an_xls_workbook(from_1904):
    book, file = xlwt.Workbook(), io.BytesIO()
    book.dates_1904 = from_1904
    sheet = book.add_sheet("Data")
    sheet.write_merge(0, 0, 0, 1, "National accounts")
    sheet.write(2, 0, "Date")
    sheet.write(2, 1, "Größe")
    for row, (month, value) in enumerate([(3, 1.234), (6, ".."), (9, -2)], 3):
        sheet.write(row, 0, dt.date(2001, month, 30), xlwt.easyxf(num_format_str="DD/MM/YYYY"))
        sheet.write(row, 1, value)
    book.save(file)
    check(read_series(io.BytesIO(file.getvalue())), "2001Q1", {"Größe": [1.234, None, -2]})
