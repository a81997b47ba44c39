"""A labelled system in cells, and its two packed forms: for the likelihood and for analysis."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ucm_pymc.data.frames import Table
from ucm_pymc.kernels.pattern import Pattern
from ucm_pymc.kernels.switching.pattern import SwitchingPattern
from ucm_pymc.statespace.cells import ONE, Cell, Packing, Slot, cells
from ucm_pymc.statespace.graphs import from_data, generic_value
from ucm_pymc.statespace.layout import Layout, Readout, Regimes
from ucm_pymc.statespace.scales import SCALE_KINDS

Places = list[tuple[int, int, Cell]]
_STATE_PARTS = ("transition", "state_cov", "state_intercept", "initial_mean", "initial_cov")


@dataclass
class Row:
    """A `Readout` before packing. Its facts may hold cells, which become offsets."""

    places: Places
    series: list[str] | None = None
    kind: str = ""
    facts: dict[str, Any] = field(default_factory=dict)


@dataclass
class Packed:
    """The two forms of a system, each with its values as a tensor."""

    pattern: Pattern | SwitchingPattern
    values: Any
    layout: Layout
    layout_values: Any


@dataclass
class System:
    """States, with distribution and meaning. Covariances may list the lower triangle alone."""

    states: list[str] = field(default_factory=list)
    design: Places = field(default_factory=list)
    transition: Places = field(default_factory=list)
    state_cov: Places = field(default_factory=list)
    state_intercept: Places = field(default_factory=list)
    initial_mean: Places = field(default_factory=list)
    initial_cov: Places = field(default_factory=list)
    diffuse: list[int] = field(default_factory=list)
    shocks: list[str] = field(default_factory=list)
    selection: Places = field(default_factory=list)
    shock_cov: Places = field(default_factory=list)
    #: Groups of white-noise states, each of which may turn into observation noise as a whole.
    white: list[range] = field(default_factory=list)
    #: The state that is always 1, if any.
    unit: int | None = None
    #: States that hold a known series at some lag, or a constant that multiplies one.
    known: dict[int, tuple[Cell, int]] = field(default_factory=dict)
    #: Slots that no matrix uses but whose `Slot.checked` must hold.
    conditions: list[Slot] = field(default_factory=list)
    components: dict[str, Row] = field(default_factory=dict)
    contributions: dict[str, Row] = field(default_factory=dict)
    presample: int = 0
    #: For a switching system: the chain's values, its name with the regimes' labels, and the
    #: states that tell the regime.
    chain: Slot | None = None
    regimes: tuple[str, list[str]] = ("", [])
    indicators: list[int] = field(default_factory=list)

    def unit_state(self) -> int:
        """Return the state that is always 1, adding it on first use."""
        if self.unit is None:
            self.unit = len(self.states)
            self.states.append("one")
            self.transition.append((self.unit, self.unit, ONE))
            self.initial_mean.append((self.unit, 0, ONE))
        return self.unit

    def _layout_slots(self) -> list[Slot]:
        rows = [*self.components.values(), *self.contributions.values()]
        shock_cov = [place for place in self.shock_cov if place[0] >= place[1]]
        groups = [*self._parts().values(), self.selection, shock_cov, *(r.places for r in rows)]
        facts = [c.slot for row in rows for fact in row.facts.values() for c in _cells_in(fact)]
        return _slots(groups) + facts

    def slots(self) -> list[Slot]:
        """List every slot once."""
        return list(dict.fromkeys([*self._layout_slots(), *self.conditions]))

    def _parts(self) -> dict[str, Places]:
        parts = {name: getattr(self, name) for name in ("design", *_STATE_PARTS)}
        for name in ("state_cov", "initial_cov"):
            parts[name] = [place for place in parts[name] if place[0] >= place[1]]
        return parts | {"diffuse": [(i, 0, ONE) for i in self.diffuse]}

    def _known_as_intercepts(self, parts: dict[str, Places]) -> Places:
        """Move the effects of known series into the states' intercept; return the data's."""

        def path(cell: Cell, before: int) -> Any:
            return from_data(cell.known_path(before)[: self.presample + len(cell.slot.tensor.data)])

        effects: dict[int, Any] = {}
        for i, j, cell in self.transition:
            if j in self.known and i not in self.known:
                own, lag = self.known[j]
                weight, series, lag = (cell, own, lag + 1) if own.slot.is_path else (own, cell, 0)
                effect = weight.tensor * path(series, self.presample + lag)
                effects[i] = effects[i] + effect if i in effects else effect
        parts["state_intercept"] = self.state_intercept + [
            (i, 0, cells(effect, is_path=True, is_padded=True)) for i, effect in effects.items()
        ]
        parts["transition"] = [place for place in self.transition if place[1] not in self.known]
        seen = [(i, cell, *self.known[j]) for i, j, cell in self.design if j in self.known]
        return [
            (i, 0, cells(cell.tensor * path(own, lag)[: len(own.slot.tensor.data)], is_path=True))
            for i, cell, own, lag in seen
        ]

    def _folded(self) -> tuple[int, dict[str, Places]]:
        """Move noise, intercepts and known series out of the state, where the model allows."""
        parts = self._parts()
        carried = {j for _, j, _ in self.transition} - {self.unit}
        carried |= {self.unit for i, j, _ in self.transition if j == self.unit != i}
        row_of: dict[int, int] = {}
        for group in self.white:
            uses = [place for place in self.design if place[1] in group]
            is_plain = sorted(j for _, j, _ in uses) == [*group] and all(c == ONE for *_, c in uses)
            is_apart = all((i in group) == (j in group) for i, j, _ in self.state_cov)
            is_spread = len({i for i, _, _ in uses}) == len(uses)
            if is_plain and is_apart and is_spread and not carried & {*group}:
                row_of |= {j: i for i, j, _ in uses}
        parts["obs_cov"] = [
            (max(row_of[i], row_of[j]), min(row_of[i], row_of[j]), cell)
            for i, j, cell in parts["state_cov"]
            if i in row_of
        ]
        gone = {*row_of, *self.indicators}
        if self.unit is not None and self.unit not in carried:
            gone.add(self.unit)
            parts["obs_intercept"] = [(i, 0, cell) for i, j, cell in self.design if j == self.unit]
        if self.known and self.chain is None:
            gone |= {*self.known}
            effects = self._known_as_intercepts(parts)
            parts["obs_intercept"] = parts.get("obs_intercept", []) + effects
        kept = {old: new for new, old in enumerate(sorted({*range(len(self.states))} - gone))}
        parts["design"] = [(i, kept[j], cell) for i, j, cell in self.design if j in kept]
        for name in (*_STATE_PARTS, "diffuse"):
            square = name == "transition" or name.endswith("cov")
            parts[name] = [
                (kept[i], kept[j] if square else 0, cell) for i, j, cell in parts[name] if i in kept
            ]
        return len(kept), parts

    def pack(self, name: str, table: Table) -> Packed:
        """Pack the system for data with the table's index and columns."""
        n_series = table.frame.shape[1]
        _tell_apart([slot for slot in self.slots() if slot.labels], table)
        n_states, parts = self._folded()
        checked = [cell.slot for *_, cell in self.shock_cov if cell.slot.checked]
        others = [*checked, *self.conditions, *filter(None, [self.chain])]
        slots = [*_slots(parts.values()), *others]
        if scales := [row for row in self.components.values() if row.kind in SCALE_KINDS]:
            # Their sampler reads the scales' parameters and the unscaled values from this vector.
            slots += [slot.future for slot in slots if slot.future is not None]
            slots += [c.slot for row in scales for f in row.facts.values() for c in _cells_in(f)]
        packing = Packing(slots, self.presample)
        entries = {part: packing.entries(places) for part, places in parts.items()}
        pattern = Pattern(
            n_series, n_states, entries | {"checked": packing.checked()}, packing.first_free
        )
        layout, layout_values = self._describe(name, table)
        for label, row in self.components.items():
            if row.kind in SCALE_KINDS:
                layout.components[label].facts["in_likelihood"] = {
                    key: packing.offsets[fact.slot]
                    for key, fact in row.facts.items()
                    if isinstance(fact, Cell)
                } | {"n_static": packing.n_static}
        if self.chain is None:
            return Packed(pattern, packing.vector(), layout, layout_values)
        count, chain = len(self.regimes[1]), packing.offsets[self.chain]
        switching = SwitchingPattern(pattern, count, packing.shifts(), chain)
        return Packed(switching, packing.vector(), layout, layout_values)

    def _describe(self, name: str, table: Table) -> tuple[Layout, Any]:
        parts = self._parts()
        shock_cov = [place for place in self.shock_cov if place[0] >= place[1]]
        slots = [*self._layout_slots(), *filter(None, [self.chain])]
        futures = [slot.future for slot in slots if slot.future is not None]
        packing = Packing([*slots, *futures], self.presample)

        def offsets(fact: Any) -> Any:
            if isinstance(fact, Cell):
                return packing.offsets[fact.slot] + fact.index
            return [offsets(part) for part in fact] if isinstance(fact, list) else fact

        def readouts(group: dict[str, Row]) -> dict[str, Readout]:
            return {
                label: Readout(
                    packing.entries(row.places),
                    row.series,
                    row.kind,
                    {key: offsets(fact) for key, fact in row.facts.items()},
                )
                for label, row in group.items()
            }

        paths: list[int | str | None] = []
        for slot in packing.paths:
            if slot.future is not None:
                paths += (packing.offsets[slot.future] + np.arange(slot.size)).tolist()
            else:
                paths += slot.labels or [None] * slot.size
        entries = {part: packing.entries(places) for part, places in parts.items()}
        layout = Layout(
            name=name,
            index=table.frame.index,
            columns=list(table.frame.columns),
            aggregates=table.aggregates,
            presample=self.presample,
            states=self.states,
            pattern=Pattern(table.frame.shape[1], len(self.states), entries),
            n_static=packing.n_static,
            paths=paths,
            components=readouts(self.components),
            contributions=readouts(self.contributions),
            shocks=self.shocks,
            selection=packing.entries(self.selection),
            shock_cov=packing.entries(shock_cov),
        )
        if self.chain is not None:
            places = packing.shifts(), packing.offsets[self.chain]
            layout.regimes = Regimes(*self.regimes, self.indicators, *places)
        return layout, packing.vector()


