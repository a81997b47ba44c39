"""Potential output from a Cobb-Douglas production function, in the European Commission's way."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ucm_pymc._utils.arguments import count_of
from ucm_pymc._utils.types import DataLike, PeriodLike, Seed
from ucm_pymc.analysis.cycles.amplitude import draw_paths
from ucm_pymc.analysis.selection import check_fit, steady_generator
from ucm_pymc.data.frames import as_frame
from ucm_pymc.data.periods import periods_per_year, position, rows_of
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.results.mixtures import check_band
from ucm_pymc.results.posterior import Posterior, layout_of, systems_of

_COLUMNS = {
    "gdp": "real GDP",
    "capital": "the real capital stock",
    "hours": "hours worked per worker",
    "population": "the population of working age",
    "participation": "the labour force in percent of that population; or give 'employment'",
}
_SMOOTHED = ("participation", "hours")
#: The deterministic terms of an autoregression, as statsmodels names them, and their number.
_TERMS = {"n": 0, "c": 1, "ct": 2}
_YEARS_AHEAD = 6


def _estimate(fit: Posterior, component: str, series: str, model: str) -> pd.DataFrame:
    """Return a series and its trend's posterior mean, over the years of the series."""
    check_fit(fit)
    if component not in fit.components or series not in fit.data:
        raise ValueError(
            f"A fit with the series '{series}' and the component '{component}' is needed, as "
            f"ucm.zoo.{model} gives. The order is production_gap(data, nawru, tfp)."
        )
    if periods_per_year(fit.data.index) != 1:
        raise ValueError(f"The fit of '{series}' is not of annual data.")
    values = fit.data[series]
    frame = pd.DataFrame({series: values, component: fit.component(component)["mean"]})
    return frame.loc[values.first_valid_index() : values.last_valid_index()]


def _paths(fit: Posterior, component: str, years: pd.Index, rng: np.random.Generator) -> Floats:
    paths = draw_paths(systems_of(fit), layout_of(fit).readout(component, None), rng)
    return rng.permutation(paths[:, fit.data.index.get_indexer(years), 0])


def _inputs(data: DataLike, unemployment: pd.Series) -> pd.DataFrame:
    """Return the statistics in `_COLUMNS`, having checked that they are annual levels."""
    frame = as_frame(data, [*_COLUMNS, "employment"]).dropna(axis=1, how="all")
    derived = "participation" not in frame and "employment" in frame
    needed = [name for name in _COLUMNS if not (derived and name == "participation")]
    if lacking := [name for name in needed if name not in frame]:
        listed = ", ".join(f"'{name}' ({_COLUMNS[name]})" for name in lacking)
        raise ValueError(f"production_gap needs values of {listed}, in levels.")
    if not isinstance(frame.index, pd.PeriodIndex) or frame.index.freq != unemployment.index.freq:
        raise ValueError("production_gap takes annual data, indexed by year as the fits are.")
    if derived:
        labour_force = frame["employment"] / (1 - unemployment / 100)
        frame["participation"] = 100 * labour_force / frame["population"]
    frame = frame[[*_COLUMNS]]
    for name, values in frame.items():
        if (values <= 0).any():
            raise ValueError(f"'{name}' is not positive throughout. Give its level.")
    return frame


