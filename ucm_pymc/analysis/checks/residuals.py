"""Standardised residuals, and checks that they look as the model says they should."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from ucm_pymc._utils.arguments import count_of
from ucm_pymc._utils.parallel import Runner
from ucm_pymc.analysis.selection import by_part, check_fit
from ucm_pymc.analysis.shocks import families, shock_matrices
from ucm_pymc.data.frames import periods_per_year
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.kernels.linear.filtered import filter_states
from ucm_pymc.kernels.linear.smoother import smooth
from ucm_pymc.results.mixtures import check_band
from ucm_pymc.results.posterior import Posterior, systems_of
from ucm_pymc.results.systems import Systems, chunks

_INSTEAD = "ucm.leave_future_out to judge its predictions"
_CHECKS = ("normality", "autocorrelation", "variance")
_FEWEST = 8
# Against its largest, a smaller variance of a shock's estimate is rounding: the data say nothing.
_UNINFORMED = 1e-10


def _innovations(systems: Systems, values: Floats) -> Floats:
    layout = systems.layout
    return filter_states(layout.pattern.table, values, systems.padded_y).innovation[systems.periods]


def _auxiliary(systems: Systems, values: Floats) -> Floats:
    layout, periods = systems.layout, systems.periods
    distribution = smooth(layout.pattern.table, values, systems.padded_y, True)
    varies = layout.selection[:, 3].any() or layout.shock_cov[:, 3].any()
    selection, cov = shock_matrices(layout, values, periods if varies else periods[:1])
    reach = selection @ cov
    mean = (distribution.cumulant[periods, None] @ reach)[:, 0]
    var = (distribution.cumulant_cov[periods] @ reach * reach).sum(axis=1)
    return mean / np.sqrt(np.where(var > _UNINFORMED * np.abs(var).max(axis=0), var, np.nan))


_KINDS = {"innovation": _innovations, "auxiliary": _auxiliary}


def _draws_of(systems: Systems, kind: str) -> Floats:
    def run(chunk: np.ndarray) -> list[Floats]:
        return [_KINDS[kind](systems, values) for values in systems.values(chunk)]

    draws = chunks(systems.thinned(500))
    return systems.remembered(kind, lambda: np.concatenate(Runner().map(run, draws)))


def residuals(fit: Posterior, *, kind: str = "innovation", prob: float = 0.95) -> pd.DataFrame:
    """Return residuals that are standard normal if the model is right.

    Parameters
    ----------
    fit : Fit
        The fit.
    kind : {"innovation", "auxiliary"}
        Innovations are one-step prediction errors, each series given those before it in the
        same period; they are independent. Auxiliary residuals are the smoothed shocks over
        their own standard deviations: a large one dates an outlier (noise) or a break (level or
        slope). They are correlated over time.
    prob : float
        The probability inside the bands, which show how residuals vary with the parameters.

    Returns
    -------
    pandas.DataFrame
        Columns ``(statistic, series)`` or ``(statistic, shock)``. NaN where a value is missing,
        only pins down a diffuse state, or says nothing about the shock.

    See Also
    --------
    residual_checks : Tests of the innovations.

    References
    ----------
    Harvey and Koopman (1992).

    Examples
    --------
    >>> errors = ucm.residuals(fit)["mean"]["gdp"]
    >>> round(float(errors.std()), 1)
    1.0
    """
    check_fit(fit)
    check_band(prob)
    if kind not in _KINDS:
        raise ValueError(f"kind is {kind!r}. Choose from {(*_KINDS,)}.")
    systems = systems_of(fit).given_latent("Standardising residuals", _INSTEAD)
    layout = systems.layout
    names, level = layout.columns, "series"
    if kind == "auxiliary" and families(layout):
        names, level = layout.shocks, "shock"
    return by_part(_draws_of(systems, kind), None, layout.index, names, level, prob)


def autocorrelations(errors: Floats, lags: int) -> Floats:
    """Return the sample autocorrelations at lags 1 to `lags` along the last axis."""
    centred = errors - errors.mean(axis=-1, keepdims=True)
    products = [(centred[..., k:] * centred[..., :-k]).sum(axis=-1) for k in range(1, lags + 1)]
    return np.stack(products, axis=-1) / (centred**2).sum(axis=-1, keepdims=True)


def usual_lags(index: pd.Index, count: int) -> int:
    """Return two years of lags, at least 8, but no more than a fifth of `count` values."""
    return max(min(max(2 * periods_per_year(index), 8), count // 5), 1)


def _checks(errors: Floats, lags: int) -> list[tuple[Floats, Floats]]:
    """Return each check's statistics and p-values for ``(draws, values)`` innovations."""
    n, third = errors.shape[1], round(errors.shape[1] / 3)
    z = (errors - errors.mean(axis=1, keepdims=True)) / errors.std(axis=1, keepdims=True)
    squares = z * z
    jarque_bera = n * ((squares * z).mean(1) ** 2 / 6 + ((squares**2).mean(1) - 3) ** 2 / 24)
    ljung_box = (
        n * (n + 2) * autocorrelations(errors, lags) ** 2 @ (1 / (n - np.arange(1, lags + 1)))
    )
    ratio = (errors[:, -third:] ** 2).sum(axis=1) / (errors[:, :third] ** 2).sum(axis=1)
    return [
        (jarque_bera, chdtrc(2, jarque_bera)),
        (ljung_box, chdtrc(lags, ljung_box)),
        (ratio, 2 * fdtrc(third, third, np.maximum(ratio, 1 / ratio))),
    ]


