"""Draw each period's scales with the states integrated out, in one pass."""

import numpy as np

from ucm_pymc.kernels.compiler.jit import MATRIX, TABLE, VECTOR, Floats, Table, inner, shared
from ucm_pymc.kernels.linear.kalman import run_filter
from ucm_pymc.kernels.linear.simulation import GENERATOR
from ucm_pymc.kernels.pattern import STATE_COV, sizes
from ucm_pymc.kernels.scales.cumulants import (
    Reach,
    absorb,
    log_ratio,
    new_cumulant,
    observe_back,
    reach_of,
    step_back,
)
from ucm_pymc.kernels.scales.pattern import (
    HEAVY,
    SCALING,
    Scaling,
    draw_next,
    given_neighbours,
    heavy_log_density,
    prior_of,
)


@inner
def propose(
    scaling: Scaling, values: Floats, paths: Floats, k: int, t: int, is_local: bool,
    rng: np.random.Generator,
) -> tuple[float, float]:  # fmt: skip
    """Return a new log multiplier, and the log ratio of prior over proposal, new to old.

    Draws from the prior refresh ordinary periods, and local steps move the outliers.
    """
    kind, a, b = prior_of(scaling, values, k)
    old = paths[k, t]
    if kind != HEAVY:
        mean, var = given_neighbours(kind, a, b, paths[k], t)
        return mean + np.sqrt(var) * rng.standard_normal(), 0.0
    if not is_local:
        return draw_next(kind, a, b, old, t, rng), 0.0
    new = old + (6.0 if rng.random() < 0.25 else 2.0) * rng.standard_normal()
    return new, heavy_log_density(a, new) - heavy_log_density(a, old)


@inner
def _update_scale(
    scaling: Scaling, values: Floats, paths: Floats, k: int, t: int, reach: Reach, shifts: Floats,
    rng: np.random.Generator,
) -> bool:  # fmt: skip
    """Move one scale in period t by Metropolis-Hastings; say whether the likelihood has changed."""
    period, level, is_solved, first = t + scaling.presample, 0.0, False, paths[k, t]
    for attempt in range(2 if scaling.scales[k, 0] == HEAVY else 1):
        new, odds = propose(scaling, values, paths, k, t, attempt == 0, rng)
        if odds < -40.0 and new < 0.0:
            continue  # a smaller variance cannot gain that much likelihood
        shifts[k] = new - first
        proposed = log_ratio(reach, values, period, shifts)
        is_solved = -rng.standard_exponential() < proposed - level + odds
        if is_solved:
            level, paths[k, t] = proposed, new
    shifts[k] = paths[k, t] - first
    if level != 0.0 and not is_solved:
        log_ratio(reach, values, period, shifts)
    # Later scales may multiply the same values.
    for j in range(scaling.n_static, scaling.powers.shape[1]):
        if scaling.powers[k, j] != 0.0:
            stride = scaling.powers.shape[1] - scaling.n_static
            values[j + stride * period] *= np.exp(scaling.powers[k, j] * shifts[k])
    shifts[k] = 0.0
    return level != 0.0


@shared(TABLE, VECTOR, MATRIX, SCALING, MATRIX, GENERATOR)
def sweep(
    table: Table, values: Floats, y: Floats, scaling: Scaling, paths: Floats,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """Update `paths` and the `values` that hold them in every period but the first.

    The first also scales the start, so it needs the whole likelihood.
    """
    run = run_filter(table, values, y, True)
    if run.loglik == -np.inf:
        return
    p, m = sizes(table)
    # The pass conditions on one draw of the diffuse start, and then forgets it.
    mix = np.zeros((1, len(run.mix)))
    for k in range(len(run.mix)):
        weight = rng.standard_normal() if k else 1.0
        for j in range(len(run.mix)):
            mix[0, j] += weight * run.mix[k, j]
    cumulant, scratch = new_cumulant(table, 1)
    # No comprehension: after one, Numba 0.65 drops the stores into `reach.work` as dead code.
    reaches = [reach_of(table, scaling, STATE_COV, np.int64(0))]
    for k in range(1, len(paths)):
        reaches.append(reach_of(table, scaling, STATE_COV, k))
    shifts = np.zeros(len(paths))
    for t in range(len(y) - 1, scaling.presample, -1):
        observe_back(table, values, t, run.panels[t], run.factors[t], mix, cumulant, scratch)
        for k in range(len(paths)):
            reach = reaches[k]
            for i in range(len(reach.rows)):
                reach.work[3, 0, i] = cumulant[reach.rows[i], m + p]
                for j in range(len(reach.rows)):
                    reach.work[0, i, j] = cumulant[reach.rows[i], reach.rows[j]]
            if _update_scale(scaling, values, paths, k, t - scaling.presample, reach, shifts, rng):
                absorb(reach, cumulant, m + p, scratch)
        step_back(table, values, t, 1, cumulant, scratch)
