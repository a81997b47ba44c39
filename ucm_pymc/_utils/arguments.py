"""Checks of the arguments that many functions share."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def count_of(what: str, value: Any, least: int = 1) -> int:
    """Return a whole number of at least `least`, or say what is wrong with it."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{what} must be a whole number, at least {least}, not {value!r}.")
    return int(value)


def chosen_series(available: Sequence[str], series: str | Sequence[str] | None) -> list[str]:
    """Return the series asked for, or all; refuse a name that is not there."""
    chosen = available if series is None else series
    names = list(chosen) if np.ndim(chosen) else [chosen]
    for name in names:
        if name not in available:
            raise ValueError(f"There is no series '{name}'. Choose from {list(available)}.")
    return names  # type: ignore[return-value]
