"""Solve ``lag z[t-1] + current z[t] + lead E z[t+1] = shock e[t]``."""

from typing import Any

import numpy as np
import scipy.linalg
from pytensor.graph.basic import Variable

from ucm_pymc._utils.types import ParameterLike
from ucm_pymc.dsge.ops import Solution
from ucm_pymc.kernels.compiler.jit import Floats, as_floats
from ucm_pymc.kernels.linalg.quadratic import STABLE_RADIUS, balance, solve_quadratic
from ucm_pymc.statespace.graphs import as_tensor, known_value

# Relative to the balanced matrices, whose entries are at most 1.
_SINGULAR = 1e-13


class IndeterminacyError(ValueError):
    """A model has many stable solutions."""


class NoStableSolutionError(ValueError):
    """A model has no stable solution."""


def _first_order(lag: Floats, current: Floats, lead: Floats) -> tuple[Floats, Floats]:
    """Return the matrices of ``left E x[t+1] = right x[t]`` for ``x[t] = (z[t-1], z[t])``."""
    eye, zero = np.eye(len(lag)), np.zeros_like(lag)
    return np.block([[eye, zero], [zero, lead]]), np.block([[zero, eye], [-lag, -current]])


def _is_stable(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    return np.abs(alpha) < STABLE_RADIUS * np.abs(beta)


def _check_count(is_stable: np.ndarray, lead: Floats) -> None:
    """Apply Blanchard and Kahn's condition, counting as if only expected variables had a lead."""
    forward = int(lead.any(axis=0).sum())
    unstable = int((~is_stable).sum()) - (len(lead) - forward)
    counts = (
        f"{unstable} eigenvalue{'s' * (unstable != 1)} outside the unit circle for {forward} "
        f"forward-looking variable{'s' * (forward != 1)}"
    )
    if unstable < forward:
        raise IndeterminacyError(
            f"The model is indeterminate: {counts}. Expectations have too little to pin them "
            "down, as when the interest rate responds less than one for one to inflation."
        )
    if unstable > forward:
        raise NoStableSolutionError(
            f"The model has no stable solution: {counts}. Look for an explosive process, or for "
            "a predetermined variable that lacks its lag."
        )


def _from_subspace(basis: np.ndarray) -> Floats:
    """Return the matrix that maps the upper half of the stable subspace to its lower half."""
    past, present = np.split(basis, 2)
    if scipy.linalg.svdvals(past)[-1] < _SINGULAR:
        raise NoStableSolutionError(
            f"The model has no stable solution: its {len(past)} stable eigenvalues are as many "
            "as it needs, but the rank condition fails. The forward-looking variables cannot "
            "offset an explosive process."
        )
    return np.linalg.solve(past.T, present.T).T.real


def _klein(lag: Floats, current: Floats, lead: Floats) -> Floats:
    left, right = _first_order(lag, current, lead)
    *_, alpha, beta, _, basis = scipy.linalg.ordqz(right, left, sort=_is_stable)
    _check_count(_is_stable(alpha, beta), lead)
    return _from_subspace(basis[:, : len(lag)])


def _blanchard_kahn(lag: Floats, current: Floats, lead: Floats) -> Floats:
    left, right = _first_order(lag, current, lead)
    # The method inverts `left`, which identities make singular. The same subspaces belong to
    # the matrix whose eigenvalues are 1 / (root - shift).
    shift = min((0.37, -0.59, 1.73, -2.41), key=lambda s: np.linalg.cond(right - s * left))
    matrix = np.linalg.solve(right - shift * left, left)
    # Schur vectors stand in for the Jordan form, which cannot be computed at repeated roots.
    _, basis, stable = scipy.linalg.schur(
        matrix, "complex", sort=lambda value: _is_stable(1 + shift * value, value)
    )
    _check_count(np.arange(len(matrix)) < stable, lead)
    return _from_subspace(basis[:, : len(lag)])


def _quadratic(lag: Floats, current: Floats, lead: Floats) -> Floats:
    transition = solve_quadratic(lag, current, lead)[0]
    if np.isnan(transition).any():
        _klein(lag, current, lead)  # it counts the eigenvalues, and so can say what is wrong
        raise ValueError("Cyclic reduction is not accurate for this model. Use method='klein'.")
    return transition


_METHODS = {"klein": _klein, "blanchard_kahn": _blanchard_kahn, "quadratic": _quadratic}


def _check_shapes(lag: tuple, current: tuple, lead: tuple, shock: tuple) -> None:
    sizes = {*lag, *current, *lead, *shock[:1]} - {None}
    if len(sizes) > 1 or 0 in sizes or {*map(len, (lag, current, lead, shock))} != {2}:
        raise ValueError(
            f"lag, current, lead and shock have the shapes {lag}, {current}, {lead} and {shock}. "
            "Give three square matrices with a row for each equation and a column for each "
            "variable, and one with a column for each shock."
        )


def solve(
    lag: ParameterLike,
    current: ParameterLike,
    lead: ParameterLike,
    shock: ParameterLike,
    *,
    method: str = "klein",
) -> tuple[Any, Any]:
    """Solve ``lag z[t-1] + current z[t] + lead E z[t+1] = shock e[t]`` for its stable path.

    Any of the matrices may be singular. A unit root counts as stable.

    Parameters
    ----------
    lag, current, lead : array_like or tensor
        Square matrices, with a row for each equation and a column for each variable.
    shock : array_like or tensor
        A column for each shock.
    method : {"klein", "blanchard_kahn", "quadratic"}
        For arrays: Klein's (2000) generalised Schur form, Blanchard and Kahn's (1980)
        decoupling, or cyclic reduction on the quadratic matrix equation. Tensors always take
        the last.

    Returns
    -------
    transition, impact : numpy.ndarray or TensorVariable
        ``z[t] = transition z[t-1] + impact e[t]``. Tensors are differentiable, and NaN where
        arrays would raise an error; a likelihood that is built on them is then -inf.

    Raises
    ------
    IndeterminacyError, NoStableSolutionError
        Both are a ``ValueError``, and give the count of eigenvalues.

    See Also
    --------
    Economy : Declare a model by its equations.

    References
    ----------
    Blanchard and Kahn (1980); Klein (2000).

    Examples
    --------
    The stable root of ``z[t] = 0.4 z[t-1] + 0.4 E z[t+1] + e[t]``:

    >>> transition, impact = ucm.dsge.solve([[-0.4]], [[1]], [[-0.4]], [[1]])
    >>> transition.round(3), impact.round(3)
    (array([[0.5]]), array([[1.25]]))
    """
    if method not in _METHODS:
        raise ValueError(f"Unknown method {method!r}. Choose from {list(_METHODS)}.")
    given = (lag, current, lead, shock)
    tensors = [m if isinstance(m, Variable) else as_tensor(m) for m in given]
    _check_shapes(*(tensor.type.shape for tensor in tensors))
    if any(isinstance(m, Variable) for m in given) or any(known_value(t) is None for t in tensors):
        transition, inverse = Solution()(*tensors[:3])
        return transition, inverse @ tensors[3]
    *matrices, shock = (as_floats(tensor.data) for tensor in tensors)
    if not all(np.isfinite(matrix).all() for matrix in (*matrices, shock)):
        raise ValueError("The model's matrices hold NaN or infinite values. Check its parameters.")
    rows, columns = balance(*matrices)
    lag, current, lead = (rows[:, None] * matrix * columns for matrix in matrices)
    # Dependent equations make this matrix singular everywhere, not only at the roots.
    probes = [lag + z * current + z**2 * lead for z in (0.6 + 0.7j, -0.2 + 1.1j)]
    if max(scipy.linalg.svdvals(probe)[-1] for probe in probes) < _SINGULAR:
        raise IndeterminacyError(
            "The model is indeterminate whatever its eigenvalues: an equation follows from the "
            "others, or a variable is in none."
        )
    transition = _METHODS[method](lag, current, lead) * lag.any(axis=0) + 0.0
    impact = np.linalg.solve(current + lead @ transition, rows[:, None] * shock)
    return columns[:, None] * transition / columns, columns[:, None] * impact
