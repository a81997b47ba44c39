import re

import numpy as np
import pandas as pd
import pytest

from tests.data.reader.helpers import check, read, workbook
from ucm_pymc.data.reader.read import read_series

pytestmark = pytest.mark.filterwarnings("error")
TWO = {"north": [1.5, 2.5, 3.5], "south": [4.5, 5.5, 6.5]}


def lines(text):
    return text.replace(" / ", "\n")


@pytest.mark.parametrize(
    "text",
    [
        "year,north,south / 2003,3.5,6.5 / 2001,1.5,4.5 / 2002,2.5,5.5",
        "north,south,year / 1.5,4.5,2001 / 2.5,5.5,2002 / 3.5,6.5,2003",
        ",year,north,south / 0,2001,1.5,4.5 / 1,2002,2.5,5.5 / 2,2003,3.5,6.5",
        ",,, / ,year,north,south / ,,, / ,2001,1.5,4.5 / ,,, / ,2002,2.5,5.5 / ,2003,3.5,6.5",
        "2024-05-17 /  / year,north,south / 2001,1.5,4.5 / 2002,2.5,5.5 / 2003,3.5,6.5 /  / 2024",
        "year,north,south / 2001,1.5,4.5 / 2002,2.5,5.5 / 2003,3.5,6.5 / Total,7.5,16.5",
        "year,north,south / 2001,1.5,4.5 / 2002,2.5,5.5 / 2002,2.5,5.5 / 2003,3.5,6.5",
        "year,north,south / 2001,1.5,4.5 / 2002,2.5,5.5 / year,north,south / 2003,3.5,6.5",
        "year,north,south / 2001,1.5,4.5 / 2002,2.5,5.5 / Forecast,, / 2003,3.5,6.5",
        "year,north,south / ,bn,% / 2001,1.5,4.5 / 2002,2.5,5.5 / 2003,3.5,6.5",
        "year,north,south,note / 2001,1.5,4.5, / 2002,2.5,5.5,strike / 2003,3.5,6.5,",
        "year,north,year,south / 2001,1.5,2003,6.5 / 2002,2.5,2002,5.5 / 2003,3.5,2001,4.5",
        "year,north / 2001,1.5 / 2002,2.5 / 2003,3.5 /  / year,south"
        " / 2001,4.5 / 2002,5.5 / 2003,6.5",
        "year,gdp / north, / 2001,1.5 / 2002,2.5 / 2003,3.5 / south,"
        " / 2001,4.5 / 2002,5.5 / 2003,6.5",
        "area,year,gdp / north,2001,1.5 / ,2002,2.5 / ,2003,3.5"
        " / south,2001,4.5 / ,2002,5.5 / ,2003,6.5",
        "year,area,gdp / 2001,north,1.5 / ,south,4.5 / 2002,north,2.5"
        " / ,south,5.5 / 2003,north,3.5 / ,south,6.5",
        "year,gdp,area / 2001,1.5,north / 2001,4.5,south / 2002,2.5,north"
        " / 2002,5.5,south / 2003,3.5,north / 2003,6.5,south",
        ",2001,2002,2003 / north,1.5,2.5,3.5 /  / ,2003,2002,2001 / south,6.5,5.5,4.5",
        "2001,2002,2003,area / 1.5,2.5,3.5,north / 4.5,5.5,6.5,south",
        ",,gdp / 2001 / ,north,1.5 / ,south,4.5 / 2002 / ,north,2.5"
        " / ,south,5.5 / 2003 / ,north,3.5 / ,south,6.5",
        "id,label,about / A,Rate,Policy rate /  / date,north,south"
        " / 2001,1.5,4.5 / 2002,2.5,5.5 / 2003,3.5,6.5",
        "Title,north,south / Last updated,May,June / 2001,1.5,4.5 / 2002,2.5,5.5 / 2003,3.5,6.5",
        "area,X2001,X2002,X2003 / north,1.5,2.5,3.5 / south,4.5,5.5,6.5",
        "sep=; / year;north;south / 2001;1.5;4.5 / 2002;2.5;5.5 / 2003;3.5;6.5",
        "year|north|south / 2001|1,5|4,5 / 2002|2,5|5,5 / 2003|3,5|6,5",
        '"year,north,south" / "2001,1.5,4.5" / "2002,2.5,5.5" / "2003,3.5,6.5"',
    ],
)
def test_one_table_in_many_shapes(text):
    check(read(lines(text)), "2001", TWO)


