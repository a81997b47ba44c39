"""The quickest kernels for a pattern, behind one interface."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ucm_pymc.kernels.compiler.generated import load_generated
from ucm_pymc.kernels.compiler.jit import MATRIX, VECTOR, Floats, entry_point
from ucm_pymc.kernels.linear import adjoint, kalman
from ucm_pymc.kernels.linear.means import state_means
from ucm_pymc.kernels.linear.simulation import draw_states, each_draw, fill_samples
from ucm_pymc.kernels.linear.smoother import smooth
from ucm_pymc.kernels.linear.unrolled import Unrolled, loglik_source, propagation_source
from ucm_pymc.kernels.linear.unrolled_reverse import errors_source, gradient_source, means_source
from ucm_pymc.kernels.pattern import Pattern

# Operations in one period. Past this, compiling takes longer than a fit would gain.
_MOST_UNROLLED = 900


class Engine:
    """Likelihood, gradient and state draws of one pattern.

    Small patterns get generated kernels, which hand hard cases to the general ones.
    Arrays must come from `ucm_pymc.kernels.compiler.jit.as_floats`. A `batch` has a row of values
    for each draw, and the results have that axis in front.
    """

    def __init__(self, pattern: Pattern, *, unroll: bool = True) -> None:
        self.pattern, self.table = pattern, pattern.table
        few = unroll and 0 < pattern.n_states <= 14 and pattern.n_series <= 4
        self.is_unrolled = few and Unrolled(pattern).cost <= _MOST_UNROLLED

    def _generate(self, source: Callable[[Pattern], str]) -> Any:
        if not self.is_unrolled:
            return None
        return load_generated(source(self.pattern))

    def _address(self, source: Callable[[Pattern], str]) -> int:
        run = self._generate(source)
        return 0 if run is None else entry_point(run, (VECTOR, MATRIX, MATRIX))[0]

    @cached_property
    def unrolled_loglik(self) -> Any:
        """The generated likelihood, or None."""
        return self._generate(loglik_source)

    @cached_property
    def unrolled_gradient(self) -> Any:
        """The generated gradient, or None."""
        return self._generate(gradient_source)

    @cached_property
    def means_address(self) -> int:
        """Where the generated smoother of means lies, or 0."""
        return self._address(means_source)

    @cached_property
    def propagation_address(self) -> int:
        """Where the generated step from shocks to states lies, or 0."""
        return self._address(propagation_source)

    @cached_property
    def _errors_address(self) -> int:
        return self._address(errors_source)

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

    @staticmethod
    def _left_over(address: int, batch: Floats, y: Floats, out: Floats) -> list[int]:
        """Run a generated smoother, if there is one; return the draws that it did not serve."""
        if not address:
            return list(range(len(batch)))
        return [k for k, x in enumerate(each_draw(address, batch, y, out).tolist()) if x != x]

    def _zeros(self, batch: Floats, n: int) -> tuple[Floats, Floats]:
        pattern = self.pattern
        return np.zeros((len(batch), n, pattern.n_states)), np.zeros(
            (len(batch), n, pattern.n_series)
        )

    def state_means(self, batch: Floats, y: Floats) -> Floats:
        """Return the ``(n, m)`` smoothed states."""
        states = self._zeros(batch, len(y))[0]
        for k in self._left_over(self.means_address, batch, y[None], states):
            states[k] += state_means(self.table, batch[k], y)
        return states

    def draw_states(self, batch: Floats, y: Floats, rng: np.random.Generator) -> Floats:
        """Draw ``(n, m)`` state paths given the data (Durbin and Koopman 2002)."""
        return draw_states(self.table, batch, y, self.propagation_address, self.means_address, rng)

    def continue_samples(
        self, batch: Floats, start: int, first: Floats, n: int, rng: np.random.Generator
    ) -> Floats:
        """Simulate ``(n, p)`` data from period `start` on, whose states are `first`."""
        states, y = self._zeros(batch, start + n)
        states[:, start] = first
        fill_samples(self.table, batch, start + 1, 1.0, self.propagation_address, states, y, rng)
        return y[:, start:]

    def smoothing_errors(self, batch: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return ``error`` and ``precision`` of `ucm_pymc.kernels.linear.smoother.Smoothed`."""
        n, p = y.shape
        out = np.empty((len(batch), n, 1 + p, p))
        flat = out.reshape(len(batch), n, -1)
        for k in self._left_over(self._errors_address, batch, y[None], flat):
            result = smooth(self.table, batch[k], y, False)
            out[k, :, 0], out[k, :, 1:] = result.error, result.precision
        return out[:, :, 0], out[:, :, 1:]


@lru_cache(maxsize=256)
def engine_for(pattern: Pattern, *, unroll: bool = True) -> Engine:
    """Return the shared engine of a pattern; without `unroll`, one that generates no kernels."""
    return Engine(pattern, unroll=unroll)
