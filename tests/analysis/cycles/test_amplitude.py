"""Rates of change and amplitudes against one dense Gaussian."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import scipy.linalg
import scipy.stats
import xarray as xr

import ucm_pymc as ucm
from tests.analysis.fixed_fits import ANGLE, CYCLE, FIXED, NOISE, RHO, SLOPE, wrap
from tests.dense import trend_cycle_system
from tests.tools import reference_frame


@pytest.fixture(scope="module")
def y(gdp):
    return gdp.iloc[50:80].mask(lambda s: np.arange(len(s)) == 11)


def derivative(order, rho=RHO):
    """The weights of D psi, from the matrix logarithm of the cycle's two top orders."""
    top = min(order, 2)
    block = trend_cycle_system(top, rho, ANGLE, SLOPE, CYCLE, NOISE).transition[2:, 2:]
    return np.r_[0, 0, scipy.linalg.logm(block)[0].real, np.zeros(2 * (order - top))]


@pytest.mark.parametrize("order", [1, 2, 4])
def test_rate_of_change_is_the_dense_law_of_the_derivative(y, order):
    fit = wrap(ucm.zoo.trend_cycle(y, order, priors=FIXED))
    system, w = trend_cycle_system(order, RHO, ANGLE, SLOPE, CYCLE, NOISE), derivative(order)
    mean, cov = system.smooth(y.to_numpy())
    mean, sd = mean @ w, np.sqrt(np.einsum("i,titj,j->t", w, cov, w))
    table = ucm.rate_of_change(fit, prob=0.8)
    np.testing.assert_allclose(table["mean"], mean, atol=1e-7)
    np.testing.assert_allclose(table["upper"], scipy.stats.norm.ppf(0.9, mean, sd), atol=1e-6)
    np.testing.assert_allclose(table["prob_negative"], scipy.stats.norm.cdf(-mean / sd), atol=1e-6)
    early, cov = system.smooth(y.to_numpy()[:20])
    row = ucm.rate_of_change(fit, kind="filtered").iloc[19]
    np.testing.assert_allclose(row["mean"], early[-1] @ w, atol=1e-7)
    np.testing.assert_allclose(row["sd"] ** 2, w @ cov[-1, :, -1] @ w, rtol=1e-6)


def test_each_draw_has_its_own_weights(y):
    model = ucm.zoo.trend_cycle(y, priors=FIXED | {"cycle_rho": pm.Uniform.dist(0, 1)})
    fit = ucm.Fit(model, xr.Dataset({"cycle_rho": (("chain", "draw"), [[0.3, 0.9]])}), states=False)
    means = [
        trend_cycle_system(2, rho, ANGLE, SLOPE, CYCLE, NOISE).smooth(y.to_numpy())[0]
        @ derivative(2, rho)
        for rho in (0.3, 0.9)
    ]
    equal, shortest = (ucm.rate_of_change(fit, band=band) for band in ("equal", "hdi"))
    np.testing.assert_allclose(equal["mean"], np.mean(means, axis=0), atol=1e-7)
    saved = (equal["upper"] - equal["lower"]) - (shortest["upper"] - shortest["lower"])
    assert saved.min() > -1e-3 and saved.max() > 1e-2


@pytest.mark.parametrize(("name", "state"), [("trend", 0), ("cycle", 2)])
def test_difference_is_the_dense_law_of_the_change(y, name, state):
    fit = wrap(ucm.zoo.trend_cycle(y, priors=FIXED))
    system = trend_cycle_system(2, RHO, ANGLE, SLOPE, CYCLE, NOISE)
    for kind, n, rows in (("smoothed", len(y), slice(1, None)), ("filtered", 15, slice(14, 15))):
        mean, cov = system.smooth(y.to_numpy()[:n])
        change = np.diff(np.eye(n), axis=0, prepend=0)[rows]
        table = ucm.rate_of_change(fit, name, method="difference", kind=kind)
        assert table.iloc[0].isna().all()
        np.testing.assert_allclose(table["mean"].iloc[rows], change @ mean[:, state], atol=1e-7)
        var = np.diag(change @ cov[:, state, :, state] @ change.T)
        np.testing.assert_allclose(table["sd"].iloc[rows] ** 2, var, rtol=1e-6)


def test_amplitude_is_the_length_of_the_state_pair(y):
    fit = wrap(ucm.zoo.trend_cycle(y, priors=FIXED))
    system, rng = trend_cycle_system(2, RHO, ANGLE, SLOPE, CYCLE, NOISE), np.random.default_rng(0)
    for kind, n in (("smoothed", len(y)), ("filtered", 15)):
        mean, cov = system.smooth(y.to_numpy()[:n])
        lengths = np.hypot(*rng.multivariate_normal(mean[14, 2:4], cov[14, 2:4, 14, 2:4], 10**5).T)
        row = ucm.amplitude(fit, kind=kind).iloc[14]
        expected = [lengths.mean(), lengths.std(), np.quantile(lengths, 0.975)]
        np.testing.assert_allclose(row[["mean", "sd", "upper"]], expected, rtol=0.04)
    pd.testing.assert_frame_equal(ucm.amplitude(fit), ucm.amplitude(fit))


def test_amplitude_of_an_autoregression_follows_the_envelope():
    t = np.arange(200)
    envelope = 2 + np.sin(t / 30)
    with pm.Model() as model:
        ucm.observe(envelope * np.cos(0.6 * t), ucm.AR("gap", coef=[1.2, -0.6], var=1.0))
    table = ucm.amplitude(wrap(model), "gap")
    np.testing.assert_allclose(table["mean"][20:-20], envelope[20:-20], rtol=0.03)
    with pytest.raises(ValueError, match="later periods"):
        ucm.amplitude(wrap(model), "gap", kind="filtered")


