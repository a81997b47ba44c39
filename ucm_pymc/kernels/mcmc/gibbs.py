"""The loop of the Gibbs sampler of Harvey, Trimbur and van Dijk (2005, appendix C).

A *group* is a covariance matrix of some size with all that it governs. Its row in `groups` is
the size, the numbers of shock vectors in a period and of state vectors in the stationary start,
then the matrix's places in the point, the shocks' states, and the start's states.
"""

from typing import NamedTuple

import numpy as np

from ucm_pymc.kernels.compiler.callback import call
from ucm_pymc.kernels.compiler.jit import (
    Floats,
    Table,
    inner,
    kernel,
    routine,
)
from ucm_pymc.kernels.linalg.covariance import cholesky, fill_symmetric
from ucm_pymc.kernels.linear.simulation import draw_states
from ucm_pymc.kernels.mcmc.metropolis import walk
from ucm_pymc.kernels.mcmc.wishart import (
    add_squares,
    factor_at,
    inverse_wishart,
    place_matrix,
    solve_lower,
)
from ucm_pymc.kernels.pattern import (
    INITIAL_COV,
    INITIAL_MEAN,
    STATE_INTERCEPT,
    TRANSITION,
    entries,
    value_of,
)

# The paper tunes its steps for rho and the frequency to 30-40%.
_PRINTED_ACCEPTANCE = 0.35


class Problem(NamedTuple):
    """What stays fixed while a chain runs. Functions are machine addresses."""

    #: ``point -> [log posterior]`` and ``point -> [log prior, *values]``, with their constants.
    density: int
    density_constants: Floats
    prior: int
    prior_constants: Floats
    #: Generated kernels, or 0 if there are none.
    propagate: int
    unrolled_means: int
    table: Table
    y: Floats
    groups: np.ndarray
    #: For each element of the point: its lower and upper bound, and the shape and scale of an
    #: inverse-gamma prior, which are -1 and 0 (flat) for any other prior.
    bounds: Floats
    #: The elements that move given the states, as printed.
    printed: np.ndarray


@routine
def _prior_and_values(problem: Problem, point: Floats) -> tuple[float, Floats]:
    result = call(problem.prior, point, problem.prior_constants)[0]
    return result[0], result[1:].copy()


@inner
def _subtract_expected(table: Table, values: Floats, states: Floats, shocks: Floats) -> None:
    transition = entries(table, TRANSITION)
    for t in range(len(states)):
        known = entries(table, STATE_INTERCEPT if t else INITIAL_MEAN)
        for e in range(len(known)):
            shocks[t, known[e, 0]] -= value_of(known, e, values, t)
        for e in range(len(transition) if t else 0):
            expected = value_of(transition, e, values, t) * states[t - 1, transition[e, 1]]
            shocks[t, transition[e, 0]] -= expected


@routine
def _residuals(table: Table, values: Floats, states: Floats) -> tuple[Floats, Floats]:
    """Return each state less its expectation a period earlier, and the initial covariance."""
    shocks, start = states.copy(), np.zeros((states.shape[1], states.shape[1]))
    _subtract_expected(table, values, states, shocks)
    fill_symmetric(start, entries(table, INITIAL_COV), values, 0, 1.0)
    return shocks, start


@routine
def _scatter(group: np.ndarray, shocks: Floats, start: Floats, variance: float) -> tuple:
    """Return a group's sum of squares, its count of vectors, and the start's log determinant.

    The start's covariance is a Kronecker product of the group's matrix, whose first element is
    `variance`, and a factor that does not depend on it.
    """
    size, copies, depth = group[0], group[1], group[2]
    first = 3 + size * (size + 1) // 2
    vectors = np.empty((copies * (len(shocks) - 1), size))
    for t in range(len(shocks) - 1):
        for k in range(copies):
            for i in range(size):
                vectors[t * copies + k, i] = shocks[t + 1, group[first + k * size + i]]
    first += copies * size
    shape, initial = np.empty((depth, depth)), np.empty((depth, size))
    for a in range(depth):
        for b in range(depth):
            shape[a, b] = start[group[first + a * size], group[first + b * size]] / variance
        for i in range(size):
            initial[a, i] = shocks[0, group[first + a * size + i]]
    factor, scatter, log_determinant = cholesky(shape), np.zeros((size, size)), 0.0
    for a in range(depth):
        log_determinant += 2 * size * np.log(factor[a, a])
    add_squares(scatter, vectors)
    add_squares(scatter, solve_lower(factor, initial))
    return scatter, len(vectors) + depth, log_determinant


