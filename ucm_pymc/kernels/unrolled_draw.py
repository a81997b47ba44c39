"""Source code of the simulation smoother's first half for one small pattern."""

from ucm_pymc.kernels.pattern import Pattern
from ucm_pymc.kernels.symbolic import carry, statements
from ucm_pymc.kernels.unrolled import Unrolled

_TEMPLATE = """import numpy as np

from ucm_pymc.kernels.jit import kernel
from ucm_pymc.kernels.pattern import INITIAL_COV, OBS_COV, STATE_COV, entries
from ucm_pymc.kernels.simulation import _add_noise


@kernel
def run(table, values, y, rng):
    n, zero, one = len(y), np.int64(0), np.int64(1)
    states, rest = np.zeros((n, {n_states})), np.zeros(y.shape)
    _add_noise(states, entries(table, INITIAL_COV), values, zero, one, rng)
    _add_noise(states, entries(table, STATE_COV), values, one, n, rng)
    _add_noise(rest, entries(table, OBS_COV), values, zero, n, rng)
    {start}
    for t in range(n):
        {step}
    return states, rest
"""


def simulation_source(pattern: Pattern) -> str:
    """Return a module whose ``run`` simulates states without means, and takes their data from y.

    It uses the random numbers as `ucm_pymc.kernels.simulation.simulate` does.
    """
    symbols = Unrolled(pattern)
    apply, before = symbols.program.apply, symbols.program.inputs("x", pattern.n_states, 1)[:, 0]
    carried = symbols.matrix("transition", "t") @ before
    state = [apply(f"states[t, {i}]") + value for i, value in enumerate(carried)]
    signal = symbols.design @ state
    step = statements([*state, *signal])
    step += [f"states[t, {i}] = {value}" for i, value in enumerate(state)]
    step += [f"rest[t, {i}] = y[t, {i}] - rest[t, {i}] - {s}" for i, s in enumerate(signal)]
    start = [f"v{offset} = values[{offset}]" for offset in sorted(symbols.fixed)]
    return _TEMPLATE.format(
        n_states=pattern.n_states,
        start="\n    ".join(start + [f"{symbol} = 0.0" for symbol in before]),
        step="\n        ".join(step + carry(before, state)),
    )