def test_weights_lags_and_names_of_a_shared_cycle(macro):
    data = macro[["gdp", "unemployment", "consumption"]].iloc[:40]
    weight = pd.Series(np.linspace(0.5, 1.5, 40), data.index)
    with pm.Model() as model:
        gap = ucm.Cycle("gap", 2, rho=RHO, frequency=ANGLE, var=CYCLE)
        rest = {s: ucm.RandomWalk(f"{s}_trend", var=0.5) for s in data}
        uses = {"gdp": gap + gap.lag(1), "unemployment": (-0.4 * gap).named("slack")}
        ucm.observe(data, {s: rest[s] + uses.get(s, gap * weight) for s in data})
    fit = wrap(model)
    slack, own = ucm.rate_of_change(fit, "slack"), ucm.rate_of_change(fit, "gap")
    assert slack.attrs["method"] == "model"
    np.testing.assert_allclose(slack["mean"], -0.4 * own["mean"])
    np.testing.assert_allclose(
        ucm.amplitude(fit, "slack")["mean"], 0.4 * ucm.amplitude(fit, "gap")["mean"], rtol=0.02
    )
    for series in ("gdp", "consumption"):
        table = ucm.rate_of_change(fit, "gap", series=series)
        assert table.attrs["method"] == "difference"
        expected = fit.component("gap", series=series)["mean"].diff()
        np.testing.assert_allclose(table["mean"], expected, atol=1e-8)


def test_a_cycle_at_rest_on_its_mean_is_not_moving():
    with pm.Model() as model:
        cycle = ucm.Cycle("cycle", 2, rho=RHO, frequency=ANGLE, var=1e-8, intercept=1.0)
        ucm.observe(np.sin(np.arange(20)), cycle + ucm.Noise("noise", var=1.0))
    fit = wrap(model)
    assert fit.component("cycle")["mean"].abs().min() > 1
    np.testing.assert_allclose(ucm.rate_of_change(fit)["mean"], 0, atol=1e-5)


def test_each_row_of_similar_cycles(macro):
    data, cov = macro[["gdp", "consumption"]].iloc[:20], np.array([[1.0, 0.4], [0.4, 0.5]])
    priors = {"cycle_rho": RHO, "cycle_frequency": ANGLE, "cycle_cov": cov}
    priors |= {"trend_slope_cov": 0.05 * cov, "noise_cov": 0.2 * np.eye(2)}
    fit = wrap(ucm.zoo.similar_cycles(data, priors=priors))
    system = trend_cycle_system(2, RHO, ANGLE, 0.05 * cov, cov, 0.2 * np.eye(2))
    mean = system.smooth(data.to_numpy())[0]
    for row, name in enumerate(data):
        table = ucm.rate_of_change(fit, series=name)
        np.testing.assert_allclose(table["mean"], mean[:, row::2] @ derivative(2), atol=1e-7)
    table = ucm.coherence(fit, series="gdp", other_series="consumption")
    np.testing.assert_allclose(table["coherence", "mean"], 0.4**2 / 0.5)


def test_a_switching_model_whose_regimes_agree_is_the_linear_one(y):
    priors = {name: value for name, value in FIXED.items() if name != "noise_var"}
    priors |= {"trend_level_var": 0.0, "cycle_pluck": 0.0, "regime_stay": [0.9, 0.7]}
    switching = wrap(ucm.zoo.kim_nelson(y, 2, priors=priors))
    linear = wrap(ucm.zoo.trend_cycle(y, priors=FIXED | {"noise_var": 0.0}))
    for kind in ("smoothed", "filtered"):
        expected = ucm.rate_of_change(linear, kind=kind, method="difference")
        np.testing.assert_allclose(ucm.rate_of_change(switching, kind=kind), expected, atol=1e-5)
    heights = [ucm.amplitude(fit)["mean"] for fit in (switching, linear)]
    np.testing.assert_allclose(*heights, rtol=0.04)
    assert ucm.rate_of_change(switching, "regime")["mean"].abs().max() < 0.03
    with pytest.raises(ValueError, match="not one linear system"):
        ucm.spectrum(switching)


def test_bad_input(y):
    fit = wrap(ucm.zoo.trend_cycle(y, priors=FIXED))
    with pytest.raises(ValueError, match="method='difference'"):
        ucm.rate_of_change(fit, "trend", method="model")
    with pytest.raises(ValueError, match="not stationary"):
        ucm.amplitude(fit, "trend")
    with pytest.raises(ValueError, match="kind is"):
        ucm.amplitude(fit, "noise", kind="live")
    with pytest.raises(TypeError, match="not Series"):
        ucm.rate_of_change(y)
    white = wrap(ucm.zoo.trend_cycle(y, priors=FIXED | {"cycle_rho": 0.0}))
    assert ucm.rate_of_change(white).attrs["method"] == "difference"


@pytest.mark.slow
def test_table_2_of_harvey_trimbur_and_van_dijk(shared_data):
    y = np.log(reference_frame(shared_data, "us_2005_vintage")["gdp"])
    fit = ucm.fit(ucm.zoo.trend_cycle(y, priors=ucm.priors.harvey("wide")), random_seed=1)
    printed = [0.0124, 0.1689, 0.0252, 0.0002, 0.0438, 0.8114, 0.5200, 0.9426]
    printed += [0.8536, 0.9924, 0.9954, 1.0, 0.8734, 0.1330, 0.0796, 0.0068]
    ours = ucm.rate_of_change(fit).loc["1972":"1975", "prob_negative"]
    np.testing.assert_allclose(ours, printed, atol=0.1)
