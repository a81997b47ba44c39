from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.dense import System, random_system, trend_cycle_system
from ucm_pymc.kernels.linear import diffuse
from ucm_pymc.kernels.linear.adjoint import loglik_and_gradient
from ucm_pymc.kernels.linear.smoother import smooth
from ucm_pymc.kernels.linear.unrolled import loglik_source
from ucm_pymc.kernels.linear.unrolled_reverse import errors_source, gradient_source, means_source
from ucm_pymc.statespace.engine import engine_for


def store(matrix, row, column, value):
    first = int(row) * matrix.shape[1] + column
    matrix.flat[first : first + 4] = value


def interpreted(source):
    """Run generated source as plain Python, which spares a compilation for each pattern."""
    scope = {
        "np": np,
        "STEEP": 1e6,
        "CONVERGED": 1e-28,
        "choose": lambda test, value, otherwise: value if test else otherwise,
        "sum_of_logs": diffuse.sum_of_logs.py_func,
        "integrate": integrate,
        "allocate": lambda *shape: np.full(shape, np.nan),
        "quad": lambda *numbers: np.array(numbers),
        "lane": np.take,
        "across": np.sum,
        "forget": lambda value, floors: np.where(np.abs(value) < floors, 0, value),
        "store": store,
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


def assert_agrees_with_the_general_kernels(system, y, keep_zeros=False):
    pattern, values = system.sparse(keep_zeros=keep_zeros)
    loglik, gradient = loglik_and_gradient(pattern.table, values, y)
    assert_allclose(interpreted(loglik_source(pattern))(values, y), loglik, 1e-10)
    ours = interpreted(gradient_source(pattern))(values, y)[1]
    assert_allclose(ours, gradient, atol=1e-8 * np.abs(gradient).max())
    distribution = smooth(pattern.table, values, y, False)
    errors = np.hstack([distribution.error, distribution.precision.reshape(len(y), -1)])
    for source, expected in ((means_source, distribution.mean), (errors_source, errors)):
        out = np.zeros(expected.shape)
        interpreted(source(pattern))(values, y, out)
        assert_allclose(out, expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_generated_source_agrees_with_the_general_kernels(seed):
    varying = seed % 2 == 1
    system, y = random_system(np.random.default_rng(seed), 12 if varying else 120, varying=varying)
    if seed % 3 == 0:
        system.design[..., 0, 0], system.transition[..., 0, 1:] = 1, 0
    assert_agrees_with_the_general_kernels(system, y)


@pytest.mark.parametrize("seed", range(4))
def test_both_passes_may_hold_their_covariances_between_gaps(seed):
    rng = np.random.default_rng(seed)
    system, _ = random_system(rng, 5, m=3, p=2)
    y = rng.normal(size=(400, 2))
    y[200, seed % 2] = np.nan
    assert_agrees_with_the_general_kernels(system, y)


def test_more_diffuse_states_than_one_quad_holds():
    system, y = random_system(np.random.default_rng(5), 40, m=5, p=2)
    system.diffuse = [0, 1, 2, 3, 4]
    assert_agrees_with_the_general_kernels(system, y)


def test_gradient_of_a_variance_that_is_zero():
    """The filter's covariance is steady at once, but its derivative grows for ever."""
    system = System(np.ones((1, 1)), np.eye(1), np.eye(1), np.zeros((1, 1)), np.zeros((1, 1)))
    y = np.random.default_rng(0).normal(size=(100, 1))
    assert_agrees_with_the_general_kernels(system, y, keep_zeros=True)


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


def test_compiled_passes_agree_with_the_general_kernels_and_hand_hard_draws_over(example):
    system, y = example
    pattern, values = system.sparse(keep_zeros=False)
    steep = replace(system, initial_cov=system.initial_cov * 1e9).sparse(keep_zeros=False)[1]
    batch, results = np.stack([values, steep]), []
    for engine in (engine_for(pattern), engine_for(pattern, unroll=False)):
        first = np.ones((2, system.m))
        results.append([
            engine.loglik_and_gradient(values, y)[1],
            engine.draw_states(batch, y, np.random.default_rng(1)),
            engine.continue_samples(batch, 2, first, 10, np.random.default_rng(1)),
            *engine.smoothing_errors(batch, y),
        ])  # fmt: skip
    for generated, general in zip(*results, strict=True):
        assert_allclose(generated, general, atol=1e-7)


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
    draws = engine_for(pattern, unroll=False).draw_states(np.tile(values, (20_000, 1)), y, rng)
    mean, cov = system.smooth(y)
    draws, cov = draws.reshape(-1, 18), cov.reshape(18, 18)
    sd = np.sqrt(np.diag(cov))
    assert np.abs((draws.mean(0) - mean.ravel()) / sd).max() < 0.03
    assert np.abs((np.cov(draws.T) - cov) / np.outer(sd, sd)).max() < 0.04
