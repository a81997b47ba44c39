"""Turn a user's series, frames or arrays into one table on a gap-free index."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

_PER_YEAR = {"Y": 1, "Q": 4, "M": 12, "W": 52, "B": 261, "D": 365}
_AGGREGATES = ("mean", "sum", "last")
# More missing periods than this for each date given means that a date is mistyped.
_MOST_FILLED = 20


@dataclass(frozen=True)
class Aggregate:
    """A column that observes `series` once every `span` periods: its mean, sum or last value."""

    series: str
    span: int
    how: str

    @property
    def weights(self) -> np.ndarray:
        """The weight of the series at lags 0, 1, ..."""
        if self.how == "last":
            return np.ones(1)
        return np.full(self.span, 1 / self.span if self.how == "mean" else 1.0)


@dataclass(frozen=True)
class Table:
    """Data at the highest frequency given; slower values sit in the period in which they end."""

    frame: pd.DataFrame
    aggregates: dict[str, Aggregate] = field(default_factory=dict)

    @property
    def series(self) -> list[str]:
        """The names of the series, without the columns of their slower versions."""
        return [name for name in self.frame.columns if name not in self.aggregates]

    def best_observed(self, series: str) -> pd.Series:
        """Return the version of a series that has the most values, in the series' own units."""
        totals = {series: 1.0}
        totals |= {n: a.weights.sum() for n, a in self.aggregates.items() if a.series == series}
        column = max(totals, key=lambda name: self.frame[name].count())
        return self.frame[column] / totals[column]

    def step_size(self, series: str) -> float:
        """Return the standard deviation of one period's change in a series."""
        values = self.best_observed(series).to_numpy()
        seen = np.flatnonzero(~np.isnan(values))
        if len(seen) < 2:
            raise ValueError(
                f"'{series}' has {len(seen)} observed value(s), too few for a model. "
                "Give a longer sample or leave the series out."
            )
        gaps, changes = np.diff(seen), np.diff(values[seen])
        if not changes.any():
            raise ValueError(
                f"'{series}' is constant (every value is {values[seen[0]]:g}), so it has no "
                "trend or cycle. Check the column, or leave the series out."
            )
        drift = changes.sum() / gaps.sum()
        spread = np.sqrt(np.square(changes - drift * gaps).dot(1 / gaps) / max(len(gaps) - 1, 1))
        return float(spread if spread > 1e-9 * abs(drift) else abs(drift))


