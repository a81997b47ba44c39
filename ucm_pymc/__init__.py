"""Bayesian unobserved-components models on PyMC.

Names are imported on first use, so that the command line can answer ``--help`` at once.
"""

from importlib import import_module
from typing import Any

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
    "io.windows": ["windows"],
    "statespace.distribution": ["StateSpace"],
    "statespace.switching_distribution": ["SwitchingStateSpace"],
    "components.trends": ["Trend", "RandomWalk", "Seasonal"],
    "components.cycle": ["Cycle"],
    "components.stationary": ["AR", "Noise", "Outliers"],
    "components.regression": ["Regression"],
    "components.parameters": ["parameter"],
    "components.observe": ["observe"],
    "components.regime": ["Regime"],
    "components.var": ["VAR"],
    "samplers.metropolis": ["Metropolis"],
    "samplers.gibbs": ["Gibbs"],
    "samplers.running": ["FitWarning"],
    "samplers.particle": ["ParticleMCMC"],
    "results.fit": ["Fit", "load"],
    "results.fitting": ["fit"],
    "analysis.comparison": ["average_component", "compare"],
    "analysis.cycles": ["amplitude", "rate_of_change"],
    "analysis.data_spectra": ["ar_spectrum", "periodogram"],
    "analysis.dating": ["bry_boschan", "recessions"],
    "analysis.decompositions": ["decomposition", "slopes"],
    "analysis.evidence": ["log_evidence"],
    "analysis.filters": ["compare_filters"],
    "analysis.forecasts": ["forecast"],
    "analysis.gains": ["filter_gain", "model_gain"],
    "analysis.gathering": ["Fits"],
    "analysis.history": ["historical_decomposition"],
    "analysis.many": ["fit_many"],
    "analysis.matching": ["calibrate", "gmm"],
    "analysis.modes": ["find_mode"],
    "analysis.partial_means": ["geweke"],
    "analysis.realtime": ["hindsight", "real_time", "revision_statistics"],
    "analysis.regimes": ["kim_error", "regime_durations"],
    "analysis.releases": ["news"],
    "analysis.replicates": ["replicated_data"],
    "analysis.residuals": ["residual_checks", "residuals"],
    "analysis.responses": ["impulse_response", "variance_decomposition"],
    "analysis.scores": ["leave_future_out"],
    "analysis.spectra": ["autocorrelations", "coherence", "spectrum"],
    "analysis.turning_points": ["cycle_statistics", "turning_points", "turning_probabilities"],
    "analysis.validation": ["compare_moments"],
    "plots.reporting": ["report"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = sorted([*_MODULES, *_HOMES])


def __getattr__(name: str) -> Any:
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
