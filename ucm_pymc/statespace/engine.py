"""The quickest kernels for a pattern, behind one interface."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ucm_pymc.io.cache import cache_folder
from ucm_pymc.kernels import adjoint, kalman, simulation
from ucm_pymc.kernels.generated import load_generated
from ucm_pymc.kernels.jit import Floats
from ucm_pymc.kernels.pattern import Pattern
from ucm_pymc.kernels.unrolled import Unrolled
from ucm_pymc.kernels.unrolled_draw import simulation_source

# Operations in one period. Past this, compiling takes longer than a fit would gain.
_MOST_UNROLLED = 900


class Engine:
    """Likelihood, gradient and state draws of one pattern.

    Small patterns get generated kernels, which hand hard cases to the general ones.
    Arrays must come from `ucm_pymc.kernels.jit.as_floats`.
    """

    def __init__(self, pattern: Pattern, *, unroll: bool = True) -> None:
        self.pattern, self.table = pattern, pattern.table
        few = unroll and 0 < pattern.n_states <= 14 and pattern.n_series <= 4
        self.is_unrolled = few and Unrolled(pattern).cost <= _MOST_UNROLLED

    def _generate(self, source: Any) -> Any:
        if not self.is_unrolled:
            return None
        return load_generated(source(Unrolled(self.pattern)), cache_folder("kernels"))

    @cached_property
    def unrolled_loglik(self) -> Any:
        """The generated likelihood, or None."""
        return self._generate(Unrolled.loglik_source)

    @cached_property
    def unrolled_gradient(self) -> Any:
        """The generated gradient, or None."""
        return self._generate(Unrolled.gradient_source)

    @cached_property
    def unrolled_means(self) -> Any:
        """The generated smoother of means, or None."""
        return self._generate(Unrolled.means_source)

    @cached_property
    def _unrolled_simulation(self) -> Any:
        return load_generated(simulation_source(self.pattern), cache_folder("kernels"))

    def loglik(self, values: Floats, y: Floats) -> float:
        """Return the log likelihood of ``(n, p)`` data."""
        result = self.unrolled_loglik(values, y) if self.is_unrolled else np.nan
        return result if result == result else kalman.loglik(self.table, values, y)

    def loglik_and_gradient(self, values: Floats, y: Floats) -> tuple[float, Floats]:
        """Return the log likelihood and its gradient with respect to `values`."""
        if self.is_unrolled:
            result = self.unrolled_gradient(values, y)
            if result[0] == result[0]:
                return result
        return adjoint.loglik_and_gradient(self.table, values, y)

    def state_means(self, values: Floats, y: Floats) -> Floats:
        """Return the ``(n, m)`` smoothed states."""
        if self.is_unrolled:
            loglik, mean = self.unrolled_means(values, y)
            if loglik == loglik:
                return mean
        return simulation.state_means(self.table, values, y)

    def draw_states(self, values: Floats, y: Floats, rng: np.random.Generator) -> Floats:
        """Draw one ``(n, m)`` state path given the data (Durbin and Koopman 2002).

        Means and intercepts enter the smoother alone, not the simulation too (Jarociński 2015).
        """
        if self.is_unrolled:
            states, rest = self._unrolled_simulation(self.table, values, y, rng)
        else:
            states, simulated = simulation.simulate(self.table, values, len(y), False, rng)
            rest = y - simulated
        states += self.state_means(values, rest)
        return states


@lru_cache(maxsize=256)
def engine_for(pattern: Pattern, *, unroll: bool = True) -> Engine:
    """Return the shared engine of a pattern; without `unroll`, one that generates no kernels."""
    return Engine(pattern, unroll=unroll)