@routine
def _draw_covariances(
    problem: Problem, point: Floats, prior: float, values: Floats, states: Floats,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """Draw each group by conjugacy, with a Metropolis-Hastings correction for other priors."""
    shocks, start = _residuals(problem.table, values, states)
    for group in problem.groups:
        size, places = group[0], group[3:]
        shape, scale = problem.bounds[places[0], 2], problem.bounds[places[0], 3]
        old, old_jacobian = factor_at(point, places, size, problem.bounds)
        scatter, count, _ = _scatter(group, shocks, start, old[0, 0] ** 2)
        scatter[0, 0] += 2 * scale
        candidate = point.copy()
        draw = inverse_wishart(scatter, count - size + 1 + 2 * shape, rng)
        place_matrix(candidate, places, draw, problem.bounds)
        new, new_jacobian = factor_at(candidate, places, size, problem.bounds)
        if np.isnan(new_jacobian):
            continue
        proposed = _prior_and_values(problem, candidate)[0]
        odds = proposed - new_jacobian - prior + old_jacobian
        odds += 2 * (shape + 1) * np.log(new[0, 0] / old[0, 0])
        odds += scale * (1 / new[0, 0] ** 2 - 1 / old[0, 0] ** 2)
        if np.log(rng.random()) < odds:
            prior = proposed
            for k in range(len(point)):
                point[k] = candidate[k]


@routine
def _printed_density(problem: Problem, point: Floats, states: Floats) -> float:
    """Evaluate the paper's (24) and (26), which overlook the upper cycle states."""
    density, values = _prior_and_values(problem, point)
    shocks, start = _residuals(problem.table, values, states)
    for group in problem.groups:
        factor = factor_at(point, group[3:], group[0], problem.bounds)[0]
        scatter, _, log_determinant = _scatter(group, shocks, start, factor[0, 0] ** 2)
        whitened = solve_lower(factor, solve_lower(factor, scatter).T.copy())
        density -= 0.5 * log_determinant
        for i in range(len(whitened)):
            density -= 0.5 * whitened[i, i]
    return density


@routine
def _step_as_printed(
    problem: Problem, point: Floats, states: Floats, log_sizes: Floats, gain: float,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    density = _printed_density(problem, point, states)
    for k in range(len(problem.printed)):
        candidate = point.copy()
        candidate[problem.printed[k]] += np.exp(log_sizes[k]) * rng.standard_normal()
        proposed = _printed_density(problem, candidate, states)
        probability = min(1.0, np.exp(proposed - density)) if np.isfinite(proposed) else 0.0
        if rng.random() < probability:
            density, point[problem.printed[k]] = proposed, candidate[problem.printed[k]]
        log_sizes[k] += gain * (probability - _PRINTED_ACCEPTANCE)


@kernel
def sweep(
    problem: Problem, point: Floats, directions: Floats, log_size: float, printed_sizes: Floats,
    gains: Floats, thin: int, rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats, float]:  # fmt: skip
    """Run `thin` sweeps for each of `gains`; the arguments and results are those of `walk`."""
    records = len(gains)
    points, densities, rates = np.empty((records, len(point))), np.empty(records), np.zeros(records)
    for record in range(records):
        for _ in range(thin):
            if len(directions):
                _, _, rate, log_size = walk(
                    problem.density, problem.density_constants, point, directions, log_size,
                    gains[record:], np.int64(1), np.int64(1), rng,
                )  # fmt: skip
                rates[record] += rate[0] / thin
            prior, values = _prior_and_values(problem, point)
            states = draw_states(
                problem.table, values.reshape(1, -1), problem.y, problem.propagate,
                problem.unrolled_means, rng,
            )[0]  # fmt: skip
            _draw_covariances(problem, point, prior, values, states, rng)
            if len(problem.printed):
                _step_as_printed(problem, point, states, printed_sizes, gains[record], rng)
        densities[record] = call(problem.density, point, problem.density_constants)[0][0]
        for i in range(len(point)):
            points[record, i] = point[i]
    return points, densities, rates, log_size
