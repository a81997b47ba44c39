"""Moments of stationary series: a model's, exact or simulated, and a sample's with their errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import comb

from ucm_pymc._utils.arguments import count_of
from ucm_pymc._utils.errors import UnavailableError
from ucm_pymc._utils.types import PeriodLike
from ucm_pymc.analysis.second_moments import autocovariances, is_stationary
from ucm_pymc.data.periods import row_of
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.results.systems import stack_readouts
from ucm_pymc.statespace.layout import Layout

# The number of series in each statistic.
_KINDS = {"mean": 1, "var": 1, "sd": 1, "cov": 2, "corr": 2, "relative_sd": 2}
_PREFIXES = ("", "Δ", "Δ²")


class Moment(NamedTuple):
    """A statistic of ``first[t]`` and ``second[t - lag]``."""

    kind: str
    first: str
    second: str
    lag: int = 0

    @classmethod
    def read(cls, spec: Any) -> "Moment":
        """Check a user's tuple."""
        kind = spec[0] if isinstance(spec, tuple | list) and spec else None
        names = _KINDS.get(kind, 0) if isinstance(kind, str) else 0
        if not names or not 0 < len(spec) - names <= 1 + (kind in ("cov", "corr")):
            raise ValueError(
                f"{spec!r} is not a moment. Write ('mean', a), ('var', a), ('sd', a), "
                "('relative_sd', a, b), ('cov', a, b, lag) or ('corr', a, b, lag)."
            )
        lag = count_of(f"The lag of {spec!r}", spec[3], 0) if len(spec) > 3 else 0
        return cls(spec[0], str(spec[1]), str(spec[names]), lag)

    def label(self, labels: Mapping[str, str]) -> str:
        """Return a name such as ``corr(Δgdp, rate[-1])``."""
        second = f", {labels[self.second]}" + (f"[-{self.lag}]" if self.lag else "")
        return f"{self.kind}({labels[self.first]}{second if _KINDS[self.kind] > 1 else ''})"

    def of(self, names: Sequence[str], mean: Callable, cov: Callable) -> Any:
        """Compute the statistic from ``mean(i)`` and ``cov(lag, i, j)``."""
        i, j = names.index(self.first), names.index(self.second)
        if self.kind == "mean":
            return mean(i)
        if self.kind in ("var", "cov"):
            return cov(self.lag, i, j)
        first, second = np.sqrt(cov(0, i, i)), np.sqrt(cov(0, j, j))
        if self.kind == "corr":
            return cov(self.lag, i, j) / (first * second)
        return first if self.kind == "sd" else first / second


def sample_terms(moments: Sequence[Moment], names: Sequence[str], y: Floats) -> Floats:
    """Return ``(..., periods, moments)`` terms of ``(..., periods, series)`` data.

    Their mean is the sample moment, and they vary around it as its influence function does. All
    moments use the periods from the longest lag on.
    """
    skip, n = max(moment.lag for moment in moments), y.shape[-2]
    centred, tiny = y - y.mean(axis=-2, keepdims=True), 1e-30

    def expanded(terms: Floats) -> np.ndarray:
        # A complex step takes each period's deviation through the statistic's derivative.
        mean = terms.mean(axis=-1, keepdims=True)
        return mean + 1j * tiny * (terms - mean)

    def cov(lag: int, i: int, j: int) -> np.ndarray:
        return expanded(centred[..., skip:, i] * centred[..., skip - lag : n - lag, j])

    values = [moment.of(names, lambda i: expanded(y[..., skip:, i]), cov) for moment in moments]
    return np.stack([value.real + value.imag / tiny for value in values], axis=-1)


