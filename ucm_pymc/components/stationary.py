"""Autoregressions, white noise and outliers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from ucm_pymc._utils.arguments import count_of
from ucm_pymc._utils.types import ParameterLike, PeriodLike
from ucm_pymc.components.base import Block, Component, ScaleLike, Scope, add_dimension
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


def _length(coef: Any) -> int:
    if isinstance(coef, Mapping):
        return len(coef)
    return 1 if coef is None else (*as_tensor(coef).type.shape, 1)[0]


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

    See Also
    --------
    ARMA : With a moving average.
    Cycle : A cycle whose period is a parameter.

    References
    ----------
    Barndorff-Nielsen and Schou (1973) for the partial autocorrelations.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     y = ucm.observe(gdp, ucm.Trend("trend") + ucm.AR("gap", coef=[1.3, -0.4]))
    >>> model.free_RVs
    [trend_slope_var, gap_var]
    """

    _role = "cycle"

    def __init__(
        self,
        name: str,
        order: int | None = None,
        *,
        coef: ParameterLike = None,
        var: ParameterLike = None,
        intercept: ParameterLike = None,
        scale: ScaleLike = None,
    ) -> None:
        super().__init__(name, scale=scale)
        order = _length(coef) if order is None else order
        self._order = count_of(f"The order of '{name}'", order)
        self._coef, self._var, self._intercept = coef, var, intercept
        self._ma_order = 0
        self._ma_coef: ParameterLike = None

    def _polynomial(self, part: str, given: Any, order: int, sign: int) -> Any:
        """Declare the coefficients "" or "ma_"; by default their roots lie outside the circle."""
        stem = f"{self.name}_{part}"
        dims = add_dimension(f"{stem}lag", range(1, order + 1))
        if given is None:
            partial = ScaledBeta(f"{stem}partial", 1.5, 1.5, -1, 1, dims=dims)
            coef = _coefficients(partial, order)
            coef = derive(f"{stem}coef", coef if sign > 0 else -coef, dims)
        else:
            coef = declare(f"{stem}coef", given, shape=(order,), dims=dims)
        self.parameters[f"{part}coef"] = coef
        return coef

    def _build(self, scope: Scope) -> Block:
        name, p, q = self.name, max(self._order, 1), self._ma_order
        states = [name, *(f"{name}_lag{k}" for k in range(1, p))]
        states += [f"{name}_shock{f'_lag{k}' if k else ''}" for k in range(q)]
        block = Block(states, [0], is_stationary=True)
        block.lags[0] = list(range(1, p))
        parts = [self._polynomial("", self._coef, p, 1) if self._order else as_tensor([0.0])]
        declare(f"{name}_coef", parts[0], shape=(p,), valid=_STATIONARY)
        parts += [self._polynomial("ma_", self._ma_coef, q, -1)] if q else []
        block.transition[0] = np.concatenate([cells(part) for part in parts])
        shifted = [k for k in range(1, p + q) if k != p]
        block.transition[shifted, [k - 1 for k in shifted]] = ONE
        cov = self._covariance("", self._var, None, scope.step, scope)
        self._shock(block, cov, scope, {"": [0]})
        if q:
            block.selection[p], block.conjugate = ONE, []

        first, impact = np.eye(p + q)[0], np.isin(range(p + q), [0, p]).astype(float)
        shift = np.eye(p + q, k=-1) * (1 - impact[:, None])
        transition = shift + first[:, None] * (pt.concatenate(parts) if q else parts[0])
        start = stationary_cov(transition, np.outer(impact, impact)) * cov.tensor
        block.initial_cov[:] = cells(self._at_first_scale(start))
        self.parameters["total_var"] = derive(f"{name}_total_var", start[0, 0])
        if self._intercept is not None:
            self.parameters["intercept"] = declare(f"{name}_intercept", self._intercept)
            block.intercept[0] = cells(self.parameters["intercept"])
            block.initial_mean[:] = cells(stationary_mean(transition, tensor_of(block.intercept)))
        return block


class ARMA(AR):
    r"""A stationary autoregression whose shocks enter as a moving average.

    .. math:: x_t = c + \sum_{i=1}^p \phi_i x_{t-i} + e_t + \sum_{j=1}^q \theta_j e_{t-j}

    Parameters
    ----------
    name : str
        The component's name, and the prefix of its parameters.
    order : (int, int), optional
        :math:`p` and :math:`q`, either of which may be zero. By default they are the lengths of
        `coef` and `ma_coef`, or 1.
    coef, var, intercept, scale : optional
        As for `AR`.
    ma_coef : optional
        :math:`\theta`: numbers, a ``.dist()`` or a PyMC vector. The default prior, on
        ``<name>_ma_partial``, covers the whole invertible region.

    See Also
    --------
    AR : Without the moving average.

    References
    ----------
    Durbin and Koopman (2012), section 3.4; Monahan (1984) for the prior's coordinates.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     y = ucm.observe(gdp, ucm.Trend("trend") + ucm.ARMA("cycle", (2, 1)))
    >>> model.free_RVs
    [trend_slope_var, cycle_partial, cycle_ma_partial, cycle_var]
    """

    def __init__(
        self,
        name: str,
        order: tuple[int, int] | None = None,
        *,
        coef: ParameterLike = None,
        ma_coef: ParameterLike = None,
        var: ParameterLike = None,
        intercept: ParameterLike = None,
        scale: ScaleLike = None,
    ) -> None:
        super().__init__(name, 1, coef=coef, var=var, intercept=intercept, scale=scale)
        order = (_length(coef), _length(ma_coef)) if order is None else order
        if np.shape(order) != (2,):
            raise ValueError(f"The order of '{name}' is {order!r}. Give a pair such as (2, 1).")
        self._order, self._ma_order = (count_of(f"An order of '{name}'", k, 0) for k in order)
        self._ma_coef = ma_coef
        for what, given, count in zip(("coef", "ma_coef"), (coef, ma_coef), order, strict=True):
            if given is not None and not count:
                raise ValueError(f"'{name}' has {what}, but that order is 0. Leave one out.")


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

    See Also
    --------
    Outliers : Noise in named periods only.
    HeavyTails : Give it as `scale` to make the noise Student-t.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     noise = ucm.Noise("noise", var=pm.HalfNormal.dist(0.5))
    ...     y = ucm.observe(gdp, ucm.Trend("trend") + noise)
    """

    _role = "noise"
    #: The default prior's scale, in standard deviations of one period's change.
    _breadth = 1.0

    def __init__(
        self,
        name: str,
        *,
        var: ParameterLike = None,
        cov: ParameterLike = None,
        series: Sequence[str] | None = None,
        correlated: bool = True,
        scale: ScaleLike = None,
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

    See Also
    --------
    HeavyTails : Let the model find the periods.
    Break : A lasting shift, or a pulse with a size of its own.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     strike = ucm.Outliers("strike", ["1970Q4"])
    ...     y = ucm.observe(gdp, ucm.Trend("trend") + ucm.Cycle("cycle") + strike)
    """

    _role = "outlier"
    _breadth, _usual_scale = 10.0, 0.0

    def __init__(
        self,
        name: str,
        periods: Sequence[PeriodLike],
        *,
        var: ParameterLike = None,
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
