"""`observe`: tie components to data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from ucm_pymc.components.assembly import Assembly
from ucm_pymc.components.base import Component, Scope, add_dimension
from ucm_pymc.components.correlation import correlate
from ucm_pymc.components.expression import Expression, Term
from ucm_pymc.components.regime import resolve_regime
from ucm_pymc.components.scales import add_scales, record_powers
from ucm_pymc.data.frames import Table, as_table, periods_per_year, to_pandas
from ucm_pymc.statespace.checks import check_diffuse
from ucm_pymc.statespace.graphs import generic_value
from ucm_pymc.statespace.variable import make_variable, register

Equations = dict[str, tuple[Term, ...]]


def _read(data: Any, equations: Any, aggregate: Any) -> tuple[Table, Equations]:
    """Return the observed columns, in the order of the equations, and each one's terms."""
    data = to_pandas(data)
    if isinstance(equations, Expression):
        rows = list(dict.fromkeys(t.series for t in equations._terms if t.series is not None))
        names = rows or as_table(data, aggregate=aggregate).series
        if not rows and len(names) > 1:
            raise ValueError(
                f"The data have several series, {names}, and there is one equation. Pick a "
                "column, or give a dict from each series to its equation."
            )
        equations = dict.fromkeys(names, equations)
    if not isinstance(equations, Mapping) or not equations:
        raise TypeError("Give a sum of components, or a dict from each series to such a sum.")
    terms = {}
    for name, expression in equations.items():
        if not isinstance(expression, Expression):
            raise TypeError(f"The equation of '{name}' is {expression!r}, not a sum of components.")
        terms[str(name)] = expression[str(name)]._terms
    is_nameless = not hasattr(data, "columns") and getattr(data, "name", None) is None
    if is_nameless and not isinstance(data, Table | Mapping):
        unnamed = as_table(data, aggregate=aggregate)
        is_array = not isinstance(data, list | tuple) or not hasattr(data[0], "iloc")
        if is_array and len(unnamed.series) == len(terms):
            data = unnamed.frame.set_axis(list(terms), axis=1)
    table = as_table(data, aggregate=aggregate, columns=list(terms))
    for name in terms:
        if name not in table.series:
            frames = data if isinstance(data, list | tuple) else [data]
            known = [str(c) for f in frames for c in getattr(f, "columns", table.series)]
            raise ValueError(f"The data have no series '{name}'. They have {known}.")
    return Table(table.frame[[*terms, *table.aggregates]], table.aggregates), terms


def _without_patterns(table: Table, series: str, terms: tuple[Term, ...]) -> Table:
    """Take fixed seasonal patterns out of a series, whose changes they would dominate."""
    index, values = table.frame.index, table.frame[series].dropna()
    found = [t.component._pattern(index) for t in terms if t.component is not None]
    patterns = [pattern for pattern in found if pattern is not None]
    if not patterns or len(values) < 2 * sum(p.shape[1] for p in patterns) + 4:
        return table
    x = np.hstack([np.arange(len(index))[:, None], *patterns])
    weights = np.linalg.lstsq(np.diff(x[index.get_indexer(values.index)], axis=0), np.diff(values))[
        0
    ]
    rest = table.frame[series] - x[:, 1:] @ weights[1:]
    return Table(table.frame.assign(**{series: rest}), table.aggregates)


def _summary(table: Table, series: str) -> np.ndarray:
    """Return the step, level, growth, change and size of a series, as `Scope` lists them."""
    step, values = table.step_size(series), table.best_observed(series).dropna()
    rows = table.frame.index.get_indexer(values.index)
    growth = (values.iloc[-1] - values.iloc[0]) / (rows[-1] - rows[0])
    level = values.iloc[0] - growth * rows[0]
    return np.array([step, level, growth, np.hypot(step, growth), np.sqrt(np.mean(values**2))])


def _home(component: Component, row: int, equations: Equations) -> tuple[str, float]:
    """Return the series whose units a row has, and the row's weight in it."""
    uses = [
        (series, term.fixed_weight)
        for series, terms in equations.items()
        for term in terms
        if term.component is component and term.row == row
    ]
    if not uses:
        assert component.series is not None
        raise ValueError(
            f"The row '{component.series[row]}' of '{component.name}' is in no equation. "
            "Use it or take it out of series=."
        )
    return next(((series, weight) for series, weight in uses if weight), (uses[0][0], 1.0))


