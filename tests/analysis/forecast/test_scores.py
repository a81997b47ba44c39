"""Leave-future-out scores against dense Gaussians, closed forms and quadrature."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ucm_pymc as ucm
from tests.analysis.comparison import cases
from ucm_pymc.analysis.forecast.scores import mixture_scores, random_walk_scores


def crps_by_quadrature(cdf, actual, width=400.0):
    distances = width * np.linspace(0, 1, 4001) ** 3
    squares = cdf(actual - distances) ** 2 + (1 - cdf(actual + distances)) ** 2
    return np.trapezoid(squares, distances)


def test_mixture_scores():
    rng = np.random.default_rng(0)
    mean, sd = rng.normal(0, 0.4, (500, 1)), rng.uniform(0.7, 1.5, (500, 1))
    weights, distributions = rng.dirichlet(np.full(500, 2.0)), scipy.stats.norm(mean, sd)
    _, _, log_score, crps, pit = mixture_scores(np.array([1.3]), mean, sd**2, weights)[0]
    assert log_score == pytest.approx(np.log(weights @ distributions.pdf(1.3))[0])
    assert pit == pytest.approx((weights @ distributions.cdf(1.3))[0])
    assert crps == pytest.approx(
        crps_by_quadrature(lambda x: weights @ distributions.cdf(x), 1.3), rel=0.01
    )


@given(st.integers(0, 2**31), st.integers(1, 4))
def test_the_random_walk_is_a_regression_of_the_changes_on_the_gaps(seed, horizon):
    rng = np.random.default_rng(seed)
    y = rng.normal(0.5, 1, 16 + horizon).cumsum()
    past = np.where(np.isin(range(16), rng.choice(16, 4)), np.nan, y[:16])
    times = np.flatnonzero(np.isfinite(past))
    gaps, ahead = np.diff(times), len(y) - 1 - times[-1]
    line = sm.WLS(np.diff(past[times]), gaps, 1 / gaps).fit()
    forecast = line.get_prediction([[ahead]], weights=1 / ahead)
    distribution = scipy.stats.t(
        line.df_resid, y[times[-1]] + forecast.predicted[0], forecast.se_obs[0]
    )
    crps = crps_by_quadrature(distribution.cdf, y[-1])
    expected = [
        distribution.mean(),
        distribution.std(),
        distribution.logpdf(y[-1]),
        crps,
        distribution.cdf(y[-1]),
    ]
    assert_allclose(random_walk_scores(past, y[16:])[-1], expected, rtol=1e-4)


def test_forecasts_of_several_series_with_gaps_match_the_dense_gaussian(macro):
    fit, system = cases.two_series(macro)
    scores, y, index = (
        ucm.leave_future_out(fit, 3, start="1960Q4"),
        fit.data.to_numpy(),
        fit.data.index,
    )
    for origin, horizon in [(7, 1), (7, 2), (8, 3), (15, 1), (20, 3)]:
        past = np.where(np.arange(24)[:, None] <= origin, y, np.nan)
        shown = np.where(np.arange(24)[:, None] == origin + horizon, y, past)
        loglik, mean, cov = system.condition(past)
        joint = scores.elpd.loc[index[origin], horizon]
        assert joint == pytest.approx(system.loglik(shown) - loglik)
        row = scores.forecasts.loc["consumption", horizon, index[origin]]
        place = 24 * system.m + 2 * (origin + horizon) + 1
        distribution = scipy.stats.norm(mean[place], np.sqrt(cov[place, place]))
        actual = y[origin + horizon, 1]
        expected = [
            actual,
            distribution.mean(),
            distribution.std(),
            distribution.logpdf(actual),
            crps_by_quadrature(distribution.cdf, actual),
        ]
        assert_allclose(row[["actual", "mean", "sd", "log_score", "crps"]], expected, rtol=1e-4)
    assert np.isnan(scores.elpd.loc[index[14], 1])
    assert scores.refits.empty

    rows, summary = scores.forecasts.loc["gdp"].loc[2], scores.summary.loc["gdp", 2]
    error = rows["mean"] - rows["actual"]
    assert summary["count"] == len(rows) == 13
    assert summary["bias"] == pytest.approx(error.mean())
    assert summary["rmse"] == pytest.approx(np.sqrt((error**2).mean()))
    assert summary["coverage"] == (error.abs() < 1.96 * rows["sd"]).mean()
    assert summary["crps_ratio"] == pytest.approx(rows["crps"].sum() / rows["rw_crps"].sum())


def test_a_series_whose_trend_is_still_unknown_is_not_scored(macro):
    scores = ucm.leave_future_out(cases.two_series(macro)[0], start="1960Q1")
    assert list(scores.forecasts.loc["consumption", "mean"].isna()[:2]) == [True, False]
    assert list(scores.elpd[1].isna()[:2]) == [True, False]


def test_regressors_and_lags_enter_at_the_right_period(gdp, macro):
    y, x = gdp[:20], macro["consumption"][:20].diff().fillna(0).rename("x")
    cycle = ucm.Cycle("cycle", rho=0.7, frequency=0.4, var=0.3)
    parts = ucm.RandomWalk("trend", var=1.0) + x * cycle + 0.5 * cycle.lag(2)
    fit = cases.fixed_fit(y, parts)
    terms = fit._systems.log_terms(np.array([0]))[0]
    assert_allclose(ucm.leave_future_out(fit, start=y.index[9]).elpd[1], terms[10:])


def test_parameters_see_no_later_data():
    y = cases.level_data(50)
    y.iloc[35:] += 4 * np.random.default_rng(1).normal(size=15)
    fit = cases.level_fit(y)
    scores = ucm.leave_future_out(fit, 2, start=y.index[25], refit={"tune": 200})
    assert 1 <= len(scores.refits) < 12
    exact = pd.DataFrame(np.nan, scores.elpd.index, [1, 2])
    for row in range(25, 48):
        for horizon in exact:
            shown = np.r_[y[: row + 1], [np.nan] * (horizon - 1), y.iloc[row + horizon]]
            gain = cases.level_evidence(shown) - cases.level_evidence(y[: row + 1])
            exact.loc[y.index[row], horizon] = gain
    # The first wild values lie so far out that only a few draws make up their density.
    is_usual = exact > -6
    assert is_usual.sum().min() > 15
    assert (scores.elpd - exact)[is_usual].abs().max().max() < 0.1


def test_bad_arguments(gdp):
    fit = cases.fixed_trend_cycle(gdp[:30])
    for options, words in [
        ({"steps": 0}, "steps must be"),
        ({"steps": 20}, "earlier start or fewer steps"),
        ({"start": "2030Q1"}, "from 1959Q1 to 1966Q2"),
        ({"start": "1959Q2"}, "1960Q1 or later"),
        ({"prob": 95}, "between 0 and 1"),
    ]:
        with pytest.raises(ValueError, match=words):
            ucm.leave_future_out(fit, **options)
