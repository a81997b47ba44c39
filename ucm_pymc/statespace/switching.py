"""Make a system switch: tensors that depend on a regime's number get a value for each regime."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import graph_inputs

from ucm_pymc.statespace.cells import ONE, Cell, Slot
from ucm_pymc.statespace.graphs import as_tensor, known_value
from ucm_pymc.statespace.ops import stationary_mean
from ucm_pymc.statespace.system import Row, System

_MOST_REGIMES = 255


@dataclass(eq=False)
class Index:
    """The number of the regime in force: a placeholder in graphs until the system is packed."""

    name: str
    labels: list[str]
    #: The component that declares the chain's parameters, if any.
    owner: Any = None

    def __post_init__(self) -> None:
        if not 2 <= len({*self.labels}) == len(self.labels) <= _MOST_REGIMES:
            raise ValueError(
                f"'{self.name}' needs 2 to {_MOST_REGIMES} regimes with different names, not "
                f"{self.labels}."
            )
        self.tensor = pt.lscalar(f"{self.name} (which has a value only inside ucm.observe)")
        self.tensor.tag.regime_index = self

    def at(self, tensors: Sequence[Any], regime: int) -> list:
        """Return the tensors as they are in one regime."""
        number = pt.constant(np.int64(regime))
        return graph_replace(list(tensors), {self.tensor: number}, strict=False)

    def stacked(self, tensors: Sequence[Any], axes: Iterable[int]) -> list:
        """Return each tensor in all regimes, along a new axis."""
        versions = zip(*(self.at(tensors, j) for j in range(len(self.labels))), strict=True)
        return [as_tensor(pt.stack(v, axis=a)) for v, a in zip(versions, axes, strict=True)]


def index_in(*tensors: Any) -> Index | None:
    """Return the regime that any of the tensors depends on."""
    leaves = graph_inputs([tensor for tensor in tensors if hasattr(tensor, "owner")])
    found = [leaf.tag.regime_index for leaf in leaves if hasattr(leaf.tag, "regime_index")]
    if len({*found}) > 1:
        raise ValueError(
            f"The model has the regimes {[index.name for index in found]} and can take only one. "
            "Use one Regime, with a label for each combination."
        )
    return found[0] if found else None


def check_transition(name: str, transition: Any) -> None:
    """Refuse fixed numbers that are not a Markov chain's with one ergodic distribution."""
    matrix = known_value(transition)
    if matrix is None:
        return
    if not ((matrix >= 0).all() and np.allclose(matrix.sum(axis=1), 1, rtol=0, atol=1e-9)):
        raise ValueError(
            f"{name} must hold probabilities that sum to 1 in each row: row i gives the next "
            "regime's probabilities when the regime is i."
        )
    if (np.abs(np.linalg.eigvals(matrix) - 1) < 1e-12).sum() > 1:
        raise ValueError(f"{name} never leads from some regimes to the others. Connect them.")


def _ergodic(transition: Any, count: int) -> Any:
    if count == 2:
        inflows = pt.stack([transition[1, 0], transition[0, 1]])
        return inflows / (inflows[0] + inflows[1])
    # A lazy chain has the same distribution and no period; less its unit root it is a stable
    # recursion.
    lazy = (transition.T + np.eye(count)) / 2
    return pt.maximum(stationary_mean(lazy - 1 / count, as_tensor(np.full(count, 1 / count))), 0)


def _start_in_first_regime(system: System, index: Index, parts: Iterable[str]) -> None:
    """Give the first period's states the first regime's distribution. Noise has no past."""
    fresh = {i for group in system.white for i in group}
    if any((i in fresh) != (j in fresh) for i, j, _ in system.initial_cov):
        for group in system.white:
            if any((i in group) != (j in group) for i, j, _ in system.state_cov):
                fresh -= {*group}
    for part in parts:
        places = getattr(system, part)
        lasting = [k for k, place in enumerate(places) if place[0] not in fresh]
        old = [s for s in dict.fromkeys(places[k][2].slot for k in lasting) if index_in(s.tensor)]
        new = {
            slot: Slot(as_tensor(tensor[0] if slot.is_path else tensor), checked=slot.checked)
            for slot, tensor in zip(old, index.at([s.tensor for s in old], 0), strict=True)
        }
        for k in lasting:
            i, j, cell = places[k]
            places[k] = i, j, Cell(new.get(cell.slot, cell.slot), cell.index)


def _add_indicators(system: System, index: Index) -> None:
    """Add states that are 1 in one regime and else 0, which makes the regime a component."""
    count = len(index.labels)
    shown = [1] if count == 2 else range(count)
    slot = Slot(as_tensor(np.eye(count)[:, shown]), regimes=count)
    for k, regime in enumerate(shown):
        state = len(system.states)
        system.states.append(f"{index.name}[{index.labels[regime]}]")
        system.indicators.append(state)
        system.state_intercept.append((state, 0, Cell(slot, k)))
        system.initial_mean.append((state, 0, Cell(slot, k)))
    if index.name in system.components:
        raise ValueError(f"A component and the regime are both named '{index.name}'. Rename one.")
    places = [(k, state, ONE) for k, state in enumerate(system.indicators)]
    system.components[index.name] = Row(places, None if count == 2 else index.labels, "Regime")


def make_switch(
    system: System,
    index: Index,
    transition: Any,
    first_regime: Iterable[str] = ("initial_mean", "initial_cov"),
) -> None:
    """Resolve `index` in `system`; the parts named in `first_regime` do not switch."""
    count = len(index.labels)
    _start_in_first_regime(system, index, first_regime)
    slots = [slot for slot in system.slots() if index_in(slot.tensor)]
    for path in slots:
        if path.future is not None:
            path.future = Slot(path.future.tensor)
            slots.append(path.future)
    tensors = index.stacked([slot.tensor for slot in slots], [int(s.is_path) for s in slots])
    for slot, tensor in zip(slots, tensors, strict=True):
        slot.tensor, slot.regimes = tensor, count
    _add_indicators(system, index)
    chain = pt.concatenate([transition, _ergodic(transition, count)[None]])
    system.chain, system.regimes = Slot(as_tensor(chain)), (index.name, index.labels)
