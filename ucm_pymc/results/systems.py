"""The data and each posterior draw's system: all that analysis needs, with no PyMC model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ucm_pymc._utils.memory import check_memory
from ucm_pymc._utils.parallel import Runner
from ucm_pymc.kernels.compiler.jit import Floats, as_floats
from ucm_pymc.kernels.linear.filtered import filter_states
from ucm_pymc.kernels.linear.smoother import smooth
from ucm_pymc.statespace.engine import Engine, engine_for
from ucm_pymc.statespace.layout import Layout, Readout, continued

KINDS = ("smoothed", "filtered")
#: Draws that are handled together. It also fixes which random stream a draw gets.
CHUNK = 50


def chunks(draws: np.ndarray) -> list[np.ndarray]:
    """Cut draw numbers into the pieces that one thread handles at a time."""
    return [draws[start : start + CHUNK] for start in range(0, len(draws), CHUNK)]


def stack_readouts(readouts: Sequence[Readout]) -> Readout:
    """Return one readout with the rows of all."""
    firsts = np.cumsum([0, *(readout.n_rows for readout in readouts)])
    entries = [
        r.entries + np.array([first, 0, 0, 0]) for r, first in zip(readouts, firsts, strict=False)
    ]
    return Readout(np.vstack(entries), [str(row) for row in range(firsts[-1])])


@dataclass(frozen=True, eq=False)
class Systems:
    """One linear system for each draw, numbered chain after chain.

    Arrays over time that come from here have the layout's presample in front only where the
    name says "padded" or the method says so.
    """

    is_switching: ClassVar[bool] = False

    layout: Layout
    #: ``(periods, columns)``
    y: Floats
    #: A draw's values are ``concatenate([fixed, varying[draw]])[source]``.
    fixed: Floats
    varying: Floats
    source: np.ndarray

    @classmethod
    def from_values(
        cls, layout: Layout, y: Floats, batches: Sequence[Callable[[], Floats]]
    ) -> Self:
        """Keep once what is the same in all draws. Each batch is ``(draws, values)``."""
        first, kept = None, []
        for batch in batches:
            values = batch()
            first = values[0].copy() if first is None else first
            differs = (values != first).any(axis=0)
            kept.append((differs, values[:, differs]))
        assert first is not None
        varies = np.any([differs for differs, _ in kept], axis=0)
        rows = []
        for differs, values in kept:
            rows.append(np.tile(first[varies], (len(values), 1)))
            rows[-1][:, differs[varies]] = values
        source = np.argsort(np.argsort(varies, kind="stable"))
        return cls(layout, as_floats(y), first[~varies], np.vstack(rows), source)

    def __len__(self) -> int:
        return len(self.varying)

    @cached_property
    def padded_y(self) -> Floats:
        """The data as the kernels take them."""
        return as_floats(
            np.vstack([np.full((self.layout.presample, self.y.shape[1]), np.nan), self.y])
        )

    @property
    def engine(self) -> Engine:
        """The kernels to run over all draws."""
        # Generated ones take seconds to compile, which little work would not repay.
        return engine_for(self.layout.pattern, unroll=len(self) * len(self.y) >= 1_500_000)

    @property
    def periods(self) -> np.ndarray:
        """The kernels' period numbers of the data's rows."""
        return self.layout.presample + np.arange(len(self.y))

    def values(self, draws: Any) -> Floats:
        """Return the values of one draw, or a row of them for each of several."""
        varying = self.varying[draws]
        fixed = np.broadcast_to(self.fixed, (*varying.shape[:-1], len(self.fixed)))
        return as_floats(np.concatenate([fixed, varying], axis=-1)[..., self.source])

    def thinned(self, most: int) -> np.ndarray:
        """Return at most `most` evenly spaced draws; one if they are all the same."""
        count = min(most, len(self)) if self.varying.shape[1] else 1
        return np.arange(count) * len(self) // count

    def thinned_for_smoother(self, rows: int = 1) -> np.ndarray:
        """Return the draws to run the smoother for: 500 to 2,000, fewer for very long data."""
        return self.thinned(self._most_draws(rows))

    def _most_draws(self, rows: int) -> int:
        n, m = len(self.padded_y), self.layout.pattern.n_states
        most = min(np.clip(1.2e9 / (n * (m + 8) ** 3), 500, 2000), max(2e7 / (n * rows), 20))
        return int(most)

    def select(self, draws: Any) -> Self:
        """Return the systems of some draws."""
        return replace(self, varying=self.varying[draws])

    def with_data(self, y: Floats, regressors: Mapping[str, Any] | None = None) -> Self:
        """Return the same draws for data that start in the same period and end in any.

        `regressors` maps the names in ``layout.paths`` to their values in the added periods.
        """
        layout, added = self.layout, len(y) - len(self.y)
        index = continued(layout.index, added)
        kept = layout.n_static + len(layout.paths) * (layout.presample + len(y))
        source, fixed = self.source[:kept], self.fixed
        if added > 0 and layout.paths:
            given = _future_paths(layout.paths, regressors or {}, index[-added:])
            source = np.where(source < len(fixed), source, source + given.size)
            rows = len(fixed) + np.arange(given.size).reshape(given.shape)
            for column, rule in enumerate(layout.paths):
                if isinstance(rule, int):
                    rows[:, column] = source[rule]
            source, fixed = np.r_[source, rows.ravel()], np.r_[fixed, given.ravel()]
        return replace(
            self, layout=replace(layout, index=index), y=as_floats(y), fixed=fixed, source=source
        )

    def weights(self, readout: Readout, values: Floats) -> Floats:
        """Return ``(..., periods or 1, rows, states)`` weights for one or several draws' values."""
        periods = self.periods if readout.entries[:, 3].any() else self.periods[:1]
        return readout.matrix(values, self.layout.pattern.n_states, periods)

    def read(self, readout: Readout, states: Floats, draws: np.ndarray) -> Floats:
        """Turn ``(draws, periods, states)`` paths into ``(draws, periods, rows)``."""
        values, result = self.values(draws), np.zeros((*states.shape[:2], readout.n_rows))
        for row, state, offset, stride in readout.entries:
            places = offset + stride * self.periods if stride else [offset]
            result[..., row] += values[:, places] * states[..., state]
        return result

    def draw_states(self, draws: np.ndarray, rng: np.random.Generator) -> Floats:
        """Draw a ``(draws, periods, states)`` path for each draw by the simulation smoother."""
        paths = self.engine.draw_states(self.values(draws), self.padded_y, rng)
        return paths[:, self.layout.presample :]

    def replicate(self, draws: np.ndarray, first: Floats, rng: np.random.Generator) -> Floats:
        """Simulate new samples from given first states: a diffuse start has no draws of its own."""
        start, batch = self.layout.presample, self.values(draws)
        return self.engine.continue_samples(batch, start, first, len(self.y), rng)

    def state_means(self, draws: np.ndarray) -> Floats:
        """Return the ``(draws, periods, states)`` smoothed means."""
        means = self.engine.state_means(self.values(draws), self.padded_y)
        return means[:, self.layout.presample :]

    def moments(
        self, readout: Readout, kind: str = "smoothed", draws: np.ndarray | None = None
    ) -> tuple[Floats, Floats]:
        """Return ``(draws, periods, rows)`` means and variances given each draw's parameters.

        The posterior is the equal mixture of these normal distributions. A filtered value that the
        data so far do not determine is NaN.
        """
        if kind not in KINDS:
            raise ValueError(f"kind is {kind!r}. Choose from {KINDS}.")
        draws = self.thinned_for_smoother(readout.n_rows) if draws is None else draws
        table, first = self.layout.pattern.table, self.layout.presample
        n, m, runner = len(self.padded_y), self.layout.pattern.n_states, Runner()
        threads = min(runner.cores, len(chunks(draws)))
        check_memory(
            n * (2 * m * m * threads + 4 * len(draws) * readout.n_rows),
            f"The covariances of {m} states in {n:,} periods",
            "Use a shorter sample, or the state draws in fit.idata.posterior_predictive.",
        )

        def run(chunk: np.ndarray) -> Floats:
            batch, results = self.values(chunk), []
            for values, weights in zip(batch, self.weights(readout, batch), strict=True):
                if kind == "smoothed":
                    distribution = smooth(table, values, self.padded_y, True)
                else:
                    distribution = filter_states(table, values, self.padded_y)
                mean = (weights @ distribution.mean[first:, :, None])[..., 0]
                var = np.einsum("...rm,...rm->...r", weights @ distribution.cov[first:], weights)
                if kind == "filtered" and distribution.unseen.any():
                    unseen = distribution.unseen[first:]
                    is_open = np.abs(weights @ unseen) > 1e-8 * (np.abs(weights) @ np.abs(unseen))
                    mean[is_open.any(axis=-1)] = np.nan
                results.append((mean, np.maximum(var, 0)))
            return np.array(results)

        both = np.concatenate(runner.map(run, chunks(draws)))
        return both[:, 0], both[:, 1]

    def log_terms(self, draws: np.ndarray) -> Floats:
        """Return ``(draws, periods)`` log densities of each period given those before it."""
        table, y = self.layout.pattern.table, self.padded_y
        terms = [filter_states(table, values, y).terms for values in self.values(draws)]
        return np.stack(terms)[:, self.layout.presample :]


def _future_paths(rules: list, regressors: Mapping[str, Any], index: pd.Index) -> Floats:
    given = np.zeros((len(index), len(rules)))
    for column, rule in enumerate(rules):
        if rule is None:
            raise ValueError(
                "The model has a matrix or weight that varies over time and is unknown after the "
                "sample. Declare the model on longer data, with NaN for the periods to forecast."
            )
        if isinstance(rule, str):
            given[:, column] = regressors.get(rule, np.nan)
            if not np.isfinite(given[:, column]).all():
                raise ValueError(
                    f"The regressor '{rule}' is needed from {index[0]} to {index[-1]}. Give it "
                    "as a column of that name."
                )
    return given