def _trend(
    values: pd.Series, smoothing: float, settings: Mapping[str, Any], outliers: Any
) -> pd.Series:
    """Extend a series by an autoregression, so that the end is no end to the filter, and smooth."""
    from statsmodels.tsa.filters.hp_filter import hpfilter

    name, values = values.name, values.loc[values.first_valid_index() : values.last_valid_index()]
    if values.hasnans:
        raise ValueError(f"'{name}' has no value in {values.index[values.isna()][0]}. Fill it in.")
    values = values.copy()
    for year in np.atleast_1d(np.array(outliers, dtype=object)):
        values.iloc[rows_of(values.index, year, f"The outlier of '{name}'")] = np.nan
    x = values.interpolate(limit_direction="both").to_numpy()
    if {*settings} - {"order", "terms", "start"} or settings.get("terms", "c") not in _TERMS:
        raise ValueError(
            f"The extension of '{name}' takes order, start, and terms from {[*_TERMS]}, "
            f"not {dict(settings)}."
        )
    order, terms = count_of("order", settings.get("order", 2)), _TERMS[settings.get("terms", "c")]
    first = (
        position(values.index, settings["start"], "start") if "start" in settings else len(x) - 30
    )
    rows = np.arange(max(first, order), len(x))
    if len(rows) < 2 * (order + terms):
        raise ValueError(f"'{name}' has too few years for the autoregression that extends it.")

    def predictors(path: Floats, t: int) -> Floats:
        return np.r_[path[t - order : t], [1, t][:terms]]

    coef = np.linalg.lstsq(
        np.array([predictors(x, t) for t in rows.tolist()]), x[rows], rcond=None
    )[0]
    for _ in range(_YEARS_AHEAD):
        x = np.append(x, predictors(x, len(x)) @ coef)
    return pd.Series(hpfilter(x, smoothing)[1][:-_YEARS_AHEAD], values.index)


def _by_input(what: str, given: Mapping[str, Any] | None) -> Mapping[str, Any]:
    if given is not None and (not isinstance(given, Mapping) or {*given} - {*_SMOOTHED}):
        raise ValueError(f"{what} must be a dict with keys among {[*_SMOOTHED]}, not {given!r}.")
    return given or {}


