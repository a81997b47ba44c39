"""A state-space system as a sparse pattern that points into one flat vector of values.

The system is::

    y[t] = obs_intercept[t] + design[t] x[t] + N(0, obs_cov[t])
    x[t] = state_intercept[t] + transition[t] x[t-1] + N(0, state_cov[t]),   t >= 1
    x[0] = initial_mean + N(0, initial_cov), plus a flat distribution on the diffuse states

An entry is ``(row, column, offset, stride)`` and stands for ``values[offset + stride * t]``.
Entries in one cell add up. Covariances list their lower triangle alone. ``values[0]`` is 1.
"""

import hashlib
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ucm_pymc.kernels.compiler.jit import Floats, Table, inner, pasted

DESIGN, OBS_COV, OBS_INTERCEPT, TRANSITION, STATE_COV, STATE_INTERCEPT = range(6)
INITIAL_MEAN, INITIAL_COV = 6, 7
#: One entry for each diffuse state, which is its row.
DIFFUSE = 8
#: Runs of values that must be covariance matrices, as ``(size, count, offset, stride)``.
CHECKED = 9
PARTS = (
    "design",
    "obs_cov",
    "obs_intercept",
    "transition",
    "state_cov",
    "state_intercept",
    "initial_mean",
    "initial_cov",
    "diffuse",
    "checked",
)
#: The transition again, transposed, for the reverse pass.
TRANSPOSED = len(PARTS)
ONE = 0


@inner
def sizes(table: Table) -> tuple[int, int]:
    """Return the numbers of series and of states."""
    return np.int64(table[0, 0]), np.int64(table[0, 1])  # type: ignore[return-value]


@pasted
def entries(table: Table, part: int) -> Table:
    """Return the entries of one part."""
    return table[table[1 + part, 0] : table[1 + part, 1]]


@inner
def value_of(part: Table, entry: int, values: Floats, t: int) -> float:
    """Return an entry's value in period `t`."""
    return values[np.uint64(part[entry, 2] + part[entry, 3] * t)]


@inner
def add_product(out: Floats, part: Table, values: Floats, t: int, x: Floats, flip: int) -> None:
    """``out += S @ x`` for a sparse part S, which is transposed if `flip` is 1."""
    for e in range(len(part)):
        out[part[e, flip]] += value_of(part, e, values, t) * x[part[e, 1 - flip]]


def fill(part: ArrayLike, values: Floats, shape: tuple[int, int], periods: ArrayLike = 0) -> Floats:
    """Build dense matrices from entries.

    `values` is ``(..., n_values)``; the result is ``(..., *periods.shape, *shape)``.
    """
    periods = np.asarray(periods)
    dense = np.zeros((*values.shape[:-1], *periods.shape, *shape))
    for row, column, offset, stride in np.asarray(part, dtype=np.int64).reshape(-1, 4):
        dense[..., row, column] += values[..., offset + stride * periods]
    return dense


def mirror(lower: Floats) -> Floats:
    """Complete symmetric matrices from their lower triangles."""
    return lower + np.swapaxes(np.tril(lower, -1), -1, -2)


class Pattern:
    """Which cells of the system matrices are filled, and from which values.

    Parameters
    ----------
    n_series, n_states : int
        The system's sizes.
    parts : mapping
        Entries by the names in `PARTS`; a part left out is zero.
    first_free : int
        Values before this offset are constants and get no gradient.
    """

    def __init__(
        self, n_series: int, n_states: int, parts: Mapping[str, ArrayLike], first_free: int = 1
    ) -> None:
        blocks = [np.asarray(parts.get(name, ()), dtype=np.int64).reshape(-1, 4) for name in PARTS]
        blocks.append(blocks[TRANSITION][:, [1, 0, 2, 3]])
        blocks = [block[np.lexsort((block[:, 1], block[:, 0]))] for block in blocks]
        stops = 1 + len(blocks) + np.cumsum([len(block) for block in blocks])
        bounds = [(stop - len(b), stop, 0, 0) for stop, b in zip(stops, blocks, strict=True)]
        self.n_series, self.n_states, self.first_free = n_series, n_states, first_free
        self.parts = dict(zip(PARTS, blocks[:TRANSPOSED], strict=True))
        #: The form that kernels take: a row of sizes, each part's bounds, then the entries.
        self.table: Table = np.vstack(
            [(n_series, n_states, first_free, 0), bounds, *blocks]
        ).astype(np.uint32, order="C")

    @cached_property
    def _key(self) -> bytes:
        return self.table.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pattern) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        # PyTensor's disk cache keys on this text, so it must tell patterns apart.
        digest = hashlib.sha256(self._key).hexdigest()[:20]
        return f"Pattern({self.n_series} series, {self.n_states} states, {digest})"

    @property
    def diffuse(self) -> np.ndarray:
        """The positions of the diffuse states."""
        return self.parts["diffuse"][:, 0]

    def shape(self, name: str) -> tuple[int, int]:
        """Return the shape of a system matrix; vectors have one column."""
        rows = self.n_series if name == "design" or name.startswith("obs") else self.n_states
        if name.endswith(("intercept", "mean")):
            return rows, 1
        return rows, self.n_states if name == "design" else rows

    def dense(self, name: str, values: Floats, periods: ArrayLike = 0) -> Floats:
        """Return a system matrix or vector, with the leading axes of `values` and `periods`."""
        matrix = fill(self.parts[name], values, self.shape(name), periods)
        if name.endswith(("intercept", "mean")):
            return matrix[..., 0]
        return mirror(matrix) if name.endswith("cov") else matrix
