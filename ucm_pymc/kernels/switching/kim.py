"""Kim's (1994) filter for any switching system, with probabilities in log space, and its gradient.

Each period runs a Kalman step for every pair of old and new regime, then collapses the branches
that share the new regime into one normal distribution.
"""

from typing import NamedTuple

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, Table, inner, kernel, routine
from ucm_pymc.kernels.linear.kalman import _is_valid
from ucm_pymc.kernels.pattern import sizes
from ucm_pymc.kernels.switching.diffuse import Phase, diffuse_phase, reverse_phase
from ucm_pymc.kernels.switching.pattern import chance_place
from ucm_pymc.kernels.switching.step import (
    Scratch,
    collapse,
    condition,
    erase,
    new_scratch,
    normalise,
    predict,
    reverse_condition,
    reverse_predict,
)


class Mixture(NamedTuple):
    """A filter's results for n periods, k regimes and m states, given the data so far."""

    #: ``(n,)``: the log density of each period given the past.
    terms: Floats
    #: ``(n, k)``: the regimes' log probabilities.
    logs: Floats
    #: ``(n, k, m + 1, m)``: the distribution of the states in each regime.
    distributions: Floats
    #: ``(n, k, k)``: for each regime, the probabilities of the one before it.
    origins: Floats


@routine
def new_mixture(n: int, kept: int, count: int, m: int) -> Mixture:
    """Allocate results that hold the last `kept` of `n` periods."""
    distributions, origins = np.empty((kept, count, m + 1, m)), np.empty((kept, count, count))
    return Mixture(np.empty(n), np.empty((kept, count)), distributions, origins)


@routine
def is_possible(tables: Table, values: Floats) -> bool:
    """Test that all values are finite, and that covariances and probabilities are such."""
    count = len(tables)
    for row in range(count + 1):
        first, total = np.int64(tables[0, 0, 3]) + row * count, 0.0
        for k in range(first, first + count):
            total += values[k] if values[k] >= 0.0 else np.nan
        if not abs(total - 1.0) < 1e-8:
            return False
    return _is_valid(tables[0], values)


@inner
def _sweep(
    tables: Table, values: Floats, y: Floats, gains: Floats, run: Mixture, joints: Floats,
    vectors: Floats, work: Scratch,
) -> float:  # fmt: skip
    count, total, now, weights = len(tables), 0.0, 0, vectors[0]
    for t in range(len(run.terms)):
        last, now = now, t % len(run.logs)
        for j in range(count):
            for i in range(count):
                weight = run.logs[last, i] if t else -np.inf if i else 0.0
                weight += np.log(values[chance_place(tables, t, i, j)])
                if weight > -np.inf:
                    predict(tables[j], values, t, run.distributions[last, i], joints[i], work)
                    weight += condition(y[t], gains[min(t, len(gains) - 1)], joints[i], work)
                weights[i] = weight
            run.logs[now, j] = normalise(weights, run.origins[now, j])
            collapse(joints, run.origins[now, j], run.distributions[now, j])
        run.terms[t] = normalise(run.logs[now], vectors[1])
        total += run.terms[t]
        if not np.isfinite(total):
            return -np.inf
        for j in range(count):
            run.logs[now, j] -= run.terms[t]
    return total


@kernel
def run_kim(
    tables: Table, values: Floats, y: Floats, keep: bool, is_opening: bool
) -> tuple[float, Mixture, Phase]:
    """Return the log likelihood, -inf if impossible, and the filter's results.

    Without `keep` they hold two periods in turn. With `is_opening` the filter stops after the
    first period or the diffuse phase, from where a generated kernel can go on.
    """
    p, m = sizes(tables[0])
    count, phase = len(tables), diffuse_phase(tables[0], values, y)
    n = min(max(len(phase.roots), 1), len(y)) if is_opening else len(y)
    run, total = new_mixture(n, n if keep else 2, count, m), -np.inf
    if is_possible(tables, values):
        joints, vectors = np.empty((count, m + p + 1, m + p)), np.empty((2, count))
        total = _sweep(tables, values, y, phase.gains, run, joints, vectors, new_scratch(p, m))
    return total, run, phase


