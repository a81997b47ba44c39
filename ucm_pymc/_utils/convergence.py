"""ESS and R-hat of ``(chain, draw, k)`` arrays, by Vehtari and others (2021).

They equal ArviZ's, which takes as long to import as PyMC and would delay every fit.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

_Floats = NDArray[np.float64]


def _split(draws: _Floats) -> _Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: _Floats) -> _Floats:
    flat = draws.reshape(-1, draws.shape[-1])
    ranks = np.empty(flat.shape)
    for k, column in enumerate(flat.T):
        _, places, counts = np.unique(column, return_inverse=True, return_counts=True)
        ranks[:, k] = (counts.cumsum() - (counts - 1) / 2)[places]
    ranks[:, np.isnan(flat).any(axis=0)] = np.nan
    return ndtri((ranks - 3 / 8) / (len(flat) + 1 / 4)).reshape(draws.shape)


def _ess(draws: _Floats) -> _Floats:
    """Sum the autocorrelations as far as Geyer's (1992) initial monotone sequence goes."""
    chains, n, size = draws.shape
    means, columns = draws.mean(axis=1), np.arange(size)
    power = np.abs(np.fft.rfft(draws - means[:, None], 2 * n, axis=1)) ** 2
    cov = np.fft.irfft(power.mean(axis=0), axis=0)[:n] / n
    with np.errstate(all="ignore"):
        rho = 1 - (cov[0] * n / (n - 1) - cov) / (cov[0] + means.var(axis=0, ddof=1))
    rho[0], count = 1.0, max((n - 3) // 2, 0) + 1
    pairs = rho[: 2 * count : 2] + rho[1 : 2 * count : 2]
    last = np.minimum((pairs > 0).cumprod(axis=0).sum(axis=0), count - 1)
    total = np.minimum.accumulate(pairs).sum(axis=0, where=np.arange(count)[:, None] < last)
    even = rho[2 * last, columns]
    time = 2 * total - 1 + np.where(pairs[last, columns] >= 0, even, np.maximum(even, 0))
    ess = chains * n / np.maximum(time, 1 / np.log10(chains * n))
    spread = np.ptp(draws, axis=(0, 1))
    return np.where(spread > 0, ess, chains * n + spread)


def ess_mean(draws: _Floats) -> _Floats:
    """Return how many independent draws would estimate each mean as well."""
    return _ess(_split(draws))


def ess_bulk(draws: _Floats) -> _Floats:
    """Return `ess_mean` of the ranks' normal scores."""
    return _ess(_normal_scores(_split(draws)))


def ess_tail(draws: _Floats) -> _Floats:
    """Return the lesser ESS of the 5% and 95% quantiles."""
    ends = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    return np.minimum(*(ess_mean((draws <= end) + 0 * end) for end in ends))


def r_hat(draws: _Floats) -> _Floats:
    """Return the larger split R-hat of the draws' ranks and of their distances from the median."""

    def plain(scores: _Floats) -> _Floats:
        n, within = scores.shape[1], scores.var(axis=1, ddof=1).mean(axis=0)
        return np.sqrt(scores.mean(axis=1).var(axis=0, ddof=1) / within + (n - 1) / n)

    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    with np.errstate(all="ignore"):
        return np.fmax(plain(_normal_scores(halves)), plain(_normal_scores(folded)))