def _tell_apart(slots: list[Slot], table: Table) -> None:
    """Prefix its owner to each label that stands for different values in different places."""
    uses: dict[str, list[np.ndarray]] = {}
    for slot in slots:
        values = (
            slot.tensor.data if hasattr(slot.tensor, "data") else generic_value(slot.tensor.ravel())
        )
        for label, column in zip(slot.labels, values.reshape(len(table.frame), -1).T, strict=False):
            uses.setdefault(label, []).append(column)
    shared = set()
    for label, columns in uses.items():
        series = table.frame[label].to_numpy() if label in table.frame else columns[0]
        seen = ~np.isnan(series)
        is_series = seen.any() and np.array_equal(series[seen], columns[0][seen])
        if not is_series or any((column != columns[0]).any() for column in columns):
            shared.add(label)
    taken: set[str] = set()
    for slot in slots:
        labels = [f"{slot.owner}.{label}" if label in shared else label for label in slot.labels]
        for k, label in enumerate(slot.labels):
            while label in shared and labels[k] in taken:
                labels[k] += "'"
        taken |= {*labels}
        slot.labels = tuple(labels)


def _slots(groups: Iterable[Places]) -> list[Slot]:
    return [cell.slot for places in groups for _, _, cell in places]


def _cells_in(fact: Any) -> list[Cell]:
    if isinstance(fact, list):
        return [cell for part in fact for cell in _cells_in(part)]
    return [fact] if isinstance(fact, Cell) else []