def residual_checks(fit: Posterior, *, lags: int | None = None, prob: float = 0.95) -> pd.DataFrame:
    """Check each series' innovations for normality, autocorrelation and constant variance.

    The statistics are Jarque and Bera's, Ljung and Box's, and the last third's sum of squares
    over the first third's. Missing values are skipped.

    Parameters
    ----------
    fit : Fit
        The fit.
    lags : int, optional
        The autocorrelations that count: by default two years' but at least 8, and at most a
        fifth of the values.
    prob : float
        The probability inside the statistics' bands.

    Returns
    -------
    pandas.DataFrame
        By series and check: the ``statistic``'s posterior mean with ``lower`` and ``upper``, and
        the ``p_value`` averaged over the draws. NaN for a series with under 8 innovations.

    See Also
    --------
    residuals : The innovations themselves.

    References
    ----------
    Jarque and Bera (1980); Ljung and Box (1978); Durbin and Koopman (2012).

    Examples
    --------
    >>> ucm.residual_checks(fit).loc["gdp"].index.tolist()
    ['normality', 'autocorrelation', 'variance']
    """
    check_fit(fit)
    check_band(prob)
    systems = systems_of(fit).given_latent("Checking residuals", _INSTEAD)
    lags = None if lags is None else count_of("lags", lags)
    layout, draws = systems.layout, _draws_of(systems, "innovation")
    index = pd.MultiIndex.from_product([layout.columns, _CHECKS], names=["series", "check"])
    table = np.full((len(layout.columns), len(_CHECKS), 4), np.nan)
    for k, name in enumerate(layout.columns):
        errors = draws[:, np.isfinite(draws[..., k]).all(axis=0), k]
        if errors.shape[1] < _FEWEST:
            continue
        if lags is not None and lags >= errors.shape[1]:
            raise ValueError(f"lags is {lags}, but '{name}' has {errors.shape[1]} innovations.")
        table[k] = [
            [values.mean(), *np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2]), p_values.mean()]
            for values, p_values in _checks(
                errors, lags or usual_lags(layout.index, errors.shape[1])
            )
        ]
    return pd.DataFrame(table.reshape(-1, 4), index, ["statistic", "lower", "upper", "p_value"])
