import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import ucm_pymc as ucm
from tests.dsge.test_economy import growth, steady
from ucm_pymc._utils.parallel import FitWarning
from ucm_pymc.analysis.structural.moments import Moment, long_run_cov, sample_terms
from ucm_pymc.estimation import gmm
from ucm_pymc.statespace.variable import find_system, with_observations

TRUE = {"rho": 0.6, "slope": 0.3, "demand_var": 1.5, "cost_var": 0.5}
MOMENTS = [
    *(("cov", "gap", "gap", lag) for lag in range(3)),
    ("var", "inflation"),
    ("corr", "inflation", "gap"),
    ("corr", "inflation", "gap", 1),
]


def autoregression(rng, n, rho, var=1.0):
    return lfilter([np.sqrt(var)], [1, -rho], rng.normal(size=n + 100))[100:]


def economy_data(rng, n, rho=0.6, slope=0.3, demand_var=1.5, cost_var=0.5):
    """From the closed form of `economy`."""
    demand, cost = autoregression(rng, n, rho, demand_var), autoregression(rng, n, 0, cost_var)
    gap = demand / (1 - rho + (1.5 - rho) * slope / (1 - 0.99 * rho))
    cost = cost / (1 + 1.5 * slope)
    return pd.DataFrame(
        {"gap": gap - 1.5 * cost, "inflation": slope * gap / (1 - 0.99 * rho) + cost}
    )


def economy(data):
    with pm.Model() as model:
        rho, slope = pm.Uniform("rho", -1, 1), pm.HalfNormal("slope", 0.5)
        variables = ucm.dsge.Economy(
            lambda past, now, expected, shock: [
                (now.x, expected.x - (1.5 * now.pi - expected.pi) + now.d),
                (now.pi, 0.99 * expected.pi + slope * now.x + shock.cost),
                (now.d, rho * past.d + shock.demand),
            ],
            variables=["x", "pi", "d"],
            shocks=["demand", "cost"],
        )
        ucm.observe(data, {"gap": variables["x"], "inflation": variables["pi"]})
    return model


def ar_model(y, **options):
    with pm.Model() as model:
        ucm.observe(pd.Series(y, name="y"), ucm.AR("ar", **options) + pm.Normal("mean"))
    return model


@pytest.mark.parametrize("simulations", [None, 5])
def test_gmm_recovers_a_dsge_model(simulations):
    model = economy(economy_data(np.random.default_rng(0), 1500))
    match = ucm.gmm(model, MOMENTS, simulations=simulations, random_seed=1)
    table = match.parameters.loc[list(TRUE)]
    assert (np.abs(table["estimate"] - pd.Series(TRUE)) < 3 * table["se"]).all()
    assert (table["se"] < 0.15 * table["estimate"]).all()
    assert match.degrees_of_freedom == 2
    assert match.p_value > 0.01
    assert ucm.Fit(model, match.point, states=False).summary()["mean"]["rho"] == pytest.approx(
        table["estimate"]["rho"]
    )


def test_exact_identification_gives_yule_walker_and_textbook_errors():
    n = 20000
    y = 3 + autoregression(np.random.default_rng(1), n, 0.7, 2.0)
    match = ucm.gmm(ar_model(y), [("mean", "y"), ("sd", "y"), ("corr", "y", "y", 1)])
    table = match.parameters.loc[["mean", "ar_coef[1]", "ar_var"]]
    x = y - y.mean()
    rho = x[1:] @ x[:-1] / (x[1:] @ x[1:])
    assert_allclose(table["estimate"], [y[1:].mean(), rho, (1 - rho**2) * np.mean(x[1:] ** 2)])
    assert_allclose(table["se"], np.sqrt(np.array([2 / 0.09, 1 - 0.49, 8]) / n), rtol=0.06)
    assert match.j_statistic < 1e-10
    assert np.isnan(match.p_value)


def test_the_j_test_rejects_a_wrong_model():
    y = lfilter([1, 0.9], [1], np.random.default_rng(2).normal(size=500))
    moments = [("mean", "y"), *(("cov", "y", "y", lag) for lag in range(4))]
    assert ucm.gmm(ar_model(y), moments).p_value < 1e-4


def test_growing_series_are_differenced_and_units_do_not_matter():
    rng = np.random.default_rng(3)
    y = np.cumsum(0.5 + rng.normal(size=800)) + rng.normal(size=800)

    def match(unit):
        with pm.Model() as model:
            parts = ucm.RandomWalk("level", drift=True) + ucm.Noise("noise")
            ucm.observe(pd.Series(unit * y, name="y"), parts)
        return ucm.gmm(model, [("mean", "y"), *(("cov", "y", "y", lag) for lag in range(3))])

    plain, small = match(1), match(1e-6)
    table = plain.parameters.loc[["level_drift", "level_var", "noise_var"]]
    assert plain.moments.index[-1] == "cov(Δy, Δy[-2])"
    assert (np.abs(table["estimate"] - [0.5, 1, 1]) < 3 * table["se"]).all()
    assert_allclose(small.parameters.loc[table.index].T / [1e-6, 1e-12, 1e-12], table.T, rtol=1e-5)
    assert small.j_statistic == pytest.approx(plain.j_statistic, rel=1e-6)


