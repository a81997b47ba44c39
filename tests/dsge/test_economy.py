import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import ucm_pymc as ucm
from tests import dense
from tests.tools import loglik
from ucm_pymc.dsge import Economy, IndeterminacyError, solve
from ucm_pymc.samplers.target import Target
from ucm_pymc.statespace.graphs import Batched, interpret

BETA, RHO = 0.96, 0.9


def growth(alpha, delta=1.0, **options):
    """Log utility; capital is dated by the period in which it is chosen."""

    def equations(past, now, expected, shock):
        gross_return = alpha * expected.a * now.k ** (alpha - 1) + 1 - delta
        return [
            (1 / now.c, BETA * gross_return / expected.c),
            (now.c + now.k, now.a * past.k**alpha + (1 - delta) * past.k),
            pt.log(now["a"]) - RHO * pt.log(past["a"]) - shock["e"],
        ]

    return Economy(equations, variables=["c", "k", "a"], shocks={"e": 0.5}, **options)


def steady(alpha, delta=1.0):
    k = (alpha / (1 / BETA - 1 + delta)) ** (1 / (1 - alpha))
    return {"c": k**alpha - delta * k, "k": k, "a": 1}


def keynesian(phi=1.5, rho=0.8, intercept=0.0):
    def equations(past, now, expected, shock):
        return [
            (now.x, expected.x - (now.i - expected.pi - intercept) + now.d),
            (now.pi, 0.99 * expected.pi + 0.2 * now.x + shock.cost),
            (now.i, intercept + phi * now.pi),
            (now.d, rho * past.d + shock.demand),
        ]

    return Economy(equations, variables=["x", "pi", "i", "d"], shocks={"demand": 0.3, "cost": 2.0})


@pytest.mark.parametrize("given", [{"steady_state": steady(0.3)}, {"guess": {"k": 0.5}}, {}])
@pytest.mark.parametrize("method", ["klein", "blanchard_kahn", "quadratic"])
def test_full_depreciation_has_its_closed_form(given, method):
    economy = growth(0.3, log=True, **given)
    transition, impact = solve(*economy.matrices, method=method)
    assert economy.steady_state == pytest.approx(steady(0.3), rel=1e-11)
    assert_allclose(transition, [[0, 0.3, RHO], [0, 0.3, RHO], [0, 0, RHO]], atol=1e-11)
    assert_allclose(impact, 1, rtol=1e-11)


def test_levels_and_logarithms_differ_by_the_steady_state():
    levels = steady(0.3, 0.1)
    logged = solve(*growth(0.3, 0.1, log=True, steady_state=levels).matrices)
    mixed = solve(*growth(0.3, 0.1, log=["c", "a"], guess={"k": 2}).matrices)
    units = np.array([[1], [levels["k"]], [1]])
    assert_allclose(mixed[0], units * logged[0] / units.T, atol=1e-10)
    assert_allclose(mixed[1], units * logged[1], atol=1e-10)


@pytest.mark.slow
def test_a_numerical_steady_state_follows_the_parameters():
    with pm.Model():
        alpha = pm.Uniform("alpha", 0, 1)
        found = growth(alpha, 0.1, log=True).steady_state["k"]
    exact, draws = steady(alpha, 0.1)["k"], np.array([0.02, 0.3, 0.5, 0.9])
    outputs = [found, pytensor.grad(found, alpha), exact, pytensor.grad(exact, alpha)]
    results = Batched([alpha], outputs)(len(draws), [draws])
    assert_allclose(results[:2], results[2:], rtol=1e-10)
    assert np.isnan(Batched([alpha], [found])(1, [np.array([-0.5])])[0]).all()


def test_a_zero_steady_state_is_not_taken_on_trust():
    with pm.Model():
        intercept = pm.Normal("intercept")
        rate = keynesian(intercept=intercept).steady_state["i"]
    assert interpret([intercept], [rate])(2.0)[0] == pytest.approx(2.0)


@pytest.fixture(scope="module")
def data():
    values = np.random.default_rng(0).normal(size=(14, 2)).cumsum(axis=0)
    values[[2, 5], [0, 1]] = np.nan
    return pd.DataFrame(values, pd.period_range("2000Q1", periods=14, freq="Q"), ["gdp", "prices"])


def with_trend(data, economy):
    gdp = ucm.RandomWalk("potential", var=0.2) + economy["x"] + ucm.Noise("noise", var=0.1)
    ucm.observe(data, {"gdp": gdp, "prices": 2 + 4 * economy["pi"]})


