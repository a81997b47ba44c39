"""Friedman's plucking model, after Kim and Nelson (1999) and Kildemark's notes."""

from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm

from ucm_pymc._utils.arguments import count_of
from ucm_pymc.components.cycle import Cycle
from ucm_pymc.components.observe import observe
from ucm_pymc.components.parameters import declare
from ucm_pymc.components.regime import Regime
from ucm_pymc.components.stationary import AR
from ucm_pymc.components.trends import Trend
from ucm_pymc.data.frames import as_table
from ucm_pymc.statespace.bounded import ScaledBeta
from ucm_pymc.statespace.graphs import from_data
from ucm_pymc.zoo.options import chosen_priors, outlier_noise
from ucm_pymc.zoo.variance_pair import VariancePair

_SHARED = ["trend_slope_var", "trend_level_var", "cycle_var", "cycle_pluck", "regime_stay"]
_DYNAMICS = {"trigonometric": ["cycle_rho", "cycle_frequency"], "ar2": ["cycle_coef"]}
_VARIANCE = (lambda value: value >= 0, "two variances, zero or more")
_NOT_POSITIVE = (lambda value: value <= 0, "zero or less, as its sign marks the recession")
# Unrelated variances pull the regimes towards calm and volatile decades.
_RATIO_SPREAD = 0.5


def kim_nelson(
    y: Any,
    order: int = 1,
    *,
    cycle: str = "trigonometric",
    priors: Mapping[str, Any] | None = None,
    outliers: Sequence[Any] | None = None,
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
    """
    if cycle not in _DYNAMICS:
        raise ValueError(f"cycle is {cycle!r}. Choose from {[*_DYNAMICS]}.")
    if count_of("order", order) != 1 and cycle == "ar2":
        raise ValueError("order belongs to the trigonometric cycle. Leave it out with cycle='ar2'.")
    p = chosen_priors(priors, [*_SHARED, *_DYNAMICS[cycle]], outliers)
    table = as_table(y, aggregate=aggregate)
    step = table.step_size(table.series[0])

    def variances(name: str) -> Any:
        return declare(
            name,
            p[name],
            lambda: VariancePair.dist(from_data(step), _RATIO_SPREAD),
            shape=(2,),
            dims=["regime"],
            valid=_VARIANCE,
            typical=step**2 / 4,
        )

    with pm.Model() as model:
        regime = Regime("regime", stay=p["regime_stay"])
        level_var = regime.switch(variances("trend_level_var"))
        trend = Trend("trend", slope_var=p["trend_slope_var"], level_var=level_var)
        pluck = declare(
            "cycle_pluck",
            p["cycle_pluck"],
            # Its mean is -1.5 steps, shared out over the orders, which each amplify it.
            lambda: ScaledBeta.dist(51, 9, from_data(-10 * step / order), 0),
            valid=_NOT_POSITIVE,
            unit=step,
        )
        shocks = {
            "var": regime.switch(variances("cycle_var")),
            "intercept": regime.switch(0, pluck),
        }
        if cycle == "ar2":
            gap: Any = AR("cycle", 2, coef=p["cycle_coef"], **shocks)
        else:
            gap = Cycle(
                "cycle", order, rho=p["cycle_rho"], frequency=p["cycle_frequency"], **shocks
            )
        observe(table, trend + gap + outlier_noise(outliers, p))
    return model
