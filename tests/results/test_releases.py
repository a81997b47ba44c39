"""One rule merges a release into a sample: what it gives counts, and the rest stays."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ucm_pymc as ucm
from tests.analysis import exact
from ucm_pymc.results.posterior import systems_of
from ucm_pymc.results.releases import with_release

DATA = exact.wander(30, ("gdp", "jobs", "rate"))
PAIR = DATA[["gdp", "jobs"]]


def fit_of(data, equations, **options):
    with pm.Model() as model:
        ucm.observe(data, equations, **options)
    return ucm.Fit(model, {}, states=False)


def level(name="level"):
    return ucm.RandomWalk(name, drift=0.5, var=0.6) + ucm.Noise(f"{name}_noise", var=0.3)


def two(data):
    gap = ucm.AR("gap", coef=0.8, var=0.4)
    return fit_of(data, {"gdp": level() + gap, "jobs": level("other") - 0.4 * gap})


def with_rate(data):
    return fit_of(data["gdp"], level() + ucm.Regression("policy", data["rate"], coef=-0.5))


@pytest.fixture(scope="module")
def pair():
    return two(PAIR[:24])


cells = st.tuples(st.integers(0, 29), st.sampled_from(["gdp", "jobs"]))


@given(st.dictionaries(cells, st.floats(-5, 5), min_size=2), st.sampled_from(range(3)))
def test_each_given_value_counts_and_nothing_else_changes(pair, values, form):
    release = pd.DataFrame(np.nan, PAIR.index, PAIR.columns)
    expected = PAIR.where(np.arange(30)[:, None] < [24, 24])
    for (row, name), value in values.items():
        release.loc[PAIR.index[row], name] = expected.loc[PAIR.index[row], name] = value
    release = release.dropna(how="all").dropna(axis=1, how="all")
    forms = release, [c.dropna() for _, c in release.items()], dict(release.iloc[::-1, ::-1])
    merged = with_release(systems_of(pair), forms[form]).y
    assert_allclose(merged, expected[: max(24, 1 + max(row for row, _ in values))])


@pytest.mark.parametrize("label", ["2006Q1", pd.Timestamp("2006-03-31"), "2006-01-01", 20061])
def test_one_new_value_is_enough(pair, label):
    longer = pair.extend(pd.Series([7.0], [label], name="jobs")).data
    assert_allclose(longer, np.vstack([PAIR[:24], [np.nan, 7.0]]))


def test_a_fiscal_quarter_keeps_its_calendar():
    y = DATA["gdp"].set_axis(pd.period_range("2000Q1", periods=30, freq="Q-MAR"))
    longer = fit_of(y[:29], level()).extend(pd.Series([y.iloc[-1]], [str(y.index[-1])]))
    pd.testing.assert_series_equal(longer.data["gdp"], y, check_names=False)


def test_one_date_of_a_slow_series_is_its_slow_value():
    monthly, quarterly = exact.wander(24, ("jobs",), "2000-01", "M"), DATA["gdp"][:8]
    whole, fit = two([monthly, quarterly]), two([monthly, quarterly[:7]])
    for last in (quarterly[7:], quarterly[7:].to_timestamp(), whole.data):
        pd.testing.assert_frame_equal(fit.extend(last).data, whole.data)


def test_a_revised_regressor_counts_in_extend_and_among_the_revisions():
    revised = DATA.copy()
    revised.iloc[[0, 20], 2] += 4
    old = with_rate(DATA[:24])
    release = revised[["gdp", "rate"]].iloc[[0, 20, *range(24, 30)]]
    new, moved = with_rate(revised), ucm.news(old, release, "level")["mean"]
    pd.testing.assert_frame_equal(old.extend(release).component("level"), new.component("level"))
    before, after = (with_rate(d[:24]).component("level")["mean"] for d in (DATA, revised))
    assert_allclose(moved["previous"][:24], before)
    assert_allclose(moved["revisions"][:24], after - before, atol=1e-9)
    assert_allclose(moved["updated"], new.component("level")["mean"])
    assert_allclose(moved.iloc[:, :-1].sum(axis=1), moved["updated"])
    alone = old.extend(revised["rate"])
    assert_allclose(alone.component("level")["mean"], after)


def test_a_forecast_does_not_revise_a_regressor():
    fit = with_rate(DATA[:24])
    assert_allclose(fit.forecast(6, given=DATA["rate"]), fit.forecast(6, given=DATA["rate"][24:]))
    with pytest.raises(ValueError, match="changes 'rate' in 2000Q1"):
        fit.forecast(6, given=DATA["rate"] + 1)


@pytest.mark.parametrize(
    ("release", "message"),
    [
        (PAIR.rename(columns={"jobs": "job"}), r"stand for \['jobs'\]"),
        (PAIR.to_numpy()[-3:], "whole sample"),
        (PAIR.set_axis(PAIR.index - 1), "start before"),
        (PAIR[-1:].set_axis(PAIR.index[-1:] + 400), "mistyped date"),
        ([PAIR["gdp"], PAIR["gdp"] + 1], "differ about a value of 'gdp'"),
        (exact.wander(6, ("gdp",), "2006-01", "M"), "frequency"),
        (PAIR[:0], "no rows"),
    ],
)
def test_unclear_releases_are_refused(pair, release, message):
    with pytest.raises(ValueError, match=message):
        pair.extend(release)


def test_a_series_of_another_name_is_pointed_out():
    with pytest.warns(ucm.FitWarning, match="'jobs' is taken for the fit's 'gdp'"):
        fit_of(DATA["gdp"], level()).extend(DATA["jobs"])


def test_only_a_whole_series_withdraws_a_value(pair):
    holed = PAIR.copy()
    holed.iloc[[0, 20], 1] = np.nan
    assert_allclose(pair.extend(holed[18:]).data, PAIR)
    with pytest.warns(ucm.FitWarning, match="'jobs' without its value for 2005Q1"):
        merged = pair.extend(holed).data
    assert_allclose(merged, holed.fillna(PAIR[:1]))


def test_filling_a_gap_needs_the_regressor_that_was_missing_too():
    holed = DATA[["gdp", "rate"]].copy()
    holed.iloc[-1] = np.nan
    with pytest.warns(UserWarning, match="missing"):
        fit = with_rate(holed)
    with pytest.raises(ValueError, match="'rate' is needed in 2007Q2"):
        fit.extend(DATA["gdp"][-1:])
    assert_allclose(fit.extend(DATA[-1:]).component("level"), with_rate(DATA).component("level"))
