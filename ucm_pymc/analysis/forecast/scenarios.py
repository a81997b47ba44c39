"""Read a forecast's assumptions, and append them to the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ucm_pymc.data.frames import as_frame, periods_per_year
from ucm_pymc.results.systems import Systems
from ucm_pymc.statespace.layout import Layout, continued


def _regressors(layout: Layout) -> list[str]:
    return list(dict.fromkeys(rule for rule in layout.paths if isinstance(rule, str)))


def _named(layout: Layout, given: Any) -> pd.DataFrame:
    """Return `given` as a frame whose columns the model knows."""
    known = list(dict.fromkeys([*layout.columns, *_regressors(layout)]))
    if isinstance(given, Mapping):
        given = pd.DataFrame({name: pd.Series(values) for name, values in given.items()})
    elif isinstance(given, pd.Series) and given.name is not None:
        given = given.to_frame()
    elif not isinstance(given, pd.DataFrame):
        if np.ndim(given) not in (1, 2):
            raise TypeError(f"given must be a DataFrame of future values, not {given!r}.")
        given = pd.DataFrame(given)
        if _regressors(layout) or given.shape[1] != len(layout.series):
            raise ValueError(f"The values in given have no names. Name them from {known}.")
        given.columns = layout.series
    given = given.rename(columns=str)
    if unknown := [name for name in given.columns if name not in known]:
        raise ValueError(f"given has the columns {unknown}, which are not among {known}.")
    return given


def _dated(layout: Layout, frame: pd.DataFrame, steps: int) -> pd.DataFrame:
    """Put a frame on periods. Rows numbered from 0 are the forecast's periods in order."""
    index = layout.index
    is_dated = isinstance(index, pd.PeriodIndex)
    is_numbered = pd.api.types.is_integer_dtype(frame.index)
    if is_numbered and frame.index.equals(pd.RangeIndex(len(frame))):
        if len(frame) == steps:
            return as_frame(frame).set_axis(continued(index, steps)[-steps:])
        if is_dated or len(frame) < len(index):
            raise ValueError(
                f"given has no dates, so it needs a row for each of the {steps} steps, not "
                f"{len(frame)}. Fill it up with NaN, or index it by period."
            )
    if not is_dated and is_numbered:
        # Row numbers such as 2000 must not be taken for years.
        plain = as_frame(frame.reset_index(drop=True))
        return plain.set_axis(frame.index).sort_index()
    try:
        return as_frame(frame)
    except ValueError:
        # A few dates need not show their frequency.
        dates = pd.to_datetime(frame.index, errors="coerce", format="ISO8601")
        if not is_dated or is_numbered or isinstance(frame.index, pd.PeriodIndex) or dates.hasnans:
            raise
        return as_frame(frame.set_axis(dates.tz_localize(None).to_period(index.freq)))


def _at_model_frequency(layout: Layout, frame: pd.DataFrame) -> pd.DataFrame:
    """Move slower values into the columns that the model has for them."""
    own, other = (getattr(index, "freq", None) for index in (layout.index, frame.index))
    if own == other:
        return frame
    slow: dict[str, str] = {}
    if own is not None and other is not None:
        span = periods_per_year(layout.index) / periods_per_year(frame.index)
        slow = {rule.series: name for name, rule in layout.aggregates.items() if rule.span == span}
    if any(name not in slow for name in frame.columns):
        raise ValueError(
            f"given starts at {frame.index[0]} and the data end at {layout.index[-1]}: they "
            "differ in frequency. Index it like the data."
        )
    return frame.rename(columns=slow).set_axis(frame.index.asfreq(own, "end"))


def _assumptions(layout: Layout, given: Any, steps: int) -> pd.DataFrame:
    is_list = isinstance(given, list | tuple) and len(given) and hasattr(given[0], "iloc")
    merged = pd.DataFrame(index=layout.index[:0])
    for part in given if is_list else [] if given is None else [given]:
        if (frame := _named(layout, part)).size:
            frame = _at_model_frequency(layout, _dated(layout, frame, steps))
            if ((merged - frame).abs() > 0).any(axis=None):
                raise ValueError("Two frames in given differ about one value. Keep one.")
            merged = frame.combine_first(merged) if merged.size else frame
    return merged


def with_scenario(systems: Systems, steps: int, given: Any) -> Systems:
    """Return the systems on at least `steps` more periods, which hold the assumed values."""
    layout, n = systems.layout, len(systems.y)
    frame = _assumptions(layout, given, steps)
    assumed = frame.reindex(columns=layout.columns).dropna(how="all")
    if len(assumed):
        beyond = assumed.index[-1] - layout.index[-1]
        steps = max(steps, int(getattr(beyond, "n", beyond)))
    index = continued(layout.index, steps)
    y = assumed.reindex(index).to_numpy(dtype=float, copy=True)
    is_seen = ~np.isnan(systems.y)
    clashes = np.argwhere(is_seen & ~np.isnan(y[:n]) & ~np.isclose(y[:n], systems.y, 1e-9, 0))
    if len(clashes):
        row, column = clashes[0]
        raise ValueError(
            f"given changes '{layout.columns[column]}' in {index[row]}, which is observed. "
            f"Forecasts start in {index[n]}; to revise the data, use fit.extend."
        )
    if len(assumed) and assumed.index[-1] < index[0]:
        raise ValueError(f"given ends in {assumed.index[-1]}, and forecasts start in {index[n]}.")
    y[:n][is_seen] = systems.y[is_seen]
    future = frame.reindex(index[n:])
    paths = {name: future[name].to_numpy() for name in _regressors(layout) if name in future}
    return systems.with_data(y, paths)
