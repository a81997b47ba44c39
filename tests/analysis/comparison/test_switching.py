"""Comparison of switching models, against an enumeration of all paths of regimes."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

import ucm_pymc as ucm
from tests import dense
from tests.analysis.comparison import cases

PLUCKING = {
    "trend_slope_var": 0.01,
    "cycle_rho": 0.9,
    "cycle_frequency": 0.3,
    "cycle_pluck": -1.5,
    "trend_level_var": [0.05, 0.3],
    "cycle_var": [0.05, 0.5],
    "regime_stay": [0.8, 0.6],
}


def plucking_fit(y, **options):
    model = ucm.zoo.kim_nelson(y, priors=PLUCKING)
    return ucm.fit(model, **{"draws": 20, "chains": 1, "random_seed": 0} | options)


def by_path(y):
    """Each path's log density with the data, and its mean and variance of the last value."""
    p, n = PLUCKING, len(y)
    leave = 1 - np.array(p["regime_stay"])
    chain = np.array([[1 - leave[0], leave[0]], [leave[1], 1 - leave[1]]])
    base = dense.trend_cycle_system(1, 0.9, 0.3, 0.01, p["cycle_var"][0], 0.0)
    covs = np.array(
        [np.diag([p["trend_level_var"][s], 0.01, *[p["cycle_var"][s]] * 2]) for s in (0, 1)]
    )
    terms = []
    for path in map(np.array, itertools.product((0, 1), repeat=n)):
        base.state_cov = covs[path]
        base.state_intercept = np.outer(path, [0, 0, 1, 1]) * p["cycle_pluck"]
        probability = leave[1 - path[0]] / leave.sum() * chain[path[:-1], path[1:]].prod()
        loglik, mean, cov = base.condition(y)
        terms.append((np.log(probability) + loglik, mean[-1], cov[-1, -1]))
    return np.transpose(terms)


def enumerated(y):
    return logsumexp(by_path(y)[0])


def test_a_particle_fit_has_the_exact_evidence_and_the_other_says_that_it_has_not(gdp):
    y = gdp[2:11]
    kim, exact = ucm.log_evidence(plucking_fit(y)), enumerated(y)
    assert "Kim's approximation" in repr(kim)
    result = ucm.log_evidence(plucking_fit(y, sampler="particle"))
    assert not result.notes
    assert abs(result[0] - exact) <= 3 * result[1] + 1e-8 < abs(kim[0] - exact)


def test_one_step_terms_are_not_passed_off_as_loo(gdp):
    fits = {"plucking": plucking_fit(gdp[:30]), "linear": cases.fixed_trend_cycle(gdp[:30])}
    table = ucm.compare(fits)
    assert table.attrs["condition_on"] == 0
    assert table["elpd_loo"].isna().to_dict() == {"plucking": True, "linear": False}
    assert any("leave_future_out" in note for note in table.attrs["notes"]["plucking"])
    average = ucm.average_component(fits, weights={"plucking": 1, "linear": 0})
    assert_allclose(average["mean"], fits["plucking"].component("cycle")["mean"])


def test_leave_future_out_scores_the_mixture_over_regimes(gdp):
    y = gdp[2:11]
    scores = ucm.leave_future_out(plucking_fit(y), 2, start=y.index[5])
    for horizon, shown in [(1, y[:7]), (2, np.r_[y[:6], np.nan, y.iloc[7]])]:
        row = scores.forecasts.loc["gdp", horizon, y.index[5]]
        # Kim's filter is an approximation.
        assert row["log_score"] == pytest.approx(enumerated(shown) - enumerated(y[:6]), abs=0.1)
        logs, means, variances = by_path(np.r_[y[:6], [np.nan] * horizon])
        mean = softmax(logs) @ means
        sd = np.sqrt(softmax(logs) @ (variances + (means - mean) ** 2))
        assert_allclose(row[["mean", "sd"]], [mean, sd], atol=0.1 * sd)
        # With particles in its place, nothing else is approximate.
        exact = replace(plucking_fit(y)._systems, particles=20_000)
        hidden = exact.with_data(np.r_[y[:6], [np.nan] * horizon][:, None])
        centre, var = hidden.filtered(exact.layout.design, np.array([0]))
        found = centre[0, -1, 0], np.sqrt(var[0, -1, 0])
        assert_allclose(found, [mean, sd], atol=0.01)


@pytest.mark.slow
def test_particle_and_kim_fits_differ_by_little_more_than_the_correction(gdp):
    model = ucm.zoo.kim_nelson(gdp)
    options = {"draws": 500, "chains": 2, "states": False, "random_seed": 1}
    fits = {s: ucm.fit(model, sampler=s, **options) for s in ("metropolis", "particle")}
    table = ucm.compare(fits)
    # The posterior mean of Kim's likelihood over the exact one is the ratio of the evidences.
    errors = fits["particle"].idata["sample_stats"]["kim_error"].to_numpy()
    gain = table.loc["particle", "log_evidence"] - table.loc["metropolis", "log_evidence"]
    print(table.T, gain, -np.log(np.exp(-errors).mean()))
    assert gain == pytest.approx(-np.log(np.exp(-errors).mean()), abs=0.2)
