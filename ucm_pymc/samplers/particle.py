"""Particle MCMC on the exact likelihood of a switching model.

An iteration walks on Kim's posterior, which is cheap, and offers the end of that walk to a
particle filter (the surrogate transitions of Liu 2001). The walk is reversible, so accepting
with the ratio of particle estimate to Kim likelihood leaves the exact posterior in place.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from ucm_pymc._utils.arguments import count_of
from ucm_pymc._utils.parallel import Runner
from ucm_pymc._utils.types import Seed
from ucm_pymc.kernels.compiler.jit import Floats, as_floats
from ucm_pymc.kernels.switching.kim import run_kim
from ucm_pymc.kernels.switching.particles import run_particles, uniforms_of
from ucm_pymc.samplers.chains import Draws, Settings, run_chains
from ucm_pymc.samplers.metropolis import CompiledStep
from ucm_pymc.samplers.search import Starts, walk_to_mass
from ucm_pymc.samplers.target import Target
from ucm_pymc.samplers.walker import Walker
from ucm_pymc.statespace.graphs import Batched
from ucm_pymc.statespace.variable import SwitchingRV, find_system, observations_of

_FEWEST, _MOST = 16, 4096
# Far below the usual 1, because a rejection also throws away a whole walk on Kim's posterior.
_WANTED_VARIANCE = 0.2
_STEPS_PER_PARAMETER = 16
#: What a chain records besides its point. The seed and the count repeat the draw's regime path.
_STATS = {
    "lp": np.float64,
    "kim_error": np.float64,
    "particles": np.int64,
    "particle_seed": np.int64,
    "particle_var": np.float64,
}


class Estimator:
    """The particle estimate of a model's likelihood, as a function of the unbounded vector."""

    def __init__(self, target: Target) -> None:
        model = target.model
        variable = find_system(model)
        op = variable.owner.op
        if not isinstance(op, SwitchingRV):
            raise ValueError(
                "The particle sampler is for models with a Regime, and this one is linear, so its "
                "likelihood is exact already. Use sampler='metropolis', 'nuts' or 'gibbs'."
            )
        y = observations_of(model)
        self.tables = op.pattern.tables
        self.y = as_floats(np.vstack([np.full((op.presample, y.shape[1]), np.nan), y]))
        values = variable.owner.inputs[2]
        #: Maps the vector to the system's values.
        self.values: Callable[[Floats], Floats]
        if target.size:
            self.values = target.compile(*model.replace_rvs_by_values([values]))
        else:
            fixed = as_floats(Batched([], [values])(1, [])[0][0])
            self.values = lambda _: fixed

    def error(self, values: Floats, particles: int, seed: int) -> float:
        """Return the log of the particle estimate less Kim's log likelihood."""
        uniforms = uniforms_of(seed, len(self.y))
        estimate = run_particles(self.tables, values, self.y, particles, uniforms, False)[0]
        return estimate - run_kim(self.tables, values, self.y, False, False)[0]


