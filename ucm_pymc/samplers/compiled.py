"""Compile a graph of a model's parameters once for all data sets."""

import warnings
from collections import OrderedDict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.sparse  # registers the rewrite that _MODE excludes, which must come first
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.mode import get_mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.traversal import graph_inputs, toposort
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor.shape import SpecifyShape

from ucm_pymc._utils.memory import collector_paused
from ucm_pymc.kernels.compiler.callback import evaluate
from ucm_pymc.kernels.compiler.jit import VECTOR, Floats, as_floats, entry_point
from ucm_pymc.kernels.compiler.machine_code import caching_by
from ucm_pymc.statespace.graphs import interpret

_compiled: OrderedDict[tuple, tuple[int, Any]] = OrderedDict()
_REMEMBERED = 64


class _CheckShape(SpecifyShape):
    """Fails with a fixed message. Formatting PyTensor's takes Numba over a second to compile."""


@register_funcify_and_cache_key(_CheckShape)
def _compile_check(op: _CheckShape, node: Any, **_: Any) -> tuple[Any, str]:
    shape = node.outputs[0].type.shape

    @numba_njit
    def check_shape(array: Any, *lengths: Any) -> Any:
        if array.shape != shape:
            raise ValueError("A tensor of the model has another shape than it declares.")
        return array

    return check_shape, f"ucm_check_shape_{shape}"


@node_rewriter([SpecifyShape])
def _check_shape_briefly(fgraph: Any, node: Any) -> list | None:
    is_known = type(node.op) is SpecifyShape and None not in node.outputs[0].type.shape
    is_known = is_known and all(isinstance(length, Constant) for length in node.inputs[1:])
    return [_CheckShape()(*node.inputs)] if is_known else None


# That rewrite searches for a BLAS library, which takes a second and warns if there is none.
_MODE = get_mode("NUMBA").excluding("local_usmm").register((in2out(_check_shape_briefly), 200))
# PyTensor's function takes *args, which Numba passes just as it would the two vectors.
_STAR_ARGUMENTS = (numba.types.StarArgTuple.from_types((VECTOR, VECTOR)),)


def _pieces(flat: Any, variables: Sequence[Any], shapes: Sequence[tuple[int, ...]]) -> dict:
    """Map each variable to its stretch of a flat vector."""
    pieces, start = {}, 0
    for variable, shape in zip(variables, shapes, strict=True):
        size = int(np.prod(shape))
        piece = flat[start : start + size].reshape(shape) if shape else flat[start]
        pieces[variable] = variable.type.filter_variable(pt.cast(piece, variable.dtype))
        start += size
    return pieces


def _may_change(leaf: Any) -> bool:
    """Say whether an input of a graph may differ for other data or priors of the same form.

    PyMC folds marked constants into unmarked ones, so every number that is not round counts.
    """
    if not isinstance(leaf.type, pt.TensorType):
        return False
    if isinstance(leaf, SharedVariable) or getattr(leaf.tag, "from_data", False):
        return True
    if not isinstance(leaf, Constant) or leaf.dtype != "float64":
        return False
    with np.errstate(over="ignore"):
        return bool((leaf.data != leaf.data.astype(np.float32)).any())


def _without_length(output: Any, variables: Sequence[Any]) -> tuple[Any, Any, np.ndarray]:
    """Let the filters take their data, which is their last input, at any length.

    Returns the new graph, the stand-in for the data if there is one, and the data.
    """
    filters = [node for node in toposort([output]) if hasattr(node.op, "pattern")]
    samples = {node.inputs[-1] for node in filters}
    if len(samples) != 1 or {*variables} & {*graph_inputs(samples)}:
        return output, None, np.empty(0)
    y = interpret([], list(samples))()[0]
    sample = pt.tensor(dtype="float64", shape=(None, y.shape[1]))
    swaps: dict[Any, Any] = {}
    for node in filters:
        swaps |= zip(
            node.outputs, node.op.make_node(*node.inputs[:-1], sample).outputs, strict=True
        )
    return graph_replace(output, swaps, strict=False), sample, y


