"""Four doubles that add and multiply like one number.

Generated kernels keep the filter's mean columns in them, so that the columns of diffuse states
cost no further operations.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, type_callable

from ucm_pymc.kernels.compiler.vectors import Doubles

WIDTH = 4
_quad = Doubles(WIDTH)
_INDEX = ir.IntType(32)


def _assemble(builder: Any, numbers: Any) -> Any:
    value = _quad.llvm(ir.Undefined)
    for k, number in enumerate(numbers):
        value = builder.insert_element(value, number, _INDEX(k))
    return value


def _define(operation: Any, instruction: str, *signatures: tuple) -> None:
    """Let an operator take quads; a float operand is repeated in every lane."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = [a if a.type == _quad.llvm else _assemble(builder, [a] * WIDTH) for a in args]
        return getattr(builder, instruction)(*operands, flags=("contract",))

    def result(left: Any, right: Any = None) -> Any:
        return _quad if ((left,) if right is None else (left, right)) in signatures else None

    type_callable(operation)(lambda context: result)
    for signature in signatures:
        lower_builtin(operation, *signature)(lower)


_define(operator.add, "fadd", (_quad, _quad))
_define(operator.sub, "fsub", (_quad, _quad))
_define(operator.neg, "fneg", (_quad,))
_define(operator.mul, "fmul", (_quad, _quad), (_quad, types.float64), (types.float64, _quad))


@intrinsic
def quad(typing_context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Join four numbers."""
    return _quad(*[types.float64] * WIDTH), lambda _, builder, __, args: _assemble(builder, args)


@intrinsic
def lane(typing_context: Any, value: Any, k: Any) -> Any:
    """Return one of the four numbers."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float64(_quad, types.int32), codegen


@intrinsic
def across(typing_context: Any, value: Any) -> Any:
    """Return the sum of the four numbers."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, c, d = (builder.extract_element(args[0], _INDEX(k)) for k in range(WIDTH))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_quad), codegen


@intrinsic
def forget(typing_context: Any, value: Any, floors: Any) -> Any:
    """Set to zero the numbers that are smaller in size than their floors."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        below = builder.fcmp_ordered("<", args[0], args[1])
        above = builder.fcmp_ordered(">", args[0], builder.fneg(args[1]))
        return builder.select(builder.and_(below, above), _quad.llvm(None), args[0])

    return _quad(_quad, _quad), codegen
