"""One dense Gaussian over all states and observations: the reference for every filter."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg

from ucm_pymc.kernels.pattern import Pattern

VARYING = ("design", "obs_cov", "obs_intercept", "transition", "state_cov", "state_intercept")


@dataclass
class System:
    """Matrices with an optional leading time axis; transition[t] leads into period t."""

    design: np.ndarray
    obs_cov: np.ndarray
    transition: np.ndarray
    state_cov: np.ndarray
    initial_cov: np.ndarray
    obs_intercept: np.ndarray | None = None
    state_intercept: np.ndarray | None = None
    initial_mean: np.ndarray | None = None
    diffuse: list = field(default_factory=list)

    def __post_init__(self):
        self.p, self.m = np.shape(self.design)[-2:]
        sizes = {"obs_intercept": self.p, "state_intercept": self.m, "initial_mean": self.m}
        for name, size in sizes.items():
            if getattr(self, name) is None:
                setattr(self, name, np.zeros(size))

    def at(self, name, t):
        array = np.asarray(getattr(self, name), dtype=float)
        return array[t] if array.ndim > (1 if "intercept" in name else 2) else array

    def scaled(self, factor):
        linear = ("obs_intercept", "state_intercept", "initial_mean")
        changes = {name: getattr(self, name) * factor for name in linear}
        for name in ("obs_cov", "state_cov", "initial_cov"):
            changes[name] = getattr(self, name) * factor**2
        return replace(self, **changes)

    def sparse(self, keep_zeros=True):
        """The kernels' form, every entry free unless zeros and ones are left out."""
        values, parts = [1.0], {"diffuse": [(i, 0, 0, 0) for i in self.diffuse]}
        for name in (*VARYING, "initial_mean", "initial_cov"):
            array = np.asarray(getattr(self, name), dtype=float)
            array = array[..., None] if name.endswith(("intercept", "mean")) else array
            parts[name] = []
            for i, j in np.ndindex(array.shape[-2:]):
                cell = array[..., i, j]
                if (name.endswith("cov") and j > i) or not (keep_zeros or cell.any()):
                    continue
                if not keep_zeros and (cell == 1).all():
                    parts[name].append((i, j, 0, 0))
                else:
                    parts[name].append((i, j, len(values), cell.ndim))
                    values.extend(np.ravel(cell))
        return Pattern(self.p, self.m, parts), np.array(values)

    def joint(self, n):
        """Mean, covariance and diffuse loadings of (all states, all observations)."""
        m = self.m
        response = np.eye(n * m)
        for t in range(1, n):
            response[t * m : (t + 1) * m] += (
                self.at("transition", t) @ response[(t - 1) * m : t * m]
            )
        design = scipy.linalg.block_diag(*[self.at("design", t) for t in range(n)])
        response = np.vstack([response, design @ response])
        shift = [self.initial_mean, *(self.at("state_intercept", t) for t in range(1, n))]
        shocks = [self.initial_cov, *(self.at("state_cov", t) for t in range(1, n))]
        mean = response @ np.concatenate(shift)
        cov = response @ scipy.linalg.block_diag(*shocks) @ response.T
        mean[n * m :] += np.concatenate([self.at("obs_intercept", t) for t in range(n)])
        cov[n * m :, n * m :] += scipy.linalg.block_diag(*[self.at("obs_cov", t) for t in range(n)])
        return mean, cov, response[:, list(self.diffuse)]

    def condition(self, y):
        """The diffuse log likelihood, and the mean and covariance of `joint` given y."""
        y = np.asarray(y, dtype=float).reshape(len(y), -1)
        mean, cov, flat = self.joint(len(y))
        present = ~np.isnan(y.ravel())
        seen = len(y) * self.m + np.flatnonzero(present)
        error, d = y.ravel()[present] - mean[seen], flat.shape[1]
        # The bordered matrix of universal kriging also serves a singular covariance.
        bordered = np.block(
            [[cov[np.ix_(seen, seen)], flat[seen]], [flat[seen].T, np.zeros((d, d))]]
        )
        cross = np.hstack([cov[:, seen], flat])
        weights = np.linalg.solve(bordered, np.r_[error, np.zeros(d)])
        loglik = -0.5 * (
            len(seen) * np.log(2 * np.pi)
            + np.linalg.slogdet(bordered)[1]
            + error @ weights[: len(seen)]
        )
        return loglik, mean + cross @ weights, cov - cross @ np.linalg.solve(bordered, cross.T)

    def loglik(self, y):
        return self.condition(y)[0]

    def smooth(self, y):
        """State means (n, m) and covariances (n, m, n, m)."""
        _, mean, cov = self.condition(y)
        n, m = len(y), self.m
        return mean[: n * m].reshape(n, m), cov[: n * m, : n * m].reshape(n, m, n, m)


