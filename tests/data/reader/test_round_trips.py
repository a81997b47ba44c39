import csv
import io

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.data.reader.helpers import workbook
from ucm_pymc.data.reader.read import read_series

NAMES = ["gdp", "Løn, i alt", 'the "core" rate', "Prices; all items", "DK", "M1", "x"]
# Values near 2000 are the ones that can pass for years.
VALUES = st.floats(-1e9, 1e9) | st.integers(1985, 2010).map(float) | st.floats(1990, 1993)


@st.composite
def tables(draw):
    start = pd.Period(draw(st.sampled_from(["1870", "1995", "1947Q2", "1999Q4", "1999-11"])))
    index = pd.period_range(start, periods=draw(st.integers(5, 16)), name="time")
    names = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=4, unique=True))
    size = len(index) * len(names)
    cells = draw(st.lists(VALUES | st.just(np.nan), min_size=size, max_size=size))
    values = np.reshape(cells, (len(index), -1)).round(2)
    values[:2] = np.nan_to_num(values[:2], nan=0.5)
    frame = pd.DataFrame(values, index, names)

    dates = draw(st.booleans())
    labels = [f"{p.end_time:%Y-%m-%d}" if dates else str(p) for p in index]
    order = draw(st.permutations(range(len(index))))
    rows = [["period", *names], *([labels[i], *values[i].tolist()] for i in order)]
    layout = draw(st.sampled_from(["down", "across", "long"]))
    if layout == "across":
        rows = [list(row) for row in zip(*rows, strict=True)]
    if layout == "long":
        long = [[name, row[0], row[j]] for row in rows[1:] for j, name in enumerate(names, 1)]
        rows = [["series", "period", "value"], *long]
    if draw(st.booleans()):
        rows = [["Table 3: main aggregates, 1990 to 2020"], [], *rows, [], ["Source: office"]]
    return frame, rows


@settings(max_examples=120)
@given(
    tables(),
    st.sampled_from(",;\t|"),
    st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", "\u00a0")]),
    st.sampled_from(["", "..", ":", "NA"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_text(table, separator, marks, missing, encoding):
    frame, rows = table
    locale = str.maketrans({".": marks[0], ",": marks[1]})

    def spell(cell):
        if isinstance(cell, str):
            return cell
        return missing if np.isnan(cell) else f"{cell:,.2f}".translate(locale)

    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([map(spell, row) for row in rows])
    found = read_series(io.BytesIO(text.getvalue().encode(encoding)))
    pd.testing.assert_frame_equal(found, frame, check_exact=True)


@given(tables())
def test_workbook(table):
    frame, rows = table
    rows = [[None if cell != cell else cell for cell in row] for row in rows]
    pd.testing.assert_frame_equal(read_series(workbook(S=rows)), frame, check_exact=True)


@settings(max_examples=150)
@given(
    st.lists(
        st.lists(
            st.sampled_from(
                [
                    "",
                    "",
                    "1",
                    "2.5",
                    "2001",
                    "2002",
                    "2003",
                    "2001Q1",
                    "2001Q2",
                    "Q1",
                    "Q2",
                    "Jan",
                    "1/2/2001",
                    "2001-03-31",
                    "year",
                    "value",
                    "gdp",
                    "p",
                    "..",
                    "2001.25",
                    "x 2001",
                ]
            ),
            max_size=5,
        ),
        max_size=7,
    )
)
def test_any_grid_gives_a_frame_or_a_value_error(rows):
    try:
        frame = read_series(io.StringIO("\n".join(map(",".join, rows))))
    except ValueError as error:
        # Ours are sentences; NumPy's and pandas' are not.
        assert str(error).endswith(".")
    else:
        assert frame.columns.is_unique and frame.notna().any().all()
        assert frame.index.equals(pd.period_range(frame.index[0], frame.index[-1]))
