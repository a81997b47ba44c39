"""Sums of scaled and lagged components."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pytensor.graph.basic import Variable

from ucm_pymc._utils.types import ParameterLike
from ucm_pymc.data.frames import to_pandas
from ucm_pymc.statespace.cells import Cell, cells
from ucm_pymc.statespace.graphs import as_tensor, known_value
from ucm_pymc.statespace.switching import index_in

_NAMED_ROLES = ["trend", "slope", "cycle", "seasonal", "noise", "outlier", "other"]


@dataclass(frozen=True, eq=False)
class Label:
    """The name under which some terms are reported."""

    name: str
    terms: tuple["Term", ...]
    role: str | None = None


@dataclass(frozen=True, eq=False)
class Term:
    """``weight`` times one row of a component, ``lag`` periods ago; without one, an intercept."""

    component: Any
    row: int = 0
    lag: int = 0
    #: The weight's factors: numbers, tensors, cells or pandas Series.
    factors: tuple[Any, ...] = ()
    #: The only series that the term belongs to, if it comes from a vector component.
    series: str | None = None
    label: Label | None = None
    #: If not empty, the further component ``<name>_<part>`` is meant, such as a trend's slope.
    part: str = ""

    @property
    def fixed_weight(self) -> float | None:
        """The weight, if it is a plain number."""
        if all(isinstance(factor, float) for factor in self.factors):
            return float(np.prod(self.factors))
        return None


def _factor(value: Any) -> Any:
    if isinstance(value, Expression):
        raise TypeError("Components cannot multiply each other: the model must stay linear.")
    if hasattr(value, "_factors"):
        raise TypeError("A scale does not multiply a component. Give it to its scale=.")
    value = to_pandas(value)
    if isinstance(value, Cell | pd.Series):
        return value
    if not isinstance(value, Variable) and np.asarray(value).dtype.kind not in "biuf":
        raise TypeError(f"A component combines with numbers or PyMC variables, not {value!r}.")
    tensor = as_tensor(value)
    if tensor.ndim > 1:
        raise ValueError(
            f"A weight or intercept has shape {tensor.type.shape}; give a scalar, or one value "
            "for each period."
        )
    known = known_value(tensor)
    if known is not None and tensor.ndim == 0 and not np.isfinite(known):
        raise ValueError("A weight or intercept is missing or infinite. Give finite numbers.")
    return float(known) if known is not None and tensor.ndim == 0 else tensor


def _renamed(value: Any, prefix: str) -> Any:
    """Keep a Series' name true to its values, since forecasts are given them by that name."""
    is_named = isinstance(value, pd.Series) and value.name is not None
    return value.rename(f"{prefix}{value.name}") if is_named else value


class Expression:
    """A linear combination of components: the right-hand side of an equation in `observe`.

    Expressions come from components by ``+``, ``-``, ``*`` and ``/``. A weight or intercept is
    a number, a PyMC variable, or an array or Series with one value for each period.
    Indexing by a series' name picks that row of vector components.
    """

    # NumPy and pandas must hand `array * expression` over instead of broadcasting it.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __init__(self, terms: tuple[Term, ...]) -> None:
        self._terms = terms

    def __add__(self, other: Any) -> "Expression":
        if isinstance(other, Expression):
            return Expression(self._terms + other._terms)
        intercept = Term(None, factors=(_factor(other),))
        return Expression(self._terms + (() if intercept.fixed_weight == 0 else (intercept,)))

    def __mul__(self, other: Any) -> "Expression":
        factor = _factor(other)
        return Expression(tuple(replace(t, factors=(*t.factors, factor)) for t in self._terms))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Expression":
        return self * -1

    def __sub__(self, other: Any) -> "Expression":
        return self + _renamed(-other, "-")

    def __rsub__(self, other: Any) -> "Expression":
        return -self + other

    def __truediv__(self, other: Any) -> "Expression":
        return self * _renamed(1 / _factor(other), "1/")

    def __getitem__(self, series: str) -> "Expression":
        rows = [term.series for term in self._terms if term.series is not None]
        vectors = {term.component for term in self._terms if term.series is not None}
        kept = [term for term in self._terms if term.series in (None, series)]
        if vectors - {term.component for term in kept if term.series}:
            raise ValueError(
                f"A vector component has no series '{series}'. Choose from {sorted({*rows})}."
            )
        return Expression(tuple(replace(term, series=None) for term in kept))

    # Without this, __getitem__ would make an expression look like an endless sequence.
    __iter__ = None

    def __repr__(self) -> str:
        names = [getattr(term.component, "name", "intercept") for term in self._terms]
        return f"<{type(self).__name__}: {' + '.join(dict.fromkeys(names))}>"

    def lag(self, periods: int = 1) -> "Expression":
        """Return the expression as it was some periods ago.

        Parameters
        ----------
        periods : int
            Zero or more.

        Returns
        -------
        Expression
        """
        if not isinstance(periods, Integral) or periods < 0:
            raise ValueError(f"A lag is a whole number of periods, zero or more, not {periods!r}.")
        factors = [f.tensor if isinstance(f, Cell) else f for t in self._terms for f in t.factors]
        if periods and (any(map(np.ndim, factors)) or index_in(*factors)):
            raise ValueError(
                "Take the lag first, then multiply by the time-varying weight. A known series "
                "can be lagged as ucm.Known(name, series)."
            )
        return Expression(tuple(replace(t, lag=t.lag + int(periods)) for t in self._terms))

    def polynomial(self, weights: ParameterLike, *, first_lag: int = 0) -> "Expression":
        """Apply a lag polynomial: ``weights[0] * x + weights[1] * x.lag(1) + ...``.

        Parameters
        ----------
        weights : tensor_like
            A vector of numbers or a PyMC vector.
        first_lag : int
            The lag that the first weight belongs to.

        Returns
        -------
        Expression
        """
        vector = as_tensor(weights)
        if vector.ndim != 1:
            raise ValueError(f"The weights have shape {vector.type.shape}; give a vector.")
        lags = [self.lag(first_lag + k) * c for k, c in enumerate(cells(vector)) if c is not None]
        return Expression(tuple(term for lagged in lags for term in lagged._terms))

    def named(self, name: str, *, role: str | None = None) -> "Expression":
        """Report this expression as a component of its own.

        Parameters
        ----------
        name : str
            The name for `Fit.component` and in decompositions.
        role : {"trend", "slope", "cycle", "seasonal", "noise", "outlier", "other"}, optional
            What it stands for, which decides how plots and the report show it. By default it is
            the role that its parts share, or else "other".

        Returns
        -------
        Expression
        """
        if not isinstance(name, str) or not name:
            raise TypeError(f"named takes a name, not {name!r}.")
        if role is not None and role not in _NAMED_ROLES:
            raise ValueError(f"The role of '{name}' is {role!r}. Choose from {_NAMED_ROLES}.")
        label = Label(name, self._terms, role)
        return Expression(tuple(replace(term, label=label) for term in self._terms))
