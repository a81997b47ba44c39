from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.dense import random_system, trend_cycle_system
from ucm_pymc.kernels.adjoint import loglik_and_gradient
from ucm_pymc.kernels.simulation import state_means
from ucm_pymc.kernels.unrolled import Unrolled
from ucm_pymc.statespace.engine import engine_for


def interpreted(source):
    """Run generated source as plain Python, which spares a compilation for each pattern."""
    from ucm_pymc.kernels import diffuse

    scope = {
        "np": np,
        "STEEP": 1e6,
        "CONVERGED": 1e-28,
        "choose": lambda test, value, otherwise: value if test else otherwise,
        "sum_of_logs": diffuse.sum_of_logs.py_func,
        "integrate": integrate,
        **{name: getattr(diffuse, name) for name in ("FORGOTTEN", "LOG_2PI")},
    }
    exec(source[source.index("def run") :], scope)
    return scope["run"]


def integrate(errors):
    information = errors[1:] @ errors[1:].T
    estimate = -np.linalg.solve(information, errors[1:] @ errors[0])
    mix = np.eye(len(errors))
    mix[0, 1:], mix[1:, 1:] = estimate, np.linalg.inv(np.linalg.cholesky(information))
    return -0.5 * (np.square(mix[0] @ errors).sum() + np.linalg.slogdet(information)[1]), mix, None


@pytest.mark.parametrize("seed", range(12))
def test_generated_source_agrees_with_the_general_kernels(seed):
    varying = seed % 2 == 1
    system, y = random_system(np.random.default_rng(seed), 12 if varying else 120, varying=varying)
    if seed % 3 == 0:
        system.design[..., 0, 0], system.transition[..., 0, 1:] = 1, 0
    pattern, values = system.sparse(keep_zeros=False)
    loglik, gradient = loglik_and_gradient(pattern.table, values, y)
    assert_allclose(interpreted(Unrolled(pattern).loglik_source())(values, y), loglik, 1e-10)
    ours = interpreted(Unrolled(pattern).gradient_source())(values, y)[1]
    assert_allclose(ours, gradient, atol=1e-8 * np.abs(gradient).max())
    means = interpreted(Unrolled(pattern).means_source())(values, y)[1]
    assert_allclose(means, state_means(pattern.table, values, y), atol=1e-8)


@pytest.fixture(scope="module")
def example():
    system = trend_cycle_system(1, 0.8, 0.4, 0.2, 0.5, 0.3)
    y = np.random.default_rng(0).normal(size=(200, 1)).cumsum(axis=0)
    y[[0, 150, 199]] = np.nan
    return system, y


def test_steady_state_shortcut_survives_a_late_gap(example):
    system, y = example
    pattern, values = system.sparse(keep_zeros=False)
    engine = engine_for(pattern)
    assert_allclose(engine.unrolled_loglik(values, y), system.loglik(y), 1e-9)


def test_hard_cases_go_to_the_general_filter(example):
    system, y = example
    steep = replace(system, initial_cov=system.initial_cov * 1e9)
    pattern, values = steep.sparse(keep_zeros=False)
    engine = engine_for(pattern)
    assert np.isnan(engine.unrolled_loglik(values, y[:30]))
    assert_allclose(engine.loglik(values, y[:30]), steep.loglik(y[:30]), 1e-6)
    values[3] = np.nan
    assert engine.loglik(values, y) == -np.inf


def test_state_draws_have_the_smoothers_mean_and_covariance():
    system, y = random_system(np.random.default_rng(2), 6, singular=True, m=3, p=2)
    system.diffuse = [1]
    pattern, values = system.sparse()
    rng = np.random.default_rng(0)
    draws = np.array([engine_for(pattern).draw_states(values, y, rng) for _ in range(20_000)])
    mean, cov = system.smooth(y)
    draws, cov = draws.reshape(-1, 18), cov.reshape(18, 18)
    sd = np.sqrt(np.diag(cov))
    assert np.abs((draws.mean(0) - mean.ravel()) / sd).max() < 0.03
    assert np.abs((np.cov(draws.T) - cov) / np.outer(sd, sd)).max() < 0.04


def test_generated_and_general_state_draws_are_the_same(example):
    system, y = example
    pattern, values = system.sparse(keep_zeros=False)
    generated, general = (
        engine_for(pattern, unroll=unroll).draw_states(values, y, np.random.default_rng(1))
        for unroll in (True, False)
    )
    assert_allclose(generated, general, atol=1e-7)
