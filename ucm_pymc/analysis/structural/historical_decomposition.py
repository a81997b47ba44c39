"""The past as the sum of each shock's effects."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from ucm_pymc._utils.parallel import Runner
from ucm_pymc._utils.types import PeriodLike, Seed
from ucm_pymc.analysis.selection import (
    by_part,
    check_fit,
    chosen_rows,
    seed_of,
    side_by_side,
)
from ucm_pymc.analysis.shocks import grouping, impact, ranking_of, triangular_root
from ucm_pymc.data.periods import row_of
from ucm_pymc.kernels.compiler.jit import Floats, as_floats
from ucm_pymc.kernels.linear.smoother import smooth
from ucm_pymc.results.mixtures import check_band
from ucm_pymc.results.posterior import Posterior, systems_of
from ucm_pymc.results.predictive import chunk_streams
from ucm_pymc.results.systems import Systems, chunks, stack_readouts
from ucm_pymc.statespace.layout import Readout

BASELINE = "baseline"


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


class _Batch:
    """The matrices of some draws in every period, the presample included."""

    def __init__(self, systems: Systems, draws: np.ndarray, ranking: list[int]) -> None:
        layout = systems.layout
        self.pattern, self.y, self.values = layout.pattern, systems.padded_y, systems.values(draws)
        self.transition, self.design, self.intercept = (
            self._path(self.pattern.parts[n], lambda t, n=n: self.pattern.dense(n, self.values, t))
            for n in ("transition", "design", "state_intercept")
        )
        entries = np.vstack([layout.selection, layout.shock_cov])
        self.impact = self._path(entries, lambda t: impact(layout, self.values, t, ranking))

    def _path(self, entries: np.ndarray, build: Callable[..., Floats]) -> list[Floats]:
        """Build a matrix anew only in the periods in which it changes."""
        _, _, offset, stride = entries[entries[:, 3] > 0].T
        path = [build(0)]
        for t in range(1, len(self.y)):
            now = offset + stride * t
            changes = len(now) and (self.values[:, now] != self.values[:, now - stride]).any()
            path.append(build(t) if changes else path[-1])
        return path

    def _simulate(self, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """Draw ``(periods, draws, ...)`` shocks, states and data from the model without means."""
        count, m, r = self.impact[0].shape
        shocks, states = rng.normal(size=(len(self.y), count, r)), np.empty((len(self.y), count, m))
        root = triangular_root(self.pattern.dense("initial_cov", self.values))
        states[0] = _times(root, rng.normal(size=(count, m)))
        for t in range(1, len(self.y)):
            states[t] = _times(self.transition[t], states[t - 1]) + _times(
                self.impact[t], shocks[t]
            )
        return shocks, states, np.array([*map(_times, self.design, states)])

    def shocks_and_states(self, rng: np.random.Generator | None) -> tuple[Floats, Floats]:
        """Return their means given the data, or a joint draw (Durbin and Koopman 2002).

        The shocks are not read off the states, which need not tell them apart.
        """
        zeros = np.zeros((len(self.y), len(self.values), 1))
        shocks, states, y = (zeros, zeros, zeros) if rng is None else self._simulate(rng)
        distributions = [
            smooth(self.pattern.table, values, as_floats(self.y - y[:, k]), False)
            for k, values in enumerate(self.values)
        ]
        cumulants = np.stack([distribution.cumulant for distribution in distributions], axis=1)
        means = [(r[:, None] @ b)[:, 0] for r, b in zip(cumulants, self.impact, strict=True)]
        return shocks + np.array(means), states + np.stack(
            [distribution.mean for distribution in distributions], axis=1
        )

    def effects(
        self, readout: Readout, sums: Floats, first: int, rng: np.random.Generator | None = None
    ) -> Floats:
        """Return ``(draws, periods from first, rows, 1 + groups)`` effects, the baseline first."""
        shocks, states = self.shocks_and_states(rng)
        m = self.pattern.n_states
        weights = self._path(readout.entries, lambda t: readout.matrix(self.values, m, t))
        state = np.zeros((len(self.values), m, 1 + sums.shape[1]))
        state[..., 0] = states[first]
        parts = [weights[first] @ state]
        for t in range(first + 1, len(self.y)):
            state = self.transition[t] @ state
            state[..., 0] += self.intercept[t]
            state[..., 1:] += (self.impact[t] * shocks[t, :, None]) @ sums
            parts.append(weights[t] @ state)
        return np.stack(parts, axis=1)


def historical_decomposition(
    fit: Posterior,
    *,
    component: str | None = None,
    series: str | None = None,
    start: PeriodLike | None = None,
    groups: Mapping[str, str | Sequence[str]] | None = None,
    ordering: Sequence[str] | None = None,
    prob: float = 0.95,
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Split the series or a component into the accumulated effects of each shock.

    Parameters
    ----------
    fit : Fit
        The fit.
    component, series : str, optional
        What is split, as for `forecast`; all the series by default.
    start : period, optional
        Count the shocks after this period; by default after the first. The part ``baseline``
        carries its state forward with no shocks, and holds drifts, intercepts and regressors.
    groups, ordering : optional
        As for `variance_decomposition`.
    prob : float
        The probability inside the bands.
    random_seed : int or numpy.random.Generator, optional
        The means are exact for each draw, the rest is simulated; the fit's seed by default.

    Returns
    -------
    pandas.DataFrame
        Columns ``(statistic, shock)``, or ``(series, statistic, shock)`` for several series.
        Under ``"mean"`` each row sums to the data, or to the smoothed estimate.

    See Also
    --------
    decomposition : The split by component.
    impulse_response : The effect of one shock.

    References
    ----------
    Burbidge and Harrison (1985); Durbin and Koopman (2002).

    Examples
    --------
    >>> parts = ucm.historical_decomposition(fit, start="2007Q4")["mean"]
    >>> np.allclose(parts.sum(axis=1), gdp["2007Q4":])
    True
    """
    check_fit(fit)
    check_band(prob)
    systems = systems_of(fit).given_latent(
        "A decomposition by shock", "ucm.decomposition, by component"
    )
    layout, rows = systems.layout, chosen_rows(systems.layout, component, series)
    (names, sums), ranking = grouping(layout, groups), ranking_of(layout, ordering)
    first = 0 if start is None else row_of(layout.index, start, "start")
    joint, index = stack_readouts(list(rows.values())), layout.index[first:]

    def effects(draws: np.ndarray, rng: np.random.Generator | None = None) -> Floats:
        return _Batch(systems, draws, ranking).effects(joint, sums, layout.presample + first, rng)

    draws = systems.thinned_for_smoother()
    totals = Runner().map(lambda chunk: effects(chunk).sum(axis=0), chunks(draws))
    mean = np.sum(totals, axis=0) / len(draws)
    count = int(np.clip(2e7 / mean.size, 200, 2000))
    seed = seed_of(fit, random_seed)
    jobs = chunk_streams(seed, 0, np.resize(systems.thinned(count), count))
    paths = np.concatenate(Runner().map(lambda job: effects(*job), jobs))
    frames = {}
    for k, label in enumerate(rows):
        frames[label] = by_part(paths[:, :, k], None, index, [BASELINE, *names], "shock", prob)
        frames[label].iloc[:, : 1 + len(names)] = mean[:, k]
    return side_by_side(frames, component)
