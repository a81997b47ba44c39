"""Eight doubles as one value, for loops over padded rows.

Numba's own vectoriser spends longer on run-time checks and remainders than on rows this short.
LLVM maps these operations to whatever registers the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8
#: The side of the tiles that `turn_tile` transposes.
TILE = 4
_LLVM_LANES = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _LLVM_LANES)


_lanes = _LanesType()


def _pointer(
    context: Any, builder: Any, array_type: Any, matrix: Any, *cell: Any, width: int = LANES
) -> Any:
    array = context.make_array(array_type)(context, builder, matrix)
    address = cgutils.get_item_pointer(context, builder, array_type, array, list(cell))
    return builder.bitcast(address, ir.VectorType(ir.DoubleType(), width).as_pointer())


@intrinsic
def load(typing_context: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Read ``matrix[row, column : column + LANES]``."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, matrix, *args), align=8)

    return _lanes(matrix, types.intp, types.intp), codegen


@intrinsic
def store(typing_context: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    """Write ``matrix[row, column : column + LANES]``."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[3], _pointer(context, builder, matrix, *args[:3]), align=8)
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp, _lanes), codegen


@intrinsic
def spread(typing_context: Any, number: Any) -> Any:
    """Repeat a number in every lane."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(_LLVM_LANES(ir.Undefined), args[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))

    return _lanes(types.float64), codegen


@intrinsic
def fused(typing_context: Any, left: Any, right: Any, addend: Any) -> Any:
    """Return ``left * right + addend``."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(args[0], args[1], flags=("contract",))
        return builder.fadd(product, args[2], flags=("contract",))

    return _lanes(_lanes, _lanes, _lanes), codegen


@intrinsic
def total(typing_context: Any, value: Any) -> Any:
    """Return the sum of the lanes."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = [builder.extract_element(args[0], ir.IntType(32)(k)) for k in range(LANES)]
        while len(terms) > 1:
            half = len(terms) // 2
            terms = [builder.fadd(terms[k], terms[k + half]) for k in range(half)]
        return terms[0]

    return types.float64(_lanes), codegen


@intrinsic
def turn_tile(typing_context: Any, out: Any, source: Any, row: Any, column: Any) -> Any:
    """Copy the tile at ``source[row, column]``, transposed, to ``out[column, row]``."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def line(which: int, first: Any, step: int, second: Any) -> Any:
            place = builder.add(first, first.type(step)), second
            return _pointer(
                context, builder, signature.args[which], args[which], *place, width=TILE
            )

        def pick(left: Any, right: Any, lanes: list[int]) -> Any:
            return builder.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), TILE)(lanes))

        rows = [builder.load(line(1, args[2], k, args[3]), align=8) for k in range(TILE)]
        for k in range(TILE):
            interleave = [k % 2, k % 2 + 4, k % 2 + 2, k % 2 + 6]
            upper, lower = pick(rows[0], rows[1], interleave), pick(rows[2], rows[3], interleave)
            turned = pick(upper, lower, [0, 1, 4, 5] if k < 2 else [2, 3, 6, 7])
            builder.store(turned, line(0, args[3], k, args[2]), align=8)
        return context.get_dummy_value()

    return types.none(out, source, types.intp, types.intp), codegen
