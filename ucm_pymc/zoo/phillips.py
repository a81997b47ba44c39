"""The semi-structural Phillips-curve model of Bini, Reichlin and Ricco (2023)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm

import ucm_pymc as ucm

if TYPE_CHECKING:
    from ucm_pymc._utils.types import DataLike, ParameterLike, PeriodLike

#: How many terms each series' lag polynomial in the gap has. GDP's weight is fixed at 1.
_GAP_TERMS = {
    "gdp": 0, "employment": 2, "unemployment": 2, "oil": 2, "inflation": 2, "core_inflation": 2,
    "consumer_expectations": 3, "professional_expectations": 3, "rate": 3,
}  # fmt: skip
_PRICES, _NOMINAL = [*_GAP_TERMS][4:6], [*_GAP_TERMS][4:]
_DRIFTING = ["gdp", "employment"]


def _parameter_names(names: list[str], nominal: list[str]) -> list[str]:
    cycles = ["gap", "cycle", *(["energy"] if "oil" in names else [])]
    return [
        *(f"{cycle}_{part}" for cycle in cycles for part in ("rho", "frequency", "var")),
        *(["trend_var", "trend_inflation_var"] if nominal else ["trend_var"]),
        *(f"{name}_drift" for name in names if name in _DRIFTING),
        *(f"{name}_gap" for name in names[1:]),
        *(f"{name}_energy" for name in nominal if "oil" in names),
    ]


def phillips_curve(
    data: DataLike,
    *,
    priors: Mapping[str, ParameterLike] | None = None,
    outliers: Sequence[PeriodLike] | None = None,
    aggregate: str | Mapping[str, str] = "mean",
) -> pm.Model:
    """Find the output gap that real activity, prices, expectations and the interest rate share.

    Each series is its response to the ``gap``, to the ``energy`` cycle (if ``oil`` is given) and
    to ``trend_inflation``, plus its own ``<series>_cycle`` and ``<series>_trend``. The paper's
    priors apply to each series divided by the standard deviation of its changes; parameters
    and components are in the data's own units.

    Parameters
    ----------
    data : DataFrame, or list of frames of different frequencies
        ``gdp`` and any of ``employment`` (both as 100 times the logarithm), ``unemployment``,
        ``oil``, ``inflation``, ``core_inflation``, ``consumer_expectations``,
        ``professional_expectations`` and ``rate``. Other columns are ignored.
    priors : dict, optional
        Numbers or ``.dist()`` priors for ``gap_`` and ``energy_`` ``rho``, ``frequency`` and
        ``var``; the vectors ``cycle_rho``, ``cycle_frequency``, ``cycle_var`` and ``trend_var``
        of the series' own components; ``trend_inflation_var``; ``<series>_drift``; and the
        loadings by lag, ``<series>_gap`` and ``<series>_energy``.
    outliers, aggregate : optional
        As for `trend_cycle`.

    Returns
    -------
    pymc.Model

    See Also
    --------
    output_gap : A smaller model of the gap, for any country.

    References
    ----------
    Bini, Reichlin and Ricco (2023).

    Examples
    --------
    >>> model = ucm.zoo.phillips_curve(ucm.datasets.us_macro().assign(gdp=gdp))
    """
    table = ucm.align(data, aggregate=aggregate, columns=_GAP_TERMS)
    names = [name for name in _GAP_TERMS if name in table.series]
    if "gdp" not in names:
        raise ValueError(f"phillips_curve needs a column 'gdp', and takes any of {[*_GAP_TERMS]}.")
    nominal = [name for name in names if name in _NOMINAL]
    # Without a price series, the first nominal series' trend is trend inflation itself.
    trending = [name for name in names if name not in _PRICES and name not in nominal[:1]]
    p = ucm.priors.complete(priors, _parameter_names(names, nominal), outliers=outliers)
    step = {name: table.step_size(name) for name in names}

    def prior(name: str, default: Any) -> Any:
        return default if p[name] is None else p[name]

    def variance(name: str, series: Any) -> Any:
        unit = step[series] if isinstance(series, str) else np.array([step[s] for s in series])
        return prior(name, pm.InverseGamma.dist(3, ucm.priors.from_data(unit**2)))

    def weights(name: str, shape: Any, unit: float) -> Any:
        vague = pm.Normal.dist(0, ucm.priors.from_data(1000 * unit))
        return ucm.parameter(name, p[name], default=vague, shape=shape, unit=unit)

    def cycle(name: str, series: Any) -> ucm.Cycle:
        rows = None if isinstance(series, str) else series
        dynamics = {}
        for part, upper in (("rho", 0.97), ("frequency", np.pi)):
            value = prior(f"{name}_{part}", pm.Uniform.dist(0.001, upper))
            dims = None if rows is None else ["own"]
            dynamics[part] = ucm.parameter(
                f"{name}_{part}", value, shape=np.shape(series), dims=dims
            )
        var = variance(f"{name}_var", series)
        return ucm.Cycle(name, var=var, series=rows, correlated=False, **dynamics)

    with pm.Model(coords={"own": names}) as model:
        gap, own = cycle("gap", "gdp"), cycle("cycle", names)
        drift = [weights(f"{s}_drift", (), step[s]) if s in _DRIFTING else 0 for s in trending]
        trend = ucm.RandomWalk(
            "trend",
            var=variance("trend_var", trending),
            drift=drift,
            series=trending,
            correlated=False,
        )
        sums = {name: own[name].named(f"{name}_cycle") for name in names}
        for name in names:
            unit, terms = step[name] / step["gdp"], _GAP_TERMS[name]
            sums[name] += gap.polynomial(weights(f"{name}_gap", terms, unit)) if terms else gap
        if "oil" in names:
            energy = cycle("energy", "oil")
            sums["oil"] += energy
            for name in nominal:
                sums[name] += energy.polynomial(
                    weights(f"{name}_energy", 2, step[name] / step["oil"])
                )
        if nominal:
            anchor = ucm.RandomWalk(
                "trend_inflation", var=variance("trend_inflation_var", nominal[0])
            )
            for name in nominal:
                sums[name] += anchor
        for name in trending:
            sums[name] += trend[name].named(f"{name}_trend")
        if outliers is not None and "outlier_var" in p:
            extra = ucm.Outliers("outlier", outliers, var=p["outlier_var"], series=names)
            sums = {name: total + extra for name, total in sums.items()}
        ucm.observe(table, sums)
    return model
