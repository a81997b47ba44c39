import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.stats import norm
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.filters.hp_filter import hpfilter

import ucm_pymc as ucm


def level_fit(series, name, var):
    with pm.Model() as model:
        ucm.observe(series, ucm.RandomWalk(name, var=var) + ucm.Noise("noise", var=0.5))
    return ucm.fit(model, draws=4, chains=1, random_seed=1, progressbar=False)


@pytest.fixture(scope="module")
def data():
    years = pd.period_range("1991", periods=30, freq="Y", name="time")
    starts = {"capital": 900, "hours": 1600, "population": 4000, "participation": 68}
    starts |= {"unemployment": 7, "tfp": 100}
    steps = np.random.default_rng(2).normal(0.003, 0.006, (30, 6))
    frame = pd.DataFrame(np.exp(steps.cumsum(axis=0)), years, [*starts]) * pd.Series(starts)
    employment = frame.eval("population * participation / 100 * (1 - unemployment / 100)")
    gdp = np.exp(frame["tfp"] / 100) * (employment * frame["hours"]) ** 0.65
    return frame.assign(employment=employment, gdp=gdp * frame["capital"] ** 0.35)


@pytest.fixture(scope="module")
def fits(data):
    nawru = level_fit(data["unemployment"], "nawru", 0.2)
    return nawru, level_fit(data["tfp"]["1996":], "trend", 0.4)


def test_the_formula_its_parts_and_its_band(data, fits):
    extension = {"participation": {"order": 1, "terms": "ct", "start": 1995}}
    table = ucm.production_gap(data, *fits, extension=extension, outliers={"hours": 2010}, prob=0.9)
    assert list(table.index[[0, -1]].year) == [1996, 2020]

    hours = data["hours"].mask(data.index == "2010").interpolate().to_numpy()
    participation = data["participation"].to_numpy()
    ahead = (
        AutoReg(participation[3:], 1, "ct").fit().forecast(6),
        AutoReg(hours, 2).fit().forecast(6),
    )
    rate, worked = (
        hpfilter(np.r_[x, more], 10)[1][5:-6]
        for x, more in zip((participation, hours), ahead, strict=True)
    )
    nawru, trend = fits[0].component("nawru")["1996":], fits[1].component("trend")
    known = data["1996":]
    labour = known["population"] * rate / 100 * (1 - nawru["mean"] / 100) * worked
    potential = np.exp(trend["mean"] / 100) * labour**0.65 * known["capital"] ** 0.35
    np.testing.assert_allclose(table["potential"], potential, rtol=1e-9)
    np.testing.assert_allclose(table["gap"], 100 * (known["gdp"] / potential - 1), atol=1e-7)
    np.testing.assert_allclose(table["labour"], 65 * np.log(labour).diff(), atol=1e-7)
    np.testing.assert_allclose(table["tfp"], trend["mean"].diff(), atol=1e-9)
    np.testing.assert_allclose(table.eval("labour + capital + tfp"), table["potential_growth"])

    sd = np.hypot(trend["sd"], 65 * nawru["sd"] / (100 - nawru["mean"]))
    width = (table["gap_upper"] - table["gap_lower"]) / (2 * norm.ppf(0.95) * sd)
    assert width.mean() == pytest.approx(1, abs=0.03)


def test_units_do_not_matter_and_employment_gives_participation(data, fits):
    table = ucm.production_gap(data, *fits)
    other = data.drop(columns="participation").assign(gdp=1e3 * data["gdp"])
    moved = ucm.production_gap(other.assign(capital=other["capital"] / 7), *fits)
    np.testing.assert_allclose(moved[["gap", "gap_lower"]], table[["gap", "gap_lower"]], atol=1e-7)
    np.testing.assert_allclose(moved["potential"], 1e3 * table["potential"])


def test_trend_tfp_computes_the_same_solow_residual(data):
    model = ucm.zoo.trend_tfp(data.drop(columns="tfp").assign(capacity=data["participation"]))
    np.testing.assert_allclose(model.rvs_to_values[model["y"]].data[:, 0], data["tfp"])


def test_inputs_that_are_missing_or_disagree_are_named(data, fits):
    with pytest.raises(ValueError, match=r"'capital' \(the real capital stock\), 'hours'"):
        ucm.production_gap(data.drop(columns=["capital", "hours"]), *fits)
    with pytest.raises(ValueError, match="'capital' has no value in 2005"):
        ucm.production_gap(data.assign(capital=data["capital"].mask(data.index == "2005")), *fits)
    with pytest.raises(ValueError, match="not the Solow residual"):
        ucm.production_gap(data.assign(gdp=100 * np.log(data["gdp"])), *fits)
    with pytest.raises(ValueError, match="The order is"):
        ucm.production_gap(data, *fits[::-1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labour_share": 65}, "a fraction"),
        ({"smoothing": 0}, "positive"),
        ({"outliers": [2010]}, "must be a dict"),
        ({"outliers": {"hours": 2030}}, "outlier of 'hours'"),
        ({"extension": {"hours": {"lags": 2}}}, "takes order"),
        ({"extension": {"hours": {"start": 2019}}}, "too few years"),
    ],
)
def test_bad_options_are_refused(data, fits, options, message):
    with pytest.raises(ValueError, match=message):
        ucm.production_gap(data, *fits, **options)
