"""Impulse responses and the forecast errors' variance by shock."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ucm_pymc._utils.arguments import count_of
from ucm_pymc._utils.memory import check_memory
from ucm_pymc._utils.types import PeriodLike
from ucm_pymc.analysis.selection import (
    by_part,
    check_fit,
    chosen_rows,
    side_by_side,
)
from ucm_pymc.analysis.shocks import grouping, impact, named_shocks, ranking_of
from ucm_pymc.data.periods import row_of
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.results.mixtures import check_band
from ucm_pymc.results.posterior import Posterior, systems_of
from ucm_pymc.results.systems import Systems, chunks, stack_readouts
from ucm_pymc.statespace.layout import Readout

_INSTEAD = "ucm.forecast with given= to compare scenarios"
_MOST_DRAWS = 2000


def _responses(
    systems: Systems, rows: dict[str, Readout], count: int, ordering: Any, period: Any
) -> Floats:
    """Return ``(draws, count, rows, shocks)`` responses, from the period of impact on."""
    layout, joint = systems.layout, stack_readouts(list(rows.values()))
    ranking, draws = ranking_of(layout, ordering), systems.thinned(_MOST_DRAWS)
    t = systems.periods[-1 if period is None else row_of(layout.index, period, "period", None)]
    shape = len(draws), count, len(rows), len(layout.shocks)
    check_memory(3.0 * np.prod(shape), f"{count:,} steps", "Ask for fewer, or for one series.")
    result = np.empty(shape)
    for places in chunks(np.arange(len(draws))):
        values = systems.values(draws[places])
        for column, rule in enumerate(layout.paths if period is None else ()):
            if isinstance(rule, int):
                values[:, layout.n_static + len(layout.paths) * t + column] = values[:, rule]
        transition = layout.pattern.dense("transition", values, t)
        weights = joint.matrix(values, layout.pattern.n_states, t)
        state = impact(layout, values, t, ranking)
        for step in range(count):
            result[places, step], state = weights @ state, transition @ state
    return result


def _tables(
    values: Floats, rows: Sequence[str], shocks: Sequence[str], first: int, prob: float
) -> dict[str, pd.DataFrame]:
    index = pd.RangeIndex(first, first + values.shape[1], name="horizon")
    return {
        label: by_part(values[:, :, k], None, index, shocks, "shock", prob)
        for k, label in enumerate(rows)
    }


def impulse_response(
    fit: Posterior,
    steps: int = 20,
    *,
    component: str | None = None,
    series: str | None = None,
    shocks: str | Sequence[str] | None = None,
    ordering: Sequence[str] | None = None,
    period: PeriodLike | None = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Trace what a shock of one standard deviation does to the series or a component.

    Parameters
    ----------
    fit : Fit
        The fit.
    steps : int
        The last horizon; the shock strikes at horizon 0.
    component, series : str, optional
        What responds, as for `forecast`; all the series by default.
    shocks : str or sequence of str, optional
        The shocks to report; all by default.
    ordering : sequence of str, optional
        Correlated shocks are made independent by a Cholesky factorisation: each moves those
        after it and none before it. The named ones come first, the rest in the model's order.
    period : period, optional
        Hold matrices that vary over time at this period's. By default they are the last
        period's, with every shock at its usual scale.
    prob : float
        The probability inside the bands.

    Returns
    -------
    pandas.DataFrame
        Columns ``(statistic, shock)``, or ``(series, statistic, shock)`` for several series.

    See Also
    --------
    variance_decomposition : Each shock's share in the forecast errors.

    References
    ----------
    Lütkepohl (2005).

    Examples
    --------
    >>> ucm.impulse_response(fit, 8, shocks="noise")["mean"].iloc[1].tolist()
    [0.0]
    """
    check_fit(fit)
    check_band(prob)
    systems = systems_of(fit).at_usual_scale("An impulse response", _INSTEAD)
    layout, rows = systems.layout, chosen_rows(systems.layout, component, series)
    chosen = named_shocks(layout, layout.shocks if shocks is None else shocks)
    if not chosen:
        raise ValueError(f"shocks is empty. Choose from {layout.shocks}.")
    chosen = sorted(chosen) if shocks is None else chosen
    paths = _responses(systems, rows, count_of("steps", steps, 0) + 1, ordering, period)
    names = [layout.shocks[k] for k in chosen]
    return side_by_side(_tables(paths[..., chosen], [*rows], names, 0, prob), component)


def variance_decomposition(
    fit: Posterior,
    steps: int = 20,
    *,
    component: str | None = None,
    series: str | None = None,
    groups: Mapping[str, str | Sequence[str]] | None = None,
    ordering: Sequence[str] | None = None,
    period: PeriodLike | None = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Give each shock's share in the variance of forecast errors, today's state being known.

    Parameters
    ----------
    fit : Fit
        The fit.
    steps : int
        The last horizon; the first is 1.
    groups : dict, optional
        From a name to the shocks that it sums. A cycle's two shocks count as one anyway.
    component, series, ordering, period, prob : optional
        As for `impulse_response`.

    Returns
    -------
    pandas.DataFrame
        Columns ``(statistic, shock)``, or ``(series, statistic, shock)`` for several series.
        Under ``"mean"`` each row sums to 1; it is NaN where no shock has had an effect yet.

    See Also
    --------
    impulse_response : The responses whose squares are summed.

    References
    ----------
    Lütkepohl (2005).

    Examples
    --------
    >>> shares = ucm.variance_decomposition(fit, 40)["mean"]
    >>> shares.loc[40].idxmax()
    'trend_slope'
    """
    check_fit(fit)
    check_band(prob)
    systems = systems_of(fit).at_usual_scale("A variance decomposition", _INSTEAD)
    rows = chosen_rows(systems.layout, component, series)
    names, sums = grouping(systems.layout, groups)
    paths = _responses(systems, rows, count_of("steps", steps), ordering, period)
    variances = np.cumsum(paths**2, axis=1) @ sums
    total = variances.sum(axis=-1, keepdims=True)
    shares = variances / np.where(total > 0, total, np.nan)
    return side_by_side(_tables(shares, [*rows], names, 1, prob), component)
