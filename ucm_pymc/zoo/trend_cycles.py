"""Smooth trends, cycles and noise (Harvey, Trimbur and van Dijk 2005)."""

from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm

from ucm_pymc._utils.arguments import count_of
from ucm_pymc.components.cycle import Cycle
from ucm_pymc.components.observe import observe
from ucm_pymc.components.parameters import derive, parameter
from ucm_pymc.components.stationary import Noise
from ucm_pymc.components.trends import Trend
from ucm_pymc.data.frames import as_table
from ucm_pymc.statespace.graphs import from_data
from ucm_pymc.zoo.options import chosen_priors, outlier_noise

_UNIVARIATE = ["trend_slope_var", "cycle_rho", "cycle_frequency", "cycle_var", "noise_var"]
_MULTIVARIATE = [*_UNIVARIATE, "trend_slope_cov", "cycle_cov", "noise_cov"]


def _components(p: Mapping[str, Any], order: int, series: Sequence[str] | None = None) -> tuple:
    trend = Trend(
        "trend", slope_var=p["trend_slope_var"], slope_cov=p.get("trend_slope_cov"), series=series
    )
    cycle = Cycle(
        "cycle",
        order,
        rho=p["cycle_rho"],
        frequency=p["cycle_frequency"],
        var=p["cycle_var"],
        cov=p.get("cycle_cov"),
        series=series,
    )
    return trend, cycle, Noise("noise", var=p["noise_var"], cov=p.get("noise_cov"), series=series)


def trend_cycle(
    y: Any,
    order: int = 2,
    *,
    priors: Mapping[str, Any] | None = None,
    outliers: Sequence[Any] | None = None,
    aggregate: str | Mapping[str, str] = "mean",
) -> pm.Model:
    """Split one series into a smooth ``trend``, a ``cycle`` and ``noise``.

    Parameters
    ----------
    y : Series, array_like, or list of Series of different frequencies
        Usually 100 times the logarithm of real GDP, which gives the gap in percent.
    order : int
        The order of the cycle.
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
    """
    p = chosen_priors(priors, _UNIVARIATE, outliers)
    with pm.Model() as model:
        trend, cycle, noise = _components(p, order)
        observe(y, trend + cycle + noise + outlier_noise(outliers, p), aggregate=aggregate)
        stationary_var = cycle.parameters["total_var"] + noise.parameters["var"]
        derive("signal_noise_ratio", trend.parameters["slope_var"] / stationary_var)
    return model


def similar_cycles(
    data: Any,
    order: int = 2,
    *,
    priors: Mapping[str, Any] | None = None,
    outliers: Sequence[Any] | None = None,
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
    """
    p, table = chosen_priors(priors, _MULTIVARIATE, outliers), as_table(data, aggregate=aggregate)
    with pm.Model() as model:
        trend, cycle, noise = _components(p, order, table.series)
        observe(table, trend + cycle + noise + outlier_noise(outliers, p, table.series))
    return model


def output_inflation(
    data: Any,
    order: int = 2,
    *,
    lags: int = 2,
    priors: Mapping[str, Any] | None = None,
    outliers: Sequence[Any] | None = None,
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
    """
    p, series = chosen_priors(priors, [*_MULTIVARIATE, "pressure"], outliers), ["inflation", "gdp"]
    table = as_table(data, aggregate=aggregate, columns=series)
    if len(table.series) < 2:
        raise ValueError(f"output_inflation needs the columns {series}, and found {table.series}.")
    unit = table.step_size("inflation") / table.step_size("gdp")
    with pm.Model(coords={"lag": range(1, count_of("lags", lags) + 1)}) as model:
        trend, cycle, noise = _components(p, order, series)
        weak = pm.Normal.dist(0, from_data(5 * unit))
        pressure = parameter(
            "pressure", p["pressure"], default=weak, shape=lags, dims=["lag"], unit=unit
        )
        common = trend + cycle + noise + outlier_noise(outliers, p, series)
        prices = cycle["gdp"].polynomial(pressure, first_lag=1).named("price_pressure")
        observe(table, {"inflation": common + prices, "gdp": common})
    return model
