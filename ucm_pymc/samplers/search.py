"""Find where the posterior's mass lies before the chains start."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ucm_pymc.kernels.jit import Floats
from ucm_pymc.samplers.compiled import Compiled
from ucm_pymc.samplers.running import Runner
from ucm_pymc.samplers.walker import Walker

_SPREAD = 1.5


def scattered_starts(
    density: Compiled, centre: Floats, count: int, rng: np.random.Generator
) -> list[Floats]:
    """Return `centre` and points around it, all of finite density."""
    starts: list[Floats] = []
    for attempt in range(200 * count):
        # Constraints may leave little room around the centre, or none at it.
        spread = _SPREAD * (
            0.0 if attempt == 0 else rng.choice([1, 1, 0.3, 0.03, 3]) if attempt > count else 1.0
        )
        point = centre + rng.uniform(-spread, spread, len(centre))
        if np.isfinite(density(point)).all():
            starts.append(point)
        if len(starts) == count:
            break
    if not starts:
        raise ValueError(
            "The data are impossible under the model at every starting point tried. Check that "
            "the priors allow valid values (positive variances, stationary cycles) and that "
            "each series has some shock or noise of its own; model.debug() shows more."
        )
    return [starts[k % len(starts)] for k in range(count)]


def walk_to_mass(
    density: Compiled, centre: Floats, chains: int, rng: np.random.Generator, runner: Runner
) -> list[Floats]:
    """Start short walks from scattered points; return an end point for each chain.

    Walks that end far below the best are stuck where there is no mass. The others are kept, so
    that R-hat can still see two modes that both matter.
    """
    starts = scattered_starts(density, centre, max(2 * chains, 8), rng)
    walkers = [
        Walker(density, start, r) for start, r in zip(starts, rng.spawn(len(starts)), strict=True)
    ]
    iterations = 300 * len(centre)
    levels = np.array(
        [
            np.mean(d[-len(d) // 4 :])
            for _, d in runner.map(lambda w: w.explore(iterations), walkers)
        ]
    )
    sound = [w.point for w, level in zip(walkers, levels, strict=True) if level > levels.max() - 3]
    return [sound[k % len(sound)] for k in range(chains)]


@dataclass
class Mode:
    """A local maximum of a density."""

    point: Floats
    value: float


def climb(function: Callable[[Floats], Floats], start: Floats, *, tolerance: float = 1e-3) -> Mode:
    """Maximise a function that returns ``[value, *gradient]``, until the gradient is small."""
    best = Mode(start, function(start)[0])
    offset = best.value

    def loss(point: Floats) -> tuple[float, Floats]:
        result = function(point)
        if not np.isfinite(result).all():
            # A wall that rises away from the best point sends the line search back.
            away = point - best.point
            return offset - best.value + 1e3 * (1 + float(away @ away)), 2e3 * away
        if result[0] > best.value:
            best.point, best.value = point.copy(), result[0]
        return offset - result[0], -result[1:]

    options = {"maxcor": 40, "gtol": tolerance, "ftol": 1e-4 * tolerance**2, "maxiter": 2000}
    for _ in range(3):
        if minimize(loss, best.point, jac=True, method="L-BFGS-B", options=options).status != 2:
            break
    return best


def find_modes(
    function: Compiled, centre: Floats, rng: np.random.Generator, runner: Runner
) -> list[Mode]:
    """Climb from scattered points, then from the best with a few elements redrawn; best first."""
    size = len(centre)
    first, rounds = (6, 0) if size <= 12 else (8, 3)
    with runner.stage("Searching for modes", first + 4 * rounds) as advance:

        def run(start: Floats) -> Mode:
            mode = climb(function, start, tolerance=3e-2)
            advance(1)
            return mode

        modes = runner.map(run, scattered_starts(function, centre, first, rng))
        for _ in range(rounds):
            best = max(modes, key=lambda mode: mode.value).point
            fresh = scattered_starts(function, centre, 5, rng)[1:]
            mixed = [np.where(rng.random(size) < 0.25, point, best) for point in fresh]
            modes += runner.map(run, [p for p in mixed if np.isfinite(function(p)).all()])
    return sorted(modes, key=lambda mode: -mode.value)


def hessian(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """Differentiate the gradient of a ``[value, *gradient]`` function by central differences."""
    rows = []
    for direction in np.eye(len(point)):
        step = 1e-4
        for _ in range(4):
            above, below = function(point + step * direction), function(point - step * direction)
            row = (above[1:] - below[1:]) / (2 * step)
            # The step must be small against the element's own spread, and stay possible.
            if np.isfinite(above[0] + below[0]) and step**2 * abs(row @ direction) < 1e-3:
                break
            step /= 30
        rows.append(row)
    matrix = np.array(rows).reshape(len(point), len(point))
    return (matrix + matrix.T) / 2
