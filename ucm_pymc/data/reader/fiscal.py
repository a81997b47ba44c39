"""Place the months and quarters of fiscal years in the calendar."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ucm_pymc.data.reader import words
from ucm_pymc.data.reader.labels import Label

ASK = (
    "Say how the year is named and when it runs, such as fiscal_year='starts April' or "
    "fiscal_year='ends September' ('starts January' is the calendar year)."
)


class FiscalYear(NamedTuple):
    """A year that begins `offset` months after January of the year that names it."""

    offset: int = 0
    #: Whether Q1 is its first quarter rather than the calendar's.
    own_quarters: bool = False

    def place(self, part: Label) -> Label:
        """Return the calendar's name for a month, quarter or day of this year."""
        if not self.offset or part.form not in ("month", "quarter", "date"):
            return part
        month = _first_month(part) - 1
        if part.form == "quarter" and self.offset % 3:
            raise ValueError("The quarters of this fiscal year are not those of the calendar.")
        if part.form == "quarter" and self.own_quarters and not part.b:
            month += self.offset
        years, month = divmod(self.offset + (month - self.offset) % 12, 12)
        count = month // 3 if part.form == "quarter" else month
        return part._replace(year=part.year + years, a=count + 1)


def parse(text: str | None) -> int | None:
    """Return the offset that "starts April" or "ends September" stands for."""
    if text is None:
        return None
    found = re.fullmatch(r"(start|end)s? (?:in )?(\w+)", words.plain(str(text)))
    if not found or found[2] not in words.MONTHS:
        raise ValueError(f"fiscal_year={text!r} is not known. {ASK}")
    return words.MONTHS[found[2]] - (1 if found[1] == "start" else 12)


def _first_month(part: Label) -> int:
    return 3 * part.a - 2 if part.form == "quarter" else part.a


def _in_order(months: Sequence[int], start: int) -> bool:
    places = [(month - start) % 12 for month in months]
    return places in (sorted(places), sorted(places, reverse=True))


def _shown_start(orders: list[list[int]], split: bool) -> int:
    """Return the month at which the years turn over, if their order shows that it is not 1."""
    longest = max(orders, key=len, default=[])
    turning = sum(not _in_order(order, 1) for order in orders)
    # In a panel, a series that starts late makes its first calendar year seem to turn.
    if turning > (0 if split else len(orders) / 2):
        for start in longest[0], longest[-1]:
            fits = all(_in_order(order, start) and {*order} <= {*longest} for order in orders)
            if fits:
                return start
    return 1


def settle(parts: Iterable[Label], split: bool, offset: int | None) -> FiscalYear:
    """Find the fiscal year from the order of its parts, and from the caller's `offset`.

    `split` says that years are written like 1991/92, and so are known by their start. A single
    number does not tell: Japan names a fiscal year by its start and the United States by its end.
    """
    dated = [part for part in dict.fromkeys(parts) if part.form in ("month", "quarter")]
    # Quarters between the months would break their order.
    form = "month" if any(part.form == "month" for part in dated) else "quarter"
    orders: dict[int, list[int]] = {}
    for part in dated:
        if part.form == form and _first_month(part) not in orders.setdefault(part.year, []):
            orders[part.year].append(_first_month(part))
    start = _shown_start([*orders.values()], split)
    own_quarters = form == "month" or start == 1
    if offset is not None:
        return FiscalYear(offset % 12 if split else offset, own_quarters)
    if split and start > 1:
        return FiscalYear(start - 1, own_quarters)
    if split and dated:
        raise ValueError(
            "Split years such as 1991/92 do not tell in which calendar year their quarters or "
            f"months fall. {ASK}"
        )
    if start > 1:
        raise ValueError(f"The {form}s beside each year run into another year. {ASK}")
    return FiscalYear()
