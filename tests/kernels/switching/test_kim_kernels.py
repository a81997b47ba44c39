from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

from tests.dense import System, random_system
from tests.switching_reference import Switching, random_switching
from ucm_pymc.kernels.linear import kalman
from ucm_pymc.kernels.switching.kim import run_kim
from ucm_pymc.kernels.switching.kim_smoother import draw_regimes
from ucm_pymc.kernels.switching.particles import run_particles, uniforms_of
from ucm_pymc.kernels.switching.pattern import along
from ucm_pymc.statespace.kim_ops import KimEngine

seeds = st.integers(0, 2**32 - 1)
TWO = np.array([[0.9, 0.1], [0.3, 0.7]])


def kim(model, y):
    pattern, values = model.sparse()
    return run_kim(pattern.tables, values, y, True, False)


@given(seeds, st.integers(2, 4), st.booleans())
def test_filter_is_the_limit_of_a_wide_start(seed, count, varying):
    model, y = random_switching(np.random.default_rng(seed), count, varying=varying)
    loglik, run, _ = kim(model, y)
    # The reference errs in proportion to 1 / wide, which two widths cancel.
    both = zip(model.kim(y, wide=1e9), model.kim(y, wide=2e9), strict=True)
    expected, probabilities, means = (2 * np.array(b) - np.array(a) for a, b in both)
    assert loglik == pytest.approx(expected, abs=1e-3)
    np.testing.assert_allclose(np.exp(run.logs), probabilities, atol=1e-3)
    np.testing.assert_allclose(
        np.exp(run.logs[-1]) @ run.distributions[-1, :, -1], means[-1], atol=1e-3
    )


@given(seeds, st.booleans(), st.booleans())
def test_identical_regimes_give_the_linear_likelihood(seed, singular, varying):
    system, y = random_system(np.random.default_rng(seed), singular=singular, varying=varying)
    assert kim(Switching([system] * 2, TWO), y)[0] == pytest.approx(system.loglik(y), rel=1e-7)


@given(seeds, st.sampled_from([1e-7, 1e-4, 1e7]))
def test_units_shift_the_likelihood_by_the_jacobian(seed, factor):
    model, y = random_switching(np.random.default_rng(seed))
    scaled = Switching([system.scaled(factor) for system in model.systems], model.transition)
    jacobian = (np.isfinite(y).sum() - len(model.systems[0].diffuse)) * np.log(factor)
    assert kim(scaled, y * factor)[0] + jacobian == pytest.approx(kim(model, y)[0], rel=1e-7)


