"""NUTS by nutpie, in coordinates that the curvature at the mode has made round."""

from typing import Any

import numpy as np

from ucm_pymc.kernels.jit import Floats
from ucm_pymc.samplers.running import Runner
from ucm_pymc.samplers.search import find_modes, hessian
from ucm_pymc.samplers.target import Target

_STATS = {
    "diverging": "diverging",
    "logp": "lp",
    "energy": "energy",
    "step_size": "step_size",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "mean_tree_accept": "acceptance_rate",
}


def _whitening(curvature: Floats) -> Floats:
    """Return the symmetric-like root S of the inverse curvature, which keeps axes recognisable."""
    curvature = np.nan_to_num(curvature, posinf=0, neginf=0)
    diagonal = np.diag(curvature)
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    roots, axes = np.linalg.eigh(curvature * np.outer(scale, scale))
    return scale[:, None] * (axes / np.sqrt(np.maximum(np.abs(roots), 1e-3))) @ axes.T


def sample_nuts(
    target: Target,
    *,
    draws: int,
    tune: int,
    chains: int,
    target_accept: float,
    rng: np.random.Generator,
    runner: Runner,
) -> tuple[Floats, dict[str, np.ndarray]]:
    """Return ``(chain, draw, size)`` points and the sampler's statistics."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    function = target.density_and_gradient
    with runner.stage("Compiling"):
        function(target.start)
    mode = find_modes(function, target.start, rng, runner)[0].point
    spread = _whitening(-hessian(function, mode))

    def density(round_point: Floats) -> tuple[float, Floats]:
        result = function(mode + spread @ round_point)
        return result[0], result[1:] @ spread

    def first_point(seed: int) -> Floats:
        point = np.random.default_rng(seed).normal(size=target.size)
        while not density(point)[0] > function(mode)[0] - 10 - target.size:
            point /= 2
        return point

    with runner.stage("Sampling", chains * (tune + draws)) as advance:

        def record(point: Floats) -> dict[str, Any]:
            advance(1)
            return {"point": mode + spread @ point}

        model = from_pyfunc(
            target.size,
            lambda: density,
            lambda *seeds: record,
            [np.dtype(float)],
            [(target.size,)],
            ["point"],
            make_initial_point_fn=first_point,
        )
        sampler = nutpie.sample(
            model,
            draws=draws,
            tune=max(tune, 1),
            chains=chains,
            cores=min(runner.cores, chains),
            seed=int(rng.integers(2**31)),
            target_accept=target_accept,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
        )
        try:
            trace = sampler.wait()
        except BaseException:
            # Left to itself, nutpie answers an interrupt with a silently shortened trace.
            sampler.cancel()
            raise
    stats = {ours: trace["sample_stats"][theirs].to_numpy() for theirs, ours in _STATS.items()}
    return trace["posterior"]["point"].to_numpy(), stats
