"""System matrices whose cells point into tensors, and their packing into one flat vector.

A matrix is a NumPy object array of `Cell`, with None for a structural zero. Only the tensors
enter the PyTensor graph; where their elements go is the kernels' `Pattern`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ucm_pymc.statespace.graphs import as_tensor, from_data, known_value


@dataclass(eq=False)
class Slot:
    """One tensor's worth of values."""

    tensor: Any
    #: Whether the tensor's first axis is time.
    is_path: bool = False
    #: A path's value after the sample. Without it a forecast must be given the values.
    future: "Slot | None" = None
    #: The names under which those values are given, one for each element.
    labels: tuple[str, ...] = ()
    #: The component that they belong to, whose name tells them from others of the same label.
    owner: str = ""
    #: If not 0, the values are covariance matrices of this size, or the likelihood is -inf.
    checked: int = 0
    #: If not 1, the first axis of a period's values runs over regimes, and cells are the first's.
    regimes: int = 1
    #: Whether a path holds its first values in the presample, and not those of `future`.
    repeats_first: bool = False
    #: For a known series: its last values before the sample. Earlier ones equal the first of them.
    history: np.ndarray | None = None
    #: Whether a path holds the presample's values already.
    is_padded: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one period's values."""
        return self.tensor.type.shape[self.is_path :]

    @property
    def size(self) -> int:
        """The number of one period's values."""
        return int(np.prod(self.shape))

    @property
    def is_constant(self) -> bool:
        """Whether the values are the same numbers in every period and draw."""
        return not self.is_path and hasattr(self.tensor, "data")


@dataclass(frozen=True)
class Cell:
    """One element of a slot."""

    slot: Slot
    index: int = 0

    @property
    def tensor(self) -> Any:
        """The element as a scalar, or as a vector over time."""
        tensor, is_path = self.slot.tensor, self.slot.is_path
        if not self.slot.shape:
            return tensor
        place = (slice(None),) * is_path + np.unravel_index(self.index, self.slot.shape)
        return pt.constant(tensor.data[place]) if hasattr(tensor, "data") else tensor[place]

    def at(self, period: int) -> Any:
        """Return the value in a period, negative in the presample: a float if it is fixed."""
        slot = self.slot
        if slot.is_path and period < 0 and not slot.repeats_first:
            if slot.history is not None:
                return from_data(self.known_path(-period)[0])
            return 0.0 if slot.future is None else Cell(slot.future, self.index).at(0)
        if not hasattr(slot.tensor, "data"):
            return self.tensor[max(period, 0)] if slot.is_path else self.tensor
        number = slot.tensor.data.reshape(-1, slot.size)[max(period, 0) * slot.is_path, self.index]
        return from_data(number) if known_value(slot.tensor) is None else float(number)

    def known_path(self, before: int) -> np.ndarray:
        """Return a known series' values from so many periods before the sample to its end."""
        assert self.slot.history is not None
        values = np.r_[self.slot.history, self.slot.tensor.data]
        return values[np.maximum(np.arange(len(self.slot.history) - before, len(values)), 0)]


ONE = Cell(Slot(pt.constant(np.float64(1))))


def cells(value: Any, **options: Any) -> Any:
    """Return a cell for each element of `value`, or one cell for a scalar.

    The options are those of `Slot`. Constant zeros become None and constant ones `ONE`.
    """
    slot = Slot(as_tensor(value), **options)
    known = known_value(slot.tensor)
    result = zeros(slot.size)
    for k in range(slot.size):
        numbers = None if known is None else known.reshape(-1, slot.size)[:, k]
        if numbers is None or (slot.is_path and slot.labels):
            result[k] = Cell(slot, k)
        elif numbers.any() or slot.is_path:
            result[k] = ONE if not slot.is_path and numbers[0] == 1 else Cell(slot, k)
    return result.reshape(slot.shape)[()]


def zeros(*shape: int) -> np.ndarray:
    """Return a matrix of structural zeros."""
    return np.full(shape, None, dtype=object)