@given(seeds, st.integers(2, 3), st.booleans())
def test_gradient_matches_finite_differences(seed, count, varying):
    rng = np.random.default_rng(seed)
    model, y = random_switching(rng, count, varying=varying)
    pattern, values = model.sparse()
    engine = KimEngine(pattern, unroll=False)
    direction = np.r_[0, rng.normal(size=len(values) - 1)]
    rows = direction[pattern.chain :].reshape(-1, count)
    rows -= rows.mean(axis=1, keepdims=True)
    above, below = (engine.loglik(values + step * direction, y) for step in (1e-7, -1e-7))
    gradient = engine.loglik_and_gradient(values, y)[1]
    assert gradient @ direction == pytest.approx((above - below) / 2e-7, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(
    ("count", "m", "p", "varying"),
    [pytest.param(2, 2, 2, True, marks=pytest.mark.slow), (3, 1, 1, False)],
)
def test_generated_kernels_agree_with_the_general_ones(count, m, p, varying):
    model, y = random_switching(np.random.default_rng(1), count, 30, m=m, p=p, varying=varying)
    pattern, values = model.sparse()
    quick, general = KimEngine(pattern), KimEngine(pattern, unroll=False)
    assert quick.is_unrolled
    loglik, gradient = general.loglik_and_gradient(values, y)
    _, opening, _ = run_kim(pattern.tables, values, y, True, True)
    generated = quick.build(False, lambda *_: None, lambda function: function)[1]
    rest = generated(values, y, len(opening.terms), opening.logs[-1], opening.distributions[-1])
    assert opening.terms.sum() + rest == pytest.approx(loglik, rel=1e-11)
    assert quick.loglik(values, y) == pytest.approx(loglik, rel=1e-11)
    np.testing.assert_allclose(quick.loglik_and_gradient(values, y)[1], gradient, 1e-7, 1e-8)
    y[20] = 1e6  # no rescaled probability survives this
    assert quick.loglik(values, y) == general.loglik(values, y) > -np.inf


def test_a_series_that_starts_late_keeps_its_digits():
    trend = np.kron(np.eye(2), [[1.0, 1], [0, 1]])
    design, cov = np.eye(4)[[0, 2]], np.diag([1, 0.01, 1, 0.01])
    system = System(design, np.eye(2), trend, cov, 0 * cov, diffuse=[0, 1, 2, 3])
    y = np.random.default_rng(0).normal(size=(1100, 2)).cumsum(axis=0)
    y[:1000, 1] = np.nan
    pattern, values = system.sparse()
    expected = kalman.loglik(pattern.table, values, y)
    assert kim(Switching([system] * 2, TWO), y)[0] == pytest.approx(expected, abs=1e-6)


def test_long_sharply_separated_regimes_do_not_underflow():
    one, rng = np.ones((1, 1)), np.random.default_rng(0)
    low = System(one, 1e-12 * one, 0 * one, 0 * one, 0 * one)
    model = Switching([low, replace(low, obs_intercept=np.array([1e-3]))], TWO)
    path, noise = np.arange(6000) // 2000 % 2, rng.normal(size=6000)
    y = (1e-3 * path + 1e-6 * noise)[:, None]
    expected = np.log(0.75) + np.log(TWO[path[:-1], path[1:]]).sum()
    expected -= 0.5 * (np.log(2e-12 * np.pi) + noise**2).sum()
    pattern, values = model.sparse()
    loglik, gradient = KimEngine(pattern, unroll=False).loglik_and_gradient(values, y)
    assert loglik == pytest.approx(expected, rel=1e-10) and np.isfinite(gradient).all()
    estimate, drawn, _ = run_particles(pattern.tables, values, y, 4, uniforms_of(0, 6000), False)
    assert estimate == pytest.approx(expected, rel=1e-10) and (drawn == path).all()


@pytest.mark.parametrize("bad", [-0.1, 0.5, np.nan])
def test_impossible_probabilities_give_minus_infinity(bad):
    model, y = random_switching(np.random.default_rng(0))
    pattern, values = model.sparse()
    values[pattern.chain : pattern.chain + 2] = bad, 1.1
    loglik, gradient = KimEngine(pattern, unroll=False).loglik_and_gradient(values, y)
    assert loglik == -np.inf and not gradient.any()
    assert run_particles(pattern.tables, values, y, 4, uniforms_of(0, 8), False)[0] == -np.inf


@given(seeds, st.booleans())
def test_a_path_makes_a_linear_system(seed, varying):
    rng = np.random.default_rng(seed)
    model, y = random_switching(rng, 3, varying=varying)
    pattern, values = model.sparse()
    path = rng.integers(3, size=len(y)).astype(np.uint8)
    loglik = kalman.loglik(*along(pattern.tables, values, path), y)
    assert loglik == pytest.approx(model.along(path).loglik(y), rel=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_enough_particles_are_exact(seed):
    model, y = random_switching(np.random.default_rng(seed), 3, n=5, m=2)
    pattern, values = model.sparse()
    exact, probabilities, means, _ = model.enumerate(y)
    estimate, _, run = run_particles(pattern.tables, values, y, 3**5, uniforms_of(0, 5), True)
    assert estimate == pytest.approx(exact, rel=1e-9)
    np.testing.assert_allclose(np.exp(run.logs[-1]), probabilities[-1], atol=1e-9)
    np.testing.assert_allclose(
        probabilities[-1] @ run.distributions[-1, :, -1], means[-1], atol=1e-7
    )


@given(seeds, st.booleans(), st.booleans())
def test_the_backward_pass_weighs_all_later_data(seed, singular, varying):
    """The first period has no collapse, so its regime given the later ones is exact."""
    rng = np.random.default_rng(seed)
    model, y = random_switching(rng, 3, singular=singular, varying=varying)
    pattern, values = model.sparse()
    _, run, phase = kim(model, y)
    path, probabilities = draw_regimes(pattern.tables, values, y, run, phase, rng.random(len(y)))
    logs = np.array([model.along([j, *path[1:]]).loglik(y) for j in range(3)])
    expected = softmax(logs + np.log(model.ergodic * model.transition[:, path[1]]))
    np.testing.assert_allclose(probabilities[0], expected, atol=1e-6)
