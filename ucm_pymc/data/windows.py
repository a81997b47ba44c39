"""Cut data into subsamples, or into rolling or expanding windows."""

from collections.abc import Sequence
from numbers import Integral

import pandas as pd

from ucm_pymc._utils.types import DataLike, PeriodLike
from ucm_pymc.data.frames import as_frame, to_pandas
from ucm_pymc.data.periods import ROW_NUMBERS, between
from ucm_pymc.data.periods import position as position


def windows(
    data: DataLike,
    length: int | None = None,
    *,
    step: int = 1,
    expanding: bool = False,
    spans: Sequence[tuple[PeriodLike | None, PeriodLike | None]] = (),
) -> dict[str, pd.Series | pd.DataFrame]:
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

    See Also
    --------
    fit_many : Fit a model to each.

    Examples
    --------
    >>> list(ucm.windows(gdp, spans=[("1960", "1984"), ("1985", None)]))
    ['1960Q1-1984Q4', '1985Q1-2009Q3']
    """
    data = to_pandas(data)
    if isinstance(data, list | tuple) and data and hasattr(data[0], "iloc"):
        raise TypeError("windows takes one frame. For a list, give fit_many a dict of cut lists.")
    if length is None and (expanding or not len(spans)):
        raise ValueError("Give the windows' length in periods, or spans=[(first, last), ...].")
    if length is None and step != 1:
        raise ValueError("step is the distance between windows. Give their length too.")
    frame = as_frame(data)
    if not isinstance(frame.index, pd.PeriodIndex):
        frame = frame.rename_axis(ROW_NUMBERS)  # or a window from row 1950 would pass for years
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
