"""The sections that the reports of all fits are made of."""

import platform
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import pandas as pd

from ucm_pymc import __version__
from ucm_pymc._utils.compat import groups_of
from ucm_pymc._utils.errors import UnavailableError
from ucm_pymc._utils.parallel import FitWarning
from ucm_pymc.analysis.checks.residuals import residual_checks
from ucm_pymc.plots import checks, scale_panel, style
from ucm_pymc.reporting import changes, page
from ucm_pymc.reporting.findings import Findings, decimals, number
from ucm_pymc.results.posterior import Posterior, layout_of, notes_of

Add = Callable[[str], None]
_MOST_OUTLIERS = 12
_CHECKS = (
    "If the model is right, its one-step prediction errors are normal, unrelated over time and of "
    "constant variance. A p-value under 0.05 speaks against that."
)


def listed(words: Sequence[Any]) -> str:
    """Join words as a sentence does."""
    texts = [str(word) for word in words]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def recipe(source: dict[str, Any], facts: Sequence[str], tables: Sequence[str]) -> str:
    """Say how to make a report again. `source` is what the command line has recorded."""
    digests = source.get("digests") or {"The file": source.get("sha256")}
    packages = [f"{name} {version(name)}" for name in ("pymc", "arviz", "numpy")]
    points = [
        *source.get("steps", ()),
        *(f"{name}'s SHA-256: {digest}" for name, digest in digests.items() if digest),
        *facts,
        f"Written with Python {platform.python_version()}, ucm_pymc {__version__}, "
        f"{', '.join(packages)}.",
        f"Tables: {', '.join(tables)}.",
    ]
    if "command" in source:
        return page.code(source["command"]) + page.bullets(points)
    how = page.paragraph(
        "The fit was made in Python. The same model, data and random_seed give the same draws, "
        "and a saved fit gives this report again:"
    )
    again = page.code('fit.save("fit.nc")\nucm.report(ucm.load("fit.nc"), "report.html")')
    return how + again + page.bullets(points)


