"""Laplace's approximation of an integral."""

from collections.abc import Callable

import numpy as np

from ucm_pymc._utils.differences import hessian, with_gradient
from ucm_pymc.analysis.comparison.bridge_sampling import covariance_root
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.samplers.search import climb

Function = Callable[[Floats], Floats]


def laplace(function: Function, points: Floats) -> float:
    """Return the log integral of the normal distribution that matches a density at its mode.

    `function` returns ``[log density]``, with or without the gradient after it. `points` are
    draws of the density. The result is NaN if the mode is not a smooth peak.
    """
    start = max(points[:: max(len(points) // 200, 1)], key=lambda point: function(point)[0])
    root = covariance_root(points)

    def rounded(point: Floats) -> Floats:
        result = function(start + root @ point)
        return np.r_[result[0], result[1:] @ root] if len(result) > 1 else result

    has_gradient = len(function(start)) > 1
    both = rounded if has_gradient else with_gradient(rounded, 1e-2)
    mode = climb(both, np.zeros(len(start)))
    curvature = -hessian(both, mode.point)
    if not np.isfinite(curvature).all() or np.abs(both(mode.point)[1:]).max() > 0.1:
        return np.nan
    roots = np.linalg.eigvalsh(curvature)
    if roots.min() <= 0:
        return np.nan
    return float(mode.value + np.log(np.diag(root) * np.sqrt(2 * np.pi / roots)).sum())
