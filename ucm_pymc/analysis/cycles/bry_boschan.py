"""Recessions in the level of a series, by Harding and Pagan's (2002) Bry-Boschan rule."""

import numpy as np
import pandas as pd

from ucm_pymc._utils.arguments import chosen_series, count_of
from ucm_pymc._utils.types import DataLike
from ucm_pymc.analysis.cycles import dating_rules
from ucm_pymc.data.frames import as_frame, periods_per_year
from ucm_pymc.results.posterior import Posterior, layout_of, systems_of


def one_series(data: DataLike | Posterior, series: str | None = None) -> pd.Series:
    """Return one series without gaps, from its first value to its last.

    A fit fills the gaps with its own estimates.
    """
    frame = data.data if isinstance(data, Posterior) else as_frame(data)
    names = layout_of(data).series if isinstance(data, Posterior) else [*frame.columns]
    if series is None and len(names) != 1:
        raise ValueError(f"The data have the series {names}. Choose one with series=.")
    name = chosen_series(names, series)[0]
    values, seen = frame[name], frame[name].notna()
    if isinstance(data, Posterior):
        layout = layout_of(data)
        for column, rule in layout.aggregates.items():
            if rule.series == name:
                for lag in range(len(rule.weights)):
                    seen |= frame[column].shift(-lag).notna()
    if not seen.any():
        raise ValueError(f"'{name}' has no values. Check the column.")
    first, last = np.flatnonzero(seen)[[0, -1]]
    values = values.iloc[first : last + 1]
    if not values.hasnans:
        return values
    if not isinstance(data, Posterior):
        raise ValueError(
            f"'{name}' has no value in {values.index[values.isna()][0]}. Fill the gaps, or fit a "
            "model and pass the fit, which fills them."
        )
    mean, _ = systems_of(data).moments(layout.design.row(name))
    return values.fillna(pd.Series(mean[..., 0].mean(axis=0), layout.index))


def turn_table(values: pd.DataFrame, turns: dating_rules.Turns) -> pd.DataFrame:
    """Return the rows of `values` at the turns, after a column ``kind``."""
    table = values.iloc[[t for t, _ in turns]].copy()
    kinds = ["peak" if sign == dating_rules.PEAK else "trough" for _, sign in turns]
    table.insert(0, "kind", pd.Series(kinds, table.index, dtype=str))
    return table


def bry_boschan(
    data: DataLike | Posterior,
    *,
    series: str | None = None,
    window: int | None = None,
    min_phase: int | None = None,
    min_cycle: int | None = None,
) -> pd.DataFrame:
    """Date the peaks and troughs in the level of a series.

    A peak is the highest value in its window, and a trough the lowest. Turns are then dropped
    until peaks and troughs alternate, phases and cycles are long enough, each peak lies above
    the troughs beside it, and the first and last turns are more extreme than the sample's ends.

    Parameters
    ----------
    data : Series, DataFrame, array_like or Fit
        The level, or its logarithm: the dates are the same.
    series : str, optional
        The series to date, if there are several.
    window : int, optional
        The periods on each side of a turn. By default five months, rounded up: 2 quarters.
    min_phase : int, optional
        The fewest periods from one turn to the next; by default five months too.
    min_cycle : int, optional
        The fewest periods from peak to peak or trough to trough; by default 15 months.

    Returns
    -------
    pandas.DataFrame
        ``kind``, which is ``"peak"`` or ``"trough"``, and ``value``, on the turns' dates.

    See Also
    --------
    recessions : The same dates, as falls from peak to trough.
    turning_points : The turns of a gap.

    References
    ----------
    Bry and Boschan (1971); Harding and Pagan (2002).

    Examples
    --------
    >>> ucm.bry_boschan(gdp).loc["1975Q1", "kind"]
    'trough'
    """
    values = one_series(data, series)

    def periods(name: str, given: int | None, months: int) -> int:
        usual = -(-months * periods_per_year(values.index) // 12)
        return usual if given is None else count_of(name, given)

    reach, x = periods("window", window, 5), values.to_numpy()
    turns = dating_rules.censored(
        x,
        dating_rules.window(x, reach, reach),
        periods("min_phase", min_phase, 5),
        periods("min_cycle", min_cycle, 15),
    )
    return turn_table(values.to_frame("value"), turns)


def recessions(
    data: DataLike | Posterior, *, series: str | None = None, **rule: int | None
) -> pd.DataFrame:
    """List the falls from peak to trough that `bry_boschan` finds.

    Parameters
    ----------
    data, series, **rule
        As for `bry_boschan`.

    Returns
    -------
    pandas.DataFrame
        One row for each recession: its ``peak``, which is the last period before it, its
        ``trough``, its length in ``periods`` and the ``change`` from peak to trough. A recession
        under way at either end of the sample has only one of the dates. The figures take this
        table as ``recessions=``.

    See Also
    --------
    bry_boschan : The rule and its settings.

    References
    ----------
    Harding and Pagan (2002).

    Examples
    --------
    >>> ucm.recessions(gdp).columns.tolist()
    ['peak', 'trough', 'periods', 'change']
    """
    turns = bry_boschan(data, series=series, **rule)
    order = np.cumsum(turns["kind"].to_numpy() == "peak")
    rows = turns.assign(date=turns.index, place=turns.index.astype("int64")).set_axis(order)
    peaks, troughs = (rows[rows["kind"] == kind] for kind in ("peak", "trough"))
    table = pd.DataFrame(
        {
            "peak": peaks["date"],
            "trough": troughs["date"],
            "periods": (troughs["place"] - peaks["place"]).astype("Int64"),
            "change": troughs["value"] - peaks["value"],
        }
    )
    return table.sort_index().reset_index(drop=True)
