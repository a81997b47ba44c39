"""Turning points against enumeration, dense simulation and Kildemark (2024)."""

from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ucm_pymc as ucm
from tests.analysis.fixed_fits import ANGLE, CYCLE, FIXED, NOISE, RHO, SLOPE, wrap
from tests.dense import trend_cycle_system
from tests.tools import reference_frame
from ucm_pymc.analysis.cycles import dating_rules

METHODS = ["auto", "significant", "zero_crossing", "window", "slope"]
seeds = st.integers(0, 10**6)


def quarters(values):
    return pd.Series(values, pd.period_range("2000Q1", periods=len(values), freq="Q"), dtype=float)


def listed(turns, kind):
    return [str(date) for date in turns.index[turns["kind"] == kind]]


def alternates(turns):
    kinds = turns["kind"].to_numpy()
    is_ordered = turns.index.is_monotonic_increasing and turns.index.is_unique
    return is_ordered and (kinds[1:] != kinds[:-1]).all()


@pytest.fixture(scope="module")
def fit(gdp):
    return wrap(ucm.zoo.trend_cycle(gdp.iloc[40:100], priors=FIXED))


@pytest.mark.parametrize("method", ["auto", "zero_crossing", "window", "slope"])
def test_a_sine_turns_where_it_should(method):
    wave = quarters(3 * np.cos(2 * np.pi * (np.arange(96) - 12) / 24))
    turns = ucm.turning_points(wave, method=method)
    assert listed(turns, "peak") == ["2003Q1", "2009Q1", "2015Q1", "2021Q1"]
    assert listed(turns, "trough") == ["2006Q1", "2012Q1", "2018Q1"]
    values = ucm.cycle_statistics(wave, method=method)["value"]
    np.testing.assert_allclose(values, [3, 3, 6, 6, 3, -3])


def test_significant_needs_a_spell_below_zero_and_a_turn():
    mean = quarters([2, -1, -3, -2, 1, -1, 2, -2, -3, 1, 0, -2, -4])
    table = pd.DataFrame({"mean": mean, "prob_negative": np.where(mean <= -2, 0.9, 0.5)})
    turns = ucm.turning_points(table, method="significant")
    assert listed(turns, "trough") == ["2000Q3", "2002Q1"]
    assert listed(turns, "peak") == ["2001Q3", "2002Q2"]
    assert ucm.turning_points(table, method="significant", credibility=0.9).empty


@given(seeds, st.integers(1, 6), st.integers(1, 6))
def test_window_is_the_printed_definition(seed, before, after):
    x = np.random.default_rng(seed).normal(size=30).cumsum()
    turns = ucm.turning_points(x, method="window", before=before, after=after, alternate=False)
    for kind, pick in (("peak", max), ("trough", min)):
        found = [
            t for t in range(before, 30 - after) if x[t] == pick(x[t - before : t + after + 1])
        ]
        assert listed(turns, kind) == [*map(str, found)]


@given(seeds)
def test_every_rule_alternates_on_any_path(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=40).round(1)
    for turns in (
        dating_rules.significant(x, rng.random(40) < 0.4),
        dating_rules.zero_crossing(x),
        dating_rules.slope(x, rng.normal(size=40).round()),
    ):
        places, signs = np.array(turns).T
        assert (np.diff(places) > 0).all() and np.diff(signs).all()


@given(seeds)
def test_redating_finds_the_best_ordered_dates(seed):
    x, turns = np.array([0, 1, 2, 0, -2, 0, 2, 1, 0.0]), [(2, 1), (4, -1), (6, 1)]
    path = np.random.default_rng(seed).normal(size=9)
    ordered = [d for d in product(range(5), range(2, 7), range(4, 9)) if d[0] < d[1] < d[2]]
    best = max(ordered, key=lambda d: path[[*d]] @ [1, -1, 1])
    assert tuple(dating_rules.redated(x, turns, path[None])[0]) == best


