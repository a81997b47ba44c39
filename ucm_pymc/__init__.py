"""Bayesian unobserved-components models on PyMC.

The public names stand in ``__init__.pyi``, where editors see them. They are imported on first
use, so that the command line can answer ``--help`` at once.
"""

from importlib import import_module

import lazy_loader

from ucm_pymc._utils import environment as _environment
from ucm_pymc._utils import memory as _memory

__version__ = "0.1.0"

_environment.prepare_libraries()
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_WITHOUT_PYMC = ("datasets", "read_series", "windows")


def __getattr__(name: str) -> object:
    with _memory.collector_paused():
        if name in __all__ and name not in _WITHOUT_PYMC:
            import_module(f"{__name__}._utils.compat")  # first, since PyMC 5 imports ArviZ noisily
        globals()[name] = _load(name)
    return globals()[name]
