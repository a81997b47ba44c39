"""What a fit's priors look like, and what its evidence owes to them."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.continuous import FlatRV, HalfFlatRV
from pymc.distributions.transforms import _default_transform
from pytensor.tensor.random.basic import UniformRV

from ucm_pymc._utils.compat import groups_of
from ucm_pymc._utils.errors import UnavailableError
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.results.diagnostics import parameters_in, scalar_draws
from ucm_pymc.results.posterior import Posterior, notes_of
from ucm_pymc.statespace.bounded import Rescaled, ScaledBetaRV
from ucm_pymc.statespace.graphs import INTERPRETED, Batched, interpret, random_roots

_GRID = 120
# A flat prior is far wider than the posterior if its range is this many standard deviations.
_WIDE = 100


def _is_plain(rv: Any) -> bool:
    """Say whether a prior has independent elements and depends on no other parameter."""
    return rv.owner.op.ndim_supp == 0 and not random_roots(rv.owner.inputs)


def _is_cut(model: pm.Model, rv: Any) -> bool:
    """Say whether a transform confines a prior to part of its range."""
    used, usual = model.rvs_to_transforms[rv], _default_transform(rv.owner.op, rv)
    return used is not None and not isinstance(used, Rescaled) and type(used) is not type(usual)


def unnormalised(model: pm.Model) -> list[str]:
    """Name the priors and potentials that need not integrate to one."""
    return [potential.name for potential in model.potentials] + [
        rv.name
        for rv in model.free_RVs
        if isinstance(rv.owner.op, FlatRV | HalfFlatRV) or _is_cut(model, rv)
    ]


def arbitrarily_bounded(fit: Posterior) -> list[str]:
    """Name the parameters with flat priors whose bounds are a choice, not the model's own."""
    posterior, names = groups_of(fit.idata)["posterior"], []
    for rv in fit.model.free_RVs:
        op = rv.owner.op
        if not isinstance(op, UniformRV | ScaledBetaRV) or not _is_plain(rv):
            continue
        *shapes, lower, upper = interpret([], op.dist_params(rv.owner))()
        # A flat covariance matrix gives each variance a beta distribution whose second shape is
        # one.
        is_flat = not shapes or (shapes[1] == 1).all()
        is_wide = _WIDE * posterior[rv.name].std(("chain", "draw")).to_numpy() < upper - lower
        if is_flat and (rv.name.endswith("_var") or is_wide.any()):
            names.append(rv.name)
    return names


def _grid(draws: Floats) -> Floats:
    """Return ``(points, *shape)`` values around the posterior of ``(draws, *shape)``."""
    low, high = np.quantile(draws, [0.001, 0.999], axis=0)
    return np.linspace(low - 0.5 * (high - low), high + 0.5 * (high - low), _GRID)


def _densities(rv: Any, grid: Floats, seed: int) -> Floats:
    """Return each element's prior density: exact, or else a histogram of prior draws."""
    if _is_plain(rv):
        value = rv.type()
        density = Batched([value], [pm.logp(rv, value, warn_rvs=False)])
        try:
            return np.exp(density(len(grid), [grid.astype(rv.dtype)])[0])
        except pm.logprob.utils.ParameterValueError:
            return np.full(grid.shape, np.nan)
    try:
        draws = pm.draw(rv, 2000, random_seed=seed, mode=INTERPRETED)
    except NotImplementedError:  # an improper prior has no draws
        return np.full(grid.shape, np.nan)
    width = 8 * (grid[1] - grid[0])
    return np.array([(np.abs(draws - x) < width / 2).mean(axis=0) for x in grid]) / width


def prior_curves(fit: Posterior) -> dict[str, list]:
    """Return ``[first x, last x, densities]`` of each free scalar's prior, near its posterior.

    The result is kept with the fit, so that a loaded fit has it too.
    """
    if "prior_curves" in notes_of(fit):
        return notes_of(fit)["prior_curves"]
    if fit.model is None:
        raise UnavailableError(
            "This loaded or extended fit has no record of its priors. Declare the model again "
            "and use ucm.Fit(model, fit.idata)."
        )
    posterior, curves = parameters_in(groups_of(fit.idata)["posterior"]), {}
    for rv in (rv for rv in fit.model.free_RVs if rv.name in posterior):
        variable = posterior[rv.name].transpose("chain", "draw", ...)
        grid = _grid(variable.to_numpy().reshape(-1, *variable.shape[2:]))
        # Sending each element's place through the summary's labelling gives the summary's names.
        places = np.arange(grid[0].size, dtype=float).reshape(1, 1, *grid.shape[1:])
        named = scalar_draws(variable[:1, :1].copy(data=places).to_dataset())
        x = grid.reshape(_GRID, -1)
        density = _densities(rv, grid, notes_of(fit)["seed"]).reshape(_GRID, -1)
        for label, k in zip(named["parameter"].data, named.data[0, 0].astype(int), strict=True):
            heights = [float(f"{d:.4g}") if np.isfinite(d) else None for d in density[:, k]]
            curves[str(label)] = [float(x[0, k]), float(x[-1, k]), heights]
    notes_of(fit)["prior_curves"] = curves
    return curves