def diagonal(elements: Iterable[Cell | None]) -> np.ndarray:
    """Return a diagonal matrix of cells."""
    elements = list(elements)
    matrix = zeros(len(elements), len(elements))
    matrix[np.diag_indices(len(elements))] = elements
    return matrix


def filled(matrix: np.ndarray, row: int = 0, column: int = 0) -> list[tuple[int, int, Cell]]:
    """List a matrix's or vector's cells with their places, shifted by `row` and `column`."""
    places = np.ndenumerate(matrix.reshape(len(matrix), -1)) if matrix.size else ()
    return [(row + i, column + j, cell) for (i, j), cell in places if cell is not None]


def tensor_of(matrix: np.ndarray) -> Any:
    """Return a matrix of cells that do not vary over time as one tensor."""
    elements = [0.0 if cell is None else cell.tensor for cell in matrix.flat]
    return as_tensor(elements).reshape(matrix.shape)


class Packing:
    """The places of some slots in one vector: 1, constants, variables, then paths by period."""

    def __init__(self, slots: Iterable[Slot], presample: int = 0) -> None:
        distinct = [slot for slot in dict.fromkeys(slots) if slot is not ONE.slot]
        self.presample = presample
        self.constants = [ONE.slot, *(slot for slot in distinct if slot.is_constant)]
        variables = [slot for slot in distinct if not slot.is_constant and not slot.is_path]
        self.variables = sorted(variables, key=lambda slot: bool(slot.shape))
        self.paths = [slot for slot in distinct if slot.is_path]
        order = [*self.constants, *self.variables, *self.paths]
        starts = np.cumsum([0, *(slot.size for slot in order)]).tolist()
        self.offsets = dict(zip(order, starts, strict=False))
        self.first_free = starts[len(self.constants)]
        self.n_static = starts[len(order) - len(self.paths)]
        self.stride = starts[-1] - self.n_static

    def entries(self, places: Iterable[tuple[int, int, Cell]]) -> np.ndarray:
        """Turn ``(row, column, cell)`` into the kernels' entries."""
        rows = [
            (i, j, self.offsets[cell.slot] + cell.index, self.stride * cell.slot.is_path)
            for i, j, cell in places
        ]
        return np.array(rows, dtype=np.int64).reshape(-1, 4)

    def checked(self) -> np.ndarray:
        """Return the entries of the slots that must be covariances."""
        slots = [slot for slot in self.offsets if slot.checked and not slot.is_constant]
        return self.entries((s.checked, s.size // s.checked**2, Cell(s)) for s in slots)

    def shifts(self) -> list[int]:
        """Return, for each offset, how far on the next regime's value lies, or else zero."""
        steps = [slot.size // slot.regimes * (slot.regimes > 1) for slot in self.offsets]
        return np.repeat(steps, [slot.size for slot in self.offsets]).tolist()

    def _padded(self, slot: Slot) -> Any:
        path = slot.tensor.reshape((-1, slot.size))
        if not self.presample or slot.is_padded:
            return path
        if slot.history is not None:
            return from_data(Cell(slot).known_path(self.presample)[:, None])
        before = np.zeros(slot.size) if slot.future is None else slot.future.tensor.ravel()
        before = path[0] if slot.repeats_first else before
        return pt.concatenate([pt.broadcast_to(before, (self.presample, slot.size)), path])

    def vector(self) -> Any:
        """Return the packed values as a tensor."""
        pieces = [from_data(np.concatenate([slot.tensor.data.ravel() for slot in self.constants]))]
        if scalars := [slot.tensor for slot in self.variables if not slot.shape]:
            pieces.append(pt.stack(scalars))
        pieces += [slot.tensor.ravel() for slot in self.variables if slot.shape]
        if self.paths:
            pieces.append(pt.concatenate([self._padded(s) for s in self.paths], axis=1).ravel())
        return pt.concatenate(pieces)
