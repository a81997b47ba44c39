"""Likelihood, gradient and state draws against statsmodels, pymc-extras and dynamax."""

import json
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.simulation_smoother import SimulationSmoother

import ucm_pymc as ucm
from benchmarks.timing import (
    PARAMETERS,
    best_times,
    in_new_process,
    nine_series,
    read,
    show,
    us_gdp,
)
from tests.dense import trend_cycle_system
from ucm_pymc.kernels.compiler.jit import as_floats
from ucm_pymc.samplers.target import Target
from ucm_pymc.statespace.engine import engine_for
from ucm_pymc.statespace.graphs import interpret
from ucm_pymc.statespace.variable import find_system

NAMES = ["cycle_rho", "cycle_frequency", "trend_slope_var", "cycle_var", "noise_var"]


def packed(model, **parameters):
    """Return a model's engine, values and data, at given parameters or near its initial point."""
    variable, target = find_system(model), Target(model)
    op, values = variable.owner.op, variable.owner.inputs[2]
    if not parameters:
        point = target.start + np.random.default_rng(0).uniform(-0.5, 0.5, target.size)
        parameters = target.constrain(point[None, None]).isel(chain=0, draw=0)
    given = [np.asarray(parameters[rv.name], dtype=float) for rv in model.free_RVs]
    y = model.rvs_to_values[variable].data
    y = as_floats(np.vstack([np.full((op.presample, y.shape[1]), np.nan), y]))
    return engine_for(op.pattern), as_floats(interpret(model.free_RVs, [values])(*given)[0]), y


def trend_cycle(y, order):
    return packed(ucm.zoo.trend_cycle(y, order), **dict(zip(NAMES, PARAMETERS[order], strict=True)))


def in_statsmodels(pattern, values, y):
    """The same matrices, with shocks for the driven states only and the exact diffuse start."""
    m, cov = pattern.n_states, pattern.dense("state_cov", values)
    driven = np.flatnonzero(np.diag(cov))
    peer = SimulationSmoother(y.shape[1], m, len(driven))
    peer.bind(np.ascontiguousarray(y))
    for name in ("design", "obs_cov", "transition", "state_intercept"):
        peer[name] = pattern.dense(name, values)
    peer["selection"], peer["state_cov"] = np.eye(m)[:, driven], cov[np.ix_(driven, driven)]
    start, is_diffuse = Initialization(m), np.isin(np.arange(m), pattern.diffuse)
    for block in np.split(np.arange(m), np.flatnonzero(np.diff(is_diffuse)) + 1):
        known = {"stationary_cov": pattern.dense("initial_cov", values)[np.ix_(block, block)]}
        kind, options = ("diffuse", {}) if is_diffuse[block[0]] else ("known", known)
        start.set((int(block[0]), int(block[-1]) + 1), kind, **options)
    peer.initialize(start)
    return peer


def against_statsmodels(folder):
    gdp, rng = us_gdp(folder), np.random.default_rng(0)
    engine, values, y = trend_cycle(gdp, 2)
    peer = in_statsmodels(engine.pattern, values, y)
    assert_allclose(engine.loglik(values, y), peer.loglike(), 1e-8)
    model = ucm.zoo.trend_cycle(gdp)
    logp, point = model.compile_logp(), model.initial_point()
    kernel, whole, theirs = best_times(
        lambda: engine.loglik(values, y), lambda: logp(point), peer.loglike
    )
    show("Likelihood kernel, order 2, 232 quarters", kernel, theirs, "statsmodels")
    show("The same through `model.compile_logp()`", whole, theirs, "statsmodels")

    assert_allclose(
        engine.state_means(values[None], y)[0], peer.smooth().smoothed_state.T, atol=1e-6
    )
    smoother = peer.simulation_smoother(simulation_output=1)
    # A fit draws 50 at a time, which shares the cost of handing the generator to Numba.
    batch, quick = np.tile(values, (50, 1)), engine.draw_states
    one, fifty, theirs = best_times(
        lambda: quick(batch[:1], y, rng), lambda: quick(batch, y, rng), smoother.simulate
    )
    show("One state draw, order 2", one, theirs, "statsmodels")
    show("The same in a batch of 50", fifty / 50, theirs, "statsmodels")

    engine, values, y = packed(ucm.zoo.phillips_curve(nine_series(folder)))
    peer = in_statsmodels(engine.pattern, values, y)
    assert_allclose(engine.loglik(values, y), peer.loglike(), 1e-8)
    times = best_times(lambda: engine.loglik(values, y), peer.loglike)
    show("Likelihood kernel, nine series, 33 states", *times, "statsmodels")


def nine_series_likelihood(folder):
    """The seconds of statsmodels' likelihood, in which the nine-series fit is counted."""
    engine, values, y = packed(ucm.zoo.phillips_curve(nine_series(folder)))
    return best_times(in_statsmodels(engine.pattern, values, y).loglike)[0]


