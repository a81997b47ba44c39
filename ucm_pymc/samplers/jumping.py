"""NUTS with Metropolis jumps between modes.

NUTS alone enters a minor mode rarely and then stays for hundreds of draws. nutpie cannot take
another move between its own, so posteriors with several modes get this small multinomial NUTS
(Hoffman and Gelman 2014; Betancourt 2017) instead, as do all where nutpie is not installed.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.samplers.search import Basin

_DEEPEST = 10
_DIVERGENT = 1000.0
_JUMPS = 3


class _Phase(NamedTuple):
    point: Floats
    momentum: Floats
    #: ``[log density, *gradient]`` in the model's coordinates.
    density: Floats

    @property
    def energy(self) -> float:
        return float(self.momentum @ self.momentum / 2 - self.density[0])


class _Tree(NamedTuple):
    """Consecutive leapfrog steps, in the order in which they were taken."""

    first: _Phase
    last: _Phase
    chosen: _Phase
    log_weight: float
    momentum: Floats


def _turns(early: _Tree, late: _Tree) -> bool:
    spans = (
        (early.momentum + late.momentum, early.first, late.last),
        (early.momentum + late.first.momentum, early.first, late.first),
        (late.momentum + early.last.momentum, early.last, late.last),
    )
    return any(total @ a.momentum <= 0 or total @ b.momentum <= 0 for total, a, b in spans)


class JumpingChain:
    """One chain over the modes `basins` of a ``[log density, *gradient]`` function."""

    def __init__(self, basins: Sequence[Basin], start: Basin, rng: np.random.Generator) -> None:
        self.function, self.rng, self.spread = start.function, rng, start.spread
        self.point, self.density = start.point, start.function(start.point)
        self.centres = np.array([basin.point for basin in basins])
        self.widths = np.array([np.linalg.norm(basin.spread, axis=1) for basin in basins])
        self.step_size = 0.3

    def _leaf(self, phase: _Phase, step: float) -> _Tree | None:
        momentum = phase.momentum + step / 2 * (phase.density[1:] @ self.spread)
        point = phase.point + step * (self.spread @ momentum)
        density = self.function(point)
        with np.errstate(invalid="ignore", over="ignore"):
            new = _Phase(point, momentum + step / 2 * (density[1:] @ self.spread), density)
            gain = self._energy - new.energy
        self._steps += 1
        if not gain > -_DIVERGENT:
            self._diverged = True
            return None
        self._acceptance += np.exp(min(gain, 0))
        return _Tree(new, new, new, gain, new.momentum)

    def _grow(self, phase: _Phase, step: float, depth: int) -> _Tree | None:
        """Take ``2**depth`` steps; None if they turn back or diverge."""
        if depth == 0:
            return self._leaf(phase, step)
        early = self._grow(phase, step, depth - 1)
        late = None if early is None else self._grow(early.last, step, depth - 1)
        if early is None or late is None or _turns(early, late):
            return None
        weight = np.logaddexp(early.log_weight, late.log_weight)
        chosen = late if np.log(self.rng.random()) < late.log_weight - weight else early
        return _Tree(early.first, late.last, chosen.chosen, weight, early.momentum + late.momentum)

    def _travel(self) -> dict[str, float]:
        start = _Phase(self.point, self.rng.normal(size=len(self.point)), self.density)
        self._energy, self._steps, self._acceptance, self._diverged = start.energy, 0, 0.0, False
        tree, heading, depth = _Tree(start, start, start, 0.0, start.momentum), 1, 0
        while depth < _DEEPEST:
            depth += 1
            if self.rng.random() < 0.5:
                tree, heading = tree._replace(first=tree.last, last=tree.first), -heading
            new = self._grow(tree.last, heading * self.step_size, depth - 1)
            if new is None:
                break
            is_over = _turns(tree, new)
            chosen = new if np.log(self.rng.random()) < new.log_weight - tree.log_weight else tree
            weight = np.logaddexp(tree.log_weight, new.log_weight)
            tree = _Tree(tree.first, new.last, chosen.chosen, weight, tree.momentum + new.momentum)
            if is_over:
                break
        self.point, self.density = tree.chosen.point, tree.chosen.density
        return {
            "diverging": self._diverged,
            "energy": tree.chosen.energy,
            "step_size": self.step_size,
            "n_steps": self._steps,
            "tree_depth": depth,
            "acceptance_rate": self._acceptance / self._steps,
        }

    def _membership(self, point: Floats) -> Floats:
        """Return log probabilities that a point belongs to each mode, by long-tailed bells."""
        distances = np.abs(point - self.centres) / self.widths
        return log_softmax(-(distances + np.log(self.widths)).sum(axis=1))

    def _jump(self) -> None:
        """Propose the place that is to a second mode what the present one is to its own."""
        membership = self._membership(self.point)
        origin = self.rng.choice(len(membership), p=np.exp(membership))
        goal = self.rng.integers(len(membership))
        if goal == origin:  # or else two modes of equal mass would just take turns
            return
        stretch = self.widths[goal] / self.widths[origin]
        point = self.centres[goal] + stretch * (self.point - self.centres[origin])
        density = self.function(point)
        odds = density[0] - self.density[0] + np.log(stretch).sum()
        odds += self._membership(point)[goal] - membership[origin]
        if np.log(self.rng.random()) < odds and np.isfinite(density).all():
            self.point, self.density = point, density

    def step(self) -> dict[str, float]:
        """Make one NUTS move and a few jumps; return the statistics."""
        stats = self._travel()
        for _ in range(_JUMPS if len(self.centres) > 1 else 0):
            self._jump()
        return stats | {"lp": self.density[0]}

    def _rescale(self, points: Floats, gradients: Floats) -> None:
        """Scale each standard coordinate between its spread and its typical curvature.

        The spread alone would shrink every step to fit a narrow peak with a long tail.
        """
        spread = np.linalg.solve(self.spread, points.T).var(axis=1)
        curvature = (gradients @ self.spread).var(axis=0)
        self.spread = self.spread * ((0.1 + spread) / (0.1 + curvature)) ** 0.25

    def tune(self, count: int, target_accept: float, advance: Callable[[float], None]) -> None:
        """Adapt the step size throughout, and halfway the scale of each standard coordinate."""
        visited: list[tuple[Floats, Floats]] = []
        for k in range(count):
            if k == count // 2 >= 50:
                self._rescale(*map(np.array, zip(*visited[k // 5 :], strict=True)))
            miss = self.step()["acceptance_rate"] - target_accept
            self.step_size *= np.exp(10 * miss / (k % ((count + 1) // 2) + 10))
            visited.append((self.point, self.density[1:]))
            advance(1)
