"""The two-page note on an output gap, with the diagnostics after it."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ucm_pymc._utils.errors import UnavailableError
from ucm_pymc.analysis.cycles.bry_boschan import recessions
from ucm_pymc.analysis.cycles.filters import Tuning
from ucm_pymc.analysis.forecast.forecasts import forecast
from ucm_pymc.plots import fans, style
from ucm_pymc.reporting import changes, hindsight, page
from ucm_pymc.reporting.findings import number, probability, span_of
from ucm_pymc.reporting.sections import Sections, listed

_NAMES = {"gdp": "GDP", "capacity": "capacity utilisation"}
_YEARS_OF_LEVELS = 20
_MOST_YEARS_NAMED = 6
_MOST_WARNINGS = 3
_APPENDIX = "Diagnostics"


def _small(title: str) -> Axes:
    _, ((ax,),) = style.panels(height=1.75, width=4.3)
    style.title(ax, title)
    return ax


class Note(Sections):
    """What a chief economist asks of a gap: its size, its sources, its record and its outlook."""

    def estimate(self, name: str) -> pd.DataFrame:
        """Return a component up to the last period of GDP."""
        return self.fit.component(name, prob=self.prob).iloc[self.span]

    @cached_property
    def span(self) -> slice:
        """The rows from the first value of GDP to its last."""
        return span_of(self.fit, "gdp")

    @cached_property
    def output(self) -> pd.Series:
        """GDP in 100 log, without its seasonal and with its missing values filled in."""
        return (self.estimate("potential")["mean"] + self.estimate("gap")["mean"]).rename("gdp")

    @cached_property
    def smoothing(self) -> float:
        """Hodrick and Prescott's lambda for the data's frequency."""
        return Tuning.of(
            self.findings.per_year if self.is_dated else 4, None, None, None, 2
        ).smoothing

    @cached_property
    def hp(self) -> pd.Series:
        """The Hodrick-Prescott filter's gap."""
        cycle = hindsight.hp_cycle(self.output.to_numpy(), self.smoothing)
        return pd.Series(cycle, self.output.index)

    @property
    def is_dated(self) -> bool:
        """Whether the periods are dates."""
        return isinstance(self.layout.index, pd.PeriodIndex)

    @cached_property
    def spans(self) -> pd.DataFrame | None:
        """The recessions, if the sample is long enough to date any."""
        is_long = len(self.output) > 5 * max(self.findings.per_year, 2)
        return recessions(self.output) if is_long else None

    def _finish(self, ax: Axes, index: pd.Index, description: str, *, is_half: bool = True) -> str:
        style.shade(ax, self.spans, index, label=None if is_half else "recession")
        figure: Any = ax.figure
        if ax.get_legend_handles_labels()[1]:
            style.legend_below(figure)
        return page.picture(figure, description, is_half=is_half)

    def opening(self) -> str:
        """Return the findings in words and in large figures."""
        found, index = self.findings, self.output.index
        row, growth = found.latest, self.estimate("potential_growth").iloc[-1]
        items = [
            (f"Output gap, {found.when}", number(row, "mean", "%"), found.band(row, "%")),
            ("Probability of slack", probability(row["prob_negative"]), "GDP below potential"),
        ]
        rates = {"Potential growth": growth}
        rates |= (
            {"NAIRU": self.estimate("nairu").iloc[-1]} if "nairu" in self.fit.components else {}
        )
        for label, row in rates.items():
            ends = f"{100 * self.prob:g}% band {row['lower']:z.1f}% to {row['upper']:z.1f}%"
            items.append((label, f"{row['mean']:z.1f}%", ends))
        names = listed([_NAMES.get(name, name) for name in self.layout.series])
        parts = [
            page.paragraph(f"Estimated from {names}, {index[0]} to {index[-1]}", "quiet"),
            page.paragraph(" ".join(found.sentences()), "lead"),
            page.cards(items),
        ]
        if self.warnings:
            firsts = [re.split(r"(?<=\.) (?=[A-Z])", text)[0] for text in self.warnings]
            more = "all warnings" if len(firsts) > _MOST_WARNINGS else "the remedy"
            text = f"Caution: {' '.join(firsts[:_MOST_WARNINGS])} The diagnostics give {more}."
            parts.append(page.paragraph(text, "doubt"))
        return "\n".join(parts)

    def verdict(self) -> str:
        """Give the warnings in full, as the first page has only their gist."""
        texts = "".join(page.paragraph(text, "doubt") for text in self.warnings)
        return texts or super().verdict()

    def gap(self) -> None:
        """Draw the gap over the whole sample, with the HP filter's."""
        self.tables["gap"], table = self.fit.component("gap", prob=self.prob), self.estimate("gap")
        with self.part("The gap") as add:
            _, ((ax,),) = style.panels(height=2.2, width=8.6)
            style.title(ax, "Output gap, percent of potential")
            style.zero_line(ax)
            style.band(ax, table, label=f"gap, with its {100 * self.prob:g}% band")
            line = {"color": style.COLOURS[1], "linewidth": 0.8, "label": "HP filter"}
            ax.plot(style.dates(self.hp.index), self.hp, zorder=1.9, **line)
            add(self._finish(ax, table.index, "The output gap", is_half=False))

    def _levels(self) -> str:
        potential, how = self.estimate("potential"), self.source.get("transforms", {}).get("gdp")
        logs = {"gdp": self.output, "potential": potential["mean"]}
        logs |= {f"potential_{end}": potential[end] for end in ("lower", "upper")}
        is_own = how != "cumulate" and abs(self.output.iloc[0]) > 5
        base = 0.0 if is_own or how == "log100" else self.output.iloc[-1] - 100 * np.log(100)
        self.tables["levels"] = levels = np.exp((pd.DataFrame(logs) - base) / 100)
        shown = levels.tail(_YEARS_OF_LEVELS * self.findings.per_year if self.is_dated else 80)
        units = "the file's units" if how == "log100" else "levels"
        units = units if not base else f"an index, {self.output.index[-1]} = 100"
        thousands = max(int(np.log10(shown["gdp"].max()) // 3) - 1, 0)
        shown, units = shown / 1e3**thousands, units + f" / 1{',000' * thousands}" * (thousands > 0)
        ax = _small(f"GDP and potential, {'in ' * (not base)}{units}")
        band = shown.set_axis(["gdp", "mean", "lower", "upper"], axis=1)
        style.band(ax, band, label="potential")
        style.observations(ax, shown["gdp"], "GDP" + ", seasonally adjusted" * self._is_seasonal)
        ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        return self._finish(ax, shown.index, "GDP and potential output")

    @property
    def _is_seasonal(self) -> bool:
        parts = self.layout.contributions.values()
        return any(part.role == "seasonal" and "gdp" in (part.series or ()) for part in parts)

    def supply(self) -> None:
        """Draw potential output, its growth and the NAIRU, and say what the indicators add."""
        with self.part("Potential, and what the indicators say") as add:
            cells = [self._levels()]
            ax = _small("Potential growth, percent a year")
            growth = self.estimate("potential_growth")
            style.band(ax, growth, label=f"potential growth, {100 * self.prob:g}% band")
            cells.append(self._finish(ax, growth.index, "Potential growth"))
            if {"nairu"} <= {*self.layout.components} and "unemployment" in self.layout.series:
                rows = span_of(self.fit, "unemployment")
                nairu = self.fit.component("nairu", prob=self.prob).iloc[rows]
                ax = _small("Unemployment and the NAIRU, percent")
                style.band(ax, nairu, label="NAIRU")
                style.series(ax, self.fit, "unemployment", "unemployment", rows)
                cells.append(self._finish(ax, nairu.index, "Unemployment and the NAIRU"))
            add(page.beside(*cells, self._indicators()))

    def _indicators(self) -> str:
        if len(self.layout.series) == 1:
            return page.paragraph(
                "The estimate rests on GDP alone. Unemployment, inflation and capacity "
                "utilisation would each sharpen it."
            )
        try:
            parts = changes.indicator_contributions(self.findings)
        except UnavailableError as error:
            return page.paragraph(f"The indicators' contributions are left out. {error}", "quiet")
        self.tables["indicators"] = parts.to_frame()
        labels = ["GDP alone", *(f"{_NAMES.get(name, name)} adds" for name in parts.index[1:])]
        shown = pd.Series([*parts, parts.sum()], [*labels, f"gap in {self.findings.when}"])
        table = shown.map("{:+z.2f}".format).rename_axis("Contributions to the gap")
        note = "An indicator adds to the gap only as far as it differs from what GDP alone implies."
        return page.table(table.to_frame("points")) + page.paragraph(note, "quiet")

    def revisions(self) -> None:
        """Say how far first estimates have lain from today's."""
        with self.part("How much such an estimate is revised") as add:
            final = self.estimate("gap")
            first = hindsight.filtered(self.fit, "gap", self.prob).iloc[self.span]
            per_year = self.findings.per_year if self.is_dated else 4
            rows = hindsight.judged_rows(len(final), per_year)
            early = hindsight.hp_first_estimates(self.output, self.smoothing, rows)
            first, final, hp = first.iloc[rows], final["mean"].iloc[rows], self.hp.iloc[rows]
            table = pd.DataFrame(
                {
                    "this model": hindsight.record(first["mean"], final),
                    "HP filter": hindsight.record(early, hp),
                }
            )
            self.tables["revisions"] = table.rename_axis("statistic")
            inside = final.between(first["lower"], first["upper"]).mean()
            text = (
                f"From {final.index[0]} to {final.index[-1]}, later data moved the first estimate "
                f"for a {self.findings.period_word} by typically {table.iloc[0, 0]:.1f} points "
                f"(root mean square). Today's estimate lies inside the first one's band in "
                f"{inside:.0%} of these {self.findings.period_word}s. The HP filter (λ = "
                f"{self.smoothing:g}) puts the gap in {self.findings.when} at "
                f"{self.hp.iloc[-1]:+z.1f}%."
            )
            limit = (
                "These are not real-time estimates: each uses the data up to its date, but today's "
                "parameters and today's release of the data. True revisions tend to be larger; "
                "ucm.real_time estimates the parameters anew."
            )
            ax = _small("The gap at first and today, percent")
            style.zero_line(ax)
            x = style.dates(final.index)
            ax.plot(x, first["mean"], color=style.COLOURS[1], linewidth=1, label="first estimate")
            ax.plot(x, final, color=style.COLOURS[0], linewidth=1.4, label="today's")
            style.time_axis(ax, final.index)
            add(page.paragraph(text))
            picture = self._finish(ax, final.index, "First estimates of the gap, and today's")
            add(page.beside(picture, page.table(hindsight.as_words(table))))
            add(page.paragraph(limit, "quiet"))

    def outlook(self) -> None:
        """Give the model's forecast of the gap, growth and unemployment."""
        found, fit, steps = self.findings, self.fit, self.steps
        with self.part("The outlook") as add:
            ahead = {"gap": forecast(fit, steps, component="gap", prob=self.prob)}
            year = found.per_year
            ahead["gdp growth"] = forecast(fit, steps, series="gdp", change=year, prob=self.prob)
            if "unemployment" in self.layout.series:
                ahead["unemployment"] = forecast(fit, steps, series="unemployment", prob=self.prob)
            self.tables["forecast"] = pd.concat(ahead, names=["series"])
            rows = sorted({min(max(year, 1), steps) - 1, steps - 1})
            cells = {
                name.replace("gdp", "GDP"): [
                    "{mean:z.1f} ({lower:z.1f} to {upper:z.1f})".format(**table.iloc[k])
                    for k in rows
                ]
                for name, table in ahead.items()
            }
            shown = pd.DataFrame(cells, ahead["gap"].index[rows].astype(str)).T
            last = ahead["gap"].iloc[-1]
            add(
                page.paragraph(
                    f"The model, with no judgement and no view on policy, expects a gap of "
                    f"{number(last, 'mean', '%')} in {last.name}, with a probability of "
                    f"{probability(last['prob_negative'])} that GDP is then below potential."
                )
            )
            bands = sorted({0.5, self.prob})
            figure = fans.forecast(fit, steps, component="gap", prob=bands)
            figure.set_size_inches(4.3, 2.25)
            style.title(figure.axes[0], "Output gap, percent of potential")
            note = (
                f"Means in percent, with {100 * self.prob:g}% bands. Growth is on a "
                f"{found.year_word} earlier."
            )
            picture = page.picture(figure, "The forecast of the gap", is_half=True)
            table_html = page.table(shown.rename_axis(index=None, columns=None))
            add(page.beside(picture, table_html + page.paragraph(note, "quiet")))

    def method(self) -> None:
        """Say in a few lines what the figures are."""
        text = (
            "The gap is 100 times the logarithm of GDP over potential. Bands allow for unknown "
            "parameters as well as for the unknown split. Recessions are falls in GDP, dated by "
            "the Bry-Boschan rule; they are no official chronology."
        )
        outliers, others = self.outliers(), tuple(set(self.layout.series) - {"gdp"})
        if len(outliers):
            outliers = outliers[~outliers.index.get_level_values(0).str.startswith(others)]
        if len(outliers):
            periods = outliers["mean"].sort_values(ascending=False).index.get_level_values(-1)
            years = periods.year if self.is_dated else periods
            text += (
                " No period was marked as special; the model itself finds the most unusual shocks "
                f"to GDP in {listed(sorted(years.unique()[:_MOST_YEARS_NAMED]))}."
            )
        with self.part("About the estimate") as add:
            add(page.paragraph(text, "quiet"))

    def stages(self) -> list[Callable[[], None]]:
        """List the steps that fill the page, in its order."""
        note = [self.gap, self.supply, self.changes, self.revisions, self.outlook, self.method]
        return [*note, self.diagnostics, self.scales, self.parameters, self.component_table]

    def document(self, title: str | None) -> str:
        """Return the page. In print the second page and the diagnostics each start a sheet."""
        sections = self.html()
        title = title or f"The output gap in {self.findings.when}"
        return page.document(title, self.opening(), sections, sheets=(sections[2][0], _APPENDIX))
