import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ucm_pymc as ucm


@given(st.integers(1, 40), st.integers(1, 12), st.booleans())
def test_windows_are_those_of_pandas(length, step, expanding):
    y = pd.Series(np.arange(40.0), pd.period_range("1990Q2", periods=40, freq="Q"), name="y")
    every = [w for w in (y.expanding() if expanding else y.rolling(length)) if len(w) >= length]
    expected = every[::-step][::-1]
    found = ucm.windows(y, length, step=step, expanding=expanding)
    assert list(found) == [f"{w.index[0]}-{w.index[-1]}" for w in expected]
    assert [list(w) for w in found.values()] == [list(w) for w in expected]


def test_spans_hold_whole_years_and_stop_at_the_data(macro):
    found = ucm.windows(macro, spans=[(1960, 1984), ("1985Q2", None), ("1900", "1959Q3")])
    assert list(found) == ["1960Q1-1984Q4", "1985Q2-2009Q3", "1959Q1-1959Q3"]
    assert found["1960Q1-1984Q4"].shape == (100, macro.shape[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "length in periods"),
        ({"length": 500}, "exceeds the data's 203"),
        ({"length": 2.5}, "whole number"),
        ({"length": 8, "step": 0}, "step must be"),
        ({"spans": ("1960", "1970")}, "A span is a pair"),
        ({"spans": [("2020", "2030")]}, "run from 1959Q1 to 2009Q3"),
        ({"spans": [("soon", "2030")]}, "'soon' is not a period"),
    ],
)
def test_bad_windows_are_refused(gdp, options, message):
    with pytest.raises(ValueError, match=message):
        ucm.windows(gdp, **options)
