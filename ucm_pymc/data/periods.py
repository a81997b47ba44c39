"""The one reading of an index, and of a label such as "2020Q2", that the whole package uses."""

import contextlib
import datetime
import re
import warnings
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
#: An index of this name holds row numbers, however much they look like years.
ROW_NUMBERS = "row"
_PER_YEAR = {"Y": 1, "Q": 4, "M": 12, "W": 52, "B": 261, "D": 365}
_YEAR, _QUARTER = r"(\d{4})", r"(\d{4})[- ]?[Qq]?([1-4])"
_MONTH = r"(\d{4})(?:-|-?[Mm])?(0[1-9]|1[0-2])"
# So few dates, if they lie a year apart, may well be some quarters of a longer sample.
_FEW = 3


def _unit(index: pd.PeriodIndex) -> tuple[str, str]:
    """Return the frequency's letter, and the month in which its years end."""
    unit, _, anchor = index.freqstr.lstrip("0123456789").partition("-")
    return unit, anchor if anchor in MONTHS else "DEC"


def periods_per_year(index: pd.Index) -> int:
    """Return how many periods make a year; undated data count as quarterly."""
    if not isinstance(index, pd.PeriodIndex):
        return 4
    if _unit(index)[0] not in _PER_YEAR:
        raise ValueError(
            f"The frequency '{index.freqstr}' is not supported. Use annual to daily data."
        )
    return max(_PER_YEAR[_unit(index)[0]] // index.freq.n, 1)


def full_range(first: Any, last: Any) -> pd.Index:
    """Return all periods, or row numbers, from the first to the last."""
    if isinstance(first, pd.Period):
        return pd.period_range(first, last, name="time")
    return pd.RangeIndex(first, last + 1, name="time")


def _last_month(dates: pd.DatetimeIndex, step: int) -> int:
    """Return a month, from 1 to 12, in which the quarters or years of these dates end."""
    month = dates[0].month
    if (dates.day >= 26).all():
        return month
    # Agencies also date a calendar period by its middle, or by the first of its last month.
    if not (dates.day <= 6).all() or (month % step == 0 and dates.freq is None):
        return 12
    if month % step == 0:
        warnings.warn(
            f"The index has the frequency {dates.freqstr}, so its first period is taken to begin "
            f"on {dates[0]:%Y-%m-%d}. If calendar periods are meant, give data.to_period"
            f"('{'Q' if step == 3 else 'Y'}').",
            stacklevel=2,
        )
    return (month - 2) % 12 + 1


def _periods_of_dates(dates: pd.DatetimeIndex) -> pd.PeriodIndex:
    ordered = dates.normalize().unique().sort_values()
    days = np.diff(ordered.to_numpy()) / np.timedelta64(1, "D")
    if dates.nunique() == 1:
        raise ValueError("One date does not show the frequency. Use a PeriodIndex.")
    if len(ordered) == dates.nunique():
        months = np.diff(np.unique(dates.year * 12 + dates.month))
        is_monthly = dates.day.nunique() == 1 or (dates.day >= 26).all() or (dates.day <= 4).all()
        if is_monthly and len(months) == len(days):
            step, typical = int(np.gcd.reduce(months)), int(pd.Series(months).mode()[0])
            if step == typical == 1:
                return dates.to_period("M")
            if step == typical and step in (3, 12):
                last = _last_month(dates, step)
                month = MONTHS[(last % step or 12) - 1]
                return dates.to_period(f"{'Q' if step == 3 else 'Y'}-{month}")
        elif days.min() == 7 and not (days % 7).any():
            return dates.to_period(f"W-{dates[0].day_name()[:3].upper()}")
        elif np.median(days) == 1:
            return dates.to_period("D")
    distinct = dates.unique().sort_values()
    name = dates.freqstr or (pd.infer_freq(distinct) if len(distinct) > 2 else None)
    if name or len(ordered) < len(distinct):
        raise ValueError(
            f"The dates have the frequency '{name or 'several a day'}', which is not supported. "
            "Give years, quarters, months, weeks or days, a PeriodIndex such as '6M', or no dates."
        )
    usual = np.median(days)
    odd = int(np.argmax(np.abs(days / usual - np.maximum(np.round(days / usual), 1))))
    raise ValueError(
        f"The dates are irregular: {ordered[odd]:%Y-%m-%d} is followed by "
        f"{ordered[odd + 1]:%Y-%m-%d}, where the usual step is {usual:.0f} days. Correct the "
        "date, or give a PeriodIndex, as in data.to_period('Q')."
    )


def _dates_within(dates: pd.DatetimeIndex, like: pd.PeriodIndex) -> pd.PeriodIndex:
    """Put dates in the periods of a sample, unless they plainly have another frequency."""
    periods = dates.to_period(like.freq)
    if periods.nunique() < dates.nunique():
        return _periods_of_dates(dates)
    if len(dates) > _FEW:
        with contextlib.suppress(ValueError):
            own = _periods_of_dates(dates)
            is_same = (own.start_time == periods.start_time).all() and _unit(own)[0] == _unit(like)[
                0
            ]
            return periods if is_same else own
    return periods


def _parse(text: str, year_end: str) -> pd.Period | None:
    """Read a year, a quarter or a month. Years, and so quarters, end in the month `year_end`."""
    if found := re.fullmatch(_YEAR, text):
        return pd.Period(ordinal=int(found[1]) - 1970, freq=f"Y-{year_end}")
    if found := re.fullmatch(_QUARTER, text) if not re.fullmatch(r"\d{4}-\d", text) else None:
        ordinal = 4 * (int(found[1]) - 1970) + int(found[2]) - 1
        return pd.Period(ordinal=ordinal, freq=f"Q-{year_end}")
    if found := re.fullmatch(_MONTH, text):
        return pd.Period(year=int(found[1]), month=int(found[2]), freq="M")
    return None


def _read_texts(labels: pd.Index, year_end: str) -> pd.Index:
    texts = [str(label).strip() for label in labels]
    periods = [_parse(text, year_end) for text in texts]
    if all(period is not None and period.freq == periods[0].freq for period in periods):  # type: ignore[union-attr]
        return pd.PeriodIndex(periods)
    try:
        return pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601"))
    except ValueError:
        raise ValueError(
            f"The index (it starts with '{texts[0]}') does not hold dates. Give a PeriodIndex "
            "or a DatetimeIndex, or read the file with ucm.read_series."
        ) from None


def _are_years(numbers: np.ndarray, name: Any) -> bool:
    first, last = numbers.min(), numbers.max()
    if first < 1000 or last > 2500:
        return False
    if "year" in str(name).lower() or (first >= 1700 and 1850 <= last <= 2050):
        return True
    is_recent = bool(first <= 2030 and last >= 1850)
    warnings.warn(
        f"The index from {first} to {last} is read as {'years' if is_recent else 'row numbers'}. "
        f"To settle it, name the index 'year' or '{ROW_NUMBERS}' with data.rename_axis.",
        stacklevel=2,
    )
    return is_recent


def _spelled_dates(numbers: np.ndarray, like: pd.Index | None, year_end: str) -> pd.Index | None:
    """Read integers such as 19901, 199001 or 19900131; return None for row numbers."""
    digits = len(str(numbers.min())) - 4
    years, rest = np.divmod(numbers, 10 ** max(digits, 0))
    if digits not in (1, 2, 4) or years.min() < 1500 or years.max() > 2500:
        return None
    is_quarterly = isinstance(like, pd.PeriodIndex) and _unit(like)[0] == "Q"
    has_four = len({*rest}) == 4 and len({*years}) > 1
    if rest.min() >= 1 and rest.max() <= 4 and (digits == 1 or has_four):
        return pd.PeriodIndex.from_ordinals(4 * (years - 1970) + rest - 1, freq=f"Q-{year_end}")
    if digits == 2 and is_quarterly and len(numbers) <= _FEW and {*rest} & {2, 3, 4}:
        raise ValueError(f"The index {numbers[0]} may be a month or a quarter. Give a PeriodIndex.")
    if digits > 1:
        with contextlib.suppress(ValueError):
            days = numbers * 100 + 1 if digits == 2 else numbers
            return pd.DatetimeIndex(pd.to_datetime(days.astype(str), format="%Y%m%d"))
    if (
        np.ptp(numbers) >= len(numbers) + 40
        and np.bincount(rest % 100, minlength=100)[60:].sum() == 0
    ):
        raise ValueError(
            f"The index from {numbers.min()} to {numbers.max()} seems to spell dates, but not as "
            "19901, 199001 or 19900131 do. Correct it, or give a PeriodIndex."
        )
    return None


def _read_numbers(index: pd.Index, like: pd.Index | None, year_end: str) -> pd.Index:
    numbers = index.to_numpy(dtype=float)
    steps = [k for k in (1, 4, 12) if np.allclose(numbers * k, np.round(numbers * k), 0, 0.05)]
    if not steps or (steps[0] > 1 and not 1000 <= numbers.min() <= numbers.max() <= 2500):
        raise ValueError("The index holds neither dates nor row numbers. Give a PeriodIndex.")
    step, is_dated = steps[0], isinstance(like, pd.PeriodIndex)
    whole = np.round(numbers * step).astype(np.int64)
    if step == 1:
        if index.name == ROW_NUMBERS or (like is not None and not is_dated):
            return pd.Index(whole)
        if not _are_years(whole, "year" if is_dated else index.name):
            dates = _spelled_dates(whole, like, year_end)
            return pd.Index(whole) if dates is None else dates
    frequency = {1: f"Y-{year_end}", 4: f"Q-{year_end}", 12: "M"}[step]
    return pd.PeriodIndex.from_ordinals(whole - 1970 * step, freq=frequency)


def as_periods(index: pd.Index, like: pd.Index | None = None) -> pd.Index:
    """Return a PeriodIndex, or the row numbers of undated data.

    `like` is the index of the sample that the labels belong to. It settles what they leave open:
    the frequency of a single date, the calendar of "1995Q2", and whether 1995 is a row.
    The result may still have another frequency, which the caller must check.
    """
    if isinstance(index, pd.MultiIndex):
        raise ValueError("The index has several levels. Keep the dates alone as the index.")
    if isinstance(index, pd.TimedeltaIndex):
        raise ValueError("The index is a TimedeltaIndex. Give dates, or row numbers.")
    if index.hasnans:
        raise ValueError("The index has a missing date. Correct or drop that row.")
    if index.dtype == object or isinstance(index, pd.CategoricalIndex):
        index = pd.Index(list(index), name=index.name)
    year_end = _unit(like)[1] if isinstance(like, pd.PeriodIndex) else "DEC"
    if index.inferred_type == "string" and index.str.fullmatch(r"\d{6}").all():
        index = index.astype(np.int64)
    if pd.api.types.is_numeric_dtype(index):
        index = _read_numbers(index, like, year_end)
    elif not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        index = _read_texts(index, year_end)
    if isinstance(index, pd.DatetimeIndex):
        dates = index if index.tz is None else index.tz_localize(None)
        is_dated = isinstance(like, pd.PeriodIndex)
        index = _dates_within(dates, like) if is_dated else _periods_of_dates(dates)
    if isinstance(index, pd.PeriodIndex) and ((index.asi8 - index.asi8[0]) % index.freq.n).any():
        raise ValueError(f"The periods of frequency '{index.freqstr}' overlap. Correct the index.")
    return index


def as_period(label: Any, index: pd.PeriodIndex) -> pd.Period:
    """Return the stretch of time that a label stands for, in the calendar of `index`."""
    if isinstance(label, pd.Period):
        return label
    if isinstance(label, datetime.date | np.datetime64):
        return pd.Timestamp(label).tz_localize(None).to_period("s")
    if isinstance(label, Real) and not float(label).is_integer():
        return _read_numbers(pd.Index([label]), index, _unit(index)[1])[0]
    text = str(int(label) if isinstance(label, Real) else label).strip()  # type: ignore[call-overload]
    period = _parse(text, _unit(index)[1])
    if period is None and not re.search(r"\d{4}", text):
        raise ValueError(f"{label!r} names no year.")
    return pd.Period(text) if period is None else period


def position(index: pd.Index, label: Any, end: str) -> int:
    """Return the row in which a period has its "start" or "end"; it may lie outside the index."""
    try:
        if not isinstance(index, pd.PeriodIndex):
            if float(label) == int(label):
                return int(label) - int(index[0])
        else:
            period = as_period(label, index)
            ordinal = period.asfreq(pd.offsets.Second(), end).asfreq(index.freq.base).ordinal
            return int(ordinal - index[0].ordinal) // index.freq.n
    except (TypeError, ValueError, AttributeError):
        pass
    raise ValueError(f"{label!r} is not a period. Write it like {index[0]}.")


def between(index: pd.Index, first: Any, last: Any) -> slice:
    """Return the rows from the start of `first` to the end of `last`; None is an open end."""
    start = 0 if first is None else max(position(index, first, "start"), 0)
    stop = len(index) if last is None else min(position(index, last, "end") + 1, len(index))
    if start >= stop:
        raise ValueError(
            f"No period lies from {first or 'the start'} to {last or 'the end'}: "
            f"the data run from {index[0]} to {index[-1]}."
        )
    return slice(start, stop)


def rows_of(index: pd.Index, label: Any, what: str) -> slice:
    """Return the rows that a label covers, as a year covers four quarters; refuse if none."""
    with contextlib.suppress(ValueError):
        if label is not None:
            return between(index, label, label)
    raise ValueError(
        f"{what} {label!r} is not a period of the sample, {index[0]} to {index[-1]}. Correct it "
        "or leave it out."
    )


def row_of(index: pd.Index, label: Any, what: str, edge: str | None = "start") -> int:
    """Return the one row of a period such as "2008Q3"; undated data have numbers as periods.

    A longer period, such as a year, stands for its `edge`, "start" or "end"; None refuses it.
    """
    with contextlib.suppress(ValueError):
        rows = rows_of(index, label, what)
        if edge is not None or position(index, label, "start") == position(index, label, "end"):
            return rows.stop - 1 if edge == "end" else rows.start
    raise ValueError(f"{what} is {label!r}. Give one period from {index[0]} to {index[-1]}.")
