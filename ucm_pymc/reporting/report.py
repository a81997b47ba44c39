"""The report of a fit: one HTML file, with its tables beside it as CSV."""

import platform
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from ucm_pymc._utils.arguments import count_of
from ucm_pymc._utils.compat import groups_of
from ucm_pymc._utils.parallel import FitWarning
from ucm_pymc.analysis.checks.residuals import residual_checks
from ucm_pymc.analysis.cycles.turning_points import turning_points
from ucm_pymc.analysis.forecast.forecasts import forecast
from ucm_pymc.analysis.selection import check_fit
from ucm_pymc.data.export import REPORT_TABLES, write_csv
from ucm_pymc.data.frames import periods_per_year
from ucm_pymc.plots import checks, cycles, fans, style
from ucm_pymc.plots.overview import components
from ucm_pymc.plots.regimes import regime_probabilities
from ucm_pymc.reporting import page
from ucm_pymc.reporting.findings import Findings, probability
from ucm_pymc.results.posterior import Posterior
from ucm_pymc.statespace.layout import Readout

_MOST_SERIES = 12
_RECENT = 8
_METHODS = {
    "significant": "A trough is the low point of a spell in which the {0} was probably negative, "
    "and a peak the high point between two such spells.",
    "zero_crossing": "Each turn is the extreme between two periods in which the {0} crossed zero.",
    "window": "Each turn is the highest or lowest {0} in the years around it.",
}
_CHECKS = (
    "If the model is right, its one-step prediction errors are normal, unrelated over time and of "
    "constant variance. A p-value under 0.05 speaks against that."
)


def usual_steps(fit: Posterior) -> int:
    """Return the periods in two years, but at least 4 and at most 24."""
    return min(max(2 * periods_per_year(fit._systems.layout.index), 4), 24)


def long_form(table: pd.DataFrame) -> pd.DataFrame:
    """Put the series of a table with ``(series, statistic)`` columns under one another."""
    if table.columns.nlevels == 1:
        return table
    names = table.columns.unique(0)
    return pd.concat({name: table[name] for name in names}, names=["series"]).rename_axis(
        columns=None
    )


def _rows(part: Readout) -> Sequence[str | None]:
    return [None] if part.series is None else part.series


