"""The papers' priors, as dicts for a zoo model's ``priors=``. They expect data in logarithms."""

from typing import Any

import numpy as np
import pymc as pm
from scipy.optimize import brentq

from ucm_pymc.components.covariances import FlatVariance
from ucm_pymc.statespace.bounded import ScaledBeta

__all__ = ["harvey", "kildemark"]

_VARIANCES = ("trend_slope_var", "cycle_var", "noise_var")
_FREQUENCY_SD = {"wide": 2 * np.pi / 50, "intermediate": 2 * np.pi / 150, "sharp": 2 * np.pi / 400}


def kildemark() -> dict[str, Any]:
    """Return the uniform priors of Kildemark (2024, table 1).

    Returns
    -------
    dict
        Variances on (1e-6, 1e6), rho on (0.001, 0.99) and the frequency on (0.001, pi).
    """
    return {
        "cycle_rho": pm.Uniform.dist(0.001, 0.99),
        "cycle_frequency": pm.Uniform.dist(0.001, np.pi),
    } | {name: pm.Uniform.dist(1e-6, 1e6) for name in _VARIANCES}


def _beta_shapes(mode: float, sd: float) -> tuple[float, float]:
    def shapes(weight: float) -> tuple[float, float]:
        return 1 + mode * weight, 1 + (1 - mode) * weight

    def excess(weight: float) -> float:
        a, b = shapes(weight)
        return a * b / ((a + b) ** 2 * (a + b + 1)) - sd**2

    return shapes(brentq(excess, 0, 1e6))


def harvey(spread: str = "wide", *, upper: float = 1.0) -> dict[str, Any]:
    """Return the priors of Harvey, Trimbur and van Dijk (2005) for quarterly data.

    Parameters
    ----------
    spread : {"wide", "intermediate", "sharp"}
        The beta prior on the frequency. Its mode is a period of five years, its range two to ten.
    upper : float
        The largest variance allowed. Raise it for data in percent rather than logarithms.

    Returns
    -------
    dict
        Rho is uniform on (0, 1) and each variance on (0, `upper`). With several series the
        priors are flat on the covariance matrices whose variances lie in that range.
    """
    if spread not in _FREQUENCY_SD:
        raise ValueError(f"Unknown spread {spread!r}. Choose from {[*_FREQUENCY_SD]}.")
    low, high = np.pi / 20, np.pi / 4
    shapes = _beta_shapes((np.pi / 10 - low) / (high - low), _FREQUENCY_SD[spread] / (high - low))
    return {
        "cycle_rho": pm.Uniform.dist(0.0, 1.0),
        "cycle_frequency": ScaledBeta.dist(*shapes, low, high),
    } | {name: FlatVariance.dist(0.0, float(upper)) for name in _VARIANCES}
