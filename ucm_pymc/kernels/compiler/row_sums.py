"""Weighted sums of padded rows, each held in registers until it is whole.

They are written as LLVM code with one loop for each width of up to six SIMD values. In a loop of
unknown length, the stores and the index arithmetic take longer than the sums.
"""

from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ucm_pymc.kernels.compiler.simd import LANES
from ucm_pymc.kernels.compiler.vectors import Doubles

_MOST = 6
_INT, _LANES = ir.IntType(64), Doubles(LANES)


class _Sum:
    """Emits a running sum over `count` SIMD values of a row, from `column` on."""

    def __init__(self, builder: Any, count: int, column: Any) -> None:
        self.builder, self.column = builder, column
        self.totals = [cgutils.alloca_once(builder, _LANES.llvm) for _ in range(count)]

    def _places(self, data: Any, step: Any, row: Any) -> Iterator[tuple[Any, Any]]:
        builder = self.builder
        first = builder.gep(builder.gep(data, [self.column]), [builder.mul(row, step)])
        first = builder.bitcast(first, _LANES.llvm.as_pointer())
        return ((total, builder.gep(first, [_INT(k)])) for k, total in enumerate(self.totals))

    def clear(self) -> None:
        for total in self.totals:
            self.builder.store(_LANES.llvm(None), total)

    def read(self, *row: Any) -> None:
        for total, place in self._places(*row):
            self.builder.store(self.builder.load(place, align=8), total)

    def add(self, weight: Any, *row: Any) -> None:
        builder, weights, fused = self.builder, _LANES.repeat(self.builder, weight), ["contract"]
        for total, place in self._places(*row):
            term = builder.fmul(weights, builder.load(place, align=8), flags=fused)
            builder.store(builder.fadd(term, builder.load(total), flags=fused), total)

    def write(self, scale: Any, *row: Any) -> None:
        builder, scales = self.builder, _LANES.repeat(self.builder, scale)
        for total, place in self._places(*row):
            builder.store(builder.fmul(scales, builder.load(total)), place, align=8)


def _each_window(builder: Any, width: Any, emit: Callable[[_Sum], None]) -> None:
    """Emit code for each of the consecutive windows that cover `width` columns."""
    with cgutils.for_range_slice(builder, _INT(0), width, _INT(_MOST * LANES)) as (column, _):
        blocks = [builder.append_basic_block() for _ in range(_MOST)]
        done = builder.append_basic_block()
        switch = builder.switch(builder.sub(width, column), blocks[-1])
        for count, block in enumerate(blocks, 1):
            switch.add_case(_INT(count * LANES), block)
            builder.position_at_end(block)
            emit(_Sum(builder, count, column))
            builder.branch(done)
        builder.position_at_end(done)


def _outlined(emit: Callable[..., None], signature: Any) -> tuple[Any, Callable]:
    """Make ``emit(builder, *arguments)`` a function that a module holds once.

    An array becomes three arguments: its data, its length, and the step between its rows.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        plain = []
        for kind, value in zip(signature.args, args, strict=True):
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, value)
                length, step = (builder.extract_value(x, 0) for x in (array.shape, array.strides))
                plain += [array.data, length, builder.sdiv(step, _INT(kind.dtype.bitwidth // 8))]
            else:
                plain.append(value)
        function_type = ir.FunctionType(ir.VoidType(), [value.type for value in plain])
        function = cgutils.get_or_insert_function(builder.module, function_type, emit.__name__)
        if function.is_declaration:
            function.linkage = "linkonce_odr"
            function.attributes.add("noinline")
            function.attributes.add("optsize")
            inside = ir.IRBuilder(function.append_basic_block())
            emit(inside, *function.args)
            inside.ret_void()
        builder.call(function, plain)
        return context.get_dummy_value()

    return signature, codegen


def _ucm_multiply_sparse(builder: Any, *arguments: Any) -> None:
    out, _, out_step, rows, part, count, _, values, _, _, t, source, _, step, width = arguments

    def window(total: _Sum) -> None:
        entry = cgutils.alloca_once_value(builder, part)
        end = builder.gep(part, [builder.mul(count, _INT(4))])

        def field(k: int) -> Any:
            return builder.zext(builder.load(builder.gep(builder.load(entry), [_INT(k)])), _INT)

        with cgutils.for_range(builder, rows) as row:
            more, same, body, done = (builder.append_basic_block() for _ in range(4))
            total.clear()
            builder.branch(more)
            builder.position_at_end(more)
            builder.cbranch(builder.icmp_unsigned("!=", builder.load(entry), end), same, done)
            builder.position_at_end(same)
            builder.cbranch(builder.icmp_unsigned("==", field(0), row.index), body, done)
            builder.position_at_end(body)
            offset = builder.add(field(2), builder.mul(field(3), t))
            total.add(builder.load(builder.gep(values, [offset])), source, step, field(1))
            builder.store(builder.gep(builder.load(entry), [_INT(4)]), entry)
            builder.branch(more)
            builder.position_at_end(done)
            total.write(ir.DoubleType()(1), out, out_step, row.index)

    _each_window(builder, width, window)


@intrinsic
def multiply_sparse(
    typing_context: Any, out: Any, rows: Any, part: Any, values: Any, t: Any,
    source: Any, width: Any,
) -> Any:  # fmt: skip
    """``out[:rows, :width] = S @ source`` for a sparse part S that is sorted by row."""
    whole = types.int64
    signature = types.none(out, whole, part, values, whole, source, whole)
    return _outlined(_ucm_multiply_sparse, signature)


def _ucm_subtract_rows(builder: Any, *arguments: Any) -> None:
    out, _, width, i, weights, _, weight_step, source, _, step, first, stop, scale = arguments

    def window(total: _Sum) -> None:
        total.read(out, width, i)
        with cgutils.for_range(builder, stop, start=first) as k:
            weight = builder.load(builder.gep(weights, [builder.mul(k.index, weight_step)]))
            total.add(builder.fneg(weight), source, step, k.index)
        total.write(scale, out, width, i)

    _each_window(builder, width, window)


@intrinsic
def subtract_rows(
    typing_context: Any, out: Any, i: Any, weights: Any, source: Any, first: Any, stop: Any,
    scale: Any,
) -> Any:  # fmt: skip
    """``out[i] = scale * (out[i] - weights[first:stop] @ source[first:stop])``."""
    whole = types.int64
    signature = types.none(out, whole, weights, source, whole, whole, types.float64)
    return _outlined(_ucm_subtract_rows, signature)
