"""Match labelled parameters and matrices to the series, regressors or regimes that they name."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr


def _order(name: str, given: Sequence[Any], wanted: Sequence[Any] | None) -> list[int]:
    """Return where each wanted label lies among those given. Row numbers name nothing."""
    texts = [str(label) for label in given]
    if wanted is not None and sorted(texts) == sorted(map(str, wanted)):
        return [texts.index(str(label)) for label in wanted]
    # Lags are numbered, and their values come in order under any names, such as "ar.L1".
    is_ordered = wanted is None or not isinstance(wanted[0], str)
    if is_ordered or list(given) == list(range(len(given))):
        return list(range(len(given)))
    raise ValueError(
        f"{name} has the labels {texts}. Give one value for each of {list(wanted or ())}."
    )


def by_label(name: str, value: Any, axes: Sequence[Sequence[Any] | None]) -> Any:
    """Return a dict, Series or DataFrame without its labels, in the order of those of `axes`.

    Anything else is returned as it is. An axis that is None or left out has no labels to match.
    """
    rows, columns = [*axes, None, None][:2]
    if isinstance(value, xr.DataArray) and value.ndim in (1, 2):
        value = value.to_pandas()
    if isinstance(value, pd.DataFrame):
        kept = _order(name, value.index, rows), _order(name, value.columns, columns)
        return value.iloc[kept].to_numpy()
    if isinstance(value, pd.Series):
        return value.to_numpy()[_order(name, value.index, rows)].tolist()
    if isinstance(value, Mapping) and rows is not None:
        parts = [by_label(name, part, axes[1:]) for part in value.values()]
        return [parts[k] for k in _order(name, list(value), rows)]
    return value
