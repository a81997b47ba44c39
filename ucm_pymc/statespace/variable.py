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
from ucm_pymc.kernels.compiler.jit import MATRIX, TABLE, VECTOR, Floats, Table, as_floats, linked
from ucm_pymc.kernels.linear.kalman import loglik
from ucm_pymc.kernels.linear.means import state_means
from ucm_pymc.kernels.linear.simulation import GENERATOR, simulate
from ucm_pymc.kernels.pattern import DIFFUSE, INITIAL_MEAN, TRANSPOSED
from ucm_pymc.kernels.switching.pattern import SwitchingPattern, along, continue_path
from ucm_pymc.statespace.checks import check_diffuse, starts_near
from ucm_pymc.statespace.graphs import INTERPRETED, as_tensor, from_data, generic_value
from ucm_pymc.statespace.kim_ops import TABLES, KimLikelihood
from ucm_pymc.statespace.layout import Layout
from ucm_pymc.statespace.ops import LogLikelihood, cache_key
from ucm_pymc.statespace.system import Packed


def _moved_start(table: Table, values: Floats, first: Floats) -> tuple[Table, Floats]:
    """Return the system whose diffuse states have their initial mean at those of `first`."""
    diffuse = table[table[1 + DIFFUSE, 0] : table[1 + DIFFUSE, 1], 0]
    begin, end = np.int64(table[1 + INITIAL_MEAN, 0]), np.int64(table[1 + INITIAL_MEAN, 1])
    shift, added = first.copy(), np.zeros((len(diffuse), 4), table.dtype)
    for e in range(begin, end):
        shift[table[e, 0]] -= values[table[e, 2]]
    for k in range(len(diffuse)):
        added[k, 0], added[k, 2] = diffuse[k], len(values) + np.int64(diffuse[k])
    longer = np.concatenate((table[:end], added, table[end:]))
    for part in range(INITIAL_MEAN, TRANSPOSED + 1):
        longer[1 + part, 0] += len(diffuse) * (part > INITIAL_MEAN)
        longer[1 + part, 1] += len(diffuse)
    return longer, np.concatenate((values, shift))


