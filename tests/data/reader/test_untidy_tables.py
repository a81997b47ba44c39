import csv
import io
import warnings
import zipfile

import pytest

from tests.data.reader.helpers import check, read, workbook
from ucm_pymc.data.reader.read import read_series

pytestmark = pytest.mark.filterwarnings("error")


def years(*cells, **options):
    rows = (f"{2001 + i};{cell}" for i, cell in enumerate(cells))
    return read("\n".join(["year;x", *rows]), **options)


def test_the_reference_files_of_faults(shared_data):
    folder = shared_data.parent / "faults" / "files"
    if not folder.is_dir():
        pytest.skip("the folder of faulty files is absent")
    rows = csv.DictReader((folder / "expected.csv").read_text("utf-8").splitlines())
    rows = [row for row in rows if row["count"]]
    assert rows
    for row in rows:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            series = read_series(folder / row["file"], zero="-")[row["series"]].dropna()
        found = [series.index[0], series.iloc[0], series.index[-1], series.iloc[-1], len(series)]
        keys = ("first", "first_value", "last", "last_value", "count")
        assert [*map(str, found)] == [row[key] for key in keys], row["file"]


@pytest.mark.parametrize("numbers", ["1,2,3", "(1),(2),(3)", "-1,-2,-3", "1.0,2.0,3.0"])
def test_a_line_of_column_numbers_is_skipped(numbers):
    expected = {"a": [5.5, 6.5], "b": [7, 8]}
    check(read(f"Year,a,b\n{numbers}\n2001,5.5,7\n2002,6.5,8"), "2001", expected)
    check(read(f"Item,2001,2002\n{numbers}\na,5.5,6.5\nb,7,8"), "2001", expected)


def test_months_under_a_header_of_several_rows():
    rows = [f"Ohio,{2001 + i // 12},{i % 12 + 1:02},{i}.5" for i in range(24)]
    head = ["State,Period,,Labour force", ",Year,Month,Total", ",Civilian,Civilian,", ",,,"]
    frame = read("\n".join(head + rows))
    assert str(frame.index[0]) == "2001-01"
    assert frame.squeeze().tolist() == [i + 0.5 for i in range(24)]
    with pytest.warns(UserWarning, match=r"counts from 1 to 12.*'Month'"):
        read("\n".join(["State,Year,Bulan,x", *rows]))


def test_wrapped_headers_are_joined_and_merged_headings_are_not():
    body = "\n2001,1.5,2.5,3.5,4.5\n2002,1.5,2.5,3.5,4.5"
    wrapped = "A title,,,,Cyclically\nIts author,,Consumer,,Adjusted\n,S&P,Price,,Price\n"
    assert list(read(wrapped + "Date,P,Index,Rate,Ratio" + body)) == [
        "S&P; P",
        "Consumer; Price; Index",
        "Rate",
        "Cyclically; Adjusted; Price; Ratio",
    ]
    merged = ",Output,,Prices,\n,GDP,GNP,CPI,PPI\nDate,bn,bn,index,index"
    assert list(read(merged + body)) == ["GDP", "GNP", "CPI", "PPI"]


@pytest.mark.parametrize("other", ["ÅLAND", "Åland.", "Åｌａｎｄ"])
def test_spellings_of_one_key_are_one_series(other):
    text = "area,year,x\n{},2001,1\nÅland,2002,2\nÅland,2003,3\nOslo,2001,4\nOslo,2002,5"
    expected = {"Åland": [1, 2, 3], "Oslo": [4, 5, None]}
    with pytest.warns(UserWarning, match="was taken for 'Åland'"):
        check(read(text.format(other)), "2001", expected)
    check(read(text.format("A\u030aland")), "2001", expected)


def test_keys_that_share_a_period_stay_apart():
    frame = read("unit,year,x\nmW,2001,1\nmW,2002,2\nMW,2001,3\nMW,2002,4")
    check(frame, "2001", {"mW": [1, 2], "MW": [3, 4]})


@pytest.mark.parametrize("cells", [("+0,2", "-", "-0,1", "0,3"), ("101", "-", "102", "...")])
def test_dashes_that_may_be_zero(cells):
    with pytest.warns(UserWarning, match=r"row 3, column 2.*zero='-' or missing='-'"):
        assert years(*cells)["x"].isna().iloc[1]
    assert years(*cells, zero="-")["x"].iloc[1] == 0
    assert years(*cells, missing="-")["x"].isna().iloc[1]
    with pytest.raises(ValueError, match="both missing= and zero="):
        years(*cells, missing="-", zero="-")


def test_dashes_that_cannot_be_zero_pass_quietly():
    check(years("-", "101", "-", "103"), "2001", {"x": [None, 101, None, 103]})


def test_brackets_are_negative():
    check(years("0.4", "(0.3)", "0.1"), "2001", {"x": [0.4, -0.3, 0.1]})
    check(years("$1,200", "$(1,050)", "(7)", "2.5", brackets="negative"), "2001",
          {"x": [1200, -1050, -7, 2.5]})  # fmt: skip
    check(years("250", "(120)", "(7)", "40"), "2001", {"x": [250, -120, -7, 40]})


