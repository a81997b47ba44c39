import io
import warnings

import pytest

import ucm_pymc as ucm


def table(second, across=False):
    rows = [["year", "gdp", "other"]]
    rows += [[str(2000 + k), f"{100 + k}.5", text] for k, text in enumerate(second)]
    return io.StringIO("\n".join(map(",".join, zip(*rows, strict=True) if across else rows)))


@pytest.mark.parametrize("across", [False, True])
def test_a_series_of_spoilt_numbers_is_not_dropped_in_silence(across):
    cells = ["7.1", *(f"{k}.2 billion kroner" for k in range(7))]
    with pytest.warns(UserWarning, match="'0.2 billion kroner' in row .* was left out"):
        assert list(ucm.read_series(table(cells, across))) == ["gdp"]


@pytest.mark.parametrize(
    "cells",
    [[f"revised in release {k}" for k in range(8)], [f"2021-0{k}-15 09:30" for k in range(1, 9)]],
)
def test_remarks_and_release_dates_are_no_series(cells):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert list(ucm.read_series(table(cells))) == ["gdp"]


def test_a_rate_that_turns_into_one_range_is_not_dropped_in_silence():
    with pytest.warns(UserWarning, match=r"'2.25/2.75' in row 5.*was left out"):
        assert list(ucm.read_series(table(["2.5"] * 3 + ["2.25/2.75"] * 9))) == ["gdp"]
