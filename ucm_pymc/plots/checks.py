"""Figures of residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from ucm_pymc.analysis.checks import residuals as analysis
from ucm_pymc.analysis.selection import check_fit
from ucm_pymc.plots import grids, style
from ucm_pymc.results.posterior import Posterior

_NAMED_BEYOND = 3.0
_MOST_NAMED = 3


def _over_time(ax: Any, values: pd.Series, title: str) -> None:
    x = style.dates(values.index)
    ax.axhspan(-1.96, 1.96, color=style.GREY, alpha=0.15, linewidth=0)
    ax.vlines(x, 0, values.fillna(0), color=style.COLOURS[0], linewidth=1)
    size = values.abs().fillna(0).to_numpy(copy=True)
    for _ in range(_MOST_NAMED):
        if size[row := int(size.argmax())] > _NAMED_BEYOND:
            side = 1 if row < 0.85 * len(size) else -1
            ax.annotate(
                str(values.index[row]),
                (x[row], values.iloc[row]),
                (3 * side, 0),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                va="center",
                fontsize=8,
            )
            # Labels need room.
            size[max(row - len(size) // 8, 0) : row + len(size) // 8 + 1] = 0
    style.time_axis(ax, values.index)
    style.title(ax, title)


def _shape_and_memory(left: Any, right: Any, values: pd.Series) -> None:
    errors = values.dropna().to_numpy()
    style.title(left, "against normal quantiles")
    style.title(right, "autocorrelation by lag")
    if len(errors) < 3:
        return
    left.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8)
    left.plot(
        ndtri((np.arange(len(errors)) + 0.5) / len(errors)), np.sort(errors), ".", markersize=4
    )
    lags, limit = analysis.usual_lags(values.index, len(errors)), 1.96 / np.sqrt(len(errors))
    right.axhspan(-limit, limit, color=style.GREY, alpha=0.15, linewidth=0)
    right.bar(np.arange(1, lags + 1), analysis.autocorrelations(errors, lags), width=0.5)
    right.set_ylim(np.array([-1.5, 1.5]) * np.abs(right.get_ylim()).max())
    right.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def residuals(
    fit: Posterior, *, kind: str = "innovation", names: str | Sequence[str] | None = None
) -> Figure:
    """Draw standardised residuals, with the range that should hold 95% of them in grey.

    Innovations also get a normal quantile plot and their autocorrelations.

    Parameters
    ----------
    fit, kind
        As for `ucm_pymc.residuals`.
    names : str or sequence of str, optional
        The series, or for auxiliary residuals the shocks; all by default.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    ucm_pymc.residual_checks : Tests of the same residuals.

    Examples
    --------
    >>> figure = ucm.plots.residuals(fit)
    """
    check_fit(fit)
    means = analysis.residuals(fit, kind=kind)["mean"]
    known = list(means.dropna(axis=1, how="all"))
    chosen = known if names is None else [names] if isinstance(names, str) else list(names)
    if not chosen or any(name not in known for name in chosen):
        raise ValueError(f"names is {names!r}. Choose from {known}.")
    if kind == "auxiliary":
        figure, axes = grids.grid(len(chosen))
        for ax, name in zip(axes, chosen, strict=True):
            _over_time(ax, means[name], f"{name}: auxiliary residuals")
        return figure
    figure, axes = style.panels(len(chosen), 3, width=11.0, width_ratios=(2.4, 1, 1))
    for (wide, left, right), name in zip(axes, chosen, strict=True):
        _over_time(wide, means[name], f"{name}: innovations")
        _shape_and_memory(left, right, means[name])
    return figure