@pytest.mark.parametrize("method", METHODS)
def test_each_method_on_a_fit(fit, method):
    turns = ucm.turning_points(fit, method=method)
    assert isinstance(turns.index, pd.PeriodIndex) and alternates(turns)
    assert {"1975Q1", "1975Q2"} & {*listed(turns, "trough")}
    assert ((turns["earliest"] <= turns.index) & (turns.index <= turns["latest"])).all()
    pd.testing.assert_frame_equal(turns, ucm.turning_points(fit, method=method))
    probabilities = ucm.turning_probabilities(fit, method=method, within=1)
    assert probabilities.loc["1975Q1", "trough"] > 0.8 > 0.2 > probabilities.loc["1975Q1", "peak"]


def test_probabilities_are_those_of_the_dense_gaussian_with_its_forecasts(fit):
    y = np.r_[fit.data["gdp"], np.full(2, np.nan)]
    mean, cov = trend_cycle_system(2, RHO, ANGLE, SLOPE, CYCLE, NOISE).smooth(y)
    cov = (cov[:, 2, :, 2] + cov[:, 2, :, 2].T) / 2
    paths = np.random.default_rng(1).multivariate_normal(mean[:, 2], cov, 40_000)
    windows = np.lib.stride_tricks.sliding_window_view(paths, 6, axis=1)
    probabilities = ucm.turning_probabilities(fit, before=3, after=2)
    assert probabilities.iloc[:3].isna().all().all()
    np.testing.assert_allclose(
        probabilities["peak"][3:], (windows.argmax(-1) == 3).mean(0), atol=0.03
    )
    np.testing.assert_allclose(
        probabilities["trough"][3:], (windows.argmin(-1) == 3).mean(0), atol=0.03
    )


def test_the_default_suits_annual_data_and_trends(gdp):
    annual = gdp[:"2008"].groupby(gdp[:"2008"].index.asfreq("Y")).mean()
    priors = FIXED | {"cycle_rho": 0.5, "cycle_var": 2.0, "cycle_frequency": 0.8}
    fit = wrap(ucm.zoo.trend_cycle(annual, priors=priors))
    assert "1975" in listed(ucm.turning_points(fit), "trough")
    assert ucm.turning_points(fit, credibility=1 - 1e-9).attrs["method"] == "zero_crossing"
    none = ucm.turning_points(fit, "trend")
    assert none.empty and "kind" in none and isinstance(none.index, pd.PeriodIndex)
    assert ucm.cycle_statistics(fit, "trend")["value"][:6].isna().all()


def test_windows_stop_where_regressors_do(gdp):
    y = gdp.iloc[:40]
    with pm.Model() as model:
        effect = ucm.Regression("effect", pd.Series(np.sin(range(40)), y.index, name="x"), coef=[1])
        ucm.observe(y, ucm.Trend("t", slope_var=0.01) + ucm.AR("gap", coef=[0.8], var=1) + effect)
    probabilities = ucm.turning_probabilities(wrap(model), "gap")
    assert probabilities["peak"].notna().to_list() == [False] * 10 + [True] * 22 + [False] * 8


@given(seeds, st.integers(1, 4), st.integers(2, 12))
def test_bry_boschan_keeps_its_promises(seed, min_phase, min_cycle):
    x = np.random.default_rng(seed).normal(0.1, 1, 80).cumsum()
    turns = ucm.bry_boschan(x, min_phase=min_phase, min_cycle=min_cycle)
    t, signs = turns.index.to_numpy(), np.where(turns["kind"] == "peak", 1, -1)
    assert alternates(turns)
    assert (np.diff(t) >= min_phase).all() and (t[2:] - t[:-2] >= min_cycle).all()
    assert (signs[1:] * np.diff(x[t]) > 0).all()
    assert all(s * x[k] == max(s * x[k - 2 : k + 3]) for k, s in zip(t, signs, strict=True))


