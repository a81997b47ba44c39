"""Slow and plain references for switching systems: enumeration, and Kim's filter as printed."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import cholesky
from scipy.linalg import block_diag
from scipy.special import logsumexp
from scipy.stats import Covariance, multivariate_normal

import ucm_pymc as ucm
from tests.dense import VARYING, System, cycle_matrices, random_system
from ucm_pymc.kernels.compiler.jit import as_floats
from ucm_pymc.kernels.switching.kim import run_kim
from ucm_pymc.kernels.switching.pattern import SwitchingPattern
from ucm_pymc.statespace.graphs import Batched
from ucm_pymc.statespace.variable import find_system


@dataclass
class Switching:
    systems: list
    transition: np.ndarray

    @property
    def ergodic(self):
        return np.linalg.matrix_power(self.transition, 2**14)[0]

    def sparse(self):
        """The kernels' form, with a value of its own for every cell in every regime."""
        pattern, _ = self.systems[0].sparse()
        own = [system.sparse()[1][1:] for system in self.systems]
        values = np.r_[1.0, *own, self.transition.ravel(), self.ergodic]
        shifts = [0] + [len(own[0])] * len(own[0])
        return SwitchingPattern(pattern, len(own), shifts, 1 + len(own) * len(own[0])), values

    def along(self, path):
        by_period = {
            name: np.array([self.systems[j].at(name, t) for t, j in enumerate(path)])
            for name in VARYING
        }
        return replace(self.systems[path[0]], **by_period)

    def enumerate(self, y):
        """The exact log likelihood, regime probabilities, and states' means and variances."""
        paths = np.array([*itertools.product(range(len(self.systems)), repeat=len(y))])
        logs = np.log(self.ergodic[paths[:, 0]])
        logs += np.log(self.transition[paths[:, :-1], paths[:, 1:]]).sum(axis=1)
        size, moments = len(y) * self.systems[0].m, []
        for k, path in enumerate(paths):
            loglik, mean, cov = self.along(path).condition(y)
            logs[k] += loglik
            moments.append([mean[:size], np.diag(cov)[:size] + mean[:size] ** 2])
        weights = np.exp(logs - logsumexp(logs))
        mean, square = np.tensordot(weights, moments, 1).reshape(2, len(y), -1)
        probabilities = np.tensordot(weights, np.eye(len(self.systems))[paths], 1)
        return logsumexp(logs), probabilities, mean, square - mean**2

    def kim(self, y, wide=1e8):
        """Kim's log likelihood, filtered probabilities and means, from a wide finite start."""
        probabilities, distributions, loglik, history = np.ones(1), [None], 0.0, []
        for t, row in enumerate(np.reshape(y, (len(y), -1))):
            moves = self.transition if t else self.ergodic[None]
            branches = [
                [_step(s, t, distribution, row, wide) for distribution in distributions]
                for s in self.systems
            ]
            logs = np.array([[b[0] for b in own] for own in branches]) + np.log(
                moves.T * probabilities
            )
            loglik += logsumexp(logs)
            weights, distributions = np.exp(logs - logsumexp(logs)), []
            probabilities = weights.sum(axis=1)
            for shares, own in zip(weights / probabilities[:, None], branches, strict=True):
                mean = sum(s * b[1] for s, b in zip(shares, own, strict=True))
                covs = [cov + np.outer(a - mean, a - mean) for _, a, cov in own]
                distributions.append((mean, np.tensordot(shares, covs, 1)))
            history.append((probabilities, probabilities @ [mean for mean, _ in distributions]))
        loglik += len(self.systems[0].diffuse) * np.log(wide) / 2
        return loglik, *map(np.array, zip(*history, strict=True))


def _step(system, t, distribution, row, wide):
    if t:
        transition = system.at("transition", t)
        mean = system.at("state_intercept", t) + transition @ distribution[0]
        cov = transition @ distribution[1] @ transition.T + system.at("state_cov", t)
    else:
        flat = np.isin(np.arange(system.m), system.diffuse)
        mean, cov = system.initial_mean, system.initial_cov + wide * np.diag(flat)
    seen = ~np.isnan(row)
    if not seen.any():
        return 0.0, mean, cov
    design = system.at("design", t)[seen]
    error = row[seen] - system.at("obs_intercept", t)[seen] - design @ mean
    variance = design @ cov @ design.T + system.at("obs_cov", t)[np.ix_(seen, seen)]
    gain = np.linalg.solve(variance, design @ cov).T
    density = multivariate_normal.logpdf(error, cov=Covariance.from_cholesky(cholesky(variance)))
    return density, mean + gain @ error, cov - gain @ variance @ gain.T


def random_switching(rng, count=2, n=8, **options):
    """Everything switches, except the loadings where there are diffuse states."""
    first, y = random_system(rng, n, **options)
    systems = [first]
    for _ in range(count - 1):
        other, _ = random_system(rng, n, **options | {"m": first.m, "p": first.p})
        shared = {"design": first.design, "transition": first.transition} if first.diffuse else {}
        systems.append(replace(other, diffuse=first.diffuse, **shared))
    return Switching(systems, rng.dirichlet(np.full(count, 3.0), count)), y


def plucking(priors, order=1):
    """The zoo's model from its equations; the states are level, slope and cycle."""
    dynamics = order, priors["cycle_rho"], priors["cycle_frequency"]
    start = cycle_matrices(*dynamics, priors["cycle_var"][0])[2]
    systems = []
    for j in range(2):
        transition, shocks, _ = cycle_matrices(*dynamics, priors["cycle_var"][j])
        trend = np.diag([priors["trend_level_var"][j], priors["trend_slope_var"]])
        systems.append(
            System(
                design=np.array([[1.0, 0, 1] + [0] * (2 * order - 1)]),
                obs_cov=np.zeros((1, 1)),
                transition=block_diag([[1, 1], [0, 1]], transition),
                state_cov=block_diag(trend, shocks),
                state_intercept=np.r_[np.zeros(2 * order), [j * priors["cycle_pluck"]] * 2],
                initial_cov=block_diag(np.zeros((2, 2)), start),
                diffuse=[0, 1],
            )
        )
    q, p = priors["regime_stay"]
    return Switching(systems, np.array([[q, 1 - q], [1 - p, p]]))


def fixed_fit(model, draws=100, **options):
    return ucm.fit(model, draws=draws, chains=1, random_seed=1, **options)


def kim_loglik(model):
    """The likelihood of a fixed model in the form that samplers see, with no graph compiled."""
    variable = find_system(model)
    op, y = variable.owner.op, model.rvs_to_values[variable].data
    values = as_floats(Batched([], [variable.owner.inputs[2]])(1, [])[0][0])
    padded = np.vstack([np.full((op.presample, y.shape[1]), np.nan), y])
    return run_kim(op.pattern.tables, values, padded, False, False)[0]


FIXED = {
    "trend_slope_var": 0.002,
    "trend_level_var": [0.2, 0.5],
    "cycle_rho": 0.8,
    "cycle_frequency": 0.3,
    "cycle_var": [0.15, 0.6],
    "cycle_pluck": -1.1,
    "regime_stay": [0.92, 0.7],
}
