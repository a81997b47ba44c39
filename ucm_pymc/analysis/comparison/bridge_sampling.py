"""The logarithm of a density's integral, from draws of it. All on plain, unbounded vectors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.optimize import brentq
from scipy.special import chdtri, expit, gammaln, logsumexp

from ucm_pymc._utils.convergence import ess_mean
from ucm_pymc.kernels.compiler.jit import Floats

# Within these limits Yeo and Johnson's transformation maps the line onto itself.
_POWERS = np.linspace(0.05, 1.95, 39)
# The share of the normal distribution that the modified harmonic mean keeps.
_KEPT = 0.9


def _bend(x: Floats, power: Floats | float) -> tuple[Floats, Floats]:
    """Return the Yeo-Johnson transform and the logarithm of its slope."""
    own, size = np.where(x >= 0, power, 2 - power), np.log1p(np.abs(x))
    return np.sign(x) * np.expm1(own * size) / own, (own - 1) * size


def _unbend(z: Floats, power: Floats) -> Floats:
    own = np.where(z >= 0, power, 2 - power)
    return np.sign(z) * np.expm1(np.log1p(own * np.abs(z)) / own)


def covariance_root(points: Floats) -> Floats:
    """Return the Cholesky factor of the points' covariance, with a little less correlation."""
    cov = np.atleast_2d(np.cov(points.T))
    weight = 0.1 * len(cov) / len(points)
    return np.linalg.cholesky((1 - weight) * cov + weight * np.diag(np.diag(cov)))


class SkewedNormal:
    """A distribution close to some points: normal, once the skew of each element is taken out.

    The logarithm of a variance that may be zero has a long left tail. A plain normal distribution
    would lose a share of its overlap with the posterior for each such parameter.
    """

    def __init__(self, points: Floats, freedom: float | None = None) -> None:
        #: Student's t with these degrees of freedom takes the place of the normal distribution.
        self.freedom = freedom
        self.centre, self.scale = np.median(points, axis=0), points.std(axis=0)
        x = (points - self.centre) / self.scale
        fits = [
            slope.mean(axis=0) - np.log(z.std(axis=0))
            for z, slope in (_bend(x, power) for power in _POWERS)
        ]
        self.power = _POWERS[np.argmax(fits, axis=0)]
        z = _bend(x, self.power)[0]
        self.mean, self.root = z.mean(axis=0), covariance_root(z)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return ``(count, size)`` points."""
        z = rng.normal(size=(count, len(self.mean))) @ self.root.T
        if self.freedom:
            z /= np.sqrt(rng.chisquare(self.freedom, (count, 1)) / self.freedom)
        return self.centre + self.scale * _unbend(self.mean + z, self.power)

    def judge(self, points: Floats) -> tuple[Floats, np.ndarray]:
        """Return the points' log densities, and whether they lie in the central region."""
        z, slope = _bend((points - self.centre) / self.scale, self.power)
        distance = (
            scipy.linalg.solve_triangular(self.root, (z - self.mean).T, lower=True) ** 2
        ).sum(0)
        volume = np.log(np.sqrt(2 * np.pi) * np.diag(self.root) * self.scale).sum()
        is_central = distance < chdtri(len(self.mean), 1 - _KEPT)
        height = -distance / 2
        if self.freedom:
            half, size = self.freedom / 2, len(self.mean) / 2
            height = gammaln(half + size) - gammaln(half) - size * np.log(half)
            height = height - (half + size) * np.log1p(distance / self.freedom)
        return slope.sum(axis=1) + height - volume, is_central


def log_mean(log_values: Floats, *, independent: bool = False) -> tuple[float, float]:
    """Return the logarithm of a mean, and its standard error, from ``(chain, draw)`` logarithms."""
    value = float(logsumexp(log_values) - np.log(log_values.size))
    if not np.isfinite(value):
        return value, np.nan
    relative, count = np.exp(log_values - value), float(log_values.size)
    if relative.std() < 1e-10:
        return value, 0.0
    if not independent and log_values.shape[1] >= 8:
        count = min(count, ess_mean(relative[..., None]).item())
    return value, float(relative.std() / np.sqrt(count))


@dataclass
class Ratios:
    """The log ratio of a density to a `SkewedNormal`, at draws of each.

    The distribution is fitted to the first half of each chain and judged on the second: on the same
    draws it would look closer than it is, and the integral would come out too small.
    """

    #: ``(chain, draw)``, and whether the points lie in the distribution's central part.
    own: Floats
    own_is_central: np.ndarray
    #: ``(proposals,)``
    proposed: Floats
    proposed_is_central: np.ndarray

    @classmethod
    def from_draws(
        cls,
        density: Callable[[Floats], Floats],
        points: Floats,
        proposals: int,
        rng: np.random.Generator,
    ) -> "Ratios":
        """Evaluate `density`, which maps rows to log densities, for ``(chain, draw, size)``."""
        chains, draws, size = points.shape
        distribution = SkewedNormal(points[:, : draws // 2].reshape(-1, size))

        def ratios(rows: Floats) -> tuple[Floats, np.ndarray]:
            reference, is_central = distribution.judge(rows)
            values = density(rows)
            return np.where(np.isfinite(values), values - reference, -np.inf), is_central

        own, is_central = ratios(points[:, draws // 2 :].reshape(-1, size))
        if not np.isfinite(own).all():
            raise ValueError("Some draws are impossible under the model. Are they from this model?")
        proposed = ratios(distribution.draw(proposals, rng))
        return cls(own.reshape(chains, -1), is_central.reshape(chains, -1), *proposed)

    def bridge(self) -> tuple[float, float]:
        """Return Meng and Wong's optimal bridge estimate, and its standard error."""
        odds = np.log(self.own.size / len(self.proposed))

        def excess(value: float) -> float:
            shift = odds - value
            return expit(self.proposed + shift).sum() - expit(-self.own - shift).sum()

        both = np.r_[self.own.ravel(), self.proposed[np.isfinite(self.proposed)]]
        if len(both) == self.own.size:
            return np.nan, np.nan
        value = brentq(excess, both.min() - 50, both.max() + 50, xtol=1e-10, maxiter=500)
        above = log_mean(-np.logaddexp(0, value - odds - self.proposed), independent=True)
        below = log_mean(-np.logaddexp(0, self.own + odds - value))
        return float(value), float(np.hypot(above[1], below[1]))

    def harmonic(self) -> tuple[float, float]:
        """Return the modified harmonic mean, and its standard error."""
        value, error = log_mean(np.where(self.own_is_central, -self.own, -np.inf))
        # Constraints may cut off part of the weighting distribution, which must still integrate to
        # one.
        is_possible = np.isfinite(self.proposed[self.proposed_is_central])
        share, spread = log_mean(np.where(is_possible, 0.0, -np.inf), independent=True)
        return float(np.log(_KEPT) + share - value), float(np.hypot(error, spread))
