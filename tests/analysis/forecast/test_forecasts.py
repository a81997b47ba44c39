import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import ucm_pymc as ucm
from tests.analysis import exact
from tests.analysis.exact import dense_series, dense_state, padded, wander
from tests.dense import random_system

NAN = np.nan


@pytest.fixture(scope="module")
def fit():
    return exact.single(wander())


@pytest.fixture(scope="module")
def two():
    data = wander(names="ab")
    data.iloc[-2:, 1] = NAN
    return exact.pair(data)


def test_one_series_equals_the_dense_gaussian(fit):
    mean, sd = (part[-6:, 0] for part in dense_series(exact.single_system(), padded(fit.data, 6)))
    table = fit.forecast(6, prob=0.9)
    assert list(table) == ["mean", "sd", "lower", "upper", "prob_negative"]
    distribution = stats.norm(mean, sd)
    assert_allclose(
        table.T,
        [mean, sd, distribution.ppf(0.05), distribution.ppf(0.95), distribution.cdf(0)],
        atol=1e-7,
    )


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_any_system_under_any_assumptions_equals_the_dense_gaussian(seed):
    rng = np.random.default_rng(seed)
    system, y = random_system(rng, p=2)
    assumed = np.where(rng.random((4, 2)) < 0.4, rng.normal(size=(4, 2)), NAN)
    table = exact.raw_fit(system, y).forecast(4, given=assumed)
    mean, sd = dense_series(system, np.vstack([y, assumed]))
    assert_allclose(table.xs("mean", axis=1, level=1), mean[-4:], atol=1e-7)
    assert_allclose(table.xs("sd", axis=1, level=1), sd[-4:], atol=1e-5)


def test_assumptions_count_in_gaps_of_the_sample_and_beyond_the_horizon(two):
    y = padded(two.data, 5)
    y[23, 1], y[25, 0], y[28, 1] = 9.0, 14.0, 3.0
    assumed = {"a": {"2006Q2": 14.0}, "b": {"2005Q4": 9.0, "2007Q1": 3.0}}
    table, (mean, sd) = two.forecast(3, given=assumed), dense_series(exact.pair_system(), y)
    assert_allclose(table["b"][["mean", "sd"]].T, [mean[24:27, 1], sd[24:27, 1]], atol=1e-8)
    assert table["a"].loc["2006Q2"].tolist() == [14, 0, 14, 14, 0]
    pd.testing.assert_frame_equal(
        two.forecast(3, given=assumed, series="b"), table["b"], check_names=False
    )
    cycles = two.forecast(3, given=assumed, component="cycle")
    expected = np.array(dense_state(exact.pair_system(), y, 5))[:, 24:27]
    assert_allclose(cycles["b"][["mean", "sd"]].T, expected, atol=1e-8)


@pytest.mark.parametrize(
    "assumed",
    [
        [NAN, 20.0, NAN],
        {"gdp": [NAN, 20.0, NAN]},
        pd.Series([20.0], ["2006Q2"]),
        pd.Series([20.0], pd.to_datetime(["2006-04-01"]), name="gdp"),
        pd.Series([NAN, 20.0], pd.to_datetime(["2006-03-31", "2006-06-30"])),
        pd.concat([wander(), pd.DataFrame({"gdp": 20.0}, pd.PeriodIndex(["2006Q2"], freq="Q"))]),
    ],
)
def test_ways_to_write_one_assumption(fit, assumed):
    mean, _ = dense_series(exact.single_system(), np.vstack([fit.data, [[NAN], [20.0], [NAN]]]))
    assert_allclose(fit.forecast(3, given=assumed)["mean"], mean[-3:, 0])


def test_two_scenarios_share_one_origin(gdp_fit):
    free, data = gdp_fit.forecast(4), gdp_fit.data
    high, low = (
        gdp_fit.forecast(4, given=[NAN, NAN, NAN, free["mean"].iloc[-1] + move]) for move in (3, -3)
    )
    assert high.index.equals(low.index) and high.index[0] == data.index[-1] + 1
    assert (high["mean"] > free["mean"]).all() and (low["mean"] < free["mean"]).all()
    assert_allclose((high["mean"] + low["mean"]) / 2, free["mean"], atol=0.02, rtol=0)
    pd.testing.assert_frame_equal(gdp_fit.forecast(8, given=[NAN] * 8).iloc[:4], free)
    pd.testing.assert_frame_equal(gdp_fit.data, data)


@pytest.mark.parametrize(
    ("start", "freq"),
    [
        ("1700", "Y"),
        ("1990", "Y-JUN"),
        ("2000Q3", "Q-MAR"),
        ("2000-02", "M"),
        ("2020-11-06", "W-FRI"),
        ("2024-02-05", "D"),
    ],
)
def test_dates_continue_the_index(start, freq):
    data = wander(27, start=start, freq=freq)
    table = exact.single(data.iloc[:24]).forecast(3, given=data.iloc[25:26])
    assert table.index.equals(data.index[24:])
    assert table["mean"].iloc[1] == data["gdp"].iloc[25]


