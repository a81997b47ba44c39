"""A Markov-switching system: one table for each regime, all pointing into one vector of values.

The regime of period t governs the step into t and the observation of t. The first row of each
table ends in the offset of the chain's values: the transition matrix by rows, then the first
period's probabilities. A value that does not switch has one place, which all tables share.
"""

import hashlib
from collections.abc import Sequence

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, Table, inner, kernel
from ucm_pymc.kernels.pattern import TRANSPOSED, Pattern

_FIRST_ENTRY = TRANSPOSED + 2


def shifted(entries: np.ndarray, shifts: Sequence[int], regime: int) -> np.ndarray:
    """Turn the first regime's entries into another's; `shifts` has a step for each offset."""
    moved = entries.copy()
    moved[:, 2] += regime * np.r_[shifts, 0][np.minimum(entries[:, 2], len(shifts))]
    return moved


class SwitchingPattern:
    """The patterns of all regimes.

    Parameters
    ----------
    first : Pattern
        That of the first regime.
    count : int
        The number of regimes.
    shifts : sequence of int
        For each offset, how far on the next regime's value lies; zero if it does not switch.
    chain : int
        The offset of the chain's values.
    """

    def __init__(self, first: Pattern, count: int, shifts: Sequence[int], chain: int) -> None:
        self.n_series, self.n_states, self.chain = first.n_series, first.n_states, chain
        self.regimes = [
            Pattern(
                first.n_series,
                first.n_states,
                {
                    name: part if name == "checked" else shifted(part, shifts, regime)
                    for name, part in first.parts.items()
                },
                first.first_free,
            )
            for regime in range(count)
        ]
        #: The form that kernels take.
        self.tables: Table = np.stack([pattern.table for pattern in self.regimes])
        self.tables[:, 0, 3] = chain
        self._key = hashlib.sha256(self.tables.tobytes()).hexdigest()[:20]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SwitchingPattern) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        # PyTensor's disk cache keys on this text, so it must tell patterns apart.
        return f"SwitchingPattern({len(self.regimes)} regimes, {self._key})"


@inner
def chance_place(tables: Table, t: int, before: int, regime: int) -> int:
    """Return the offset of the probability of `regime` in period `t`, given the one before."""
    count = len(tables)
    return np.int64(tables[0, 0, 3]) + (before if t else count) * count + regime  # type: ignore[return-value]


@inner
def pick(weights: Floats, uniform: float) -> int:
    """Return a place with probability proportional to its weight."""
    total, chosen = 0.0, 0
    for k in range(len(weights)):
        total += weights[k]
    rest = uniform * total
    for k in range(len(weights)):
        if weights[k] > 0.0 and rest >= 0.0:
            chosen = k
            rest -= weights[k]
    return chosen


@kernel
def continue_path(tables: Table, values: Floats, known: np.ndarray, uniforms: Floats) -> np.ndarray:
    """Let the chain run on from the `known` regimes, to as many periods as `uniforms` has."""
    path = np.zeros(len(uniforms), np.uint8)
    for t in range(len(path)):
        if t < len(known):
            path[t] = known[t]
        else:
            row = chance_place(tables, t, np.int64(path[t - 1]), 0)
            path[t] = pick(values[row : row + len(tables)], uniforms[t])
    return path


@kernel
def along(tables: Table, values: Floats, path: np.ndarray) -> tuple[Table, Floats]:
    """Return the table and values of the linear system that a path of regimes implies."""
    table, end = tables[0].copy(), len(values)
    switches = tables[0, :, 2] != tables[1, :, 2]
    longer = np.empty(end + len(path) * switches.sum())
    for k in range(end):
        longer[k] = values[k]
    for e in range(_FIRST_ENTRY, len(table)):
        if switches[e]:
            for t in range(len(path)):
                longer[end + t] = values[tables[path[t], e, 2] + table[e, 3] * t]
            table[e, 2], table[e, 3] = end, 1
            end += len(path)
    return table, longer
