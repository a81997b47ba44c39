"""The panel of a latent scale, for any figure of a model with heavy tails or volatility."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, NullLocator

from ucm_pymc.plots import style
from ucm_pymc.results.posterior import Posterior, layout_of

#: An outlier's scale exceeds this multiple of the usual one, with at least this probability.
OUTLIER_SCALE, OUTLIER_PROBABILITY = 2, 0.75
_MOST_NAMED = 4


def scale_names(fit: Posterior) -> list[str]:
    """List the model's latent scales."""
    return [name for name, part in layout_of(fit).components.items() if part.role == "scale"]


def is_heavy_tailed(fit: Posterior, name: str) -> bool:
    """Tell a scale that is drawn anew in each period from one that persists."""
    return "nu" in layout_of(fit).components[name].facts


def outlying_periods(fit: Posterior, name: str) -> pd.Index:
    """Return the periods in which a heavy-tailed shock was probably far larger than usual."""
    lower = fit.component(name, prob=2 * OUTLIER_PROBABILITY - 1)["lower"]
    return lower.index[lower > OUTLIER_SCALE]


def scale_panel(ax: Axes, fit: Posterior, name: str, prob: float) -> None:
    """Draw a volatility's path, or a heavy-tailed shock's scale with its outliers marked."""
    table, colour = fit.component(name, prob=prob), style.COLOURS[2]
    style.band(ax, table, colour=colour)
    if not is_heavy_tailed(fit, name):
        style.title(ax, name if "volatility" in name else f"{name}: volatility")
        ax.set_ylim(bottom=0)
        return
    style.title(ax, f"{name}: size of the shocks against the usual; dots are outliers")
    ax.set_yscale("log")
    ax.set_ylim(top=max(ax.get_ylim()[1], 3.3))
    ax.yaxis.set_major_locator(FixedLocator([0.3, 1, 3, 10, 30, 100, 1000]))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter("{x:g}")
    sizes = table["mean"][outlying_periods(fit, name)].sort_values(ascending=False)
    ax.plot(style.dates(sizes.index), sizes, "o", color=style.COLOURS[1], markersize=4)
    named: list[float] = []
    for period, x, size in zip(sizes.index, style.dates(sizes.index), sizes, strict=True):
        place = table.index.get_loc(period) / len(table)
        if len(named) < _MOST_NAMED and all(abs(place - other) > 0.15 for other in named):
            named.append(place)
            side, align = (1, "left") if place < 0.15 else (-1, "right")
            ax.annotate(
                str(period),
                (x, size),
                (5 * side, 0),
                textcoords="offset points",
                ha=align,
                va="center",
                fontsize=8,
            )
