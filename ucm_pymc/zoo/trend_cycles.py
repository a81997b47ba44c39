"""Smooth trends, cycles and noise (Harvey, Trimbur and van Dijk 2005)."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm

import ucm_pymc as ucm

if TYPE_CHECKING:
    from ucm_pymc._utils.types import DataLike, ParameterLike, PeriodLike

_UNIVARIATE = ["trend_slope_var", "cycle_rho", "cycle_frequency", "cycle_var", "noise_var"]
_MULTIVARIATE = [*_UNIVARIATE, "trend_slope_cov", "cycle_cov", "noise_cov"]


def _outliers(periods: Any, p: Mapping[str, Any], series: Sequence[str] | None = None) -> Any:
    if "outlier_var" not in p:
        return 0
    return ucm.Outliers("outlier", periods, var=p["outlier_var"], series=series)


def _components(p: Mapping[str, Any], order: int, series: Sequence[str] | None = None) -> tuple:
    for stem in ("trend_slope", "cycle", "noise"):
        if p[f"{stem}_var"] is not None and p.get(f"{stem}_cov") is not None:
            warnings.warn(f"priors has {stem}_var, which {stem}_cov replaces.", stacklevel=3)
            p = {**p, f"{stem}_var": None}
    trend = ucm.Trend(
        "trend", slope_var=p["trend_slope_var"], slope_cov=p.get("trend_slope_cov"), series=series
    )
    cycle = ucm.Cycle(
        "cycle",
        order,
        rho=p["cycle_rho"],
        frequency=p["cycle_frequency"],
        var=p["cycle_var"],
        cov=p.get("cycle_cov"),
        series=series,
    )
    return (
        trend,
        cycle,
        ucm.Noise("noise", var=p["noise_var"], cov=p.get("noise_cov"), series=series),
    )


def trend_cycle(
    y: DataLike,
    order: int = 2,
    *,
    seasonal: bool | int = False,
    priors: Mapping[str, ParameterLike] | None = None,
    outliers: Sequence[PeriodLike] | None = None,
    aggregate: str | Mapping[str, str] = "mean",
) -> pm.Model:
    """Split one series into a smooth ``trend``, a ``cycle`` and ``noise``.

    Parameters
    ----------
    y : Series, array_like, or list of Series of different frequencies
        Usually 100 times the logarithm of real GDP, which gives the gap in percent.
    order : int
        The order of the cycle.
    seasonal : bool or int
        For data that are not seasonally adjusted, add a trigonometric ``seasonal`` component,
        whose shocks have the variance ``seasonal_var``. A number limits its harmonics.
    priors : dict, optional
        Numbers or ``.dist()`` priors for any of ``trend_slope_var``, ``cycle_rho``,
        ``cycle_frequency``, ``cycle_var`` and ``noise_var``.
    outliers : sequence, optional
        Periods that get extra noise, with variance ``outlier_var``.
    aggregate : {"mean", "sum", "last"} or dict
        How a value of lower frequency arises from its periods.

    Returns
    -------
    pymc.Model
        With the derived ``cycle_period``, ``cycle_total_var`` and ``signal_noise_ratio``.

    See Also
    --------
    output_gap : The recommended model of the output gap.
    similar_cycles : The same model for several series.

    References
    ----------
    Harvey and Trimbur (2003); Harvey, Trimbur and van Dijk (2005).

    Examples
    --------
    >>> ucm.zoo.trend_cycle(gdp, priors={"noise_var": 0}).free_RVs
    [trend_slope_var, cycle_rho, cycle_frequency, cycle_var]
    """
    p = ucm.priors.complete(
        priors, _UNIVARIATE + ["seasonal_var"] * bool(seasonal), outliers=outliers
    )
    with pm.Model() as model:
        trend, cycle, noise = _components(p, order)
        total = trend + cycle + noise + _outliers(outliers, p)
        if seasonal:
            harmonics: Any = "all" if isinstance(seasonal, bool | np.bool_) else seasonal
            total += ucm.Seasonal("seasonal", harmonics=harmonics, var=p["seasonal_var"])
        ucm.observe(y, total, aggregate=aggregate)
        stationary_var = cycle.parameters["total_var"] + noise.parameters["var"]
        ucm.derived("signal_noise_ratio", trend.parameters["slope_var"] / stationary_var)
    return model


def similar_cycles(
    data: DataLike,
    order: int = 2,
    *,
    priors: Mapping[str, ParameterLike] | None = None,
    outliers: Sequence[PeriodLike] | None = None,
    aggregate: str | Mapping[str, str] = "mean",
) -> pm.Model:
    """Give several series correlated trends, noise and cycles of one damping and frequency.

    Parameters
    ----------
    data : DataFrame, array_like, or list of frames of different frequencies
        Every column is modelled.
    order : int
        The order of the cycles.
    priors : dict, optional
        Numbers or ``.dist()`` priors for ``cycle_rho``, ``cycle_frequency`` and the matrices
        ``trend_slope_cov``, ``cycle_cov`` and ``noise_cov``. Where a matrix is not given, the
        same name with ``_var`` sets the prior of its variances.
    outliers, aggregate : optional
        As for `trend_cycle`.

    Returns
    -------
    pymc.Model
        With the derived ``trend_slope_corr``, ``cycle_corr`` and ``noise_corr``.

    See Also
    --------
    trend_cycle : The same model for one series.

    References
    ----------
    Harvey and Koopman (1997); Harvey, Trimbur and van Dijk (2005).

    Examples
    --------
    >>> data = ucm.datasets.us_macro()[["gdp", "investment"]]
    >>> model = ucm.zoo.similar_cycles(100 * np.log(data))
    """
    p, table = (
        ucm.priors.complete(priors, _MULTIVARIATE, outliers=outliers),
        ucm.align(data, aggregate=aggregate),
    )
    with pm.Model() as model:
        trend, cycle, noise = _components(p, order, table.series)
        ucm.observe(table, trend + cycle + noise + _outliers(outliers, p, table.series))
    return model


def output_inflation(
    data: DataLike,
    order: int = 2,
    *,
    lags: int = 2,
    priors: Mapping[str, ParameterLike] | None = None,
    outliers: Sequence[PeriodLike] | None = None,
    aggregate: str | Mapping[str, str] = "mean",
) -> pm.Model:
    """Model inflation and GDP as similar cycles, with inflation responding to the lagged gap.

    Parameters
    ----------
    data : DataFrame, or list of frames of different frequencies
        With the columns ``inflation`` and ``gdp``; others are ignored.
    order : int
        The order of the cycles.
    lags : int
        Inflation responds to the GDP cycle of 1 to `lags` periods ago.
    priors : dict, optional
        As for `similar_cycles`, inflation first, and ``pressure``, the response at each lag.
    outliers, aggregate : optional
        As for `trend_cycle`.

    Returns
    -------
    pymc.Model
        Its further component ``price_pressure`` is the lagged gap's effect on inflation.

    See Also
    --------
    phillips_curve : A larger model of the gap and prices.

    References
    ----------
    Harvey, Trimbur and van Dijk (2005).

    Examples
    --------
    >>> model = ucm.zoo.output_inflation(ucm.datasets.us_macro().assign(gdp=gdp), lags=1)
    """
    p, series = (
        ucm.priors.complete(priors, [*_MULTIVARIATE, "pressure"], outliers=outliers),
        ["inflation", "gdp"],
    )
    table = ucm.align(data, aggregate=aggregate, columns=series)
    if len(table.series) < 2:
        raise ValueError(f"output_inflation needs the columns {series}, and found {table.series}.")
    unit = table.step_size("inflation") / table.step_size("gdp")
    if not isinstance(lags, Integral) or lags < 1:
        raise ValueError(f"lags must be a whole number, at least 1, not {lags!r}.")
    with pm.Model(coords={"lag": range(1, lags + 1)}) as model:
        trend, cycle, noise = _components(p, order, series)
        weak = pm.Normal.dist(0, ucm.priors.from_data(5 * unit))
        pressure = ucm.parameter(
            "pressure", p["pressure"], default=weak, shape=lags, dims=["lag"], unit=unit
        )
        common = trend + cycle + noise + _outliers(outliers, p, series)
        prices = cycle["gdp"].polynomial(pressure, first_lag=1).named("price_pressure")
        ucm.observe(table, {"inflation": common + prices, "gdp": common})
    return model
