"""Okun's law and the Phillips curve as scatter plots."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ucm_pymc._utils.arguments import chosen_series
from ucm_pymc.analysis.selection import check_fit
from ucm_pymc.analysis.structural import contributions
from ucm_pymc.plots import grids, style
from ucm_pymc.plots.stacks import LEVELS
from ucm_pymc.results.posterior import Posterior, layout_of, systems_of
from ucm_pymc.results.systems import stack_readouts
from ucm_pymc.statespace.layout import Readout

_TAKEN_OUT = (*LEVELS, "seasonal", "outlier")


def slopes(
    fit: Posterior,
    component: str | None = None,
    *,
    series: str | Sequence[str] | None = None,
    row: str | None = None,
    prob: float = 0.95,
) -> Figure:
    """Plot series against the component that they share, with each slope and its band.

    Grey dots are a series less its trends, seasonal and outliers; blue dots are the part of it
    that the component explains. A slope that varies over time is drawn at its last value.

    Parameters
    ----------
    fit, component, row, prob
        As for `ucm_pymc.slopes`.
    series : str or sequence of str, optional
        One panel for each; by default all but a series that is the component one for one.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    ucm_pymc.slopes : The same slopes as a table.

    Examples
    --------
    >>> data = pd.DataFrame({"gdp": gdp, "jobless": ucm.datasets.us_macro()["unemployment"]})
    >>> with pm.Model() as okun:
    ...     gap = ucm.Cycle("gap", rho=0.9, frequency=0.3, var=0.8)
    ...     jobless = ucm.RandomWalk("nairu", var=0.1) - 0.5 * gap
    ...     y = ucm.observe(data, {"gdp": ucm.Trend("t", slope_var=0.01) + gap, "jobless": jobless})
    >>> figure = ucm.plots.slopes(ucm.fit(okun, draws=5, chains=1))
    """
    check_fit(fit)
    systems, layout = systems_of(fit), layout_of(fit)
    table = contributions.slopes(fit, component, row=row, prob=prob).groupby("series").last()
    label, driver, loadings = contributions.shared_row(layout, component, row)
    names = chosen_series([*loadings], series)
    if series is None:
        is_unit = (table["lower"] == 1) & (table["upper"] == 1)
        names = [name for name in names if not is_unit[name]] or names
    rows = [driver]
    for name in names:
        # What remains must hold the component, also where that is a trend itself.
        entries = np.vstack(
            [
                np.empty((0, 4), int),
                *(
                    part.entries
                    for key, part in contributions.contributions_to(layout, name).items()
                    if layout.contributions[key].role not in _TAKEN_OUT
                ),
            ]
        )
        others = entries[~np.isin(entries[:, 1], loadings[name].entries[:, 1])]
        rows += [loadings[name], Readout(others)]
    means = systems.moments(stack_readouts(rows))[0].mean(axis=0).T
    x, colour = means[0], style.COLOURS[0]
    line = np.unique([x.min(), np.clip(0, x.min(), x.max()), x.max()])
    figure, axes = grids.grid(len(names), height=4.2)
    for ax, name, explained, rest in zip(axes, names, means[1::2], means[2::2], strict=True):
        slope, seen = table.loc[name], fit.data[name].notna().to_numpy()
        dots = {"s": 9, "linewidths": 0}
        ax.scatter(x[seen], (explained + rest)[seen], color="#b5b5b5", label="detrended", **dots)
        ax.scatter(x, explained, color=colour, label=style.text(f"explained by {label}"), **dots)
        ends = slope["lower"] * line, slope["upper"] * line
        ax.fill_between(line, *ends, color=style.COLOURS[1], alpha=0.2, linewidth=0)
        ax.plot(
            line, slope["mean"] * line, color=style.COLOURS[1], label=f"slope, {100 * prob:g}% band"
        )
        style.title(
            ax, f"{name}: {slope['mean']:.2g} ({slope['lower']:.2g} to {slope['upper']:.2g})"
        )
        ax.set_xlabel(style.text(label), fontsize=9)
    style.legend_below(figure)
    return figure
