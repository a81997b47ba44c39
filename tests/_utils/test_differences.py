import numpy as np
from numpy.testing import assert_allclose

from ucm_pymc._utils.differences import hessian, slopes, stencil, with_gradient

POINT = np.array([0.3, -20.0])


def test_slopes_are_the_jacobian():
    points, steps = stencil(POINT)
    x, y = points.T
    values = np.column_stack([x * y, np.sin(x), y**3])
    assert_allclose(slopes(values, steps), [[-20, 0.3], [np.cos(0.3), 0], [0, 1200]], 1e-8)


def test_an_impossible_side_is_left_out_only_on_request():
    points, steps = stencil(POINT)
    values = np.where(points[:, 0] > 0.3, np.nan, points @ [2, 5])
    assert_allclose(slopes(values, steps), [np.nan, 5])
    assert_allclose(slopes(values, steps, one_sided=True), [2, 5])


def test_the_hessian_shortens_its_step_for_a_narrow_element_only():
    def function(point):
        z = 1e5 * point[0]
        return np.array([point[1] ** 3 - np.cosh(z), -1e5 * np.sinh(z), 3 * point[1] ** 2])

    assert_allclose(hessian(function, np.array([0, 2.0])), np.diag([-1e10, 12]), 1e-4)


def test_a_function_gets_its_gradient():
    assert_allclose(with_gradient(lambda x: [x @ x], 1e-2)(POINT), [400.09, 0.6, -40])
