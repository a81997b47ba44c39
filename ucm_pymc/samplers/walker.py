"""One chain of the two-stage random-walk Metropolis sampler (Kildemark 2024, appendix A.2)."""

import numpy as np

from ucm_pymc._utils.parallel import stop_if_cancelled
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.kernels.mcmc.metropolis import walk
from ucm_pymc.samplers.compiled import Compiled

# The shares of the warm-up for which the proposal is w I, then w S with S estimated afresh
# after each, and last w S with only w still tuned.
_WINDOWS = (0.2, 0.1, 0.25)
# Compiled code does not notice Ctrl-C, so it returns after about this many iterations.
_STRETCH = 4000


class Walker:
    """A position, and a proposal for the elements `moving` of it."""

    def __init__(
        self,
        density: Compiled,
        point: Floats,
        rng: np.random.Generator,
        moving: np.ndarray | None = None,
    ) -> None:
        self.density, self.point, self.rng = density, np.array(point, dtype=float), rng
        self.moving = np.arange(len(point)) if moving is None else moving
        self.directions = np.eye(len(point))[self.moving]
        self.log_size = np.log(0.5 / np.sqrt(max(len(self.moving), 1)))
        self._tuned = 0

    def _walk(self, gains: Floats, thin: int) -> tuple[Floats, Floats, Floats]:
        *records, self.log_size = walk(
            self.density.address, self.density.constants, self.point, self.directions,
            self.log_size, gains, len(gains), thin, self.rng,
        )  # fmt: skip
        return records[0], records[1], records[2]

    def _run(self, gains: Floats, thin: int) -> tuple[Floats, Floats, Floats]:
        records, parts = max(_STRETCH // thin, 1), []
        for first in range(0, len(gains), records):
            stop_if_cancelled()
            parts.append(self._walk(gains[first : first + records], thin))
        points, densities, rates = map(np.concatenate, zip(*parts, strict=True))
        return points, densities, rates

    def explore(self, iterations: int) -> tuple[Floats, Floats]:
        """Walk with a quickly adapting step size; return some points and their log densities."""
        thin = max(iterations // 2000, 1)
        steps = thin * np.arange(max(iterations // thin, 2))
        return self._run(1 / np.sqrt(steps + 4.0), thin)[:2]

    def learn(self, points: Floats) -> None:
        """Take the proposal's shape from some of the chain's points."""
        if not len(self.moving):
            return
        cov = np.atleast_2d(np.cov(points[:, self.moving].T))
        moves = np.diff(points[:, self.moving], axis=0).any(axis=1).sum()
        if moves <= len(cov) or not (np.diag(cov) > 0).all():
            return
        # Few moves cannot show every correlation.
        weight = len(cov) / (len(cov) + moves)
        self.directions[:, self.moving] = np.linalg.cholesky(
            (1 - weight) * cov + weight * np.diag(np.diag(cov))
        ).T
        self.log_size, self._tuned = np.log(2.2 / np.sqrt(len(cov))), 0

    def warm_up(self, iterations: int) -> None:
        """Run both stages of tuning."""
        history = np.empty((0, len(self.point)))
        for stage, share in enumerate(_WINDOWS):
            points = self.explore(int(share * iterations))[0]
            history = points[len(points) // 2 :] if stage == 0 else np.vstack([history, points])
            self.learn(history)
        thin = max(iterations // 2000, 1)
        self.advance(max(int((1 - sum(_WINDOWS)) * iterations) // thin, 1), thin, tune=True)

    def advance(
        self, draws: int, thin: int, *, tune: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """Return `draws` points, `thin` iterations apart, their log densities and acceptance."""
        gains = np.zeros(draws)
        if tune:
            gains = 4 / (self._tuned + 50.0 + thin * np.arange(draws))
            self._tuned += draws * thin
        return self._run(gains, thin)
