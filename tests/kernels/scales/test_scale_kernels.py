"""The kernels against the Kalman filter, on a model with every complication at once."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import ucm_pymc as ucm
from ucm_pymc.kernels.linear.filtered import filter_states
from ucm_pymc.kernels.linear.kalman import loglik
from ucm_pymc.kernels.scales.leave_one_out import leave_one_out
from ucm_pymc.kernels.scales.moves import Likelihood, general_filters, gradient_at, update_periods
from ucm_pymc.kernels.scales.particles import Request, run_particles
from ucm_pymc.kernels.scales.pattern import continue_paths, rescale
from ucm_pymc.samplers.scale_plan import ScalePlan
from ucm_pymc.samplers.target import Target
from ucm_pymc.statespace.graphs import generic_value
from ucm_pymc.statespace.scales import at_scales, latent_paths, layout_scaling
from ucm_pymc.statespace.variable import find_system

N = 9


def tangled(first, second, third=1.0):
    """Two series with a lag, a gap, a late start, a vector shock and a correlation."""
    y = np.random.default_rng(0).normal(size=(N, 2)).cumsum(axis=0) + 50
    y[4, 0] += 7
    y[:2, 1] = y[6, 0] = np.nan
    with pm.Model() as model:
        cycle = ucm.Cycle("cycle", order=2, rho=0.6, frequency=0.5, var=0.2, scale=first)
        noise = ucm.Noise("noise", series=["a", "b"], cov=[[0.3, 0.1], [0.1, 0.2]], scale=second)
        walk = ucm.RandomWalk("walk", drift=0.3, var=0.1, scale=third)
        ucm.observe(
            pd.DataFrame(y, columns=["a", "b"]),
            {
                "a": walk + cycle + noise,
                "b": ucm.Trend("trend", slope_var=0.01) - 0.5 * cycle.lag(1) + noise,
            },
            correlations={("walk", "cycle"): 0.4},
        )
    return model


class Case:
    def __init__(self, model, form):
        system = find_system(model)
        layout, plan = system.owner.op.layout, ScalePlan(Target(model))
        is_layout = form == "layout"
        self.pattern = layout.pattern if is_layout else plan.pattern
        self.scaling = layout_scaling(layout) if is_layout else plan.scaling
        self.tensor, self.variables = (
            system.owner.inputs[2 + is_layout],
            latent_paths(model, layout),
        )
        self.y, self.shape = plan.y, plan.shape
        self.unit = generic_value(at_scales(self.tensor, self.variables, np.zeros(self.shape)))
        self.likelihood = Likelihood(
            self.pattern.table, self.y, self.scaling, general_filters(True)
        )

    def values(self, paths):
        out = np.empty(len(self.unit))
        rescale(self.scaling, self.unit, paths, out)
        return out

    def loglik(self, paths, y=None):
        return loglik(self.pattern.table, self.values(paths), self.y if y is None else y)

    def prior_draw(self, rng):
        paths = np.zeros(self.shape)
        continue_paths(self.scaling, self.unit, paths, 0, rng)
        return paths


@pytest.fixture(scope="module")
def model():
    tails = ucm.HeavyTails("tails", nu=3)
    volatility = ucm.Volatility("volatility", persistence=0.8, var=0.3)
    return tangled(ucm.HeavyTails("jumps", nu=4), tails * volatility, volatility)


@pytest.fixture(scope="module", params=["likelihood", "layout"])
def case(model, request):
    return Case(model, request.param)


def test_latent_scales_give_the_likelihood_of_the_same_known_scales(case):
    paths = case.prior_draw(np.random.default_rng(1))
    volatility, jumps, tails = np.exp(paths / 2)
    known = tangled(jumps, tails * volatility, volatility)
    assert case.loglik(paths) == pytest.approx(known.logp().eval(mode="FAST_COMPILE"), abs=1e-9)
    assert_allclose(
        case.values(paths), generic_value(at_scales(case.tensor, case.variables, paths))
    )


def test_the_gradient_of_the_paths_is_that_of_finite_differences(case):
    paths, found = case.prior_draw(np.random.default_rng(2)), np.empty(case.shape)
    gradient_at(case.likelihood, case.unit, paths, found)
    steps = 1e-5 * np.eye(paths.size).reshape(-1, *paths.shape)
    expected = [(case.loglik(paths + h) - case.loglik(paths - h)) / 2e-5 for h in steps]
    assert_allclose(found.ravel(), expected, atol=1e-6)


def particles(case, count, rng, path=None, readout=None):
    known = (np.empty((0, 0)), 0) if path is None else (path, N)
    rows = (np.empty((0, 4), np.uint32), 0) if readout is None else (readout, 1)
    request = Request(*rows, np.empty(0, np.int64), 0, 1, *known)
    late = np.array([False, True, False])
    return run_particles(
        case.pattern.table, case.unit, case.y, case.scaling, late, count, request, rng
    )


def test_a_particle_with_given_scales_is_the_kalman_filter(model):
    case, rng = Case(model, "layout"), np.random.default_rng(3)
    paths, layout = case.prior_draw(rng), find_system(model).owner.op.layout
    entries = layout.components["trend"].entries
    run = particles(case, 1, rng, paths, entries.astype(np.uint32))
    exact, state = filter_states(case.pattern.table, case.values(paths), case.y), entries[0, 1]
    assert_allclose(run.terms, exact.terms[1:], atol=1e-9)
    assert np.isnan(run.filtered[:2, 0, 0]).all()
    assert_allclose(run.filtered[2:, 0, 0, 0], exact.mean[3:, state], atol=1e-9)
    assert_allclose(run.filtered[2:, 0, 1, 0], exact.cov[3:, state, state], atol=1e-9)


@pytest.fixture(scope="module")
def weighted_prior(model):
    """Importance sampling from the prior, which nine periods allow."""
    case, rng = Case(model, "likelihood"), np.random.default_rng(4)
    paths = np.array([case.prior_draw(rng) for _ in range(60_000)])
    return paths, np.array([case.loglik(path) for path in paths])


def test_sweeps_and_swaps_draw_the_posterior(case, weighted_prior):
    draws, logs = weighted_prior
    weights = np.exp(logs - logsumexp(logs))
    rng, paths, chain = np.random.default_rng(5), np.zeros(case.shape), []
    for _ in range(15_000):
        update_periods(case.likelihood, case.unit, paths, 3, rng)
        chain.append(paths.copy())
    mean = np.tensordot(weights, draws, 1)
    sd = np.sqrt(np.tensordot(weights, (draws - mean) ** 2, 1))
    assert mean[2, 4] > 2
    assert_allclose((np.mean(chain, axis=0) - mean) / sd, 0, atol=0.15)
    assert_allclose(np.std(chain, axis=0) / sd, 1, atol=0.12)


def test_the_particle_likelihood_is_unbiased(model, weighted_prior):
    case, rng, logs = Case(model, "layout"), np.random.default_rng(6), weighted_prior[1]
    runs = [particles(case, 30, rng).terms.sum() for _ in range(4000)]
    assert logsumexp(runs, b=1 / len(runs)) == pytest.approx(
        logsumexp(logs, b=1 / len(logs)), abs=0.08
    )


@pytest.mark.parametrize("row", [3, 4, 6, 8])
def test_a_loo_term_integrates_out_its_own_scale(row):
    case = Case(tangled(1.0, ucm.HeavyTails("tails", nu=3)), "layout")
    paths = case.prior_draw(np.random.default_rng(7))
    paths[0, 4] = 4.5
    found = leave_one_out(case.pattern.table, case.values(paths), case.y, case.scaling, paths)
    without, nodes, both = case.y.copy(), np.linspace(-5, 25, 300), []
    without[1 + row] = np.nan
    for paths[0, row] in nodes:
        both.append([case.loglik(paths), case.loglik(paths, without)])
    prior = stats.invgamma.logpdf(np.exp(nodes), 1.5, scale=1.5) + nodes
    whole, rest = logsumexp(np.array(both).T + prior, axis=1)
    assert found[row] == pytest.approx(whole - rest, abs=0.01)