def long_run_cov(terms: Floats, lags: int | None = None) -> Floats:
    """Estimate the covariance of the columns' means, whatever their serial dependence.

    Newey and West's estimator is applied to the residuals of a first-order vector
    autoregression, and recoloured (Andrews and Monahan 1992).
    """
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    n, width = terms.shape
    scale = np.where(np.ptp(terms, axis=0) > 0, terms.std(axis=0), 1.0)
    centred = (terms - terms.mean(axis=0)) / scale
    coef = np.linalg.lstsq(centred[:-1], centred[1:])[0]
    coef *= 0.97 / max(np.abs(np.linalg.eigvals(coef)).max(), 0.97)
    colour = np.linalg.inv(np.eye(width) - coef) * scale
    white = S_hac_simple(centred[1:] - centred[:-1] @ coef, lags) / (n - 1 - width)
    return colour.T @ white @ colour / n


def _root(cov: Floats) -> Floats:
    """Return a square root that is smooth in the matrix, even where that is singular."""
    sd = np.sqrt(np.abs(np.diagonal(cov, axis1=-2, axis2=-1)))[..., None]
    safe = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(cov / safe / safe.mT)
    return sd * (vectors * np.sqrt(np.where(values > 1e-12, values, 0))[..., None, :]) @ vectors.mT