class _Report:
    """Collects the parts of the page, the tables, and what the model could not give."""

    def __init__(self, findings: Findings, steps: int, reword: Callable[[str], str]) -> None:
        self.findings, self.steps, self.reword = findings, steps, reword
        self.fit, self.prob, self.subject = findings.fit, findings.prob, findings.subject
        self.layout, self.source = self.fit._systems.layout, self.fit._notes.get("source", {})
        self.series = self.subject.series
        self.warnings = [reword(text) for text in self.source.get("doubts", []) + self.fit.warnings]
        self.tables: dict[str, pd.DataFrame] = {"data": self.fit.data}
        self.sections: dict[str, list[str]] = {}

    @contextmanager
    def part(self, heading: str, what: str = "This") -> Iterator[Callable[[str], None]]:
        """Yield the function that adds to a section. A refusal is told in place of the rest."""
        add = self.sections.setdefault(heading, []).append
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                yield add
            except ValueError as error:
                add(page.paragraph(f"{what} is left out. {self.reword(str(error))}", "quiet"))
        for text in dict.fromkeys(str(w.message) for w in caught if w.category is FitWarning):
            add(page.paragraph(self.reword(text), "doubt"))

    def opening(self) -> str:
        found, index, items = self.findings, self.layout.index, []
        if found.gap is not None:
            row, unit = found.gap.iloc[found.now], found.gap_unit
            name = "Gap" if found.is_gap else str(self.subject.component)
            items += [
                (f"{name} in {found.when}", found.number(row, "mean", unit), found.band(row, unit)),
                ("Chance that it is negative", probability(row["prob_negative"]), ""),
                ("Chance that it is falling", probability(found.falling[0]), ""),
            ]
        if (growth := found.growth) is not None:
            rate = found.number(growth, "mean", found.unit, "")
            label = f"Trend growth a {found.year_word}"
            items.append((label, rate, found.band(growth, found.unit, "")))
        scope = f"{', '.join(self.layout.series)}; {index[0]} to {index[-1]}"
        parts = [
            page.paragraph(scope, "quiet"),
            page.paragraph(" ".join(found.sentences()), "lead"),
        ]
        parts.append(page.cards(items))
        if not found.unit:
            units = "Figures are in the data's units: percent, if those are 100 times a logarithm."
            parts.append(page.paragraph(units, "quiet"))
        return "\n".join(parts + [page.paragraph(warning, "doubt") for warning in self.warnings])

    def gap(self) -> None:
        found = self.findings
        if found.gap is None:
            return
        self.tables["gap"] = found.gap
        title = f"{found.label.capitalize()} in {self.series}" if found.is_gap else found.label
        title += ", percent of trend" * bool(found.gap_unit)
        with self.part("The gap" if found.is_gap else "The component") as add:
            figure, ((ax,),) = style.panels(height=2.9)
            style.band(ax, found.gap)
            style.zero_line(ax)
            style.title(ax, f"{title}, with its {100 * self.prob:g}% band")
            add(page.picture(figure, title))
            add(
                page.paragraph(
                    "The band allows for unknown parameters as well as for the unknown split into "
                    "components. The latest estimates are the least certain, and new data will "
                    "revise them."
                )
            )
            add(page.table(found.gap.iloc[: found.now + 1].tail(_RECENT)))

    def _each_series(self, add: Callable[[str], None], draw: Callable[[str], str]) -> None:
        """Show the main series, and fold the others away."""
        add(draw(self.series))
        others = [name for name in self.layout.series if name != self.series]
        for name in others[:_MOST_SERIES]:
            add(page.folded(name, draw(name)))
        if len(others) > _MOST_SERIES:
            add(page.paragraph("The remaining series are in the CSV tables.", "quiet"))

    def components(self) -> None:
        def draw(name: str) -> str:
            figure = components(self.fit, series=name, prob=self.prob)
            return page.picture(figure, f"{name} and its components")

        with self.part("Components") as add:
            frames = {
                (name, row or ""): self.fit.component(name, series=row, prob=self.prob)
                for name, part in self.layout.components.items()
                for row in _rows(part)
            }
            self.tables["components"] = pd.concat(frames, names=["component", "series"])
            self._each_series(add, draw)

    def regimes(self) -> None:
        if (regimes := self.layout.regimes) is None:
            return
        with self.part("Regimes") as add:
            for row in _rows(self.layout.components[regimes.name]):
                share = self.fit.component(regimes.name, series=row)["mean"].iloc[self.findings.now]
                label, when = row or regimes.labels[-1], self.findings.when
                add(
                    page.paragraph(
                        f"The chance of the regime '{label}' in {when} is {probability(share)}."
                    )
                )
            figure = regime_probabilities(self.fit, series=self.series)
            add(page.picture(figure, "The probabilities of the regimes"))

    def turns(self) -> None:
        with self.part("Turning points") as add:
            if self.subject.component is None:
                raise ValueError("The model has no cycle to date.")
            options: dict[str, Any] = {"series": self.subject.row, "prob": self.prob}
            table = turning_points(self.fit, self.subject.component, **options)
            self.tables["turning_points"], label = table, self.findings.label
            if table.empty:
                add(page.paragraph(f"The {label} has no clear peak or trough in this sample."))
                return
            add(
                page.paragraph(
                    f"The last turn was a {table['kind'].iloc[-1]} in {table.index[-1]}. "
                    f"{_METHODS[table.attrs['method']].format(label)} The date itself lies from "
                    f"'earliest' to 'latest' with probability {100 * self.prob:g}%."
                )
            )
            figure = cycles.turning_points(self.fit, self.subject.component, **options)
            add(page.picture(figure, f"The peaks and troughs of the {label}"))
            add(page.table(table.drop(columns="prob_negative")))

    def forecast(self) -> None:
        fit, steps, component = self.fit, self.steps, self.subject.component
        bands = sorted({0.5, 0.8, self.prob})

        def draw(name: str) -> str:
            figure = fans.forecast(fit, steps, series=name, prob=bands)
            shown = page.table(frames[name].drop(columns="prob_negative"))
            return page.picture(figure, f"Forecast of {name}") + shown

        with self.part("Forecast") as add:
            table = long_form(forecast(fit, steps, prob=self.prob))
            is_one = table.index.nlevels == 1
            frames = {name: table if is_one else table.loc[name] for name in self.layout.series}
            listed = {(name, ""): frame for name, frame in frames.items()}
            units = " (100 times the logarithm)" * bool(self.findings.unit)
            add(
                page.paragraph(
                    f"The model's own forecast of {self.series}{units}, with no judgement."
                )
            )
            self._each_series(add, draw)
            if component is not None:
                options: dict[str, Any] = {"component": component, "series": self.subject.row}
                listed[self.series, component] = forecast(fit, steps, prob=self.prob, **options)
                figure = fans.forecast(fit, steps, prob=bands, **options)
                add(page.picture(figure, f"Forecast of the {self.findings.label}"))
                add(page.table(listed[self.series, component]))
            self.tables["forecast"] = pd.concat(listed, names=["series", "component"])

    def parameters(self) -> None:
        with self.part("Parameters") as add:
            summary = self.fit.summary(prob=self.prob)
            if summary.empty:
                add(page.paragraph("Every parameter was fixed, so none was estimated."))
                return
            self.tables["parameters"] = summary
            add(
                page.paragraph(
                    f"Posterior means and {100 * self.prob:g}% bands. A name ending in _var is a "
                    "variance; a _period counts the data's periods. ESS is the number of "
                    "independent draws that the sample is worth, and R-hat is near 1 when the "
                    "chains agree."
                )
            )
            add(page.table(summary.dropna(axis=1, how="all")))

    def diagnostics(self) -> None:
        with self.part("Diagnostics") as add:
            summary = self.tables.get("parameters", pd.DataFrame(columns=["ess_bulk", "r_hat"]))
            ess, r_hat = summary["ess_bulk"].min(), summary["r_hat"].max()
            facts = [f"The smallest ESS is {ess:,.0f}."] if pd.notna(ess) else []
            facts += [f"The largest R-hat is {r_hat:.3f}."] if pd.notna(r_hat) else []
            verdict = (
                "See the warnings at the top." if self.warnings else "The fit gave no warning."
            )
            add(page.paragraph(" ".join([*facts, verdict])))
        with self.part("Diagnostics", "The check of the residuals") as add:
            self.tables["checks"] = table = residual_checks(self.fit, prob=self.prob)
            add(page.paragraph(_CHECKS))
            add(page.table(table[["statistic", "p_value"]]))
            figure = checks.residuals(self.fit, names=self.series)
            add(page.picture(figure, f"The prediction errors of {self.series}", is_grid=True))

    def recipe(self, prefix: str) -> None:
        posterior = groups_of(self.fit.idata)["posterior"]
        sampler = posterior.attrs.get(
            "sampler", posterior.attrs.get("inference_library", "unknown")
        )
        facts = [*self.source.get("steps", ())]
        if "sha256" in self.source:
            facts.append(f"The file's SHA-256: {self.source['sha256']}")
        facts.append(
            f"Sampler: {sampler}; {posterior.sizes['chain']} chain(s) of "
            f"{posterior.sizes['draw']:,} draws."
        )
        if self.fit._notes.get("extended"):
            facts.append("The parameters were estimated on a shorter sample and carried forward.")
        packages = [f"{name} {version(name)}" for name in ("ucm_pymc", "pymc", "arviz", "numpy")]
        facts.append(f"Written with Python {platform.python_version()}, {', '.join(packages)}.")
        facts.append(f"Tables: {', '.join(f'{prefix}{name}.csv' for name in self.tables)}.")
        with self.part("How to reproduce it") as add:
            if "command" in self.source:
                add(page.code(self.source["command"]))
            else:
                add(
                    page.paragraph(
                        "The fit was made in Python. The same model, data and random_seed give the "
                        "same draws, and a saved fit gives this report again:"
                    )
                )
                add(page.code('fit.save("fit.nc")\nucm.report(ucm.load("fit.nc"), "report.html")'))
            add(page.bullets(facts))


