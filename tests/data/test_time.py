import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ucm_pymc as ucm
from ucm_pymc.data.frames import as_frame, as_table
from ucm_pymc.data.periods import MONTHS, as_periods, position, row_of, rows_of

QUARTERS = pd.period_range("1990Q1", periods=12, freq="Q")
MONTHLY = pd.period_range("1990-01", periods=36, freq="M")
FISCAL = pd.period_range("1990Q1", periods=12, freq="Q-MAR")


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        (QUARTERS.year * 10 + QUARTERS.quarter, QUARTERS),
        (QUARTERS.year * 100 + QUARTERS.quarter, QUARTERS),
        (QUARTERS.year * 100 + 3 * QUARTERS.quarter, QUARTERS),
        (QUARTERS.end_time.strftime("%Y%m%d").astype(int), QUARTERS),
        (MONTHLY.year * 100 + MONTHLY.month, MONTHLY),
        (MONTHLY.strftime("%Y%m"), MONTHLY),
        (MONTHLY.strftime("%YM%m"), MONTHLY),
        (pd.RangeIndex(19000, 21000), range(19000, 21000)),
        (pd.RangeIndex(1950, 1960, name="row"), range(1950, 1960)),
        (pd.RangeIndex(1300, 1303, name="year"), pd.period_range("1300", periods=3, freq="Y")),
    ],
)
def test_integers_are_dates_where_they_spell_them(numbers, expected):
    assert list(as_periods(pd.Index(numbers))) == list(expected)


def test_doubtful_integers_are_reported():
    with pytest.warns(UserWarning, match="read as row numbers"):
        assert as_periods(pd.RangeIndex(1000, 1200))[0] == 1000
    with pytest.warns(UserWarning, match="read as years"):
        assert as_periods(pd.RangeIndex(1270, 2017))[0] == pd.Period("1270", "Y")
    with pytest.raises(ValueError, match="seems to spell dates"):
        as_periods(pd.Index([100 * year + week for year in (1990, 1991) for week in range(1, 53)]))


@pytest.mark.filterwarnings("ignore:The index has the frequency")
@given(st.sampled_from(["YE", "YS", "QE", "QS"]), st.sampled_from(MONTHS))
def test_fiscal_periods_keep_their_place_in_the_calendar(unit, month):
    dates = pd.date_range("1970-01-01", periods=9, freq=f"{unit}-{month}")
    periods = as_periods(dates)
    edges = periods.end_time if unit.endswith("E") else periods.start_time
    assert list(edges.date) == list(dates.date)


def test_a_quarter_dated_by_its_last_month_is_a_calendar_quarter():
    dates = pd.to_datetime(["1990-03-01", "1990-06-01", "1990-09-01"])
    assert list(as_periods(dates)) == list(QUARTERS[:3])


@pytest.mark.parametrize("frequency", ["h", "2W", "SME", "6MS", "2YS", "3D", "15min"])
def test_other_frequencies_are_refused_by_name(frequency):
    dates = pd.date_range("1990-01-01", periods=60, freq=frequency)
    with pytest.raises(ValueError, match=f"frequency '{dates.freqstr}'"):
        as_periods(dates)


@given(st.sampled_from(["Y", "Y-JUN", "Q", "Q-JAN", "Q-MAR", "2Q", "M", "6M", "W", "D"]), st.data())
def test_a_period_is_found_by_its_label_itself_and_its_dates(frequency, data):
    index = pd.period_range("1990-01-01", periods=30, freq=frequency)
    row = data.draw(st.integers(0, 29))
    period = index[row]
    for label in (period, str(period), period.start_time, period.end_time.date()):
        assert row_of(index, label, "It", None) == row


def test_labels_are_read_in_the_calendar_of_the_sample():
    assert rows_of(FISCAL, 1991, "It") == rows_of(QUARTERS, "1991", "It") == slice(4, 8)
    assert rows_of(FISCAL, pd.Period("1990Q1"), "It") == slice(3, 4)
    for label in (19912, 1991.25, "1991-Q2", 199105, datetime.date(1991, 6, 30)):
        assert position(QUARTERS, label, "start") == 5
    for label in (5, "soon", "1989", None):
        with pytest.raises(ValueError, match="not a period of the sample"):
            rows_of(QUARTERS, label, "It")


def test_a_sample_settles_what_few_labels_leave_open():
    years_apart = pd.to_datetime(["1990-04-01", "1991-04-01"])
    assert list(as_periods(years_apart, QUARTERS)) == list(QUARTERS[[1, 5]])
    assert as_periods(pd.Index(["1991Q2"]), FISCAL)[0] == FISCAL[5]
    assert as_periods(pd.Index([1995]), pd.RangeIndex(3000))[0] == 1995
    assert as_periods(MONTHLY.to_timestamp(), QUARTERS).freqstr == "M"
    assert as_periods(pd.date_range("1990", periods=9, freq="YS"), QUARTERS).freqstr == "Y-DEC"
    mixed = as_table([pd.Series(1.0, QUARTERS, name="gdp"), pd.Series(1.0, MONTHLY, name="ip")])
    for name, expected in (("gdp", "1993Q1"), ("ip", "1993-01")):
        row = pd.Series([2.0], pd.to_datetime(["1993-01-01"]), name=name)
        assert str(as_frame(row, like=mixed).index[0]) == expected


def test_calendars_that_do_not_nest_are_refused():
    years = pd.Series(1.0, pd.period_range("1990", periods=3, freq="Y-JAN"), name="a")
    with pytest.raises(ValueError, match="do not nest"):
        as_table([years, pd.Series(1.0, QUARTERS, name="b")])


@pytest.mark.parametrize(
    ("how", "expected"), [("mean", [1, 3.5]), ("sum", [3, np.nan]), ("last", [2, np.nan])]
)
def test_months_are_aggregated_to_the_frequency_of_a_series(how, expected):
    data = {"gdp": pd.Series(1.0, QUARTERS[:2]), "ip": pd.Series(np.arange(5.0), MONTHLY[:5])}
    table = ucm.align(data, aggregate=how, frequency_of="gdp")
    np.testing.assert_array_equal(table.frame["ip"], expected)
    assert ucm.align(data).periods_per_year == 12


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_tables_without_an_index_are_dated_by_their_date_column(library):
    module = pytest.importorskip(library)
    columns = {"day": list(QUARTERS.start_time.date), "gdp": [None, *map(float, range(11))]}
    frame = as_frame((module.DataFrame if library == "polars" else module.table)(columns))
    assert list(frame.index) == list(QUARTERS)
    np.testing.assert_array_equal(frame["gdp"], [np.nan, *range(11)])
