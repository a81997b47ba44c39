"""Find where the posterior's mass lies before the chains start."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from ucm_pymc._utils.differences import hessian
from ucm_pymc._utils.parallel import Runner, stop_if_cancelled
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.samplers.chains import Draws
from ucm_pymc.samplers.compiled import Compiled
from ucm_pymc.samplers.walker import Walker

# On the unbounded scale: how widely starts scatter, and how far one element is thrown.
_SPREAD, _THROW = 1.5, 2.5
# No width makes up for lying this far below the highest mode.
_NEGLIGIBLE = 30.0
# Modes with this share of the mass get a chain, and with the second must not be left out unsaid.
_HEAVY, _NOTABLE = 0.15, 0.02
# A throw that lands this far below its mode is not worth a climb.
_HOPELESS = 100.0


def scattered_starts(
    density: Callable[[Floats], Floats | float],
    centre: Floats,
    count: int,
    rng: np.random.Generator,
) -> list[Floats]:
    """Return `centre` and points around it, all of finite density."""
    starts: list[Floats] = []
    for attempt in range(200 * count):
        # Constraints may leave little room around the centre, or none at it.
        spread = _SPREAD * (rng.choice([1, 1, 0.3, 0.03, 3]) if attempt > count else attempt > 0)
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


class Region:
    """Where a tuned walk stays: a mode, found without derivatives."""

    def __init__(self, walker: Walker) -> None:
        size = len(walker.point)
        walker.warm_up(600 * size)
        points, densities, _ = walker.advance(200, 3 * size)
        self.centre, self.level, self.end = points.mean(axis=0), densities.mean(), points[-1]
        self._sd = np.maximum(points.std(axis=0), np.finfo(float).tiny)
        roots = np.linalg.svd((points - self.centre) / self._sd, compute_uv=False)
        #: The mean log density plus a normal's entropy, which is the log mass up to a constant.
        self.log_mass = self.level + np.log(self._sd).sum() + np.log(roots.clip(1e-6)).sum()

    def holds(self, points: Floats, densities: Floats | float) -> np.ndarray:
        """Say which points are typical of the region, in their place and in their density."""
        is_level = np.abs(densities - self.level) < 1 + np.sqrt(2 * len(self.centre))
        return is_level & (np.abs(points - self.centre) < 4 * self._sd).all(axis=-1)


class Starts(list[Floats]):
    """A point for each chain, and the regions from which they were chosen, heaviest first."""

    def __init__(self, points: list[Floats], regions: list[Region], shares: Floats) -> None:
        super().__init__(points)
        self.regions, self.shares = regions, shares

    def checked(self, draws: Draws) -> Draws:
        """Add ``missed_mass`` to the statistics if the draws leave out a mode that matters."""
        points, stats = draws
        missed = sum(
            share
            for region, share in zip(self.regions, self.shares, strict=True)
            if region.holds(points, stats["lp"]).mean() < share / 20
        )
        if len(self.regions) < 2 or missed < _NOTABLE:
            return draws
        return points, stats | {"missed_mass": np.full(points.shape[:2], missed)}


def allot(shares: Floats, chains: int) -> list[int]:
    """Give each heavy mode a chain, so that R-hat sees it, and the other chains by mass."""
    heavy = shares[: max(min((shares >= _HEAVY).sum(), chains), 1)]
    counts = np.ones(len(heavy), dtype=int)
    for _ in range(chains - len(heavy)):
        counts[np.argmax(heavy / (counts + 0.5))] += 1
    return np.repeat(np.arange(len(heavy)), counts).tolist()


def walk_to_mass(
    density: Compiled, centre: Floats, chains: int, rng: np.random.Generator, runner: Runner
) -> Starts:
    """Start short walks from scattered points, and share the chains among the modes they reach.

    The highest mode need not hold most of the mass: a lower one may be much wider.
    """
    starts = scattered_starts(density, centre, max(2 * chains, 8), rng)
    pairs = zip(starts, rng.spawn(len(starts)), strict=True)
    walkers = [Walker(density, start, stream) for start, stream in pairs]
    walks = runner.map(lambda walker: walker.explore(300 * len(centre))[1], walkers)
    levels = np.array([walk[-len(walk) // 4 :].mean() for walk in walks])
    # For each region, the walks that ended in it or led there.
    members: dict[Region, list[int]] = {}
    for k in np.argsort(-levels):
        if levels[k] < levels.max() - _HOPELESS:
            break
        homes = [r for r in members if r.holds(walkers[k].point, levels[k])]
        if not homes:
            new = Region(Walker(density, walkers[k].point, walkers[k].rng))
            homes = [
                old
                for old in members
                if old.holds(new.centre, new.level) or new.holds(old.centre, old.level)
            ] or [new]
        members.setdefault(homes[0], []).append(k)
    regions = sorted(members, key=lambda region: -region.log_mass)
    shares = softmax([region.log_mass for region in regions])
    points = []
    for chain, place in enumerate(allot(shares, chains)):
        region = regions[place]
        best = max(region.level - 3, levels[members[region]].max() - 3)
        ends = [walkers[k].point for k in sorted(members[region]) if levels[k] > best]
        points.append(ends[chain % len(ends)] if ends else region.end)
    return Starts(points, regions, shares)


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
        stop_if_cancelled()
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


def whitening(curvature: Floats) -> tuple[Floats, float]:
    """Return a root of the inverse curvature that keeps the axes apart, and its log determinant."""
    curvature = np.nan_to_num(curvature, posinf=0, neginf=0)
    diagonal = np.diag(curvature)
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    roots, axes = np.linalg.eigh(curvature * np.outer(scale, scale))
    lengths = 1 / np.sqrt(np.maximum(np.abs(roots), 1e-3))
    return scale[:, None] * (axes * lengths) @ axes.T, np.log(scale * lengths).sum()


class Basin:
    """A mode with the normal approximation around it."""

    def __init__(self, function: Compiled, mode: Mode) -> None:
        self.function, self.point, self.value = function, mode.point, mode.value
        self.spread, log_volume = whitening(-hessian(function, mode.point))
        #: Laplace's estimate of the log mass, up to a constant.
        self.log_mass = mode.value + log_volume

    def at(self, round_point: Floats) -> Floats:
        """Map standard coordinates to the model's."""
        return self.point + self.spread @ round_point

    def standard(self, point: Floats) -> Floats:
        """Invert `at`."""
        return np.linalg.solve(self.spread, point - self.point)

    def __call__(self, round_point: Floats) -> Floats:
        """Return ``[value, *gradient]`` in standard coordinates."""
        result = self.function(self.at(round_point))
        with np.errstate(invalid="ignore", over="ignore"):
            result[1:] = result[1:] @ self.spread
        return result

    def neighbours(self, runner: Runner) -> list[Mode]:
        """Throw single elements far off and climb from where the density is most unlike a bell."""
        size = len(self.point)
        throws = [
            self.standard(self.point + s) for s in np.vstack([np.eye(size), -np.eye(size)]) * _THROW
        ]
        far = [throw for throw in throws if throw @ throw > 9]
        drops = self.value - np.array(runner.map(lambda throw: self(throw)[0], far))
        order = np.argsort(drops / [throw @ throw for throw in far])
        best = [far[k] for k in order if drops[k] < _HOPELESS][: max(size // 5, 4)]
        found = runner.map(lambda throw: climb(self, throw, tolerance=3e-2), best)
        return [Mode(self.at(mode.point), mode.value) for mode in found]


def find_basins(
    function: Compiled, centre: Floats, rng: np.random.Generator, runner: Runner
) -> list[Basin]:
    """Climb from scattered points, then search around the heaviest mode; heaviest first.

    The highest mode need not hold most of the mass: a lower one may be much wider.
    """
    basins: list[Basin] = []

    def consider(modes: list[Mode]) -> None:
        for mode in sorted(modes, key=lambda mode: -mode.value):
            is_known = any(np.linalg.norm(b.standard(mode.point)) < 1.5 for b in basins)
            if not is_known and all(mode.value > b.value - _NEGLIGIBLE for b in basins):
                basins.append(Basin(function, mode))
        basins.sort(key=lambda basin: -basin.log_mass)

    with runner.stage("Searching for modes"):
        starts = scattered_starts(function, centre, int(np.clip(len(centre) // 4, 6, 16)), rng)
        consider(runner.map(lambda start: climb(function, start, tolerance=3e-2), starts))
        for _ in range(5):
            heaviest = basins[0]
            consider(heaviest.neighbours(runner))
            if basins[0] is heaviest:
                break
    return basins


def find_modes(
    function: Compiled, centre: Floats, rng: np.random.Generator, runner: Runner
) -> list[Mode]:
    """Return the modes of `find_basins`, highest first."""
    modes = [Mode(basin.point, basin.value) for basin in find_basins(function, centre, rng, runner)]
    return sorted(modes, key=lambda mode: -mode.value)
