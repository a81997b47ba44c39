"""Run chains until enough of their draws are effective."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ucm_pymc._utils.convergence import ess_bulk, r_hat
from ucm_pymc._utils.parallel import MOST_R_HAT, Runner
from ucm_pymc.kernels.compiler.jit import Floats

_DOUBLINGS = 3
_BATCH = 50

Draws = tuple[Floats, dict[str, np.ndarray]]


@dataclass(frozen=True)
class Settings:
    """How much to sample. See `ucm_pymc.fit`."""

    draws: int
    tune: int
    chains: int
    thin: int | None = None
    target_accept: float | None = None
    as_printed: bool = False


def _needs_more(points: Floats, share: float) -> bool:
    chains, draws, _ = points.shape
    if draws < 100:
        return False
    # Fewer draws would often exceed the limit by chance, however well they mix.
    is_judged = chains > 1 and chains * draws >= 2000
    is_short = ess_bulk(points).min() < share * chains * draws
    return bool(is_short or (is_judged and r_hat(points).max() > MOST_R_HAT))


def run_chains(
    chains: Sequence[Any],
    settings: Settings,
    warmup: int,
    thin: int,
    runner: Runner,
    *,
    share: float = 0.3,
) -> Draws:
    """Warm up and run objects like `Walker`.

    Unless the settings fix `thin`, it doubles until `share` of the recorded draws are effective
    and the chains agree.
    """
    with runner.stage("Tuning", len(chains)) as advance:
        runner.map(lambda chain: (chain.warm_up(warmup), advance(1)), chains)

    def run(title: str, draws: int, thin: int) -> list[np.ndarray]:
        def record(chain: Any) -> list[np.ndarray]:
            batches = []
            for done in range(0, draws, _BATCH):
                batches.append(chain.advance(min(_BATCH, draws - done), thin))
                advance(len(batches[-1][0]))
            return [np.concatenate(part) for part in zip(*batches, strict=True)]

        with runner.stage(title, draws * len(chains)) as advance:
            return [np.stack(part) for part in zip(*runner.map(record, chains), strict=True)]

    thin = settings.thin or thin
    records = run("Sampling", settings.draws, thin)
    for _ in range(0 if settings.thin else _DOUBLINGS):
        if not _needs_more(records[0], share):
            break
        thin *= 2
        later = run("Sampling for longer", (settings.draws + 1) // 2, thin)
        records = [
            np.concatenate([a[:, 1::2], b], axis=1) for a, b in zip(records, later, strict=True)
        ]
    points, densities, rates = records
    return points, {"lp": densities, "acceptance_rate": rates, "thin": np.full(rates.shape, thin)}