def production_gap(
    data: DataLike,
    nawru: Posterior,
    tfp: Posterior,
    *,
    labour_share: float = 0.65,
    smoothing: float = 10.0,
    extension: Mapping[str, Mapping[str, int | str]] | None = None,
    outliers: Mapping[str, PeriodLike | Sequence[PeriodLike]] | None = None,
    prob: float = 0.95,
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Combine the trends of productivity and labour into potential output and the output gap.

    Potential output is trend productivity times ``labour ** labour_share * capital ** (1 -
    labour_share)``. Potential labour is the population times trend participation, one less the
    NAWRU, and trend hours. The bands come from the two fits, taken as independent, and treat the
    trends of participation and hours as known.

    Parameters
    ----------
    data : DataFrame
        Annual levels of real ``gdp`` and ``capital``, ``hours`` per worker, the ``population`` of
        working age, and ``participation`` in percent or else ``employment``.
    nawru, tfp : Fit
        Fits of `zoo.nawru` and `zoo.trend_tfp`, or of any models with their series and components.
    labour_share : float
        The elasticity of output to labour. The fitted productivity must rest on the same one.
    smoothing : float
        The lambda of the Hodrick-Prescott filter of participation and hours.
    extension : dict, optional
        For ``"participation"`` and ``"hours"``, the autoregression that adds six years before the
        filter: a dict of its ``order`` (2), ``terms`` (``"n"``, ``"c"`` or ``"ct"`` for none, a
        constant or a time trend too; ``"c"``) and first fitted year ``start`` (the last 30).
    outliers : dict, optional
        For the same two, years to interpolate before that, such as ``{"hours": 2020}``.
    prob : float
        The probability inside the bands.
    random_seed : int or Generator, optional
        For the bands. They repeat by default.

    Returns
    -------
    pandas.DataFrame
        For the years that the data and both fits share: ``gap`` in percent of potential,
        ``potential`` in the units of GDP and ``potential_growth`` (100 times the change in its
        logarithm), each with ``_lower`` and ``_upper``; the contributions ``labour``, ``capital``
        and ``tfp``, which add up to that growth; ``nawru``, ``participation_trend`` and
        ``hours_trend``. The central figures are at the posterior means of the two trends.

    See Also
    --------
    zoo.nawru, zoo.trend_tfp : The two models.
    zoo.output_gap : A gap that needs no capital stock.

    References
    ----------
    Havik and others (2014).

    Examples
    --------
    An invented economy, with two quick fits in place of ``ucm.fit(ucm.zoo.nawru(data))`` and
    ``ucm.fit(ucm.zoo.trend_tfp(data))``:

    >>> boom, years = np.sin(np.arange(20)), pd.period_range("2001", periods=20, freq="Y")
    >>> data = pd.DataFrame({"unemployment": 7 - boom, "tfp": np.arange(20) + boom}, years)
    >>> data = data.assign(capital=900, hours=1600, population=4000, participation=70)
    >>> data["gdp"] = np.exp(data["tfp"] / 100) * (100 - data["unemployment"]) ** 0.65
    >>> def smooth(name, series):
    ...     with pm.Model() as model:
    ...         ucm.observe(series, ucm.Trend(name, slope_var=1e-4) + ucm.Noise("noise", var=1))
    ...     return ucm.fit(model, draws=10, progressbar=False)
    >>> fits = smooth("nawru", data["unemployment"]), smooth("trend", data["tfp"])
    >>> print(ucm.production_gap(data, *fits)["gap"].idxmax())
    2015
    """
    check_band(prob, "equal")
    if not 0 < labour_share < 1:
        raise ValueError(f"labour_share is {labour_share!r}. Give a fraction, such as 0.65.")
    if not 0 < smoothing < np.inf:
        raise ValueError(f"smoothing is {smoothing!r}. Give a positive number, such as 10.")
    extension, outliers = _by_input("extension", extension), _by_input("outliers", outliers)
    jobless = _estimate(nawru, "nawru", "unemployment", "nawru")
    productivity = _estimate(tfp, "trend", "tfp", "trend_tfp")
    inputs = _inputs(data, jobless["unemployment"])
    known = pd.concat([inputs, jobless, productivity], axis=1, join="inner")
    complete = known.dropna().index
    if len(complete) < 2:
        raise ValueError("The data and the two fits have fewer than two complete years in common.")
    known = known.loc[complete[0] : complete[-1]]
    years = known.index
    if len(complete) < len(years):
        year = years.difference(complete)[0]
        raise ValueError(f"'{known.loc[year].isna().idxmax()}' has no value in {year}. Fill it in.")
    trends = {
        name: _trend(inputs[name], smoothing, extension.get(name, {}), outliers.get(name, ()))[
            years
        ]
        for name in _SMOOTHED
    }

    def labour(source: Any, rate: Any) -> Floats:
        per_head = source["participation"] * source["hours"] * known["population"]
        return 100 * labour_share * np.log(per_head.to_numpy() * (1 - np.asarray(rate) / 100))

    capital = 100 * (1 - labour_share) * np.log(known["capital"].to_numpy())
    gdp = known["gdp"].to_numpy()
    # Units of measurement only add a constant; anything more means that the inputs disagree.
    units = 100 * np.log(gdp) - labour(known, known["unemployment"]) - capital - known["tfp"]
    if np.ptp(units) > 1:
        raise ValueError(
            f"The fitted 'tfp' is not the Solow residual of these data: their difference moves by "
            f"{np.ptp(units):.1f} points. Check that all are levels of one vintage, that hours are "
            f"per worker, and that 'tfp' rests on labour_share={labour_share:g}."
        )

    def outcomes(rate: Any, trend: Any) -> dict[str, Floats]:
        log_potential = labour(trends, rate) + capital + np.asarray(trend) + units.mean()
        potential = np.exp(log_potential / 100)
        growth = np.diff(log_potential, prepend=np.nan)
        return {
            "gap": 100 * (gdp / potential - 1),
            "potential": potential,
            "potential_growth": growth,
        }

    rng = steady_generator(random_seed)
    rates, levels = _paths(nawru, "nawru", years, rng), _paths(tfp, "trend", years, rng)
    count = min(len(rates), len(levels))
    draws = outcomes(rates[:count], levels[:count])
    table = pd.DataFrame(index=years)
    for name, centre in outcomes(known["nawru"], known["trend"]).items():
        lower, upper = np.quantile(draws[name], [0.5 - prob / 2, 0.5 + prob / 2], axis=0)
        table[name], table[f"{name}_lower"], table[f"{name}_upper"] = centre, lower, upper
    parts = {"labour": labour(trends, known["nawru"]), "capital": capital, "tfp": known["trend"]}
    table = table.assign(**{name: np.diff(part, prepend=np.nan) for name, part in parts.items()})
    table = table.assign(nawru=known["nawru"], **{f"{k}_trend": v for k, v in trends.items()})
    table.attrs["prob"] = prob
    return table
