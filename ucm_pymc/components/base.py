"""What every component is: a block of states, built once the data are known."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ucm_pymc._utils.types import ParameterLike
from ucm_pymc.components.covariances import Covariance, declare_covariance
from ucm_pymc.components.expression import Expression, Term
from ucm_pymc.components.parameters import declare
from ucm_pymc.components.scales import Declared, LatentScale, Scale
from ucm_pymc.data.frames import as_frame, periods_per_year
from ucm_pymc.statespace.cells import ONE, Slot, cells, zeros
from ucm_pymc.statespace.graphs import as_tensor, from_data, known_value

#: What multiplies a shock's standard deviation: a number or path, or a product of latent scales.
ScaleLike: TypeAlias = ParameterLike | Scale


@dataclass
class Scope:
    """What a component may know of the data. The arrays are scalars or have one value per row."""

    index: pd.Index
    #: The standard deviation of one period's change, the unit of every default prior.
    step: np.ndarray
    #: The first value and the mean change; zero unless this is the series' first trend.
    level: np.ndarray
    growth: np.ndarray
    #: The root mean square of the changes and of the values.
    change: np.ndarray
    size: np.ndarray
    #: Empty for a scalar component; else the model's dimensions for its rows and columns.
    dims: tuple[str, ...] = field(default=(), init=False)
    #: The latent scales declared so far, which all components of a model share.
    scales: dict[LatentScale, Declared] = field(default_factory=dict, init=False)
    #: The periods in which the likelihood needs the component; None for all.
    needed: np.ndarray | None = field(default=None, init=False)

    @property
    def per_year(self) -> int:
        """Periods in a year."""
        return periods_per_year(self.index)

    def declared(self, scale: LatentScale) -> Declared:
        """Return a latent scale's variables, declaring them on first use."""
        if scale not in self.scales:
            if any(other.name == scale.name for other in self.scales):
                raise ValueError(
                    f"Two scales are named '{scale.name}'. Rename one, or to share it between "
                    "components create it once and give that object to both."
                )
            self.scales[scale] = scale._declare(self.index)
        return self.scales[scale]

    def dated(self, name: str, value: pd.Series) -> pd.Series:
        """Return a Series on periods like those of the data."""
        dated = as_frame(value, like=self.index).iloc[:, 0]
        if getattr(dated.index, "freq", None) != getattr(self.index, "freq", None):
            raise ValueError(f"{name} and the data differ in frequency. Give both one index.")
        return dated

    def before(self, name: str, value: Any, periods: int) -> np.ndarray:
        """Return a Series' values in the last periods before the sample."""
        wanted = [self.index[0] - lag for lag in range(periods, 0, -1)]
        found = self.dated(name, value).reindex(wanted) if isinstance(value, pd.Series) else None
        if found is None or found.isna().any():
            raise ValueError(
                f"{name} is needed from {wanted[0]} on, before the data begin in {self.index[0]}. "
                "Give a Series that reaches back so far, or begin the data later."
            )
        return found.to_numpy()

    def path(self, name: str, value: Any, fill: float | None = None) -> Any:
        """Return one value for each period; a Series is aligned, with `fill` where it has none."""
        if isinstance(value, pd.Series):
            aligned = self.dated(name, value).reindex(self.index)
            value = aligned if fill is None else aligned.fillna(fill)
        tensor = as_tensor(value)
        if tensor.type.shape != (len(self.index),):
            raise ValueError(
                f"{name} has shape {tensor.type.shape}; give one value for each of the "
                f"{len(self.index)} periods from {self.index[0]} to {self.index[-1]}."
            )
        known = known_value(tensor)
        if known is None or np.isfinite(known).all():
            return tensor
        is_needed = True if self.needed is None or fill is not None else self.needed
        faulty = np.isinf(known) | (np.isnan(known) & is_needed)
        if faulty.any():
            raise ValueError(
                f"{name} has no finite value for {self.index[faulty][0]}. Fill it in or trim the "
                "data."
            )
        gaps = self.index[np.isnan(known)]
        warnings.warn(
            f"{name} is missing in {len(gaps)} period(s) from {gaps[0]} to {gaps[-1]}, where its "
            "series is missing too. The other estimates do not need it, but its own effect and "
            "its series in these periods are estimated as if it were zero.",
            stacklevel=2,
        )
        return as_tensor(np.nan_to_num(known))


