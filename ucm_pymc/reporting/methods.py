"""The reports of gaps that come as a table and not as a fit."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
from scipy.special import ndtri

from ucm_pymc.data.frames import periods_per_year
from ucm_pymc.plots import style
from ucm_pymc.plots.stacks import stacked
from ucm_pymc.reporting import page
from ucm_pymc.reporting.findings import band, number
from ucm_pymc.reporting.sections import recipe
from ucm_pymc.results.posterior import Posterior

_RECENT = 8


class Account(NamedTuple):
    """All of a page but its title's override and how to reproduce it."""

    title: str
    sentences: list[str]
    cards: list[tuple[str, str, str]]
    sections: list[tuple[str, str]]
    tables: dict[str, pd.DataFrame]

    def document(self, title: str | None, source: dict[str, Any], warnings: Sequence[str]) -> str:
        """Return the page."""
        opening = [page.paragraph(" ".join(self.sentences), "lead"), page.cards(self.cards)]
        opening += [page.paragraph(text, "doubt") for text in warnings]
        how = recipe(source, (), [f"{name}.csv" for name in self.tables])
        sections = [*self.sections, ("How to reproduce it", how)]
        return page.document(title or self.title, "\n".join(opening), sections)


def _figure(table: pd.DataFrame, title: str, data: pd.Series | None = None, label: str = "") -> str:
    figure, ((ax,),) = style.panels(height=2.6)
    style.title(ax, title)
    style.band(ax, table, label=label or None)
    if data is None:
        style.zero_line(ax)
    else:
        style.observations(ax, data, str(data.name))
        ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        style.legend_below(figure)
    return page.picture(figure, title)


def beveridge_nelson(table: pd.DataFrame, y: pd.Series, prob: float, is_percent: bool) -> Account:
    """Describe what `ucm_pymc.beveridge_nelson` returned for `y`."""
    row, unit, year = table.iloc[-1], "%" * is_percent, periods_per_year(table.index)
    gap, spread = number(row, "mean", unit), band(row, prob, unit)
    growth = f"{table['trend'].diff(year).iloc[-1]:z.1f}{unit}"
    sentences = [
        f"In {row.name} the Beveridge-Nelson gap in {y.name} was {gap}{' of trend' * is_percent} "
        f"({spread}).",
        f"The trend grew by {growth} over the last year.",
    ]
    about = (
        "The gap is minus all the growth above its drift that an autoregression expects from here "
        "on (Kamber, Morley and Wong 2018, 2025). The autoregression is held to a signal-to-noise "
        f"ratio of {table.attrs['delta']:.3g}. The band takes its coefficients as known, so it is "
        "narrower than that of a Bayesian model and does not mean the same."
    )
    title = f"Gap in {y.name}{', percent of trend' * is_percent}, with its {100 * prob:g}% band"
    trend = pd.DataFrame(
        {"mean": table["trend"], "lower": y - table["upper"], "upper": y - table["lower"]}
    )
    first = _figure(table, title) + page.paragraph(about) + page.table(table.tail(_RECENT))
    return Account(
        f"The Beveridge-Nelson gap in {y.name}",
        sentences,
        [(f"Gap in {row.name}", gap, spread), ("Trend growth over the last year", growth, "")],
        [("The gap", first), ("The trend", _figure(trend, f"{y.name} and its trend", y, "trend"))],
        {"gap": table, "data": y.to_frame()},
    )


def _estimate(table: pd.DataFrame, name: str, prob: float) -> pd.DataFrame:
    own = table[[name, f"{name}_lower", f"{name}_upper"]].dropna()
    own = own.set_axis(["mean", "lower", "upper"], axis=1)
    # It only decides the digits that are shown.
    return own.assign(sd=(own["upper"] - own["lower"]) / (2 * ndtri((1 + prob) / 2)))


def production_gap(
    table: pd.DataFrame, data: pd.DataFrame, fits: Mapping[str, Posterior], prob: float
) -> Account:
    """Describe what `ucm_pymc.production_gap` returned for these data and the two fits."""
    gap, growth = _estimate(table, "gap", prob), _estimate(table, "potential_growth", prob)
    year, parts = gap.index[-1], table[["labour", "capital", "tfp"]].dropna()
    row, rate, shares = gap.loc[year], growth.loc[year], parts.loc[year]
    nawru = fits["nawru"].component("nawru", prob=prob).loc[:year]
    cards = [
        (f"Output gap in {year}", number(row, "mean", "%"), band(row, prob, "%")),
        ("Potential growth", number(rate, "mean", "%", ""), band(rate, prob, "%", "")),
        ("NAWRU", number(nawru.iloc[-1], "mean", "%", ""), band(nawru.iloc[-1], prob, "%", "")),
    ]
    sentences = [
        f"In {year} the output gap was {cards[0][1]} of potential ({cards[0][2]}).",
        f"Potential output grew by {cards[1][1]}: {shares['labour']:+z.1f} points from labour, "
        f"{shares['capital']:+z.1f} from capital and {shares['tfp']:+z.1f} from productivity.",
        f"The NAWRU was {cards[2][1]}.",
    ]
    about = (
        "Potential output is a production function of capital, trend labour and trend "
        "productivity, as in the European Commission's method. The band allows for the NAWRU and "
        "trend productivity; it takes the trends of participation and hours as known."
    )
    recent = table.loc[:year, ["gap", "potential_growth", *parts, "nawru"]].tail(_RECENT)
    title = f"Output gap, percent of potential, with its {100 * prob:g}% band"
    potential = _estimate(table, "potential", prob)
    gdp, rates = data["gdp"].reindex(potential.index), data["unemployment"].reindex(nawru.index)
    bars, _ = stacked({"Potential growth by source, points": ("", parts)}, "potential growth")
    summary = pd.concat({name: fit.summary(prob=prob) for name, fit in fits.items()}, names=["fit"])
    sections = {
        "The gap": _figure(gap, title)
        + page.paragraph(about)
        + page.table(recent.map("{:z.1f}".format)),
        "Potential output": _figure(potential, "GDP and potential", gdp, "potential")
        + page.picture(bars, "Potential growth from labour, capital and productivity"),
        "The NAWRU": _figure(nawru, "Unemployment and the NAWRU, percent", rates, "NAWRU"),
        "Parameters": page.table(summary.dropna(axis=1, how="all")),
    }
    tables = {"gap": table, "parameters": summary, "data": data}
    return Account("The production-function gap", sentences, cards, [*sections.items()], tables)
