"""The loop of the sampler for models with latent scales."""

from typing import NamedTuple

import numpy as np

from ucm_pymc.kernels.compiler.callback import call
from ucm_pymc.kernels.compiler.jit import Floats, kernel, routine
from ucm_pymc.kernels.scales.moves import Likelihood, loglik_at, update_periods, update_volatilities
from ucm_pymc.kernels.scales.pattern import HEAVY
from ucm_pymc.kernels.scales.standardise import Guide, from_standard, to_standard

_WALK_ACCEPTANCE, _LEAP_ACCEPTANCE = 0.27, 0.75


class Graph(NamedTuple):
    """From the parameters to their log prior, followed by values at scale one."""

    address: int
    constants: Floats
    #: A time-varying value is ``weights[t, j]`` times the static one at ``sources[j]``.
    #: Both are empty if the graph gives every period's values itself.
    sources: np.ndarray
    weights: Floats


@kernel
def unit_values(graph: Graph, point: Floats, unit: Floats) -> float:
    """Write the values at scale one; return the parameters' log prior density."""
    result = call(graph.address, point, graph.constants)[0]
    place = len(result) - 1
    for j in range(place):
        unit[j] = result[1 + j]
    for t in range(len(graph.weights)):
        for j in range(len(graph.sources)):
            unit[place] = graph.weights[t, j] * unit[graph.sources[j]]
            place += 1
    return result[0]


@routine
def _update_parameters(
    graph: Graph, of: Likelihood, guide: Guide, point: Floats, paths: Floats, unit: Floats,
    directions: Floats, steps: int, gain: float, rng: np.random.Generator,
) -> tuple[float, float]:  # fmt: skip
    """Walk with the paths' standard coordinates fixed; return the density and the acceptance.

    The proposal adapts along each step's own direction (Vihola 2012), since it must fit the
    parameters given the coordinates and not their marginal posterior.
    """
    size, (count, n) = len(point), paths.shape
    work, roots = np.empty((2, count, n)), np.empty((count, 3, n))
    standard, moved, values = work[0], work[1], np.empty(len(unit))
    candidate, normals, rate = np.empty(size), np.empty(len(directions)), 0.0
    density = unit_values(graph, point, unit)
    to_standard(of.scaling, guide, unit, paths, standard, roots)
    density += from_standard(of.scaling, guide, unit, standard, moved, roots)
    density += loglik_at(of, unit, moved, values)
    for _ in range(steps):
        length = 0.0
        for i in range(size):
            candidate[i] = point[i]
        for k in range(len(directions)):
            normals[k] = rng.standard_normal()
            length += normals[k] ** 2
            for i in range(size):
                candidate[i] += normals[k] * directions[k, i]
        proposed = unit_values(graph, candidate, unit)
        if np.isfinite(proposed):
            proposed += from_standard(of.scaling, guide, unit, standard, moved, roots)
            proposed += loglik_at(of, unit, moved, values)
        probability = min(1.0, np.exp(proposed - density)) if np.isfinite(proposed) else 0.0
        for k in range(len(directions) if gain else 0):
            weight = gain * (probability - _WALK_ACCEPTANCE) * normals[k] / length
            for i in range(size):
                directions[k, i] += weight * (candidate[i] - point[i])
        if rng.random() < probability:
            density, rate = proposed, rate + 1.0 / steps
            for i in range(size):
                point[i] = candidate[i]
    unit_values(graph, point, unit)
    if rate:
        from_standard(of.scaling, guide, unit, standard, paths, roots)
    return density, rate


@kernel
def iterate(
    graph: Graph, of: Likelihood, guide: Guide, point: Floats, paths: Floats, unit: Floats,
    directions: Floats, log_step: float, steps: int, gains: Floats, thin: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats, Floats, float]:  # fmt: skip
    """Update the paths and then the parameters, `thin` times for each of `gains`.

    Returns the recorded points, paths, log densities and acceptance rates of the walk, and the
    log step size of the volatilities. A positive gain adapts that and `directions`.
    """
    records, (count, n) = len(gains), paths.shape
    points, drawn = np.empty((records, len(point))), np.empty((records, count, n))
    densities, rates, heavy = np.empty(records), np.zeros(records), 0
    for k in range(count):
        heavy += of.scaling.scales[k, 0] == HEAVY
    unit_values(graph, point, unit)
    for record in range(records):
        for _ in range(thin):
            if heavy:
                update_periods(of, unit, paths, 3 * count, rng)
            if heavy < count:
                accepted = update_volatilities(of, guide, unit, paths, np.exp(log_step), rng)
                log_step = min(log_step + gains[record] * (accepted - _LEAP_ACCEPTANCE), 0.4)
            densities[record], rate = _update_parameters(
                graph, of, guide, point, paths, unit, directions, steps, gains[record], rng
            )
            rates[record] += rate / thin
        for i in range(len(point)):
            points[record, i] = point[i]
        for k in range(count):
            for t in range(n):
                drawn[record, k, t] = paths[k, t]
    return points, drawn, densities, rates, log_step
