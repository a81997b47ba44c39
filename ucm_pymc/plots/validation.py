"""The figures of a model beside the data."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ucm_pymc.analysis.structural import compare_moments as validation
from ucm_pymc.analysis.structural.compare_moments import MomentComparison
from ucm_pymc.plots import style
from ucm_pymc.results.posterior import Posterior

# A panel's title from its labels, and the name of the horizontal axis.
_TEXTS = {
    "variances": ("variance of {}", ""),
    "correlations": ("{} with lagged {}", "lag"),
    "spectra": ("spectrum of {}", "frequency, radians a period"),
    "impulse_responses": ("{} after a shock to {}", "periods after the shock"),
    "variance_decompositions": ("{}: share of {} shocks", "horizon"),
}
_MODEL = style.COLOURS[1]


def _curves(ax: Any, table: pd.DataFrame, label: str) -> None:
    x = table.index.get_level_values(-1)
    ax.fill_between(x, table["lower"], table["upper"], color=style.GREY, alpha=0.25, linewidth=0)
    ax.plot(x, table["data"], color=style.INK, linewidth=1.1, label=label)
    ax.plot(x, table["model"], color=_MODEL, linewidth=1.5, label="model, with its band")
    ax.plot(x, table[["model_lower", "model_upper"]], ":", color=_MODEL, linewidth=0.9)
    ax.margins(x=0.01)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def _intervals(ax: Any, table: pd.DataFrame, label: str) -> None:
    row = table.iloc[0]
    ax.vlines(0, row["lower"], row["upper"], color=style.INK)
    ax.vlines(1, row["model_lower"], row["model_upper"], color=_MODEL)
    ax.plot(0, row["data"], "o", color=style.INK, label=label)
    ax.plot(1, row["model"], "o", color=_MODEL, label="model, with its band")
    ax.set_xticks([0, 1], ["data", "model"])
    ax.set(xlim=(-0.7, 1.7), ylim=(0, None))


def compare_moments(fit: Posterior | MomentComparison, table: str = "correlations") -> Figure:
    """Draw a model's moments over the data's and their confidence bands.

    Parameters
    ----------
    fit : Fit, or the result of `ucm_pymc.compare_moments`
        A fit is compared with the default options.
    table : str
        "variances", "correlations", "spectra", "impulse_responses" or "variance_decompositions".

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    ucm_pymc.compare_moments : The tables, and their options.

    Examples
    --------
    >>> data = 100 * np.log(ucm.datasets.us_macro()[["gdp", "consumption", "investment"]])
    >>> economy = ucm.fit(ucm.zoo.real_business_cycle(data))  # doctest: +SKIP
    >>> figure = ucm.plots.compare_moments(economy, "spectra")  # doctest: +SKIP
    """
    if table not in _TEXTS:
        raise ValueError(f"There is no table {table!r}. Choose from {list(_TEXTS)}.")
    result = validation.compare_moments(fit) if isinstance(fit, Posterior) else fit
    frame, labels, (title, axis) = getattr(result, table), list(result.sample), _TEXTS[table]
    rows = len(labels) if frame.index.nlevels == 3 else 1
    figure, axes = style.panels(
        rows,
        len(labels),
        height=2.1 if rows > 1 else 2.8,
        width=max(7, 3.7 * len(labels)),
        sharex=True,
        sharey=table in ("correlations", "variance_decompositions"),
    )
    for (i, j), ax in np.ndenumerate(axes):
        key = (labels[i], labels[j]) if frame.index.nlevels == 3 else (labels[j],)
        label = f"data, {100 * result.prob:g}% confidence band"
        if table == "variances":
            _intervals(ax, frame.loc[[*key]], label)
        else:
            _curves(ax, frame.loc[key], label)
        if table == "spectra":
            ax.set_yscale("log")
        elif table != "variances":
            style.zero_line(ax)
        style.title(ax, title.format(*key))
        ax.set_xlabel(axis if i == rows - 1 else "", fontsize=9)
    handles = axes[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper left", ncols=2, frameon=False, fontsize=9)
    return figure