def _structure(output: Any, inputs: list) -> tuple:
    """Return a key that is equal for graphs that compute the same function."""
    names: dict[Any, Any] = {variable: (k, variable.type) for k, variable in enumerate(inputs)}
    steps = []
    for node in toposort([output]):
        steps.append((node.op, *(names.get(v) or _constant_key(v) for v in node.inputs)))
        names |= {variable: (len(steps), k) for k, variable in enumerate(node.outputs)}
    return tuple(steps)


def _constant_key(variable: Any) -> Any:
    if isinstance(variable, Constant) and isinstance(variable.data, np.ndarray | np.generic):
        return variable.type, variable.data.shape, variable.data.tobytes()
    return (variable.type, repr(variable.data)) if isinstance(variable, Constant) else variable


class Compiled:
    """A vector-valued function of a flat point, which kernels can call by its address.

    Constants that come from the data, and shared data, are arguments of the machine code.

    Parameters
    ----------
    variables, shapes : sequence
        The inputs that make up the point.
    output : TensorVariable
        A float64 vector.
    gradient : bool
        `output` is a scalar instead, and its gradient is to follow it.
    """

    def __init__(
        self,
        variables: Sequence[Any],
        shapes: Sequence[tuple],
        output: Any,
        *,
        gradient: bool = False,
    ) -> None:
        point, constants = pt.dvector("point"), pt.dvector("constants")
        output, sample, y = _without_length(output, variables)
        data = {
            leaf: np.asarray(leaf.get_value() if isinstance(leaf, SharedVariable) else leaf.data)
            for leaf in graph_inputs([output])
            if _may_change(leaf)
        }
        self.constants = as_floats(np.concatenate([*map(np.ravel, data.values()), y.ravel()]))
        # Stand-ins keep the rewrites before the gradient from folding the data into the graph.
        stand_ins = {leaf: leaf.type() for leaf in data}
        output = graph_replace(output, stand_ins, strict=False)
        if gradient:
            output = rewrite_pregrad(output)
            slopes = pytensor.grad(output, list(variables), disconnected_inputs="ignore")
            output = pt.concatenate([part.ravel() for part in (output, *slopes)])
        pieces = _pieces(point, variables, shapes)
        pieces |= _pieces(
            constants, [*stand_ins.values()], [value.shape for value in data.values()]
        )
        if sample is not None:
            pieces[sample] = constants[len(self.constants) - y.size :].reshape((-1, y.shape[1]))
        self._inputs, self._output = [point, constants], graph_replace(output, pieces, strict=False)

    @cached_property
    def address(self) -> int:
        """Where the machine code of ``(point, constants) -> (vector,)`` lies in this process."""
        key = _structure(self._output, self._inputs)
        if key not in _compiled:
            _compiled[key] = self._compile()
            if len(_compiled) > _REMEMBERED:
                _compiled.popitem(last=False)
        address, self._function = _compiled[key]
        return address

    def _compile(self) -> tuple[int, Any]:
        with (
            # With fast math, fresh and cached code round differently, and so draw differently.
            pytensor.config.change_flags(numba__fastmath=False),
            caching_by(CACHED_SRC_FUNCTIONS, pytensor.__version__),
            collector_paused(),
            warnings.catch_warnings(),
        ):
            # Its remarks on PyTensor's products of small matrices are nothing a user can act on.
            warnings.simplefilter("ignore", numba.NumbaPerformanceWarning)
            function = compile_graph(
                self._inputs, [self._output], mode=_MODE, on_unused_input="ignore"
            )
            if len(function.maker.fgraph.inputs) > len(self._inputs):
                raise ValueError(
                    "The model's density depends on an unnamed random variable. Give every "
                    "distribution in it a name."
                )
            return entry_point(function.vm.jit_fn, _STAR_ARGUMENTS)[0], function

    def __call__(self, point: Floats) -> Floats:
        """Evaluate the machine code."""
        return evaluate(self.address, as_floats(point), self.constants)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("address", "_function")}
