"""Time and memory against the number of periods and of states."""

import sys
import tracemalloc

import numpy as np

from benchmarks.timing import PARAMETERS, best_times
from tests.dense import System, trend_cycle_system
from ucm_pymc.statespace.engine import engine_for


def costs(system, y):
    """Seconds for the likelihood, the gradient and a state draw, and the gradient's peak bytes."""
    pattern, values = system.sparse(keep_zeros=False)
    engine, rng = engine_for(pattern), np.random.default_rng(0)
    times = best_times(
        lambda: engine.loglik(values, y),
        lambda: engine.loglik_and_gradient(values, y),
        lambda: engine.draw_states(values[None], y, rng),
        rounds=3,
    )
    tracemalloc.start()
    engine.loglik_and_gradient(values, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return times, peak


def report():
    rng = np.random.default_rng(0)
    print("| Periods | Likelihood | Gradient | State draw | Memory |\n|---|---|---|---|---|")
    for n in (232, 2320, 100_000):
        times, peak = costs(
            trend_cycle_system(2, *PARAMETERS[2]), rng.normal(size=(n, 1)).cumsum(0)
        )
        cells = [f"{1e9 * seconds / n:.0f} ns" for seconds in times]
        print(f"| {n:,} | {' | '.join(cells)} | {peak / n:.0f} bytes |")
    print("\n| States | Likelihood | Gradient | State draw |\n|---|---|---|---|")
    for m in (20, 50, 100, 200):
        transition = np.kron(np.eye(m // 2), [[0.8, 0.3], [-0.3, 0.8]])
        system = System(rng.normal(size=(3, m)), np.eye(3), transition, np.eye(m), np.eye(m) / 0.27)
        times, _ = costs(system, rng.normal(size=(232, 3)))
        print(f"| {m} | {' | '.join(f'{1e3 * seconds:.2f} ms' for seconds in times)} |")
    sys.stdout.flush()
