"""The random variable behind every model: a whole sample from a packed system."""

from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logprob
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from ucm_pymc._utils.compat import shared_rng
from ucm_pymc.kernels.compiler.jit import TABLE, VECTOR, as_floats, linked
from ucm_pymc.kernels.linear.simulation import GENERATOR, simulate
from ucm_pymc.kernels.switching.pattern import SwitchingPattern, along, continue_path
from ucm_pymc.statespace.graphs import INTERPRETED, from_data
from ucm_pymc.statespace.kim_ops import TABLES, KimLikelihood
from ucm_pymc.statespace.layout import Layout
from ucm_pymc.statespace.ops import LogLikelihood, cache_key
from ucm_pymc.statespace.system import Packed


class StateSpaceRV(RandomVariable):
    """Its inputs are the likelihood's values, the layout's values and zeros shaped as the data."""

    __props__ = (*RandomVariable.__props__, "pattern", "presample")
    name = "state_space"
    signature = "(k),(l),(n,p)->(n,p)"
    dtype = "float64"
    _print_name = ("StateSpace", "\\operatorname{StateSpace}")
    likelihood: Any = LogLikelihood

    def __init__(
        self, *, pattern: Any, presample: int, layout: Layout | None = None, **options: Any
    ) -> None:
        super().__init__(**options)
        self.pattern, self.presample, self.layout = pattern, presample, layout

    def __str__(self) -> str:
        return self._print_name[0]

    def _linear(self, values: np.ndarray, length: int, rng: Any) -> tuple:
        return self.pattern.table, values

    def rng_fn(self, rng: Any, values: Any, _: Any, zeros: Any, size: Any) -> np.ndarray:
        """Simulate one sample for each set of values."""
        batch = np.broadcast_shapes(values.shape[:-1], zeros.shape[:-2]) if size is None else size
        values = np.broadcast_to(values, (*batch, values.shape[-1]))
        draws = np.empty((*batch, *zeros.shape[-2:]))
        length = self.presample + zeros.shape[-2]
        for place in np.ndindex(*batch):
            system = self._linear(as_floats(values[place]), length, rng)
            draws[place] = simulate(*system, length, rng)[1][self.presample :]
        return draws


class SwitchingRV(StateSpaceRV):
    """The same with a `SwitchingPattern`. Its draws are exact, its density is Kim's."""

    name = "switching_state_space"
    _print_name = ("SwitchingStateSpace", "\\operatorname{SwitchingStateSpace}")
    likelihood = KimLikelihood

    def _linear(self, values: np.ndarray, length: int, rng: Any) -> tuple:
        tables = self.pattern.tables
        path = continue_path(tables, values, np.empty(0, np.uint8), rng.random(length))
        return along(tables, values, path)


@numba_core_rv_funcify.register(SwitchingRV)
def _compile_switching_draw(op: SwitchingRV, node: Any) -> tuple[Any, int]:
    tables, presample, regimes = op.pattern.tables, op.presample, numba.uint8[::1]
    run = linked(simulate, (TABLE, VECTOR, numba.int64, GENERATOR))
    draw_path = linked(continue_path, (TABLES, VECTOR, regimes, VECTOR))
    linear = linked(along, (TABLES, VECTOR, regimes))

    @numba_njit
    def draw(rng: Any, values: Any, _: Any, zeros: Any) -> Any:
        length = presample + len(zeros)
        path = draw_path((tables, values.copy(), np.empty(0, np.uint8), rng.random(length)))
        table, longer = linear((tables, values.copy(), path))
        return run((table, longer, length, rng))[1][presample:]

    return draw, int(cache_key(op), 16)


@numba_core_rv_funcify.register(StateSpaceRV)
def _compile_draw(op: StateSpaceRV, node: Any) -> tuple[Any, int]:
    table, presample = op.pattern.table, op.presample
    run = linked(simulate, (TABLE, VECTOR, numba.int64, GENERATOR))

    @numba_njit
    def draw(rng: Any, values: Any, _: Any, zeros: Any) -> Any:
        length = presample + len(zeros)
        return run((table, values.copy(), length, rng))[1][presample:]

    return draw, int(cache_key(op), 16)