class ParticleChain:
    """A position with the particle run that belongs to it."""

    def __init__(
        self,
        target: Target,
        estimator: Estimator,
        point: Floats,
        rng: np.random.Generator,
        particles: int | None = None,
        moving: np.ndarray | None = None,
    ) -> None:
        self.estimator, self.rng, self.particles = estimator, rng, particles
        self.point, self.variance = np.array(point, dtype=float), np.nan
        self.walker = Walker(target.density, point, rng, moving) if target.size else None
        self._held, self._error, self._seed = self.point.copy(), -np.inf, 0

    def _walk(self, start: Floats) -> tuple[Floats, float]:
        if self.walker is None:
            return start, 0.0
        self.walker.point[:] = start
        points, densities, _ = self.walker.advance(
            1, _STEPS_PER_PARAMETER * len(self.walker.moving)
        )
        return points[0], densities[0]

    def _try(self, point: Floats, particles: int) -> tuple[float, int]:
        seed = int(self.rng.integers(2**53))
        return self.estimator.error(self.estimator.values(point), particles, seed), seed

    def warm_up(self, iterations: int) -> None:
        """Tune the walk, then double the particles until the estimate is steady enough."""
        if self.walker is not None:
            self.walker.warm_up(iterations)
            self.point[:] = self.walker.point
        points = [self.point]
        for _ in range(11):
            points.append(self._walk(points[-1])[0])
        count = self.particles or _FEWEST
        while True:
            errors = np.array([[self._try(p, count)[0] for _ in range(4)] for p in points])
            is_finite = np.isfinite(errors).all()
            self.variance = errors.var(axis=1, ddof=1).mean() if is_finite else np.inf
            if self.particles or self.variance <= _WANTED_VARIANCE or count >= _MOST:
                break
            count *= 2
        if not np.isfinite(errors).any():
            raise ValueError("The data are impossible under these parameter values.")
        self.particles, self._held = count, self.point.copy()
        self._error, self._seed = self._try(self.point, count)
        self.advance(20, 1)

    def advance(
        self, draws: int, thin: int, *, tune: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """Return `draws` points, `thin` iterations apart, with their `_STATS` and acceptance."""
        assert self.particles is not None
        if not np.array_equal(self.point, self._held):
            # The chain was restarted, so the run in hand belongs to another point.
            self._error, self._seed = self._try(self.point, self.particles)
        points, rates = np.empty((draws, len(self.point))), np.zeros(draws)
        stats, estimator = np.empty((draws, len(_STATS))), self.estimator
        for draw in range(draws):
            for _ in range(thin):
                candidate = self._walk(self.point)[0]
                error, seed = self._try(candidate, self.particles)
                if error > -np.inf and -self.rng.exponential() < error - self._error:
                    self.point[:], self._error, self._seed = candidate, error, seed
                    rates[draw] += 1 / thin
            if self.walker is None:
                values = estimator.values(self.point)
                density = run_kim(estimator.tables, values, estimator.y, False, False)[0]
            else:
                density = self.walker.density(self.point)[0]
            points[draw] = self._held[:] = self.point
            stats[draw] = (
                density + self._error,
                self._error,
                self.particles,
                self._seed,
                self.variance,
            )
        return points, stats, rates


def _named(stats: Floats) -> dict[str, np.ndarray]:
    return {name: stats[..., k].astype(dtype) for k, (name, dtype) in enumerate(_STATS.items())}


def sample_particle(
    target: Target, settings: Settings, rng: np.random.Generator, runner: Runner
) -> Draws:
    """Run the chains of ``sampler="particle"``."""
    estimator, starts = Estimator(target), Starts([target.start] * settings.chains, [], np.empty(0))
    if target.size:
        with runner.stage("Compiling"):
            estimator.values(target.start)
            target.density(target.start)
            starts = walk_to_mass(target.density, target.start, settings.chains, rng, runner)
    else:
        settings = replace(settings, thin=settings.thin or 2)
    pairs = zip(starts, rng.spawn(settings.chains), strict=True)
    chains = [ParticleChain(target, estimator, start, stream) for start, stream in pairs]
    points, stats = run_chains(chains, settings, 3 * target.size * settings.tune, 1, runner)
    return starts.checked((points, stats | _named(stats["lp"])))


class ParticleMCMC(CompiledStep):
    """Exact sampling of a switching model, for ``pm.sample(step=ucm.ParticleMCMC())``.

    The states are integrated out and the particles are paths of regimes. It moves all parameters.
    ``ucm.Fit(model, idata)`` then recovers each draw's regimes from ``sample_stats``, where
    ``kim_error`` is the draw's log likelihood estimate less Kim's.

    Parameters
    ----------
    vars : sequence of variables, optional
        All the model's parameters, which is the default.
    particles : int, optional
        By default doubled from 16 until the log likelihood estimate's variance is at most 0.2.
    thin : int
        Runs of the particle filter for each recorded draw.
    warmup : int, optional
        Iterations that tune the proposal before a chain's first draw; by default 4,000 for each
        parameter.
    model, rng, blocked : optional
        As for `Metropolis`, but several variables must be blocked.

    See Also
    --------
    fit : Runs this sampler with ``sampler="particle"``.
    Metropolis : Samples Kim's approximation, which is quicker.

    References
    ----------
    Andrieu, Doucet and Holenstein (2010); Liu (2001) for the surrogate transitions.

    Examples
    --------
    >>> with ucm.zoo.kim_nelson(gdp):
    ...     step = ucm.ParticleMCMC(particles=64)
    >>> step.particles
    64
    """

    name = "particle_mcmc"
    stats_dtypes_shapes: ClassVar[dict] = {"acceptance_rate": (np.float64, [])} | {
        name: (dtype, []) for name, dtype in _STATS.items()
    }

    def __init__(
        self,
        vars: Sequence[TensorVariable] | None = None,
        *,
        particles: int | None = None,
        thin: int = 1,
        warmup: int | None = None,
        model: pm.Model | None = None,
        rng: Seed = None,
        blocked: bool = True,
    ) -> None:
        super().__init__(vars, model, rng)
        self._estimator = Estimator(self.target)
        if {*self.vars} != {*self.target.variables}:
            raise ValueError(
                "ParticleMCMC must move all parameters: any other step method would use Kim's "
                "approximation. Leave vars out."
            )
        self.particles = None if particles is None else count_of("particles", particles, 2)
        self.thin = count_of("thin", thin)
        self.warmup = 4000 * self.target.size if warmup is None else count_of("warmup", warmup)
        # Forked chains then inherit the machine code.
        self.target.density(self.target.start)
        self._estimator.values(self.target.start)

    def _new_chain(self, point: np.ndarray) -> ParticleChain:
        return ParticleChain(self.target, self._estimator, point, self.rng, self.particles)

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[dict]]:
        """Run `thin` iterations, after the whole warm-up if this is a chain's first draw."""
        new_point, (stats,) = super().step(point)
        return new_point, [stats | {name: stat[()] for name, stat in _named(stats["lp"]).items()}]