def test_any_function_of_the_data_can_be_matched():
    y = 1 + autoregression(np.random.default_rng(4), 600, 0.5)

    def moments(data):
        y = data["y"]
        return {"level": y, "size": (y - y.mean()).abs(), "change": y.diff().abs()}

    match = ucm.gmm(ar_model(y), moments, simulations=4)
    table = match.parameters.loc[["mean", "ar_coef[1]", "ar_var"]]
    assert (np.abs(table["estimate"] - [1, 0.5, 1]) < 3 * table["se"]).all()
    assert_allclose(match.moments["model"], match.moments["data"], rtol=1e-6)


def test_standard_errors_of_sample_moments_match_their_spread():
    rng, moments = np.random.default_rng(5), [*map(Moment.read, MOMENTS)]
    names = ["gap", "inflation"]
    terms = [sample_terms(moments, names, economy_data(rng, 500).to_numpy()) for _ in range(400)]
    estimated = np.mean([np.diag(long_run_cov(t)) for t in terms], axis=0)
    assert_allclose(np.sqrt(estimated), np.mean(terms, axis=1).std(axis=0), rtol=0.12)


@pytest.mark.slow
def test_size_of_the_j_test_and_coverage(monkeypatch):
    n, rng = 200, np.random.default_rng(6)
    model = economy(economy_data(rng, n))
    # The samples share one graph and one start, which saves most of the time.
    problem = gmm._Problem(model, [find_system(model).owner.inputs[3]])
    problem.starts = problem.starts[:1]
    monkeypatch.setattr(gmm, "_Problem", lambda *_: problem)
    samples = (economy_data(rng, n).to_numpy() for _ in range(300))
    matches = [ucm.gmm(with_observations(model, y), MOMENTS) for y in samples]
    size = np.mean([match.p_value < 0.05 for match in matches])
    tables = np.array([match.parameters.loc[list(TRUE)] for match in matches])
    covered = (np.abs(tables[..., 0] - [*TRUE.values()]) < 1.96 * tables[..., 1]).mean(axis=0)
    print(f"{n} periods: size {size:.3f}, coverage {covered.round(3)}")
    assert 0.02 < size < 0.10
    assert covered.min() > 0.85


def test_a_parameter_at_its_bound_is_reported():
    y = autoregression(np.random.default_rng(7), 400, -0.5)
    moments = [("mean", "y"), ("var", "y"), ("cov", "y", "y", 1)]
    with pytest.warns(FitWarning, match=r"\['ar_coef'\] ended at a bound"):
        match = ucm.gmm(ar_model(y, coef=pm.Uniform.dist(0, 1)), moments)
    assert np.isnan(match.parameters["se"]["ar_coef[1]"])


def test_calibration_to_a_great_ratio_and_to_moments():
    with pm.Model() as model:
        delta = pm.Uniform("delta", 0, 1)
        levels = growth(0.3, delta, log=True, steady_state=steady(0.3, delta)).steady_state
        pm.Deterministic("capital_output", levels["k"] ** 0.7)
    found = ucm.calibrate(model, {"capital_output": 2.5}).point["delta"]
    assert found == pytest.approx(0.3 / 2.5 - (1 / 0.96 - 1))
    with pytest.warns(FitWarning, match="hit the targets"):
        ucm.calibrate(model, {"capital_output": 20})

    model = economy(economy_data(np.random.default_rng(0), 20))
    targets = {"slope": 0.3, "cost_var": 0.5, ("sd", "d"): 2.0, ("corr", "d", "d", 2): 0.36}
    point = ucm.calibrate(model, targets | {("corr", "d", "d", 1): 0.6}).point
    assert_allclose([point["rho"], point["demand_var"]], [0.6, 4 * 0.64], rtol=1e-7)


@pytest.mark.parametrize(
    ("moments", "options", "message"),
    [
        ([("var", "y")], {}, "cannot determine"),
        (None, {}, r"do not identify \['mean'\]"),
        ([("skew", "y")], {}, "not a moment"),
        ([("cov", "y", "y", -1)], {}, "whole number"),
        ([("var", "z")], {}, "no component 'z'"),
        ([("var", "ar")], {}, "no data on"),
        ([("var", "y"), ("sd", "y"), ("mean", "y")], {}, "follows from others"),
        (None, {"end": 10}, "too few"),
        (None, {"differences": {"z": 1}}, "differences names"),
        (None, {"differences": 3}, r"Choose from \[0, 1, 2\]"),
        (None, {"start": None, "end": None}, "gap at 90"),
    ],
)
def test_bad_requests(moments, options, message):
    y = autoregression(np.random.default_rng(8), 100, 0.5)
    y[90] = np.nan
    with pytest.raises(ValueError, match=message):
        ucm.gmm(ar_model(y), moments, **{"end": 80} | options)
