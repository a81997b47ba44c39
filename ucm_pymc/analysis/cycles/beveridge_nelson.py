"""The Beveridge-Nelson filter of Kamber, Morley and Wong (2018, 2025)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ucm_pymc._utils.arguments import count_of
from ucm_pymc._utils.types import DataLike, PeriodLike
from ucm_pymc.analysis.cycles.bry_boschan import one_series
from ucm_pymc.data.frames import periods_per_year
from ucm_pymc.data.windows import between
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.results.posterior import Posterior

#: The start and the step of the authors' search for each criterion.
_GRIDS = {"amplitude": (0.01, 0.01), "trend_variance": (0.005, 0.0005)}
_LARGEST_DELTA = 10.0
_MOST_PASSES = 100


class _Estimate(NamedTuple):
    """An autoregression of growth, and the cycle that it implies at every date of the level."""

    delta: float
    x: Floats
    coef: Floats
    residuals: Floats
    cycle: Floats


def _weights(coef: Floats) -> Floats:
    """Return the weights of current and past growth in minus the sum of all its forecasts."""
    return -np.cumsum(coef[::-1])[::-1] / (1 - coef.sum())


def _lagged(x: Floats, lags: int) -> Floats:
    """Return the rows (x[t], ..., x[t - lags + 1]) for every t that has them."""
    return sliding_window_view(x, lags)[:, ::-1]


def _regress(x: Floats, presample: Floats, delta: float, lags: int) -> _Estimate:
    """Fit the autoregression whose coefficients sum to 1 - 1/sqrt(delta)."""
    states = _lagged(np.r_[presample[-lags:], x], lags)
    past, total = states[:-1], 1 - 1 / np.sqrt(delta)
    free = x - past @ np.linalg.lstsq(past, x, rcond=None)[0]
    variance = free @ free / (len(x) - lags)
    changes = past[:, :-1] - past[:, 1:]
    precision = changes.T @ changes + variance * np.diag(np.arange(1, lags) ** 2 / 0.5)
    short_run = np.linalg.solve(precision, changes.T @ (x - total * past[:, 0]))
    coef = np.diff(np.r_[-total, short_run, 0])
    return _Estimate(delta, x, coef, x - past @ coef, states @ _weights(coef))


@dataclass(frozen=True)
class _Filter:
    """The settings that decide the cycle."""

    delta: float | str
    min_delta: float | None
    lags: int
    backcast: bool

    def at(self, x: Floats, delta: float) -> _Estimate | None:
        """Estimate with a given signal-to-noise ratio; None if that makes growth explosive."""
        lags = self.lags
        presample, settled = np.zeros(lags + 2), not self.backcast
        for _ in range(_MOST_PASSES):
            estimate = _regress(x, presample, delta, lags)
            if np.abs(np.roots(np.r_[1, -estimate.coef])).max() >= 1:
                return None
            if settled:
                return estimate
            # A stationary Gaussian process has the same autoregression in both directions.
            path = np.r_[np.zeros(lags + 2), x[:lags]]
            for t in range(lags + 1, -1, -1):
                path[t] = estimate.coef @ path[t + 1 : t + 1 + lags]
            moved, presample = path[: lags + 2].mean() - presample.mean(), path[: lags + 2]
            settled = abs(moved) <= 1e-5 * x.std(ddof=1)
        return None

    def loss(self, estimate: _Estimate) -> float:
        """Return what the search for delta lowers."""
        noise = float(np.mean(estimate.residuals**2))
        if self.delta == "amplitude":
            return -float(estimate.cycle[1:].var()) / noise
        return estimate.delta * noise

    def __call__(self, x: Floats) -> _Estimate:
        """Estimate at the given delta, or at the first that is better than the next."""
        if not isinstance(self.delta, str):
            if estimate := self.at(x, self.delta):
                return estimate
            raise ValueError(
                f"With delta={self.delta:g} the autoregression of growth is explosive, so there "
                "is no Beveridge-Nelson trend. Give a larger delta or more lags."
            )
        start, step = _GRIDS[self.delta]
        start, best = self.min_delta or start, None
        # Above 1, which takes a sample that ends in a crash, the coarser of the two steps will do.
        for delta in np.r_[
            np.arange(start, 1 - step / 2, step), np.arange(1, _LARGEST_DELTA, 0.01)
        ]:
            estimate = self.at(x, round(float(delta), 12))
            if best and estimate and self.loss(estimate) >= self.loss(best):
                return best
            best = estimate or best
        raise ValueError(
            f"The criterion {self.delta!r} has no optimum below delta={_LARGEST_DELTA:g}. Give "
            "the signal-to-noise ratio yourself, such as delta=0.24, the paper's value for US GDP."
        )


def _with_rolling_drift(estimate_of: _Filter, growth: Floats, window: int) -> _Estimate:
    """Alternate between the cycle and the trailing mean of the growth of the trend."""
    cycle = np.zeros(len(growth) + 1)
    for _ in range(_MOST_PASSES):
        drift = sliding_window_view(growth - np.diff(cycle), window).mean(axis=1)
        x = growth - np.pad(drift, (window - 1, 0), "edge")
        estimate = estimate_of(x)
        revision, cycle = (estimate.cycle - cycle).std(ddof=1), estimate.cycle
        if revision <= 1e-3 * x.std(ddof=1):
            return estimate
    warnings.warn(
        f"The rolling drift did not settle: the last pass moved the cycle by {revision:.2g}. "
        f"Fix the signal-to-noise ratio, as in delta={estimate.delta:g}.",
        stacklevel=3,
    )
    return estimate


def _shock_variance(x: Floats, lags: int, window: int, kept: np.ndarray) -> Floats:
    """Return the error variance of a free autoregression in the window that ends at each date."""
    rows = _lagged(x, lags + 1)
    design, count = np.c_[np.ones(len(rows)), rows[:, 1:]], window - lags
    variances = []
    for first in range(len(rows) - count + 1):
        part = slice(first, first + count)
        coef = np.linalg.lstsq(design[part], rows[part, 0], rcond=None)[0]
        errors = (rows[part, 0] - design[part] @ coef)[kept[lags:][part]]
        if len(errors) <= lags + 1:
            raise ValueError("The outliers leave too few periods for the band. Name fewer.")
        variances.append(errors @ errors / (len(errors) - lags - 1))
    return np.pad(variances, (window, 0), "edge")


def _cycle_variance(coef: Floats) -> float:
    """Return the variance of the cycle when the shocks have variance one."""
    from scipy.linalg import companion, solve_discrete_lyapunov

    step, weights = companion(np.r_[1, -coef]), _weights(coef)
    shock = np.diag(np.eye(len(coef))[0])
    return float(weights @ solve_discrete_lyapunov(step, shock) @ weights)


def _choice(name: str, value: str | None, default: str, allowed: Sequence[str]) -> str:
    if value is not None and value not in allowed:
        raise ValueError(f"{name} is {value!r}. Choose from {[*allowed]}.")
    return value or default


def beveridge_nelson(
    y: DataLike | Posterior,
    *,
    series: str | None = None,
    refined: bool = False,
    delta: float | Literal["amplitude", "trend_variance"] | None = None,
    min_delta: float | None = None,
    backcast: bool | None = None,
    drift: Literal["constant", "rolling"] | None = None,
    volatility: Literal["constant", "rolling"] | None = None,
    lags: int | None = None,
    window: int | None = None,
    outliers: PeriodLike | Sequence[PeriodLike] = (),
    prob: float = 0.95,
) -> pd.DataFrame:
    """Estimate a cycle with the Beveridge-Nelson filter of Kamber, Morley and Wong.

    The cycle is minus the sum of all the growth above its drift that an autoregression expects.
    The autoregression is held to a low signal-to-noise ratio ``delta``, the variance of the
    trend's shocks over that of the forecast errors, which gives a large and persistent cycle.
    Later data revise it only through the estimated coefficients and drift.

    Parameters
    ----------
    y : Series, DataFrame, array_like or Fit
        A seasonally adjusted level, such as 100 log GDP. A fit fills its gaps.
    series : str, optional
        The series to filter, if there are several.
    refined : bool
        Whether the next five options default to the choices of 2025 instead of those of 2018.
    delta : float, "amplitude" or "trend_variance", optional
        The signal-to-noise ratio, or how to select it: at the first maximum of the cycle's
        variance over the errors' (2018), or the first minimum of the trend shocks' variance (2025).
    min_delta : float, optional
        Where that search starts: 0.01 (2018) or 0.005 (2025).
    backcast : bool, optional
        Whether growth before the sample is backcast (2025) or equal to the drift (2018).
    drift : {"constant", "rolling"}, optional
        The mean growth of the sample (2018), or that of the trend in a trailing window (2025).
    volatility : {"constant", "rolling"}, optional
        Whether the band rests on the errors of the sample (2018) or of a trailing window (2025).
    lags : int, optional
        The order of the autoregression; by default three years, and at most 36.
    window : int, optional
        The periods in a trailing window; by default ten years.
    outliers : period or sequence of periods, optional
        Errors to leave out of the band, such as ``["2020Q2", "2020Q3"]``. The cycle is the same.
    prob : float
        The probability inside the band.

    Returns
    -------
    pandas.DataFrame
        The cycle as ``mean``, with ``sd``, ``lower`` and ``upper``, and the ``trend``. Without
        backcasts the first period is NaN. ``attrs["delta"]`` is the signal-to-noise ratio.

    See Also
    --------
    compare_filters : This and other filters beside a model's cycle.
    zoo.output_gap : A gap that also draws on unemployment and inflation.

    References
    ----------
    Beveridge and Nelson (1981); Kamber, Morley and Wong (2018, 2025).

    Examples
    --------
    >>> gap = ucm.beveridge_nelson(gdp)
    >>> print(gap["mean"].idxmin())
    2009Q2
    >>> list(ucm.beveridge_nelson(gdp, refined=True))
    ['mean', 'sd', 'lower', 'upper', 'trend']
    """
    from scipy.special import ndtri

    level = one_series(y, series)
    growth, per_year = np.diff(level.to_numpy()), periods_per_year(level.index)
    usual, kinds = "rolling" if refined else "constant", ("constant", "rolling")
    rolls_drift = _choice("drift", drift, usual, kinds) == "rolling"
    rolls_band = _choice("volatility", volatility, usual, kinds) == "rolling"
    lags = min(3 * per_year, 36) if lags is None else count_of("lags", lags, 2)
    if window is not None and not (rolls_drift or rolls_band):
        raise ValueError("window needs drift='rolling', volatility='rolling' or refined=True.")
    window = 10 * per_year if window is None else count_of("window", window, 2)
    if rolls_band and window < 2 * lags + 2:
        raise ValueError(f"With {lags} lags the window must be at least {2 * lags + 2} periods.")
    needed = 1 + max(2 * lags + 2, window if rolls_drift or rolls_band else 0)
    if len(level) < needed:
        raise ValueError(
            f"'{level.name}' has {len(level)} values and the filter needs {needed}. Give a longer "
            "series, fewer lags or a shorter window."
        )
    if np.ptp(growth) <= 1e-13 * level.abs().max():
        raise ValueError(f"'{level.name}' is a straight line, so it has no cycle.")
    if not 0 < prob < 1:
        raise ValueError(f"prob is {prob!r}. Give a probability between 0 and 1, such as 0.9.")
    rule: float | str
    if delta is None or isinstance(delta, str):
        rule = _choice("delta", delta, "trend_variance" if refined else "amplitude", [*_GRIDS])
        if min_delta is not None and not 0 < min_delta < 1:
            raise ValueError(f"min_delta is {min_delta!r}. Give a number between 0 and 1.")
    elif not 0 < (rule := delta) < np.inf:
        raise ValueError(f"delta is {delta!r}. Give a positive number, such as 0.24.")
    elif min_delta is not None:
        raise ValueError("min_delta starts the search for delta. Give one of the two, not both.")
    kept = np.ones(len(level), dtype=bool)
    for period in np.atleast_1d(np.array(outliers, dtype=object)):
        kept[between(level.index, period, period)] = False

    estimate_of = _Filter(rule, min_delta, lags, refined if backcast is None else backcast)
    # In units of a typical change, so that no digits depend on the scale of the data.
    unit = growth.std()
    growth = growth / unit
    if rolls_drift:
        estimate = _with_rolling_drift(estimate_of, growth, window)
    else:
        estimate = estimate_of(growth - growth.mean())
    shocks = _shock_variance(estimate.x, lags, window if rolls_band else len(growth), kept[1:])
    mean, sd = unit * estimate.cycle, unit * np.sqrt(shocks * _cycle_variance(estimate.coef))
    if not estimate_of.backcast:
        mean[0] = sd[0] = np.nan
    reach = ndtri(0.5 + prob / 2) * sd
    columns = {"mean": mean, "sd": sd, "lower": mean - reach, "upper": mean + reach}
    table = pd.DataFrame(columns | {"trend": level - mean}, level.index)
    table.attrs.update(name=level.name, delta=estimate.delta, prob=prob)
    return table
