"""Call a model's compiled density from a kernel, by its machine address.

Samplers are thereby compiled once, not once for each model.
"""

from typing import Any

import numba
from numba.extending import intrinsic

from ucm_pymc.kernels.jit import VECTOR, Floats, emit_call, kernel

_RESULT = numba.types.UniTuple(numba.float64[:], 1)


@intrinsic
def call(typing_context: Any, address: Any, point: Any, constants: Any) -> Any:
    """Call a compiled ``(point, constants) -> (vector,)``."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function_type = context.call_conv.get_function_type(_RESULT, (VECTOR, VECTOR))
        function = builder.inttoptr(args[0], function_type.as_pointer())
        return emit_call(context, builder, function, _RESULT, (VECTOR, VECTOR), args[1:])

    return _RESULT(numba.int64, VECTOR, VECTOR), codegen


@kernel
def evaluate(address: int, point: Floats, constants: Floats) -> Floats:
    """Call the function once, without holding the interpreter lock."""
    return call(address, point, constants)[0]
