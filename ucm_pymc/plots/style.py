"""The look that all figures share."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ucm_pymc._utils.types import PeriodLike
from ucm_pymc.data.periods import position
from ucm_pymc.results.posterior import Posterior, layout_of

#: Periods to shade: those dated in a fit (True, or a series' name), a table, or (peak, trough).
Recessions: TypeAlias = bool | str | pd.DataFrame | Sequence[tuple[PeriodLike, PeriodLike]] | None

INK, GREY, SHADE = "#222222", "#8a8a8a", "#e4e4e4"
#: Told apart also by the colour-blind (Okabe and Ito).
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8a8a8a")


def text(label: Any) -> str:
    """Keep a user's name from being read as mathematics, or from being hidden in a legend."""
    escaped = str(label).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def panels(
    rows: int = 1, columns: int = 1, *, height: float = 2.3, width: float = 8.0, **options: Any
) -> tuple[Figure, np.ndarray]:
    """Return a figure `width` inches wide and its ``(rows, columns)`` axes."""
    figure, axes = plt.subplots(
        rows,
        columns,
        figsize=(width, 0.5 + rows * height),
        squeeze=False,
        layout="constrained",
        **options,
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(axis="y", color="#e6e6e6", linewidth=0.6)
        ax.set_axisbelow(True)
        ax.tick_params(labelsize=9)
        ax.set_prop_cycle(color=COLOURS)
    return figure, axes


def title(ax: Any, label: str) -> None:
    """Put a left-aligned title over a panel."""
    ax.set_title(text(label), loc="left", fontsize=10.5)


def legend(ax: Any, **options: Any) -> None:
    """Add a quiet legend."""
    ax.legend(**{"frameon": False, "fontsize": 9} | options)


def legend_below(figure: Figure) -> None:
    """Put one legend for all panels under a figure."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        marks, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, marks, strict=True))
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=4, frameon=False, fontsize=9
    )


def dates(index: pd.Index) -> np.ndarray:
    """Return an index as positions on the x axis."""
    return (index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index).to_numpy()


def time_axis(ax: Any, index: pd.Index) -> None:
    """Fit the x axis to an index and give it as many dates as there is room for."""
    ax.margins(x=0.01)
    if isinstance(index, pd.PeriodIndex):
        locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(
            matplotlib.dates.ConciseDateFormatter(locator, show_offset=False)
        )


def band(
    ax: Any, frame: pd.DataFrame, *, colour: str = COLOURS[0], label: str | None = None
) -> None:
    """Draw a table's ``mean`` with its band from ``lower`` to ``upper``."""
    x = dates(frame.index)
    ax.fill_between(x, frame["lower"], frame["upper"], color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, frame["mean"], color=colour, linewidth=1.4, label=label and text(label))
    time_axis(ax, frame.index)


def zero_line(ax: Any) -> None:
    """Mark zero."""
    ax.axhline(0, color=GREY, linewidth=0.7)


def _spans(recessions: Any) -> list[tuple[Any, Any]]:
    """Return (peak, trough) pairs from any of the forms that `shade` takes."""
    columns = {*getattr(recessions, "columns", ())}
    if {"peak", "trough"} <= columns:
        return list(zip(recessions["peak"], recessions["trough"], strict=True))
    if "kind" in columns:
        kinds, days = ["", *recessions["kind"], ""], [None, *recessions.index, None]
        falls = (("peak", "trough"), ("peak", ""), ("", "trough"))
        return [(days[k], days[k + 1]) for k, pair in enumerate(pairwise(kinds)) if pair in falls]
    if pd.api.types.is_list_like(recessions) and all(np.shape(s) == (2,) for s in recessions):
        return [(peak, trough) for peak, trough in recessions]
    raise ValueError(
        "recessions must be (peak, trough) pairs such as [('2007Q4', '2009Q2')], or a table with "
        "the columns peak and trough, as ucm.recessions returns."
    )


def _row(date: Any, index: pd.Index, missing: int) -> int:
    try:
        return missing if pd.isna(date) else position(index, date, "end")
    except ValueError:
        raise ValueError(
            f"The recession date {date!r} does not fit the data. Write it like {index[0]}."
        ) from None


def shade(ax: Any, recessions: Any, index: pd.Index, label: str | None = None) -> None:
    """Shade from each peak to its trough, within the index; None shades nothing.

    `recessions` holds (peak, trough) pairs, or is a table with those columns, or is a table of
    turning points. A missing date stands for the sample's end.
    """
    for peak, trough in () if recessions is None else _spans(recessions):
        first, last = _row(peak, index, 0), _row(trough, index, len(index) - 1)
        if first > last and not (pd.isna(peak) or pd.isna(trough)):
            raise ValueError(f"The peak {peak} comes after its trough {trough}. Swap them.")
        if first < len(index) and last >= 0:
            # A recession within one period, as in annual data, is the fall into that period.
            ends = [max(min(first, last - 1), 0), min(last, len(index) - 1)]
            ax.axvspan(*dates(index[ends]), color=SHADE, linewidth=0, zorder=0, label=label)
            label = None


def observations(ax: Any, values: pd.Series, label: str = "data") -> None:
    """Draw data as a line, with a dot for each value that has no neighbour."""
    x, present = dates(values.index), values.notna().to_numpy()
    alone = present & ~np.r_[False, present[:-1]] & ~np.r_[present[1:], False]
    ax.plot(x, values, color=INK, linewidth=0.9, label=text(label))
    ax.plot(x[alone], values[alone], ".", color=INK, markersize=3)


def series(ax: Any, fit: Posterior, name: str, label: str, rows: slice = slice(None)) -> None:
    """Draw a fit's data on one series, with its values at lower frequencies."""
    data = fit.data.iloc[rows]
    observations(ax, data[name], label)
    for column, rule in layout_of(fit).aggregates.items():
        if rule.series == name:
            observations(ax, data[column] / rule.weights.sum(), label="")
