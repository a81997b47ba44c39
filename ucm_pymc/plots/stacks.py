"""Stacked bars: series by component, by shock, and shares of variance."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ucm_pymc._utils.arguments import chosen_series
from ucm_pymc._utils.types import PeriodLike
from ucm_pymc.analysis.selection import check_fit
from ucm_pymc.analysis.structural import contributions, impulse_responses
from ucm_pymc.analysis.structural import historical_decomposition as history
from ucm_pymc.data.periods import row_of
from ucm_pymc.plots import grids, style
from ucm_pymc.plots.overview import dated_recessions
from ucm_pymc.results.posterior import Posterior, layout_of

#: The roles that have no natural zero, and would dwarf the rest.
LEVELS = ("trend", "intercept")
_MOST_PARTS = 8


def _edges(index: pd.Index) -> np.ndarray:
    if isinstance(index, pd.PeriodIndex):
        return style.dates(index.append(index[-1:] + 1))
    return np.r_[index, index[-1] + 1] - 0.5


def _merged(parts: pd.DataFrame, series: str) -> pd.DataFrame:
    """Drop parts that are zero, sum the smallest of many, and give own parts a common name."""
    size = parts.abs().mean()
    small = size.rank(ascending=False, method="first") >= _MOST_PARTS
    small &= (size > 0).sum() > _MOST_PARTS
    kept = parts.loc[:, (size > 0) & ~small]
    if series:
        own = kept.columns.str.removeprefix(f"{series}_").str.removesuffix(f"[{series}]")
        kept = kept.set_axis(np.where(own == kept.columns, own, "own " + own), axis=1)
    rest = parts.loc[:, small].sum(axis=1).rename("all others")
    return pd.concat([kept, rest], axis=1) if small.any() else kept


def stacked(
    panels: dict[str, tuple[str, pd.DataFrame]],
    total: str | None,
    recessions: style.Recessions = None,
) -> tuple[Figure, np.ndarray]:
    """Stack each panel's ``(series, parts)`` above and below zero, with a line for their sum."""
    figure, axes = grids.grid(len(panels))
    more = matplotlib.color_sequences["tab20b"]
    palette = [*style.COLOURS[:-1], *more[::4], *more[3::4]]
    colours: dict[str, Any] = {"all others": "#bbbbbb"}
    for ax, (title, (series, parts)) in zip(axes, panels.items(), strict=True):
        edges, tops = _edges(parts.index), np.zeros((2, len(parts)))
        for name, values in _merged(parts.fillna(0), series if len(panels) > 1 else "").items():
            colour = colours.setdefault(str(name), palette[(len(colours) - 1) % len(palette)])
            for top, side in zip(tops, (values.clip(lower=0), values.clip(upper=0)), strict=True):
                options = {"color": colour, "linewidth": 0, "label": style.text(name)}
                ax.stairs(top + side.to_numpy(), edges, baseline=top.copy(), fill=True, **options)
                top += side.to_numpy()
        if total is not None:
            middles = edges[:-1] + np.diff(edges) / 2
            sums = parts.sum(axis=1, skipna=False)
            ax.plot(
                middles,
                sums,
                color=style.INK,
                linewidth=1.0,
                label=total if ax is axes[-1] else None,
                marker="." if len(parts) < 25 else "",
            )
        ax.use_sticky_edges = False
        style.shade(ax, recessions, parts.index)
        style.zero_line(ax)
        style.time_axis(ax, parts.index)
        style.title(ax, title)
    style.legend_below(figure)
    return figure, axes


def _without(means: dict[str, pd.DataFrame], hidden: Sequence[str]) -> dict[str, Any]:
    """Take the hidden parts out of each series, and say so in its title."""
    panels = {}
    for label, parts in means.items():
        out = [name for name in parts if name in hidden]
        out = out if len(out) < parts.shape[1] else []
        less = "its trend" if len(out) > 1 or out == [f"{label}_trend"] else "".join(out)
        panels[f"{label} less {less}" if out else label] = label, parts.drop(columns=out)
    return panels


def decomposition(
    fit: Posterior,
    *,
    series: str | Sequence[str] | None = None,
    trend: bool = False,
    start: PeriodLike | None = None,
    recessions: style.Recessions = None,
) -> Figure:
    """Draw what each component adds to each series as stacked bars.

    Parameters
    ----------
    fit : Fit
        The fit.
    series : str or sequence of str, optional
        One panel for each; all by default.
    trend : bool
        Stack trends and intercepts too. By default the bars sum to the series less those.
    start : period, optional
        The first period to show.
    recessions : optional
        As for `components`.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    historical_decomposition : The same by shock.

    Examples
    --------
    >>> figure = ucm.plots.decomposition(fit, start="2000Q1")
    """
    check_fit(fit)
    layout = layout_of(fit)
    names = chosen_series(layout.series, series)
    first = 0 if start is None else row_of(layout.index, start, "start")
    table = contributions.decomposition(fit, series=names[0] if len(names) == 1 else None)
    tables = grids.split(table)
    hidden = [name for name, part in layout.contributions.items() if part.role in LEVELS]
    means = {name: tables[name]["mean"].iloc[first:] for name in names}
    spans = dated_recessions(fit, recessions)
    return stacked(_without(means, [] if trend else hidden), "total", spans)[0]


def historical_decomposition(
    fit: Posterior | pd.DataFrame,
    *,
    baseline: bool = False,
    recessions: style.Recessions = None,
    **options: Any,
) -> Figure:
    """Draw each shock's accumulated effect as stacked bars.

    Parameters
    ----------
    fit : Fit or DataFrame
        A fit, or what `ucm_pymc.historical_decomposition` returned.
    baseline : bool
        Stack the path without shocks too. By default the bars sum to the distance from it.
    recessions : optional
        As for `components`.
    **options
        For `ucm_pymc.historical_decomposition`.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    decomposition : The same by component.

    Examples
    --------
    >>> figure = ucm.plots.historical_decomposition(fit)
    """
    table = grids.result_of(fit, history.historical_decomposition, options, "shock")
    means = {label: own["mean"] for label, own in grids.split(table).items()}
    spans = dated_recessions(fit, recessions)
    return stacked(_without(means, [] if baseline else [history.BASELINE]), "total", spans)[0]


def variance_decomposition(
    fit: Posterior | pd.DataFrame, steps: int | None = None, **options: Any
) -> Figure:
    """Draw each shock's share in the forecast errors' variance, by horizon.

    Parameters
    ----------
    fit : Fit or DataFrame
        A fit, or what `ucm_pymc.variance_decomposition` returned.
    steps, **options
        For `ucm_pymc.variance_decomposition`.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    impulse_response : The path after each shock.

    Examples
    --------
    >>> figure = ucm.plots.variance_decomposition(fit, 12)
    """
    options |= {} if steps is None else {"steps": steps}
    table = grids.result_of(fit, impulse_responses.variance_decomposition, options, "shock")
    panels = {
        f"{label}: share of variance": (label, own["mean"])
        for label, own in grids.split(table).items()
    }
    figure, axes = stacked(panels, None)
    for ax in axes:
        ax.set_ylim(0, 1)
        ax.set_xlabel("periods ahead", fontsize=9)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10]))
        ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    return figure
