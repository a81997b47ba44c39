"""Components that wander without bound and so start diffuse."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ucm_pymc._utils.types import ParameterLike
from ucm_pymc.components.base import Block, Component, ScaleLike, Scope
from ucm_pymc.components.covariances import Covariance
from ucm_pymc.components.expression import Expression
from ucm_pymc.components.parameters import declare
from ucm_pymc.statespace.cells import ONE, cells
from ucm_pymc.statespace.graphs import from_data

_DAMPED = (lambda value: abs(value) < 1, "between -1 and 1 (for 1, leave it out)")


def _drift(component: Component, given: Any, scope: Scope) -> Any:
    component.parameters["drift"] = declare(
        f"{component.name}_drift",
        None if given is True else given,
        lambda: pm.Normal.dist(0, from_data(2 * scope.change)),
        shape=scope.step.shape,
        dims=scope.dims[:1] or None,
        unit=scope.change,
    )
    return component.parameters["drift"]


class Trend(Component):
    r"""A level with a moving slope: smooth, local linear with a level shock too, or damped.

    .. math::

        \mu_t = \mu_{t-1} + \beta_{t-1} + \eta_t, \quad
        \beta_t = d + \rho (\beta_{t-1} - d) + \zeta_t.

    By default :math:`\rho` is 1, there is no level shock, and both states start diffuse.
    The slope is also reported as the component ``<name>_slope``.

    Parameters
    ----------
    name : str
        The component's name, and the prefix of its parameters.
    slope_var, level_var : optional
        The variances of the shocks: numbers, a ``.dist()`` or a PyMC variable.
    level_shock : bool
        Estimate a level shock under the default prior. Giving its variance implies one.
    damping : optional
        :math:`\rho`: True for the default prior, or its value or prior. The slope then returns to
        `drift` and starts from its stationary distribution.
    drift : optional
        :math:`d`, the mean of a damped slope. It is estimated by default.
    slope_cov, level_cov : optional
        Their covariance matrices, for a vector component.
    series : sequence of str, optional
        Make a vector component, with one row for each of these series.
    correlated : bool
        Whether the rows' shocks are correlated.
    scale : Series, array_like or PyMC vector, optional
        Multiplies the shocks' standard deviation in each period; 1 where not given. It may be
        `HeavyTails` or `Volatility`.

    See Also
    --------
    RandomWalk : A level with a constant slope.
    Break : A shift in level or slope at a known date.

    References
    ----------
    Harvey (1989), section 2.3.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     y = ucm.observe(gdp, ucm.Trend("trend", damping=True) + ucm.Noise("noise"))
    >>> model.free_RVs
    [trend_slope_var, trend_damping, trend_drift, noise_var]
    """

    _role = "trend"

    def __init__(
        self,
        name: str,
        *,
        slope_var: ParameterLike = None,
        level_var: ParameterLike = None,
        level_shock: bool = False,
        damping: ParameterLike = None,
        drift: ParameterLike = None,
        slope_cov: ParameterLike = None,
        level_cov: ParameterLike = None,
        series: Sequence[str] | None = None,
        correlated: bool = True,
        scale: ScaleLike = None,
    ) -> None:
        super().__init__(name, series=series, correlated=correlated, scale=scale)
        self._slope, self._level = (slope_var, slope_cov), (level_var, level_cov)
        self._has_level_shock = level_shock or level_var is not None or level_cov is not None
        self._damping = None if damping is False else damping
        self._drift = 0.0 if drift is False else drift
        if self._damping is None and drift is not None:
            raise ValueError(
                f"The drift of '{name}' is the mean of a damped slope. Give damping= too, or use "
                "RandomWalk for a constant slope."
            )

    @property
    def slope(self) -> Expression:
        """The slope, for use in equations, in feedback and in sums."""
        return Expression(tuple(replace(term, part="slope") for term in self._terms))

    def _build(self, scope: Scope) -> Block:
        levels, slopes = np.arange(2 * self._width).reshape(2, -1).tolist()
        block = Block([*self._labels(), *self._labels("_slope")], levels, diffuse=levels + slopes)
        block.extras[f"{self.name}_slope"] = ("slope", slopes, self.series)
        block.transition[levels + levels + slopes, levels + slopes + slopes] = ONE
        block.initial_mean[:] = cells(from_data(np.r_[scope.level, scope.growth]))
        if self._has_level_shock:
            level = self._covariance("level_", *self._level, scope.step, scope)
            self._shock(block, level, scope, {"_level": levels})
        # Against a period's change, the slope's shock shrinks in proportion to the period.
        slope = self._covariance("slope_", *self._slope, 0.6 / scope.per_year * scope.step, scope)
        self._shock(block, slope, scope, {"_slope": slopes})
        if self._damping is not None:
            self._damp(block, slope, slopes, scope)
        return block

    def _damp(self, block: Block, cov: Covariance, slopes: list[int], scope: Scope) -> None:
        # By default a change in growth keeps 0.7 of its size after a year.
        mean = 0.7 ** (1 / scope.per_year)
        damping = self.parameters["damping"] = declare(
            f"{self.name}_damping",
            None if self._damping is True else self._damping,
            lambda: pm.Beta.dist(2 * mean / (1 - mean), 2),
            valid=_DAMPED,
        )
        drift = _drift(self, self._drift, scope)
        block.transition[slopes, slopes] = cells(damping)
        block.intercept[slopes] = cells((1 - damping) * drift)
        block.initial_mean[slopes] = cells(drift)
        gain = pt.switch(abs(damping) < 1, 1 / ((1 - damping) * (1 + damping)), np.nan)
        start = cells(gain * self._at_first_scale(cov.tensor))
        block.initial_cov[np.ix_(slopes, slopes)] = cov.arrange(start)
        block.diffuse, block.is_stationary = block.outputs, True
        block.conjugate = [group for group in block.conjugate if group["states"] != [slopes]]


class RandomWalk(Component):
    """A random walk, with or without a constant drift.

    Parameters
    ----------
    name : str
        The component's name, and the prefix of its parameters.
    var : optional
        The variance of the shock: a number, a ``.dist()`` or a PyMC variable.
    drift : optional
        True for a drift with the default prior, or its value or prior. None by default.
    cov, series, correlated, scale : optional
        As for `Trend`.

    See Also
    --------
    Trend : A level whose slope moves.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     y = ucm.observe(gdp, ucm.RandomWalk("trend", drift=True) + ucm.AR("cycle", 2))
    >>> model.free_RVs
    [trend_var, trend_drift, cycle_partial, cycle_var]
    """

    _role = "trend"

    def __init__(
        self,
        name: str,
        *,
        var: ParameterLike = None,
        drift: ParameterLike = None,
        cov: ParameterLike = None,
        series: Sequence[str] | None = None,
        correlated: bool = True,
        scale: ScaleLike = None,
    ) -> None:
        super().__init__(name, series=series, correlated=correlated, scale=scale)
        self._var, self._cov, self._drift = var, cov, drift

    def _build(self, scope: Scope) -> Block:
        levels = list(range(self._width))
        block = Block(self._labels(), levels, diffuse=levels)
        block.transition[levels, levels] = ONE
        block.initial_mean[:] = cells(from_data(np.atleast_1d(scope.level)))
        cov = self._covariance("", self._var, self._cov, scope.step, scope)
        self._shock(block, cov, scope, {"": levels})
        if self._drift is not None and self._drift is not False:
            block.intercept[:] = cells(_drift(self, self._drift, scope))
        return block
