"""Spectra, gains and filters against closed forms, dense matrices and statsmodels."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.arima_process import arma_acf, arma_generate_sample
from statsmodels.tsa.filters.hp_filter import hpfilter

import ucm_pymc as ucm
from tests.analysis.fixed_fits import ANGLE, CYCLE, FIXED, NOISE, RHO, SLOPE, wrap
from tests.dense import System, cycle_matrices
from ucm_pymc.analysis.second_moments import autocovariances, cross_spectrum, is_stationary


def variance(density):
    return 2 * np.trapezoid(density, density.index)


@pytest.fixture(scope="module")
def fit(gdp):
    return wrap(ucm.zoo.trend_cycle(gdp, priors=FIXED))


def okun(data, scale=1.0):
    with pm.Model() as model:
        gap = ucm.AR("gap", coef=[1.3, -0.5], var=0.5 * scale**2)
        gdp = ucm.RandomWalk("potential", var=0.3 * scale**2, drift=0.8 * scale) + gap
        jobs = ucm.RandomWalk("nairu", var=0.02) + ucm.Noise("noise", var=0.05)
        ucm.observe(
            data.assign(gdp=data["gdp"] * scale),
            {"gdp": gdp, "unemployment": jobs + 0.4 / scale * gap.lag(2)},
        )
    return wrap(model)


@given(st.integers(0, 10**6), st.integers(0, 2))
def test_second_moments_are_those_of_the_dense_gaussian(seed, difference):
    rng = np.random.default_rng(seed)
    # A level, its slope, two stationary states and the level's lag.
    step = np.zeros((5, 5))
    step[0, :2] = step[1, 1] = step[4, 0] = 1
    step[2:4, 2:4] = rng.uniform(-0.4, 0.4, (2, 2))
    root, weights = rng.normal(size=(5, 3)) * [[1], [1], [1], [1], [0]], rng.normal(size=(2, 5))
    shocks = root @ root.T
    assert is_stationary(step, shocks, weights, difference) == (difference == 2)
    if difference < 2:
        weights[:, [0, 1, 4]] *= [0, difference, 0]
    joint = System(weights, np.zeros((2, 2)), step, shocks, np.zeros((5, 5))).joint(60)[1]
    dense = joint[300:, 300:].reshape(60, 2, 60, 2)
    dense = np.diff(np.diff(dense, difference, axis=0), difference, axis=2)
    cov = autocovariances(step, shocks, weights, 4, difference)
    np.testing.assert_allclose(cov, [dense[-1, :, -1 - lag] for lag in range(5)], atol=1e-6)
    grid = 2 * np.pi * np.arange(128) / 128
    density = cross_spectrum(step, shocks, weights, grid, difference)
    np.testing.assert_allclose(2 * np.pi * np.fft.ifft(density, axis=0)[:5], cov, atol=1e-9)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_cycles_spectrum_integrates_to_its_variance(gdp, order):
    fit = wrap(ucm.zoo.trend_cycle(gdp, order, priors=FIXED))
    expected = cycle_matrices(order, RHO, ANGLE, CYCLE)[2][0, 0]
    assert variance(ucm.spectrum(fit)["mean"]) == pytest.approx(expected, rel=1e-10)


def test_the_posterior_spectrum_integrates_to_the_posterior_variance(gdp_fit):
    table = ucm.spectrum(gdp_fit, band="hdi")
    total = gdp_fit.idata.posterior["cycle_total_var"].to_numpy().ravel()
    assert variance(table["mean"]) == pytest.approx(total[::4].mean(), rel=1e-6)
    assert ((table["lower"] < table["mean"]) & (table["mean"] < table["upper"])).all()


def test_trends_and_series(fit):
    trend = ucm.spectrum(fit, "trend")["mean"]
    np.testing.assert_allclose(trend, SLOPE / (2 * np.pi * (2 * np.sin(trend.index / 2)) ** 4))
    rest = ucm.spectrum(fit, frequencies=trend.index)["mean"] + NOISE / (2 * np.pi)
    np.testing.assert_allclose(ucm.spectrum(fit, "gdp")["mean"], trend + rest)
    assert variance(ucm.spectrum(fit, "trend", differences=2)["mean"]) == pytest.approx(SLOPE)


def test_outliers_and_scales_leave_the_spectrum_of_ordinary_periods(gdp):
    with pm.Model() as model:
        scale = pd.Series(3.0, gdp.index[:30])
        rare = ucm.Outliers("rare", ["1959Q1"], var=9.0)
        ucm.observe(gdp.diff(), ucm.Noise("noise", var=2.0, scale=scale) + rare + 0.8)
    assert variance(ucm.spectrum(wrap(model), "gdp")["mean"]) == pytest.approx(2.0)
    with pytest.raises(ValueError, match="no shocks"):
        ucm.spectrum(wrap(model), "rare")


def test_correlations_and_phase_find_a_lag(macro):
    fit = okun(macro[["gdp", "unemployment"]])
    acf = arma_acf([1, -1.3, 0.5], [1], 23)
    np.testing.assert_allclose(ucm.autocorrelations(fit, "gap")["mean"], acf[:21], atol=1e-10)
    crossed = ucm.autocorrelations(fit, "gap", series="unemployment", other_series="gdp")["mean"]
    np.testing.assert_allclose(crossed, acf[np.abs(crossed.index - 2)], atol=1e-10)
    grid = np.array([0.2, 0.9])
    table = ucm.coherence(fit, "unemployment", "gap", frequencies=grid).xs("mean", axis=1, level=1)
    gap, total = (ucm.spectrum(fit, n, frequencies=grid)["mean"] for n in ("gap", "unemployment"))
    np.testing.assert_allclose(table, np.c_[0.16 * gap / total, [0.4, 0.4], 2 * grid])


@pytest.mark.parametrize(("kind", "row"), [("smoothed", 150), ("filtered", 300)])
@pytest.mark.parametrize("scale", [1.0, 1e7])
def test_model_gain_is_that_of_the_weights_in_a_long_sample(kind, row, scale):
    t, frequency = np.arange(301), 0.5
    base = pd.DataFrame({"gdp": np.sin(t), "unemployment": np.cos(t)})
    fit = okun(base, scale)
    for source in base:
        moved = okun(base.assign(**{source: base[source] + np.cos(frequency * t)}), scale)
        change = (moved.component("gap", kind=kind) - fit.component("gap", kind=kind))["mean"]
        table = ucm.model_gain(fit, "gap", source=source, kind=kind, frequencies=[frequency])
        gain, phase = table.xs("mean", axis=1, level=1).iloc[0]
        rows, size = np.array([row - 3, row]), scale if source == "gdp" else 1
        expected = size * gain * np.cos(frequency * rows - phase)
        np.testing.assert_allclose(change[rows], expected, rtol=1e-5)


def test_a_smooth_trend_plus_noise_is_the_hodrick_prescott_filter(gdp):
    with pm.Model() as model:
        ucm.observe(gdp, ucm.Trend("trend", slope_var=1 / 1600) + ucm.Noise("gap", var=1.0))
    fit = wrap(model)
    table = ucm.compare_filters(fit, "gap")
    np.testing.assert_allclose(table["model"], table["hodrick_prescott"], atol=1e-8, rtol=0)
    np.testing.assert_allclose(table["model"], hpfilter(gdp, 1600)[0], atol=1e-8, rtol=0)
    gain = ucm.model_gain(fit, "gap")["gain", "mean"]
    np.testing.assert_allclose(gain, ucm.filter_gain("hodrick_prescott")["gain"], atol=1e-8)


@pytest.mark.parametrize("name", ["hodrick_prescott", "baxter_king", "butterworth", "difference"])
@pytest.mark.parametrize(("freq", "per_year"), [("Q", 4), ("Y", 1)])
def test_each_filter_treats_a_wave_as_its_gain_says(name, freq, per_year):
    t, frequency = np.arange(400), 1.2 / per_year
    y = pd.Series(np.cos(frequency * t), pd.period_range("1700", periods=400, freq=freq))
    gain, phase = ucm.filter_gain(name, frequencies=[frequency], per_year=per_year).iloc[0]
    middle = ucm.compare_filters(y, filters=name)[name].iloc[190:210]
    np.testing.assert_allclose(middle, gain * np.cos(frequency * t[190:210] - phase), atol=1e-5)


def test_gains_of_known_filters():
    edges = ucm.filter_gain("butterworth", frequencies=2 * np.pi / np.array([6, 32]))
    np.testing.assert_allclose(edges["gain"], 0.5)
    mean = ucm.filter_gain([1 / 3] * 3, first_lag=-1, frequencies=[1.0, 3.0])
    np.testing.assert_allclose(mean["gain"], np.abs(1 + 2 * np.cos([1.0, 3.0])) / 3)
    np.testing.assert_allclose(mean["phase"], [0, np.pi])
    assert ucm.filter_gain([1], first_lag=2, frequencies=[0.3])["phase"].item() == pytest.approx(
        0.6
    )


def test_beveridge_nelson_and_linear_cycles(gdp):
    from statsmodels.tsa.arima.model import ARIMA

    growth = gdp.diff().dropna().to_numpy()
    growth = growth - growth.mean()
    for arma, method in (((2, 0), "burg"), ((1, 1), "statespace")):
        result = ARIMA(growth, order=(arma[0], 0, arma[1]), trend="n").fit(method=method)
        table = ucm.compare_filters(gdp, arma=arma)
        expected = -result.forecast(400).sum()
        assert table["beveridge_nelson"].iloc[-1] == pytest.approx(expected, rel=1e-3)
    t = np.arange(len(gdp))
    np.testing.assert_allclose(table["linear"], gdp - np.polyval(np.polyfit(t, gdp, 1), t))
    assert table["baxter_king"].isna().sum() == 24


def test_a_fit_fills_gaps_but_not_the_ends(gdp):
    holed = gdp.mask(np.isin(np.arange(len(gdp)), [0, 50, len(gdp) - 1]))
    table = ucm.compare_filters(wrap(ucm.zoo.trend_cycle(holed, priors=FIXED)))
    assert table["hodrick_prescott"].isna().to_list() == [True, *[False] * (len(gdp) - 2), True]
    whole = ucm.compare_filters(gdp.iloc[1:-1])["hodrick_prescott"]
    assert (table["hodrick_prescott"] - whole).abs().max() < 1


def test_periodogram(gdp):
    growth = gdp.diff().dropna().iloc[:201]
    raw = ucm.periodogram(growth, bandwidth=0)["density"]
    np.testing.assert_allclose(raw, scipy.signal.periodogram(growth, 2 * np.pi)[1][1:] / 2)
    assert raw.sum() * 4 * np.pi / 201 == pytest.approx(growth.var(ddof=0))
    twice = ucm.periodogram(growth, bandwidth=(1, 1))["density"]
    np.testing.assert_allclose(twice.iloc[2:-2], np.convolve(raw, [1, 4, 6, 4, 1], "valid") / 16)


def test_autoregressive_spectrum(gdp):
    for order in (None, 0, 1, 6):
        table = ucm.ar_spectrum(gdp, differences=1, order=order)
        assert variance(table["density"]) == pytest.approx(gdp.diff().var(ddof=0))


@pytest.mark.parametrize("estimate", ["periodogram", "ar_spectrum"])
def test_bands_cover_the_true_spectrum(estimate):
    rng, inside = np.random.default_rng(0), []
    options = {"order": 1, "frequencies": [0.3, 1, 2]} if estimate == "ar_spectrum" else {}
    for _ in range(100):
        y = arma_generate_sample([1, -0.5], [1], 300, distrvs=rng.standard_normal, burnin=50)
        table = getattr(ucm, estimate)(y, prob=0.8, **options)
        truth = 1 / (2 * np.pi * (1.25 - np.cos(table.index.to_numpy())))
        inside.append((table["lower"] < truth) & (truth < table["upper"]))
    assert np.mean(inside) == pytest.approx(0.8, abs=0.06)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: ucm.spectrum(fit, "trend", frequencies=[0, 1]), "infinite at frequency 0"),
        (lambda fit: ucm.spectrum(fit, frequencies=[8, 32]), "radians"),
        (lambda fit: ucm.autocorrelations(fit, "gdp", differences=1), "differences=2"),
        (lambda fit: ucm.coherence(fit), "other="),
        (lambda fit: ucm.model_gain(fit, source="cpi"), "no series 'cpi'"),
        (lambda fit: ucm.filter_gain("linear"), "not a fixed filter"),
        (lambda fit: ucm.compare_filters(fit, filters=["hp"]), "no filter 'hp'"),
        (lambda fit: ucm.compare_filters(fit, passband=(32, 6)), "shortest"),
        (lambda fit: ucm.compare_filters(fit, arma=(0, 0)), "arma is"),
        (lambda fit: ucm.compare_filters(np.arange(20)), "straight line"),
        (lambda fit: ucm.periodogram(fit, bandwidth=200), "Lower it"),
        (lambda fit: ucm.ar_spectrum(np.ones(30)), "constant"),
    ],
)
def test_bad_input(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)
