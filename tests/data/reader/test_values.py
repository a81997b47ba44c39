import re

import pytest

from tests.data.reader.helpers import check, read, workbook
from ucm_pymc.data.reader.read import read_series


def values(*cells, separator=";", **options):
    rows = [f'{2001 + i}{separator}"{cell}"' for i, cell in enumerate(cells)]
    return read("\n".join([f"year{separator}x", *rows]), **options)


@pytest.mark.parametrize(
    "cell",
    [
        "1234.5",
        "1234,5",
        "1,234.5",
        "1.234,5",
        "1 234,5",
        "1\xa0234,5",
        "1\u202f234.5",
        "1'234.5",
        "1’234.5",
        "+1234.5",
        "1.2345e3",
        "1,2345E+03",
        "1234.5 p",
        "1234.5 bep",
        "1234.5r",
        "1234.5E",
        "1234.5*",
        "1234.5 (P)",
        "1234.5[1]",
        "1234.5²",
        "1234,5 1)",
        "$1,234.50",
        "1.234,50 €",
        "1234.5%",
    ],
)
def test_spellings(cell):
    check(values(cell, "7"), "2001", {"x": [1234.5, 7]})


@pytest.mark.parametrize("cell", ["-0.5", "−0,5", "–0.5", "-.5", "0.5-", "- 0.5", "-$0.50"])
def test_negative(cell):
    check(values(cell, "7"), "2001", {"x": [-0.5, 7]})


@pytest.mark.parametrize(
    "mark",
    [
        "",
        ".",
        "..",
        "...",
        "…",
        ":",
        ": c",
        "-",
        "—",
        "x",
        "NA",
        "n/a",
        "#N/A",
        "NaN",
        "null",
        "(D)",
        "[x]",
        "ND",
        "n.d.",
        "no data",
        "/",
    ],
)
def test_marks_for_missing(mark):
    check(values("1", mark, "3"), "2001", {"x": [1, None, 3]})


@pytest.mark.parametrize(
    "cell", ["1.2.3", "12,34,5", "1O5.2", "1.5k", "2 bn", "3M", "(1)", "<0.1", "inf", "1e999"]
)
def test_unreadable_cells_are_not_taken_for_missing(cell):
    with pytest.raises(ValueError, match=re.escape(f"{cell!r} in row 3, column 2 is not a number")):
        values("1", cell, "3")
    check(values("1", cell, "3", missing=cell), "2001", {"x": [1, None, 3]})


def test_a_number_that_stands_for_missing():
    check(values("1,5", "-999", "-999,00", missing=-999), "2001", {"x": [1.5, None, None]})


@pytest.mark.parametrize(("mark", "separator"), [(".", ";"), (".", "\t"), (",", ";"), (",", ",")])
def test_three_digits_after_the_mark_are_ambiguous(mark, separator):
    cells = (f"1{mark}234", f"12{mark}500")
    with pytest.raises(ValueError, match=r"decimal='.' or decimal=','"):
        values(*cells, separator=separator)
    other = "," if mark == "." else "."
    check(values(*cells, separator=separator, decimal=mark), "2001", {"x": [1.234, 12.5]})
    check(values(*cells, separator=separator, decimal=other), "2001", {"x": [1234, 12500]})


def test_other_cells_settle_the_mark():
    check(values("1.234", "0.500"), "2001", {"x": [1.234, 0.5]})
    check(values("1.234", "1.234.567"), "2001", {"x": [1234, 1234567]})
    check(values("987", "1,012"), "2001", {"x": [987, 1012]})
    check(values("1.234", "2.345", separator=","), "2001", {"x": [1.234, 2.345]})


def test_conflicting_marks():
    with pytest.raises(ValueError, match="both a decimal point"):
        values("1.5", "2,5")
    with pytest.raises(ValueError, match=r"'1.5' in row 2, column 2 is not a number with decimal"):
        values("1.5", "2.5", decimal=",")


def test_a_workbook_number_ignores_the_decimal_mark():
    rows = [["year", "x"], [2001, 1.234], [2002, "2,5"], [2003, "1.234"]]
    check(read_series(workbook(S=rows)), "2001", {"x": [1.234, 2.5, 1234]})
