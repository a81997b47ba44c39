"""What a fit says about the present, in numbers and in plain words."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ucm_pymc._utils.arguments import chosen_series
from ucm_pymc._utils.parallel import Runner
from ucm_pymc.data.export import decimals_for
from ucm_pymc.data.frames import periods_per_year
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.results.mixtures import check_band, summarise
from ucm_pymc.results.posterior import Posterior
from ucm_pymc.results.predictive import chunk_streams
from ucm_pymc.results.systems import stack_readouts
from ucm_pymc.statespace.layout import Layout, Readout

_GAP_NAMES = ("gap", "output_gap", "cycle")
_CYCLICAL, _LASTING = ("Cycle", "AR"), ("Trend", "RandomWalk")
_PATHS = 4000
_PERIOD_WORDS = {1: "year", 4: "quarter", 12: "month", 52: "week", 365: "day"}


@dataclass(frozen=True)
class Subject:
    """The series that a report is about, and the component that is its gap, if there is one."""

    series: str
    component: str | None
    #: What `Fit.component` needs as ``series=``.
    row: str | None


def find_subject(layout: Layout, component: str | None, series: str | None) -> Subject:
    """Choose GDP or the first series, and its gap, unless the user has chosen."""
    chosen_series(layout.series, series)
    usual = next((name for name in layout.series if name.lower() == "gdp"), layout.series[0])
    main = series or usual

    def enters(name: str) -> bool:
        return name in layout.contributions and main in (layout.contributions[name].series or ())

    if component is None:
        named = [name for name in _GAP_NAMES if name in layout.components]
        cyclical = [name for name, part in layout.components.items() if part.kind in _CYCLICAL]
        found = [name for name in named + cyclical if enters(name)]
        # A structural model's gap need not enter any series.
        found += [name for name in named if series is None and layout.components[name].n_rows == 1]
        if not found:
            return Subject(main, None, None)
        component = found[0]
    own = layout.components.get(component)
    is_whole = own is not None and own.n_rows == 1 and series is None
    if is_whole and not enters(component):
        users = layout.contributions.get(component)
        main = ((users and users.series) or [main])[0]
    # A shared gap may be in the units of another series, so take what it adds to this one.
    row = main if len(layout.series) > 1 and (enters(component) or not is_whole) else None
    layout.readout(component, row)
    return Subject(main, component, row)


def probability(probability: float) -> str:
    """Write a probability in whole percent, without claiming certainty."""
    if not 0.01 <= probability <= 0.99:
        return "under 1%" if probability < 0.01 else "over 99%"
    return f"{100 * probability:.0f}%"


class Findings:
    """The gap and trend growth in the last period with data.

    `percent` says that the series is 100 times a logarithm; None asks the fit's notes.
    """

    def __init__(
        self,
        fit: Posterior,
        component: str | None = None,
        series: str | None = None,
        prob: float = 0.95,
        percent: bool | None = None,
    ) -> None:
        check_band(prob)
        layout = fit._systems.layout
        self.fit, self.prob, self.subject = fit, prob, find_subject(layout, component, series)
        self.period = fit.data.last_valid_index()
        self.now = layout.index.get_loc(self.period)
        is_dated = isinstance(layout.index, pd.PeriodIndex)
        self.per_year = periods_per_year(layout.index) if is_dated else 1
        self.period_word = _PERIOD_WORDS.get(self.per_year, "period") if is_dated else "period"
        self.year_word = "year" if is_dated else "period"
        self.when = str(self.period) if is_dated else f"period {self.period}"
        known = fit._notes.get("source", {}).get("percent", ())
        is_percent = self.subject.series in known if percent is None else percent
        name = self.subject.component
        own = layout.components.get(name or "")
        self.is_gap = name in _GAP_NAMES or (own is not None and own.kind in _CYCLICAL)
        self.unit = "%" if is_percent else ""
        self.gap_unit = self.unit if self.is_gap else ""
        self.label = "gap" if self.is_gap else f"component '{name}'"

    @cached_property
    def gap(self) -> pd.DataFrame | None:
        """The component in every period."""
        name, row = self.subject.component, self.subject.row
        return None if name is None else self.fit.component(name, series=row, prob=self.prob)

    def _paths(self, readout: Readout, rows: list[int]) -> Floats:
        """Draw ``(paths, rows)`` values jointly."""
        systems = self.fit._systems

        def run(job: tuple[np.ndarray, np.random.Generator]) -> Floats:
            return systems.read(readout, systems.draw_states(*job), job[0])[:, rows, 0]

        draws = np.arange(_PATHS) * len(systems) // _PATHS
        return np.concatenate(Runner().map(run, chunk_streams(self.fit._notes["seed"], 7, draws)))

    @cached_property
    def falling(self) -> tuple[float, float]:
        """The probabilities that the gap is below its previous value, and negative as well."""
        assert self.subject.component is not None and self.gap is not None
        readout = self.fit._systems.layout.readout(self.subject.component, self.subject.row)
        before, now = self._paths(readout, [max(self.now - 1, 0), self.now]).T
        both = np.mean((now < before) & (now < 0))
        # Simulation error must not lift it above the exact probability of a negative gap.
        return float(np.mean(now < before)), min(both, self.gap["prob_negative"].iloc[self.now])

    @cached_property
    def growth(self) -> pd.Series | None:
        """The trend's growth at an annual rate; without a slope, its change over the last year."""
        systems, series = self.fit._systems, self.subject.series
        layout, index = systems.layout, pd.Index([self.period])
        trends = {
            name: part.row(series)
            for name, part in layout.contributions.items()
            if part.kind in _LASTING and series in (part.series or ())
        }
        if not trends or self.now < self.per_year:
            return None
        name, added = next(iter(trends.items()))
        slope = layout.components.get(f"{name}_slope")
        if (
            len(trends) == 1
            and slope is not None
            and slope.kind == "Slope"
            and self._is_plain(added)
        ):
            row = slope.row(series) if series in (slope.series or ()) else slope
            if row.n_rows == 1:
                mean, var = (part[:, [self.now], 0] for part in systems.moments(row))
                scale = self.per_year
                return summarise(scale * mean, scale**2 * var, index, self.prob).iloc[0]
        total = Readout(stack_readouts(list(trends.values())).entries * [0, 1, 1, 1])
        paths = self._paths(total, [self.now - self.per_year, self.now])
        return summarise(np.diff(paths), None, index, self.prob).iloc[0].rename("past")

    def _is_plain(self, readout: Readout) -> bool:
        """Say whether a trend enters its series with a weight of one."""
        systems = self.fit._systems
        weights = systems.weights(readout, systems.values(systems.thinned(5)))
        return bool((weights.sum(axis=-1) == 1).all())

    def number(self, row: Any, column: str, unit: str, sign: str = "+") -> str:
        """Write one figure of an estimate, to the digits that its spread justifies."""
        size = 4 * row["sd"] if row["sd"] > 0 else abs(row["mean"])
        return f"{row[column]:{sign}z.{max(decimals_for(size), 1)}f}{unit}"

    def band(self, row: Any, unit: str, sign: str = "+") -> str:
        """Write an estimate's band."""
        lower, upper = (self.number(row, end, unit, sign) for end in ("lower", "upper"))
        return f"{100 * self.prob:g}% band {lower} to {upper}"

    def sentences(self) -> list[str]:
        """State the findings."""
        series, found = self.subject.series, []
        if self.gap is None:
            found.append(
                f"The model has no cycle in {series}, so there is no gap to state. Its components "
                f"are {', '.join(self.fit.components)}."
            )
        else:
            row, unit = self.gap.iloc[self.now], self.gap_unit
            found.append(
                f"In {self.when} the {self.label}{f' in {series}' * self.is_gap} was "
                f"{self.number(row, 'mean', unit)}{' of trend' * bool(unit)} "
                f"({self.band(row, unit)})."
            )
            falling, both = map(probability, self.falling)
            found.append(
                f"The chance that it was negative is {probability(row['prob_negative'])}; "
                "that it fell "
                f"from the {self.period_word} before, {falling}; both, {both}."
            )
        if (growth := self.growth) is not None:
            rate, band = (
                self.number(growth, "mean", self.unit, ""),
                self.band(growth, self.unit, ""),
            )
            found.append(
                f"Trend growth was {rate} over the last {self.year_word} ({band})."
                if isinstance(growth.name, str)
                else f"Trend growth was {rate} a {self.year_word} ({band})."
            )
        return found