def random_system(rng, n=12, *, singular=False, varying=False, gaps=True, m=None, p=None):
    """A system with non-zero means and some diffuse states, and data for it."""
    m, p = m or int(rng.integers(2, 6)), p or int(rng.integers(1, 4))
    lead = (n,) if varying else ()

    def covariance(size, rank, lead=()):
        root = rng.normal(size=(*lead, size, rank))
        return root @ np.swapaxes(root, -1, -2)

    rotation = np.linalg.qr(rng.normal(size=(*lead, m, m)))[0]
    system = System(
        design=rng.normal(size=(*lead, p, m)),
        obs_cov=covariance(p, p - 1 if singular else p + 2, lead),
        obs_intercept=rng.normal(size=(*lead, p)),
        transition=rotation * rng.uniform(0.6, 1.05, size=m),
        state_cov=covariance(m, m - 1 if singular else m + 2, lead),
        state_intercept=rng.normal(size=(*lead, m)),
        initial_mean=rng.normal(size=m),
        initial_cov=covariance(m, m - 1 if singular else m + 2),
        diffuse=sorted(rng.choice(m, size=rng.integers(0, min(m, 3) + 1), replace=False)),
    )
    y = 3 * rng.normal(size=(n, p)) + 5
    if gaps:
        y[: n // 2][rng.random((n // 2, p)) < 0.4] = np.nan
        y[-1, 0] = np.nan
    return system, y


def cycle_matrices(order, rho, frequency, cov):
    """Transition, shock and stationary covariance of similar cycles, the top order first."""
    cov = np.atleast_2d(cov)
    cos, sin = np.cos(frequency), np.sin(frequency)
    transition = np.kron(np.eye(order), rho * np.array([[cos, sin], [-sin, cos]]))
    transition = np.kron(transition + np.eye(2 * order, k=2), np.eye(len(cov)))
    shocks = np.kron(np.diag([0.0] * (2 * order - 2) + [1, 1]), cov)
    stationary, power = shocks, transition
    for _ in range(40):
        stationary, power = stationary + power @ stationary @ power.T, power @ power
    return transition, shocks, stationary


def trend_cycle_system(order, rho, frequency, slope_cov, cycle_cov, noise_cov):
    """Smooth trends plus similar cycles plus noise; the states are levels, slopes, cycles."""
    slope_cov = np.atleast_2d(slope_cov)
    p = len(slope_cov)
    transition, shocks, stationary = cycle_matrices(order, rho, frequency, cycle_cov)
    return System(
        design=np.kron([[1, 0, 1] + [0] * (2 * order - 1)], np.eye(p)),
        obs_cov=np.atleast_2d(noise_cov),
        transition=scipy.linalg.block_diag(np.kron([[1, 1], [0, 1]], np.eye(p)), transition),
        state_cov=scipy.linalg.block_diag(np.zeros((p, p)), slope_cov, shocks),
        initial_cov=scipy.linalg.block_diag(np.zeros((2 * p, 2 * p)), stationary),
        diffuse=list(range(2 * p)),
    )
