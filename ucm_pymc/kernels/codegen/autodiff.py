"""Reverse-mode differentiation of a recorded program."""

from collections.abc import Callable, Iterable
from typing import Any

from ucm_pymc.kernels.codegen.symbolic import Program, Symbol, needed

# For each kind of expression: its operands' adjoints, from its own adjoint, value and operands.
_RULES: dict[str, Callable[..., tuple]] = {
    "{} + {}": lambda bar, value, a, b: (bar, bar),
    "{} - {}": lambda bar, value, a, b: (bar, -bar),
    "-{}": lambda bar, value, a: (-bar,),
    "{} * {}": lambda bar, value, a, b: (bar * b, bar * a),
    "1.0 / {}": lambda bar, value, a: (-(bar * value * value),),
    "choose({}, 1.0, 0.0) / {}": lambda bar, value, _, a: (0.0, -(bar * value * value)),
    "np.exp({})": lambda bar, value, a: (bar * value,),
}


class Differentiable(Program):
    """A program that remembers how each symbol arose. Expressions without a rule are constants."""

    def __init__(self) -> None:
        super().__init__()
        self._origins: dict[Symbol, tuple[str, tuple]] = {}

    def apply(self, template: str, *operands: Any) -> Symbol:
        """Return the symbol for an expression, and note its operands."""
        symbol = super().apply(template, *operands)
        self._origins.setdefault(symbol, (template, operands))
        return symbol

    def adjoints(self, seeds: Iterable[tuple[Any, Any]]) -> dict[Symbol, Any]:
        """Return the adjoint of every symbol behind some ``(result, adjoint)`` pairs."""
        bars: dict[Symbol, Any] = {}

        def add(pairs: Iterable[tuple[Any, Any]]) -> None:
            for symbol, term in pairs:
                if isinstance(symbol, Symbol) and (isinstance(term, Symbol) or term):
                    bars[symbol] = bars.get(symbol, 0.0) + term

        add(seeds)
        for symbol in reversed(needed(bars)):
            template, operands = self._origins.get(symbol, ("", ()))
            if symbol in bars and template in _RULES:
                add(zip(operands, _RULES[template](bars[symbol], symbol, *operands), strict=True))
        return bars