@pytest.mark.parametrize(
    ("cells", "why"),
    [
        (("101.5", "(102.5)", "103.0"), "fits its neighbours"),
        (("-0.5", "(0.3)", "0.2"), "also has minus signs"),
        (("0.5", "(1)", "(0.2)"), "footnote"),
        (("(0.5)", "(0.3)", "(0.2)"), "standard errors"),
    ],
)
def test_brackets_that_may_mean_something_else(cells, why):
    with pytest.raises(ValueError, match=f"{why}.*brackets='negative'"):
        years(*cells)
    size = float(cells[1][1:-1])
    assert years(*cells, brackets="flag")["x"].iloc[1] == size
    assert years(*cells, brackets="negative")["x"].iloc[1] == -size


def test_lines_of_growth_rates_in_brackets_are_skipped():
    check(read("year,x\n2001,50.5\n,(2.5)\n2002,51.5\n,(2.0)"), "2001", {"x": [50.5, 51.5]})


def test_a_stray_year_adds_no_rows():
    rows = [f"{2001 + i},{i}" for i in range(6)]
    with pytest.warns(UserWarning, match=r"'1000' in row 2.*left out"):
        check(read("\n".join(["year,x", "1000,9", *rows])), "2001", {"x": range(6)})
    with pytest.raises(ValueError, match="'1002Q1' in row 3, column 1 is not a period that fits"):
        read("t,x\n2001Q4,1\n1002Q1,2\n2002Q2,3\n2002Q3,4")


def test_a_historical_table_keeps_its_benchmark_years():
    dates = [1000, 1500, 1600, 1700, 1820, 1870, *range(1900, 2001)]
    frame = read("\n".join(["year,x", *(f"{year},1.5" for year in dates)]))
    assert frame["x"].count() == len(dates)


def test_one_spoilt_series_does_not_block_the_others():
    with pytest.warns(UserWarning, match="'rate' was left out. '4/5' in row 4, column 3"):
        check(read("t,x,rate\n2001,1,4\n2002,2,4\n2003,3,4/5"), "2001", {"x": [1, 2, 3]})
    rows = [f"A,2001-{m:02},{m}" for m in range(1, 13)]
    rows += [f"B,{2000 + m // 12}-{m % 12 + 1:02},1" for m in (1, 3, 6, 9, 12, 15, 18)]
    with pytest.warns(UserWarning, match="'B' was left out. The dates"):
        check(read("\n".join(["id,period,Jobless rate", *rows])), "2001-01", {"A": range(1, 13)})
    with pytest.raises(ValueError, match=r"missing='tbd.'"):
        read("t,a,b,c\n2001,1,1,1\n2002,2,2,2\n2003,tbd.,tbd.,3")


@pytest.mark.parametrize(
    "last", ["2002/01 /r1", "2002/01 p/", "2002Q1 1/", "2002Q1 /a", "2002.1/4", "2002. 1/4 p)"]
)
def test_footnoted_periods_and_quarters_out_of_four(last):
    rows = [f"2001/0{q},{q}" for q in range(1, 5)] + ["2000/04,0", f"{last},5"]
    check(read("\n".join(["t,x", *rows])), "2000Q4", {"x": range(6)})


def test_a_header_longer_than_the_sample_for_the_separator():
    names = [f"series {k} {'of some length ' * 20}in all" for k in range(800)]
    rows = [";".join(["t", *names]), *(f"200{k}" + f";{k}" * 800 for k in (1, 2))]
    check(read("\n".join(rows)), "2001", dict.fromkeys(names, (1, 2)))


def test_metadata_beside_the_data():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("18100004.csv", "date,x\n2001-01,1\n2001-02,2")
        archive.writestr("18100004_MetaData.csv", "Fix,Date,Cells\n7,2018-05-14,3\n9,2018-05-17,8")
    check(read_series(io.BytesIO(buffer.getvalue())), "2001-01", {"x": [1, 2]})
    a, b = ([["year", name], [2001, 1], [2002, 2], [2003, 3]] for name in "ab")
    assert list(read_series(workbook(Coins=a, Notes=b))) == ["a", "b"]


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("gbk", "指标,2020年第四季度,2021年第一季度\n消费,1.5,2.5"),
        ("cp932", "項目,2020年第4四半期,2021年第1四半期\n消費,1.5,2.5"),
        ("cp949", "항목,2020년 4분기,2021년 1분기\n소비,1.5,2.5"),
    ],
)
def test_the_error_names_the_code_page(encoding, text):
    with pytest.raises(ValueError, match=f"encoding='{encoding}'"):
        read_series(io.BytesIO(text.encode(encoding)))
    frame = read_series(io.BytesIO(text.encode(encoding)), encoding=encoding)
    check(frame, "2020Q4", {text.split("\n")[1][:2]: [1.5, 2.5]})


@pytest.mark.parametrize(
    "text",
    [
        "time,gdp,jobs\n2009Q3,2001.5,7",
        "time,gdp,jobs\n2009-07-01,2001.5,7",
        "item,2009Q3\ngdp,2001.5\njobs,7",
        "time,item,value\n30/09/2009,gdp,2001.5\n30/09/2009,jobs,7",
    ],
)
def test_a_single_period_is_read_when_the_frequency_is_given(text):
    check(read(text, frequency="Q"), "2009Q3", {"gdp": [2001.5], "jobs": [7]})
    with pytest.raises(ValueError, match="single period, pass frequency="):
        read(text)


def test_a_single_period_is_not_guessed():
    check(read("year,x\n2009,5", frequency="Y"), "2009", {"x": [5]})
    with pytest.raises(ValueError, match="annual series but no quarterly"):
        read("year,x\n2009,5", frequency="Q")
    with pytest.raises(ValueError, match="day first or month first"):
        read("date,x\n01/07/2009,5", frequency="Q")
