"""Stochastic cycles of any order (Harvey and Trimbur 2003)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ucm_pymc._utils.arguments import count_of
from ucm_pymc._utils.types import ParameterLike
from ucm_pymc.components.base import Block, Component, ScaleLike, Scope
from ucm_pymc.components.covariances import Covariance
from ucm_pymc.components.parameters import declare, derive
from ucm_pymc.statespace.bounded import ScaledBeta
from ucm_pymc.statespace.cells import ONE, Cell, Slot, cells, tensor_of
from ucm_pymc.statespace.graphs import as_tensor
from ucm_pymc.statespace.ops import stationary_mean

_DAMPED = (lambda rho: (rho >= 0) & (rho < 1), "at least 0 and below 1")
_ANGLE = (lambda angle: (angle >= 0) & (angle <= np.pi), "between 0 and pi (2 pi / period)")


def stationary_moduli(rho: Any, order: int) -> dict[tuple[int, int], Any]:
    """Return ``g[i, j]``, for orders i >= j, such that cov(psi_i, psi_j) = g cos((i - j) freq).

    It is the Lyapunov equation of the complex cycle. Its terms are all positive, so it loses
    no digits near rho = 1. A rho without a stationary distribution gives NaN.
    """
    gain = pt.switch((rho >= 0) & (rho < 1), 1 / ((1 - rho) * (1 + rho)), np.nan)
    moduli = {(0, 0): gain}
    for i in range(1, order):
        moduli[i, 0] = gain * rho * moduli[i - 1, 0]
        for j in range(1, i + 1):
            neighbours = moduli[i, j - 1] + moduli[max(i - 1, j), min(i - 1, j)]
            moduli[i, j] = gain * (rho * neighbours + moduli[i - 1, j - 1])
    return moduli


class Cycle(Component):
    """A damped stochastic cycle. Higher orders are smoother.

    ``<name>_period`` and the cycle's own variance ``<name>_total_var`` are derived. The rows of
    a vector component are similar cycles: they share `rho` and `frequency`, unless those are
    vectors and the rows are not correlated.

    Parameters
    ----------
    name : str
        The component's name, and the prefix of its parameters.
    order : int
        How many times the shock is passed through the cycle's filter.
    rho, frequency, var : optional
        The damping, the frequency in radians for each period and the variance of each of the
        two shocks: numbers, a ``.dist()`` or a PyMC variable.
    intercept : optional
        A constant that is added to both shocks.
    cov, series, correlated, scale : optional
        As for `Trend`.

    See Also
    --------
    AR : A stationary component of freer form.

    References
    ----------
    Harvey and Trimbur (2003); Trimbur (2006).

    Examples
    --------
    >>> with pm.Model() as model:
    ...     y = ucm.observe(gdp, ucm.Trend("trend") + ucm.Cycle("cycle", order=2))
    >>> model.free_RVs
    [trend_slope_var, cycle_rho, cycle_frequency, cycle_var]
    """

    _role = "cycle"

    def __init__(
        self,
        name: str,
        order: int = 1,
        *,
        rho: ParameterLike = None,
        frequency: ParameterLike = None,
        var: ParameterLike = None,
        intercept: ParameterLike = None,
        cov: ParameterLike = None,
        series: Sequence[str] | None = None,
        correlated: bool = True,
        scale: ScaleLike = None,
    ) -> None:
        super().__init__(name, series=series, correlated=correlated, scale=scale)
        self._order = count_of(f"The order of '{name}'", order)
        self._given: dict[str, Any] = {"rho": rho, "frequency": frequency}
        self._var, self._cov, self._intercept = var, cov, intercept

    def _dynamics(self, part: str, default: Any, valid: Any, scope: Scope) -> Any:
        value = self._given[part]
        is_vector = isinstance(value, Mapping) or (hasattr(value, "__getitem__") and np.ndim(value))
        by_row = not self._correlated and is_vector
        self.parameters[part] = declare(
            f"{self.name}_{part}",
            value,
            default,
            shape=scope.step.shape if by_row else (),
            dims=scope.dims[:1] if by_row else None,
            valid=valid,
        )
        return self.parameters[part]

    def _build(self, scope: Scope) -> Block:
        year = 2 * np.pi / scope.per_year
        rho = self._dynamics(
            "rho", lambda: pm.Beta.dist(max(scope.per_year / 2, 2), 1.5), _DAMPED, scope
        )
        frequency = self._dynamics(
            "frequency", lambda: ScaledBeta.dist(2, 4, year / 20, year / 2), _ANGLE, scope
        )
        cov = self._covariance("", self._var, self._cov, scope.step, scope)

        # places[i, 0] and places[i, 1] are the rows' psi and psi* of order i + 1.
        places = np.arange(2 * self._order * self._width).reshape(self._order, 2, -1)
        suffixes = [f"_{i + 1}{star}" for i in range(self._order) for star in ("", "*")]
        names = [label for suffix in suffixes for label in self._labels(suffix)]
        block = Block(names, places[-1, 0].tolist(), is_stationary=True)
        own, other = places[:, 0], places[:, 1]
        block.transition[places, places] = cells(rho * pt.cos(frequency))
        block.transition[own, other] = cells(rho * pt.sin(frequency))
        block.transition[other, own] = cells(-rho * pt.sin(frequency))
        block.transition[places[1:], places[:-1]] = ONE
        self._shock(block, cov, scope, {"": own[0].tolist(), "*": other[0].tolist()})
        self._start(block, places, cov, scope)
        if self._intercept is not None:
            self.parameters["intercept"] = declare(
                f"{self.name}_intercept",
                self._intercept,
                shape=scope.step.shape,
                dims=scope.dims[:1] or None,
            )
            block.intercept[places[0]] = cells(self.parameters["intercept"])
            mean = stationary_mean(tensor_of(block.transition), tensor_of(block.intercept))
            block.initial_mean[:] = cells(mean)

        period = 2 * np.pi / frequency
        self.parameters["period"] = derive(
            f"{self.name}_period", period, scope.dims[: period.ndim] or None
        )
        block.facts = {"order": self._order, "states": places[::-1].transpose(2, 0, 1).tolist()}
        for part in ("rho", "frequency"):
            slot = Slot(as_tensor(self.parameters[part]))
            block.facts[part] = [Cell(slot, row % slot.size) for row in range(self._width)]
        return block

    def _start(self, block: Block, places: np.ndarray, cov: Covariance, scope: Scope) -> None:
        moduli = stationary_moduli(self.parameters["rho"], self._order)
        for (i, j), modulus in moduli.items():
            angle = (i - j) * self.parameters["frequency"]
            weights = {(0, 0): modulus if i == j else modulus * pt.cos(angle)}
            if i > j:
                weights |= {(1, 0): modulus * pt.sin(angle), (0, 1): -modulus * pt.sin(angle)}
            for (a, b), weight in weights.items():
                part = cov.arrange(cells(weight * self._at_first_scale(cov.tensor)))
                block.initial_cov[np.ix_(places[i, a], places[j, b])] = part
                if a == b:
                    block.initial_cov[np.ix_(places[i, 1], places[j, 1])] = part
        total = moduli[self._order - 1, self._order - 1] * cov.variances
        self.parameters["total_var"] = derive(
            f"{self.name}_total_var", total, scope.dims[:1] or None
        )
