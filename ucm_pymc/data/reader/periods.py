"""Turn a whole column of labels into periods, and find the frequency of dates."""

import re
from collections.abc import Callable, Sequence
from datetime import date

import numpy as np

from ucm_pymc.data.reader.labels import SPLIT, Label

# A stamp is a unit and pandas' ordinal in that unit.
NONE, YEAR, QUARTER, MONTH, WEEK, DAY, OTHER = range(-1, 6)
LETTERS = "YQMWD"
ADJECTIVES = ("annual", "quarterly", "monthly", "weekly", "daily")
Stamp = tuple[int, int]

_NO_STAMP = (NONE, 0)
_EPOCH = date(1970, 1, 1).toordinal()


def stamp(label: Label) -> Stamp:
    """Return the stamp of a label that leaves nothing open."""
    years = label.year - 1970
    if label.form == "year":
        return YEAR, years
    if label.form == "quarter":
        return QUARTER, 4 * years + label.a - 1
    if label.form == "month" and 1 <= label.a <= 12:
        return MONTH, 12 * years + label.a - 1
    if label.form == "other":
        return OTHER, 100 * years + label.a
    if label.form == "date":
        try:
            return DAY, date(label.year, label.a, label.b).toordinal() - _EPOCH
        except ValueError:
            pass
    return _NO_STAMP


def resolve(labels: Sequence[Label], dayfirst: bool | None) -> dict[Label, Stamp]:
    """Return the stamp of each distinct label of a column."""
    groups: dict[str, list[Label]] = {}
    for label in labels:
        groups.setdefault(label.form, []).append(label)
    stamps: dict[Label, Stamp] = {}
    for form, group in groups.items():
        if form == "either":
            found = _day_or_month(group, dayfirst)
        else:
            settle = {"digits": _digits, "numbered": _numbered}.get(form, _centuries)
            found = [stamp(label) for label in settle(group)]
        stamps.update(zip(group, found, strict=True))
    return stamps


def _centuries(labels: list[Label]) -> list[Label]:
    """Complete two-digit years to the shortest run of years that ends in 1950-2049."""
    short = sorted({label.year for label in labels if label.year < 100})
    if not short:
        return labels
    gaps = np.diff([*short, short[0] + 100])
    last = short[-1] if gaps[-1] == gaps.max() else short[int(gaps.argmax())]
    end = last + (2000 if last < 50 else 1900)
    return [x._replace(year=end - (last - x.year) % 100) if x.year < 100 else x for x in labels]


def _are_split_years(labels: Sequence[Label]) -> bool:
    several = len({label.year for label in labels}) > 1
    return several and all(label.a == (label.year + 1) % 100 for label in labels)


def has_split_years(labels: Sequence[Label]) -> bool:
    """Tell whether a column writes its years like 1991/92."""
    numbered = [label for label in labels if label.form == "numbered"]
    # Alone, 2011-12 is as likely a month.
    lone = len(numbered) == 1 and 12 < numbered[0].a == (numbered[0].year + 1) % 100
    return lone or _are_split_years(numbered) or any(label.tail == SPLIT for label in labels)


