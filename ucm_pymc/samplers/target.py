"""A PyMC model as a density on one flat, unbounded vector."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.initial_point import make_initial_point_expression

from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.samplers.compiled import Compiled
from ucm_pymc.statespace.graphs import Batched, interpret


class Target:
    """The posterior of a model on PyMC's unbounded scale. Everything compiles on first use."""

    def __init__(self, model: pm.Model) -> None:
        self.model, self.variables = model, model.value_vars
        starts = make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values,
            return_transformed=True,
        )
        with np.errstate(all="ignore"):
            values = interpret([], starts)() if starts else []
        self.shapes = [np.shape(value) for value in values]
        #: The model's initial point.
        self.start: Floats = np.concatenate([np.empty(0), *map(np.ravel, values)])
        self.size = len(self.start)
        stops = np.cumsum([int(np.prod(shape)) for shape in self.shapes], dtype=int)
        #: Each free variable's places in the vector, by the variable's name.
        self.places = {
            rv.name: np.arange(stop - int(np.prod(shape)), stop)
            for rv, shape, stop in zip(model.free_RVs, self.shapes, stops, strict=True)
        }

    @property
    def labels(self) -> list[str]:
        """A name for each element of the vector."""
        return [
            name if len(places) == 1 else f"{name}[{k}]"
            for name, places in self.places.items()
            for k in range(len(places))
        ]

    def compile(self, *outputs: Any) -> Compiled:
        """Return a function from the vector to the flattened tensors of value variables."""
        flat = [pt.cast(output, "float64").ravel() for output in outputs]
        return Compiled(
            self.variables, self.shapes, flat[0] if len(flat) == 1 else pt.concatenate(flat)
        )

    def compile_with_gradient(self, cost: Any) -> Compiled:
        """Return a function from the vector to a scalar followed by its gradient."""
        return Compiled(self.variables, self.shapes, cost, gradient=True)

    @cached_property
    def density(self) -> Compiled:
        """Maps the vector to ``[log density]``."""
        return self.compile(self.model.logp())

    @cached_property
    def density_and_gradient(self) -> Compiled:
        """Maps the vector to ``[log density, *gradient]``."""
        return self.compile_with_gradient(self.model.logp())

    def flatten(self, point: Mapping[str, Any]) -> Floats:
        """Turn PyMC's dict of value variables into the vector."""
        return np.concatenate([np.ravel(point[v.name]) for v in self.variables], dtype=float)

    def split(self, points: Floats) -> list[np.ndarray]:
        """Cut the last axis into one array for each value variable."""
        return [
            points[..., places].reshape(points.shape[:-1] + shape).astype(variable.dtype)
            for variable, places, shape in zip(
                self.variables, self.places.values(), self.shapes, strict=True
            )
        ]

    def constrain(self, points: Floats) -> xr.Dataset:
        """Turn ``(chain, draw, size)`` points into the model's parameters and derived values."""
        model, (chains, draws, _) = self.model, points.shape
        named = [*model.free_RVs, *model.deterministics]
        dataset = xr.Dataset(coords={"chain": np.arange(chains), "draw": np.arange(draws)})
        if not named:
            return dataset
        function = Batched(self.variables, model.replace_rvs_by_values(named))
        results = function(chains * draws, self.split(points.reshape(chains * draws, self.size)))
        for variable, result in zip(named, results, strict=True):
            dims = model.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
            dims = [dim or f"{variable.name}_dim_{k}" for k, dim in enumerate(dims)]
            coords = {
                dim: list(model.coords.get(dim) or range(length))
                for dim, length in zip(dims, result.shape[1:], strict=True)
            }
            values = result.reshape(chains, draws, *result.shape[1:]).copy()
            dataset[variable.name] = xr.DataArray(values, coords, ("chain", "draw", *dims))
        return dataset

    def unconstrain(self, posterior: xr.Dataset) -> Floats:
        """Invert `constrain`."""
        model, shape = self.model, (posterior.sizes["chain"], posterior.sizes["draw"])
        forwards = []
        for rv in model.free_RVs:
            transform = model.rvs_to_transforms[rv]
            forwards.append(rv if transform is None else transform.forward(rv, *rv.owner.inputs))
        count = shape[0] * shape[1]
        results = Batched(model.free_RVs, forwards)(count, stacked_draws(model, posterior))
        return np.concatenate(
            [np.empty((*shape, 0)), *(r.reshape(*shape, -1) for r in results)], -1
        )


def stacked_draws(model: pm.Model, posterior: xr.Dataset) -> list[np.ndarray]:
    """Return each free variable's draws, chain after chain."""
    missing = [rv.name for rv in model.free_RVs if rv.name not in posterior]
    if missing:
        raise ValueError(f"The draws lack the parameters {missing}. Are they from this model?")
    arrays = [
        posterior[rv.name].transpose("chain", "draw", ...).to_numpy() for rv in model.free_RVs
    ]
    return [
        array.reshape(-1, *array.shape[2:]).astype(rv.dtype)
        for array, rv in zip(arrays, model.free_RVs, strict=True)
    ]