@inner
def _reverse_collapse(
    joint: Floats, distribution: Floats, share: float, bar_distribution: Floats, bar: Floats
) -> float:
    """Write one branch's adjoint to `bar`; return that of its share, less the mean of all."""
    m, size, bar_share = distribution.shape[1], joint.shape[1], 0.0
    erase(bar)
    for i in range(m):
        apart, pull = joint[size, i] - distribution[m, i], 0.0
        for j in range(m):
            bar[i, j] = share * bar_distribution[i, j]
            pull += bar_distribution[i, j] * (joint[size, j] - distribution[m, j])
            bar_share += bar_distribution[i, j] * (joint[i, j] - distribution[i, j])
        bar[size, i] = share * (bar_distribution[m, i] + 2 * pull)
        bar_share += apart * (bar_distribution[m, i] + pull)
    return bar_share


@inner
def _sweep_back(
    tables: Table, values: Floats, y: Floats, gains: Floats, run: Mixture, bars: Mixture,
    bar_gains: Floats, joints: Floats, work: Scratch, gradient: Floats,
) -> None:  # fmt: skip
    count, before, after, bar = len(tables), joints[0], joints[1], joints[2]
    for t in range(len(run.terms) - 1, -1, -1):
        now, last, row, rest = t % 2, 1 - t % 2, min(t, len(gains) - 1), 1.0
        for j in range(count):
            rest -= bars.logs[now, j]
            bars.logs[last, j] = 0.0
            erase(bars.distributions[last, j])
        for j in range(count):
            bar_total = bars.logs[now, j] + rest * np.exp(run.logs[t, j])
            for i in range(count):
                share, old = run.origins[t, j, i], run.distributions[t - 1, i]
                if share == 0.0:
                    continue
                predict(tables[j], values, t, old, before, work)
                for a in range(before.shape[0]):
                    for b in range(before.shape[1]):
                        after[a, b] = before[a, b]
                condition(y[t], gains[row], after, work)
                bar_share = _reverse_collapse(
                    after, run.distributions[t, j], share, bars.distributions[now, j], bar
                )
                weight, place = share * (bar_total + bar_share), chance_place(tables, t, i, j)
                bars.logs[last, i] += weight
                gradient[place] += weight / values[place]
                reverse_condition(gains[row], work, weight, bar, bar_gains[row], work.terms)
                reverse_predict(
                    tables[j],
                    values,
                    t,
                    old,
                    before,
                    work.half,
                    bar,
                    bars.distributions[last, i],
                    gradient,
                )


@kernel
def reverse_kim(
    tables: Table, values: Floats, y: Floats, run: Mixture, phase: Phase, bar_logs: Floats,
    bar_distributions: Floats, gradient: Floats,
) -> None:  # fmt: skip
    """Add the gradient of a kept run to `gradient`, given the adjoints of its last period."""
    p, m = sizes(tables[0])
    bars, now = new_mixture(np.int64(0), np.int64(2), len(tables), m), (len(run.terms) - 1) % 2
    for j in range(len(tables)):
        bars.logs[now, j] = bar_logs[j]
        for a in range(m + 1):
            for b in range(m):
                bars.distributions[now, j, a, b] = bar_distributions[j, a, b]
    bar_gains, joints = np.zeros(phase.gains.shape), np.empty((3, m + p + 1, m + p))
    _sweep_back(
        tables, values, y, phase.gains, run, bars, bar_gains, joints, new_scratch(p, m), gradient
    )
    bar_roots = np.zeros((2, m + p + 1, phase.roots.shape[3]))
    reverse_phase(tables[0], values, phase, bar_gains, bar_roots, gradient)
    for k in range(tables[0, 0, 2]):
        gradient[k] = 0.0
