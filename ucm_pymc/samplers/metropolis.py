"""The papers' random-walk Metropolis sampler as a PyMC step method."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence
from pymc.util import get_random_generator, get_value_vars_from_user_vars
from pytensor.tensor import TensorVariable

from ucm_pymc._utils.arguments import count_of
from ucm_pymc._utils.types import Seed
from ucm_pymc.samplers.target import Target
from ucm_pymc.samplers.walker import Walker


class CompiledStep(BlockedStep):
    """A step method whose chain is an object with ``point``, ``warm_up`` and ``advance``.

    A subclass sets `thin` and `warmup` and implements `_new_chain`.
    """

    default_blocked = True
    stats_dtypes_shapes: ClassVar[dict] = {
        "acceptance_rate": (np.float64, []),
        "lp": (np.float64, []),
    }
    thin: int
    warmup: int

    def __init__(
        self, variables: Sequence[TensorVariable] | None, model: pm.Model | None, rng: Seed
    ) -> None:
        model = pm.modelcontext(model)
        chosen = model.value_vars if variables is None else variables
        self.vars = get_value_vars_from_user_vars(chosen, model)
        discrete = [v.name for v in self.vars if v.dtype not in pm.vartypes.continuous_types]
        if discrete:
            raise ValueError(
                f"{discrete} are discrete, and this sampler moves continuous parameters. Use "
                "pm.sample, which can give them a step method of their own."
            )
        self.target = Target(model)
        self.rng = get_random_generator(rng)
        self.tune = True
        self._chain: Any = None

    def _new_chain(self, point: np.ndarray) -> Any:
        raise NotImplementedError

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        """Say that any continuous variable will do."""
        is_continuous = var.dtype in pm.vartypes.continuous_types
        return Competence.COMPATIBLE if is_continuous else Competence.INCOMPATIBLE

    def reset_tuning(self) -> None:
        """Forget the last chain's tuning."""
        self._chain = None

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[dict]]:
        """Run `thin` iterations, after the whole warm-up if this is a chain's first draw."""
        position = self.target.flatten(point)
        if self._chain is None or self._chain.rng is not self.rng:
            self._chain = self._new_chain(position)
            self._chain.warm_up(self.warmup)
        else:
            self._chain.point[:] = position
        points, densities, rates = self._chain.advance(1, self.thin, tune=self.tune)
        moved = zip(self.target.variables, self.target.split(points[0]), strict=True)
        new_point = point | {
            variable.name: value for variable, value in moved if variable in self.vars
        }
        return new_point, [{"acceptance_rate": rates[0], "lp": densities[0]}]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_chain": None}


class Metropolis(CompiledStep):
    """Two-stage random-walk Metropolis, for ``pm.sample(step=ucm.Metropolis())``.

    On the unbounded scale, proposals first have covariance w I. The first half of that stage is
    discarded, and the rest gives the S of the second stage's w S, which is refined twice. In
    both, w is tuned to 30% acceptance; it is frozen when PyMC's tuning ends. It works on any
    continuous model, and is best for up to about ten parameters.

    Parameters
    ----------
    vars : sequence of variables, optional
        Those to move; all by default.
    thin : int, optional
        Compiled iterations for each recorded draw; by default 8 for each parameter.
    warmup : int, optional
        Iterations of both stages, run before a chain's first draw; by default 4,000 for each
        parameter.
    model : pymc.Model, optional
        The model in context by default.
    rng : optional
        A seed or generator; `pymc.sample` replaces it for each chain.
    blocked : bool
        Move the variables together. Otherwise each gets a step of its own.

    See Also
    --------
    fit : Runs this sampler in threads, from a search for starting points.
    Gibbs, ParticleMCMC : The other step methods.

    References
    ----------
    Kildemark (2024), appendix A.2.

    Examples
    --------
    >>> with ucm.zoo.trend_cycle(gdp) as model:
    ...     step = ucm.Metropolis(rng=1)
    >>> point, (stats,) = step.step(model.initial_point())
    >>> bool(0 < stats["acceptance_rate"] < 1)
    True
    """

    name = "two_stage_metropolis"

    def __init__(
        self,
        vars: Sequence[TensorVariable] | None = None,
        *,
        thin: int | None = None,
        warmup: int | None = None,
        model: pm.Model | None = None,
        rng: Seed = None,
        blocked: bool = True,
    ) -> None:
        super().__init__(vars, model, rng)
        places = zip(self.target.variables, self.target.places.values(), strict=True)
        self._moving = np.concatenate(
            [place for variable, place in places if variable in self.vars]
        )
        size = len(self._moving)
        self.thin = 8 * size if thin is None else count_of("thin", thin)
        self.warmup = 4000 * size if warmup is None else count_of("warmup", warmup)
        # Forked chains then inherit the machine code.
        self.target.density(self.target.start)

    def _new_chain(self, point: np.ndarray) -> Walker:
        return Walker(self.target.density, point, self.rng, self._moving)
