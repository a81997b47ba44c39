"""Covariance matrices for the Gibbs sampler: their draws and their unbounded coordinates.

A matrix's coordinates are its variances, then its canonical partial correlations row by row.
Each lies in ``(lower, upper)`` and is mapped by a logit, or a logarithm if `upper` is infinite.
"""

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, routine
from ucm_pymc.kernels.linalg.covariance import cholesky


@routine
def solve_lower(factor: Floats, right: Floats) -> Floats:
    """Return ``inv(factor) @ right``."""
    result = right.copy()
    for i in range(len(factor)):
        for j in range(right.shape[1]):
            for k in range(i):
                result[i, j] -= factor[i, k] * result[k, j]
            result[i, j] /= factor[i, i]
    return result


@routine
def add_squares(total: Floats, rows: Floats) -> None:
    """``total += rows.T @ rows``."""
    for k in range(len(rows)):
        for i in range(len(total)):
            for j in range(len(total)):
                total[i, j] += rows[k, i] * rows[k, j]


@routine
def inverse_wishart(scatter: Floats, freedom: float, rng: np.random.Generator) -> Floats:
    """Draw by Bartlett's decomposition. For one variance it is an inverse-gamma draw."""
    size = len(scatter)
    bartlett, draw = np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        bartlett[i, i] = np.sqrt(2 * rng.standard_gamma((freedom - i) / 2))
        for j in range(i):
            bartlett[i, j] = rng.standard_normal()
    add_squares(draw, solve_lower(bartlett, cholesky(scatter).T.copy()))
    return draw


@routine
def _bounded(x: float, lower: float, upper: float) -> tuple[float, float]:
    """Return the value and the log of its derivative."""
    if upper == np.inf:
        return lower + np.exp(x), x
    slope = np.log(upper - lower) - abs(x) - 2 * np.log1p(np.exp(-abs(x)))
    return lower + (upper - lower) / (1 + np.exp(-x)), slope


@routine
def factor_at(point: Floats, places: np.ndarray, size: int, bounds: Floats) -> tuple[Floats, float]:
    """Return the Cholesky factor at a point's coordinates, and the matrix's log Jacobian."""
    factor, jacobian, k = np.zeros((size, size)), 0.0, size
    for i in range(size):
        place = places[i]
        remaining, slope = _bounded(point[place], bounds[place, 0], bounds[place, 1])
        jacobian += slope + (size - 1) / 2 * np.log(remaining)
        for j in range(i):
            partial, slope = _bounded(point[places[k]], -1.0, 1.0)
            jacobian += slope + (size - 2 - j) / 2 * np.log1p(-partial * partial)
            factor[i, j] = partial * np.sqrt(remaining)
            remaining *= 1 - partial * partial
            k += 1
        factor[i, i] = np.sqrt(remaining)
    return factor, jacobian


@routine
def place_matrix(point: Floats, places: np.ndarray, matrix: Floats, bounds: Floats) -> None:
    """Write a matrix's coordinates into `point`; NaN where a variance is out of bounds."""
    factor, k = cholesky(matrix), len(matrix)
    for i in range(len(matrix)):
        remaining, lower, upper = matrix[i, i], bounds[places[i], 0], bounds[places[i], 1]
        point[places[i]] = np.log(remaining - lower)
        if upper < np.inf:
            point[places[i]] -= np.log(upper - remaining)
        for j in range(i):
            point[places[k]] = 2 * np.arctanh(factor[i, j] / np.sqrt(remaining))
            remaining -= factor[i, j] ** 2
            k += 1
