import numpy as np
import pandas as pd
import pytest

from ucm_pymc.data.frames import as_frame, as_table

QUARTERS = pd.period_range("1990Q1", periods=8, freq="Q")
VALUES = np.array([1.0, 3, 2, 5, 4, 8, 6, 9])


@pytest.mark.parametrize(
    "index",
    [
        QUARTERS,
        QUARTERS.to_timestamp(),
        QUARTERS.to_timestamp(how="end"),
        QUARTERS.to_timestamp() + pd.Timedelta(days=14),
        QUARTERS.to_timestamp().tz_localize("Europe/Copenhagen"),
        pd.date_range("1990-01-01", periods=8, freq="BQE"),
        pd.Index(QUARTERS.to_timestamp().date),
        QUARTERS.astype(str),
        QUARTERS.to_timestamp().astype(str),
        1990 + np.arange(8) / 4,
    ],
)
def test_usual_indexes_give_quarters_in_order_with_a_dropped_one_missing(index):
    frame = as_frame(pd.Series(VALUES, index).drop(index[3])[::-1])
    assert list(frame.index) == list(QUARTERS)
    np.testing.assert_array_equal(frame["y"], np.where(np.arange(8) == 3, np.nan, VALUES))


def test_years_months_and_plain_arrays():
    assert as_frame(pd.Series(VALUES, range(1870, 1878))).index[0] == pd.Period("1870", "Y")
    assert (
        as_frame(pd.Series(VALUES, pd.date_range("2000-01", periods=8, freq="ME"))).index.freqstr
        == "M"
    )
    assert list(as_frame(list(VALUES)).index) == list(range(8))
    assert as_frame(np.ma.masked_greater(VALUES, 8))["y"].isna().sum() == 1
    assert as_frame(pd.Series([1, None, 2], dtype="Int64"))["y"].isna().sum() == 1


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.Series(np.where(VALUES == 5, -np.inf, VALUES), QUARTERS), "infinite at 1990Q4"),
        (pd.Series(VALUES, QUARTERS[[0, 1, 1, 2, 3, 4, 5, 6]]), "1990Q2 appears more than once"),
        (
            pd.Series(
                VALUES[:4], pd.to_datetime(["2000-01-01", "2000-04-01", "2000-05-17", "2000-10-01"])
            ),
            "irregular",
        ),
        (
            pd.Series(
                VALUES[:5], pd.to_datetime(["2000-01", "2000-04", "2000-07", "2000-08", "2000-11"])
            ),
            "irregular",
        ),
        (pd.Series(["1", "n/a", "3"]), "not a number at 1"),
        (pd.Series(VALUES[:2], ["first", "second"]), "does not hold dates"),
        (
            pd.Series(VALUES[:3], pd.PeriodIndex(["1990Q1", "1990Q2", "2990Q3"], freq="Q")),
            "mistyped",
        ),
        (np.zeros((2, 3, 4)), r"shape \(2, 3, 4\)"),
        ([], "no rows"),
    ],
)
def test_bad_data_name_their_cause(data, message):
    with pytest.raises(ValueError, match=message):
        as_frame(data)


def test_a_constant_series_has_no_scale():
    with pytest.raises(ValueError, match="constant"):
        as_table(np.full(9, 2.0)).step_size("y")


def test_slow_values_sit_in_their_last_period_unless_fast_ones_imply_them():
    annual = pd.Series([1.0, 2, 3], pd.period_range("1989", periods=3, freq="Y"), name="gdp")
    table = as_table([annual, pd.Series(VALUES[:6], QUARTERS[:6], name="gdp")])
    assert table.series == ["gdp"]
    assert table.frame["gdp [Y]"].dropna().to_dict() == {
        pd.Period("1989Q4"): 1,
        pd.Period("1991Q4"): 3,
    }
    with pytest.raises(ValueError, match="different values"):
        as_table([annual, annual + 1])
    with pytest.raises(ValueError, match="aggregate has 'median'"):
        as_table([annual], aggregate="median")