class StateSpaceRV(RandomVariable):
    """Its inputs are the likelihood's values, the layout's values and an array like the data.

    A flat distribution has no draws, so diffuse states start at their initial mean. If
    `is_anchored`, the last input is the data, and they start at their mean given those.
    """

    __props__ = (*RandomVariable.__props__, "pattern", "presample", "is_anchored")
    name = "state_space"
    signature = "(k),(l),(n,p)->(n,p)"
    dtype = "float64"
    _print_name = ("StateSpace", "\\operatorname{StateSpace}")
    likelihood: Any = LogLikelihood

    def __init__(
        self,
        *,
        pattern: Any,
        presample: int,
        is_anchored: bool = False,
        layout: Layout | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.pattern, self.presample, self.layout = pattern, presample, layout
        self.is_anchored = is_anchored

    def __str__(self) -> str:
        return self._print_name[0]

    def _linear(self, values: np.ndarray, length: int, rng: Any) -> tuple:
        return self.pattern.table, values

    def rng_fn(self, rng: Any, values: Any, _: Any, data: Any, size: Any) -> np.ndarray:
        """Simulate one sample for each set of values."""
        batch = np.broadcast_shapes(values.shape[:-1], data.shape[:-2]) if size is None else size
        values = np.broadcast_to(values, (*batch, values.shape[-1]))
        draws, (n, p) = np.empty((*batch, *data.shape[-2:])), data.shape[-2:]
        y = as_floats(np.vstack([np.full((self.presample, p), np.nan), data.reshape(-1, p)[:n]]))
        for place in np.ndindex(*batch):
            system = self._linear(as_floats(values[place]), len(y), rng)
            if self.is_anchored and np.isfinite(loglik(*system, y)):
                system = _moved_start(system[0], system[1], state_means(*system, y)[0])
            draws[place] = simulate(*system, len(y), rng)[1][self.presample :]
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


def _compile_sample(op: StateSpaceRV) -> Any:
    """Return the compiled form of what `rng_fn` does with a linear system."""
    presample, run = op.presample, linked(simulate, (TABLE, VECTOR, numba.int64, GENERATOR))
    if not op.is_anchored:
        return numba_njit(
            lambda table, values, y, rng: run((table, values, presample + len(y), rng))[1][
                presample:
            ]
        )
    density, smooth = (linked(f, (TABLE, VECTOR, MATRIX)) for f in (loglik, state_means))
    moved_start = numba_njit(_moved_start)

    @numba_njit
    def sample(table: Any, values: Any, data: Any, rng: Any) -> Any:
        y = np.full((presample + len(data), data.shape[1]), np.nan)
        y[presample:] = data
        if not np.isfinite(density((table, values, y))):
            return run((table, values, len(y), rng))[1][presample:]
        longer, more = moved_start(table, values, smooth((table, values, y))[0])
        return run((longer, more, len(y), rng))[1][presample:]

    return sample


@numba_core_rv_funcify.register(SwitchingRV)
def _compile_switching_draw(op: SwitchingRV, node: Any) -> tuple[Any, int]:
    tables, presample, regimes = op.pattern.tables, op.presample, numba.uint8[::1]
    draw_path = linked(continue_path, (TABLES, VECTOR, regimes, VECTOR))
    linear, sample = linked(along, (TABLES, VECTOR, regimes)), _compile_sample(op)

    @numba_njit
    def draw(rng: Any, values: Any, _: Any, data: Any) -> Any:
        uniforms = rng.random(presample + len(data))
        path = draw_path((tables, values.copy(), np.empty(0, np.uint8), uniforms))
        table, longer = linear((tables, values.copy(), path))
        return sample(table, longer, data, rng)

    return draw, int(cache_key(op), 16)


@numba_core_rv_funcify.register(StateSpaceRV)
def _compile_draw(op: StateSpaceRV, node: Any) -> tuple[Any, int]:
    table, sample = op.pattern.table, _compile_sample(op)

    @numba_njit
    def draw(rng: Any, values: Any, _: Any, data: Any) -> Any:
        return sample(table.copy(), values.copy(), data, rng)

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
    zeros = pt.zeros_like(parameters[-1])
    return zeros if rv_size_is_none(size) else pt.zeros((*size, *zeros.type.shape[-2:]))


def make_variable(packed: Packed, size: Any = None, anchor: Any = None) -> Any:
    """Return an unregistered variable of shape ``(*size, periods, columns)``.

    `anchor` is the data, if draws should start the diffuse states where those put them.
    """
    layout = packed.layout
    kind = SwitchingRV if isinstance(packed.pattern, SwitchingPattern) else StateSpaceRV
    op = kind(
        pattern=packed.pattern,
        presample=layout.presample,
        is_anchored=anchor is not None,
        layout=layout,
    )
    shape = len(layout.index), len(layout.columns)
    data = np.zeros(shape) if anchor is None else as_tensor(anchor)
    return op.make_node(shared_rng(), size, packed.values, packed.layout_values, data).outputs[1]


def add_to_model(
    packed: Packed,
    y: Floats,
    observed: Any,
    *,
    size: Any = None,
    dims: Any = None,
    has_mean: bool = False,
) -> Any:
    """Check that the data, if any, can support the system, and add it to the model in context.

    With `has_mean`, the user has said where draws start the diffuse states.
    """
    anchor = None
    if observed is not None:
        values = generic_value(packed.layout_values)
        check_diffuse(packed.layout, values, y)
        anchor = None if has_mean or starts_near(packed.layout, values, y) else observed
    return _register(make_variable(packed, size, anchor), packed.layout, observed, dims)


def _register(variable: Any, layout: Layout, data: Any, dims: Any) -> Any:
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
    return model.register_rv(variable, layout.name, observed=observed, dims=dims)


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