@pytest.mark.parametrize(
    "text",
    [
        "year,quarter,gdp / 2000,3,1.5 / 2000,4,2.5 / 2001,1,3.5",
        "quarter,year,gdp / Q3,2000,1.5 / Q4,2000,2.5 / Q1,2001,3.5",
        "year,month,gdp / 2000,9,1.5 / 2000,12,2.5 / 2001,3,3.5",
        "year,month,day,gdp / 2000,7,1,1.5 / 2000,10,1,2.5 / 2001,1,1,3.5",
        "date,year,quarter,gdp / 2000-07-01,2000,3,1.5"
        " / 2000-10-01,2000,4,2.5 / 2001-01-01,2001,1,3.5",
        "period,gdp / 2000 Q3,1.5 / Q4,2.5 / 2001 Q1,3.5",
        "period,gdp / 2000, / III,1.5 / IV,2.5 / 2001, / I,3.5",
        ",2000,,2001 / ,III,IV,I / gdp,1.5,2.5,3.5",
    ],
)
def test_year_and_quarter_apart(text):
    check(read(lines(text)), "2000Q3", {"gdp": [1.5, 2.5, 3.5]})


def test_quarters_down_and_years_across():
    frame = read(lines(",2000,2001 / Q1,1,5 / Q2,2,6 / Q3,3,7 / Q4,4,8"))
    check(frame, "2000Q1", {"value": range(1, 9)})


def test_values_that_resemble_years_stay_values():
    text = "2001,1990,7 / 2002,1991,8 / 2003,1992,9"
    check(read(lines(text)), "2001", {"series 1": [1990, 1991, 1992], "series 2": [7, 8, 9]})
    text = ",2001,2002,2003 / north,1990,1991,1992 / south,7,8,9"
    check(read(lines(text)), "2001", {"north": [1990, 1991, 1992], "south": [7, 8, 9]})


def test_numbered_regions_and_money_stocks_are_not_parts_of_a_year():
    for keys in (["1", "2", "3", "4"], ["M1", "M2", "M3"], ["S1", "S2"], ["Q1", "Q2", "Q5"]):
        rows = [f"{y},{key},{y - 2000}.{i + 1}" for y in (2001, 2002) for i, key in enumerate(keys)]
        frame = read("\n".join(["year,group,level", *rows]))
        expected = {
            key: [float(f"{y - 2000}.{i + 1}") for y in (2001, 2002)] for i, key in enumerate(keys)
        }
        check(frame, "2001", expected)


def test_series_that_do_not_overlap_are_not_spliced():
    frame = read(lines("area,year,gdp / DK,2001,1 / DK,2002,2 / SE,2003,3 / SE,2004,4"))
    check(frame, "2001", {"DK": [1, 2, None, None], "SE": [None, None, 3, 4]})


def test_panel_with_several_measures():
    text = "ifs,country,year,gdp,crisis / 128,DK,2001,1.5,0"
    text += " / 128,DK,2002,2.5,1 / 144,SE,2001,3.5,0 / 144,SE,2002,4.5,0"
    expected = {"DK; gdp": [1.5, 2.5], "DK; crisis": [0, 1], "SE; gdp": [3.5, 4.5]}
    check(read(lines(text)), "2001", expected | {"SE; crisis": [0, 0]})


def test_merged_headings_and_equal_names():
    text = ",Exports,,Imports, / year,goods,services,goods,services / 2001,1,2,3,4 / 2002,5,6,7,8"
    names = ["Exports; goods", "Exports; services", "Imports; goods", "Imports; services"]
    assert list(read(lines(text))) == names
    assert list(read(lines("year,gdp,gdp / 2001,1,2 / 2002,3,4"))) == ["gdp", "gdp (2)"]


def test_absent_periods_become_missing():
    check(read("t,gdp\n2001Q1,1\n2001Q4,4"), "2001Q1", {"gdp": [1, None, None, 4]})


def test_sheets_are_joined_or_chosen():
    sheets = {
        area: [["year", "gdp"], *zip((2001, 2002, 2003), TWO[area], strict=True)] for area in TWO
    }
    check(read_series(workbook(**sheets)), "2001", {f"{k}; gdp": v for k, v in TWO.items()})
    check(read_series(workbook(**sheets), sheet="south"), "2001", {"gdp": TWO["south"]})
    with pytest.raises(ValueError, match=r"no sheet='east'. It has 'north', 'south'"):
        read_series(workbook(**sheets), sheet="east")


