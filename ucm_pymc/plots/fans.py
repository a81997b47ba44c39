"""Fan charts and impulse responses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ucm_pymc._utils.arguments import count_of
from ucm_pymc._utils.types import DataLike, Seed
from ucm_pymc.analysis.forecast.forecasts import Outlook, outlook
from ucm_pymc.analysis.selection import caption, check_fit
from ucm_pymc.analysis.structural import impulse_responses
from ucm_pymc.plots import grids, style
from ucm_pymc.results.mixtures import check_band
from ucm_pymc.results.posterior import Posterior, systems_of

_MOST_PANELS = 48


def _fan(
    ax: Any, distribution: Outlook, past: Outlook, label: str, shown: slice, probs: list[float]
) -> None:
    n, colour = shown.stop, style.COLOURS[0]
    for k, prob in enumerate(probs):
        history = past.table(label, shown, prob)
        table = pd.concat([history, distribution.table(label, slice(n, None), prob)])
        shade = 1 - (0.2 + 0.4 * k / max(len(probs) - 1, 1)) * (1 - np.array(to_rgb(colour)))
        ax.fill_between(
            style.dates(table.index),
            table["lower"],
            table["upper"],
            color=shade,
            linewidth=0,
            label=f"{100 * prob:g}% band",
        )
    x, origin = style.dates(table.index), len(history) - 1
    ax.plot(x[: origin + 1], history["mean"], color=style.INK, linewidth=1.2)
    ax.plot(x[origin:], table["mean"].iloc[origin:], color=colour, linewidth=1.6, label="forecast")
    ax.axvline(x[origin], color=style.GREY, linewidth=0.7, linestyle=":")
    is_known = (table["sd"] <= 1e-6 * table["sd"].max()).to_numpy() & (x > x[origin])
    if distribution is not past and distribution.role == "series" and is_known.any():
        known = table["mean"][is_known]
        ax.plot(x[is_known], known, "o", color=style.COLOURS[1], markersize=4, label="assumed")
    if table["lower"].min() < 0 < table["upper"].max():
        style.zero_line(ax)
    style.time_axis(ax, table.index)


def forecast(
    fit: Posterior,
    steps: int,
    *,
    given: DataLike | None = None,
    component: str | None = None,
    series: str | None = None,
    change: int | None = None,
    reweight: bool = False,
    prob: float | Sequence[float] = (0.5, 0.8, 0.95),
    history: int | None = None,
    random_seed: Seed = None,
) -> Figure:
    """Draw a fan chart for each series, or for a component.

    The past is drawn as the fit has it, whatever is assumed, so scenarios share their origin.

    Parameters
    ----------
    fit, steps, given, component, series, change, reweight, random_seed
        As for `ucm_pymc.forecast`.
    prob : float or sequence of float
        The probability inside each band.
    history : int, optional
        How many past periods to show; by default three times `steps`, and at least 20.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    ucm_pymc.forecast : The same forecast as a table.

    Examples
    --------
    >>> figure = ucm.plots.forecast(fit, 8, component="cycle", prob=0.9)
    """
    check_fit(fit)
    probs = sorted(np.atleast_1d(prob).tolist(), reverse=True)
    for level in probs or [0]:
        check_band(level)
    steps = count_of("steps", steps)
    history = None if history is None else count_of("history", history)
    distribution = outlook(fit, steps, given, component, series, change, reweight, random_seed)
    past = distribution
    if given is not None:
        past = outlook(fit, 0, None, component, series, change, False, random_seed)
    n = len(systems_of(fit).y)
    shown = slice(min(max(n - (history or max(3 * steps, 20)), change or 0), n - 1), n)
    figure, axes = grids.grid(len(distribution.labels))
    over = "" if change is None else f", change over {change} period{'s' * (change > 1)}"
    for ax, label in zip(axes, distribution.labels, strict=True):
        style.title(ax, caption(component, label) + over)
        _fan(ax, distribution, past, label, shown, probs)
    style.legend_below(figure)
    return figure


def impulse_response(
    fit: Posterior | pd.DataFrame, steps: int | None = None, **options: Any
) -> Figure:
    """Draw each response to each shock with its band, leaving out shocks that have no effect.

    Parameters
    ----------
    fit : Fit or DataFrame
        A fit, or what `ucm_pymc.impulse_response` returned.
    steps, **options
        For `ucm_pymc.impulse_response`.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    variance_decomposition : The shocks' shares in the forecast errors.

    Examples
    --------
    >>> figure = ucm.plots.impulse_response(fit, 12)
    """
    options |= {} if steps is None else {"steps": steps}
    tables = grids.split(grids.result_of(fit, impulse_responses.impulse_response, options, "shock"))
    curves = {
        (label, shock): table.xs(shock, axis=1, level="shock")
        for label, table in tables.items()
        for shock in table["mean"]
    }
    moving = [pair for pair, curve in curves.items() if curve["mean"].any()] or [*curves]
    labels, shocks = ([*dict.fromkeys(names)] for names in zip(*moving, strict=True))
    if len(moving) > _MOST_PANELS:
        raise ValueError(
            f"{len(moving)} responses are too many for one figure. Choose some with series=, or "
            f"with shocks= from {shocks}."
        )
    if min(len(labels), len(shocks)) > 1 and len(shocks) <= 6:
        moving = [(label, shock) for label in labels for shock in shocks]
        width = max(8.0, 2.9 * len(shocks))
        figure, axes = style.panels(len(labels), len(shocks), height=2.1, width=width)
    else:
        figure, axes = grids.grid(len(moving))
    for ax, (label, shock) in zip(axes.flat, moving, strict=True):
        style.title(ax, f"response of {label or 'the series'}\nto the {shock} shock")
        style.zero_line(ax)
        style.band(ax, curves[label, shock])
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10]))
    figure.supxlabel("periods after a shock of one standard deviation", fontsize=9)
    return figure