def test_likelihood_and_states_with_a_trend_match_one_dense_gaussian(data):
    with pm.Model() as model:
        with_trend(data, keynesian())
    # By undetermined coefficients.
    x = 1 / (1 - 0.8 + (1.5 - 0.8) * 0.2 / (1 - 0.99 * 0.8))
    pi, cost = 0.2 * x / (1 - 0.99 * 0.8), 1 / (1 + 1.5 * 0.2)
    reference = dense.System(
        design=np.array([[1, x, -1.5 * cost], [0, 4 * pi, 4 * cost]]),
        obs_cov=np.diag([0.1, 0]),
        obs_intercept=np.array([0, 2]),
        transition=np.diag([1, 0.8, 0]),
        state_cov=np.diag([0.2, 0.3, 2]),
        initial_cov=np.diag([0, 0.3 / (1 - 0.64), 2]),
        diffuse=[0],
    )
    assert loglik(model) == pytest.approx(reference.loglik(data), abs=1e-9)
    fit, means = ucm.fit(model, draws=10, chains=1), reference.smooth(data)[0]
    assert_allclose(fit.component("d")["mean"], means[:, 1], atol=1e-9)
    assert_allclose(fit.component("i")["mean"], means @ [0, 1.5 * pi, 1.5 * cost], atol=1e-9)
    seen = fit.component("pi", series="prices")["mean"] + 2
    assert_allclose(seen.where(data["prices"].notna()), data["prices"], atol=1e-9)
    response = ucm.impulse_response(fit, 3, component="x")["mean"]["demand"]
    assert_allclose(response, x * np.sqrt(0.3) * 0.8 ** np.arange(4))


def test_impossible_parameters(data):
    with pm.Model() as model:
        with_trend(data, keynesian(pm.Normal("phi", 1.5), pm.Normal("rho", 0.5)))
    with pm.Model() as fixed:
        with_trend(data, keynesian(2.0, 0.4))
    assert loglik(model, phi=2.0, rho=0.4) == pytest.approx(loglik(fixed), abs=1e-10)
    for phi, rho in [(0.9, 0.4), (2.0, 1.1), (2.0, 1.0), (np.nan, 0.4)]:
        assert loglik(model, phi=phi, rho=rho) == -np.inf
    with pm.Model(), pytest.raises(IndeterminacyError):
        with_trend(data, keynesian(0.9))
    with pm.Model(), pytest.raises(ValueError, match="unit root"):
        with_trend(data, keynesian(rho=1.0))


def test_the_start_is_stationary_with_an_endogenous_state(data):
    economy = growth(0.3, 0.1, log=True)
    with pm.Model() as model:
        ucm.observe(data["gdp"], economy["c"])
    transition, impact = solve(*economy.matrices)
    shocks = 0.5 * impact @ impact.T
    start = scipy.linalg.solve_discrete_lyapunov(transition, shocks)
    reference = dense.System(np.eye(1, 3), np.zeros((1, 1)), transition, shocks, start)
    assert loglik(model) == pytest.approx(reference.loglik(data["gdp"]), abs=1e-7)


@pytest.mark.parametrize(
    ("equations", "options", "message"),
    [
        (lambda p, n, e, s: [n.x - s.u, n.x], {}, "list of 1 conditions"),
        (lambda p, n, e, s: [n.x == s.u], {}, "== does not make"),
        (lambda p, n, e, s: [n.z - s.u], {}, "no variable 'z'"),
        (lambda p, n, e, s: [n.x - s.v], {}, "no shock 'v'"),
        (lambda p, n, e, s: [n.x - p.x / 2], {}, r"No equation has \['u'\]"),
        (lambda p, n: [n.x], {}, "four arguments"),
        (lambda p, n, e, s: [n.x - s.u], {"log": ["z"]}, "no variable 'z'"),
        (lambda p, n, e, s: [n.x - s.u], {"steady_state": {"x": 1}}, r"equations \[1\] are off"),
        (lambda p, n, e, s: [n.x - s.u], {"steady_state": {"x": 0}, "log": True}, "cannot be in"),
        (lambda p, n, e, s: [n.x - s.u], {"log": True}, "No steady state"),
        (lambda p, n, e, s: [n.x - p.x - 1 - s.u], {}, "No steady state"),
        (lambda p, n, e, s: [n.x - pm.Beta.dist(2, 2) * p.x - s.u], {}, "Give it a name"),
    ],
)
def test_bad_declarations(equations, options, message):
    with pm.Model(), pytest.raises((ValueError, TypeError), match=message):
        Economy(equations, variables=["x"], shocks=["u"], **options)


@pytest.mark.slow
def test_samplers_can_call_a_numerical_steady_state(data):
    def declared(is_given):
        with pm.Model() as model:
            alpha = pm.Uniform("alpha", 0, 1)
            economy = growth(
                alpha, 0.1, log=True, steady_state=steady(alpha, 0.1) if is_given else None
            )
            ucm.observe(data["gdp"], economy["c"] + ucm.Noise("noise", var=0.3))
        return model

    value, slope = Target(declared(False)).density_and_gradient(np.array([-0.7]))
    exact = declared(True)
    below, middle, above = (
        loglik(exact, alpha=alpha) + np.log(alpha * (1 - alpha))
        for alpha in 1 / (1 + np.exp(0.7 - np.array([-1e-5, 0, 1e-5])))
    )
    assert value == pytest.approx(middle, abs=1e-8)
    assert slope == pytest.approx((above - below) / 2e-5, rel=1e-6)
