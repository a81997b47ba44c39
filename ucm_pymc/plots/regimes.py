"""The figure of a switching model's regimes."""

from matplotlib.figure import Figure

from ucm_pymc._utils.arguments import chosen_series
from ucm_pymc.analysis.cycles.regimes import switching_systems
from ucm_pymc.analysis.selection import check_fit
from ucm_pymc.plots import style
from ucm_pymc.plots.overview import dated_recessions
from ucm_pymc.plots.regime_panel import regime_panel, regime_rows
from ucm_pymc.results.posterior import Posterior


def regime_probabilities(
    fit: Posterior, *, series: str | None = None, recessions: style.Recessions = None
) -> Figure:
    """Draw the data, and under them the smoothed and filtered probabilities of the regimes.

    Parameters
    ----------
    fit : Fit
        Of a switching model. With two regimes the second is shown, with more each.
    series : str, optional
        The series to draw; by default the first.
    recessions : optional
        Periods to shade, such as an official chronology; as for `components`.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    components : The probabilities under all the components.

    Examples
    --------
    >>> plucked = ucm.fit(ucm.zoo.kim_nelson(gdp))  # doctest: +SKIP
    >>> figure = ucm.plots.regime_probabilities(plucked)  # doctest: +SKIP
    """
    check_fit(fit)
    systems = switching_systems(fit)
    layout, regimes = systems.layout, systems.regimes
    name = chosen_series(layout.series, series)[0]
    spans, rows = dated_recessions(fit, recessions), regime_rows(fit)
    figure, axes = style.panels(1 + len(rows), height=2.2, sharex=True)
    top = axes[0, 0]
    style.title(top, name)
    style.series(top, fit, name, name)
    for ax, row in zip(axes[1:, 0], rows, strict=True):
        regime_panel(ax, fit, row)
        filtered = fit.component(regimes.name, series=row, kind="filtered")["mean"]
        ax.plot(style.dates(layout.index), filtered, style.INK, linewidth=0.6, label="filtered")
    for ax in axes.flat:
        style.shade(ax, spans, layout.index, label="dated recession")
    style.legend(axes[1, 0], loc="lower right", bbox_to_anchor=(1, 0.97), ncols=3, borderpad=0)
    return figure
