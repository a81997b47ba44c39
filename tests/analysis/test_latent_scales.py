"""The verbs on fits with heavy tails, against quadrature and the fits themselves."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import ucm_pymc as ucm
from tests.analysis import exact
from ucm_pymc._utils.compat import groups_of

SHOCKS = np.random.default_rng(0).standard_t(3, 60)
WALK = pd.Series(SHOCKS.cumsum(), pd.period_range("2000Q1", periods=60, freq="Q"), name="y")
PRIOR, GRID = stats.gamma(2), np.linspace(0.005, 12, 2400)


def walk_fit(nu=3, var=None, y=WALK, **options):
    with pm.Model() as model:
        scale = nu and ucm.HeavyTails("jumps", nu=nu)
        var = pm.Gamma.dist(2, 1) if var is None else var
        ucm.observe(y, ucm.RandomWalk("level", var=var, scale=scale))
    return ucm.fit(model, random_seed=1, **{"draws": 1500, "tune": 300, "chains": 2} | options)


def by_quadrature(shock):
    """The log density of a walk's changes: its evidence given the first value."""
    loglik = shock.logpdf(SHOCKS[1:, None] / np.sqrt(GRID)).sum(0) - 59 * np.log(GRID) / 2
    return logsumexp(loglik + PRIOR.logpdf(GRID)) + np.log(GRID[1] - GRID[0])


@pytest.fixture(scope="module")
def student():
    return walk_fit()


def test_the_evidence_of_free_parameters_and_scales_is_that_of_quadrature(student, tmp_path):
    value, error = ucm.log_evidence(student)
    assert 0 < error < 0.15
    expected = by_quadrature(stats.t(3)) - np.log(2 * np.pi) / 2
    assert value == pytest.approx(expected, abs=3.5 * error)
    student.save(tmp_path / "fit.nc")
    assert ucm.log_evidence(ucm.load(tmp_path / "fit.nc"))[0] == value
    with pytest.raises(ValueError, match="latent scales"):
        ucm.log_evidence(student, method="laplace")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ucm_pymc.FitWarning")
@pytest.mark.parametrize("condition_on", [None, 1])
def test_compare_says_whether_the_tails_are_needed(student, condition_on):
    table = ucm.compare({"t": student, "normal": walk_fit(None)}, condition_on=condition_on)
    gain = table["log_evidence"]["t"] - table["log_evidence"]["normal"]
    expected = by_quadrature(stats.t(3)) - by_quadrature(stats.norm)
    assert gain == pytest.approx(expected, abs=3.5 * np.hypot(*table["evidence_se"]))


def test_latent_paths_are_no_parameters(student):
    assert [*student.summary().index] == ["level_var"]
    longer = student.extend(pd.Series([0.0], WALK.index[-1:] + 1))
    assert [*groups_of(longer.idata)["posterior"]] == ["level_var"]
    for verb in (ucm.find_mode, ucm.gmm):
        with pytest.raises(ValueError, match="latent scales"):
            verb(student.model)


@pytest.mark.parametrize("start", ["2012Q1", pytest.param("2001Q2", marks=pytest.mark.slow)])
def test_real_time_forecasts_are_those_of_quadrature(student, start):
    found = ucm.leave_future_out(student, start=start)
    assert start == "2012Q1" or len(found.refits)
    scores = found.elpd[1]
    terms = stats.t.logpdf(SHOCKS[1:, None], 3, scale=np.sqrt(GRID)).cumsum(axis=0)
    expected = np.diff(logsumexp(terms + PRIOR.logpdf(GRID), axis=1))[-len(scores) :]
    assert_allclose(scores, expected, atol=0.05 if start == "2012Q1" else 0.15)


@pytest.mark.slow
@pytest.mark.parametrize(("nu", "lacking"), [(2, "no variance"), (1, "neither a mean")])
def test_a_forecast_lacks_the_moments_that_its_shocks_lack(nu, lacking):
    with pytest.warns(ucm.FitWarning, match=lacking):
        (row,) = walk_fit(nu, 1.0, draws=1000).forecast(1, prob=0.8).itertuples()
    assert row.sd == np.inf and np.isnan(row.mean) == (nu == 1)
    assert row.upper - WALK.iloc[-1] == pytest.approx(stats.t.ppf(0.9, nu), rel=0.15)


@pytest.mark.slow
def test_news_leads_from_one_fit_to_the_other():
    def fit_of(y):
        with pm.Model() as model:
            noise = ucm.Noise("noise", var=0.3, scale=ucm.HeavyTails("spikes", nu=3))
            ucm.observe(y, ucm.RandomWalk("level", var=0.5) + noise)
        return ucm.fit(model, random_seed=1)

    y = exact.wander(40)["gdp"]
    y.iloc[-2:] = y.iloc[-3] + np.array(
        [4.0, 5.0]
    )  # the next value shows that the rise was no spike
    old, new = fit_of(y[:-1]), fit_of(y)
    moved = ucm.news(old, y, "level")["mean"]
    assert_allclose(moved.iloc[:, :-1].sum(axis=1), moved["updated"])
    assert_allclose(moved["previous"][:-1], old.component("level")["mean"], atol=0.1)
    assert_allclose(moved["updated"], new.component("level")["mean"], atol=0.1)
    assert moved["scales"].iloc[-2] > 0.3 and not moved["revisions"].any()
