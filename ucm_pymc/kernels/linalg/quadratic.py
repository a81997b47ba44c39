"""The stable solution of ``lag + current @ X + lead @ X @ X = 0``, by cyclic reduction."""

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, kernel, routine
from ucm_pymc.kernels.linalg.lyapunov import _product

#: Roots of smaller modulus count as stable, so that rounding cannot make a unit root explosive.
STABLE_RADIUS = 1 + 1e-6
# 2**40 periods tell a root from the radius to about ten digits.
_HALVINGS = 40
_VANISHED = 1e-18
_RESIDUAL = 1e-11
# A reduction breaks down at a singular middle matrix. Mapping the unit disc onto itself, with
# one of these points going to the centre, gives the same problem with other matrices.
_CENTRES = (0.0, 0.31, -0.47)


@routine
def _sum(a: float, first: Floats, b: float, second: Floats) -> Floats:
    result = np.empty(first.shape)
    for i in range(len(first)):
        for j in range(len(first)):
            result[i, j] = a * first[i, j] + b * second[i, j]
    return result


@routine
def _rescaled(matrix: Floats, rows: Floats, columns: Floats) -> Floats:
    result = np.empty(matrix.shape)
    for i in range(len(rows)):
        for j in range(len(columns)):
            result[i, j] = rows[i] * matrix[i, j] * columns[j]
    return result


@routine
def _norm(matrix: Floats) -> float:
    total = 0.0
    for value in matrix.flat:
        total += abs(value)
    return total


@routine
def _inverse(matrix: Floats) -> Floats:
    """Invert by Gauss and Jordan's elimination; a singular matrix gives NaN or infinities."""
    n, work, result = len(matrix), matrix.copy(), np.eye(len(matrix))
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(work[i, k]) > abs(work[best, k]):
                best = i
        pivot = work[best, k]
        for j in range(n):
            work[best, j], work[k, j] = work[k, j], work[best, j] / pivot
            result[best, j], result[k, j] = result[k, j], result[best, j] / pivot
        for i in range(n):
            weight = work[i, k]
            if i != k and weight != 0.0:
                for j in range(n):
                    work[i, j] -= weight * work[k, j]
                    result[i, j] -= weight * result[k, j]
    return result


@routine
def _dies_out(matrix: Floats, factor: float) -> bool:
    """Say whether the eigenvalues of ``factor * matrix`` are all inside the unit circle."""
    power = _sum(factor, matrix, 0.0, matrix)
    for _ in range(_HALVINGS):
        size = _norm(power)
        if not 0.5 < size < np.inf:
            return size <= 0.5
        power = _product(power, power)
    return False


@routine
def _reduce(lag: Floats, current: Floats, lead: Floats) -> Floats:
    """Eliminate every other period until past and future no longer meet."""
    back, first = lag, current
    for _ in range(_HALVINGS):
        inverse = _inverse(current)
        from_back, from_lead = _product(inverse, back), _product(inverse, lead)
        if not _VANISHED < _norm(from_back) * _norm(from_lead) < np.inf:
            break
        change = _product(lead, from_back)
        first = _sum(1.0, first, -1.0, change)
        current = _sum(1.0, current, -1.0, _sum(1.0, change, 1.0, _product(back, from_lead)))
        # Both lose a minus sign here, which cancels in every later product.
        back, lead = _product(back, from_back), _product(lead, from_lead)
    return _product(_inverse(first), _sum(-1.0, lag, 0.0, lag))


@kernel
def balance(lag: Floats, current: Floats, lead: Floats) -> tuple[Floats, Floats]:
    """Return factors for the equations and the variables that take their units out."""
    n = len(lag)
    rows, columns = np.ones(n), np.ones(n)
    for _ in range(4):
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += (abs(lag[i, j]) + abs(current[i, j]) + abs(lead[i, j])) * columns[j]
            rows[i] = 1 / total if total > 0 else 1.0
        for j in range(n):
            total = 0.0
            for i in range(n):
                total += (abs(lag[i, j]) + abs(current[i, j]) + abs(lead[i, j])) * rows[i]
            columns[j] = 1 / total if total > 0 else 1.0
    return rows, columns


@kernel
def solve_quadratic(lag: Floats, current: Floats, lead: Floats) -> tuple[Floats, Floats]:
    """Return X and the inverse of ``current + lead @ X``; NaN unless X is the one stable solution.

    The model's roots are the eigenvalues of X and the reciprocals of those of
    ``inverse @ lead``, so Blanchard and Kahn's condition is that the powers of both die out.
    """
    rows, columns = balance(lag, current, lead)
    lag, current = _rescaled(lag, rows, columns), _rescaled(current, rows, columns)
    lead, eye = _rescaled(lead, rows, columns), np.eye(len(lag))
    for a in _CENTRES:
        mapped = _reduce(
            _sum(1.0, lag, a, _sum(1.0, current, a, lead)),
            _sum(1 + a * a, current, 2 * a, _sum(1.0, lag, 1.0, lead)),
            _sum(1.0, lead, a, _sum(1.0, current, a, lag)),
        )
        guess = _product(_sum(1.0, mapped, a, eye), _inverse(_sum(1.0, eye, a, mapped)))
        # One step of the fixed point restores the zero columns of variables without a lag.
        inverse = _inverse(_sum(1.0, current, 1.0, _product(lead, guess)))
        solution = _product(inverse, _sum(-1.0, lag, 0.0, lag))
        if (
            _norm(_sum(1.0, solution, -1.0, guess)) <= _RESIDUAL * (1 + _norm(guess)) ** 2
            and _norm(inverse) < 1e13
            and _dies_out(solution, 1 / STABLE_RADIUS)
            and _dies_out(_product(inverse, lead), STABLE_RADIUS)
        ):
            return _rescaled(solution, columns, 1 / columns), _rescaled(inverse, columns, rows)
    return np.full(lag.shape, np.nan), np.full(lag.shape, np.nan)
