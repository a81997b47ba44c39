"""Draws of the states and the data from the model alone, and of the states given data."""

import numba
import numpy as np

from ucm_pymc.kernels.compiler.callback import caller
from ucm_pymc.kernels.compiler.jit import (
    MATRIX,
    TABLE,
    VECTOR,
    Floats,
    Table,
    inner,
    kernel,
    shared,
)
from ucm_pymc.kernels.linalg.covariance import square_root
from ucm_pymc.kernels.linear.means import state_means
from ucm_pymc.kernels.pattern import (
    DESIGN,
    INITIAL_COV,
    INITIAL_MEAN,
    OBS_COV,
    OBS_INTERCEPT,
    STATE_COV,
    STATE_INTERCEPT,
    TRANSITION,
    add_product,
    entries,
    sizes,
    value_of,
)

#: Calls a generated ``run(values, y, out) -> float`` by its address.
call_generated = caller(numba.float64, VECTOR, MATRIX, MATRIX)
_state_means = shared(TABLE, VECTOR, MATRIX)(state_means)
GENERATOR = numba.types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")


@inner
def _add_shocks(out: Floats, root: Floats, shocks: Floats, rng: np.random.Generator) -> None:
    for k in range(len(root)):
        for t in range(len(out)):
            shocks[t] = rng.standard_normal()
        for i in range(out.shape[1]):
            weight = root[k, i]
            for t in range(len(out) if weight else 0):
                out[t, i] += weight * shocks[t]


@shared(MATRIX, TABLE, TABLE, VECTOR, numba.int64, numba.float64, GENERATOR)
def _add_noise(
    out: Floats, mean: Table, cov: Table, values: Floats, first: int, weight: float,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """Add normal vectors to the periods from `first` on, with `weight` times their mean."""
    run = max(len(out) - first, 1)
    for e in range(len(cov)):
        run = 1 if cov[e, 3] else run
    shocks = np.empty(run)
    for t in range(first, len(out), run):
        _add_shocks(out[t : t + run], square_root(cov, values, t, out.shape[1]), shocks, rng)
    for e in range(len(mean) if weight else 0):
        for t in range(first, len(out)):
            out[t, mean[e, 0]] += weight * value_of(mean, e, values, t)


@inner
def _propagate(table: Table, values: Floats, y: Floats, states: Floats) -> None:
    transition, design = entries(table, TRANSITION), entries(table, DESIGN)
    for t in range(len(y)):
        if t > 0:
            add_product(states[t], transition, values, t, states[t - 1], 0)
        add_product(y[t], design, values, t, states[t], 0)


@shared(TABLE, VECTOR, numba.int64, numba.float64, numba.int64, MATRIX, MATRIX, GENERATOR)
def fill_sample(
    table: Table, values: Floats, known: int, weight: float, propagate: int, states: Floats,
    y: Floats, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Simulate into arrays that are zero, but for the state of the last of `known` periods.

    Means and intercepts count `weight` times. `propagate` is the address of
    `ucm_pymc.kernels.linear.unrolled.propagation_source`'s kernel, or 0 if there is none.
    """
    if known == 0:
        mean, cov = entries(table, INITIAL_MEAN), entries(table, INITIAL_COV)
        _add_noise(states[:1], mean, cov, values, 0, weight, rng)
    mean, cov = entries(table, STATE_INTERCEPT), entries(table, STATE_COV)
    _add_noise(states, mean, cov, values, max(known, 1), weight, rng)
    _add_noise(y, entries(table, OBS_INTERCEPT), entries(table, OBS_COV), values, 0, weight, rng)
    if propagate:
        call_generated(propagate, (values, y, states))
    else:
        _propagate(table, values, y, states)


@kernel
def simulate(
    table: Table, values: Floats, n: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw ``(n, m)`` states and ``(n, p)`` data. Diffuse states start at their initial mean."""
    p, m = sizes(table)
    states, y = np.zeros((n, m)), np.zeros((n, p))
    fill_sample(table, values, 0, 1.0, 0, states, y, rng)
    return states, y


@kernel
def fill_samples(
    table: Table, batch: Floats, known: int, weight: float, propagate: int, states: Floats,
    y: Floats, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Run `fill_sample` for each row of values."""
    for k in range(len(batch)):
        fill_sample(table, batch[k], known, weight, propagate, states[k], y[k], rng)


@kernel
def draw_states(
    table: Table, batch: Floats, y: Floats, propagate: int, means: int, rng: np.random.Generator
) -> Floats:
    """Draw ``(n, m)`` states given the data for each row of values (Durbin and Koopman 2002).

    Means and intercepts enter the smoother alone, not the simulation too (Jarociński 2015).
    `propagate` and `means` are the addresses of generated kernels, or 0.
    """
    paths = np.zeros((len(batch), len(y), sizes(table)[1]))
    for k in range(len(batch)):
        values, states, residual = batch[k], paths[k], np.zeros(y.shape)
        fill_sample(table, values, 0, 0.0, propagate, states, residual, rng)
        for t in range(len(y)):
            for i in range(y.shape[1]):
                residual[t, i] = y[t, i] - residual[t, i]
        if not means or np.isnan(call_generated(means, (values, residual, states))):
            mean = _state_means(table, values, residual)
            for t in range(len(y)):
                for i in range(states.shape[1]):
                    states[t, i] += mean[t, i]
    return paths


@kernel
def each_draw(address: int, batch: Floats, y: Floats, out: Floats) -> Floats:
    """Run a generated smoother for each row of values, on one sample or on one for each."""
    logliks = np.empty(len(batch))
    for k in range(len(batch)):
        logliks[k] = call_generated(address, (batch[k], y[k % len(y)], out[k]))
    return logliks
