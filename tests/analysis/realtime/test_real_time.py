import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import ucm_pymc as ucm
from tests.analysis import exact
from tests.analysis.exact import dense_series, dense_state, padded, wander
from ucm_pymc.analysis.sequential import expanding_samples
from ucm_pymc.statespace.variable import with_observations

CYCLE = 2
QUICK = {"draws": 500, "chains": 2}


@pytest.fixture(scope="module")
def fit():
    data = wander()
    data.iloc[9] = np.nan
    return exact.single(data)


@pytest.fixture(scope="module")
def early(gdp_fit):
    return ucm.real_time(gdp_fit, start="1975Q1", end="1983", refit=QUICK)


def test_filtered_components_equal_the_dense_gaussian_on_each_sample(fit):
    y, system = fit.data.to_numpy(), exact.single_system()
    expected = [np.array(dense_state(system, y[: t + 1], CYCLE))[:, -1] for t in range(2, 24)]
    filtered = fit.component("cycle", kind="filtered")
    assert_allclose(filtered[["mean", "sd"]].iloc[2:], expected, atol=1e-8)
    assert fit.component("trend_slope", kind="filtered")["mean"].isna().tolist()[:2] == [
        True,
        False,
    ]
    # Fixed parameters have nothing to learn.
    pd.testing.assert_frame_equal(ucm.real_time(fit, start="2000Q1"), filtered, atol=1e-8)


def test_real_time_equals_a_fit_to_the_data_so_far(gdp_fit, gdp, early):
    assert (str(early.index[0]), str(early.index[-1])) == ("1975Q1", "1983Q4")
    filtered = gdp_fit.component("cycle", kind="filtered")
    for period in ("1975Q2", "1982Q4"):
        # A model declared on the shorter data would scale its default priors differently.
        model = with_observations(gdp_fit.model, gdp.where(gdp.index <= period).to_numpy()[:, None])
        then = ucm.fit(model, states=False, random_seed=2)
        expected = then.component("cycle").loc[period]
        assert_allclose(early.loc[period, ["mean", "sd"]], expected[["mean", "sd"]], atol=0.15)
    assert abs(filtered.loc[period, "mean"] - expected["mean"]) > 0.5


def test_weights_equal_the_posterior_of_each_sample_by_quadrature():
    data, grid = wander(40), np.linspace(0.005, 3, 600)
    model = ucm.zoo.trend_cycle(data, priors=exact.FIXED | {"cycle_var": None})
    terms = exact.made_up_fit(model, cycle_var=grid)._systems.log_terms(np.arange(600))
    quantiles = (np.arange(2000) + 0.5) / 2000
    draws = np.interp(quantiles, np.cumsum(softmax(terms.sum(axis=1))), grid + 0.0025)
    walk = [*expanding_samples(exact.made_up_fit(model, cycle_var=draws), 37)]
    assert [step.row for step in walk] == [37, 38, 39]
    for row, _, weights, _ in walk:
        expected = softmax(terms[:, : row + 1].sum(axis=1)) @ grid
        assert weights @ draws == pytest.approx(expected, abs=0.002)
    assert abs(walk[0][2] @ draws - draws.mean()) > 0.01


def test_without_a_model_only_reweighting_works(gdp_fit, gdp, tmp_path):
    gdp_fit.save(tmp_path / "fit.nc")
    loaded = ucm.load(tmp_path / "fit.nc")
    assert len(ucm.real_time(loaded, start=gdp.index[-2])) == 2
    with pytest.raises(ValueError, match="no model to refit"):
        ucm.real_time(loaded, start="1965Q1")
    with pytest.raises(ValueError, match="extended fit"):
        ucm.real_time(ucm.Fit(gdp_fit.model, gdp_fit.idata, states=False).extend(gdp))


@pytest.mark.parametrize("kind", ["filtered", "real_time"])
def test_hindsight_equals_the_dense_gaussian_on_each_sample(fit, kind):
    table, y = ucm.hindsight(fit, "2004Q1", steps=20, kind=kind), fit.data.to_numpy()
    distributions = [dense_state(exact.single_system(), y[: t + 1], CYCLE) for t in range(16, 24)]
    assert table.index.equals(fit.data.index[16:])
    assert_allclose(
        table[["mean", "sd"]],
        [np.array(distribution)[:, 16] for distribution in distributions],
        atol=1e-8,
    )


