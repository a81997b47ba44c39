"""A stationary vector autoregression."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ucm_pymc._utils.arguments import count_of
from ucm_pymc._utils.types import ParameterLike
from ucm_pymc.components.base import Block, Component, Scope, add_dimension
from ucm_pymc.components.parameters import declare, derive
from ucm_pymc.statespace.cells import ONE, cells
from ucm_pymc.statespace.graphs import as_tensor, known_value
from ucm_pymc.statespace.labels import by_label
from ucm_pymc.statespace.ops import stationary_cov


def _is_stationary(coef: np.ndarray) -> bool:
    order, width, _ = coef.shape
    companion = np.vstack([np.hstack([*coef]), np.eye((order - 1) * width, order * width)])
    return bool(np.abs(np.linalg.eigvals(companion)).max() < 1 - 1e-12)


def _over(matrix: Any, factor: Any) -> Any:
    """Return ``matrix @ inverse(factor)`` for a lower triangular factor."""
    return pt.linalg.solve_triangular(factor.T, matrix.T, lower=False, check_finite=False).T


def _stationary_coefficients(free: Any, cov: Any) -> Any:
    """Map any ``(order, width, width)`` numbers to a stationary VAR whose shocks have `cov`.

    Each lag's numbers give a partial autocorrelation matrix, and Whittle's recursion turns those
    into coefficients (Ansley and Kohn 1986). The map is one to one.
    """
    order, width, _ = free.type.shape
    eye, cholesky = np.eye(width), pt.linalg.cholesky
    # The coefficients and the errors' Cholesky factors of predicting forwards and backwards.
    forward: list = []
    backward: list = []
    ahead = behind = as_tensor(eye)
    for lag in range(order):
        partial = pt.linalg.solve_triangular(
            cholesky(eye + free[lag] @ free[lag].T), free[lag], lower=True, check_finite=False
        )
        last, first = _over(ahead @ partial, behind), _over(behind @ partial.T, ahead)
        forward, backward = (
            [*(a - last @ b for a, b in zip(forward, backward[::-1], strict=True)), last],
            [*(b - first @ a for b, a in zip(backward, forward[::-1], strict=True)), first],
        )
        ahead = ahead @ cholesky(eye - partial @ partial.T)
        behind = behind @ cholesky(eye - partial.T @ partial)
    units = _over(cholesky(cov), ahead)
    return as_tensor(pt.stack([_over(units @ coef, units) for coef in forward]))


class VAR(Component):
    """A stationary vector autoregression of mean zero.

    Parameters
    ----------
    name : str
        The component's name, and the prefix of its parameters.
    order : int, optional
        The number of lags: by default that of `coef`, or 1.
    series : sequence of str
        The series that get a row each.
    coef : optional
        The ``(order, series, series)`` coefficients, by lag, equation and regressor: numbers, a
        ``.dist()`` or a PyMC variable. Values that are not stationary have likelihood zero. The
        default prior covers exactly the stationary region: ``<name>_free`` is normal with
        standard deviation 1.5 / lag and maps to the partial autocorrelations.
    var, cov, correlated : optional
        The shocks' variances or covariance matrix, as for `Trend`.

    See Also
    --------
    AR : For one series.

    References
    ----------
    Ansley and Kohn (1986).

    Examples
    --------
    >>> data = ucm.datasets.us_macro()[["inflation", "rate"]]
    >>> with pm.Model() as model:
    ...     y = ucm.observe(data - data.mean(), ucm.VAR("var", series=list(data)))
    """

    _role = "cycle"

    def __init__(
        self,
        name: str,
        order: int | None = None,
        *,
        series: Sequence[str],
        coef: ParameterLike = None,
        var: ParameterLike = None,
        cov: ParameterLike = None,
        correlated: bool = True,
    ) -> None:
        super().__init__(name, series=series or [], correlated=correlated)
        rows = [self.series, self.series]
        coef = by_label(f"{name}_coef", coef, rows)
        if isinstance(coef, list | tuple):
            coef = [by_label(f"{name}_coef", lag, rows) for lag in coef]
        if coef is not None and as_tensor(coef).ndim == 2:
            coef = [coef] if known_value(as_tensor(coef)) is not None else as_tensor(coef)[None]
        if order is None:
            order = 1 if coef is None else (*as_tensor(coef).type.shape, 1)[0]
        self._order = count_of(f"The order of '{name}'", order)
        self._coef, self._var, self._cov = coef, var, cov

    def _coefficients(self, cov: Any, scope: Scope) -> Any:
        name, shape = self.name, (self._order, self._width, self._width)
        lags = np.arange(1, self._order + 1)
        dims = add_dimension(f"{name}_lag", lags.tolist()) + scope.dims
        if self._coef is not None:
            valid = (_is_stationary, "stationary (for a unit root, add a RandomWalk)")
            return declare(f"{name}_coef", self._coef, shape=shape, dims=dims, valid=valid)
        if known_value(cov) is not None and not np.linalg.eigvalsh(cov.data)[0] > 0:
            raise ValueError(
                f"The shocks of '{name}' are singular, so its coefficients have no default "
                "prior. Give coef=."
            )
        free = pm.Normal(f"{name}_free", 0, 1.5 / lags[:, None, None], shape=shape, dims=dims)
        return derive(f"{name}_coef", _stationary_coefficients(as_tensor(free), cov), dims)

    def _build(self, scope: Scope) -> Block:
        order, width = self._order, self._width
        size = order * width
        names = [label for k in range(order) for label in self._labels(f"_lag{k}" if k else "")]
        block = Block(names, list(range(width)), is_stationary=True)
        cov = self._covariance("", self._var, self._cov, scope.step, scope)
        self._shock(block, cov, scope, {"": block.outputs})
        # Given the states, the variances are not conjugate if the coefficients depend on them.
        block.conjugate = [] if self._coef is None else block.conjugate
        matrix = cov.tensor
        if matrix.ndim == 1:
            known = known_value(matrix)
            matrix = as_tensor(matrix * np.eye(width) if known is None else np.diag(known))
        coef = self.parameters["coef"] = self._coefficients(matrix, scope)
        block.transition[:width] = np.hstack(cells(coef))
        block.transition[range(width, size), range(size - width)] = ONE
        top = np.eye(size, width)
        transition = np.eye(size, k=-width) + top @ coef.transpose(1, 0, 2).reshape((width, size))
        block.initial_cov[:] = cells(
            self._at_first_scale(stationary_cov(as_tensor(transition), top @ matrix @ top.T))
        )
        return block