def test_undated_data_continue_their_row_numbers():
    fit = exact.single(wander()["gdp"].to_numpy())
    table = fit.forecast(2, given=pd.Series([7.0], [25]))
    assert table.index.tolist() == [24, 25] and table["mean"][25] == 7


def test_parameters_mix_and_are_reweighted_only_on_request():
    data, choices = wander(), (0.2, 1.0)
    priors = exact.FIXED | {"cycle_var": None}
    fit = exact.made_up_fit(
        ucm.zoo.trend_cycle(data, priors=priors), cycle_var=np.linspace(*choices, 200)
    )
    y = np.vstack([data, [[NAN], [data["gdp"].iloc[-1] + 6], [NAN]]])
    systems = [exact.single_system(cycle_var=var) for var in np.linspace(*choices, 200)[2::5]]
    mean, sd = np.array([dense_series(system, y) for system in systems])[:, :, -1, 0].T
    odds = np.exp([system.loglik(y) - system.loglik(data) for system in systems])
    found = []
    for reweight, weights in ((False, None), (True, odds)):
        centre = np.average(mean, weights=weights)
        spread = np.sqrt(np.average(sd**2 + (mean - centre) ** 2, weights=weights))
        found.append(fit.forecast(3, given=y[-3:], reweight=reweight).iloc[-1])
        assert_allclose(found[-1][["mean", "sd"]], [centre, spread], atol=0.004)
    assert found[1]["sd"] > found[0]["sd"] + 0.04


def test_reweighting_warns_of_a_wild_scenario(gdp_fit):
    with pytest.warns(ucm.FitWarning, match="reweight=False"):
        gdp_fit.forecast(1, given=[900.0], reweight=True)


def test_changes_allow_for_the_covariance_over_time(fit):
    _, mean, cov = exact.single_system().condition(padded(fit.data, 6))
    changes = (np.eye(30) - np.eye(30, k=-2))[-6:]
    sd = np.sqrt(np.diag(changes @ cov[-30:, -30:] @ changes.T))
    table = fit.forecast(6, change=2)
    assert (np.abs(table["mean"] - changes @ mean[-30:]) < 4 * sd / np.sqrt(4000)).all()
    assert_allclose(table["sd"], sd, rtol=0.05)
    pd.testing.assert_frame_equal(table, fit.forecast(6, change=2))


def test_regressors_come_in_given():
    data = wander(27, ("gdp", "oil"))
    with pm.Model() as model:
        effect = ucm.Regression("effect", data[["oil"]].iloc[:24], coef=[2.0])
        ucm.observe(data["gdp"].iloc[:24], ucm.RandomWalk("level", var=0.5) + effect)
    fit = exact.fixed_fit(model)
    table = fit.forecast(3, given=data[["oil"]])
    level = data["gdp"].iloc[23] - 2 * data["oil"].iloc[23]
    assert_allclose(table["mean"], level + 2 * data["oil"].iloc[24:])
    assert_allclose(table["sd"] ** 2, [0.5, 1, 1.5])
    with pytest.raises(ValueError, match="'oil' is needed from 2006Q1 to 2006Q4"):
        fit.forecast(4, given=data[["oil"]])


def test_an_annual_assumption_binds_the_quarters():
    quarterly = wander(32)["gdp"]
    annual = quarterly.groupby(quarterly.index.asfreq("Y")).mean()
    fit = exact.single([annual.iloc[:3], quarterly.iloc[12:]])
    target = pd.Series([30.0], pd.PeriodIndex(["2008"], freq="Y"), name="gdp")
    assert fit.forecast(4, given=target)["mean"].mean() == pytest.approx(30)
    quarters = pd.Series(1.0, pd.period_range("2008Q1", periods=4, freq="Q"), name="gdp")
    with pytest.raises(ValueError, match="contradict"):
        fit.forecast(4, given=[target, quarters])


def test_a_loaded_fit_forecasts_the_same(gdp_fit, tmp_path):
    gdp_fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(ucm.load(tmp_path / "fit.nc").forecast(2), gdp_fit.forecast(2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 0}, "steps must be"),
        ({"steps": 2.5}, "steps must be"),
        ({"series": "gpd"}, "no series 'gpd'"),
        ({"component": "gap"}, "no component 'gap'"),
        ({"change": 99}, "only 24 periods"),
        ({"prob": 95}, "between 0 and 1"),
        ({"given": {"gpd": [1, 2, 3]}}, r"columns \['gpd'\]"),
        ({"given": [1.0, 2.0]}, "each of the 3 steps"),
        ({"given": [1.0, np.inf, 2.0]}, "infinite"),
        ({"given": {"gdp": {"2005Q4": 1.0}}}, "fit.extend"),
        ({"given": {"gdp": {"1996Q1": 1.0}}}, "forecasts start in 2006Q1"),
        ({"given": {"gdp": {"2006": 1.0}}}, "differ in frequency"),
    ],
)
def test_bad_requests(fit, options, message):
    with pytest.raises(ValueError, match=message):
        fit.forecast(**{"steps": 3} | options)