def with_presample(y: Any, presample: int) -> Any:
    """Put the presample's missing rows above an ``(n, p)`` tensor."""
    if not presample:
        return y
    return pt.concatenate([pt.full((presample, y.shape[1]), np.nan, dtype="float64"), y])


@_logprob.register(StateSpaceRV)
def _log_density(op: StateSpaceRV, observed: tuple, *inputs: Any, **_: Any) -> Any:
    _, _, values, _, zeros = inputs
    (y,) = observed
    if y.ndim == 2 and y.type.shape != zeros.type.shape:
        y = pt.specify_shape(y, zeros.type.shape)

    def density(values: Any, y: Any) -> Any:
        return op.likelihood(op.pattern)(values, with_presample(y, op.presample))

    if values.ndim == 1 and y.ndim == 2:
        return density(values, y)
    y = pt.specify_shape(y, (None,) * (y.ndim - 2) + zeros.type.shape[-2:])
    return pt.vectorize(density, "(k),(n,p)->()")(values, y)


@_support_point.register(StateSpaceRV)
def _start_at_zero(op: StateSpaceRV, rv: Any, rng: Any, size: Any, *parameters: Any) -> Any:
    zeros = parameters[-1]
    return zeros if rv_size_is_none(size) else pt.zeros((*size, *zeros.type.shape[-2:]))


def make_variable(packed: Packed, size: Any = None) -> Any:
    """Return an unregistered variable of shape ``(*size, periods, columns)``."""
    layout = packed.layout
    kind = SwitchingRV if isinstance(packed.pattern, SwitchingPattern) else StateSpaceRV
    op = kind(pattern=packed.pattern, presample=layout.presample, layout=layout)
    zeros = np.zeros((len(layout.index), len(layout.columns)))
    return op.make_node(shared_rng(), size, packed.values, packed.layout_values, zeros).outputs[1]


def register(variable: Any, layout: Layout, data: Any, dims: Any = None, **options: Any) -> Any:
    """Add the variable to the model in context, with its coordinates and data if any."""
    model = pm.modelcontext(None)
    if dims is None and variable.ndim == 2:
        # A second block with other periods or series gets dimensions of its own.
        coords = {"time": tuple(layout.time), "series": tuple(layout.columns)}
        dims = [
            dim if tuple(model.coords.get(dim) or labels) == labels else f"{layout.name}_{dim}"
            for dim, labels in coords.items()
        ]
        model.add_coords(dict(zip(dims, coords.values(), strict=True)))
    # PyMC would impute the NaN of an array, but leaves a constant alone.
    observed = from_data(data) if isinstance(data, np.ndarray) else data
    return model.register_rv(variable, layout.name, observed=observed, dims=dims, **options)


def find_system(model: Any) -> Any:
    """Return the model's one observed state-space variable."""
    found = [rv for rv in model.observed_RVs if isinstance(rv.owner.op, StateSpaceRV)]
    if len(found) != 1:
        raise ValueError(
            f"The model has {len(found)} observed state-space variables and needs exactly one. "
            "Call ucm.observe once, with all the series, inside the model."
        )
    return found[0]


def observations_of(model: Any) -> np.ndarray:
    """Return the ``(periods, columns)`` data of the model's state-space variable."""
    observed = model.rvs_to_values[find_system(model)]
    return observed.data if hasattr(observed, "data") else observed.eval(mode=INTERPRETED)


def with_observations(model: Any, y: np.ndarray) -> Any:
    """Return the model, with the same priors, for other data of the same shape.

    NaN hides a period. Samplers need no new compilation for the result.
    """
    # copy.copy would clone the variables, and with them the graphs.
    other = object.__new__(type(model))
    vars(other).update(vars(model))
    other.rvs_to_values = dict(model.rvs_to_values) | {find_system(model): from_data(y)}
    return other
