"""What `ucm_pymc.kernels.compiler.simd` and `ucm_pymc.kernels.compiler.simd4` share."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model


class Doubles(types.Type):
    """Numba's type for several doubles that are one value to LLVM."""

    def __init__(self, width: int) -> None:
        super().__init__(name=f"Doubles{width}")
        self.width = width

    @property
    def llvm(self) -> Any:
        """The type in LLVM."""
        return ir.VectorType(ir.DoubleType(), self.width)

    def repeat(self, builder: Any, number: Any) -> Any:
        """Emit a value with one number in every lane."""
        index = ir.IntType(32)
        first = builder.insert_element(self.llvm(ir.Undefined), number, index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, self.width)(None))

    def pointer(self, context: Any, builder: Any, array_type: Any, matrix: Any, *cell: Any) -> Any:
        """Emit the address of the value that starts at a matrix's cell."""
        array = context.make_array(array_type)(context, builder, matrix)
        address = cgutils.get_item_pointer(context, builder, array_type, array, list(cell))
        return builder.bitcast(address, self.llvm.as_pointer())


@register_model(Doubles)
class _DoublesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Doubles) -> None:
        super().__init__(manager, numba_type, numba_type.llvm)


@intrinsic
def store(typing_context: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    """Write a value of any width to ``matrix[row, column:]``."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[3], value.pointer(context, builder, matrix, *args[:3]), align=8)
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp, value), codegen
