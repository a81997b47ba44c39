"""Spectra estimated straight from a series, on the scale of `spectrum`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtri

from ucm_pymc._utils.arguments import count_of
from ucm_pymc._utils.types import DataLike, Seed
from ucm_pymc.analysis.cycles.bry_boschan import one_series
from ucm_pymc.analysis.selection import steady_generator
from ucm_pymc.analysis.spectral.model_spectra import frequency_grid, labelled
from ucm_pymc.data.frames import periods_per_year
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.results.mixtures import check_band
from ucm_pymc.results.posterior import Posterior

_FEWEST = 8


def _centred(
    data: DataLike | Posterior, series: str | None, differences: int
) -> tuple[Floats, pd.Index, str]:
    values = one_series(data, series)
    x = np.diff(values.to_numpy(), count_of("differences", differences, 0))
    if len(x) < _FEWEST or np.ptp(x) <= 1e-13 * values.abs().max():
        raise ValueError(
            f"'{values.name}' is constant or has fewer than {_FEWEST} values after differencing, "
            "so it has no spectrum. Give a longer series."
        )
    return x - x.mean(), values.index, "Δ" * differences + str(values.name)


def periodogram(
    data: DataLike | Posterior,
    *,
    series: str | None = None,
    differences: int = 0,
    bandwidth: int | Sequence[int] | None = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Estimate a series' spectrum by smoothing its periodogram with modified Daniell kernels.

    Parameters
    ----------
    data : Series, DataFrame, array_like or Fit
        A stationary series; its mean is removed.
    series : str, optional
        The series, if there are several.
    differences : int
        How many times to difference it first.
    bandwidth : int or sequence of int, optional
        The frequencies on each side that a kernel averages, the outermost with half weight. A
        sequence applies several in turn, and 0 gives the raw periodogram. By default two
        kernels, each of a quarter of the square root of the length.
    prob : float
        The probability of the chi-squared confidence band.

    Returns
    -------
    pandas.DataFrame
        ``density``, ``lower`` and ``upper`` at the Fourier frequencies, in radians per period.

    See Also
    --------
    ar_spectrum : A smoother, parametric estimate.
    spectrum : What a model implies.

    References
    ----------
    Bloomfield (2000).

    Examples
    --------
    >>> ucm.periodogram(gdp, differences=1).columns.tolist()
    ['density', 'lower', 'upper']
    """
    from scipy.ndimage import convolve1d

    check_band(prob)
    x, index, name = _centred(data, series, differences)
    n, kernel = len(x), np.ones(1)
    for reach in np.atleast_1d([round(n**0.5 / 4)] * 2 if bandwidth is None else bandwidth):
        if 2 * count_of("bandwidth", reach, 0) + len(kernel) > n:
            raise ValueError(f"The bandwidth spans more than all {n} frequencies. Lower it.")
        if reach:
            kernel = np.convolve(kernel, np.r_[0.5, np.ones(2 * reach - 1), 0.5] / (2 * reach))
    raw = np.abs(np.fft.fft(x)) ** 2 / (2 * np.pi * n)
    # Removing the mean empties frequency zero, which would drag its neighbours down.
    raw[0] = raw[1]
    kept = np.arange(1, n // 2 + 1)
    density = convolve1d(raw, kernel, mode="wrap")[kept]

    # Near 0 and pi the kernel meets an ordinate twice, which leaves fewer degrees of freedom.
    freedom, offsets = np.empty(len(kept)), np.arange(len(kernel)) - len(kernel) // 2
    for j in kept:
        places = (j + offsets) % n
        weights = np.bincount(np.maximum(np.minimum(places, n - places), 1), kernel)
        is_real = 2 * np.arange(len(weights)) == n
        freedom[j - 1] = 2 / np.sum(weights**2 * (1 + is_real))
    ends = {"lower": (1 - prob) / 2, "upper": (1 + prob) / 2}
    columns = {end: density * freedom / chdtri(freedom, tail) for end, tail in ends.items()}
    grid = pd.Index(2 * np.pi * kept / n, name="frequency")
    return labelled(pd.DataFrame({"density": density} | columns, grid), index, name)


def ar_spectrum(
    data: DataLike | Posterior,
    *,
    series: str | None = None,
    differences: int = 0,
    order: int | None = None,
    frequencies: ArrayLike | None = None,
    prob: float = 0.95,
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Estimate a series' spectrum as that of a Yule-Walker autoregression.

    Parameters
    ----------
    data, series, differences
        As for `periodogram`.
    order : int, optional
        The number of lags; by default the one with the lowest AIC.
    frequencies : array_like, optional
        Radians per period; by default 513 from 0 to pi.
    prob : float
        The probability of the band, from the estimates' large-sample distribution at the given
        order.
    random_seed : int or numpy.random.Generator, optional
        Seeds the band; a fixed seed by default.

    Returns
    -------
    pandas.DataFrame
        ``density``, ``lower`` and ``upper`` by frequency. ``attrs["order"]`` is the order.

    See Also
    --------
    periodogram : An estimate that assumes no model.

    References
    ----------
    Akaike (1969).

    Examples
    --------
    >>> ucm.ar_spectrum(gdp, differences=1).attrs["order"]
    2
    """
    from scipy.linalg import toeplitz
    from statsmodels.tsa.stattools import acovf, levinson_durbin

    check_band(prob)
    x, index, name = _centred(data, series, differences)
    n, grid = len(x), frequency_grid(frequencies, with_ends=True)
    if order is not None and count_of("order", order, 0) > n // 2:
        raise ValueError(f"order is {order}, too many lags for {n} values. Use {n // 2} or fewer.")
    most = order or min(max(int(10 * np.log10(n)), 2 * periods_per_year(index)), n // 4)
    cov = acovf(x, nlag=most)
    *_, variances, coefs = levinson_durbin(cov, most, isacov=True)
    variances[0] = cov[0]
    if order is None:
        order = int(np.argmin(n * np.log(variances) + 2 * np.arange(most + 1)))
    coef, var = coefs[1 : order + 1, order], variances[order]
    waves = np.exp(-1j * np.outer(np.arange(1, order + 1), grid))

    def density(coef: Floats, var: Any) -> Floats:
        return var / (2 * np.pi * np.abs(1 - coef @ waves) ** 2)

    rng = steady_generator(random_seed)
    root = np.linalg.cholesky(np.linalg.inv(toeplitz(cov[:order])) * var / n)
    draws = density(
        coef + rng.standard_normal((2000, order)) @ root.T,
        var * n / rng.chisquare(n - order - 1, (2000, 1)),
    )
    lower, upper = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    table = pd.DataFrame({"density": density(coef, var), "lower": lower, "upper": upper}, grid)
    table.attrs["order"] = order
    return labelled(table, index, name)