@dataclass
class Block:
    """A component's states and their distribution, in cells (see `ucm_pymc.statespace.cells`)."""

    states: list[str]
    #: The state that holds each row of the component.
    outputs: list[int]
    #: Whether the states that are not diffuse start from their stationary distribution, which
    #: correlated shocks and feedback must take into account.
    is_stationary: bool = False
    diffuse: list[int] = field(default_factory=list)
    #: Further components, by name: their role, and the state and label of each row.
    extras: dict[str, tuple[str, list[int], list[str] | None]] = field(default_factory=dict)
    #: Kept in the component's `Readout`. Under "states", places count from the block's start.
    facts: dict[str, Any] = field(default_factory=dict)
    #: Periods that must pass before the outputs are right.
    presample: int = 0

    def __post_init__(self) -> None:
        size = len(self.states)
        self.transition, self.intercept = zeros(size, size), zeros(size)
        self.initial_mean, self.initial_cov = zeros(size), zeros(size, size)
        self.shocks: list[str] = []
        self.selection, self.shock_cov = zeros(size, 0), zeros(0, 0)
        #: Needed only where `selection` holds other cells than ones.
        self.state_cov: np.ndarray | None = None
        #: For the Gibbs sampler: variables, and the groups of states whose shocks they govern.
        self.conjugate: list[dict[str, Any]] = []
        #: For an output: the further states that are added to it, and those that are its lags.
        self.added: dict[int, list[int]] = {}
        self.lags: dict[int, list[int]] = {}

    @property
    def stationary(self) -> list[int]:
        """The states that start from their stationary distribution."""
        return [i for i in range(len(self.states)) if self.is_stationary and i not in self.diffuse]

    def summands(self, output: int) -> list[int]:
        """Return the states whose sum is an output."""
        return [output, *self.added.get(output, ())]

    def drive(self, states: Sequence[int], names: Sequence[str], cov: np.ndarray) -> None:
        """Give each of `states` a shock of its own, independent of earlier ones."""
        first, count = len(self.shocks), len(states)
        self.shocks += names
        self.selection = np.hstack([self.selection, zeros(len(self.states), count)])
        self.selection[list(states), first + np.arange(count)] = ONE
        self.shock_cov = np.block(
            [[self.shock_cov, zeros(first, count)], [zeros(count, first), cov]]
        )


