"""`Systems` of a switching model: each draw is linear once a path of regimes is drawn for it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from ucm_pymc._utils.errors import UnavailableError
from ucm_pymc._utils.parallel import Runner
from ucm_pymc.kernels.compiler.jit import Floats, Table
from ucm_pymc.kernels.linear.simulation import draw_states, fill_samples
from ucm_pymc.kernels.linear.smoother import smooth
from ucm_pymc.kernels.switching.diffuse import Phase
from ucm_pymc.kernels.switching.kim import Mixture, run_kim
from ucm_pymc.kernels.switching.kim_smoother import draw_regimes
from ucm_pymc.kernels.switching.particles import run_particles, uniforms_of
from ucm_pymc.kernels.switching.pattern import along, continue_path, shifted
from ucm_pymc.results.systems import Predictions, Systems, chunks
from ucm_pymc.statespace.layout import Layout, Readout, Regimes

_NO_LOO = (
    "A switching model has no log_likelihood group, because Kim's filter gives each period's "
    "density given the past, not given all other periods as LOO needs. Use ucm.leave_future_out."
)
_IMPOSSIBLE = "The data are impossible under these parameter values."
# Smoothed moments of a few draws rest on at least this many paths of regimes.
_FEWEST_PATHS = 500
_PARTICLE_DRAWS = 250
_PREDICTION_DRAWS = 200
_USUAL_PARTICLES = 256


@dataclass(frozen=True, eq=False)
class SwitchingSystems(Systems):
    """One switching system for each draw. ``layout.pattern`` is the first regime's.

    Regimes come from the particle sampler's `paths` if there are any, else from a particle filter
    if `particles` is set, else from Kim's smoother. Given them, the states' distribution is exact.
    """

    nonlinearity: ClassVar[str] = "switches between regimes"
    is_smoothed_normal: ClassVar[bool] = False
    approximation: ClassVar[tuple[str, str] | None] = (
        "Kim's approximation",
        "The likelihood is Kim's approximation. A fit with sampler='particle' gives the exact "
        "evidence.",
    )

    #: ``(draws, periods)``, presample included. Periods beyond them have no data.
    paths: np.ndarray | None = None
    particles: int = 0

    def with_latent(self, groups: Mapping[str, xr.Dataset], runner: Runner) -> Self:
        """Give each draw of the particle sampler its regimes, by repeating its filter's run."""
        stats, posterior = groups.get("sample_stats", xr.Dataset()), groups["posterior"]
        if "particle_seed" not in stats:
            return self
        stats = stats.sel(chain=posterior["chain"], draw=posterior["draw"]).transpose(
            "chain", "draw"
        )
        seeds, counts = (stats[name].to_numpy().ravel() for name in ("particle_seed", "particles"))
        _, firsts, places = np.unique(seeds, return_index=True, return_inverse=True)
        tables, y = self.tables, self.padded_y

        def run(draw: int) -> np.ndarray:
            advance(1)
            uniforms = uniforms_of(int(seeds[draw]), len(y))
            return run_particles(tables, self.values(draw), y, int(counts[draw]), uniforms, False)[
                1
            ]

        with runner.stage("Tracing regimes", len(firsts)) as advance:
            paths = np.stack(runner.map(run, firsts))[places]
        return replace(self, paths=paths, particles=int(counts.max()))

    def to_dataset(self) -> xr.Dataset:
        """Return all but the layout, for storage."""
        stored = super().to_dataset().assign(particles=self.particles)
        if self.paths is not None:
            stored["regimes"] = ("sample", "padded_period"), self.paths
        return stored

    @classmethod
    def from_dataset(cls, layout: Layout, stored: xr.Dataset) -> Self:
        """Invert `to_dataset`."""
        paths = stored["regimes"].to_numpy().astype(np.uint8) if "regimes" in stored else None
        plain = super().from_dataset(layout, stored)
        return replace(plain, paths=paths, particles=int(stored["particles"]))

    @property
    def regimes(self) -> Regimes:
        """What switches, and where the chain's values lie."""
        assert self.layout.regimes is not None
        return self.layout.regimes

    @cached_property
    def tables(self) -> Table:
        """The regimes' patterns as the kernels take them."""
        return self.regimes.pattern(self.layout.pattern).tables

    def chain(self, draws: Any) -> Floats:
        """Return ``(..., k + 1, k)``: the transition matrix above the ergodic probabilities."""
        count, first = len(self.regimes.labels), self.regimes.chain
        flat = self.values(draws)[..., first : first + (count + 1) * count]
        return flat.reshape(*flat.shape[:-1], count + 1, count)

    def thinned(self, most: int) -> np.ndarray:
        """Return at most `most` evenly spaced draws; one if they are all the same."""
        count = min(most, len(self))
        return (
            super().thinned(most) if self.paths is None else np.arange(count) * len(self) // count
        )

    def thinned_for_smoother(self, rows: int = 1) -> np.ndarray:
        """Return the draws to run the smoother for, repeated where each can take new paths."""
        draws, most = super().thinned_for_smoother(rows), self._most_draws(rows)
        return np.repeat(draws, most // len(draws))

    def thinned_for_filter(self, rows: int = 1) -> np.ndarray:
        """Return the draws for filtered moments, which need no drawn paths."""
        return self.thinned(_PARTICLE_DRAWS if self.particles else self._most_draws(rows))

    def thinned_for_predictions(self, rows: int = 1) -> np.ndarray:
        """Return few draws, since each origin is filtered anew."""
        return self.thinned(_PREDICTION_DRAWS)

    def select(self, draws: Any) -> Self:
        """Return the systems of some draws."""
        paths = None if self.paths is None else self.paths[draws]
        return replace(super().select(draws), paths=paths)

    def with_data(self, y: Floats, regressors: pd.DataFrame | None = None) -> Self:
        """Return the same draws for other data. Their paths last only if nothing is learned."""
        other = super().with_data(y, regressors)
        is_same = len(y) >= len(self.y) and self.first_change(other) is None
        return other if is_same else replace(other, paths=None)

    def _kim(self, values: Floats) -> tuple[Mixture, Phase]:
        loglik, run, phase = run_kim(self.tables, values, self.padded_y, True, False)
        if loglik == -np.inf:
            raise ValueError(_IMPOSSIBLE)
        return run, phase

    def _draw_paths(
        self, draws: np.ndarray, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, np.ndarray, Floats]]:
        """Yield each draw's values, a padded path of regimes, and their unbiased probabilities."""
        tables, y, last = self.tables, self.padded_y, np.empty(0)
        for draw, values in zip(draws, self.values(draws), strict=True):
            uniforms = rng.random(len(y) + 1)
            if self.paths is not None:
                path = continue_path(tables, values, self.paths[draw].copy(), uniforms[:-1])
            elif self.particles:
                loglik, path, _ = run_particles(tables, values, y, self.particles, uniforms, False)
                if loglik == -np.inf:
                    raise ValueError(_IMPOSSIBLE)
            else:
                if not np.array_equal(values, last):
                    (run, phase), last = self._kim(values), values
                yield values, *draw_regimes(tables, values, y, run, phase, uniforms)
                continue
            yield values, path, np.eye(len(tables))[path]

    def linear_systems(
        self, draws: np.ndarray, rng: np.random.Generator
    ) -> list[tuple[Table, Floats]]:
        """Draw a path of regimes for each draw; return the table and values given that path."""
        return [
            along(self.tables, values, path) for values, path, _ in self._draw_paths(draws, rng)
        ]

    def regime_in(self, states: Floats) -> np.ndarray:
        """Return the regimes' numbers in drawn states, whose last axis goes."""
        marks = states[..., self.regimes.states]
        return (marks[..., 0] > 0.5).astype(int) if marks.shape[-1] == 1 else marks.argmax(axis=-1)

    def weights(self, readout: Readout, values: Floats) -> Floats:
        """Return the weights of a readout that is the same in all regimes."""
        if np.take(self.regimes.shifts, readout.entries[:, 2]).any():
            raise UnavailableError(
                "The weights switch between regimes. fit.summary() lists each regime's."
            )
        return super().weights(readout, values)

    def _weights_by_regime(self, readout: Readout, values: Floats) -> Floats:
        """Return ``(regimes, periods, rows, states)`` weights for one draw's values."""
        moved = [shifted(readout.entries, self.regimes.shifts, j) for j in range(len(self.tables))]
        weights = np.stack(
            [Systems.weights(self, Readout(e, readout.series), values) for e in moved]
        )
        return np.broadcast_to(weights, (len(moved), len(self.y), *weights.shape[2:]))

    def read(self, readout: Readout, states: Floats, draws: np.ndarray) -> Floats:
        """Turn drawn ``(draws, periods, states)`` paths into ``(draws, periods, rows)``."""
        values, result = self.values(draws), np.zeros((*states.shape[:2], readout.n_rows))
        regime = self.regime_in(states)
        for row, state, offset, stride in readout.entries:
            places = offset + stride * self.periods + self.regimes.shifts[offset] * regime
            result[..., row] += np.take_along_axis(values, places, axis=1) * states[..., state]
        return result

    def draw_states(self, draws: np.ndarray, rng: np.random.Generator) -> Floats:
        """Draw a path of regimes for each draw, then ``(draws, periods, states)`` given it."""
        paths = [
            draw_states(table, values[None], self.padded_y, 0, 0, rng)
            for table, values in self.linear_systems(draws, rng)
        ]
        return np.concatenate(paths)[:, self.layout.presample :]

    def replicate(self, draws: np.ndarray, first: Floats, rng: np.random.Generator) -> Floats:
        """Simulate new regimes and samples from given first states, which include the regime."""
        start, samples = self.layout.presample, np.zeros((len(draws), 1, *self.padded_y.shape))
        for values, state, sample in zip(self.values(draws), first, samples, strict=True):
            known = np.full(start + 1, self.regime_in(state), np.uint8)
            path = continue_path(self.tables, values, known, rng.random(len(self.padded_y)))
            table, joined = along(self.tables, values, path)
            states = np.zeros((1, len(path), len(state)))
            states[0, start] = state
            fill_samples(table, joined[None], start + 1, 1.0, 0, states, sample, rng)
        return samples[:, 0, start:]

    def _after_data(self, draws: np.ndarray, probabilities: Floats) -> Floats:
        """Replace drawn probabilities after the last observation by the chain's exact forecasts."""
        transition = self.chain(draws)[:, :-1]
        last = np.flatnonzero(~np.isnan(self.padded_y).all(axis=1)).max(initial=0)
        if not self.particles and last + 1 < probabilities.shape[1]:
            probabilities[:, last] = np.exp(
                [self._kim(v)[0].logs[last] for v in self.values(draws)]
            )
        for t in range(last + 1, probabilities.shape[1]):
            probabilities[:, t] = (probabilities[:, t - 1, None] @ transition)[:, 0]
        return probabilities

    def _marks(self, readout: Readout) -> np.ndarray:
        """Return the entries that read a regime, each of which has a row to itself."""
        return readout.entries[np.isin(readout.entries[:, 1], self.regimes.states)]

    def _smoothed(self, readout: Readout, draws: np.ndarray, stream: int) -> Floats:
        """Return ``(draws, 2, periods, rows)`` means and variances, given one path each."""
        first, results = (
            self.layout.presample,
            np.zeros((len(draws), 2, len(self.y), readout.n_rows)),
        )
        batch, paths, drawn = zip(
            *self._draw_paths(draws, np.random.default_rng(stream)), strict=True
        )
        marks = self._marks(readout)
        if len(marks) < len(readout.entries):
            for values, path, result in zip(batch, paths, results, strict=True):
                distribution = smooth(*along(self.tables, values, path), self.padded_y, True)
                by_regime = self._weights_by_regime(readout, values)
                weights = by_regime[path[first:], np.arange(len(self.y))]
                result[:] = _project(weights, distribution.mean[first:], distribution.cov[first:])
        if len(marks):
            probabilities = self._after_data(draws, np.stack(drawn))[:, first:]
            results[:, 0][..., marks[:, 0]] = probabilities[
                ..., marks[:, 1] - self.regimes.states[-1] - 1
            ]
        return results

    def _filtered(self, readout: Readout, draws: np.ndarray, stream: int) -> Floats:
        """Return ``(draws, 2, periods, rows)`` means and variances over the regimes."""
        first, y, results = self.layout.presample, self.padded_y, []
        for draw, values in zip(draws, self.values(draws), strict=True):
            run, phase = self._kim(values)
            if self.particles:
                uniforms = uniforms_of(int(draw), len(y))
                run = run_particles(self.tables, values, y, self.particles, uniforms, True)[2]
            weights, distributions = (
                self._weights_by_regime(readout, values),
                run.distributions[first:].swapaxes(0, 1),
            )
            means, variances = _project(
                weights, distributions[..., -1, :], distributions[..., :-1, :]
            )
            probabilities = np.exp(run.logs[first:]).T[..., None]
            mean = (probabilities * means).sum(axis=0)
            var = (probabilities * (variances + (means - mean) ** 2)).sum(axis=0)
            unseen = phase.roots[first:, -1, : self.layout.pattern.n_states]
            early = weights[0, : len(unseen)]
            is_open = np.abs(early @ unseen) > 1e-8 * (np.abs(early) @ np.abs(unseen))
            mean[: len(unseen)][is_open.any(axis=-1)] = np.nan
            results.append((mean, var))
        return np.array(results)

    def _in_chunks(self, method: Callable, readout: Readout, draws: np.ndarray) -> Floats:
        jobs = enumerate(chunks(draws))
        return np.concatenate(Runner().map(lambda job: method(readout, job[1], job[0]), jobs))

    def _marked(self, readout: Readout, mean: Floats, var: Floats) -> tuple[Floats, Floats]:
        """Give a regime's probability p the variance p (1 - p), by which `summarise` knows it."""
        rows = self._marks(readout)[:, 0]
        mean[..., rows] = np.clip(mean[..., rows], 0, 1)
        var[..., rows] = mean[..., rows] * (1 - mean[..., rows])
        return mean, var

    def smoothed(self, readout: Readout, draws: np.ndarray) -> tuple[Floats, Floats]:
        """Return `moments`; among many draws, each is also given one path of regimes."""
        # Data so long that few draws are smoothed get no more paths than that.
        paths = min(_FEWEST_PATHS, self._most_draws(readout.n_rows))
        repeats = 1 if self.paths is not None else -(-paths // len(draws))
        both = self._in_chunks(self._smoothed, readout, np.repeat(draws, repeats))
        both = both.reshape(len(draws), repeats, *both.shape[1:])
        mean, var = both.mean(axis=1).swapaxes(0, 1)
        return self._marked(readout, mean, var + both[:, :, 0].var(axis=1))

    def filtered(self, readout: Readout, draws: np.ndarray) -> tuple[Floats, Floats]:
        """Return `moments` over the regimes, by Kim's filter or the particle filter."""
        distinct, places = np.unique(draws, return_inverse=True)
        both = self._in_chunks(self._filtered, readout, distinct)[places]
        return self._marked(readout, both[:, 0], both[:, 1])

    def log_terms(self, draws: np.ndarray) -> Floats:
        """Return ``(draws, periods)`` log densities of each period given the past, by Kim."""
        terms = [self._kim(values)[0].terms for values in self.values(draws)]
        return np.stack(terms)[:, self.layout.presample :]

    def unbiased_loglik(
        self, draws: np.ndarray, rng: np.random.Generator, particles: int | None = None
    ) -> Floats:
        """Return the log of an unbiased estimate of each draw's exact likelihood."""
        y, count = self.padded_y, particles or self.particles or _USUAL_PARTICLES
        runs = (
            run_particles(self.tables, values, y, count, rng.random(len(y) + 1), False)
            for values in self.values(draws)
        )
        return np.array([run[0] for run in runs])

    def predictions(self, draws: np.ndarray, origins: np.ndarray, steps: int) -> Predictions:
        """Filter anew for each origin, with the periods after it hidden."""
        # A particle filter for each origin and draw would take hours; Kim's serves all fits.
        kim, design = replace(self, paths=None, particles=0), self.layout.design
        found = Predictions.blank(len(draws), len(origins), steps, self.y.shape[1])
        found.joint[:, :, 0] = kim.log_terms(draws)[:, origins + 1]
        for k, origin in enumerate(origins):
            y = self.y[: origin + steps + 1].copy()
            y[origin + 1 :] = np.nan
            mean, var = kim.with_data(y).filtered(design, draws)
            n = len(y) - origin - 1
            found.mean[:, k, :n], found.var[:, k, :n] = mean[:, -n:], var[:, -n:]
            for step in range(1, n):
                row = origin + step + 1
                shown = np.vstack([y[:row], self.y[row]])
                found.joint[:, k, step] = kim.with_data(shown).log_terms(draws)[:, -1]
        return found

    def leave_one_out(self, runner: Runner) -> tuple[np.ndarray, Floats]:
        """Refuse."""
        raise UnavailableError(_NO_LOO)

    def standardised_residuals(self) -> Floats:
        """Return each value's mean standardised error, given all others and the regimes."""
        draws, total = np.resize(self.thinned(50), 50), np.zeros(self.padded_y.shape)
        for system in self.linear_systems(draws, np.random.default_rng(0)):
            distribution = smooth(*system, self.padded_y, False)
            precision = np.einsum("tii->ti", distribution.precision)
            # A value that only pins down a diffuse state has rounding error for a precision.
            is_judged = precision > 1e-10 * precision.max(axis=0)
            total += is_judged * distribution.error / np.sqrt(np.where(is_judged, precision, 1.0))
        return total[self.layout.presample :] / len(draws)


def _project(weights: Floats, mean: Floats, cov: Floats) -> tuple[Floats, Floats]:
    variance = np.einsum("...rm,...rm->...r", weights @ cov, weights)
    return (weights @ mean[..., None])[..., 0], np.maximum(variance, 0)