@dataclass
class Observables:
    """Some series or components of a model, each differenced until it is stationary."""

    layout: Layout
    #: How often each name is differenced.
    differences: dict[str, int]

    @classmethod
    def choose(cls, layout: Layout, values: Floats, names: Sequence[str], given: Any) -> Any:
        """Difference as often as `given` says, or else as seldom as the model's `values` allow."""
        if not all(isinstance(rule, int) for rule in layout.paths):
            raise UnavailableError(
                "The model has regressors or matrices that vary over time, so its moments are "
                "not constant. Take their effect out of the data, and declare it without them."
            )
        given = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
        if unknown := [name for name in given if name not in names]:
            raise ValueError(f"differences names {unknown}. Choose from {list(names)}.")
        chosen = {}
        for name in names:
            valid = [d for d in range(3) if cls(layout, {name: d})._is_stationary(values)]
            chosen[name] = min(valid, default=0) if given.get(name) is None else given[name]
            if chosen[name] not in valid:
                raise ValueError(
                    f"In the model, '{name}' is not stationary after {chosen[name]!r} differences. "
                    + (f"Choose from {valid}." if valid else "Use seasonally adjusted data.")
                )
        return cls(layout, {name: int(d) for name, d in chosen.items()})

    @property
    def names(self) -> list[str]:
        """The names, in the order of all results."""
        return list(self.differences)

    @property
    def labels(self) -> dict[str, str]:
        """Each name with its differences in front."""
        return {name: _PREFIXES[d] + name for name, d in self.differences.items()}

    def sample(
        self, y: Floats, start: PeriodLike | None = None, end: PeriodLike | None = None
    ) -> pd.DataFrame:
        """Return the differenced data between two periods, without ragged ends."""
        index = self.layout.index
        if unknown := [name for name in self.names if name not in self.layout.series]:
            raise ValueError(f"There are no data on {unknown}. Choose from {self.layout.series}.")
        first = 0 if start is None else row_of(index, start, "start", "start")
        last = len(index) if end is None else row_of(index, end, "end", "end") + 1
        frame = pd.DataFrame(y, index, self.layout.columns)[self.names].iloc[first:last]
        for name, d in self.differences.items():
            for _ in range(d):
                frame[name] = frame[name].diff()
        is_whole = frame.notna().all(axis=1)
        frame = frame[is_whole.cummax() & is_whole[::-1].cummax()[::-1]]
        if frame.isna().any(axis=None):
            raise ValueError(
                f"The data have a gap at {frame.isna().any(axis=1).idxmax()}, and sample moments "
                "need unbroken series. Choose a stretch with start= and end=, or other series."
            )
        return frame

    def _matrix(self, part: str, values: Floats) -> Floats:
        """Return a system matrix with every shock at its usual scale."""
        layout = self.layout
        usual = np.hstack(
            [values[:, : layout.n_static], values[:, np.array(layout.paths, dtype=int)]]
        )
        return layout.pattern.dense(part, usual)

    def _weights(self, values: Floats) -> Floats:
        layout = self.layout
        rows = [
            layout.design.row(n) if n in layout.series else layout.readout(n) for n in self.names
        ]
        return stack_readouts(rows).matrix(values, layout.pattern.n_states)

    def _filter(self) -> Floats:
        """Return the differences' weights on lags 0, 1 and 2, by name."""
        lags = np.arange(3)[:, None]
        return (-1.0) ** lags * comb(list(self.differences.values()), lags)

    def system(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each draw's transition, shock covariance and weights, with two lags as states."""
        weights = self._weights(values)
        rows, m = weights.shape[1:]
        transition, state_cov = (
            np.pad(self._matrix(part, values), [(0, 0), (0, 2 * rows), (0, 2 * rows)])
            for part in ("transition", "state_cov")
        )
        transition[:, m : m + rows, :m] = weights
        transition[:, m + rows :, m : m + rows] = np.eye(rows)
        lags = np.hstack([np.diag(row) for row in self._filter()[1:]])
        lags = np.broadcast_to(lags, (len(values), rows, 2 * rows))
        return transition, state_cov, np.concatenate([weights, lags], axis=-1)

    def _paths(self, values: Floats, first: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        """Run ``(draws, states, paths)`` forwards; return the series and their rounding scale."""
        transition, weights = self._matrix("transition", values), self._weights(values)
        intercept = self._matrix("state_intercept", values)[..., None]
        root = _root(self._matrix("state_cov", values))
        state, levels = self._matrix("initial_mean", values)[..., None] + first, []
        for shock in shocks:
            levels.append(weights @ state)
            state = intercept + transition @ state + root @ shock
        y = np.array(levels)[self.layout.presample :]
        terms = [w[:, None] * y[2 - k : len(y) - k] for k, w in enumerate(self._filter())]
        return np.sum(terms, axis=0), np.abs(y).max(axis=(0, 3))[..., None]

    def _mean_paths(self, values: Floats) -> tuple[Floats, Floats]:
        """Return a few periods' means, for two values of the diffuse states, and a tolerance."""
        m, diffuse = self.layout.pattern.n_states, self.layout.pattern.diffuse
        first = np.zeros((len(values), m, 2))
        size = np.abs(self._matrix("initial_mean", values)).max(axis=1, keepdims=True)
        first[:, diffuse, 1] = np.where(size > 0, size, 1) * np.sqrt(2 + diffuse)
        paths, size = self._paths(values, first, np.zeros((self.layout.presample + 6, m, 2)))
        return paths, 1e-10 * size

    def _is_stationary(self, values: Floats) -> bool:
        paths, tolerance = self._mean_paths(values)
        is_level = bool((np.ptp(paths, axis=0) <= tolerance).all())
        return is_level and is_stationary(*self.system(values))

    def means(self, values: Floats) -> Floats:
        """Return ``(draws, names)`` means; NaN where a diffuse state leaves one open."""
        paths, tolerance = self._mean_paths(values)
        return np.where(np.ptp(paths[0], axis=-1) <= tolerance[..., 0], paths[0, ..., 0], np.nan)

    def exact(self, moments: Sequence[Moment], values: Floats) -> Floats:
        """Return the ``(draws, moments)`` population values."""
        cov = autocovariances(*self.system(values), max(moment.lag for moment in moments))
        mean = self.means(values) if any(m.kind == "mean" for m in moments) else cov
        found = [m.of(self.names, lambda i: mean[:, i], lambda *k: cov[:, *k]) for m in moments]
        return np.stack(found, axis=-1)

    def noise(self, periods: int, samples: int, rng: np.random.Generator) -> Floats:
        """Draw the standard normal numbers that `simulate` needs."""
        length = self.layout.presample + 3 + periods
        return rng.standard_normal((length, self.layout.pattern.n_states, samples))

    def simulate(self, values: Floats, noise: Floats) -> Floats:
        """Return ``(draws, samples, periods, names)`` data, smooth in the values."""
        first = _root(self._matrix("initial_cov", values)) @ noise[0]
        return self._paths(values, first, noise[1:])[0].transpose(1, 3, 0, 2)