def periods_per_year(index: pd.Index) -> int:
    """Return how many periods make a year; undated data count as quarterly."""
    if not isinstance(index, pd.PeriodIndex):
        return 4
    unit = index.freqstr.lstrip("0123456789").split("-")[0]
    if unit not in _PER_YEAR:
        raise ValueError(
            f"The frequency '{index.freqstr}' is not supported. Use annual to daily data."
        )
    return max(_PER_YEAR[unit] // index.freq.n, 1)


def _periods_of_dates(dates: pd.DatetimeIndex) -> pd.PeriodIndex:
    dates = dates.tz_localize(None)
    days = np.diff(np.sort(dates.normalize().unique().to_numpy())) / np.timedelta64(1, "D")
    if len(days) == 0:
        raise ValueError("One date does not show the frequency. Use a PeriodIndex.")
    months = np.diff(np.unique(dates.year * 12 + dates.month))
    if days.min() >= 28 and (
        dates.day.nunique() == 1 or (dates.day >= 26).all() or (dates.day <= 4).all()
    ):
        step, typical = int(np.gcd.reduce(months)), int(pd.Series(months).mode()[0])
        if step == typical and step in (1, 3, 12):
            return dates.to_period({1: "M", 3: "Q", 12: "Y"}[step])
    elif days.min() == 7 and not (days % 7).any():
        return dates.to_period(f"W-{dates[0].day_name()[:3].upper()}")
    elif np.median(days) == 1:
        return dates.to_period("D")
    ordered, usual = dates.normalize().unique().sort_values(), np.median(days)
    odd = int(np.argmax(np.abs(days / usual - np.maximum(np.round(days / usual), 1))))
    raise ValueError(
        f"The dates are irregular: {ordered[odd]:%Y-%m-%d} is followed by "
        f"{ordered[odd + 1]:%Y-%m-%d}, where the usual step is {usual:.0f} days. Correct the "
        "date, or give a PeriodIndex, as in data.to_period('Q')."
    )


def _parse_labels(labels: pd.Index) -> pd.Index:
    texts = [str(label).strip() for label in labels]
    shapes = {r"\d{4}": "Y", r"\d{4}-?[Qq][1-4]": "Q", r"\d{4}-\d\d": "M"}
    for shape, frequency in shapes.items():
        if all(re.fullmatch(shape, text) for text in texts):
            return pd.PeriodIndex(texts, freq=frequency)
    try:
        return pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601"))
    except ValueError:
        raise ValueError(
            f"The index (it starts with '{texts[0]}') does not hold dates. Give a PeriodIndex "
            "or a DatetimeIndex, or read the file with ucm.read_series."
        ) from None


def _as_periods(index: pd.Index) -> pd.Index:
    """Return a PeriodIndex, or the row numbers of undated data."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError("The index has several levels. Keep the dates alone as the index.")
    if index.hasnans:
        raise ValueError("The index has a missing date. Correct or drop that row.")
    if index.dtype == object:
        index = pd.Index(list(index))
    if pd.api.types.is_numeric_dtype(index):
        numbers = index.to_numpy(dtype=float)
        steps = [k for k in (1, 4, 12) if np.allclose(numbers * k, np.round(numbers * k), 0, 0.05)]
        is_year = numbers.min() >= 1000 and numbers.max() <= 2500
        if not steps or (steps[0] > 1 and not is_year):
            raise ValueError("The index holds neither dates nor row numbers. Give a PeriodIndex.")
        ordinals = np.round(numbers * steps[0]).astype(np.int64)
        if not is_year:
            return pd.Index(ordinals)
        frequency = {1: "Y", 4: "Q", 12: "M"}[steps[0]]
        return pd.PeriodIndex.from_ordinals(ordinals - 1970 * steps[0], freq=frequency)
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        index = _parse_labels(index)
    return _periods_of_dates(index) if isinstance(index, pd.DatetimeIndex) else index


def _span(first: Any, last: Any) -> pd.Index:
    if isinstance(first, pd.Period):
        return pd.period_range(first, last, name="time")
    return pd.RangeIndex(first, last + 1, name="time")


def _numbers(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    unread = (numbers.isna() & column.notna()) | (column.dtype.kind in "mM")
    for faulty, what in ((unread, "not a number"), (np.isinf(numbers), "infinite")):
        if faulty.any():
            raise ValueError(
                f"'{column.name}' is {what} at {column.index[faulty][0]} "
                f"({column[faulty].iloc[0]}). Correct the value (a logarithm of zero?) or mark "
                "it as missing with NaN."
            )
    return numbers


def as_frame(
    data: Any, columns: Iterable[str] | None = None, *, sparse: bool = False
) -> pd.DataFrame:
    """Return float columns with text names, sorted, with skipped periods as NaN.

    Only those of `columns` that the data have are kept and checked. A nameless series is "y".
    With `sparse`, the dates may lie any distance apart.
    """
    if isinstance(data, pd.Series):
        data = data.to_frame("y" if data.name is None else data.name)
    elif isinstance(data, Mapping):
        data = pd.DataFrame(data)
    elif not isinstance(data, pd.DataFrame):
        array = np.ma.filled(data.astype(float), np.nan) if np.ma.isMA(data) else np.asarray(data)
        if array.ndim not in (1, 2):
            raise ValueError(
                f"The data have shape {array.shape}; give a Series, a DataFrame, or an array "
                "of shape (periods,) or (periods, series)."
            )
        data = pd.DataFrame(array)
        data.columns = ["y"] if data.shape[1] == 1 else [f"y{k}" for k in range(data.shape[1])]
    frame = data.rename(columns=str)
    if columns is not None:
        frame = frame.loc[:, frame.columns.isin(list(columns))]
    if len(frame) == 0:
        raise ValueError("The data have no rows. Check the sample's first and last dates.")
    if frame.columns.has_duplicates:
        name = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"Two columns are named '{name}'. Rename or drop one.")
    index = _as_periods(frame.index)
    if index.has_duplicates:
        raise ValueError(
            f"The period {index[index.duplicated()][0]} appears more than once. Drop or "
            "average the duplicate rows."
        )
    first, last = index.min(), index.max()
    length = (last - first).n if isinstance(first, pd.Period) else last - first
    if not sparse and length > _MOST_FILLED * len(index):
        raise ValueError(
            f"{len(index)} rows span {first} to {last}, nearly all of it missing. Look for a "
            "mistyped date, or give a PeriodIndex of the right frequency."
        )
    frame = frame.set_axis(index)
    numbers = pd.DataFrame({name: _numbers(frame[name]) for name in frame.columns}, index=index)
    return numbers.reindex(_span(first, last))


def _mix(frames: list[pd.DataFrame], aggregate: str | Mapping[str, str]) -> Table:
    if not all(isinstance(frame.index, pd.PeriodIndex) for frame in frames):
        raise ValueError("Frames in a list need dates. Give each a PeriodIndex.")
    frames = sorted(frames, key=lambda frame: -periods_per_year(frame.index))
    base = frames[0].index.freq
    first = min(frame.index[0].asfreq(base, "start") for frame in frames)
    index = _span(first, max(frame.index[-1].asfreq(base, "end") for frame in frames))
    names = list(dict.fromkeys(name for frame in frames for name in frame.columns))
    rules = dict.fromkeys(names, aggregate) if isinstance(aggregate, str) else dict(aggregate)
    for name, how in rules.items():
        if how not in _AGGREGATES or name not in names:
            raise ValueError(
                f"aggregate has '{how}' for '{name}'. Use {_AGGREGATES} for any of {names}."
            )
    table = Table(pd.DataFrame(np.nan, index=index, columns=names))
    for frame in frames:
        span = periods_per_year(index) // periods_per_year(frame.index)
        if frame.index.freq != base and (periods_per_year(index) > 12 or span == 1):
            raise ValueError(
                f"The frequencies {frame.index.freqstr} and {index.freqstr} do not nest. "
                "Mix annual, quarterly and monthly data only."
            )
        for name in frame.columns:
            values = frame[name].set_axis(frame.index.asfreq(base, "end")).reindex(index)
            column = name if span == 1 else f"{name} [{frame.index.freqstr[0]}]"
            if span > 1:
                table.aggregates[column] = Aggregate(name, span, rules.get(name, "mean"))
            known = table.frame.get(column, pd.Series(np.nan, index))
            clash = known.notna() & values.notna() & (known != values)
            if clash.any():
                raise ValueError(
                    f"Two frames give different values of '{name}' for {index[clash][0]}. Keep one."
                )
            table.frame[column] = known.fillna(values)
    drop_implied(table)
    return table


def drop_implied(table: Table) -> None:
    """Blank slow values that faster ones already imply; their rounding would be a contradiction."""
    covered = {name: table.frame[name].notna().to_numpy(copy=True) for name in table.series}
    for column, rule in table.aggregates.items():
        for end in np.flatnonzero(table.frame[column].notna()):
            window = slice(end + 1 - len(rule.weights), end + 1)
            if covered[rule.series][window].all():
                table.frame.loc[table.frame.index[end], column] = np.nan
            covered[rule.series][window] = True


def as_table(
    data: Any, *, aggregate: str | Mapping[str, str] = "mean", columns: Iterable[str] | None = None
) -> Table:
    """Align one data set, or a list of frames of different frequencies.

    `aggregate` says how a slow value arises from the fast periods, for all series or by name.
    """
    if isinstance(data, Table):
        if columns is None:
            return data
        wanted = [name for name in data.series if name in columns]
        kept = {name: rule for name, rule in data.aggregates.items() if rule.series in wanted}
        return Table(data.frame[[*wanted, *kept]], kept)
    if isinstance(data, list | tuple) and data and isinstance(data[0], pd.Series | pd.DataFrame):
        frames = [as_frame(frame, columns) for frame in data]
        return _mix([frame for frame in frames if frame.shape[1]] or frames[:1], aggregate)
    return Table(as_frame(data, columns))
