"""Friedman's plucking model, after Kim and Nelson (1999) and Kildemark's notes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import pymc as pm

import ucm_pymc as ucm

if TYPE_CHECKING:
    from ucm_pymc._utils.types import DataLike, ParameterLike, PeriodLike

_SHARED = ["trend_slope_var", "trend_level_var", "cycle_var", "cycle_pluck", "regime_stay"]
_DYNAMICS = {"trigonometric": ["cycle_rho", "cycle_frequency"], "ar2": ["cycle_coef"]}
_VARIANCE = (lambda value: value >= 0, "two variances, zero or more")
_NOT_POSITIVE = (lambda value: value <= 0, "zero or less, as its sign marks the recession")
# Unrelated variances pull the regimes towards calm and volatile decades.
_RATIO_SPREAD = 0.5


def kim_nelson(
    y: DataLike,
    order: int = 1,
    *,
    cycle: str = "trigonometric",
    priors: Mapping[str, ParameterLike] | None = None,
    outliers: Sequence[PeriodLike] | None = None,
    aggregate: str | Mapping[str, str] = "mean",
) -> pm.Model:
    """Split one series into a ``trend`` and a ``cycle`` that a recession ``regime`` plucks down.

    Parameters
    ----------
    y : Series, array_like, or list of Series of different frequencies
        Usually 100 times the logarithm of real GDP.
    order : int
        The order of the trigonometric cycle.
    cycle : {"trigonometric", "ar2"}
        "ar2" is Kim and Nelson's own cycle. Its two ``cycle_coef`` take the place of
        ``cycle_rho`` and ``cycle_frequency``.
    priors : dict, optional
        Numbers or ``.dist()`` priors for ``trend_slope_var``, ``cycle_rho``, ``cycle_frequency``,
        ``cycle_pluck``, and the (normal, recession) pairs ``trend_level_var``, ``cycle_var`` and
        ``regime_stay``. One number or scalar prior serves both members of a pair. Keep the pluck
        negative: its sign tells the regimes apart.
    outliers, aggregate : optional
        As for `trend_cycle`.

    Returns
    -------
    pymc.Model
        With the derived ``regime_duration``, each regime's expected length in periods.

    See Also
    --------
    ucm_pymc.Regime : The hidden Markov chain.

    References
    ----------
    Kim and Nelson (1999); Kildemark (2024).

    Examples
    --------
    >>> model = ucm.zoo.kim_nelson(gdp, cycle="ar2")
    """
    if cycle not in _DYNAMICS:
        raise ValueError(f"cycle is {cycle!r}. Choose from {[*_DYNAMICS]}.")
    if not isinstance(order, Integral) or order < 1:
        raise ValueError(f"order must be a whole number, at least 1, not {order!r}.")
    if order != 1 and cycle == "ar2":
        raise ValueError("order belongs to the trigonometric cycle. Leave it out with cycle='ar2'.")
    p = ucm.priors.complete(priors, [*_SHARED, *_DYNAMICS[cycle]], outliers=outliers)
    table = ucm.align(y, aggregate=aggregate)
    step = table.step_size(table.series[0])

    def variances(name: str) -> Any:
        return ucm.parameter(
            name,
            p[name],
            default=ucm.priors.variance_pair(step, _RATIO_SPREAD),
            shape=(2,),
            dims=["regime"],
            valid=_VARIANCE,
            typical=step**2 / 4,
        )

    with pm.Model() as model:
        regime = ucm.Regime("regime", stay=p["regime_stay"])
        level_var = regime.switch(variances("trend_level_var"))
        trend = ucm.Trend("trend", slope_var=p["trend_slope_var"], level_var=level_var)
        pluck = ucm.parameter(
            "cycle_pluck",
            p["cycle_pluck"],
            # Its mean is -1.5 steps, shared out over the orders, which each amplify it.
            default=ucm.priors.scaled_beta(51, 9, ucm.priors.from_data(-10 * step / order), 0),
            valid=_NOT_POSITIVE,
            unit=step,
        )
        shocks = {
            "var": regime.switch(variances("cycle_var")),
            "intercept": regime.switch(0, pluck),
        }
        if cycle == "ar2":
            gap: Any = ucm.AR("cycle", 2, coef=p["cycle_coef"], **shocks)
        else:
            gap = ucm.Cycle(
                "cycle", order, rho=p["cycle_rho"], frequency=p["cycle_frequency"], **shocks
            )
        total = trend + gap
        if "outlier_var" in p:
            total += ucm.Outliers("outlier", outliers, var=p["outlier_var"])
        ucm.observe(table, total)
    return model