def test_revision_statistics(gdp_fit, early):
    table = ucm.revision_statistics(gdp_fit, real_time=early)
    first, final = early["mean"], gdp_fit.component("cycle")["mean"].loc[early.index]
    whole = table.loc["real time to smoothed"]
    assert whole["rms"] == pytest.approx(np.linalg.norm(final - first) / 6)
    assert whole["correlation"] == pytest.approx(np.corrcoef(first, final)[0, 1])
    assert whole["opposite_sign"] == np.mean(np.sign(first) != np.sign(final))
    assert whole["mean"] == pytest.approx(table["mean"].iloc[:2].sum())
    assert ucm.revision_statistics(gdp_fit).index.tolist() == ["filtered to smoothed"]


def test_news_are_the_dense_gaussians_weights_times_surprises():
    new, system = wander(26, "ab"), exact.pair_system()
    old = new.iloc[:24].copy()
    old.iloc[-1, 1] = new.iloc[3, 1] = np.nan
    old.iloc[-3:, 0] -= 0.4
    with pytest.warns(ucm.FitWarning, match="now missing"):
        table = ucm.news(exact.pair(old), new, "cycle", series="a", steps=2)["mean"]
    before, after = padded(old, 4), padded(new, 2)
    revised = np.where(np.isnan(before), np.nan, after)
    previous, middle, updated = (dense_state(system, y, 4)[0] for y in (before, revised, after))
    _, mean, cov = system.condition(revised)
    arrived = np.flatnonzero(np.isnan(before) & ~np.isnan(after))
    places = 28 * system.m + arrived
    weights = cov[4 : 28 * system.m : system.m, places] @ np.linalg.inv(cov[np.ix_(places, places)])
    impacts = weights * (after.ravel()[arrived] - mean[places])
    by_series = [impacts[:, arrived % 2 == k].sum(axis=1) for k in (0, 1)]
    assert list(table) == ["previous", "revisions", "a news", "b news", "updated"]
    assert_allclose(table.T, [previous, middle - previous, *by_series, updated], atol=1e-8)
    assert_allclose(table.iloc[:, :-1].sum(axis=1), table["updated"], atol=1e-9)


def test_a_nowcast_ends_at_the_released_value():
    new = wander(25)
    table = ucm.news(exact.single(new.iloc[:24]), new.iloc[24:], "gdp")["mean"].iloc[-1]
    expected = dense_series(exact.single_system(), padded(new.iloc[:24], 1))[0][-1, 0]
    value = new["gdp"].iloc[-1]
    assert_allclose(table, [expected, 0, value - expected, value], atol=1e-9)


def test_quarters_that_replace_their_annual_mean_are_news_not_revisions():
    quarterly = wander(32)["gdp"]
    annual = quarterly.groupby(quarterly.index.asfreq("Y")).mean()
    table = ucm.news(exact.single([annual, quarterly.iloc[:28]]), [annual, quarterly])["mean"]
    assert_allclose(table["revisions"], 0, atol=1e-8)
    assert_allclose(table["updated"], exact.single(quarterly).component("cycle")["mean"], atol=1e-8)
    assert_allclose(table["previous"] + table["gdp news"], table["updated"], atol=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: ucm.real_time(fit, start="1980Q1"), "from 2000Q1 to 2005Q4"),
        (lambda fit: ucm.real_time(fit, start="2004", end="2002"), "comes after"),
        (lambda fit: ucm.real_time(fit, refit={"chain": 1}), "unknown keys"),
        (lambda fit: ucm.hindsight(fit, "2003"), "Give one period"),
        (lambda fit: ucm.hindsight(fit, "2003Q1", kind="smoothed"), "Choose from"),
        (lambda fit: ucm.hindsight(fit, "2000Q1", "trend_slope"), "do not yet determine"),
        (lambda fit: ucm.revision_statistics(fit, real_time=fit.data), "what ucm.real_time"),
        (lambda fit: ucm.revision_statistics(fit, start="2005Q4"), "need 3 periods"),
        (lambda fit: ucm.news(fit, fit.data, steps=1, given=[1.0]), "regressors only"),
    ],
)
def test_bad_requests(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


@pytest.mark.filterwarnings("ignore::ucm_pymc.FitWarning")
def test_a_refit_does_not_see_the_next_period():
    y = np.random.default_rng(0).normal(size=40).cumsum()
    y[21:] += 60
    with pm.Model() as model:
        ucm.observe(y, ucm.RandomWalk("level", var=pm.LogNormal.dist(0, 2)))
    fit = ucm.fit(model, draws=250, chains=2, random_seed=1)
    # Before the jump the shocks' sd is near 1. Parameters that had seen it would give about 13.
    sd = ucm.leave_future_out(fit, start=20).forecasts["sd"].iloc[0]
    assert sd == pytest.approx(np.diff(y[:21]).std(), rel=0.3)
