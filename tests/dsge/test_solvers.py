import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ucm_pymc.dsge import IndeterminacyError, NoStableSolutionError, solve
from ucm_pymc.kernels.linalg.quadratic import solve_quadratic
from ucm_pymc.statespace.graphs import interpret

METHODS = ["klein", "blanchard_kahn", "quadratic"]


def with_radius(rng, n, radius, rank):
    matrix = rng.normal(size=(n, n)) * (rng.permutation(n) < rank)
    return matrix * radius / (np.abs(np.linalg.eigvals(matrix)).max() or 1)


def known_system(rng, n, backward=0.95, forward=0.9, least_rank=0):
    """A model built from its own solution, usually with singular lag and lead."""
    transition = with_radius(rng, n, backward, rng.integers(least_rank, n + 1))
    ahead = with_radius(rng, n, forward, rng.integers(least_rank, n + 1))
    mix, impact = rng.normal(size=(n, n)), rng.normal(size=(n, 2))
    lead = -mix @ ahead
    return (-mix @ transition, mix - lead @ transition, lead, mix @ impact), transition, impact


def new_keynesian(phi_pi, phi_y=0.125, sigma=2.0, beta=0.99, slope=0.3):
    """Output, inflation and the interest rate, with white-noise demand and mark-up shocks."""
    current = [[1, 0, 1 / sigma], [-slope, 1, 0], [-phi_y, -phi_pi, 1]]
    lead = [[-1, -1 / sigma, 0], [0, -beta, 0], [0, 0, 0]]
    return np.zeros((3, 3)), current, lead, [[1, 0], [0, slope], [0, 0]]


@pytest.mark.parametrize("method", METHODS)
@given(seed=st.integers(0, 10**6), n=st.integers(1, 9))
def test_random_stable_systems(method, seed, n):
    (lag, current, lead, shock), true, true_impact = known_system(np.random.default_rng(seed), n)
    transition, impact = solve(lag, current, lead, shock, method=method)
    assert_allclose(lag + (current + lead @ transition) @ transition, 0, atol=1e-8)
    assert_allclose((current + lead @ transition) @ impact, shock, atol=1e-8)
    assert_allclose(transition, true, atol=1e-7)
    assert_allclose(impact, true_impact, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
@given(seed=st.integers(0, 10**6))
def test_units_of_equations_and_variables_do_not_matter(method, seed):
    rng = np.random.default_rng(seed)
    (*matrices, shock), true, true_impact = known_system(rng, 5)
    rows, units = 10.0 ** rng.uniform(-7, 7, (2, 5, 1))
    transition, impact = solve(*(rows * m * units.T for m in matrices), rows * shock, method=method)
    assert_allclose(units * transition / units.T, true, atol=1e-7)
    assert_allclose(units * impact, true_impact, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_new_keynesian_closed_form(method):
    transition, impact = solve(*new_keynesian(1.5), method=method)
    gap = np.array([1, -1.5 * 0.3 / 2]) / (1 + (0.125 + 1.5 * 0.3) / 2)
    inflation = 0.3 * (gap + np.array([0, 1]))
    assert not transition.any()
    assert_allclose(impact, [gap, inflation, 1.5 * inflation + 0.125 * gap], rtol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_errors_say_which_and_count(method):
    with pytest.raises(IndeterminacyError, match=r"indeterminate: 1 eigenvalue .* 2 forward"):
        solve(*new_keynesian(0.9), method=method)
    with pytest.raises(NoStableSolutionError, match=r"no stable solution: 1 eigenvalue .* 0 forw"):
        solve([[-1.1]], [[1]], [[0]], [[1]], method=method)
    with pytest.raises(NoStableSolutionError, match="rank condition"):
        solve(np.diag([-2.0, 0]), np.eye(2), np.diag([0, -2.0]), np.eye(2), method=method)
    with pytest.raises(IndeterminacyError, match="follows from the others"):
        solve(np.zeros((2, 2)), [[1, 2], [2, 4]], [[0.5, 0], [1, 0]], np.eye(2), method=method)


@pytest.mark.parametrize("method", METHODS)
def test_the_boundary_is_the_taylor_principle(method):
    boundary = 1 - 0.125 * (1 - 0.99) / 0.3
    solve(*new_keynesian(boundary + 1e-5), method=method)
    for phi_pi in (boundary, boundary - 1e-5):
        with pytest.raises(IndeterminacyError):
            solve(*new_keynesian(phi_pi), method=method)


@given(
    seed=st.integers(0, 10**6),
    radius=st.sampled_from([0.999, 0.99999, 1.00001, 1.001, 1.5]),
    side=st.sampled_from(["backward", "forward"]),
)
def test_the_kernel_gives_kleins_verdict(seed, radius, side):
    matrices = known_system(np.random.default_rng(seed), 4, least_rank=1, **{side: radius})[0]
    found = solve_quadratic(*matrices[:3])[0]
    if radius < 1:
        assert_allclose(found, solve(*matrices)[0], atol=1e-7)
    else:
        assert np.isnan(found).all()
        with pytest.raises(IndeterminacyError if side == "forward" else NoStableSolutionError):
            solve(*matrices)


@pytest.mark.parametrize("method", METHODS)
def test_unit_roots_and_a_singular_current_matrix(method):
    walk_and_price = np.diag([-1.0, 0]), [[1, 0], [-1, 1]], np.diag([0, -0.9]), [[1], [0]]
    assert_allclose(solve(*walk_and_price, method=method)[0], [[1, 0], [10, 0]], atol=1e-11)
    true, ahead = np.array([[0, 2.0], [0, 0]]), np.array([[0, 0], [-0.5, 0]])
    current = np.eye(2) + ahead @ true
    assert np.linalg.det(current) == 0
    assert_allclose(solve(-true, current, -ahead, np.eye(2), method=method)[0], true, atol=1e-12)


def test_gradient_matches_differences_of_kleins_solution():
    rng = np.random.default_rng(3)
    matrices = known_system(rng, 4, least_rank=2)[0]
    weights = rng.normal(size=(4, 4)), rng.normal(size=(4, 2))

    def cost(*matrices):
        return sum((part * w).sum() for part, w in zip(solve(*matrices), weights, strict=True))

    symbols = [pt.tensor(shape=matrix.shape) for matrix in matrices]
    gradients = interpret(symbols, pytensor.grad(cost(*symbols), symbols))(*matrices)
    for k, gradient in enumerate(gradients):
        step = 1e-6 * rng.normal(size=gradient.shape)
        up, down = (
            [m + s * step if j == k else m for j, m in enumerate(matrices)] for s in (1, -1)
        )
        assert_allclose((gradient * step).sum(), (cost(*up) - cost(*down)) / 2, rtol=1e-6)


def test_tensors_in_lists_and_of_unknown_shape():
    phi, free = pt.dscalar(), pt.dmatrix()
    function = interpret([phi], solve(*new_keynesian(phi)))
    assert_allclose(function(1.5)[1], solve(*new_keynesian(1.5))[1])
    assert np.isnan(function(0.9)[1]).all()
    lag, current, *others = new_keynesian(1.5)
    assert_allclose(interpret([free], solve(lag, free, *others))(current)[1], function(1.5)[1])


def test_bad_input():
    eye = np.eye(2)
    with pytest.raises(ValueError, match="shapes"):
        solve(eye, eye, np.eye(3), eye)
    with pytest.raises(ValueError, match="NaN"):
        solve(eye * np.nan, eye, eye, eye)
    with pytest.raises(ValueError, match="Unknown method"):
        solve(eye, eye, eye, eye, method="qz")
