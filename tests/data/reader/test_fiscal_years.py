import calendar

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.data.reader.helpers import check, read

pytestmark = pytest.mark.filterwarnings("error")


def fiscal_table(start, name_of, layout, backwards=False):
    """Three years of months, counted from 0, that begin in month `start` of 1998."""
    years = [name_of(1998 + k) for k in range(3)]
    cells = [(calendar.month_abbr[(start + m - 1) % 12 + 1], m) for m in range(12)]
    cells = cells[::-1] if backwards else cells
    rows = [["", *(month for month, _ in cells)]]
    rows += [[year, *(f"{12 * k + m}.0" for _, m in cells)] for k, year in enumerate(years)]
    long = [[row[0], *pair] for row in rows[1:] for pair in zip(rows[0][1:], row[1:], strict=True)]
    if layout == "transposed":
        rows = list(zip(*rows, strict=True))
    elif layout == "columns":
        rows = [["Year", "Month", "value"], *long]
    elif layout == "merged":
        rows = [["Year", "Month", "value"]]
        rows += [["" if i % 12 else year, *rest] for i, (year, *rest) in enumerate(long)]
    elif layout == "headings":
        rows = [["Period", "value"]]
        for i, (year, *rest) in enumerate(long):
            rows += [rest] if i % 12 else [[year, ""], rest]
    elif layout == "one cell":
        rows = [["Period", "value"], *([f"{month} {year}", x] for year, month, x in long)]
    return "\n".join(map(",".join, rows))


LAYOUTS = ["grid", "transposed", "columns", "merged", "headings"]


@pytest.mark.parametrize("layout", [*LAYOUTS, "one cell"])
@given(start=st.integers(2, 12), backwards=st.booleans(), long=st.booleans())
def test_the_order_of_months_places_split_years(layout, start, backwards, long):
    def name_of(year):
        return f"{year}/{year + 1}" if long else f"{year}-{(year + 1) % 100:02}"

    frame = read(fiscal_table(start, name_of, layout, backwards))
    check(frame, f"1998-{start:02}", {"value": range(36)})


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_single_year_does_not_tell_which_end_names_it(layout):
    text = fiscal_table(10, str, layout)
    with pytest.raises(ValueError, match=r"run into another year.*fiscal_year="):
        read(text)
    check(read(text, fiscal_year="starts October"), "1998-10", {"value": range(36)})
    check(read(text, fiscal_year="ends September"), "1997-10", {"value": range(36)})


def test_months_in_another_order_are_the_calendars():
    months = sorted(range(1, 13), key=calendar.month_abbr.__getitem__)
    rows = [["year", *(calendar.month_abbr[m] for m in months)]]
    rows += [[str(2001 + k), *(f"{12 * k + m}.0" for m in months)] for k in range(2)]
    check(read("\n".join(map(",".join, rows))), "2001-01", {"value": range(1, 25)})
    rotated = read(fiscal_table(4, str, "grid"), fiscal_year="starts January")["value"]
    assert rotated[["1998-03", "1998-04"]].tolist() == [11, 0]


def test_a_panel_whose_first_series_starts_late_is_not_fiscal():
    quarters = pd.period_range("2001Q1", "2003Q4", freq="Q")
    rows = [f"{k},{p.year},Q{p.quarter},1.5" for k, n in (("A", 2), ("B", 0)) for p in quarters[n:]]
    frame = read("\n".join(["area,year,quarter,value", *rows]))
    check(frame, "2001Q1", {"A": [None] * 2 + [1.5] * 10, "B": [1.5] * 12})


@pytest.mark.parametrize("form", ["{},Q{}", "{} Q{}", "Q{1} FY{0}"])
def test_numbered_quarters_of_split_years_need_the_option(form):
    labels = [form.format(year, q) for year in ("2021-22", "2022-23") for q in range(1, 5)]
    header = "Year,Quarter,x" if "," in form else "Period,x"
    text = "\n".join([header, *(f"{label},{i}.0" for i, label in enumerate(labels))])
    with pytest.raises(ValueError, match=r"Split years.*fiscal_year="):
        read(text)
    for option in ("starts April", "ends March"):
        check(read(text, fiscal_year=option), "2021Q2", {"x": range(8)})
    with pytest.raises(ValueError, match="not those of the calendar"):
        read(text, fiscal_year="starts May")


def test_grids_of_quarters():
    body = "\n2021-22,0.0,1.0,2.0,3.0\n2022-23,4.0,5.0,6.0,7.0"
    check(read("Year,Jul-Sep,Oct-Dec,Jan-Mar,Apr-Jun" + body), "2021Q3", {"value": range(8)})
    with pytest.warns(UserWarning, match=r"taken as numbered.*fiscal_year="):
        check(read("Year,Q1,Q2,Q3,Q4" + body), "2021Q1", {"value": range(8)})
    check(read("Year,Q1,Q2,Q3,Q4" + body, fiscal_year="starts July"), "2021Q3", {"value": range(8)})


def test_the_option_moves_numbered_quarters_but_not_dates():
    option = {"fiscal_year": "ends September"}
    check(read("t,x\nFY2016 Q1,1\nFY2016 Q2,2", **option), "2015Q4", {"x": [1, 2]})
    check(read("t,x\nOct 2015,1\nNov 2015,2", **option), "2015-10", {"x": [1, 2]})
    check(read("t,x\nOct-Dec 2015,1\nJan-Mar 2016,2", **option), "2015Q4", {"x": [1, 2]})
    with pytest.raises(ValueError, match="fiscal_year='April' is not known"):
        read("t,x\n2001,1\n2002,2", fiscal_year="April")


@pytest.mark.parametrize("form", ["{0}/4-3.", "Apr {0}-Mar {1}", "FY {0}/{1}", "FY{0}-{2:02}"])
def test_whole_fiscal_years_are_named_by_their_start(form):
    rows = [f"{form.format(y, y + 1, (y + 1) % 100)},{y - 1999}" for y in range(1999, 2003)]
    check(read("\n".join(["Fiscal year,x", *rows])), "1999", {"x": range(4)})


def test_a_fiscal_year_that_moves_stays_annual():
    dates = [f"{y}-06-30" if y < 1977 else f"{y}-09-30" for y in range(1972, 1982)]
    text = "\n".join(["DATE,x", *(f"{day},{i}" for i, day in enumerate(dates))])
    check(read(text), "1972", {"x": range(10)})
    with pytest.raises(ValueError, match="stray date"):
        read(text + "\n1976-09-30,7")


def test_the_latest_split_year_may_be_incomplete():
    lines = fiscal_table(4, lambda year: f"{year}/{year + 1}", "merged").split("\n")
    check(read("\n".join(lines[:16])), "1998-04", {"value": range(15)})