def _numbered(labels: list[Label]) -> list[Label]:
    """Decide whether the 2 in 1991-02 counts months or quarters, or ends a split year."""
    counts = {label.a for label in labels}
    years = {label.year for label in labels}
    if _are_split_years(labels):
        return [Label("year", label.year) for label in labels]
    form = "month"
    if len(years) > 1 and counts == {1, 2}:
        form = "other"
    elif len(years) > 1 and {1, 4} < counts:
        # One higher count among many quarters is a slip; a real fifth month would recur.
        strays = sum(label.a > 4 for label in labels)
        if strays <= min(1, len(labels) // 20):
            return [x._replace(form="quarter" if 1 <= x.a <= 4 else "") for x in labels]
    return [label._replace(form=form) for label in labels]


def _digits(labels: list[Label]) -> list[Label]:
    """Read bare numbers: 1991, 1991.25, 1991.1, 1991.01, 19911, 199101 and 19910101."""
    dotted = [label for label in labels if label.tail.startswith(".")]
    if len(labels) == 1 and dotted and float(dotted[0].tail):
        # Alone, 2001.5 is a value.
        return labels
    if dotted and 4 * len(dotted) >= len(labels):
        return _decimal_years(labels)
    packed = [label for label in labels if re.fullmatch("[1-4]|[0-9]{2}", label.tail)]
    counted = _numbered([Label("numbered", x.year, int(x.tail)) for x in packed])
    settled = dict(zip(packed, counted, strict=True))
    for label in labels:
        if not label.tail.strip(".0"):
            settled[label] = Label("year" if len(label.tail) != 1 else "", label.year)
        elif len(label.tail) == 4 and label.tail.isdigit():
            settled[label] = Label("date", label.year, int(label.tail[:2]), int(label.tail[2:]))
    return [settled.get(label, label) for label in labels]


def _decimal_years(labels: list[Label]) -> list[Label]:
    if any(label.tail.isdigit() for label in labels):
        return labels
    fractions = np.array([float(label.tail or 0) for label in labels])
    if not fractions.any() or (fractions == 0.5).all():
        return [Label("year", label.year) for label in labels]
    for form, per_year, slack in (("quarter", 4, 0.021), ("month", 12, 0.061)):
        for middle in (0, 0.5):
            position = fractions * per_year - middle
            if np.abs(position - position.round()).max() < slack:
                pairs = zip(labels, position.round().astype(int).tolist(), strict=True)
                return [Label(form, x.year + n // per_year, n % per_year + 1) for x, n in pairs]
    tails = [
        label.tail[1:].rstrip("0") if len(label.tail) > 3 else label.tail[1:] for label in labels
    ]
    if {tail.rstrip("0") for tail in tails} <= set("1234"):
        tails = [tail[0] for tail in tails]
    elif any(tail.startswith("0") for tail in tails):
        # Beside 1991.01, the number 1991.1 is October.
        tails = [tail.ljust(2, "0") for tail in tails]
    if not all(tail and 1 <= int(tail) <= 12 for tail in tails):
        return labels
    return _numbered(
        [Label("numbered", x.year, int(t)) for x, t in zip(labels, tails, strict=True)]
    )


def _day_or_month(labels: list[Label], dayfirst: bool | None) -> list[Stamp]:
    """Choose the order of day and month under which the whole column makes sense."""

    def read(order: Callable[[Label], tuple[int, int, int]]) -> list[Stamp]:
        return [stamp(x) for x in _centuries([Label("date", *order(x)) for x in labels])]

    def monthly(stamps: list[Stamp]) -> bool:
        days = np.unique([day for unit, day in stamps if unit == DAY]).astype(np.int64)
        return len(np.unique(_months(days))) == len(days)

    by_day, by_month = read(lambda x: (x.year, x.b, x.a)), read(lambda x: (x.year, x.a, x.b))
    if dayfirst is not None:
        chosen = by_day if dayfirst else by_month
        other = by_month if dayfirst else by_day
        if _NO_STAMP in chosen and _NO_STAMP not in other:
            x = labels[chosen.index(_NO_STAMP)]
            raise ValueError(
                f"The date {x.a}/{x.b}/{x.year} is impossible with dayfirst={dayfirst}."
            )
        return chosen
    fewest = min(by_day.count(_NO_STAMP), by_month.count(_NO_STAMP))
    possible = [stamps for stamps in (by_day, by_month) if stamps.count(_NO_STAMP) == fewest]
    if all(x.year < 100 for x in labels) and not any(map(monthly, possible) if not fewest else []):
        by_year = read(lambda x: (x.a, x.b, x.year))
        if _NO_STAMP not in by_year and monthly(by_year):
            return by_year
    if len(possible) == 1 or by_day == by_month:
        return possible[0]
    regular = [stamps for stamps in possible if monthly(stamps)]
    years = {label.year for label in labels}
    # Over several years, "the first days of each January" is not a calendar anyone keeps.
    if len(regular) == 1 and len(years) > 1:
        return regular[0]
    if len(regular) == 2 and len(years) == len(labels):
        return by_day
    x = next(label for label in labels if label.a != label.b)
    raise ValueError(
        f"Dates such as {x.a:02}/{x.b:02}/{x.year:02} can be read day first or month first. "
        "Pass dayfirst=True or dayfirst=False."
    )


def _months(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def convert(ordinals: np.ndarray, unit: int, to: int) -> np.ndarray:
    """Return the periods of unit ``to`` that contain these days or months."""
    if to == unit:
        return ordinals
    if to == WEEK:
        return (ordinals + 3) // 7 + 1
    months = _months(ordinals) if unit == DAY else ordinals
    return months // {YEAR: 12, QUARTER: 3}.get(to, 1)


def spacing(ordinals: np.ndarray, unit: int) -> int:
    """Return the frequency that days or months stand for, or NONE if they keep none."""
    distinct = np.unique(ordinals)
    if unit not in (MONTH, DAY) or len(distinct) < 2:
        return unit
    steps = np.diff(convert(distinct, unit, MONTH))
    if not steps.all():
        days = np.diff(distinct)
        if not (days % 7).any():
            return WEEK
        # A spreadsheet that swaps day and month turns months into the first days of each January.
        return DAY if days.mean() <= 10 else NONE
    common = np.gcd.reduce(steps)
    # A fiscal year may move, as that of the United States did from June to September.
    moves = np.count_nonzero(steps % 12)
    if not moves:
        return YEAR
    if len(steps) > 2 and moves <= max(1, len(steps) // 5):
        if np.diff(convert(distinct, unit, YEAR)).all():
            return YEAR
        if moves <= 2 and len(steps) > 5:
            return NONE
    if common % 3 == 0:
        return OTHER if common == 6 and len(steps) > 2 else QUARTER
    # Quarterly dates with a stray one are not a monthly series with gaps.
    return NONE if len(steps) > 3 and np.mean(steps % 3 == 0) > 0.7 else MONTH


def strays(units: np.ndarray, ordinals: np.ndarray) -> np.ndarray:
    """Mark the one or two years that lie a lifetime away from all the others, as slips do."""
    per_year = np.select([units == QUARTER, units == MONTH, units == DAY], [4, 12, 365.2425], 1)
    years = np.floor(ordinals / per_year)
    known = (units != NONE) & (units != OTHER)
    distinct = np.unique(years[known])
    runs = np.split(distinct, np.flatnonzero(np.diff(distinct) > 80) + 1)
    main = max(runs, key=len)
    if not 0 < len(distinct) - len(main) <= min(2, len(main) - 1):
        return np.zeros(len(units), dtype=bool)
    distance = np.maximum(main[0] - years, years - main[-1])
    # Historical tables thin out towards the past, and a long one may reach further still.
    return known & (distance > max(np.ptp(main), 10 * np.diff(main).max(), 80))


def regularity(ordinals: np.ndarray, unit: int) -> float:
    """Return the share of distinct periods that directly follow another."""
    found = spacing(ordinals, unit)
    if found in (NONE, OTHER):
        return 0.0
    steps = np.diff(np.unique(convert(ordinals, unit, found)))
    return float(np.mean(steps == 1)) if len(steps) else 0.0
