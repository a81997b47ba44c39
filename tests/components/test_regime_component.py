import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import ucm_pymc as ucm
from tests.dense import System
from tests.switching_reference import Switching, fixed_fit, kim_loglik
from tests.tools import loglik

CHAIN = np.array([[0.9, 0.1], [0.3, 0.7]])
Y = np.random.default_rng(3).normal(size=(9, 2)) * 2


def observed(build, y=Y[:, 0], stay=(0.9, 0.7), **options):
    with pm.Model() as model:
        ucm.observe(y, build(ucm.Regime(stay=stay)), **options)
    return model


def test_noise_and_intercept_switch_from_the_first_period():
    model = observed(lambda r: ucm.Noise("noise", var=r.switch(1, 9)) + r.switch(0.5, -2))
    zero = np.zeros((1, 1))
    systems = [System(zero, [[v]], zero, zero, zero, [c]) for v, c in [(1, 0.5), (9, -2)]]
    exact, probabilities, _, _ = Switching(systems, CHAIN).enumerate(Y[:, 0])
    fit = fixed_fit(model)
    assert kim_loglik(model) == pytest.approx(exact)
    assert fit._systems.log_terms(np.array([0])).sum() == pytest.approx(exact)
    np.testing.assert_allclose(fit.component("regime")["mean"], probabilities[:, 1])
    np.testing.assert_allclose(
        fit.component("intercept")["mean"], probabilities @ [0.5, -2], atol=0.12
    )


def test_a_weight_on_a_lag_switches():
    def equations(regime):
        x = ucm.AR("x", coef=[0.6], var=regime.switch(1, 2))
        noise = ucm.Noise("e", var=0.3, series=["a", "b"], correlated=False)
        return {"a": x + noise, "b": regime.switch(0.2, -1.5) * x.lag(1) + noise}

    model = observed(equations, pd.DataFrame(Y, columns=["a", "b"]))
    start = np.diag([1 / 0.64, 0])
    systems = [
        System(np.diag([1, b]), 0.3 * np.eye(2), [[0.6, 0], [1, 0]], np.diag([v, 0]), start)
        for v, b in [(1, 0.2), (2, -1.5)]
    ]
    reference, padded = Switching(systems, CHAIN), np.vstack([[np.nan, np.nan], Y])
    assert kim_loglik(model) == pytest.approx(reference.kim(padded)[0])
    fit = fixed_fit(model, 1500, sampler="particle")
    _, probabilities, means, _ = reference.enumerate(padded)
    np.testing.assert_allclose(fit.component("regime")["mean"], probabilities[1:, 1], atol=0.05)
    np.testing.assert_allclose(fit.component("x")["mean"], means[1:, 0], atol=0.03)
    for kind in ("smoothed", "filtered"):
        np.testing.assert_allclose(fit.component("b", kind=kind)["mean"], Y[:, 1], atol=1e-8)


def test_a_switch_between_equals_changes_nothing(gdp):
    def build(pick):
        trend = ucm.RandomWalk("trend", var=pick(0.3), drift=pick(0.8))
        scale = pd.Series(2.0, gdp.index[50:60])
        cycle = ucm.Cycle("cycle", 2, rho=pick(0.7), frequency=0.3, var=pick(0.2), scale=scale)
        x = pd.Series(np.cos(np.arange(len(gdp))), gdp.index, name="x")
        effect = pick(0.1) * ucm.Regression("effect", x, coef=1)
        return trend + cycle + effect + ucm.Noise("noise", var=pick(0.1))

    options = {"correlations": {("trend", "noise"): -0.3}}
    linear = observed(lambda _: build(float), gdp, **options)
    switching = observed(lambda r: build(lambda value: r.switch(value, value)), gdp, **options)
    assert kim_loglik(switching) == pytest.approx(loglik(linear), abs=1e-7)
    fits, given = [fixed_fit(model, 5) for model in (linear, switching)], {"x": [1.0, 0, -1]}
    for kind in ("smoothed", "filtered"):
        tables = [fit.component("cycle", kind=kind) for fit in fits]
        pd.testing.assert_frame_equal(*tables, atol=1e-6)
    pd.testing.assert_frame_equal(*(fit.forecast(3, given=given) for fit in fits), atol=1e-6)


def test_three_regimes_with_default_priors():
    with pm.Model() as model:
        regime = ucm.Regime("phase", ["bust", "calm", "boom"])
        var = regime.switch(*(pm.HalfNormal.dist(s) for s in (1, 2, 3)))
        ucm.observe(Y[:, 0], ucm.AR("x", coef=[0.5], var=var, intercept=regime.switch([-2, 0, 2])))
    chain = np.array([[0.5, 0.5, 0], [0.1, 0.8, 0.1], [0.25, 0, 0.75]])
    point = {rv.name: 1.0 for rv in model.free_RVs} | {"phase_transition": chain}
    draws = {
        name: (("chain", "draw", "i", "j")[: 2 + np.ndim(value)], np.array([[value]]))
        for name, value in point.items()
    }
    fit = ucm.Fit(model, xr.Dataset(draws, {"chain": [0], "draw": [0]}))
    assert model.named_vars_to_dims["x_total_var"] == ("phase",)
    total = sum(fit.component("phase", series=label)["mean"] for label in regime.labels)
    np.testing.assert_allclose(total, 1)
    table = ucm.regime_durations(fit)
    np.testing.assert_allclose(table["mean"], [2, 5, 4])
    np.testing.assert_allclose(table["share"], np.linalg.matrix_power(chain, 999)[0])
    assert len(ucm.plots.regime_probabilities(fit).axes) == 4


def noise(var):
    return ucm.Noise("noise", var=var)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda r: noise(r.switch(1, 2, 3)), "one value for each"),
        (lambda r: noise(r.switch(1, -2)), r"noise_var\[recession\] is fixed"),
        (lambda r: noise(r.switch(1, np.nan)), "missing or infinite"),
        (lambda r: noise(r), r"use \.switch"),
        (lambda r: noise(r.switch(1, 2)) + ucm.Regime("other").switch(0, 1), "only one"),
        (lambda r: (r.switch(1, 2) * noise(1)).lag(1), "lag first"),
        (lambda r: r.switch(1, 2) * ucm.RandomWalk("walk", var=1), "start diffuse"),
        (lambda r: noise(pm.HalfNormal("v", r.switch(1, 2))), "'v' depends on the regime"),
        (lambda r: noise(1) + ucm.Regression("b", Y[:, 1], coef=r.switch(1, 2)), "its weight can"),
        (lambda r: ucm.Noise("regime", var=r.switch(1, 2)), "both named"),
    ],
)
def test_misuse_is_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        observed(build)


@pytest.mark.parametrize(("stay", "message"), [([1, 1], "never leads"), ([0.5, 2], "between 0")])
def test_bad_probabilities_are_refused(stay, message):
    with pytest.raises(ValueError, match=message):
        observed(lambda r: noise(r.switch(1, 2)), stay=stay)
