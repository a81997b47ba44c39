"""Find a public name by the ``__all__`` of the module that defines it."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any


def find_export(init: str, package: str, name: str) -> Any:
    """Return the object, or None."""
    folder = Path(init).parent
    for path in () if name.startswith("_") else sorted(folder.rglob("[!_]*.py")):
        parts = path.relative_to(folder).with_suffix("").parts
        listed = re.search(r"^__all__ = \[(.*?)\]", path.read_text("utf-8"), re.M | re.S)
        if parts[0] not in ("plots", "zoo", "dsge") and listed and f'"{name}"' in listed[1]:
            import_module("ucm_pymc.compat")
            return getattr(import_module(".".join([package, *parts])), name)
    return None
