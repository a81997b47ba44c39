"""Keep generated kernels as files, which is what lets Numba cache their machine code."""

import hashlib
import importlib.util
import os
import sys
import tempfile
from pathlib import Path
from typing import Any


def load_generated(source: str, folder: Path) -> Any:
    """Write `source` under a name made from its hash, import it and return its ``run``."""
    name = "ucm_generated_" + hashlib.sha256(source.encode()).hexdigest()[:24]
    if name not in sys.modules:
        path = folder / f"{name}.py"
        if not path.exists() or path.read_text(encoding="utf-8") != source:
            # Another process may be reading or writing the same file.
            handle, temporary = tempfile.mkstemp(dir=folder, suffix=".part")
            with os.fdopen(handle, "w", encoding="utf-8") as file:
                file.write(source)
            os.replace(temporary, path)
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        sys.modules[name] = module
    return sys.modules[name].run