class Sections:
    """Collects the parts of a page, its tables, and what the model could not give."""

    def __init__(
        self,
        findings: Findings,
        steps: int,
        reword: Callable[[str], str],
        previous: Posterior | None,
    ) -> None:
        self.findings, self.steps, self.reword, self.previous = findings, steps, reword, previous
        self.fit, self.prob, self.subject = findings.fit, findings.prob, findings.subject
        self.layout, self.source = layout_of(self.fit), notes_of(self.fit).get("source", {})
        self.series = self.subject.series
        texts = dict.fromkeys(self.source.get("doubts", []) + self.fit.warnings)
        self.warnings = [reword(text) for text in texts]
        self.tables: dict[str, pd.DataFrame] = {"data": self.fit.data}
        #: Pictures that are worth a file of their own.
        self.pictures: dict[str, bytes] = {}
        self.sections: dict[str, list[str]] = {}
        #: What the page says of the previous fit, for the console.
        self.remarks: list[str] = []

    @contextmanager
    def part(self, heading: str, what: str = "This") -> Iterator[Add]:
        """Yield the function that adds to a section. A refusal is told in place of the rest."""
        add = self.sections.setdefault(heading, []).append
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                yield add
            except UnavailableError as error:
                add(page.paragraph(f"{what} is left out. {self.reword(str(error))}", "quiet"))
        for text in dict.fromkeys(str(w.message) for w in caught if w.category is FitWarning):
            add(page.paragraph(self.reword(text), "doubt"))

    def component_table(self) -> None:
        """Tabulate every row of every component."""
        frames = {
            (name, row or ""): self.fit.component(name, series=row, prob=self.prob)
            for name, part in self.layout.components.items()
            for row in part.series or (None,)
        }
        self.tables["components"] = pd.concat(frames, names=["component", "series"])

    def changes(self) -> None:
        """Say what has changed since the previous fit, and why."""
        if self.previous is None:
            return
        found = self.findings
        with self.part("What changed since the previous estimate") as add:
            self.tables["changes"] = table = changes.changes_since(found, self.previous)
            (first, old), (last, new) = ((table.columns[k], table.iloc[:, k]) for k in (0, -1))
            digits = decimals(found.latest) + 1

            def shown(value: float) -> str:
                return f"{value:+z.{digits}f}{found.gap_unit}"

            text = (
                f"The previous fit put {found.named} in {first} at {shown(old[changes.EARLIER])}, "
                f"and this one puts it at {shown(old[changes.NOW])}."
            )
            if last != first:
                text += (
                    f" For {last} it expected {shown(new[changes.EARLIER])}, against "
                    f"{shown(new[changes.NOW])} now."
                )
            moves = new.iloc[1:-1]
            if round(moves.abs().max(), digits):
                cause = moves.abs().idxmax()
                text += (
                    f" The largest step for {last} comes from {cause} ({moves[cause]:+.{digits}f})."
                )
            self.remarks.append(text)
            note = (
                "New data count by their distance from what the model expected. 'New parameters' "
                "is the rest: estimating the model again, with any change in its form or sample, "
                "and simulation error."
            )
            cells = page.table(table.map(lambda value: f"{value:+z.{digits}f}"))
            add(page.beside(page.paragraph(text) + page.paragraph(note, "quiet"), cells))

    def outliers(self) -> pd.DataFrame:
        """Return the periods in which a heavy-tailed shock was an outlier, with its scale."""
        frames = {
            name: self.fit.component(name, prob=self.prob).loc[
                scale_panel.outlying_periods(self.fit, name), ["mean", "lower", "upper"]
            ]
            for name in scale_panel.scale_names(self.fit)
            if scale_panel.is_heavy_tailed(self.fit, name)
        }
        return pd.concat(frames, names=["scale"]) if frames else pd.DataFrame()

    def scales(self, *, is_drawn: bool = False) -> None:
        """Give the latest volatilities and the periods found to be outliers."""
        if not (names := scale_panel.scale_names(self.fit)):
            return
        found, table = self.findings, self.outliers()
        with self.part("Volatility and outliers") as add:
            if not is_drawn:
                figure, axes = style.panels(len(names), height=1.5, sharex=True)
                for ax, name in zip(axes.flat, names, strict=True):
                    scale_panel.scale_panel(ax, self.fit, name, self.prob)
                add(page.picture(figure, "The sizes of the shocks over time"))
            for name in (n for n in names if not scale_panel.is_heavy_tailed(self.fit, n)):
                path = self.fit.component(name, prob=self.prob)
                row, means = path.iloc[found.now], path["mean"].iloc[: found.now + 1]
                add(
                    page.paragraph(
                        f"The volatility '{name}' was {number(row, 'mean', '', '')} in "
                        f"{found.when} ({found.band(row, '', '')}). It was highest in "
                        f"{means.idxmax()} ({means.max():.2g}) and lowest in {means.idxmin()} "
                        f"({means.min():.2g})."
                    )
                )
            if table.columns.empty:
                return
            rule = (
                f"A period counts as an outlier if its shock's scale is over "
                f"{scale_panel.OUTLIER_SCALE} times the usual one with probability "
                f"{scale_panel.OUTLIER_PROBABILITY:.0%} or more."
            )
            self.tables["outliers"] = table
            if table.empty:
                add(page.paragraph(f"{rule} No period does."))
                return
            largest = table.index.isin(table["mean"].nlargest(_MOST_OUTLIERS).index)
            which = "these" if largest.all() else f"{len(table)}, of which these are the largest"
            add(page.paragraph(f"{rule} The model finds {which}, with their multiples:"))
            add(page.table(table[largest].map(lambda size: f"{size:.1f}")))

    def parameters(self) -> None:
        """Tabulate the parameters."""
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

    def verdict(self) -> str:
        """Say whether the fit warned."""
        text = "See the warnings at the top." if self.warnings else "The fit gave no warning."
        return page.paragraph(text)

    def diagnostics(self) -> None:
        """Judge the sampling and the residuals."""
        with self.part("Diagnostics") as add:
            summary = self.fit.summary(prob=self.prob)
            ess, r_hat = summary["ess_bulk"].min(), summary["r_hat"].max()
            facts = [f"The smallest ESS is {ess:,.0f}."] if pd.notna(ess) else []
            facts += [f"The largest R-hat is {r_hat:.3f}."] if pd.notna(r_hat) else []
            add(page.paragraph(" ".join(facts)) * bool(facts) + self.verdict())
        with self.part("Diagnostics", "The check of the residuals") as add:
            self.tables["checks"] = table = residual_checks(self.fit, prob=self.prob)
            add(page.paragraph(_CHECKS))
            add(page.table(table[["statistic", "p_value"]]))
            figure = checks.residuals(self.fit, names=self.series)
            add(page.picture(figure, f"The prediction errors of {self.series}", is_grid=True))

    def recipe(self, prefix: str) -> None:
        """Say how the fit was made."""
        posterior = groups_of(self.fit.idata)["posterior"]
        sampler = posterior.attrs.get(
            "sampler", posterior.attrs.get("inference_library", "unknown")
        )
        facts = [
            f"Sampler: {sampler}; {posterior.sizes['chain']} chain(s) of "
            f"{posterior.sizes['draw']:,} draws."
        ]
        if notes_of(self.fit).get("extended"):
            facts.append("The parameters were estimated on a shorter sample and carried forward.")
        with self.part("How to reproduce it") as add:
            add(recipe(self.source, facts, [f"{prefix}{name}.csv" for name in self.tables]))

    def html(self) -> list[tuple[str, str]]:
        """Return each heading with all that stands under it."""
        return [(heading, "\n".join(parts)) for heading, parts in self.sections.items()]