def test_us_recessions(gdp):
    table = ucm.recessions(gdp)
    pairs = {(str(row.peak), str(row.trough)) for row in table.itertuples()}
    assert {("1973Q4", "1975Q1"), ("1980Q1", "1980Q3"), ("1990Q2", "1991Q1")} <= pairs
    assert pd.isna(table["trough"].iloc[-1]) and (table["change"][:-1] < 0).all()
    assert ucm.recessions(quarters(range(30))).empty


def test_danish_recessions(shared_data):
    table = ucm.recessions(reference_frame(shared_data, "denmark_quarterly")["gdp"])
    published = reference_frame(shared_data, "denmark_quarterly_published")["recession"]
    ours = pd.Series(0, published.index)
    for row in table.itertuples():
        ours[None if pd.isna(row.peak) else row.peak + 1 : row.trough] = 1
    removed = [
        *pd.period_range("2006Q3", "2007Q2", freq="Q"),
        *pd.period_range("2022Q1", "2022Q4", freq="Q"),
    ]
    assert [*ours.index[ours != published]] == removed and ours[removed].all()


def test_zero_crossings_of_the_published_annual_cycle_give_tables_3_and_4(shared_data):
    cycle = reference_frame(shared_data, "denmark_annual_published")["cycle"]
    turns = ucm.turning_points(cycle, method="zero_crossing")
    peaks = "1879 1883 1887 1890 1896 1901 1914 1923 1939 1950 1969 1979 1986 2006 2018"
    troughs = "1877 1881 1885 1889 1894 1898 1902 1918 1925 1941 1958 1975 1981 1993 2014 2020"
    assert (listed(turns, "peak"), listed(turns, "trough")) == (peaks.split(), troughs.split())
    values = ucm.cycle_statistics(cycle, method="zero_crossing")["value"]
    # Table 4 prints 3.7 for peak to trough, but Table 3's dates give 54 years over 15 falls.
    np.testing.assert_allclose(values[:4], [5.9, 3.6, 9.9, 9.5], atol=0.05)
    heights = [cycle[pd.PeriodIndex(dates.split(), freq="Y")].mean() for dates in (peaks, troughs)]
    np.testing.assert_allclose(values[4:], heights)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:2020Q2 looks like an outlier")
def test_danish_tables_3_and_4(shared_data):
    y = np.log(reference_frame(shared_data, "denmark_quarterly")["gdp"])
    fit = ucm.fit(ucm.zoo.trend_cycle(y, priors=ucm.priors.kildemark()), random_seed=1)
    turns = ucm.turning_points(fit)
    printed = ["1993Q3", "2000Q4", "2003Q3", "2007Q4", "2009Q2", "2017Q2", "2020Q2", "2021Q4"]
    assert turns["kind"].to_list() == ["trough", "peak"] * 4
    assert np.abs(turns.index.asi8 - pd.PeriodIndex(printed, freq="Q").asi8).max() <= 1
    values = ucm.cycle_statistics(fit)["value"]
    np.testing.assert_allclose(values[:4], [5.3, 2.4, 7.0, 8.9], atol=0.3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: ucm.turning_points(fit, method="nber"), "Choose from"),
        (lambda fit: ucm.turning_points(fit, "gap"), "no component 'gap'"),
        (lambda fit: ucm.turning_points(fit, before=0), "before must be"),
        (lambda fit: ucm.turning_points(fit, credibility=50), "between 0 and 1"),
        (lambda fit: ucm.turning_points(fit.data, method="significant"), "needs a fit"),
        (lambda fit: ucm.turning_probabilities(fit, within=-1), "within must be"),
        (lambda fit: ucm.bry_boschan(fit.data.assign(other=1.0)), "series="),
        (lambda fit: ucm.bry_boschan(quarters([1, np.nan, 2, 3])), "no value in 2000Q2"),
    ],
)
def test_bad_input(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)
