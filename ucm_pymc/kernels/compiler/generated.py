"""Turn generated source into kernels. Only their machine code is kept on disk."""

import hashlib
import sys
from types import ModuleType
from typing import Any

from ucm_pymc.kernels.compiler.machine_code import text_digest


def load_generated(source: str) -> Any:
    """Import `source` under a name made from its hash, and return its ``run``."""
    name = "ucm_generated_" + hashlib.sha256(source.encode()).hexdigest()[:24]
    if name not in sys.modules:
        module = ModuleType(name)
        vars(module)["__digest__"] = text_digest(source)
        exec(compile(source, f"<{name}>", "exec"), vars(module))
        sys.modules.setdefault(name, module)
    return sys.modules[name].run
