"""Bring a series into the units that the models expect, and notice what they cannot take."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ucm_pymc.data.frames import periods_per_year


class Transform(NamedTuple):
    """A function of a series, its wording, and whether it makes the gap a percentage."""

    apply: Callable[[pd.Series], pd.Series]
    wording: str
    gives_percent: bool = False
    #: Values must lie above this.
    floor: float = -np.inf


def _cumulate(rates: pd.Series) -> pd.Series:
    known = rates.loc[rates.first_valid_index() : rates.last_valid_index()]
    if known.hasnans:
        raise ValueError(
            f"'{rates.name}' is missing in {known.index[known.isna()][0]}, so its growth cannot "
            "be cumulated. Choose a sample without gaps."
        )
    return 100 * np.log1p(rates / 100).cumsum()


def _growth(levels: pd.Series) -> pd.Series:
    return 100 * periods_per_year(levels.index) * np.log(levels).diff()


TRANSFORMS = {
    "log100": Transform(lambda y: 100 * np.log(y), "took 100 x log", True, 0),
    "log": Transform(np.log, "took the log", floor=0),
    "times100": Transform(lambda y: 100 * y, "multiplied by 100", True),
    "none": Transform(lambda y: y, "left as it is"),
    "growth": Transform(_growth, "took the annualised percent change", floor=0),
    "cumulate": Transform(_cumulate, "cumulated percent growth into 100 x log", True, -100),
}
_RATE_WORDS = re.compile("inflation|unemployment|expectations|growth|^rate$|(interest|funds) rate")
_LOG_WORDS = re.compile(r"(?<![a-z])(log|ln)(s|arithm|100|gdp)?(?![a-z0-9])")
# A year moves a real aggregate by 1.5% or more, and its logarithm by under 1% of that logarithm.
_LEAST_LEVEL_MOVE = 0.011
_UNCLEAR_MOVES = (0.008, 0.015)
_LOGS, _HUNDRED_LOGS = (2, 40), (200, 4000)


class Guess(NamedTuple):
    """What a series seems to be, and so what is to be done."""

    how: str
    seems: str
    gives_percent: bool = False
    warning: str = ""


def _roughness(y: pd.Series) -> float:
    """Return the changes' variance over the values': near 0 with a trend, 2 for white noise."""
    return float(y.dropna().diff().var() / y.var()) if y.var() > 0 else 0.0


def looks_like_growth(y: pd.Series) -> bool:
    """Recognise growth rates, and whatever else hovers without a trend."""
    crosses_zero = (y < 0).any() and (y > 0).any()
    return y.count() >= 12 and _roughness(y) > (0.08 if crosses_zero else 0.8)


def looks_seasonal(y: pd.Series) -> bool:
    """Test whether the season explains a clear share of the changes."""
    from scipy.special import fdtrc

    seasons, changes = periods_per_year(y.index), y.diff().dropna()
    if seasons not in (4, 12) or len(changes) < 3 * seasons or not changes.std() > 0:
        return False
    # Ranks keep one extreme quarter from hiding a season, or from making one.
    ranks = changes.rank()
    share = ranks.groupby(ranks.index.month).transform("mean").var() / ranks.var()
    free = len(ranks) - seasons
    ratio = share / max(1 - share, 1e-12) * free / (seasons - 1)
    return bool(share > 0.12 and fdtrc(seasons - 1, free, ratio) < 1e-3)


def _as_logarithms(y: pd.Series, changes: pd.Series, warning: str = "") -> Guess:
    if _root_mean_square(changes) < 0.45 and y.abs().median() < _LOGS[1]:
        return Guess("times100", "look like logarithms", True, warning)
    return Guess("none", "look like 100 x log already", True, warning)


def _root_mean_square(values: pd.Series) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else 0.0


def guess(y: pd.Series) -> Guess:
    """Tell levels from logarithms, 100 times logarithms and rates, by size and movement."""
    values, changes = y.dropna(), y.diff(periods_per_year(y.index)).dropna()
    changes = changes if len(changes) else values.diff().dropna()
    if _LOG_WORDS.search(str(y.name).lower()) and values.median() < _HUNDRED_LOGS[1]:
        return _as_logarithms(y, changes)
    if (values <= 0).any():
        return Guess("none", "are not all positive")
    if values.max() < 100 and is_named_rate(str(y.name)):
        return Guess("none", "are named as a rate")
    relative = changes / y[changes.index]
    move = _root_mean_square(relative)
    is_small = values.max() < _LOGS[1]
    if is_small and move > 0.08 and abs(np.corrcoef(np.arange(len(values)), values)[0, 1]) < 0.85:
        return Guess("none", "look like a rate")
    could_be_logs = any(low < values.median() < high for low, high in (_LOGS, _HUNDRED_LOGS))
    if not could_be_logs or looks_like_growth(y):
        return Guess("log100", "look like levels", True)
    # The logarithm of a volatile series moves as much as a level does, but it grows slowly.
    is_slow = move < 0.04 and relative.mean() < (0.02 if is_small else 0.01)
    warning = ""
    if move > _UNCLEAR_MOVES[0] and (move < _UNCLEAR_MOVES[1] or is_slow):
        warning = (
            f"'{y.name}' may be in levels or in logarithms. Settle it with --transform log100 "
            f"(levels) or --transform {'times100' if is_small else 'none'} (logarithms)."
        )
    if move > (_UNCLEAR_MOVES[1] if is_small else _LEAST_LEVEL_MOVE):
        return Guess("log100", "look like levels", True, warning)
    return _as_logarithms(y, changes, warning)


def transform(y: pd.Series, how: str) -> pd.Series:
    """Apply one of `TRANSFORMS`."""
    rule = TRANSFORMS[how]
    if (low := y <= rule.floor).any():
        raise ValueError(
            f"'{y.name}' is {y[low].iloc[0]:g} in {y.index[low][0]}, and --transform {how} needs "
            f"values above {rule.floor:g}. Use --transform none, or --missing if that marks a gap."
        )
    return rule.apply(y)


def warnings_about(raw: pd.Series, result: pd.Series, how: str, should_trend: bool) -> list[str]:
    """Say why a transformed series may not suit the model."""
    name, found = raw.name, []
    calm = raw.rolling(periods_per_year(raw.index)).mean() if looks_seasonal(result) else raw
    if should_trend and how not in ("growth", "cumulate") and looks_like_growth(calm):
        found.append(
            f"'{name}' has no trend and looks like growth rates, whose cycle is not an output gap. "
            "Use the level, or --transform cumulate for percent changes on the period before."
        )
    zeros, rest = raw.index[raw == 0], raw[raw != 0].dropna()
    if should_trend and len(zeros) and rest.min() > 10 * rest.diff().abs().median():
        found.append(f"'{name}' is 0 in {zeros[0]}. If that marks a gap, pass --missing 0.")
    return found


def is_named_rate(name: str) -> bool:
    """Say whether a name announces a rate, which needs no trend."""
    return bool(_RATE_WORDS.search(name.lower()))
