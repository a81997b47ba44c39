"""Checks and square roots of covariance matrices that may be singular."""

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, Table, inner, kernel, routine
from ucm_pymc.kernels.pattern import value_of

#: A variance that cancels to this share of its terms is zero.
CANCELLED = 1e-13
# How far rounding may push a correlation matrix's eigenvalue below zero.
_SLACK = 1e-10


@inner
def _factorise(values: Floats, first: int, slack: float, factor: Floats) -> bool:
    """Write the Cholesky factor of the matrix from ``values[first]`` on; say if it has one."""
    size = len(factor)
    for i in range(size):
        for j in range(i + 1):
            rest = values[first + i * size + j] * (1.0 + slack if i == j else 1.0)
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if i == j:
                if not rest >= 0.0:
                    return False
                factor[i, i] = np.sqrt(rest)
            else:
                factor[i, j] = 0.0 if rest == 0.0 else rest / factor[j, j]
    return True


@routine
def cholesky(matrix: Floats) -> Floats:
    """Return the lower factor, or NaN if there is none."""
    factor = np.zeros(matrix.shape)
    return factor if _factorise(matrix.ravel(), 0, 0.0, factor) else np.full(matrix.shape, np.nan)


@kernel
def are_covariances(values: Floats, size: int, count: int, offset: int, stride: int) -> bool:
    """Test whether `count` consecutive matrices are positive semi-definite in every period."""
    factor = np.empty((size, size))
    for first in range(offset, len(values), stride if stride else len(values)):
        for matrix in range(count):
            if not _factorise(values, first + matrix * size * size, _SLACK, factor):
                return False
    return True


@inner
def fill_symmetric(out: Floats, part: Table, values: Floats, t: int, weight: float) -> None:
    """Add `weight` times a sparse covariance to both triangles of `out`."""
    for e in range(len(part)):
        i, j, value = part[e, 0], part[e, 1], weight * value_of(part, e, values, t)
        out[i, j] += value
        if i != j:
            out[j, i] += value


@routine
def square_root(part: Table, values: Floats, t: int, size: int) -> Floats:
    """Return rows ``B``, as many as the rank, with ``B.T @ B`` the sparse covariance.

    Pivots go by the share of each variance that is left, so units do not matter. Unlike
    `cholesky`, it is stable for singular matrices and spends no random numbers on their null space.
    """
    rest = np.zeros((size, size))
    fill_symmetric(rest, part, values, t, 1.0)
    whole = np.empty(size)
    for i in range(size):
        whole[i] = rest[i, i]
    root = np.zeros((size, size))
    for rank in range(size):
        pivot, share = -1, CANCELLED
        for i in range(size):
            if whole[i] > 0.0 and rest[i, i] > share * whole[i]:
                pivot, share = i, rest[i, i] / whole[i]
        if pivot < 0:
            return root[:rank]
        scale = 1.0 / np.sqrt(rest[pivot, pivot])
        for i in range(size):
            root[rank, i] = rest[pivot, i] * scale
        for i in range(size):
            if root[rank, i] != 0.0:
                for j in range(size):
                    rest[i, j] -= root[rank, i] * root[rank, j]
    return root
