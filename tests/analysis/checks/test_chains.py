"""Geweke's test, the CUSUM plot and priors against posteriors."""

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import scipy.signal
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose

import ucm_pymc as ucm
from tests.analysis.comparison import cases
from ucm_pymc._utils.compat import az


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def fit_of(draws):
    """A fit whose vector parameter "x" has the ``(chain, draw, size)`` draws."""
    with ucm.zoo.trend_cycle(cases.level_data(), priors=cases.FIXED) as model:
        pm.Normal("x", np.arange(draws.shape[-1]), 2.0)
    return ucm.Fit(model, xr.Dataset({"x": (("chain", "draw", "k"), draws)}), states=False)


def autoregressions(size, persistence):
    noise = np.random.default_rng(0).normal(size=(4, 1100, size))
    return scipy.signal.lfilter([1], [1, -persistence], noise, axis=1)[:, 100:]


def test_geweke_is_the_quadratic_form_in_the_differences():
    draws = autoregressions(1, 0.5)[:1, :600]
    stretches = [draws[0, start : start + 100, 0] for start in (100, 300, 500)]
    variances = [
        float(az.mcse(xr.Dataset({"x": (("chain", "draw"), s[None])}))["x"]) ** 2 for s in stretches
    ]
    contrast = np.diff(np.eye(3), axis=0)
    changes = contrast @ np.mean(stretches, axis=1)
    statistic = changes @ np.linalg.solve(contrast @ np.diag(variances) @ contrast.T, changes)
    row = ucm.geweke(fit_of(draws), parts=3).iloc[0]
    assert_allclose(row[:3], [statistic, 2, scipy.stats.chi2.sf(statistic, 2)])


@pytest.mark.parametrize("persistence", [0.0, 0.5])
def test_geweke_holds_its_size(persistence):
    rejected = (ucm.geweke(fit_of(autoregressions(200, persistence)))["p_value"] < 0.05).mean()
    assert rejected < 0.1


def test_geweke_finds_a_drifting_and_a_stuck_chain():
    draws = autoregressions(3, 0.5)
    draws[2, :, 0] += np.linspace(0, 2, 1000)
    draws[1, :500, 1] = 0.3
    table = ucm.geweke(fit_of(draws), "x")
    assert list(table["p_value"] < 1e-3) == [True, True, False]
    assert list(table["worst_chain"][:2]) == [2, 1]


def test_bad_arguments(gdp, gdp_fit):
    with pytest.raises(ValueError, match="fewer parts"):
        ucm.geweke(gdp_fit, parts=100)
    with pytest.raises(ValueError, match="no parameter 'rho'"):
        ucm.plots.cusum(gdp_fit, "rho")
    with pytest.raises(ValueError, match="is derived"):
        ucm.plots.prior_posterior(gdp_fit, "cycle_period")
    with pytest.raises(ValueError, match="is fixed"):
        ucm.geweke(cases.fixed_trend_cycle(gdp[:20]))


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_data()


def test_cusum_ends_at_each_chains_distance_from_the_mean():
    draws = autoregressions(2, 0.5)
    draws[3] += 1
    (ax,) = ucm.plots.cusum(fit_of(draws), "x[1]").axes
    x = draws[..., 1]
    assert line(ax, "chain 3")[1][-1] == pytest.approx((x[3].mean() - x.mean()) / x.std())


def test_each_element_is_drawn_against_its_own_prior():
    figure = ucm.plots.prior_posterior(fit_of(autoregressions(2, 0.0)))
    for mean, ax in enumerate(figure.axes):
        x, density = line(ax, "prior")
        assert_allclose(density, scipy.stats.norm.pdf(x, mean, 2), rtol=1e-3)


def test_a_hierarchical_prior_is_drawn_and_a_faint_one_magnified():
    rng = np.random.default_rng(0)
    with ucm.zoo.trend_cycle(cases.level_data(), priors=cases.FIXED) as model:
        pm.Normal("child", pm.Normal("parent"))
        pm.Uniform("wide", -1e6, 1e6)
    fit = cases.wrap(model, **{n: rng.normal(size=(1, 200)) for n in ("parent", "child", "wide")})
    _, child, wide = ucm.plots.prior_posterior(fit).axes
    x, density = line(child, "prior")
    assert_allclose(density, scipy.stats.norm.pdf(x, 0, 2**0.5), atol=0.04)
    assert "10^{5}" in wide.texts[0].get_text()


def test_a_loaded_fit_keeps_its_priors(tmp_path):
    cases.level_fit(cases.level_data(), draws=100).save(tmp_path / "fit.nc")
    x, density = line(ucm.plots.prior_posterior(ucm.load(tmp_path / "fit.nc")).axes[0], "prior")
    assert_allclose(density, scipy.stats.invgamma.pdf(x, cases.SHAPE, scale=cases.SCALE), 1e-3)
