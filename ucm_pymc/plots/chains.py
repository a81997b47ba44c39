"""Figures of the parameters' draws that ArviZ lacks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ucm_pymc.analysis.checks.geweke import chosen_draws
from ucm_pymc.analysis.comparison.priors import prior_curves
from ucm_pymc.analysis.selection import check_fit
from ucm_pymc.plots import style
from ucm_pymc.results.posterior import Posterior, notes_of

# A prior below this share of the posterior's height would hide in the axis.
_FAINT = 0.02


def _grid(labels: Sequence[str]) -> tuple[Figure, list[Any]]:
    """Return a figure and one titled panel for each label."""
    columns = min(len(labels), 3 if len(labels) <= 18 else 4)
    rows = -(-len(labels) // columns)
    figure, axes = style.panels(rows, columns, height=1.9, width=max(3.1 * columns, 5))
    for ax in axes.flat[len(labels) :]:
        ax.set_visible(False)
    for ax, label in zip(axes.flat, labels, strict=False):
        style.title(ax, label)
        ax.locator_params(nbins=5)
    return figure, list(axes.flat[: len(labels)])


def _legend(figure: Figure, axes: list[Any]) -> None:
    entries = {line.get_label(): line for ax in axes for line in [*ax.patches, *ax.lines]}
    named = {label: line for label, line in entries.items() if label and label[0] != "_"}
    figure.legend(
        named.values(), named, loc="outside upper right", ncols=5, frameon=False, fontsize=9
    )


def cusum(fit: Posterior, parameters: str | Sequence[str] | None = None) -> Figure:
    """Draw each chain's cumulative sum of deviations from the mean (Yu and Mykland 1998).

    A chain that mixes well is as rough, and stays as close to zero, as the same draws shuffled.
    A smooth, wide arc shows slow mixing or a drift, and a ramp a chain that differs from the rest.

    Parameters
    ----------
    fit : Fit
        The fit.
    parameters : str or sequence of str, optional
        Rows of `Fit.summary`, or the names of whole vectors; all by default.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    prior_posterior : What the data add to each prior.

    References
    ----------
    Yu and Mykland (1998).

    Examples
    --------
    >>> len(ucm.plots.cusum(fit, "cycle_rho").axes)
    1
    """
    check_fit(fit)
    draws = chosen_draws(fit, parameters)
    figure, axes = _grid(draws["parameter"].data)
    rng, x = np.random.default_rng(notes_of(fit)["seed"]), np.arange(draws.sizes["draw"]) + 1
    for ax, values in zip(axes, np.moveaxis(draws.data, -1, 0), strict=True):
        steps = (values - values.mean()) / ((values.std() or 1.0) * len(x))
        style.zero_line(ax)
        for chain in rng.permutation(steps.ravel()).reshape(steps.shape):
            ax.plot(x, chain.cumsum(), color="#c8c8c8", linewidth=0.7, label="shuffled")
        for number, chain in enumerate(steps):
            ax.plot(x, chain.cumsum(), linewidth=0.9, label=f"chain {number}")
    figure.supxlabel("Draw", fontsize=10)
    figure.supylabel("Sum of z-scores / draws", fontsize=10)
    _legend(figure, axes)
    return figure


def prior_posterior(fit: Posterior, parameters: str | Sequence[str] | None = None) -> Figure:
    """Draw each parameter's prior density over a histogram of its posterior.

    Where the two are alike, the data say little. A prior too wide to be seen is magnified.

    Parameters
    ----------
    fit : Fit
        The fit, which may be a loaded one.
    parameters : str or sequence of str, optional
        Rows of `Fit.summary`, or the names of whole vectors; by default all that have a prior.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    cusum : How well the chains mix.

    Examples
    --------
    >>> figure = ucm.plots.prior_posterior(fit, ["cycle_rho", "cycle_var"])
    """
    check_fit(fit)
    draws, curves = chosen_draws(fit, parameters), prior_curves(fit)
    labels = [label for label in draws["parameter"].data if label in curves]
    if parameters is not None and len(labels) < draws.sizes["parameter"]:
        derived = next(label for label in draws["parameter"].data if label not in curves)
        raise ValueError(f"'{derived}' is derived and has no prior of its own. Use {[*curves]}.")
    figure, axes = _grid(labels)
    for ax, label in zip(axes, labels, strict=True):
        first, last, heights = curves[label]
        x, prior = np.linspace(first, last, len(heights)), np.array(heights, dtype=float)
        values = draws.sel(parameter=label).data.ravel()
        span = max(first, values.min()), min(last, values.max())
        density, edges = np.histogram(values, 30, span, density=True)
        ax.stairs(density, edges, fill=True, color=style.COLOURS[0], alpha=0.45, label="posterior")
        ax.set(yticks=[], ylim=(0, 1.15 * density.max()))
        ax.spines["left"].set_visible(False)
        ax.ticklabel_format(axis="x", scilimits=(-3, 4))
        if not (is_shown := prior > 0).any():
            continue
        remark = {"transform": ax.transAxes, "ha": "right", "va": "top", "fontsize": 8}
        if (share := prior[is_shown].max() / density.max()) < _FAINT:
            power = int(np.floor(np.log10(0.8 / share)))
            prior = prior * 10.0**power
            ax.text(1, 1, f"prior × $10^{{{power}}}$", color=style.COLOURS[1], **remark)
        ax.plot(x[is_shown], prior[is_shown], color=style.COLOURS[1], linewidth=1.4, label="prior")
    _legend(figure, axes)
    return figure
