"""The discrete particle filter of Fearnhead and Clifford (2003), over paths of regimes.

A particle is a path with the Kalman filter's distribution of the states along it. Every period each
has one child for every regime. The heavy children all survive and the light ones are thinned, so no
two particles are alike, the likelihood estimate is unbiased, and with enough of them it is exact.
"""

from typing import NamedTuple

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, Table, inner, kernel
from ucm_pymc.kernels.pattern import sizes
from ucm_pymc.kernels.switching.diffuse import diffuse_phase
from ucm_pymc.kernels.switching.kim import Mixture, is_possible, new_mixture
from ucm_pymc.kernels.switching.pattern import chance_place, pick
from ucm_pymc.kernels.switching.step import (
    Scratch,
    collapse,
    condition,
    new_scratch,
    normalise,
    predict,
)


class _Swarm(NamedTuple):
    #: The survivors' distributions and log weights.
    distributions: Floats
    logs: Floats
    #: The children's, regime after regime, which is also the order that stratifies the thinning.
    joints: Floats
    child_logs: Floats
    shares: Floats
    #: ``(n, particles)``: each survivor's parent times the number of regimes, plus its regime.
    lineage: np.ndarray


@inner
def _threshold(shares: Floats, most: int) -> float:
    """Return the c for which ``min(shares / c, 1)`` sums to `most`; 0 if all can survive."""
    level, heavy = np.inf, -1
    while True:
        light, found = 0.0, 0
        for k in range(len(shares)):
            found += shares[k] >= level
            light += 0.0 if shares[k] >= level else shares[k]
        if light == 0.0:
            return 0.0
        if found <= heavy or found >= most:
            return level
        level, heavy = light / (most - found), found


@inner
def _thin(swarm: _Swarm, alive: int, count: int, t: int, term: float, uniform: float) -> int:
    """Sample the children systematically and return how many survive."""
    most, m, size = len(swarm.logs), swarm.distributions.shape[2], swarm.joints.shape[2]
    shares, kept = swarm.shares[: alive * count], 0
    level = _threshold(shares, most) if len(shares) > most else 0.0
    floor = np.log(level)
    for k in range(len(shares)):
        if shares[k] >= level:
            survives = shares[k] > 0.0 or (len(shares) <= most and swarm.child_logs[k] > -np.inf)
        else:
            uniform -= shares[k] / level
            survives = uniform < 0.0
            uniform += survives
        if survives and kept < most:
            swarm.logs[kept] = max(swarm.child_logs[k] - term, floor)
            swarm.lineage[t, kept] = k % alive * count + k // alive
            for i in range(m):
                swarm.distributions[kept, m, i] = swarm.joints[k, size, i]
                for j in range(m):
                    swarm.distributions[kept, i, j] = swarm.joints[k, i, j]
            kept += 1
    return kept


@inner
def _sweep(
    tables: Table, values: Floats, y: Floats, gains: Floats, uniforms: Floats, swarm: _Swarm,
    run: Mixture, work: Scratch, path: np.ndarray,
) -> float:  # fmt: skip
    count, alive, total = len(tables), 1, 0.0
    for t in range(len(y)):
        for j in range(count):
            for k in range(alive):
                child, before = j * alive + k, swarm.lineage[t - 1, k] % count if t else 0
                weight = swarm.logs[k] + np.log(values[chance_place(tables, t, before, j)])
                if weight > -np.inf:
                    joint = swarm.joints[child]
                    predict(tables[j], values, t, swarm.distributions[k], joint, work)
                    weight += condition(y[t], gains[min(t, len(gains) - 1)], joint, work)
                swarm.child_logs[child] = weight
        run.terms[t] = term = normalise(swarm.child_logs[: alive * count], swarm.shares)
        total += term
        if not np.isfinite(total):
            return -np.inf
        parents, alive = alive, _thin(swarm, alive, count, t, term, uniforms[t])
        for j in range(count if len(run.logs) else 0):
            own, shares = slice(j * parents, (j + 1) * parents), swarm.shares[:parents]
            run.logs[t, j] = normalise(swarm.child_logs[own], shares) - term
            collapse(swarm.joints[own], shares, run.distributions[t, j])
    normalise(swarm.logs[:alive], swarm.shares)
    chosen = pick(swarm.shares[:alive], uniforms[len(y)])
    for t in range(len(y) - 1, -1, -1):
        path[t], chosen = swarm.lineage[t, chosen] % count, swarm.lineage[t, chosen] // count
    return total


@kernel
def run_particles(
    tables: Table, values: Floats, y: Floats, particles: int, uniforms: Floats, keep: bool
) -> tuple[float, np.ndarray, Mixture]:
    """Return the log of an unbiased likelihood estimate, one path of regimes, and the filter.

    `uniforms` holds ``len(y) + 1`` random numbers, which decide all. The filter's results have
    no ``origins``, and without `keep` only ``terms``.
    """
    p, m = sizes(tables[0])
    n, count = len(y), len(tables)
    run, path = new_mixture(n, n if keep else 0, count, m), np.zeros(n, np.uint8)
    if not is_possible(tables, values):
        return -np.inf, path, run
    children = particles * count
    swarm = _Swarm(
        np.empty((particles, m + 1, m)),
        np.zeros(particles),
        np.empty((children, m + p + 1, m + p)),
        np.empty(children),
        np.empty(children),
        np.empty((n, particles), np.int32),
    )
    gains = diffuse_phase(tables[0], values, y).gains
    total = _sweep(tables, values, y, gains, uniforms, swarm, run, new_scratch(p, m), path)
    return total, path, run


def uniforms_of(seed: int, periods: int) -> Floats:
    """Return the random numbers of one run, which its seed alone can thus repeat."""
    return np.random.default_rng(seed).random(periods + 1)
