"""Compile a graph of a model's parameters once for all data of one shape."""

from collections import OrderedDict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.compile.mode import get_mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import graph_inputs, toposort

from ucm_pymc.kernels.callback import evaluate
from ucm_pymc.kernels.jit import VECTOR, Floats, as_floats, entry_point

_compiled: OrderedDict[tuple, tuple[int, Any]] = OrderedDict()
_REMEMBERED = 64
# That rewrite searches for a BLAS library, which takes a second and warns if there is none.
_MODE = get_mode("NUMBA").excluding("local_usmm")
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
    """

    def __init__(self, variables: Sequence[Any], shapes: Sequence[tuple], output: Any) -> None:
        data = {
            leaf: np.asarray(leaf.get_value() if isinstance(leaf, SharedVariable) else leaf.data)
            for leaf in graph_inputs([output])
            if getattr(leaf.tag, "from_data", False)
            or (isinstance(leaf, SharedVariable) and hasattr(leaf.type, "dtype"))
        }
        self.constants = as_floats(np.concatenate([np.empty(0), *map(np.ravel, data.values())]))
        point, constants = pt.dvector("point"), pt.dvector("constants")
        pieces = _pieces(point, variables, shapes)
        pieces |= _pieces(constants, list(data), [value.shape for value in data.values()])
        self._inputs, self._output = [point, constants], graph_replace(output, pieces, strict=False)

    @cached_property
    def address(self) -> int:
        """Where the machine code of ``(point, constants) -> (vector,)`` lies in this process."""
        key = _structure(self._output, self._inputs)
        if key not in _compiled:
            function = compile_graph(
                self._inputs, [self._output], mode=_MODE, on_unused_input="ignore"
            )
            if len(function.maker.fgraph.inputs) > len(self._inputs):
                raise ValueError(
                    "The model's density depends on an unnamed random variable. Give every "
                    "distribution in it a name."
                )
            _compiled[key] = entry_point(function.vm.jit_fn, _STAR_ARGUMENTS)[0], function
            if len(_compiled) > _REMEMBERED:
                _compiled.popitem(last=False)
        address, self._function = _compiled[key]
        return address

    def __call__(self, point: Floats) -> Floats:
        """Evaluate the machine code."""
        return evaluate(self.address, as_floats(point), self.constants)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("address", "_function")}
