"""The figure of a whole fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ucm_pymc._utils.arguments import chosen_series
from ucm_pymc.analysis.cycles import bry_boschan
from ucm_pymc.analysis.selection import check_fit
from ucm_pymc.data.frames import periods_per_year
from ucm_pymc.plots import style
from ucm_pymc.plots.regime_panel import regime_panel, regime_rows
from ucm_pymc.results.mixtures import check_band, summarise
from ucm_pymc.results.posterior import Posterior
from ucm_pymc.results.systems import stack_readouts
from ucm_pymc.statespace.layout import Layout, Readout

_LASTING = ("Trend", "RandomWalk", "Intercept")
_MOST_COLUMNS = 3


def dated_recessions(data: Any, recessions: Any) -> Any:
    """Turn a figure's ``recessions=`` into what `style.shade` takes."""
    if recessions is not True and not isinstance(recessions, str):
        return None if recessions is False else recessions
    if isinstance(data, Posterior):
        names = data._systems.layout.series
        if recessions is True and len(names) > 1 and "gdp" not in names:
            raise ValueError(f"Say whose recessions to shade: recessions= takes one of {names}.")
        usual = "gdp" if "gdp" in names else names[0]
        return bry_boschan.recessions(data, series=usual if recessions is True else recessions)
    raise ValueError("Only a fit's recessions can be dated here. Give ucm.recessions(series).")


def _panels_of(layout: Layout, series: str) -> list[tuple[str, Readout, float]]:
    """List each panel's title, readout and multiplier; the first is drawn with the data."""
    parts = {
        name: (part.kind, part.row(series))
        for name, part in layout.contributions.items()
        if series in (part.series or ())
    }
    lasting = [name for name, (kind, _) in parts.items() if kind in _LASTING]
    trend = Readout(np.vstack([np.empty((0, 4)), *(parts[name][1].entries for name in lasting)]))
    panels = [(f"{series} and its trend" if lasting else series, trend, 1.0)]
    late: list[tuple[str, Readout, float]] = []
    for name, (kind, readout) in parts.items():
        if kind not in _LASTING:
            (late if kind in ("Noise", "Outliers") else panels).append((name, readout, 1.0))
    for name in lasting:
        slope = layout.components.get(f"{name}_slope")
        if slope is not None and slope.kind == "Slope":
            dated = hasattr(layout.index, "freq")
            row = slope.row(series) if series in (slope.series or ()) else slope
            unit = periods_per_year(layout.index) if dated else 1
            panels.append((f"{name} growth per {'year' if dated else 'period'}", row, unit))
    return panels + late


def _draw_column(fit: Posterior, series: str, axes: Any, prob: float, recessions: Any) -> None:
    systems, layout = fit._systems, fit._systems.layout
    panels = _panels_of(layout, series)
    mean, var = systems.moments(stack_readouts([readout for _, readout, _ in panels]))
    for row, (ax, (label, readout, unit)) in enumerate(zip(axes, panels, strict=False)):
        style.title(ax, label)
        style.shade(ax, recessions, layout.index, label="recession")
        if len(readout.entries):
            frame = summarise(mean[..., row] * unit, var[..., row] * unit**2, layout.index, prob)
            style.band(ax, frame, label=f"trend, {100 * prob:g}% band")
        if row:
            style.zero_line(ax)
    style.observations(axes[0], fit.data[series])
    for column, rule in layout.aggregates.items():
        if rule.series == series:
            style.observations(axes[0], fit.data[column] / rule.weights.sum(), label="")
    style.time_axis(axes[0], layout.index)
    style.legend(axes[0], frameon=recessions is not None, edgecolor="none", framealpha=0.9)
    regimes = regime_rows(fit)
    for ax, regime in zip(axes[len(panels) :], regimes, strict=False):
        style.shade(ax, recessions, layout.index)
        regime_panel(ax, fit, regime)
    used = len(panels) + len(regimes)
    axes[used - 1].tick_params(labelbottom=True)
    for ax in axes[used:]:
        ax.remove()


def components(
    fit: Posterior,
    *,
    series: str | Sequence[str] | None = None,
    prob: float = 0.95,
    recessions: Any = None,
) -> Figure:
    """Draw each series with its trend, and under it what every other component adds to it.

    For a switching model, the regimes' probabilities come last.

    Parameters
    ----------
    fit : Fit
        The fit.
    series : str or sequence of str, optional
        One column of panels for each; by default the first three series.
    prob : float
        The probability inside the bands.
    recessions : bool, str, DataFrame or sequence of (peak, trough), optional
        Periods to shade. True takes those that `ucm_pymc.recessions` finds in the only series
        or in ``gdp``, and a name those in that series.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_fit(fit)
    check_band(prob)
    layout = fit._systems.layout
    names = chosen_series(layout.series, series)
    names = names[:_MOST_COLUMNS] if series is None else names
    recessions = dated_recessions(fit, recessions)
    rows = max(len(_panels_of(layout, name)) for name in names) + len(regime_rows(fit))
    figure, axes = style.panels(
        rows, len(names), height=2.0, width=max(8, 4.2 * len(names)), sharex=True
    )
    for name, column in zip(names, axes.T, strict=True):
        _draw_column(fit, name, column, prob, recessions)
    return figure
