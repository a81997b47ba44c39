"""Whether diffuse likelihoods can be compared, and the first observations that make them so.

A diffuse likelihood integrates ``y = X b + rest`` over a flat distribution for the first states
``b``. That distribution's height is arbitrary. It cancels between two models only if their ``X``
span the same space with the same volume; it always cancels from the density of the data given
enough of them.
"""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from ucm_pymc._utils.parallel import Runner
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.results.systems import Systems, chunks

_TOLERANCE = 1e-9


def loadings(systems: Systems, draw: int = 0) -> Floats:
    """Return the ``(periods, columns, diffuse states)`` X, with zeros where data are missing."""
    pattern, values = systems.layout.pattern, systems.values(draw)
    varies = any(pattern.parts[name][:, 3].any() for name in ("design", "transition"))
    response, rows = np.eye(pattern.n_states)[:, pattern.diffuse], []
    for t in range(len(systems.padded_y)):
        if varies or t == 0:
            design, transition = (pattern.dense(n, values, t) for n in ("design", "transition"))
        response = transition @ response if t else response
        rows.append(design @ response)
    return np.array(rows)[systems.layout.presample :] * ~np.isnan(systems.y)[..., None]


def _span(x: Floats) -> tuple[Floats, float]:
    """Return an orthonormal basis of the loadings' columns, and their log volume."""
    x = x.reshape(x.shape[0] * x.shape[1], -1)
    lengths = np.linalg.norm(x, axis=0)
    x, lengths = x[:, lengths > 0], lengths[lengths > 0]
    basis, sizes, _ = np.linalg.svd(x / lengths, full_matrices=False)
    kept = sizes > _TOLERANCE
    return basis[:, kept], float(np.log(sizes[kept]).sum() + np.log(lengths).sum())


def _rank(x: Floats) -> int:
    return _span(x)[0].shape[1]


def are_comparable(models: Sequence[Systems]) -> bool:
    """Say whether all draws of all models of the same data share the arbitrary constant."""
    spans = (
        _span(loadings(systems, draw)[:, np.argsort(systems.layout.columns)])
        for systems in models
        for draw in systems.thinned(3)
    )
    basis, volume = next(spans)
    return all(
        other.shape == basis.shape
        and abs(size - volume) < 1e-6
        and np.linalg.norm(other - basis @ (basis.T @ other)) < 1e-6
        for other, size in spans
    )


def first_values(y: Floats, count: int) -> np.ndarray:
    """Mark the first `count` values of each column, however late it starts."""
    present = ~np.isnan(y)
    return present & (present.cumsum(axis=0) <= count)


def values_needed(systems: Systems) -> int:
    """Return how many first values of each column it takes to determine the diffuse states."""
    x = loadings(systems)
    rank = _rank(x)
    counts = range(len(x) + 1)
    return bisect_left(counts, rank, key=lambda k: _rank(x * first_values(systems.y, k)[..., None]))


def opening_periods(systems: Systems) -> list[int]:
    """Return the rows of the data that first tell something of some diffuse state."""
    x = loadings(systems)
    lengths = range(1, len(x) + 1)
    ranks = range(1, _rank(x) + 1)
    return sorted({bisect_left(lengths, rank, key=lambda n: _rank(x[:n])) for rank in ranks})


def first_loglik(systems: Systems, count: int) -> Floats:
    """Return each draw's diffuse log likelihood of the first `count` values of each column."""
    block = first_values(systems.y, count)
    length = np.flatnonzero(block.any(axis=1))[-1] + 1
    short = systems.with_data(np.where(block, systems.y, np.nan)[:length])
    terms = Runner().map(short.log_terms, chunks(short.thinned(len(short))))
    return np.broadcast_to(np.vstack(terms).sum(axis=1), len(systems))