class Component(Expression):
    """The base of all components. A subclass keeps its arguments and implements `_build`."""

    #: What the component stands for in plots and reports; see `ROLES`.
    _role = "other"
    #: The shocks' scale in periods that `scale` does not mention, and after the sample.
    _usual_scale = 1.0
    #: If set, each row is reported as a component of this name, and need not be observed.
    _row_names: Sequence[str] = ()

    def __init__(
        self,
        name: str,
        *,
        series: Sequence[str] | None = None,
        correlated: bool = True,
        scale: ScaleLike = None,
    ) -> None:
        if not isinstance(name, str) or not name:
            raise TypeError(f"A component's first argument is its name, not {name!r}.")
        if isinstance(series, str) or (
            series is not None and not 0 < len({*series}) == len(series)
        ):
            raise ValueError(
                f"series of '{name}' must be a list of different names, not {series!r}."
            )
        self.name = name
        self.series = None if series is None else [str(label) for label in series]
        #: After `observe`: each parameter and derived quantity as a tensor, by its short name.
        self.parameters: dict[str, Any] = {}
        self._correlated = correlated
        self._scale: Any = scale
        #: In the model being declared, the result of `_multipliers` if there is a scale.
        self._sd_multipliers: tuple[Any, Any] | None = None
        rows = enumerate(self.series or [None])
        super().__init__(tuple(Term(self, row, series=label) for row, label in rows))

    def _build(self, scope: Scope) -> Block:
        """Declare the parameters in the model in context and return the states."""
        raise NotImplementedError

    def _pattern(self, index: pd.Index) -> np.ndarray | None:
        """Return ``(periods, k)`` fixed patterns that the unit of default priors should ignore."""
        return None

    @property
    def _width(self) -> int:
        return len(self.series or [None])

    def _labels(self, suffix: str = "") -> list[str]:
        """Name one state or shock for each row."""
        stem = self.name + suffix
        return [stem] if self.series is None else [f"{stem}[{label}]" for label in self.series]

    def _covariance(self, part: str, var: Any, cov: Any, sd: Any, scope: Scope) -> Covariance:
        """Declare the variance of the shocks called `part`, such as "slope_" or ""."""
        if var is not None and cov is not None:
            raise ValueError(
                f"'{self.name}' has both {part}var and {part}cov, but the matrix holds the "
                "variances too. Give one of them."
            )
        stem = f"{self.name}_{part}".removesuffix("_")
        result = declare_covariance(
            stem, var, cov, np.asarray(sd), scope.dims, correlated=self._correlated
        )
        self.parameters[f"{part}var"] = result.variances
        if result.tensor.ndim == 2:
            self.parameters[f"{part}cov"] = result.tensor
        return result

    def _shock(
        self, block: Block, cov: Covariance, scope: Scope, groups: Mapping[str, Sequence[int]]
    ) -> np.ndarray:
        """Drive each group of states, keyed by its shocks' suffix, by its own copy of `cov`."""
        matrix = cov.cells() if self._scale is None else self._scaled(cov, scope)
        if not cov.is_zero:
            for suffix, states in groups.items():
                block.drive(states, self._labels(suffix), matrix)
            if cov.variables and self._scale is None:
                block.conjugate.append({**cov.variables, "states": [[*g] for g in groups.values()]})
        return matrix

    def _multipliers(self, scope: Scope) -> tuple[Any, Any]:
        """Return what multiplies the shocks' standard deviation in each period, and after them."""
        path, usual = as_tensor(np.ones(len(scope.index))), as_tensor(self._usual_scale)
        is_product = isinstance(self._scale, Scale)
        for k, factor in enumerate(self._scale._factors if is_product else [self._scale]):
            if isinstance(factor, LatentScale):
                declared = scope.declared(factor)
                factor, usual = declared.multiplier, usual * declared.usual
            elif np.ndim(factor) == 0:
                number = declare(f"{self.name}_scale{k or ''}", factor)
                factor, usual = pt.full(len(scope.index), number), usual * number
            else:
                factor = scope.path(f"The scale of '{self.name}'", factor, self._usual_scale)
                factor = from_data(factor.data) if known_value(factor) is not None else factor
            path = factor * path if k else factor
        return as_tensor(path), usual

    def _scaled(self, cov: Covariance, scope: Scope) -> np.ndarray:
        self._sd_multipliers = self._sd_multipliers or self._multipliers(scope)
        scale, usual = self._sd_multipliers
        path = pt.square(scale).dimshuffle(0, *["x"] * cov.tensor.ndim) * cov.tensor
        future = Slot(as_tensor(cov.tensor * usual**2))
        options = {"repeats_first": self._usual_scale != 0, "checked": cov.size_checked}
        return cov.arrange(cells(path, is_path=True, future=future, **options))

    def _at_first_scale(self, cov: Any) -> Any:
        """Scale a stationary start as if the first period's scale had always held."""
        return cov if self._sd_multipliers is None else cov * self._sd_multipliers[0][0] ** 2


def add_dimension(name: str, labels: Sequence[Any]) -> tuple[str]:
    """Add a labelled dimension to the model in context."""
    pm.modelcontext(None).add_coord(name, tuple(labels))
    return (name,)
