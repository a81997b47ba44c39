"""The panel of a regime's probability, for any figure of a switching model."""

from typing import Any

from ucm_pymc.analysis.cycles.regimes import switching_systems
from ucm_pymc.plots import style
from ucm_pymc.results.posterior import Posterior, layout_of


def regime_rows(fit: Posterior) -> list[str | None]:
    """List the regimes that get a panel, if any; None stands for the second of two."""
    layout = layout_of(fit)
    if layout.regimes is None:
        return []
    labels = layout.components[layout.regimes.name].series
    return [None] if labels is None else [*labels]


def regime_panel(ax: Any, fit: Posterior, row: str | None) -> None:
    """Draw the smoothed probability of one regime from `regime_rows`."""
    regimes = switching_systems(fit).regimes
    smoothed = fit.component(regimes.name, series=row)["mean"]
    x, colour = style.dates(smoothed.index), style.COLOURS[1]
    style.title(ax, f"probability of regime '{row or regimes.labels[-1]}'")
    ax.fill_between(x, smoothed, color=colour, alpha=0.3, linewidth=0)
    ax.plot(x, smoothed, color=colour, linewidth=1.4, label="smoothed")
    ax.set_ylim(0, 1.02)
    style.time_axis(ax, smoothed.index)
