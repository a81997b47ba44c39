"""Correlation between the shocks of different components."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ucm_pymc.components.assembly import Assembly, Placed
from ucm_pymc.components.base import Component
from ucm_pymc.components.parameters import declare
from ucm_pymc.statespace.bounded import ScaledBeta
from ucm_pymc.statespace.cells import Cell, Slot, cells, filled, tensor_of, zeros
from ucm_pymc.statespace.graphs import as_tensor
from ucm_pymc.statespace.ops import Stein

_CORRELATION = (lambda value: abs(value) <= 1, "between -1 and 1")


def _find(assembly: Assembly, key: Any) -> tuple[str, Component, int]:
    """Return the name, component and local place of a shock; a component means its first."""
    name = key.name if isinstance(key, Component) else str(key)
    for component, placed in assembly.placed.items():
        shocks = placed.block.shocks
        is_first = name == component.name and component.series is None and shocks
        if name in shocks or is_first:
            if not component._usual_scale or placed.block.state_cov is not None:
                raise ValueError(
                    f"The shocks of '{component.name}' cannot be correlated with others: they "
                    "are outliers or drive several states."
                )
            return name, component, shocks.index(name) if name in shocks else 0
    raise ValueError(f"There is no shock '{name}'. Choose from {assembly.system.shocks}.")


def _stationary(placed: Placed, shock: int) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Return a block's stationary states, their transition, and a shock's impact on them."""
    own = placed.block.stationary
    states = [placed.state + i for i in own]
    impact = np.isin(states, placed.driven(shock)).astype(float)
    return states, placed.block.transition[np.ix_(own, own)], impact


def _usual(cell: Any) -> Any:
    """Return a covariance's cell without the scale of any one period."""
    return Cell(cell.slot.future, cell.index) if cell and cell.slot.future else cell


def correlate(assembly: Assembly, correlations: Mapping[tuple[Any, Any], Any]) -> set[Component]:
    """Add the covariances of pairs of shocks, also to the stationary start; return who has any."""
    system, pairs = assembly.system, set()
    involved: dict[Component, Placed] = {}
    for pair, value in correlations.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise ValueError(f"correlations takes pairs such as ('trend', 'cycle'), not {pair!r}.")
        ends = [_find(assembly, key) for key in pair]
        name = f"{ends[0][0]}_{ends[1][0]}_corr"
        (_, late, k), (_, early, h) = sorted(ends, key=lambda end: -assembly.placed[end[1]].state)
        if late is early or (late, k, early, h) in pairs:
            raise ValueError(
                f"{pair!r} must be a new pair of shocks from two different components."
            )
        pairs.add((late, k, early, h))
        a, b = assembly.placed[late], assembly.placed[early]
        involved |= {late: a, early: b}
        correlation = declare(name, value, lambda: ScaledBeta.dist(2, 2, -1, 1), valid=_CORRELATION)
        variances = tensor_of(
            np.array([_usual(a.block.shock_cov[k, k]), _usual(b.block.shock_cov[h, h])])
        )
        covariance = correlation * pt.sqrt(variances[0]) * pt.sqrt(variances[1])
        cell = cells(covariance)
        if scaled := [c._sd_multipliers for c in (late, early) if c._sd_multipliers is not None]:
            path = covariance
            for scale, usual in scaled:
                path = path * scale / usual
            future = Slot(as_tensor(covariance))
            cell = cells(path, is_path=True, future=future, repeats_first=True)
            covariance = path[0]
        system.shock_cov.append((a.shock + k, b.shock + h, cell))
        system.state_cov += [(i, j, cell) for i, j in product(a.driven(k), b.driven(h))]
        (rows, left, first), (columns, right, second) = _stationary(a, k), _stationary(b, h)
        if first.any() and second.any():
            start = Stein()(tensor_of(left), tensor_of(right).T, np.outer(first, second))
            places = filled(cells(start * covariance))
            system.initial_cov += [(rows[i], columns[j], cell) for i, j, cell in places]
    if involved:
        _require_covariance(assembly, list(involved.values()))
    return set(involved)


def _require_covariance(assembly: Assembly, blocks: list[Placed]) -> None:
    """Make correlations that cannot hold together impossible."""
    system = assembly.system
    shocks = sorted(p.shock + k for p in blocks for k in range(len(p.block.shocks)))
    joint = zeros(len(system.shocks), len(system.shocks))
    for i, j, cell in system.shock_cov:
        joint[i, j] = joint[j, i] = _usual(cell)
    matrix = as_tensor(tensor_of(joint[np.ix_(shocks, shocks)]))
    system.conditions.append(Slot(matrix, checked=len(shocks)))
