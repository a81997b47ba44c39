"""Call a model's compiled density from a kernel, by its machine address.

Samplers are thereby compiled once, not once for each model.
"""

from typing import Any

import numba
from numba.core import cgutils
from numba.extending import intrinsic

from ucm_pymc.kernels.compiler.jit import VECTOR, Floats, emit_call, kernel, pasted


def caller(result: Any, *arguments: Any) -> Any:
    """Return ``call(address, packed_arguments)`` for compiled functions of one signature."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function_type = context.call_conv.get_function_type(result, arguments)
        function = builder.inttoptr(args[0], function_type.as_pointer())
        unpacked = cgutils.unpack_tuple(builder, args[1])
        return emit_call(context, builder, function, result, arguments, unpacked)

    @intrinsic
    def call_address(typing_context: Any, address: Any, packed: Any) -> Any:
        return result(numba.int64, packed), codegen

    return call_address


_call_graph = caller(numba.types.UniTuple(numba.float64[:], 1), VECTOR, VECTOR)


@pasted
def call(address: int, point: Floats, constants: Floats) -> tuple[Floats]:
    """Call a compiled ``(point, constants) -> (vector,)``; both must be contiguous."""
    return _call_graph(address, (point, constants))


@kernel
def evaluate(address: int, point: Floats, constants: Floats) -> Floats:
    """Call the function once, without holding the interpreter lock."""
    return call(address, point, constants)[0]
