"""Stationary moments of a linear recursion, by doubling."""

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, kernel, routine, vectorised

# 2**45 periods: any slower decay cannot be told from a unit root.
_DOUBLINGS = 45
_VANISHED = 1e-40


@vectorised
def _add_product(out: Floats, left: Floats, right: Floats) -> None:
    for i in range(len(left)):
        for k in range(len(right)):
            weight = left[i, k]
            if weight != 0.0:
                for j in range(right.shape[1]):
                    out[i, j] += weight * right[k, j]


@routine
def _product(left: Floats, right: Floats) -> Floats:
    result = np.zeros((len(left), right.shape[1]))
    _add_product(result, left, right)
    return result


@routine
def _has_vanished(power: Floats) -> bool:
    for value in power.flat:  # noqa: SIM110  Numba has no generator expressions
        if not abs(value) < _VANISHED:
            return False
    return True


@kernel
def solve_stein(left: Floats, right: Floats, constant: Floats) -> Floats:
    """Solve ``X = left @ X @ right + constant``; all NaN unless the recursion is stable.

    The sum has only products of the given matrices, so unlike a solver that factorises it
    keeps the small entries of a high-order cycle near a unit root.
    """
    result = constant.copy()
    for _ in range(_DOUBLINGS):
        if _has_vanished(left) or _has_vanished(right):
            return result
        step = _product(_product(left, result), right)
        for i in range(len(result)):
            for j in range(result.shape[1]):
                result[i, j] += step[i, j]
        left, right = _product(left, left), _product(right, right)
    return np.full(result.shape, np.nan)