def _dimensions(component: Component, table: Table) -> tuple[str, ...]:
    if component.series is None:
        return ()
    coords = pm.modelcontext(None).coords
    labels = tuple(component.series)
    is_shared = labels == tuple(table.frame.columns) and coords.get("series", labels) == labels
    name = "series" if is_shared else f"{component.name}_series"
    return add_dimension(name, labels) + add_dimension(f"other_{name}", labels)


def _assemble(table: Table, equations: Equations) -> Assembly:
    summaries = {
        s: _summary(_without_patterns(table, s, terms), s) for s, terms in equations.items()
    }
    index = table.frame.index
    assembly = Assembly(table, Scope(index, *next(iter(summaries.values()))), equations)
    used = [term.component for terms in equations.values() for term in terms]
    components = [component for component in dict.fromkeys(used) if component is not None]
    names = [component.name for component in components]
    for component in components:
        if names.count(component.name) > 1:
            raise ValueError(
                f"Two components are named '{component.name}'. Rename one, or to share it "
                "between equations create it once and use that object in both."
            )
        rows = list(range(component._width))
        if component._row_names:
            rows = [t.row for ts in equations.values() for t in ts if t.component is component][:1]
        homes = [_home(component, row, equations) for row in rows]
        facts = np.array([summaries[series] / weight for series, weight in homes]).T
        facts[[0, 3, 4]] = np.abs(facts[[0, 3, 4]])
        facts = facts if component.series else facts[:, 0]
        scope = Scope(index, *map(np.asarray, facts))
        scope.dims, scope.scales = _dimensions(component, table), assembly.scales
        scope.needed = assembly.needed(lambda term, own=component: term.component is own)  # type: ignore[misc]
        component._sd_multipliers = None
        block = component._build(scope)
        assembly.place(component, block)
        if block.diffuse and block.initial_mean.any():
            for series, _ in homes:
                summaries[series][1:3] = 0
    for series, terms in equations.items():
        assembly.add_equation(series, terms)
    return assembly


def observe(
    data: Any,
    equations: Expression | Mapping[str, Expression],
    *,
    correlations: Mapping[tuple[Any, Any], Any] | None = None,
    aggregate: str | Mapping[str, str] = "mean",
    name: str = "y",
) -> Any:
    """Declare that the data are sums of components, inside a ``with pm.Model()`` block.

    This is where the components' parameters enter the model, since default priors depend on
    the data.

    Parameters
    ----------
    data : Series, DataFrame, array_like, or list of Series and DataFrames
        NaN is missing, and so is a period that the index skips. The frames of a list may differ
        in frequency; the model runs at the highest. Columns without an equation are ignored.
    equations : Expression or dict
        The sum of components for each series. One expression will do for a single series, or
        where its vector components name the series.
    correlations : dict, optional
        From pairs of components or shock names, such as ``("trend", "cycle")``, to the
        correlation of their shocks: a number, a ``.dist()``, a PyMC variable, or None for the
        default prior. A component stands for its first shock.
    aggregate : {"mean", "sum", "last"} or dict
        How a value of lower frequency arises from its periods, for all series or by name.
    name : str
        The name of the observed variable.

    Returns
    -------
    TensorVariable
        The observed variable, with dimensions ``time`` and ``series``.
    """
    if pm.Model.get_context(error_if_none=False) is None:
        raise TypeError("ucm.observe needs a model. Call it inside `with pm.Model() as model:`.")
    table, terms = _read(data, equations, aggregate)
    assembly = _assemble(table, terms)
    correlated = correlate(assembly, correlations or {})
    resolve_regime(assembly.system, periods_per_year(table.frame.index))
    add_scales(assembly.system, assembly.scales)
    packed = assembly.system.pack(name, table)
    record_powers(packed, assembly.scales)
    if packed.layout.regimes is None:
        packed.layout.conjugate = assembly.conjugate_groups(correlated)
    y = table.frame.to_numpy()
    check_diffuse(packed.layout, generic_value(packed.layout_values), y)
    return register(make_variable(packed), packed.layout, y)
