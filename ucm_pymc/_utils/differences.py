"""Derivatives by central differences."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats = NDArray[np.float64]


def stencil(point: _Floats, steps: ArrayLike | None = None) -> tuple[_Floats, _Floats]:
    """Return the point, then those above and below it on each axis, and their distances.

    By default a step is 1e-5 of its element, or of 1 if that is larger.
    """
    sizes = 1e-5 * np.maximum(np.abs(point), 1) if steps is None else np.full(len(point), steps)
    return point + np.vstack([np.zeros(len(point)), np.diag(sizes), -np.diag(sizes)]), sizes


def slopes(values: _Floats, steps: _Floats, *, one_sided: bool = False) -> _Floats:
    """Return the ``(outputs, elements)`` Jacobian from the values at `stencil`'s points.

    With `one_sided`, a side whose value is not finite is left out; without either the slope is 0.
    """
    above, below = np.split(values[1:], 2)
    with np.errstate(invalid="ignore"):
        if not one_sided:
            return (above - below).T / (2 * steps)
        sides = np.array([above - values[0], values[0] - below])
    is_finite = np.isfinite(sides)
    return (sides.sum(axis=0, where=is_finite) / np.maximum(is_finite.sum(axis=0), 1)).T / steps


def with_gradient(
    function: Callable[[_Floats], _Floats], step: float
) -> Callable[[_Floats], _Floats]:
    """Turn a function that returns ``[value]`` into one that returns ``[value, *gradient]``."""

    def both(point: _Floats) -> _Floats:
        points, steps = stencil(point, step)
        values = np.array([function(row)[0] for row in points])
        return np.r_[values[0], slopes(values, steps)]

    return both


def hessian(function: Callable[[_Floats], _Floats], point: _Floats) -> _Floats:
    """Differentiate the gradient of a function that returns ``[value, *gradient]``."""
    points, steps = stencil(point, 1e-4)
    size = len(point)
    values, unsettled = np.zeros((len(points), 1 + size)), np.ones(size, dtype=bool)
    for attempt in range(4):
        if attempt:
            points, steps = stencil(point, np.where(unsettled, steps / 30, steps))
        for row in np.flatnonzero(np.r_[False, unsettled, unsettled]):
            values[row] = function(points[row])
        jacobian = slopes(values, steps)
        # A step must be small against the element's own spread, and stay possible.
        unsettled = ~(np.isfinite(jacobian[0]) & (steps**2 * np.abs(np.diag(jacobian[1:])) < 1e-3))
    return (jacobian[1:] + jacobian[1:].T) / 2
