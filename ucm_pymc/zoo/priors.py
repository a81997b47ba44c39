"""The papers' priors for a zoo model's ``priors=``, and the pieces that default priors are made of.

The papers' priors expect data in logarithms.
"""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable
from scipy.optimize import brentq

from ucm_pymc._utils.types import ParameterLike, PeriodLike
from ucm_pymc.components.covariances import FlatVariance
from ucm_pymc.statespace import graphs
from ucm_pymc.statespace.bounded import ScaledBeta
from ucm_pymc.zoo.variances import SquaredNormal, VariancePair

__all__ = [
    "complete",
    "from_data",
    "harvey",
    "kildemark",
    "scaled_beta",
    "variance",
    "variance_pair",
]

_VARIANCES = ("trend_slope_var", "cycle_var", "noise_var")
_FREQUENCY_SD = {"wide": 2 * np.pi / 50, "intermediate": 2 * np.pi / 150, "sharp": 2 * np.pi / 400}


def complete(
    priors: Mapping[str, ParameterLike] | None,
    names: Sequence[str],
    *,
    outliers: Sequence[PeriodLike] | None = None,
) -> dict[str, Any]:
    """Check a model's ``priors=``, and return it with None for each parameter that it leaves out.

    Parameters
    ----------
    priors : dict or None
        What the user gave. A name that the model lacks is refused, with the nearest one as a hint.
    names : sequence of str
        The model's parameters.
    outliers : sequence, optional
        The model's ``outliers=``. If it names any period, ``outlier_var`` is a parameter too.

    Returns
    -------
    dict

    Examples
    --------
    >>> ucm.priors.complete({"gap_var": 0.5}, ["gap_coef", "gap_var"])
    {'gap_coef': None, 'gap_var': 0.5}
    """
    if priors is not None and not isinstance(priors, Mapping):
        raise TypeError("priors must be a dict from parameter names to numbers or .dist() priors.")
    has_outliers = outliers is not None and (not hasattr(outliers, "__len__") or len(outliers) > 0)
    names = [*names, *(["outlier_var"] if has_outliers else [])]
    for name in priors or {}:
        if name not in names:
            close = difflib.get_close_matches(str(name), names, n=1)
            hint = f" Did you mean '{close[0]}'?" if close else ""
            raise ValueError(f"Unknown prior name '{name}'.{hint} The parameters are {names}.")
    return dict.fromkeys(names) | dict(priors or {})


def from_data(value: ArrayLike) -> TensorVariable:
    """Mark numbers in a prior that depend on the data, so that other data need no compilation.

    The prior is the same with and without the mark.

    Parameters
    ----------
    value : float or array_like
        The numbers.

    Returns
    -------
    TensorVariable

    Examples
    --------
    >>> step = ucm.align(gdp).step_size("gdp")
    >>> drift = pm.Normal.dist(0, ucm.priors.from_data(2 * step))
    """
    return graphs.from_data(value)


def scaled_beta(
    alpha: ParameterLike, beta: ParameterLike, lower: ParameterLike, upper: ParameterLike
) -> TensorVariable:
    """Return a beta prior that is stretched from `lower` to `upper`.

    Parameters
    ----------
    alpha, beta : float
        The shapes of the beta distribution.
    lower, upper : float
        The ends of the interval.

    Returns
    -------
    TensorVariable
        A ``.dist()``.

    Examples
    --------
    A cycle of 8 to 48 quarters:

    >>> frequency = ucm.priors.scaled_beta(2, 4, 2 * np.pi / 48, 2 * np.pi / 8)
    >>> cycle = ucm.Cycle("gap", frequency=frequency)
    """
    return ScaledBeta.dist(alpha, beta, lower, upper)


def variance(scale: ArrayLike) -> TensorVariable:
    """Return the prior of a variance whose standard deviation is half-normal.

    Samplers move the standard deviation and not its logarithm, which spares NUTS its divergences
    where two shocks compete for the same variation.

    Parameters
    ----------
    scale : float or array_like
        The half-normal's scale.

    Returns
    -------
    TensorVariable
        A ``.dist()``.

    Examples
    --------
    >>> noise = ucm.Noise("noise", var=ucm.priors.variance(0.5))
    """
    if not np.all(np.asarray(scale, dtype=float) > 0):
        raise ValueError(f"The scale of a standard deviation must be above zero, not {scale!r}.")
    return SquaredNormal.dist(graphs.from_data(scale))


def variance_pair(scale: float, spread: float) -> TensorVariable:
    """Return a prior for one variance in two regimes, which ties the two together.

    Parameters
    ----------
    scale : float
        The geometric mean of the two standard deviations is half-normal with this scale.
    spread : float
        The logarithm of the variances' ratio is normal with this standard deviation.

    Returns
    -------
    TensorVariable
        A ``.dist()`` of two elements.

    Examples
    --------
    >>> with pm.Model():
    ...     both = ucm.parameter("noise_var", ucm.priors.variance_pair(1.0, 0.5), shape=2)
    ...     noise = ucm.Noise("noise", var=ucm.Regime().switch(both))
    """
    return VariancePair.dist(graphs.from_data(scale), spread)


def kildemark() -> dict[str, Any]:
    """Return the uniform priors of Kildemark (2024, table 1).

    Returns
    -------
    dict
        Variances on (1e-6, 1e6), rho on (0.001, 0.99) and the frequency on (0.001, pi).

    References
    ----------
    Kildemark (2024).

    Examples
    --------
    >>> model = ucm.zoo.trend_cycle(gdp / 100, priors=ucm.priors.kildemark())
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

    References
    ----------
    Harvey, Trimbur and van Dijk (2005).

    Examples
    --------
    >>> model = ucm.zoo.trend_cycle(gdp / 100, priors=ucm.priors.harvey("sharp"))
    """
    if spread not in _FREQUENCY_SD:
        raise ValueError(f"Unknown spread {spread!r}. Choose from {[*_FREQUENCY_SD]}.")
    low, high = np.pi / 20, np.pi / 4
    shapes = _beta_shapes((np.pi / 10 - low) / (high - low), _FREQUENCY_SD[spread] / (high - low))
    return {
        "cycle_rho": pm.Uniform.dist(0.0, 1.0),
        "cycle_frequency": ScaledBeta.dist(*shapes, low, high),
    } | {name: FlatVariance.dist(0.0, float(upper)) for name in _VARIANCES}
