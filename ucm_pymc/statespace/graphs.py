"""Small tools for PyTensor graphs that avoid compiling anything."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.exceptions import NotConstantValueError
from pymc.pytensorf import constant_fold
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import toposort, walk
from pytensor.tensor.random.op import RNGConsumerOp

#: Runs a graph on NumPy. For a few calls that beats any compiler.
INTERPRETED = Mode(linker="py", optimizer=None)


def from_data(value: Any) -> Any:
    """Return a constant that is marked as coming from the data.

    Samplers pass such constants as arguments, so that new data need no new compilation.
    """
    constant = pt.constant(np.array(value, dtype=float))
    constant.tag.from_data = True
    return constant


def known_value(value: Any) -> np.ndarray | None:
    """Return the numbers of an array-like or a plain constant, and None for a variable."""
    if isinstance(value, Constant) and not getattr(value.tag, "from_data", False):
        return np.asarray(value.data, dtype=float)
    return None if isinstance(value, Variable) else np.asarray(value, dtype=float)


def as_tensor(value: Any) -> Any:
    """Return a float64 tensor of known shape for numbers, variables or nested lists of both."""
    if isinstance(value, list | tuple):
        parts = [as_tensor(part) for part in value]
        if all(known_value(part) is not None for part in parts):
            return pt.constant(np.array([part.data for part in parts], dtype=float))
        return pt.stack(parts)
    if not isinstance(value, Variable):
        return pt.constant(np.array(value, dtype=float))
    tensor = pt.cast(value, "float64")
    if None not in tensor.type.shape:
        return tensor
    try:
        shape = constant_fold(tuple(tensor.shape))
    except NotConstantValueError:
        shape = tensor.shape.eval(mode=INTERPRETED)
    return pt.specify_shape(tensor, tuple(int(length) for length in shape))


def interpret(inputs: Sequence[Any], outputs: Sequence[Any]) -> Any:
    """Return a function that runs the graph on NumPy."""
    return pytensor.function(
        list(inputs), list(outputs), mode=INTERPRETED, on_unused_input="ignore", accept_inplace=True
    )


def is_random(variable: Any) -> bool:
    """Say whether a variable is a draw from a distribution, named or not."""
    return variable.owner is not None and isinstance(variable.owner.op, RNGConsumerOp)


def random_roots(tensors: Sequence[Any]) -> list:
    """List the random variables that tensors depend on, without looking behind those."""
    found = walk(tensors, lambda v: () if v.owner is None or is_random(v) else v.owner.inputs)
    return [variable for variable in found if is_random(variable)]


def data_in(what: str, tensor: Any) -> np.ndarray:
    """Return the present numbers of `pymc.Data`, or of a function of it."""
    if random_roots([tensor]):
        raise TypeError(
            f"{what} depend on a random PyMC variable. Give numbers or pm.Data; a variable can "
            "be a component's weight."
        )
    return np.asarray(interpret([], [tensor])()[0], dtype=float)


def substitute(outputs: Sequence[Any], swaps: Mapping[Any, Any]) -> list:
    """Replace variables without looking behind them.

    PyTensor 2's `graph_replace` fails if one of them is a parameter of another's distribution.
    """
    new = dict(swaps)
    for node in toposort(outputs, blockers=swaps):
        if any(v in new for v in node.inputs) and not any(v in swaps for v in node.outputs):
            clone = node.clone_with_new_inputs([new.get(v, v) for v in node.inputs], strict=False)
            new |= zip(node.outputs, clone.outputs, strict=True)
    return [new.get(output, output) for output in outputs]


def generic_value(tensor: Any) -> np.ndarray:
    """Evaluate a vector at arbitrary parameter values, to see which loadings can be non-zero."""
    rng = np.random.default_rng(0)
    arbitrary = {
        root: pt.constant(rng.uniform(0.2, 0.4, as_tensor(root).type.shape).astype(root.dtype))
        for root in random_roots([tensor])
    }
    try:
        with np.errstate(all="ignore"):
            value = interpret([], substitute([tensor], arbitrary))()[0]
    except (ValueError, AssertionError, np.linalg.LinAlgError):
        value = np.full(as_tensor(tensor).type.shape, np.nan)
    return np.where(np.isfinite(value), value, rng.uniform(0.2, 0.4, len(value)))


class Batched:
    """Evaluate tensors for many values of the variables that they depend on."""

    def __init__(self, variables: Sequence[Any], outputs: Sequence[Any]) -> None:
        single = [variable.type() for variable in variables]
        outputs = substitute(outputs, dict(zip(variables, single, strict=True)))
        stacked = [pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in single]
        self._ranks = [output.ndim for output in outputs]
        try:
            batched = vectorize_graph(outputs, dict(zip(single, stacked, strict=True)))
            self._together = interpret(stacked, batched)
        except (NotImplementedError, TypeError, ValueError):
            self._together, self._each = None, interpret(single, outputs)

    def __call__(self, count: int, draws: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Map `count` draws of each variable to `count` values of each output."""
        with np.errstate(all="ignore"):
            if self._together is None:
                results = [self._each(*(draw[k] for draw in draws)) for k in range(count)]
                return [np.stack(column) for column in zip(*results, strict=True)]
            results = self._together(*draws)
        return [
            np.broadcast_to(result, (count, *np.shape(result)[np.ndim(result) - rank :]))
            for result, rank in zip(results, self._ranks, strict=True)
        ]
