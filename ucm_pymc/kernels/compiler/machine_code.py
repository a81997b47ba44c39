"""Keep kernels' machine code on disk, under a name made from all the source that it rests on."""

import contextlib
import hashlib
import os
import pickle
import re
import sys
import uuid
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps

from ucm_pymc._utils.cache import cache_folder

_KERNELS = Path(__file__).parents[1]
_KERNEL_IMPORT = re.compile(
    r"^\s*from ucm_pymc\.kernels\b([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE
)


@cache
def source_digest(path: Path) -> str:
    """Hash a file together with every kernel module that it draws on, directly or not."""
    text, imported = path.read_text(encoding="utf-8"), []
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

    def __init__(self, function: Any) -> None:
        self._function = function

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self._function
        source = source_digest(Path(function.__code__.co_filename))
        versions = sys.version, numba.__version__, codegen.magic_tuple()
        arguments = [str(kind) for kind in getattr(signature, "args", signature)]
        key = repr((function.__module__, function.__qualname__, arguments, source, versions))
        return cache_folder("kernels") / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.code"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored code, or None if there is none that is whole."""
        _link_callees(self._function)
        context.refresh()
        try:
            stored = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            return None
        return CompileResult._rebuild(context, *pickle.loads(stored[32:]))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the code behind its checksum, if the disk allows."""
        if compiled.library.has_dynamic_globals:
            return
        path, code = self._path(signature, compiled.codegen), dumps(compiled._reduce())
        part = path.with_name(f"{uuid.uuid4().hex}.part")
        with contextlib.suppress(OSError):
            try:
                part.write_bytes(hashlib.sha256(code).digest() + code)
                os.replace(part, path)
            finally:
                part.unlink(missing_ok=True)
