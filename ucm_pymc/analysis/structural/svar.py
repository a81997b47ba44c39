"""The impact of a structural VAR's shocks, given the covariance of its residuals.

statsmodels' SVAR states the restrictions in the same way. It is not called because it starts from
data, which a model's own covariance lacks, and because its likelihood squares B element by
element, which is wrong unless B can be made triangular.
"""

from typing import Any

import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats

_STARTS, _ITERATIONS = 20, 200


def _restrictions(name: str, matrix: Any, size: int) -> Floats:
    """Return a matrix with NaN for its free elements."""
    cells = np.array(np.eye(size) if matrix is None else matrix, dtype=object)
    try:
        numbers = np.where(np.isin(cells.astype(str), ["E", "e"]), np.nan, cells).astype(float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape != (size, size):
        raise ValueError(
            f"{name} must be a {size} by {size} matrix of fixed numbers, with 'E' or NaN for the "
            "elements to estimate."
        )
    return numbers


class Scheme:
    """``A residuals = B shocks`` by maximum likelihood; Cholesky's ordering without A and B."""

    def __init__(self, size: int, a: Any, b: Any) -> None:
        self._is_recursive = a is None and b is None
        self._fixed = np.array([_restrictions("A", a, size), _restrictions("B", b, size)])
        self._is_free = np.isnan(self._fixed)
        #: The first solution. Later searches start from it, so that shocks keep their meaning.
        self._first: Floats | None = None
        if not self._is_recursive:
            self._check(self._start(np.eye(size), np.random.default_rng(0), 0.5))

    def _check(self, pair: Floats) -> None:
        if not self._is_free.any() or np.linalg.matrix_rank(pair).min() < len(pair[0]):
            raise ValueError("A and B must be invertible, with some element to estimate.")
        rank, free = np.linalg.matrix_rank(self._jacobian(pair)), self._is_free.sum()
        if rank < free:
            raise ValueError(
                f"The shocks are not identified: the residuals' covariance determines {rank} "
                f"of the {free} free elements of A and B. Fix more of them."
            )

    def _start(self, cov: Floats, rng: np.random.Generator, spread: float) -> Floats:
        sd, (a, b) = np.sqrt(np.diag(cov)), np.abs(np.diagonal(self._fixed, axis1=1, axis2=2))
        rows = np.where(a > 0, a * sd, np.where(b > 0, b, 1.0))[:, None]
        guess = np.eye(len(sd)) + spread * rng.normal(size=self._fixed.shape)
        return np.where(self._is_free, [guess[0] * rows / sd, guess[1] * rows], self._fixed)

    def _jacobian(self, pair: Floats) -> Floats:
        """Return how each free element moves the covariance, in units of the shocks."""
        moves = np.eye(pair.size)[self._is_free.ravel()].reshape(-1, *pair.shape)
        half = np.linalg.solve(pair[1], moves[:, 1] - moves[:, 0] @ np.linalg.solve(*pair))
        return (half + half.mT).reshape(len(moves), -1).T

    def _climb(self, pair: Floats, cov: Floats) -> Floats | None:
        """Maximise the likelihood by scoring; return A and B, if it converges."""

        def judge(pair: Floats) -> tuple[float, Floats]:
            whiten = np.linalg.solve(pair[1], pair[0])
            shocks = whiten @ cov @ whiten.T
            return np.trace(shocks) - np.linalg.slogdet(shocks)[1], shocks - np.eye(len(cov))

        loss, excess = judge(pair)
        for _ in range(_ITERATIONS):
            jacobian, step = self._jacobian(pair), np.zeros(pair.shape)
            norms = np.linalg.norm(jacobian, axis=0)
            step[self._is_free] = np.linalg.lstsq(jacobian / norms, excess.ravel())[0] / norms
            size = np.linalg.norm(jacobian @ step[self._is_free])
            if size < 1e-6:
                return pair + step
            for length in 0.5 ** np.arange(12) / max(size, 1):
                if (trial := judge(pair + length * step))[0] < loss:
                    pair, (loss, excess) = pair + length * step, trial
                    break
            else:
                break
        return None

    def impact(self, cov: Floats) -> Floats:
        """Return the effect of each shock, signed to raise its own series; NaN if none is found."""
        if self._is_recursive:
            return np.linalg.cholesky(cov)
        rng = np.random.default_rng(0)
        for attempt in range(_STARTS):
            start = self._start(cov, rng, 0.05 * (1 + attempt))
            found = self._climb(start if attempt or self._first is None else self._first, cov)
            if found is not None:
                self._first = found if self._first is None else self._first
                impact = np.linalg.solve(*found)
                return impact * np.where(np.diag(impact) < 0, -1, 1)
        return np.full(cov.shape, np.nan)