def against_extras_and_dynamax(folder, python):
    gdp = us_gdp(folder)
    y = as_floats(gdp.to_numpy()[:, None])

    def proper(order):
        system = trend_cycle_system(order, *PARAMETERS[order])
        start = np.r_[y[0], np.zeros(system.m - 1)]
        return replace(system, initial_mean=start, initial_cov=100 * np.eye(system.m), diffuse=[])

    theirs = in_new_process(python, "benchmarks.peers", "extras_gradient", folder)[1]
    # pymc-extras adds a jitter of 1e-8 to its covariances.
    assert_allclose(proper(1).loglik(y), theirs["loglik"], 1e-5)
    model = ucm.zoo.trend_cycle(gdp, 1)
    gradient, point = model.compile_dlogp(), model.initial_point()
    show(
        "Gradient through `compile_dlogp()`, order 1",
        *best_times(lambda: gradient(point)),
        theirs["seconds"],
        "pymc-extras",
    )

    system = proper(2)
    matrices = json.dumps(
        {
            name: np.asarray(value).tolist()
            for name, value in vars(system).items()
            if name not in ("p", "m", "diffuse")
        }
    )
    theirs = in_new_process(python, "benchmarks.peers", "dynamax_filter", folder, matrices)[1]
    pattern, values = system.sparse(keep_zeros=False)
    engine = engine_for(pattern)
    assert_allclose(engine.loglik(values, y), theirs["loglik"], 1e-7)
    ours = best_times(
        lambda: engine.loglik(values, y), lambda: engine.loglik_and_gradient(values, y)
    )
    for work, own, peer in zip(("Likelihood", "Gradient"), ours, theirs["seconds"], strict=True):
        show(f"{work}, order 2, proper start", own, peer, "dynamax")


def kildemarks_schedule(folder):
    """80,000 iterations and 20,000 state draws, against the same work in a Python loop."""
    y = np.log(read(folder, "denmark_quarterly")["gdp"])
    model = ucm.zoo.trend_cycle(y, priors=ucm.priors.kildemark())
    # Three iterations for each parameter and tuning step: 60,000 before the 20,000 that are kept.
    options = {"sampler": "metropolis", "chains": 1, "tune": 4000, "thin": 1, "random_seed": 1}
    ucm.fit(model, draws=20_000, **options)  # compiles
    started = time.perf_counter()
    fit = ucm.fit(model, draws=20_000, **options)
    ours = time.perf_counter() - started

    centre = fit.summary().loc[NAMES, "mean"]
    engine, values, data = packed(model, **centre)
    peer, rng = in_statsmodels(engine.pattern, values, data), np.random.default_rng(0)
    smoother = peer.simulation_smoother(simulation_output=1)
    cycle = Initialization(4, "stationary")
    peer.initialize(Initialization(6))
    peer.initialization.set((0, 2), "diffuse")
    peer.initialization.set((2, 6), cycle)

    def loglik(theta):
        cos, sin = theta[0] * np.cos(theta[1]), theta[0] * np.sin(theta[1])
        peer["transition", 2:4, 2:4] = peer["transition", 4:, 4:] = [[cos, sin], [-sin, cos]]
        peer["state_cov"], peer["obs_cov", 0, 0] = np.diag(theta[[2, 3, 3]]), theta[4]
        return peer.loglike()

    lower, width = (
        np.array([0.001, 0.001, 1e-6, 1e-6, 1e-6]),
        np.array([0.989, np.pi - 0.001, 1e6, 1e6, 1e6]),
    )

    def density(x):
        share = 1 / (1 + np.exp(-x))
        return loglik(lower + width * share) + np.log(share * (1 - share)).sum()

    assert_allclose(loglik(centre.to_numpy()), engine.loglik(values, data), 1e-6)
    x = np.log((centre - lower) / (lower + width - centre)).to_numpy()
    started, current = time.perf_counter(), density(x)
    for iteration in range(80_000):
        candidate = x + 0.3 * rng.normal(size=5)
        proposed = density(candidate)
        if np.log(rng.random()) < proposed - current:
            x, current = candidate, proposed
        if iteration >= 60_000:
            density(x)
            smoother.simulate()
    show(
        "Kildemark's whole schedule", ours, time.perf_counter() - started, "a loop over statsmodels"
    )


def gradient_costs(folder):
    gdp, logs = us_gdp(folder), 100 * np.log(read(folder, "us_2005_vintage"))
    with pm.Model() as level:
        ucm.observe(gdp, ucm.RandomWalk("level") + ucm.Noise("noise"))
    cases = {
        "local level": packed(level),
        "order 1": trend_cycle(gdp, 1),
        "order 2": trend_cycle(gdp, 2),
        "order 4": packed(ucm.zoo.trend_cycle(gdp, 4)),
        "three similar cycles": packed(ucm.zoo.similar_cycles(logs.iloc[:, :3])),
        "nine series": packed(ucm.zoo.phillips_curve(nine_series(folder))),
    }
    for name, (engine, *arguments) in cases.items():
        value, both = best_times(
            lambda e=engine, a=arguments: e.loglik(*a),
            lambda e=engine, a=arguments: e.loglik_and_gradient(*a),
        )
        print(f"{name}: {value * 1e6:.1f} µs, and {both / value:.1f} times that with the gradient")


def posterior_gradient_costs():
    """The same for each zoo model's whole log posterior, as the samplers call it."""
    data = ucm.datasets.us_macro()
    real = ["gdp", "consumption", "investment"]
    data[real] = 100 * np.log(data[real])
    columns = {"trend_cycle": "gdp", "kim_nelson": "gdp", "similar_cycles": real}
    others = ["output_inflation", "phillips_curve", "new_keynesian", "real_business_cycle"]
    for name in [*columns, *others]:
        target = Target(getattr(ucm.zoo, name)(data[columns.get(name, data.columns)]))
        point = target.start + np.random.default_rng(0).uniform(-0.3, 0.3, target.size)
        assert_allclose(target.density(point)[0], target.density_and_gradient(point)[0], 1e-9)
        value, both = best_times(
            partial(target.density, point), partial(target.density_and_gradient, point)
        )
        print(f"{name}: {value * 1e6:.1f} µs, and {both / value:.1f} times that", flush=True)
