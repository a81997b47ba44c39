"""Keep kernels' machine code on disk, under a name made from all the source that it rests on."""

import hashlib
import pickle
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps

from ucm_pymc._utils.cache import cache_folder, read_entry, write_entry
from ucm_pymc.kernels.compiler.background import await_entry

_KERNELS = Path(__file__).parents[1]
_KERNEL_IMPORT = re.compile(
    r"^\s*from ucm_pymc\.kernels\b([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE
)


@cache
def source_digest(path: Path) -> str:
    """Hash a file together with every kernel module that it draws on, directly or not."""
    return text_digest(path.read_text(encoding="utf-8"))


def text_digest(text: str) -> str:
    """Hash source code as `source_digest` does."""
    imported = []
    for module, names in _KERNEL_IMPORT.findall(text):
        place = _KERNELS.joinpath(*module.split("."))
        files = [place / name for name in re.findall(r"\w+", names)] if place.is_dir() else [place]
        imported += [file.with_suffix(".py") for file in files]
    digests = [source_digest(file) for file in imported if file.is_file()]
    return hashlib.sha256("".join([text, *digests]).encode()).hexdigest()


def _link_callees(function: Any) -> None:
    """Define the symbols of the `shared` routines that a function calls, itself or by others."""
    for name in function.__code__.co_names:
        callee = function.__globals__.get(name)
        if isinstance(callee, Dispatcher) and callee.py_func is not function:
            _link_callees(callee.py_func)
        elif hasattr(callee, "link_shared"):
            callee.link_shared()


class MachineCodeCache(NullCache):
    """In place of Numba's cache, which misses changes to callees in other files.

    Each entry is one file named by its key, so no index can point at the wrong code.
    """

    def __init__(self, function: Any, digest: str | None = None) -> None:
        self._function = function
        self._digest = digest or function.__globals__.get("__digest__")

    def path(self, signature: Any, codegen: Any) -> Path:
        """Return where the code for these argument types and this processor belongs."""
        function = self._function
        source = self._digest or source_digest(Path(function.__code__.co_filename))
        versions = sys.version, numba.__version__, codegen.magic_tuple()
        arguments = [str(kind) for kind in getattr(signature, "args", signature)]
        key = repr((function.__module__, function.__qualname__, arguments, source, versions))
        return cache_folder("kernels") / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.code"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored code, or None if there is none that is whole."""
        path = self.path(signature, context.codegen())
        await_entry(path)
        _link_callees(self._function)
        context.refresh()
        stored = read_entry(path)
        return stored and CompileResult._rebuild(context, *pickle.loads(stored))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the code, unless it holds addresses that only this process knows."""
        if not compiled.library.has_dynamic_globals and not compiled.lifted:
            write_entry(self.path(signature, compiled.codegen), dumps(compiled._reduce()))


@contextmanager
def caching_by(keys: Mapping[Any, str], version: str) -> Iterator[None]:
    """Give a `MachineCodeCache` to the functions in `keys` that the block declares as cached.

    PyTensor's graphs would otherwise use Numba's cache, which fails on a cut file or a full disk.
    """
    with global_compiler_lock:
        usual = numba.core.dispatcher.FunctionCache
        numba.core.dispatcher.FunctionCache = lambda function: (
            MachineCodeCache(function, f"{keys[function]} {version}")
            if function in keys
            else usual(function)
        )
        try:
            yield
        finally:
            numba.core.dispatcher.FunctionCache = usual
