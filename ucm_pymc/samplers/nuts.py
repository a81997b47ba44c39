"""NUTS, scaled by the curvature at the mode: by nutpie, or with jumps if there are several."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ucm_pymc._utils.compat import az
from ucm_pymc._utils.parallel import MOST_R_HAT, Runner
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.samplers.jumping import JumpingChain
from ucm_pymc.samplers.search import Basin, find_basins
from ucm_pymc.samplers.target import Target

# Modes down to this share of the heaviest one's mass are visited by jumps.
_LIGHTEST = 0.005
# The acceptance rate by default, and that of a second run if at most this share of draws diverged.
_USUAL, _CAREFUL, _FEW = 0.9, 0.98, 0.01
# Below this many draws the user has asked for a rough fit.
_ROUGH = 2000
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


def _is_unsettled(target: Target, points: Floats) -> bool:
    """Say whether chains of the usual length would earn a warning for their R-hat."""
    chains, draws, _ = points.shape
    if chains < 2 or chains * draws < _ROUGH:
        return False
    with np.errstate(all="ignore"):
        r_hat = az.rhat(target.constrain(points))
    return any((values > MOST_R_HAT).any() for values in r_hat.data_vars.values())


def run_jumping(
    chains: list[JumpingChain],
    draws: int,
    tune: int,
    target_accept: float,
    runner: Runner,
    is_unsettled: Callable[[Floats], bool],
) -> tuple[Floats, dict[str, np.ndarray]]:
    """Tune and run chains that jump between modes.

    If their points are unsettled, they run on by half, at most twice, and are thinned to `draws`.
    """
    # They start in a mode, with its curvature, which leaves little to tune.
    tune = (tune + 2) // 3
    with runner.stage("Tuning", len(chains) * tune) as advance:
        runner.map(lambda chain: chain.tune(tune, target_accept, advance), chains)

    def run(title: str, count: int) -> dict[str, np.ndarray]:
        def record(chain: JumpingChain) -> list[dict[str, Any]]:
            steps = []
            for _ in range(count):
                steps.append(chain.step() | {"point": chain.point})
                advance(1)
            return steps

        with runner.stage(title, len(chains) * count) as advance:
            runs = runner.map(record, chains)
        return {name: np.array([[s[name] for s in steps] for steps in runs]) for name in runs[0][0]}

    found = whole = run("Sampling", draws)
    for _ in range(2):
        if not is_unsettled(found["point"]):
            break
        later = run("Sampling for longer", (draws + 1) // 2)
        whole = {name: np.concatenate([whole[name], later[name]], axis=1) for name in later}
        kept = np.arange(draws) * whole["point"].shape[1] // draws
        found = {name: values[:, kept] for name, values in whole.items()}
        found["diverging"] = np.logical_or.reduceat(whole["diverging"], kept, axis=1)
    return found.pop("point"), found


def _run_nutpie(
    basins: list[Basin], rng: np.random.Generator, runner: Runner, title: str, **options: Any
) -> tuple[Floats, dict[str, np.ndarray]]:
    with runner.stage(title, len(basins) * (options["tune"] + options["draws"])) as advance:
        jobs = zip(basins, rng.spawn(len(basins)), strict=True)
        traces = runner.map(lambda job: _run_chain(job[0], job[1], advance, **options), jobs)

    def gather(group: str, name: str) -> np.ndarray:
        return np.concatenate([trace[group][name].to_numpy() for trace in traces])

    stats = {ours: gather("sample_stats", theirs) for theirs, ours in _STATS.items()}
    return gather("posterior", "point"), stats


def sample_nuts(
    target: Target,
    *,
    draws: int,
    tune: int,
    chains: int,
    target_accept: float | None,
    rng: np.random.Generator,
    runner: Runner,
) -> tuple[Floats, dict[str, np.ndarray]]:
    """Return ``(chain, draw, size)`` points and the sampler's statistics."""
    function = target.density_and_gradient
    with runner.stage("Compiling"):
        function(target.start)
    found = find_basins(function, target.start, rng, runner)
    modes = [basin for basin in found if basin.log_mass > found[0].log_mass + np.log(_LIGHTEST)]
    basins, accept = _allot(found, chains), target_accept or _USUAL
    if len(modes) > 1:
        pairs = zip(basins, rng.spawn(chains), strict=True)
        jumpers = [JumpingChain(modes, start, stream) for start, stream in pairs]
        return run_jumping(jumpers, draws, tune, accept, runner, partial(_is_unsettled, target))
    run = partial(_run_nutpie, basins, rng, runner, draws=draws, tune=max(tune, 1))
    points, stats = run("Sampling", target_accept=accept)
    if target_accept is None and 0 < stats["diverging"].mean() <= _FEW:
        # All chains go again: keeping those that did not diverge would favour the easy region.
        return run("Sampling with smaller steps", target_accept=_CAREFUL)
    return points, stats