def test_periods_both_ways_need_a_layout():
    text = lines(",2011,2012,2013 / 2001,1,2,3 / 2002,4,5,6 / 2003,7,8,9")
    with pytest.raises(ValueError, match="layout='down'"):
        read(text)
    assert read(text, layout="down")["2012"].tolist() == [2, 5, 8]
    assert read(text, layout="across")["2002"].tolist() == [4, 5, 6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,gdp / 2001Q1,1 / 2001Q2,2 / 2001Q2,3 / 2001Q3,4", "row 3, column 2 and row 4"),
        ("t,gdp,cpi / 2001,1,1 / 2002,2,2 / 2002,3,3 / 2003,4,4", "different values"),
        ("t,gdp / 2001Q1,1 / 2001Q5,2 / 2001Q3,3", "'2001Q5' in row 3, column 1 is not a period"),
        ("t,gdp / 2001Q1,1 / ,2 / 2001Q3,3", "row 3, column 1 is blank"),
        ("t,gdp / 2001Q1,1,5 / 2001Q2,2,5", "Row 2 has 3 cells where the table has 2"),
        (",2001,2002 / Korea, Rep.,1,2 / Japan,3,4", "Row 2 has 4 cells"),
        ("t,a,b / 2001,1, / 2002,1,234, / 2003,1,", "Row 3 has 4 cells"),
        ("y,q,gdp / 2019-20,Q3,1 / 2019-20,Q4,2 / 2020-21,Q1,3", "Split years"),
        ("t a b / 2001 1 2 / 2002 3 / 2003 4 5", "Row 3 has 2 cells"),
        ("y,q,gdp / ,Q1,1 / ,Q2,2 / 2001,Q3,3 / ,Q4,4 / ,Q1,5 / ,Q2,6 / 2002,Q3,7", "another year"),
        ("name,height / Ann,170 / Bo,180", "Found no row or column"),
        ("t,gdp / 2001Q1,1", "two or more periods"),
        ("t,gdp / 2001Q1,.. / 2001Q2,..", "no numbers"),
        ("t,gdp / 2001-S1,1 / 2001-S2,2", "half-years"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(lines(text))


def test_numbers_left_out_at_the_end_are_reported():
    with pytest.warns(UserWarning, match="'2OO1Q4' in row 5"):
        frame = read(lines("t,gdp / 2001Q1,1 / 2001Q2,2 / 2001Q3,3 / 2OO1Q4,4"))
    check(frame, "2001Q1", {"gdp": [1, 2, 3]})


def test_a_short_row_is_reported():
    with pytest.warns(UserWarning, match="Row 5 has 2 cells"):
        frame = read(lines("t,a,b / 2001,1,5 / 2002,2,6 / 2003,3,7 / 2004,4"))
    check(frame, "2001", {"a": [1, 2, 3, 4], "b": [5, 6, 7, None]})


def test_a_count_of_months_is_data():
    frame = read(lines("year,months,gdp / 2001,8,1.5 / 2002,1,2.5 / 2003,12,3.5"))
    check(frame, "2001", {"months": [8, 1, 12], "gdp": TWO["north"]})


def test_forecasts_continue_their_series():
    text = "year,kind,gdp / 2001,Actual,1 / 2002,Actual,2 / 2003,Forecast,3 / 2004,Forecast,4"
    check(read(lines(text)), "2001", {"gdp": [1, 2, 3, 4]})


def test_nested_headings():
    rows = [",,,gdp"]
    for i, prices in enumerate(["current", "fixed"]):
        rows.append(prices)
        for j, area in enumerate(TWO):
            rows += [f",{area}", f",,2001,{i}", f",,2002,{j}"]
    expected = {"current; north": [0, 0], "current; south": [0, 1]}
    expected |= {"fixed; north": [1, 0], "fixed; south": [1, 1]}
    check(read("\n".join(rows)), "2001", expected)


def test_a_wide_table_continued_below():
    frame = read(
        lines(",2001,2002 / north,1,2 / south,5,6 /  / ,2003,2004 / north,3,4 / south,7,8")
    )
    check(frame, "2001", {"north": [1, 2, 3, 4], "south": [5, 6, 7, 8]})


def test_many_series_that_cover_a_range_of_years_stay_values():
    values = np.random.default_rng(1).integers(1900, 2000, (5, 300))
    names = [f"s{i}" for i in range(300)]
    frame = pd.DataFrame(values, range(2001, 2006), names)
    check(read(frame.to_csv()), "2001", dict(zip(names, values.T, strict=True)))
    check(read(frame.T.to_csv()), "2001", dict(zip(names, values.T, strict=True)))
