"""What a model's numbers mean: all that analysis needs besides the draws and the data."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ucm_pymc.data.frames import Aggregate
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.kernels.pattern import Pattern, fill
from ucm_pymc.kernels.switching.pattern import SwitchingPattern

#: What a component can stand for. "series" is an observed series, "other" anything else.
ROLES = (
    "trend", "slope", "cycle", "seasonal", "noise", "outlier", "regression", "coefficient",
    "intercept", "regime", "scale", "series", "other",
)  # fmt: skip
# For readouts that declare no role, such as those of files in the first format.
_ROLE_OF_KIND = {role.title(): role for role in ROLES} | {
    "RandomWalk": "trend", "AR": "cycle", "Outliers": "outlier", "HeavyTails": "scale",
    "Volatility": "scale",
}  # fmt: skip


@dataclass
class Readout:
    """A linear function of the state, as entries like those of a `Pattern`."""

    entries: np.ndarray
    #: The label of each row; None for a single, unlabelled row.
    series: list[str] | None = None
    #: The class of the component, such as "Cycle", or "Slope" for a trend's growth.
    kind: str = ""
    #: Further facts. A cycle lists its ``order`` and, for each row, the offsets of ``rho`` and
    #: ``frequency`` in the values and its ``states``: (psi, psi*) pairs, the top order first.
    facts: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.entries = np.asarray(self.entries, dtype=np.int64).reshape(-1, 4)

    @property
    def role(self) -> str:
        """What the component stands for, one of `ROLES`."""
        # It lies among the facts, since older versions refuse a file with a new field.
        return self.facts.get("role") or _ROLE_OF_KIND.get(self.kind, "other")

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return 1 if self.series is None else len(self.series)

    def row(self, series: str) -> "Readout":
        """Return one labelled row as a readout of its own."""
        assert self.series is not None
        entries = self.entries[self.entries[:, 0] == self.series.index(series)]
        return Readout(entries * [0, 1, 1, 1], None, self.kind, {"role": self.role})

    def matrix(self, values: Floats, n_states: int, periods: Any = 0) -> Floats:
        """Return the ``(..., *periods.shape, rows, n_states)`` weights."""
        return fill(self.entries, values, (self.n_rows, n_states), periods)


@dataclass
class Regimes:
    """How a model switches. All entries of its layout are the first regime's."""

    #: The name of the component, and of each regime.
    name: str
    labels: list[str]
    #: The states that are 1 in the last regime, or with more than two in each, and else 0.
    states: list[int]
    #: As in `SwitchingPattern`.
    shifts: list[int]
    chain: int

    def pattern(self, first: Pattern) -> SwitchingPattern:
        """Return all regimes' patterns. Values that `first` has added do not switch."""
        return SwitchingPattern(first, len(self.labels), self.shifts, self.chain)


