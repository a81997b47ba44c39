"""How kernels are compiled, and called from other compiled code."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import cgutils
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NativeLowering
from numba.extending import intrinsic
from numpy.typing import ArrayLike, NDArray

from ucm_pymc._utils.memory import collector_paused
from ucm_pymc._utils.parallel import interrupt_deferred
from ucm_pymc.kernels.compiler.machine_code import MachineCodeCache

Floats = NDArray[np.float64]
Table = NDArray[np.uint32]

VECTOR = numba.float64[::1]
MATRIX = numba.float64[:, ::1]
STACK = numba.float64[:, :, ::1]
TABLE = numba.uint32[:, ::1]


class _CompactLower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


@register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(NativeLowering):
    _name = "ucm_compact_lowering"
    lowering_class = _CompactLower


class _CompactCompiler(Compiler):
    """Keeps LLVM from unrolling and vectorising loops.

    Most loops here are too short to gain from that, and it doubles the time to compile.
    """

    def define_pipelines(self) -> list:
        (manager,) = super().define_pipelines()
        manager.passes = [
            (_CompactLowering if step is NativeLowering else step, name)
            for step, name in manager.passes
        ]
        manager.finalize()
        return [manager]


def _is_plain(kind: Any) -> bool:
    if isinstance(kind, numba.types.BaseAnonymousTuple):
        return all(map(_is_plain, kind))
    return isinstance(kind, numba.types.Number | numba.types.Boolean | numba.types.Array)


class _Dispatcher(CPUDispatcher):
    """Numba's handle on a compiled function, quicker to compile and safe to interrupt.

    Numba runs Python code, and with it Ctrl-C's handler, while it converts arguments and results,
    but expects no exception from there. For arrays that ends in a `SystemError`, and for random
    generators and named tuples in a crash.
    """

    _takes_plain_values = False

    def add_overload(self, compiled: Any) -> None:
        super().add_overload(compiled)
        kinds = [kind for s in self.nopython_signatures for kind in (s.return_type, *s.args)]
        self._takes_plain_values = all(map(_is_plain, kinds))

    def compile(self, signature: Any) -> Any:
        with collector_paused():
            return super().compile(signature)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile the function again for each constant that a caller passes.
        return super().get_call_template([numba.types.unliteral(kind) for kind in args], kws)

    def __call__(self, *args: Any) -> Any:
        if not self._takes_plain_values:
            with interrupt_deferred():
                return CPUDispatcher.__call__(self, *args)
        try:  # deferring would cost as much as a small model's likelihood
            return CPUDispatcher.__call__(self, *args)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None


def _compiler(*, cached: bool, **changes: Any) -> Callable[[Callable], Any]:
    # No flag here assumes that NaN is absent: NaN marks a missing value.
    options = {
        "error_model": "numpy",
        "fastmath": {"contract"},
        "no_cfunc_wrapper": True,
        "no_cpython_wrapper": True,
        "pipeline_class": _CompactCompiler,
    }

    def decorate(function: Callable) -> Any:
        dispatcher = numba.njit(**options | changes)(function)
        dispatcher.__class__ = _Dispatcher
        if cached:
            dispatcher._cache = MachineCodeCache(function)
        return dispatcher

    return decorate


#: Callable from Python, releases the interpreter lock.
kernel = _compiler(cached=True, nogil=True, no_cpython_wrapper=False)
#: Callable from kernels only.
routine = _compiler(cached=True)
#: Callable from kernels only and allocates nothing, so it needs no reference counting.
inner = _compiler(cached=False, _nrt=False, forceinline=True)
#: Pasted into its caller, which lets an `inner` function take views.
pasted = _compiler(cached=False, inline="always")
#: As `inner`, for long loops: they vectorise, and their sums may be reordered to that end.
vectorised = _compiler(
    cached=False, _nrt=False, fastmath={"contract", "reassoc"}, pipeline_class=Compiler
)


def as_floats(array: ArrayLike) -> Floats:
    """Return the one array type for which the kernels are compiled, copying only if needed."""
    result = np.asarray(array, dtype=np.float64, order="C")
    return result if result.flags.writeable else result.copy()


def entry_point(dispatcher: Any, arguments: tuple) -> tuple[int, Any]:
    """Compile for the argument types; return the machine address and the result type."""
    dispatcher.compile(arguments)
    compiled = dispatcher.overloads[arguments]
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return address, compiled.signature.return_type


def emit_call(context: Any, builder: Any, function: Any, result: Any, types: Any, args: Any) -> Any:
    """Emit a call in Numba's own convention, passing any exception on."""
    status, value = context.call_conv.call_function(builder, function, result, types, args)
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return value


@cache
def _by_symbol(dispatcher: Any, arguments: tuple) -> tuple[Any, Callable]:
    """Name a kernel's machine code; return its result type and the code generator of a call."""
    address, result = entry_point(dispatcher, arguments)
    symbol = f"{dispatcher.__module__}.{dispatcher.__name__}"
    llvmlite.binding.add_symbol(symbol, address)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function_type = context.call_conv.get_function_type(result, arguments)
        function = cgutils.get_or_insert_function(builder.module, function_type, symbol)
        unpacked = cgutils.unpack_tuple(builder, args[0])
        return emit_call(context, builder, function, result, arguments, unpacked)

    return result, codegen


@cache
def linked(dispatcher: Any, arguments: tuple) -> Any:
    """Return a stand-in by which compiled code calls a kernel by symbol name.

    A direct call makes Numba optimise the kernel again inside every caller, which takes
    seconds for each PyTensor graph. The stand-in takes its arguments as one tuple, and its
    arrays must be C-contiguous.
    """
    result, codegen = _by_symbol(dispatcher, arguments)

    @intrinsic
    def call(typing_context: Any, packed: Any) -> Any:
        return result(packed), codegen

    return call


def shared(*arguments: Any) -> Callable[[Callable], Any]:
    """Decorate a long `routine` that several kernels call, so that it is optimised only once.

    Given a `kernel`, it returns the name by which other kernels call that in the same way.
    """

    def decorate(function: Callable) -> Any:
        dispatcher = function if isinstance(function, _Dispatcher) else routine(function)
        link = partial(_by_symbol, dispatcher, arguments)

        def call(typing_context: Any, *given: Any) -> Any:
            result, codegen = link()
            return result(numba.types.StarArgTuple.from_types(arguments)), codegen

        call.__name__, call.__doc__ = function.__name__, function.__doc__
        stand_in = intrinsic(call)
        stand_in.link_shared = link
        return stand_in

    return decorate
