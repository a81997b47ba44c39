import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ucm_pymc.kernels.compiler.row_sums import multiply_sparse, subtract_rows
from ucm_pymc.kernels.pattern import fill


@numba.njit
def both(product, part, values, source, width, rest, weights):
    multiply_sparse(product, len(product), part, values, 2, source, width)
    subtract_rows(rest, 1, weights[:, 1], source, 1, 4, 0.5)


@given(st.integers(1, 14), st.integers(0, 12), st.integers(0, 99))
def test_sums_of_any_width_are_those_of_numpy(chunks, count, seed):
    rng, width = np.random.default_rng(seed), 8 * chunks
    part = rng.integers(5, size=(count, 4))
    part = part[np.argsort(part[:, 0])].astype(np.uint32)
    values, weights = rng.normal(size=13), rng.normal(size=(5, 3))
    source, product, rest = rng.normal(size=(3, 5, width + 8))
    expected = np.array([product, rest])
    expected[0, :, :width] = fill(part, values, (5, 5), 2) @ source[:, :width]
    expected[1, 1] = (rest[1] - weights[1:4, 1] @ source[1:4]) / 2
    both(product, part, values, source, width, rest, weights)
    assert_allclose([product, rest], expected, atol=1e-13)
