"""Latent scales for any shock: heavy tails and stochastic volatility."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from ucm_pymc.components.expression import Expression
from ucm_pymc.components.parameters import declare
from ucm_pymc.data.frames import periods_per_year
from ucm_pymc.statespace.bounded import ScaledBeta
from ucm_pymc.statespace.cells import Cell, Slot
from ucm_pymc.statespace.graphs import as_tensor, known_value
from ucm_pymc.statespace.layout import time_coordinate
from ucm_pymc.statespace.scales import LATENT_DIMENSION, LatentPath, find_powers
from ucm_pymc.statespace.system import Packed, Row, System

_POSITIVE = (lambda value: value > 0, "above zero")
_PERSISTENT = (lambda value: -1 < value <= 1, "above -1 and at most 1")


class Scale:
    """A product of latent and known scales, for a component's ``scale=``."""

    # NumPy and pandas must hand `array * scale` over instead of broadcasting it.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __init__(self, factors: tuple[Any, ...]) -> None:
        self._factors = factors

    def __mul__(self, other: Any) -> "Scale":
        if isinstance(other, Expression):
            raise TypeError("A scale does not multiply a component. Give it to its scale=.")
        if isinstance(other, Scale):
            return Scale(self._factors + other._factors)
        if not isinstance(other, Variable) and np.asarray(other).dtype.kind not in "biuf":
            raise TypeError(f"A scale multiplies with numbers or other scales, not {other!r}.")
        return Scale((*self._factors, other))

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> "Scale":
        return self * (1 / other)


class Declared:
    """A latent scale in one model."""

    def __init__(self, path: LatentPath, log_sd: Any, level: Any, parameters: dict) -> None:
        self.path, self.parameters = path, parameters
        #: The multiplier of the standard deviation where the latent path is zero, and over time.
        self.usual = as_tensor(1.0) if level is None else pt.exp(level / 2)
        self.multiplier = as_tensor(
            pt.exp(log_sd) if level is None else self.usual * pt.exp(log_sd)
        )


class LatentScale(Scale):
    """The base of scales that the model estimates. A subclass implements `_declare`."""

    def __init__(self, name: str) -> None:
        if not isinstance(name, str) or not name:
            raise TypeError(f"A scale's first argument is its name, not {name!r}.")
        self.name = name
        super().__init__((self,))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.name}>"

    def _declare(self, index: pd.Index) -> Declared:
        """Declare the parameters and the path in the model in context."""
        raise NotImplementedError


def _over_time(index: pd.Index, suffix: str = "") -> dict[str, Any]:
    name = LATENT_DIMENSION + suffix
    pm.modelcontext(None).add_coord(name, tuple(time_coordinate(index)))
    return {"dims": name, "shape": len(index)}


class HeavyTails(LatentScale):
    r"""A value for ``scale=`` that makes a shock Student-t.

    The square of the scale is independent in each period,

    .. math:: s_t^2 \sim \text{InverseGamma}(\nu/2, \nu/2),

    so the shock's ``var`` is the squared scale of a Student-t distribution. The rows of a vector
    component share the scale, as do all components that are given the same object.
    ``fit.component(name)`` is :math:`s_t`, which is large in the periods that are outliers.

    Parameters
    ----------
    name : str
        The name of the scale as a component, and the prefix of ``<name>_nu``.
    nu : float, ``.dist()`` or PyMC variable, optional
        The degrees of freedom. The default prior is Beta(2, 18) on 2 to 202: nearly the
        Gamma(2, 0.1) of Juárez and Steel (2010), moved up by 2 so that forecasts have a variance.

    See Also
    --------
    Volatility : A scale that persists. The two multiply.
    Outliers : Extra noise in periods that you name.

    References
    ----------
    Gerlach, Carter and Kohn (2000); Juárez and Steel (2010).

    Examples
    --------
    >>> gdp = 100 * np.log(ucm.datasets.us_macro()["gdp"])
    >>> with pm.Model() as model:
    ...     noise = ucm.Noise("noise", scale=ucm.HeavyTails("spikes"))
    ...     y = ucm.observe(gdp, ucm.Trend("trend") + ucm.Cycle("cycle") + noise)
    >>> "spikes_nu" in model.named_vars
    True
    """

    def __init__(self, name: str, *, nu: Any = None) -> None:
        super().__init__(name)
        self._nu = nu

    def _declare(self, index: pd.Index) -> Declared:
        nu = declare(
            f"{self.name}_nu", self._nu, lambda: ScaledBeta.dist(2, 18, 2, 202), valid=_POSITIVE
        )
        square = pm.InverseGamma(f"{self.name}_square", nu / 2, nu / 2, **_over_time(index))
        return Declared(LatentPath(square, True, len(index)), pt.log(square) / 2, None, {"nu": nu})


