"""Autoregressions, white noise and outliers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from ucm_pymc._utils.arguments import count_of
from ucm_pymc.components.base import Block, Component, Scope, add_dimension
from ucm_pymc.components.parameters import declare, derive
from ucm_pymc.data.periods import rows_of
from ucm_pymc.statespace.bounded import ScaledBeta
from ucm_pymc.statespace.cells import ONE, cells, tensor_of
from ucm_pymc.statespace.graphs import as_tensor
from ucm_pymc.statespace.ops import stationary_cov, stationary_mean

_STATIONARY = (
    lambda coef: np.abs(np.roots(np.r_[1, -coef])).max(initial=0) < 1 - 1e-12,
    "stationary (for a unit root, use RandomWalk)",
)


def _coefficients(partial: Any, order: int) -> Any:
    """Turn partial autocorrelations into coefficients (Durbin and Levinson)."""
    coef: list = []
    for k in range(order):
        coef = [*(coef[j] - partial[k] * coef[k - 1 - j] for j in range(k)), partial[k]]
    return pt.stack(coef)


class AR(Component):
    """A stationary autoregression.

    Parameters
    ----------
    name : str
        The component's name, and the prefix of its parameters.
    order : int, optional
        The number of lags: by default that of `coef`, or 1.
    coef : optional
        The coefficients: numbers, a ``.dist()`` or a PyMC vector. Values that are not
        stationary have likelihood zero. The default prior is on the partial autocorrelations
        ``<name>_partial`` and covers the whole stationary region.
    var : optional
        The variance of the shock.
    intercept : optional
        A constant that is added to the shock.
    scale : optional
        As for `Trend`.
    """

    _role = "cycle"

    def __init__(
        self,
        name: str,
        order: int | None = None,
        *,
        coef: Any = None,
        var: Any = None,
        intercept: Any = None,
        scale: Any = None,
    ) -> None:
        super().__init__(name, scale=scale)
        if order is None:
            order = 1 if coef is None else (*as_tensor(coef).type.shape, 1)[0]
        self._order = count_of(f"The order of '{name}'", order)
        self._coef, self._var, self._intercept = coef, var, intercept

    def _build(self, scope: Scope) -> Block:
        order, name = self._order, self.name
        dims = add_dimension(f"{name}_lag", range(1, order + 1))
        if self._coef is None:
            partial = ScaledBeta(f"{name}_partial", 1.5, 1.5, -1, 1, dims=dims)
            coef = derive(f"{name}_coef", _coefficients(partial, order), dims)
        else:
            coef = declare(f"{name}_coef", self._coef, shape=(order,), dims=dims)
            declare(f"{name}_coef", coef, shape=(order,), valid=_STATIONARY)
        self.parameters["coef"] = coef
        block = Block([name, *(f"{name}_lag{k}" for k in range(1, order))], [0], is_stationary=True)
        block.transition[0] = cells(coef)
        block.transition[range(1, order), range(order - 1)] = ONE
        cov = self._covariance("", self._var, None, scope.step, scope)
        self._shock(block, cov, scope, {"": [0]})

        first = np.eye(order)[0]
        transition = np.eye(order, k=-1) + first[:, None] * coef
        start = stationary_cov(transition, np.diag(first)) * cov.tensor
        block.initial_cov[:] = cells(self._at_first_scale(start))
        self.parameters["total_var"] = derive(f"{name}_total_var", start[0, 0])
        if self._intercept is not None:
            self.parameters["intercept"] = declare(f"{name}_intercept", self._intercept)
            block.intercept[0] = cells(self.parameters["intercept"])
            block.initial_mean[:] = cells(stationary_mean(transition, tensor_of(block.intercept)))
        return block


class Noise(Component):
    """White noise.

    Parameters
    ----------
    name : str
        The component's name, and the prefix of its parameter.
    var : optional
        The variance: a number, a ``.dist()`` or a PyMC variable.
    cov, series, correlated, scale : optional
        As for `Trend`.
    """

    _role = "noise"
    #: The default prior's scale, in standard deviations of one period's change.
    _breadth = 1.0

    def __init__(
        self,
        name: str,
        *,
        var: Any = None,
        cov: Any = None,
        series: Sequence[str] | None = None,
        correlated: bool = True,
        scale: Any = None,
    ) -> None:
        super().__init__(name, series=series, correlated=correlated, scale=scale)
        self._var, self._cov = var, cov

    def _build(self, scope: Scope) -> Block:
        block = Block(self._labels(), list(range(self._width)), is_stationary=True)
        cov = self._covariance("", self._var, self._cov, self._breadth * scope.step, scope)
        block.initial_cov[:] = self._shock(block, cov, scope, {"": block.outputs})
        return block


class Outliers(Noise):
    """Extra noise in named periods, so that they do not bend the other components.

    Parameters
    ----------
    name : str
        The component's name, and the prefix of its parameter.
    periods : sequence
        Periods such as ``"2020Q2"``; a year stands for all its periods. Row numbers for
        data without dates.
    var : optional
        The variance of the extra noise, which the periods share.
    series : sequence of str, optional
        Make a vector component, with an independent row for each of these series.
    """

    _role = "outlier"
    _breadth, _usual_scale = 10.0, 0.0

    def __init__(
        self,
        name: str,
        periods: Sequence[Any],
        *,
        var: Any = None,
        series: Sequence[str] | None = None,
    ) -> None:
        super().__init__(name, var=var, series=series, correlated=False)
        self._periods = list(periods) if pd.api.types.is_list_like(periods) else [periods]

    def _build(self, scope: Scope) -> Block:
        index = scope.index
        chosen = np.zeros(len(index), dtype=bool)
        for period in self._periods:
            chosen[rows_of(index, period, "The outlier")] = True
        self._scale = chosen.astype(float)
        block = super()._build(scope)
        block.facts["rows"] = np.flatnonzero(chosen).tolist()
        return block
