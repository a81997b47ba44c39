"""Scalar arithmetic that records itself as straight-line source code.

Matrix formulas run on NumPy object arrays of `Symbol` and plain numbers. Zeros and ones fold
away, equal subexpressions are shared, and only what a result needs is written out.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np


class Symbol:
    """A scalar of the generated program: an input, or an expression in other symbols."""

    def __init__(
        self, program: "Program", name: str, text: str, uses: tuple["Symbol", ...]
    ) -> None:
        self.program, self.name, self.text, self.uses = program, name, text, uses
        self.order = len(program.symbols)

    def __str__(self) -> str:
        return self.name

    def _commuting(self, template: str, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return self.program.apply(template, *sorted((self, other), key=str))

    def __add__(self, other: Any) -> Any:
        return self if _equals(other, 0) else self._commuting("{} + {}", other)

    def __mul__(self, other: Any) -> Any:
        if _equals(other, 0):
            return 0.0
        return self if _equals(other, 1) else self._commuting("{} * {}", other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> Any:
        return self if _equals(other, 0) else self.program.apply("{} - {}", self, other)

    def __rsub__(self, other: Any) -> Any:
        return -self if _equals(other, 0) else self.program.apply("{} - {}", other, self)

    def __neg__(self) -> "Symbol":
        return self.program.apply("-{}", self)


def _equals(value: Any, number: int) -> bool:
    return isinstance(value, int | float) and value == number


def symmetric(matrix: np.ndarray) -> np.ndarray:
    """Use the lower triangle for both, so that the upper one is never computed."""
    return np.where(np.tri(len(matrix), dtype=bool), matrix, matrix.T)


class Program:
    """The symbols of one generated function."""

    def __init__(self) -> None:
        self.symbols: dict[str, Symbol] = {}

    def input(self, name: str) -> Symbol:
        """Return the symbol for a variable that the surrounding code defines."""
        return self.symbols.setdefault(name, Symbol(self, name, "", ()))

    def inputs(self, prefix: str, rows: int, columns: int) -> np.ndarray:
        """Return a matrix of inputs."""
        names = [self.input(f"{prefix}{i}_{j}") for i in range(rows) for j in range(columns)]
        return np.array(names, dtype=object).reshape(rows, columns)

    def apply(self, template: str, *operands: Any) -> Symbol:
        """Return the symbol for an expression, given as a format string."""
        text = template.format(*operands)
        if text not in self.symbols:
            uses = tuple(operand for operand in operands if isinstance(operand, Symbol))
            self.symbols[text] = Symbol(self, f"s{len(self.symbols)}", text, uses)
        return self.symbols[text]


def needed(results: Iterable[Any], known: Iterable[Symbol] = ()) -> list[Symbol]:
    """List, in order of evaluation, the symbols behind `results`, stopping at `known` ones."""
    stops, found = set(known), set()
    pending = [result for result in results if isinstance(result, Symbol)]
    while pending:
        symbol = pending.pop()
        if symbol not in found:
            found.add(symbol)
            pending.extend(() if symbol in stops else symbol.uses)
    return sorted(found, key=lambda symbol: symbol.order)


def statements(results: Iterable[Any], known: Iterable[Symbol] = ()) -> list[str]:
    """Return the assignments that compute `results` from inputs and `known` symbols."""
    stops = set(known)
    return [f"{s} = {s.text}" for s in needed(results, stops) if s.text and s not in stops]


def carry(targets: Iterable[Any], sources: Iterable[Any]) -> list[str]:
    """Return statements that assign all sources to their targets at once."""
    pairs = {str(target): source for target, source in zip(targets, sources, strict=True)}
    held = {name: s for name, s in pairs.items() if str(s) in pairs}
    lines = [f"next_{name} = {source}" for name, source in held.items()]
    lines += [f"{name} = {source}" for name, source in pairs.items() if name not in held]
    return lines + [f"{name} = next_{name}" for name in held]