def write_report(
    findings: Findings,
    path: Path,
    prefix: str,
    title: str | None = None,
    steps: int | None = None,
    reword: Callable[[str], str] = str,
) -> list[Path]:
    """Write the page and return the paths of its tables. `reword` adapts advice to the reader."""
    parts = _Report(findings, steps or usual_steps(findings.fit), reword)
    opening = parts.opening()
    parts.gap()
    parts.components()
    parts.regimes()
    parts.turns()
    parts.forecast()
    parts.parameters()
    parts.diagnostics()
    parts.recipe(prefix)
    usual = "Trend and gap in" if findings.is_gap else "The components of"
    sections = [(heading, "\n".join(html)) for heading, html in parts.sections.items()]
    text = page.document(title or f"{usual} {findings.subject.series}", opening, sections)
    paths = {name: path.with_name(f"{prefix}{name}.csv") for name in REPORT_TABLES}
    for name, target in paths.items():
        if name in parts.tables:
            write_csv(parts.tables[name], target)
        else:
            target.unlink(missing_ok=True)  # an earlier model's table must not pass for this one's
    path.write_text(text, encoding="utf-8", errors="replace")
    return [target for name, target in paths.items() if name in parts.tables]


def report(
    fit: Posterior,
    path: Any,
    *,
    component: str | None = None,
    series: str | None = None,
    prob: float = 0.95,
    steps: int | None = None,
    percent: bool | None = None,
    title: str | None = None,
) -> Path:
    """Write a fit's findings, figures and tables as one self-contained HTML file.

    What the model cannot give is left out, and the page says why.

    Parameters
    ----------
    fit : Fit
        Any fit, loaded ones included.
    path : str or path-like
        The page. Its tables go beside it, as in ``report_gap.csv``. Old files are replaced.
    component : str, optional
        The gap. By default ``gap``, ``cycle``, or else the first cycle in `series`.
    series : str, optional
        The main series; by default ``gdp`` or the first.
    prob : float
        The probability inside the bands.
    steps : int, optional
        The periods to forecast; by default two years.
    percent : bool, optional
        Whether `series` is 100 times a logarithm, so that its gap can be called a percentage.
        A fit from the command line knows that.
    title : str, optional
        The heading.

    Returns
    -------
    pathlib.Path
        The page.
    """
    check_fit(fit)
    path = Path(path).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"'{path}' is a folder. Name a file, such as report.html.")
    steps = None if steps is None else count_of("steps", steps)
    findings = Findings(fit, component, series, prob, percent)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_report(findings, path, f"{path.stem}_", title, steps)
    return path
