"""Whole fits with latent scales, against exact values on a grid."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import ucm_pymc as ucm
from tests import grid
from ucm_pymc._utils.compat import az, groups_of

NILE = pd.Series(
    sm.datasets.nile.load_pandas().data["volume"].to_numpy(),
    pd.period_range("1871", periods=100, freq="Y"),
    name="flow",
)
LEVELS, LOG_VARIANCES = np.arange(-400.0, 2400, 4), np.linspace(-6, 6, 241)


def nile_model(y):
    with pm.Model() as model:
        level = ucm.RandomWalk("level", var=400, scale=ucm.HeavyTails("shifts", nu=2))
        ucm.observe(y, level + ucm.Noise("noise", var=10_000, scale=ucm.HeavyTails("floods", nu=4)))
    return model


def nile_exact(y):
    return grid.student_level(np.asarray(y), LEVELS, (400, 2), (10_000, 4))


@pytest.fixture(scope="module")
def nile():
    return ucm.fit(nile_model(NILE), random_seed=1)


@pytest.fixture(scope="module")
def growth(gdp):
    return 4 * gdp.diff().dropna() - 3


@pytest.fixture(scope="module")
def volatile(growth):
    with pm.Model() as model:
        scale = ucm.Volatility("volatility", persistence=0.95, var=0.09)
        ucm.observe(growth, ucm.Noise("noise", var=9, scale=scale))
    return ucm.fit(model, random_seed=1)


def growth_exact(y):
    return grid.volatility(np.asarray(y), LOG_VARIANCES, 9, 0.95, 0.09)


def assert_matches(table, probabilities, values):
    mean, sd = grid.moments(probabilities, values)
    assert_allclose((table["mean"] - mean) / sd, 0, atol=0.12)
    assert_allclose(table["sd"] / sd, 1, atol=0.12)


def test_the_grid_gives_the_published_likelihoods(growth):
    assert nile_exact(NILE)[2].sum() == pytest.approx(-633.89, abs=0.01)
    assert growth_exact(growth)[2].sum() == pytest.approx(-523.788, abs=0.001)


@pytest.mark.parametrize("kind", ["filtered", "smoothed"])
def test_a_level_with_student_shocks(nile, kind):
    assert_matches(nile.component("level", kind=kind), nile_exact(NILE)[kind == "smoothed"], LEVELS)


@pytest.mark.parametrize("kind", ["filtered", "smoothed"])
def test_a_stochastic_volatility(volatile, growth, kind):
    exact = growth_exact(growth)[kind == "smoothed"]
    assert_matches(volatile.component("volatility", kind=kind), exact, np.exp(LOG_VARIANCES / 2))


def test_the_evidence_integrates_the_scales_out(nile, volatile, growth):
    assert ucm.log_evidence(nile)[0] == pytest.approx(nile_exact(NILE)[2].sum(), abs=0.1)
    assert ucm.log_evidence(volatile)[0] == pytest.approx(growth_exact(growth)[2].sum(), abs=0.1)


def test_the_paths_are_no_parameters_and_the_fit_does_not_warn(nile):
    assert nile.summary().empty
    assert nile.warnings == []


def test_loo_is_the_density_given_the_other_periods(nile):
    terms = groups_of(nile.idata)["log_likelihood"]["y"].stack(sample=("chain", "draw"))
    whole = nile_exact(NILE)[2].sum()
    for row in (28, 42, 70):
        exact = whole - nile_exact(NILE.mask(np.arange(100) == row))[2].sum()
        found = -logsumexp(-terms[row].to_numpy(), b=1 / terms.sizes["sample"])
        assert found == pytest.approx(exact, abs=0.05)


def test_forecasts_start_from_todays_volatility(volatile, growth):
    ahead = growth_exact(np.r_[growth, np.full(30, np.nan)])[0][-30:]
    sd = np.sqrt(9 * ahead @ np.exp(LOG_VARIANCES))
    assert sd[0] > 1.1 * sd[-1]
    assert_allclose(volatile.forecast(30)["sd"], sd, rtol=0.06)


def test_forecasts_have_the_tails_of_the_shocks():
    with pm.Model() as model:
        noise = ucm.Noise("noise", var=4, scale=ucm.HeavyTails("tails", nu=3))
        ucm.observe(np.random.default_rng(0).normal(size=20), noise)
    upper = ucm.fit(model, random_seed=1).forecast(5, prob=0.98)["upper"]
    assert upper.mean() == pytest.approx(2 * stats.t.ppf(0.99, 3), rel=0.06)


def test_scores_use_no_scale_that_has_seen_the_future(nile):
    scores = ucm.leave_future_out(nile, 2, start="1890")
    assert_allclose(scores.elpd[1], nile_exact(NILE)[2][20:], atol=0.05)
    skipped = nile_exact(NILE.mask(NILE.index.year == 1912))[2][42]
    assert scores.elpd.loc["1911", 2] == pytest.approx(skipped, abs=0.05)


def test_real_time_is_the_filter_when_the_parameters_are_fixed(nile):
    assert_matches(ucm.real_time(nile, "level", start="1890"), nile_exact(NILE)[0][19:], LEVELS)


def test_extend_draws_the_scales_anew():
    early = ucm.fit(nile_model(NILE[:"1899"]), draws=500, random_seed=1)
    longer = early.extend(NILE["1900":"1920"])
    assert_matches(longer.component("level"), nile_exact(NILE[:"1920"])[1], LEVELS)


def test_a_saved_fit_filters_as_before(nile, tmp_path):
    nile.save(tmp_path / "fit.nc")
    found = ucm.load(tmp_path / "fit.nc").component("shifts", kind="filtered")
    pd.testing.assert_frame_equal(found, nile.component("shifts", kind="filtered"))


def test_the_shift_of_1899_is_found_and_mixes(nile):
    assert str(nile.component("shifts")["mean"].idxmax()) == "1899"
    paths = groups_of(nile.idata)["posterior_predictive"][["level"]]
    assert az.ess(paths)["level"].min() > 1000