@dataclass(eq=False)
class Layout:
    """The labelled form of a model, in which noise and intercepts are states too.

    Every series is then exactly ``design @ state`` and every component a `Readout`. The values
    are `n_static` numbers followed by one row of the time-varying ones for each period. Periods
    count from the start of the presample, whose rows hold no data and serve to fill lags.
    """

    #: The name of the observed variable.
    name: str
    #: The data's PeriodIndex, or RangeIndex if they have no dates.
    index: pd.Index
    #: The data's columns: the series, then their versions at lower frequencies.
    columns: list[str]
    aggregates: dict[str, Aggregate]
    presample: int
    states: list[str]
    pattern: Pattern
    n_static: int
    #: For each time-varying value: the offset of its value after the sample, or the name under
    #: which a forecast must be given it, or None if it cannot be carried forward.
    paths: list[int | str | None]
    #: Each component in its own units.
    components: dict[str, Readout]
    #: What each component adds to each series that it enters. They sum to the series.
    contributions: dict[str, Readout]
    #: The states' shocks are ``selection @ shocks``, where ``shocks ~ N(0, shock_cov)``.
    shocks: list[str]
    selection: np.ndarray
    shock_cov: np.ndarray
    #: For the Gibbs sampler: variables, and the states whose shocks have their covariance.
    conjugate: list[dict[str, Any]] = field(default_factory=list)
    regimes: Regimes | None = None

    @property
    def series(self) -> list[str]:
        """The names of the series."""
        return [name for name in self.columns if name not in self.aggregates]

    @property
    def time(self) -> pd.Index:
        """The index as ArviZ's coordinate: each period's first day."""
        return time_coordinate(self.index)

    @property
    def design(self) -> Readout:
        """The row of each column, even if a component bears the same name."""
        return Readout(self.pattern.parts["design"], self.columns, "Series")

    def readout(self, name: str, series: str | None = None) -> Readout:
        """Return the single row of a component, or of its contribution to `series`.

        The name of a series gives that series, noise included.
        """
        if name not in self.components:
            if name in self.series:
                return self.design.row(name)
            raise ValueError(f"There is no component '{name}'. Choose from {[*self.components]}.")
        own = self.components[name]
        if series is None:
            if own.n_rows > 1:
                raise ValueError(
                    f"'{name}' has a row for each of {own.series}. Choose with series=."
                )
            return own if own.series is None else own.row(own.series[0])
        choices: list[str] = []
        for readout in (own, self.contributions.get(name)):
            if readout is not None and readout.series is not None:
                if series in readout.series:
                    return readout.row(series)
                choices += readout.series
        if own.series is None and self.series == [series]:
            return own
        raise ValueError(f"'{name}' is not part of '{series}'. Choose from {sorted({*choices})}.")

    def to_json(self) -> dict[str, Any]:
        """Return the layout as plain lists, numbers and text."""
        dated = isinstance(self.index, pd.PeriodIndex)
        plain = {
            **vars(self),
            "index": {
                "frequency": self.index.freqstr if dated else None,
                "first": int(self.index[0].ordinal if dated else self.index[0]),
                "length": len(self.index),
            },
            "pattern": {name: part.tolist() for name, part in self.pattern.parts.items()},
            "aggregates": {name: asdict(rule) for name, rule in self.aggregates.items()},
            "selection": self.selection.tolist(),
            "shock_cov": self.shock_cov.tolist(),
            "regimes": self.regimes and asdict(self.regimes),
        }
        for group in ("components", "contributions"):
            plain[group] = {
                name: {**vars(readout), "entries": readout.entries.tolist()}
                for name, readout in getattr(self, group).items()
            }
        return plain

    @classmethod
    def from_json(cls, plain: dict[str, Any]) -> "Layout":
        """Invert `to_json`."""
        span = plain["index"]
        index: pd.Index = pd.RangeIndex(span["first"], span["first"] + span["length"])
        if span["frequency"] is not None:
            first = pd.Period(ordinal=span["first"], freq=span["frequency"])
            index = pd.period_range(first, periods=span["length"])
        fields = {
            **plain,
            "index": index.rename("time"),
            "pattern": Pattern(len(plain["columns"]), len(plain["states"]), plain["pattern"]),
            "aggregates": {name: Aggregate(**rule) for name, rule in plain["aggregates"].items()},
            "regimes": Regimes(**plain["regimes"]) if plain.get("regimes") else None,
        }
        for group in ("components", "contributions"):
            fields[group] = {name: Readout(**readout) for name, readout in plain[group].items()}
        for part in ("selection", "shock_cov"):
            fields[part] = np.array(plain[part], dtype=np.int64).reshape(-1, 4)
        return cls(**fields)


def time_coordinate(index: pd.Index) -> pd.Index:
    """Return an index that netCDF can hold."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else pd.Index(index.to_numpy())


def continued(index: pd.Index, steps: int) -> pd.Index:
    """Return `index` followed by `steps` more periods."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[0], periods=len(index) + steps, name="time")
    return pd.RangeIndex(index[0], index[0] + len(index) + steps, name="time")
