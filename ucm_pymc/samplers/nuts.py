"""NUTS, scaled by the curvature at the mode: by nutpie, or with jumps if there are several."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ucm_pymc.kernels.jit import Floats
from ucm_pymc.samplers.jumping import JumpingChain
from ucm_pymc.samplers.running import Runner
from ucm_pymc.samplers.search import Basin, find_basins
from ucm_pymc.samplers.target import Target

# Modes down to this share of the heaviest one's mass are visited by jumps.
_LIGHTEST = 0.005
_STATS = {
    "diverging": "diverging",
    "logp": "lp",
    "energy": "energy",
    "step_size": "step_size",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "mean_tree_accept": "acceptance_rate",
}


def _allot(basins: list[Basin], chains: int) -> list[Basin]:
    """Share the chains among the modes by mass, so that R-hat sees any that matter."""
    mass = np.exp([basin.log_mass - basins[0].log_mass for basin in basins])
    places = np.searchsorted(np.cumsum(mass) / mass.sum(), (np.arange(chains) + 0.5) / chains)
    return [basins[k if mass[k] > 0.2 else 0] for k in places]


def _run_chain(
    basin: Basin, rng: np.random.Generator, advance: Callable[[float], None], **options: Any
) -> Any:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    size = len(basin.point)
    start = rng.normal(size=size)
    while not basin(start)[0] > basin.value - 10 - size:
        start /= 2

    def density(round_point: Floats) -> tuple[float, Floats]:
        result = basin(round_point)
        return result[0], result[1:]

    def record(round_point: Floats) -> dict[str, Floats]:
        advance(1)
        return {"point": basin.at(round_point)}

    model = from_pyfunc(
        size,
        lambda: density,
        lambda *seeds: record,
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda seed: start,
    )
    seed = int(rng.integers(2**31))
    sampler = nutpie.sample(
        model, chains=1, seed=seed, save_warmup=False, progress_bar=False, blocking=False, **options
    )
    try:
        return sampler.wait()
    except KeyboardInterrupt:
        # Left to itself, nutpie answers an interrupt with a silently shortened trace.
        sampler.cancel()
        raise


def run_jumping(
    chains: list[JumpingChain], draws: int, tune: int, target_accept: float, runner: Runner
) -> tuple[Floats, dict[str, np.ndarray]]:
    """Tune and run chains that jump between modes."""
    # They start in a mode, with its curvature, which leaves little to tune.
    tune = (tune + 2) // 3

    def run(chain: JumpingChain) -> tuple[list, list]:
        chain.tune(tune, target_accept, advance)
        points, stats = [], []
        for _ in range(draws):
            stats.append(chain.step())
            points.append(chain.point)
            advance(1)
        return points, stats

    with runner.stage("Sampling", len(chains) * (tune + draws)) as advance:
        points, stats = zip(*runner.map(run, chains), strict=True)
    names = _STATS.values()
    return np.array(points), {
        n: np.array([[s[n] for s in chain] for chain in stats]) for n in names
    }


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
    function = target.density_and_gradient
    with runner.stage("Compiling"):
        function(target.start)
    found = find_basins(function, target.start, rng, runner)
    modes = [basin for basin in found if basin.log_mass > found[0].log_mass + np.log(_LIGHTEST)]
    basins = _allot(found, chains)
    if len(modes) > 1:
        pairs = zip(basins, rng.spawn(chains), strict=True)
        jumpers = [JumpingChain(modes, start, stream) for start, stream in pairs]
        return run_jumping(jumpers, draws, tune, target_accept, runner)
    options = {"draws": draws, "tune": max(tune, 1), "target_accept": target_accept}
    with runner.stage("Sampling", chains * (tune + draws)) as advance:
        jobs = zip(basins, rng.spawn(chains), strict=True)
        traces = runner.map(lambda job: _run_chain(job[0], job[1], advance, **options), jobs)

    def gather(group: str, name: str) -> np.ndarray:
        return np.concatenate([trace[group][name].to_numpy() for trace in traces])

    stats = {ours: gather("sample_stats", theirs) for theirs, ours in _STATS.items()}
    return gather("posterior", "point"), stats
