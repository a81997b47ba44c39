"""The evidence of a model with latent scales, by importance sampling of its parameters.

A particle filter's likelihood is noisy, which would bias a bridge but not an importance sampler
(Tran, Scharth, Pitt and Kohn 2013). The filter is also slow, so the work has two steps: `propose`
needs the model and is quick enough for every save, and `integrate` needs only its result.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ucm_pymc._utils.parallel import Runner
from ucm_pymc.analysis.comparison.bridge_sampling import SkewedNormal, log_mean
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.results.sources import evaluate_systems
from ucm_pymc.results.systems import Systems, chunks
from ucm_pymc.samplers.target import Target
from ucm_pymc.statespace.graphs import Batched

# The proposal is Student's t, since its tails must be heavier than the posterior's.
_FREEDOM = 10
_FEWEST, _MOST, _SMALL_ERROR = 200, 1000, 0.15
# If all the parameters are fixed, a few long runs of the filter do best.
_LONG_RUNS, _MANY_PARTICLES = 12, 5000


def propose(
    target: Target, prior: Any, places: np.ndarray, draws: Floats | None, rng: np.random.Generator
) -> dict[str, Any]:
    """Return proposals' systems and log ratios of prior to proposal, as plain lists.

    The parameters lie at `places` of the target's vector, and have the log density `prior` and the
    posterior `draws`, or None if there are no parameters.
    """
    count = _LONG_RUNS if draws is None else _MOST
    points, ratios = np.tile(target.start, (count, 1)), np.zeros(count)
    if draws is not None:
        distribution = SkewedNormal(draws, _FREEDOM)
        points[:, places] = distribution.draw(count, rng)
        ratios -= distribution.judge(points[:, places])[0]
    with np.errstate(all="ignore"):
        ratios += Batched(target.variables, [prior])(count, target.split(points))[0]
        systems = evaluate_systems(target.model, target.constrain(points[None]))
    is_possible = np.isfinite(ratios) & np.isfinite(systems.varying).all(axis=1)
    # With the scales at one, a path repeats the same value in every period.
    kept = systems.varying[is_possible].T
    distinct = {column.tobytes(): column for column in kept}
    numbers = {key: len(systems.fixed) + k for k, key in enumerate(distinct)}
    moved = [*range(len(systems.fixed)), *(numbers[column.tobytes()] for column in kept)]
    return {
        "is_possible": is_possible.tolist(),
        "ratios": ratios[is_possible].tolist(),
        "fixed": systems.fixed.tolist(),
        "varying": [column.tolist() for column in distinct.values()],
        "source": np.take(moved, systems.source).tolist(),
        "particles": _MANY_PARTICLES if draws is None else None,
        "seed": int(rng.integers(2**53)),
    }


def integrate(like: Systems, proposals: dict[str, Any], runner: Runner) -> tuple[float, float]:
    """Return the log evidence and its standard error, filtering until that is small."""
    is_possible, ratios = np.array(proposals["is_possible"]), np.array(proposals["ratios"])
    varying = np.reshape(proposals["varying"], (len(proposals["varying"]), len(ratios))).T
    parts: dict = {name: np.array(proposals[name]) for name in ("fixed", "source")}
    systems, rng = replace(like, varying=varying, **parts), np.random.default_rng(proposals["seed"])
    logs, numbers = np.full(len(is_possible), -np.inf), is_possible.cumsum() - 1
    with runner.stage("Integrating the scales out", len(logs)) as advance:
        for chunk in chunks(np.arange(len(logs))):
            kept = chunk[is_possible[chunk]]
            loglik = systems.unbiased_loglik(numbers[kept], rng, proposals["particles"])
            logs[kept] = np.where(np.isfinite(loglik), ratios[numbers[kept]] + loglik, -np.inf)
            value, error = log_mean(logs[: chunk[-1] + 1], independent=True)
            advance(len(chunk))
            if error < _SMALL_ERROR and chunk[-1] + 1 >= _FEWEST:
                break
    return value, error
