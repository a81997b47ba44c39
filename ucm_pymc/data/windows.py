"""Cut data into subsamples, or into rolling or expanding windows."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import pandas as pd

from ucm_pymc.data.frames import as_frame


def position(index: pd.Index, label: Any, end: str) -> int:
    """Return the row in which a period starts or ends; it may lie outside the index."""
    try:
        if not isinstance(index, pd.PeriodIndex):
            return int(label) - int(index[0])
        period = label if isinstance(label, pd.Period) else pd.Period(str(label))
        return int(period.asfreq(index.freq, end).ordinal - index[0].ordinal)
    except (TypeError, ValueError, AttributeError):
        raise ValueError(f"{label!r} is not a period. Write it like {index[0]}.") from None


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


def windows(
    data: Any,
    length: int | None = None,
    *,
    step: int = 1,
    expanding: bool = False,
    spans: Sequence[tuple[Any, Any]] = (),
) -> dict[str, Any]:
    """Cut data into the samples that `fit_many` takes.

    Parameters
    ----------
    data : Series or DataFrame
        Data of one frequency.
    length : int, optional
        The periods in each rolling window, or at least in the first expanding one.
    step : int
        The periods between the ends of two windows. The last window ends with the data.
    expanding : bool
        Start every window in the first period.
    spans : sequence of (first, last)
        Subsamples such as ``("1960", "1984")``, both ends included. None is an open end.

    Returns
    -------
    dict
        From labels such as ``"1960Q1-1984Q4"`` to the data: the spans, then the windows.
    """
    if isinstance(data, list | tuple) and data and hasattr(data[0], "iloc"):
        raise TypeError("windows takes one frame. For a list, give fit_many a dict of cut lists.")
    if length is None and (expanding or not len(spans)):
        raise ValueError("Give the windows' length in periods, or spans=[(first, last), ...].")
    frame = as_frame(data)
    index, cuts = frame.index, []
    for span in spans:
        if isinstance(span, str) or not hasattr(span, "__len__") or len(span) != 2:
            raise ValueError(f"A span is a pair such as ('1960', '1984'), not {span!r}.")
        cuts.append(between(index, *span))
    if length is not None:
        for name, count in (("length", length), ("step", step)):
            if not isinstance(count, Integral) or count < 1:
                raise ValueError(f"{name} must be a whole number of periods, not {count!r}.")
        if length > len(index):
            raise ValueError(f"A window of {length} periods exceeds the data's {len(index)}.")
        stops = reversed(range(len(index), length - 1, -step))
        cuts += [slice(0 if expanding else stop - length, stop) for stop in stops]
    whole = frame.iloc[:, 0] if isinstance(data, pd.Series) else frame
    dash = " to " if "-" in str(index[0]) else "-"
    return {f"{index[cut][0]}{dash}{index[cut][-1]}": whole.iloc[cut] for cut in cuts}
