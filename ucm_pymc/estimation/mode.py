"""The posterior mode and maximum likelihood."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import scipy.linalg
from pytensor.gradient import NullTypeGradError
from threadpoolctl import threadpool_limits

from ucm_pymc._utils import differences
from ucm_pymc._utils.errors import UnavailableError
from ucm_pymc._utils.parallel import FitWarning, Runner
from ucm_pymc._utils.types import Seed
from ucm_pymc.analysis.comparison.laplace import Function
from ucm_pymc.analysis.selection import steady_generator
from ucm_pymc.estimation.identification import flat_directions
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.results.diagnostics import scalar_draws
from ucm_pymc.results.posterior import Posterior
from ucm_pymc.results.sources import evaluate_systems
from ucm_pymc.samplers.search import climb, find_modes
from ucm_pymc.samplers.target import Target
from ucm_pymc.statespace.bounded import Rescaled
from ucm_pymc.statespace.graphs import interpret
from ucm_pymc.statespace.scales import latent_scales
from ucm_pymc.statespace.variable import find_system

OBJECTIVES = ("posterior", "likelihood")
# Changes of a log density: one that counts as none, and one that can be measured well.
_LEVEL, _CLEAR = 1e-3, 0.05
# This far from the start on the unbounded scale, a parameter is on its bound but for rounding.
_FAR = 30


@dataclass
class Optimum:
    """The result of `find_mode`, whose documentation describes the parts."""

    table: pd.DataFrame
    covariance: pd.DataFrame
    point: dict[str, np.ndarray]
    log_likelihood: float
    flat_directions: list[dict[str, float]]

    def __repr__(self) -> str:
        flat = [f"Flat direction: {', '.join(direction)}" for direction in self.flat_directions]
        lines = [self.table.to_string(), f"Log likelihood: {self.log_likelihood:.4f}"]
        return "\n".join(lines + (flat or ["Locally identified."]))


def _objective(target: Target, objective: str, jacobian: bool) -> Any:
    model = target.model
    cost = model.observedlogp if objective == "likelihood" else model.logp(jacobian=jacobian)
    try:
        return target.compile_with_gradient(cost)
    except (NotImplementedError, NullTypeGradError):
        return differences.with_gradient(target.compile(cost), 1e-4)


def _step_inside(target: Target, function: Function, point: Floats) -> tuple[Floats, np.ndarray]:
    """Find the elements that have run off towards a bound, and bring them back to where they count.

    Returns the moved point and which elements lie on a bound.
    """
    inside, at_bound = point.copy(), np.zeros(len(point), dtype=bool)
    for rv in target.model.free_RVs:
        transform = target.model.rvs_to_transforms[rv]
        is_bounded = transform is not None and not isinstance(transform, Rescaled)
        for k in target.places[rv.name] if is_bounded else ():
            distance = abs(target.start[k] - point[k])
            unit = np.copysign(np.eye(len(point))[k], target.start[k] - point[k])
            top, inward, outward = (function(point + sign * unit)[0] for sign in (0, 1, -1))
            if distance > _FAR and not abs(function(point)[1 + k]) < _CLEAR:
                # The density is infinite on this bound, and no point near it is a regular one.
                inside[k] = target.start[k]
                continue
            if max(inward, outward) < top - _LEVEL:
                continue
            level = function(inside)[0]
            for length in np.arange(max(distance - _FAR, 1), distance + 6):
                moved = inside + length * unit
                if not np.isfinite(value := function(moved)[0]):
                    break
                if abs(value - level) > _CLEAR:
                    inside, at_bound[k] = moved, length > 2
                    break
    return inside, at_bound


def _search(target: Target, function: Any, rng: Any, runner: Runner) -> tuple[np.ndarray, ...]:
    """Return the highest point, and what `_step_inside` makes of it."""
    mode = climb(function, find_modes(function, target.start, rng, runner)[0].point, tolerance=1e-6)
    for _ in range(5):
        inside, at_bound = _step_inside(target, function, mode.point)
        # Near a bound the unbounded scale is level, even if the density rises away from it.
        other = climb(function, inside, tolerance=1e-6)
        if other.value < mode.value + _LEVEL:
            return mode.point, inside, at_bound
        mode = other
    return mode.point, *_step_inside(target, function, mode.point)


def _slopes(target: Target, point: Floats) -> tuple[pd.Series, Floats]:
    """Return the parameters and derived values at a point, and their derivatives by it."""
    points, steps = differences.stencil(point)
    # One far point keeps an element on a bound from being taken for a constant.
    values = scalar_draws(target.constrain(np.vstack([points, target.start + 0.3])[None]))[0]
    return values[0].to_series(), differences.slopes(values.data[:-1], steps)


def _covariance(function: Function, point: Floats, free: np.ndarray) -> Floats:
    """Return the inverse curvature in the `free` elements; NaN unless this is a smooth peak."""
    cov, block = np.zeros((len(point), len(point))), np.ix_(free, free)
    if not free.any():
        return cov
    try:
        factor = scipy.linalg.cho_factor(-differences.hessian(function, point)[block])
    except (np.linalg.LinAlgError, ValueError):
        return cov + np.nan
    cov[block], gradient = scipy.linalg.cho_solve(factor, np.eye(free.sum())), function(point)[1:]
    is_peak = gradient @ cov @ gradient < _CLEAR and (np.abs(gradient[~free]) < _CLEAR).all()
    return cov if is_peak else cov + np.nan


def _checked_model(model: Any, objective: str) -> pm.Model:
    if objective not in OBJECTIVES:
        raise ValueError(f"objective is {objective!r}. Choose from {OBJECTIVES}.")
    if isinstance(model, Posterior) and model.model is None:
        raise UnavailableError("A loaded or extended fit has no model. Declare it, and give that.")
    model = model.model if isinstance(model, Posterior) else model
    if not isinstance(model, pm.Model):
        raise TypeError(f"find_mode takes a PyMC model or a Fit, not {type(model).__name__}.")
    if scales := [*latent_scales(find_system(model).owner.op.layout)]:
        raise UnavailableError(
            f"The latent scales {scales} would be maximised over and not integrated out, which "
            "gives no useful mode. Use ucm.fit."
        )
    if not model.free_RVs or model.discrete_value_vars:
        raise ValueError("find_mode needs some free parameters, and all of them continuous.")
    return model


def _log_likelihood(target: Target, point: Floats) -> float:
    model = target.model
    value = (
        evaluate_systems(model, target.constrain(point[None, None])).log_terms(np.array([0])).sum()
    )
    if others := [rv for rv in model.observed_RVs if rv is not find_system(model)]:
        value += interpret(target.variables, [model.logp(others)])(*target.split(point))[0]
    return float(value)


def find_mode(
    model: pm.Model | Posterior,
    *,
    objective: str = "posterior",
    jacobian: bool = True,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Optimum:
    """Find the posterior mode or the likelihood's maximum, and check local identification.

    The search starts from several points, and stays inside the ranges of the priors.

    Parameters
    ----------
    model : pymc.Model or Fit
        The model.
    objective : {"posterior", "likelihood"}
        What to maximise.
    jacobian : bool
        Take the posterior's mode on the samplers' scale, such as a variance's logarithm. False
        gives that of `pymc.find_MAP`, which the default priors lack: they are infinite at zero.
    random_seed : int or numpy.random.Generator, optional
        For the starting points; a fixed seed by default.
    progressbar : bool
        Show progress in a terminal or notebook.

    Returns
    -------
    table : pandas.DataFrame
        The ``estimate`` of each parameter and derived quantity, its standard error ``se`` from
        the Hessian, and whether it lies ``at_bound``. A parameter on a bound has no standard
        error and is held there for the others'. Nor has one that the objective leaves open.
    covariance : pandas.DataFrame
        The covariance behind ``se``.
    point : dict
        The estimates by name; ``ucm.Fit(model, point)`` gives the components there.
    log_likelihood : float
        At the estimates.
    flat_directions : list of dict
        Joint changes of the named parameters that leave the likelihood as it is, to first
        order. The list is empty if the model is locally identified.

    See Also
    --------
    fit : The whole posterior.

    References
    ----------
    Rothenberg (1971).

    Examples
    --------
    >>> with pm.Model() as model:
    ...     y = ucm.observe(gdp.diff().dropna() - 0.8, ucm.AR("growth", coef=0.3))
    >>> ucm.find_mode(model, objective="likelihood").table["estimate"].round(1).to_dict()
    {'growth_var': 0.7, 'growth_total_var': 0.8}
    """
    target = Target(_checked_model(model, objective))
    function, rng = _objective(target, objective, jacobian), steady_generator(random_seed)
    with threadpool_limits(1):
        function(target.start)
        point, inside, at_bound = _search(target, function, rng, Runner(progressbar=progressbar))
        moves, pivots = flat_directions(target, function, inside)
        # A prior gives the posterior a peak even where the likelihood has none.
        is_open = np.isin(np.arange(len(point)), pivots) & (objective == "likelihood")
        cov = _covariance(function, point, ~at_bound & ~is_open)
    (estimate, slopes), inner = _slopes(target, point), _slopes(target, inside)[1]
    labels = estimate.index
    changes = inner @ moves.T
    changes[np.abs(changes) <= 1e-3 * (np.abs(inner) @ np.abs(moves.T))] = 0
    is_own = np.array([label.split("[")[0] in target.places for label in labels])
    directions = [
        {
            label: float(change / np.abs(column[is_own]).max())
            for label, change in zip(labels[is_own], column[is_own], strict=True)
            if change
        }
        for column in changes.T
    ]
    is_held = inner[:, at_bound].any(axis=1) & ~inner[:, ~at_bound].any(axis=1)
    has_none = is_held | (changes.any(axis=1) & (objective == "likelihood"))
    covariance = np.where(has_none[:, None] | has_none, np.nan, slopes @ cov @ slopes.T)
    if directions:
        warnings.warn(
            "The data do not identify every parameter: the likelihood is flat along "
            f"{'; '.join(' with '.join(direction) for direction in directions)}. Fix one "
            "parameter of each such group.",
            FitWarning,
            stacklevel=2,
        )
    if np.isnan(cov).any():
        warnings.warn(
            f"The {objective} has no smooth peak here, so there are no standard errors. It may "
            "rise without limit, as the default priors do at zero variance with jacobian=False, "
            "or end at a constraint. ucm.fit needs no peak.",
            FitWarning,
            stacklevel=2,
        )
    values = target.constrain(point[None, None])
    table = {"estimate": estimate, "se": np.sqrt(np.diag(covariance)), "at_bound": is_held}
    return Optimum(
        pd.DataFrame(table),
        pd.DataFrame(covariance, labels, labels),
        {str(name): value.data[0, 0] for name, value in values.items()},
        _log_likelihood(target, point),
        directions,
    )
