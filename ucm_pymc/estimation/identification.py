"""Directions in which the parameters can move without changing any predictive density.

The outer product of the periods' scores estimates the information matrix, whose rank decides
local identification (Rothenberg 1971). Unlike the Hessian it does so away from the likelihood's
maximum too, and once each score is scaled to length one the answer depends on no units.
"""

import numpy as np
import scipy.linalg

from ucm_pymc._utils.differences import slopes, stencil
from ucm_pymc.analysis.comparison.diffuse_starts import opening_periods
from ucm_pymc.analysis.comparison.laplace import Function
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.results.sources import evaluate_systems
from ucm_pymc.samplers.target import Target
from ucm_pymc.statespace.graphs import interpret
from ucm_pymc.statespace.variable import find_system

_STEP = 1e-3
# Differences of log densities below this are rounding.
_NOISE = 1e-9
_SINGULAR = 1e-5


def _log_terms(target: Target, points: Floats) -> Floats:
    """Return the ``(points, terms)`` log densities of the periods and of any other data."""
    model = target.model
    systems = evaluate_systems(model, target.constrain(points[None]))
    # The diffuse periods' terms tell the scale of a loading, which data cannot.
    terms = np.delete(systems.log_terms(np.arange(len(points))), opening_periods(systems), axis=1)
    others = [rv for rv in model.observed_RVs if rv is not find_system(model)]
    if not others:
        return terms
    density = interpret(target.variables, model.logp(others, sum=False))
    rest = [np.concatenate([*map(np.ravel, density(*target.split(p)))]) for p in points]
    return np.hstack([terms, rest])


def _scores(target: Target, function: Function, point: Floats) -> Floats:
    """Return the ``(terms, size)`` derivatives by central differences."""
    steps = np.full(len(point), _STEP)
    for k, direction in enumerate(np.eye(len(point))):
        while steps[k] > 1e-14 and not all(
            np.isfinite(function(point + sign * steps[k] * direction)[0]) for sign in (1, -1)
        ):
            steps[k] /= 10
    for _ in range(3):
        scores = slopes(_log_terms(target, stencil(point, steps)[0]), steps)
        lengths = 2 * steps * np.linalg.norm(scores, axis=0)
        scores *= lengths > _NOISE
        if lengths.max() < 10 * _STEP:
            break
        steps = steps * _STEP / np.maximum(lengths, _STEP)
    return scores


def flat_directions(target: Target, function: Function, point: Floats) -> tuple[Floats, np.ndarray]:
    """Return ``(directions, size)`` moves, as sparse as can be, and one element that each moves.

    Fixing those elements would identify the rest. `function` tells which points are possible.
    """
    scores = _scores(target, function, point)
    lengths = np.linalg.norm(scores, axis=0)
    lengths[lengths == 0] = 1.0
    square = np.vstack([scores / lengths, np.zeros((len(point), len(point)))])
    _, sizes, axes = np.linalg.svd(square, full_matrices=False)
    null = axes[sizes < _SINGULAR]
    if not len(null):
        return null, np.empty(0, dtype=int)
    pivots = np.sort(scipy.linalg.qr(null, pivoting=True)[2][: len(null)])
    sparse = np.linalg.solve(null[:, pivots], null)
    return np.where(np.abs(sparse) > 1e-3, sparse, 0) / lengths, pivots
