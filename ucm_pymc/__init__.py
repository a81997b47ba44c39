"""Bayesian unobserved-components models on PyMC.

Names are imported on first use, so that the command line can answer ``--help`` at once.
"""

from importlib import import_module
from typing import Any

from ucm_pymc._exports import find_export

__version__ = "0.1.0"

_MODULES = {
    "datasets": "io.datasets",
    "dsge": "dsge",
    "plots": "plots",
    "priors": "zoo.priors",
    "zoo": "zoo",
}
_NAMES = {
    "io.reader": ["read_series"],
    "statespace.distribution": ["StateSpace"],
    "components.trends": ["Trend", "RandomWalk", "Seasonal"],
    "components.cycle": ["Cycle"],
    "components.stationary": ["AR", "Noise", "Outliers"],
    "components.regression": ["Regression"],
    "components.parameters": ["parameter"],
    "components.observe": ["observe"],
    "samplers.metropolis": ["Metropolis"],
    "samplers.gibbs": ["Gibbs"],
    "samplers.running": ["FitWarning"],
    "results.fit": ["Fit", "load"],
    "results.fitting": ["fit"],
    "plots.reporting": ["report"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = sorted([*_MODULES, *_HOMES])


def __getattr__(name: str) -> Any:
    if name not in __all__ and (found := find_export(__file__, __name__, name)) is not None:
        return found
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = _MODULES.get(name) or _HOMES[name]
    if not home.startswith("io."):
        import_module(f"{__name__}.compat")  # before PyMC, whose import of ArviZ is noisy
    module = import_module(f"{__name__}.{home}")
    globals()[name] = module if name in _MODULES else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
