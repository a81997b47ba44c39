import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tsa.arima_process import arma2ma

import ucm_pymc as ucm


def stored(shared_data, name):
    table = ucm.read_series(shared_data / "volatility" / name)
    return 100 * np.log(table["gdp"]), table


@pytest.mark.parametrize(
    ("name", "delta"), [("bn_filter_us.csv", 0.02), ("bn_filter_us_2016.csv", 0.0295)]
)
def test_the_authors_refined_cycles(shared_data, name, delta):
    y, table = stored(shared_data, name)
    found = ucm.beveridge_nelson(y, refined=True)
    assert found.attrs["delta"] == delta
    np.testing.assert_allclose(found["mean"], table["cycle"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(found["sd"], table["own_se"], rtol=0, atol=1e-6)


def test_the_filter_of_2018_selects_the_papers_ratio(shared_data):
    y, table = stored(shared_data, "bn_filter_us_2016.csv")
    found = ucm.beveridge_nelson(y)
    assert found.attrs["delta"] == 0.24
    np.testing.assert_allclose(found["mean"], table["own_cycle_2018"], rtol=0, atol=1e-6)


def test_outliers_narrow_the_band_and_leave_the_cycle(shared_data):
    y, table = stored(shared_data, "bn_filter_us.csv")
    found = ucm.beveridge_nelson(y, refined=True, outliers=["2020Q2", "2020Q3"])
    np.testing.assert_allclose(found["sd"], table["own_se_covid"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(found["mean"], table["cycle"], rtol=0, atol=1e-6)


def test_the_trend_is_the_long_run_forecast_and_has_the_ratio_asked_for(gdp):
    delta, lags = 0.3, 4
    found = ucm.beveridge_nelson(gdp, delta=delta, lags=lags, prob=0.9)
    x = (gdp.diff() - gdp.diff().mean()).fillna(0)
    recent = np.column_stack([x.shift(k, fill_value=0) for k in range(lags)])[1:]
    # The cycle is linear in recent growth, which reveals the autoregression.
    weights = np.linalg.lstsq(recent, found["mean"].iloc[1:], rcond=None)[0]
    coef = np.diff(np.r_[weights, 0]) / np.sqrt(delta)
    response = arma2ma(np.r_[1, -coef], [1], 3000)
    assert response.sum() ** 2 == pytest.approx(delta)
    path = list(x.iloc[-lags:])
    for _ in range(3000):
        path.append(coef @ path[: -lags - 1 : -1])
    assert found["trend"].iloc[-1] == pytest.approx(gdp.iloc[-1] + sum(path[lags:]), abs=1e-8)

    lagged = np.column_stack([np.ones(len(x))] + [x.shift(k + 1) for k in range(lags)])[lags + 1 :]
    squares = np.linalg.lstsq(lagged, x.iloc[lags + 1 :], rcond=None)[1][0]
    still_to_come = response.sum() - response.cumsum()
    sd = np.sqrt(squares / (len(lagged) - lags - 1) * still_to_come @ still_to_come)
    assert (found["upper"] - found["mean"]).iloc[-1] == pytest.approx(1.6448536 * sd)
    assert found.iloc[0].isna().all()


@settings(max_examples=10)
@given(power=st.integers(-7, 7), slope=st.floats(-2, 2))
def test_units_and_a_linear_trend_change_nothing(gdp, power, slope):
    base = ucm.beveridge_nelson(gdp)
    moved = ucm.beveridge_nelson(10.0**power * (gdp + slope * np.arange(len(gdp))))
    assert moved.attrs["delta"] == base.attrs["delta"]
    np.testing.assert_allclose(moved[["mean", "sd"]] / 10.0**power, base[["mean", "sd"]], atol=1e-8)


def test_the_search_passes_over_explosive_models_of_annual_data(gdp):
    annual = gdp[:"2008"].groupby(gdp[:"2008"].index.asfreq("Y")).mean()
    with pytest.raises(ValueError, match="explosive"):
        ucm.beveridge_nelson(annual, delta=0.005)
    found = ucm.beveridge_nelson(annual, refined=True)
    assert set(found["mean"].nsmallest(2).index.year) == {1975, 1982}
    assert 1 < found["mean"].std() < 4


def test_it_is_a_choice_in_compare_filters_but_no_default(gdp):
    table = ucm.compare_filters(gdp, filters=["kamber_morley_wong", "kamber_morley_wong_refined"])
    for name, refined in zip(table, (False, True), strict=True):
        np.testing.assert_array_equal(
            table[name], ucm.beveridge_nelson(gdp, refined=refined)["mean"]
        )
    assert not set(table) & set(ucm.compare_filters(gdp))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delta": 0}, "positive"),
        ({"delta": "best"}, "Choose from"),
        ({"delta": 0.2, "min_delta": 0.1}, "not both"),
        ({"drift": "moving"}, "Choose from"),
        ({"window": 30}, "window needs"),
        ({"refined": True, "window": 20}, "at least 26"),
        ({"lags": 150}, "needs 303"),
        ({"outliers": "2020Q2"}, "No period"),
        ({"prob": 95}, "between 0 and 1"),
    ],
)
def test_bad_options_are_refused(gdp, options, message):
    with pytest.raises(ValueError, match=message):
        ucm.beveridge_nelson(gdp, **options)


def test_bad_data_are_refused(gdp):
    with pytest.raises(ValueError, match="straight line"):
        ucm.beveridge_nelson(np.arange(100.0))
    with pytest.raises(ValueError, match="no value in 1980Q1"):
        ucm.beveridge_nelson(gdp.drop(pd.Period("1980Q1")))
