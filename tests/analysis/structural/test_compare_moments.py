import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.api import SVAR
from statsmodels.tsa.vector_ar.var_model import VARProcess

import ucm_pymc as ucm
from tests.dsge.test_var import COEF, COV
from ucm_pymc.analysis.structural.svar import Scheme

PROCESS = VARProcess(COEF, np.zeros((2, 1)), COV, _params_info={"k_trend": 1})
TABLES = ["variances", "correlations", "spectra", "impulse_responses", "variance_decompositions"]


def simulated(n, rng):
    y = np.zeros((n + 50, 2))
    for t, shock in enumerate(rng.multivariate_normal([0, 0], COV, len(y))):
        y[t] = COEF[0] @ y[t - 1] + COEF[1] @ y[t - 2] + shock
    return pd.DataFrame(y[50:], columns=["a", "b"])


@pytest.fixture(scope="module")
def fit():
    with pm.Model() as model:
        data = simulated(400, np.random.default_rng(0))
        ucm.observe(data, ucm.VAR("var", series=["a", "b"], coef=COEF, cov=COV))
    return ucm.Fit(model, {}, states=False, random_seed=0)


@pytest.fixture(scope="module")
def result(fit):
    return ucm.compare_moments(fit, order=2, lags=3, steps=6, replications=200)


def cube(table, column):
    return table[column].to_numpy().reshape(2, 2, -1).transpose(2, 0, 1)


def test_the_models_side_is_exact(result):
    assert_allclose(result.variances["model"], np.diag(PROCESS.acf(2)[0]))
    assert_allclose(cube(result.correlations, "model"), PROCESS.acorr(3))
    assert_allclose(cube(result.impulse_responses, "model"), PROCESS.orth_ma_rep(6), atol=1e-12)
    spectrum, cov = result.spectra.loc["b", "model"], PROCESS.acf(300)[:, 1, 1]
    cosines = np.cos(np.outer(spectrum.index, np.arange(301)))
    assert_allclose(spectrum, (2 * cosines @ cov - cov[0]) / (2 * np.pi))


def test_the_datas_side_is_statsmodels(fit, result):
    var = result.var
    assert_allclose(result.variances["data"], fit.data.var(ddof=0))
    correlation = fit.data["a"].corr(fit.data["b"].shift(2))
    assert result.correlations.loc[("a", "b", 2), "data"] == pytest.approx(correlation, abs=0.005)
    assert_allclose(cube(result.impulse_responses, "data"), var.irf(6).orth_irfs)
    assert_allclose(cube(result.variance_decompositions, "data"), var.fevd(6).decomp.swapaxes(0, 1))
    width = cube(result.impulse_responses, "upper") - cube(result.impulse_responses, "lower")
    assert_allclose(width[:4], 2 * 1.96 * var.irf(6).stderr(orth=True)[:4], rtol=0.3, atol=1e-12)
    spectrum, cov = result.spectra.loc["a", "data"], var.acf(300)[:, 0, 0]
    cosines = np.cos(np.outer(spectrum.index, np.arange(301)))
    assert_allclose(spectrum, (2 * cosines @ cov - cov[0]) / (2 * np.pi))


def test_the_true_model_lies_within_the_bands(result):
    table = pd.concat([getattr(result, name).reset_index(drop=True) for name in TABLES])
    assert table["model"].between(table["lower"] - 1e-12, table["upper"] + 1e-12).mean() > 0.8


@pytest.mark.parametrize(
    ("kind", "restrictions"),
    [
        ("A", {"A": [["E", "E"], [0, "E"]]}),
        ("B", {"B": [["E", 0], [0, "E"]]}),
        ("AB", {"A": [[1, "E"], [0.2, 1]], "B": [["E", 0], [0, "E"]]}),
    ],
)
def test_structural_schemes_match_statsmodels(fit, kind, restrictions):
    found = ucm.compare_moments(fit, order=2, steps=2, replications=20, **restrictions)
    arrays = {name: np.array(matrix) for name, matrix in restrictions.items()}
    reference = SVAR(fit.data, kind, **arrays).fit(maxlags=2, solver="nm", maxiter=5000)
    impact = np.linalg.solve(reference.A, reference.B)
    impact *= np.sign(np.diag(impact))
    assert_allclose(cube(found.impulse_responses, "data")[0], impact, atol=2e-4)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_scheme_that_is_not_recursive(unit):
    true = np.array([[1, 0, 0.5], [0.4, 2, 0], [0, -0.6, 1.5]]) * [[unit], [1], [1]]
    scheme = Scheme(3, None, np.where(true != 0, np.nan, 0))
    assert_allclose(scheme.impact(true @ true.T), true, rtol=1e-8)


def test_trends_are_differenced_away_series_by_series():
    index = pd.period_range("1990Q1", periods=80, freq="Q")
    data = simulated(80, np.random.default_rng(1)).set_axis(index)
    with pm.Model() as model:
        shared = ucm.Noise("shared", var=2.0)
        first = ucm.Trend("trend", slope_var=0.5) + shared
        second = shared.lag(1) + 3 + ucm.Outliers("outlier", ["2000Q1"], var=9.0)
        ucm.observe(data, {"a": first, "b": second})
    fit = ucm.Fit(model, {}, states=False)
    result = ucm.compare_moments(fit, start="1991", end="2005", replications=20)
    assert result.variances["model"].to_dict() == pytest.approx({"Δ²a": 0.5 + 6 * 2, "b": 2})
    assert result.correlations.loc[("Δ²a", "b", 0), "model"] == pytest.approx(-4 / 5)
    assert [str(period) for period in result.sample.index[[0, -1]]] == ["1991Q3", "2005Q4"]
    with pytest.raises(ValueError, match="not stationary after 1"):
        ucm.compare_moments(fit, differences=1)


def test_bad_requests(fit):
    with pytest.raises(ValueError, match="not identified"):
        ucm.compare_moments(fit, B=np.full((2, 2), "E"))
    with pytest.raises(ValueError, match="2 by 2"):
        ucm.compare_moments(fit, A=np.eye(3))
    with pytest.raises(ValueError, match="too few"):
        ucm.compare_moments(fit, order=200)


@pytest.mark.parametrize("table", TABLES)
def test_figures_draw_the_tables(result, table):
    figure = ucm.plots.compare_moments(result, table)
    drawn = figure.axes[-1].lines[1].get_ydata()
    assert_allclose(drawn, getattr(result, table)["model"].iloc[-len(drawn) :])
    plt.close(figure)


def test_one_series_is_set_against_an_autoregression():
    y = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=300))
    with pm.Model() as model:
        ucm.observe(y, ucm.AR("gap", coef=0.6, var=1.0))
    found = ucm.compare_moments(ucm.Fit(model, {}, states=False), order=1, steps=3)
    responses = found.impulse_responses
    assert_allclose(responses["model"], 0.6 ** np.arange(4))
    slope = np.polyfit(y[:-1], y[1:], 1)[0]
    assert_allclose(responses["data"] / responses["data"].iloc[0], slope ** np.arange(4))
    assert ucm.compare_moments(ucm.Fit(model, {}, states=False), replications=20).var.k_ar >= 1
