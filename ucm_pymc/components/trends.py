"""Components that wander without bound and so start diffuse."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm

from ucm_pymc._utils.arguments import count_of
from ucm_pymc.components.base import Block, Component, Scope
from ucm_pymc.components.parameters import declare
from ucm_pymc.statespace.cells import ONE, cells
from ucm_pymc.statespace.graphs import from_data


class Trend(Component):
    """A level whose slope is a random walk: smooth, or local linear with a level shock too.

    The slope is also reported as the component ``<name>_slope``.

    Parameters
    ----------
    name : str
        The component's name, and the prefix of its parameters.
    slope_var, level_var : optional
        The variances of the shocks: numbers, a ``.dist()`` or a PyMC variable.
    level_shock : bool
        Estimate a level shock under the default prior. Giving its variance implies one.
    slope_cov, level_cov : optional
        Their covariance matrices, for a vector component.
    series : sequence of str, optional
        Make a vector component, with one row for each of these series.
    correlated : bool
        Whether the rows' shocks are correlated.
    scale : Series, array_like or PyMC vector, optional
        Multiplies the shocks' standard deviation in each period; 1 where not given.
    """

    _role = "trend"

    def __init__(
        self,
        name: str,
        *,
        slope_var: Any = None,
        level_var: Any = None,
        level_shock: bool = False,
        slope_cov: Any = None,
        level_cov: Any = None,
        series: Sequence[str] | None = None,
        correlated: bool = True,
        scale: Any = None,
    ) -> None:
        super().__init__(name, series=series, correlated=correlated, scale=scale)
        self._slope, self._level = (slope_var, slope_cov), (level_var, level_cov)
        self._has_level_shock = level_shock or level_var is not None or level_cov is not None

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
        return block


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
    """

    _role = "trend"

    def __init__(
        self,
        name: str,
        *,
        var: Any = None,
        drift: Any = None,
        cov: Any = None,
        series: Sequence[str] | None = None,
        correlated: bool = True,
        scale: Any = None,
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
            self.parameters["drift"] = declare(
                f"{self.name}_drift",
                None if self._drift is True else self._drift,
                lambda: pm.Normal.dist(0, from_data(2 * scope.change)),
                shape=scope.step.shape,
                dims=scope.dims[:1] or None,
                unit=scope.change,
            )
            block.intercept[:] = cells(self.parameters["drift"])
        return block


class Seasonal(Component):
    """Seasonal effects whose sum over a year is a white-noise shock.

    Parameters
    ----------
    name : str
        The component's name, and the prefix of its parameter.
    period : int, optional
        The number of seasons; by default the periods in a year.
    var : optional
        The variance of the shock: a number, a ``.dist()`` or a PyMC variable. Zero fixes
        the pattern.
    cov, series, correlated, scale : optional
        As for `Trend`.
    """

    _role = "seasonal"

    def __init__(
        self,
        name: str,
        period: int | None = None,
        *,
        var: Any = None,
        cov: Any = None,
        series: Sequence[str] | None = None,
        correlated: bool = True,
        scale: Any = None,
    ) -> None:
        super().__init__(name, series=series, correlated=correlated, scale=scale)
        self._period = None if period is None else count_of(f"The period of '{name}'", period, 2)
        self._var, self._cov = var, cov

    def _build(self, scope: Scope) -> Block:
        if self._period is None and not 1 < scope.per_year <= 52:
            raise ValueError(f"'{self.name}' cannot tell the seasons of these data. Give period=.")
        lags = (self._period or scope.per_year) - 1
        places = np.arange(lags * self._width).reshape(lags, -1)
        names = [label for k in range(lags) for label in self._labels(f"_lag{k}" if k else "")]
        block = Block(names, places[0].tolist(), diffuse=places.ravel().tolist())
        block.transition[places[0], places] = cells(-1.0)
        block.transition[places[1:], places[:-1]] = ONE
        cov = self._covariance("", self._var, self._cov, 0.2 * scope.step, scope)
        self._shock(block, cov, scope, {"": block.outputs})
        return block
