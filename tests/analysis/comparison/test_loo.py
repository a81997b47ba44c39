"""LOO terms and replicated data, and ArviZ's functions on them."""

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

import ucm_pymc as ucm
from tests import dense
from tests.analysis.comparison import cases
from tests.tools import reference_frame
from ucm_pymc._utils.compat import az, groups_of
from ucm_pymc._utils.parallel import Runner


def terms(fit):
    return groups_of(fit.idata)["log_likelihood"]["y"]


def deleted(system, y, row):
    without = np.array(y)
    without[row] = np.nan
    return system.loglik(y) - system.loglik(without)


def test_terms_equal_really_deleting_each_period_of_several_series(macro):
    fit, system = cases.two_series(macro)
    rows = [row for row in range(24) if row != 15]
    assert terms(fit)["time"].to_index().equals(fit.data.index[rows].to_timestamp())
    assert_allclose(terms(fit)[0, 0], [deleted(system, fit.data, r) for r in rows], atol=1e-7)


@settings(max_examples=8)
@given(st.integers(0, 2**31))
def test_terms_of_any_system(seed):
    system, y = dense.random_system(np.random.default_rng(seed), n=14, m=3, p=2)
    matrices = {k: v for k, v in vars(system).items() if k not in ("p", "m", "diffuse")}
    with pm.Model() as model:
        ucm.StateSpace("y", **matrices, diffuse=np.isin(range(3), system.diffuse), observed=y)
    systems = ucm.Fit(model, {}, states=False)._systems
    rows, found = systems.leave_one_out(Runner())
    assert list(rows) == list(np.flatnonzero(~np.isnan(y).all(axis=1)))
    assert_allclose(found[0], [deleted(system, y, row) for row in rows], rtol=1e-6, atol=1e-6)


def test_each_draw_has_its_own_terms(gdp_fit):
    draw = groups_of(gdp_fit.idata)["posterior"].isel(chain=2, draw=77)
    system = cases.dense_trend_cycle(2, {name: float(draw[name]) for name in cases.FIXED})
    assert float(terms(gdp_fit)[2, 77, 90]) == pytest.approx(deleted(system, gdp_fit.data, 90))


def test_a_period_that_alone_fixes_a_diffuse_state_has_no_term(gdp):
    y = gdp[:12]
    dummy = (y.index == y.index[5]) * 1.0
    parts = ucm.RandomWalk("trend", var=1.0) + dummy * ucm.RandomWalk("jump", var=0.0)
    fit = cases.fixed_fit(y, parts + ucm.Noise("noise", var=1.0), states=True)
    assert terms(fit)["time"].to_index().equals(y.index.delete(5).to_timestamp())


def test_reference_term(shared_data):
    y = np.log(reference_frame(shared_data, "us_2005_vintage")["gdp"])
    priors = dict(zip(cases.FIXED, [17.1e-7, 0.697, 0.272, 363e-7, 111e-7], strict=True))
    fit = ucm.fit(ucm.zoo.trend_cycle(y, priors=priors), draws=2, chains=1)
    assert float(terms(fit).sel(time="1982-10-01")[0, 0]) == pytest.approx(4.067828, abs=1e-6)


@pytest.fixture(scope="module")
def gappy_fits(gdp, gdp_fit):
    """Two fits of data with gaps, around draws that are close enough to their posterior."""
    y = gdp.copy()
    y.iloc[[0, 2, 50, 51, -1]] = np.nan
    posterior = groups_of(gdp_fit.idata)["posterior"]
    halves = [posterior.isel(chain=[0, 1], draw=slice(k, None, 4)) for k in (0, 2)]
    return [ucm.Fit(ucm.zoo.trend_cycle(y), half, random_seed=0) for half in halves]


def test_arviz_loo_and_compare_work_with_gaps(gappy_fits):
    fits = dict(zip("ab", gappy_fits, strict=True))
    theirs = az.loo(fits["a"].idata, pointwise=True)
    pointwise = theirs.elpd_i if hasattr(theirs, "elpd_i") else theirs.loo_i
    assert pointwise.size == fits["a"].data.count().sum()
    ours = ucm.compare(fits)
    assert ours.loc["a", "elpd_loo"] == pytest.approx(float(pointwise.sum()), abs=0.02)
    assert set(az.compare({name: fit.idata for name, fit in fits.items()}).index) == {"a", "b"}


def test_replicated_data_follow_the_model_and_keep_the_gaps(macro):
    fit, system = cases.two_series(macro, draws=3000, random_seed=0)
    samples = groups_of(fit.idata)["posterior_predictive"]["y"].to_numpy()[0]
    assert (np.isnan(samples) == fit.data.isna().to_numpy()).all()
    # Late in the sample the second differences have forgotten the first state.
    weights = np.kron([1, -2, 1], np.eye(2))
    expected = weights @ system.joint(24)[1][-6:, -6:] @ weights.T
    assert_allclose(np.cov(weights @ samples[:, -3:].reshape(-1, 6).T), expected, atol=0.12)


def test_replicated_changes_have_no_gaps(macro):
    fit = cases.two_series(macro)[0]
    groups = groups_of(ucm.replicated_data(fit, change=4))
    for name, expected in fit.data.diff(4).items():
        assert_allclose(groups["observed_data"][name], expected.dropna())
        assert groups["posterior_predictive"][name].shape == (1, 20, expected.count())
        assert np.isfinite(groups["posterior_predictive"][name]).all()
    with pytest.raises(ValueError, match="no series 'wages'"):
        ucm.replicated_data(fit, series="wages")
    with pytest.raises(ValueError, match="no two values"):
        ucm.replicated_data(fit, change=24)
    with pytest.raises(ValueError, match="no replicated data"):
        ucm.replicated_data(cases.two_series(macro, states=False)[0])


def test_arviz_draws_predictive_checks_with_gaps(gappy_fits):
    levels, changes = gappy_fits[0].idata, ucm.replicated_data(gappy_fits[0])
    if hasattr(az, "plot_ppc_dist"):
        calls = [
            (az.plot_ppc_dist, levels),
            (az.plot_ppc_tstat, changes),
            (az.plot_ppc_pit, changes),
        ]
    else:
        few = lambda idata: az.plot_ppc(idata, num_pp_samples=10)  # noqa: E731
        calls = [(few, levels), (few, changes), (az.plot_bpv, changes)]
    for plot, idata in calls:
        plot(idata)
        assert max(np.isfinite(line.get_ydata()).sum() for line in plt.gcf().axes[0].lines) > 50
        plt.close("all")


def test_a_walk_without_noise_is_judged_by_its_neighbours():
    y = np.array([3.0, 4.0, 2.5, 5.0])
    with pm.Model() as model:
        ucm.observe(y, ucm.RandomWalk("walk", drift=0.5, var=0.3))
    terms = groups_of(ucm.Fit(model, {}).idata)["log_likelihood"].to_dataarray()[0, 0, 0]
    mean = [y[1] - 0.5, (y[0] + y[2]) / 2, (y[1] + y[3]) / 2, y[2] + 0.5]
    assert_allclose(terms, norm.logpdf(y, mean, np.sqrt([0.3, 0.15, 0.15, 0.3])))