class Volatility(LatentScale):
    r"""A value for ``scale=`` that gives a shock stochastic volatility.

    The scale is :math:`\exp(h_t / 2)`, where

    .. math:: h_t = \phi h_{t-1} + \eta_t, \quad \eta_t \sim N(0, \sigma^2)

    starts from its stationary distribution. With ``persistence=1`` it is a random walk that is
    zero in the first period. ``fit.component(name)`` is the multiplier of the standard deviation.

    Parameters
    ----------
    name : str
        The name of the scale as a component, and the prefix of its parameters.
    persistence : float, ``.dist()`` or PyMC variable, optional
        :math:`\phi`. By default :math:`(\phi + 1) / 2` is Beta(20, 1.5), as in Kim, Shephard and
        Chib (1998).
    var : float, ``.dist()`` or PyMC variable, optional
        :math:`\sigma^2`. By default :math:`\sigma` is half-normal, with a scale of 0.5 for
        quarters and the same variance a year at other frequencies.
    level : float, ``.dist()`` or PyMC variable, optional
        A constant added to :math:`h_t`. Give it, and ``var=1`` to the component, to make the
        scale the shock's standard deviation itself.

    See Also
    --------
    HeavyTails : A scale that is independent in each period. The two multiply.

    References
    ----------
    Kim, Shephard and Chib (1998); Stock and Watson (2007).

    Examples
    --------
    >>> inflation = ucm.datasets.us_macro()["inflation"]
    >>> with pm.Model() as model:
    ...     noise = ucm.Noise("noise", scale=ucm.Volatility("noise_vol"))
    ...     y = ucm.observe(inflation, ucm.RandomWalk("trend") + noise)
    >>> "noise_vol_persistence" in model.named_vars
    True
    """

    def __init__(
        self, name: str, *, persistence: Any = None, var: Any = None, level: Any = None
    ) -> None:
        super().__init__(name)
        self._persistence, self._var, self._level = persistence, var, level

    def _declare(self, index: pd.Index) -> Declared:
        name, per_year = self.name, periods_per_year(index)
        persistence = declare(
            f"{name}_persistence",
            self._persistence,
            lambda: ScaledBeta.dist(20, 1.5, -1, 1),
            valid=_PERSISTENT,
        )
        var = declare(
            f"{name}_var", self._var, lambda: pm.Gamma.dist(0.5, per_year / 2), valid=_POSITIVE
        )
        level = None if self._level is None else declare(f"{name}_level", self._level)
        is_walk, sd = known_value(persistence) == 1, pt.sqrt(var)
        h = pm.AR(
            f"{name}_log_variance",
            rho=persistence[None],
            sigma=sd,
            init_dist=pm.Normal.dist(0, sd if is_walk else sd / pt.sqrt(1 - persistence**2)),
            ar_order=1,
            **(_over_time(index[1:], "_after_first") if is_walk else _over_time(index)),
        )
        path = pt.concatenate([[0.0], h]) if is_walk else h
        parameters = {"persistence": persistence, "var": var}
        return Declared(
            LatentPath(h, False, len(index) - int(is_walk)), path / 2, level, parameters
        )


def add_scales(system: System, scales: dict[LatentScale, Declared]) -> None:
    """Report each latent scale as a component: its multiplier times the state that is one."""
    for scale, declared in scales.items():
        if system.chain is not None:
            raise ValueError(
                f"'{scale.name}' is a latent scale, which a model with regimes cannot have. Let "
                "the variance switch with the regime, or name the periods in ucm.Outliers."
            )
        if scale.name in system.components:
            raise ValueError(f"A scale and a component are both named '{scale.name}'. Rename one.")
        usual = Slot(declared.usual)
        multiplier = Cell(Slot(declared.multiplier, is_path=True, future=usual, repeats_first=True))
        facts: dict[str, Any] = {key: Cell(Slot(p)) for key, p in declared.parameters.items()}
        facts |= {"usual": Cell(usual), "variable": declared.path.variable.name}
        facts["is_pinned"] = declared.path.length < declared.multiplier.type.shape[0]
        system.components[scale.name] = Row(
            [(0, system.unit_state(), multiplier)], None, type(scale).__name__, facts
        )


def record_powers(packed: Packed, scales: dict[LatentScale, Declared]) -> None:
    """Note in the layout which values each scale multiplies, for work without the model."""
    layout, paths = packed.layout, [declared.path for declared in scales.values()]
    if paths:
        sizes = layout.n_static, len(layout.index), layout.presample
        for scale, row in zip(
            scales, find_powers(packed.layout_values, paths, *sizes), strict=True
        ):
            layout.components[scale.name].facts["powers"] = row.tolist()
