"""Parse one cell as a period, leaving open what only the whole column can decide."""

import re
from typing import NamedTuple

from ucm_pymc.data.reader import words


class Label(NamedTuple):
    """What a cell says about time.

    ``form`` is one of

    - ``year``, ``quarter``, ``month``: period ``a`` of the year;
    - ``date``: month ``a``, day ``b``;
    - ``either``: a date whose ``a`` and ``b`` are day and month in an unknown order;
    - ``numbered``: period ``a`` of the year, of unknown length;
    - ``digits``: a bare number that may be a period, with ``tail`` following the year;
    - ``other``: a half-year, a numbered week or a span of several periods.

    A quarter has ``b`` = 1 if it is named by its months. ``tail`` is ``SPLIT`` where the year is
    written like 1991/92 or 1991/4-3. ``year`` is -1 where the cell gives none, and
    below 100 where it gives two digits.
    """

    form: str
    year: int
    a: int = 0
    b: int = 0
    tail: str = ""


SPLIT = "split"

_YEAR = r"(1[0-9]{3}|2[01][0-9]{2})"
_DIGITS = re.compile(_YEAR + r"([.,][0-9]+|[0-9]{1,2}|[0-9]{4})?")
_NUMBER = re.compile(r"-?[0-9]*[.,]?[0-9]+")
_MARKS = re.compile(
    r"(?: ?(?:[*†‡¹²³⁰⁴-⁹⁾ᵖʳᵉ]|\[[^\[\]]{1,12}\]|\((?:[a-z.]{1,12}|[0-9]{1,2})\))| [0-9a-z]\)"
    r"| /(?:[a-z][0-9]?|[0-9])| (?:[a-z]|[0-9]{1,2})/|(?<=[0-9])(?:/[a-z]|[a-z][/)])"
    r"|(?<=[0-9]) ?[prefb]| [pre]| (?:prov|prel|est|forecast|proj)[a-z]*\.?)$",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(?:t|,? )([0-9]{1,2}):([0-9]{2})(?::[0-9]{2}(?:\.[0-9]+)?)?(?: ?[ap]m)?"
    r" ?(z|utc|gmt|[-+][0-9]{2}:?(?:[0-9]{2})?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?,? ")
_YEAR_FIRST = re.compile(_YEAR + r"([-/. _]) ?([0-9]{1,2})\2 ?([0-9]{1,2})\.?")
_YEAR_LAST = re.compile(r"([0-9]{1,2})([-/. ]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})\.?")
_MONTH_SPAN = re.compile(rf"(?:{_YEAR}/ ?)?(1|4|7|10)- ?(3|6|9|12)\.")
_OF_FOUR = re.compile(rf"(?:{_YEAR}[. 년]+)?([1-4])/4(?: ?분기)?")
_SPLIT_YEAR = re.compile(rf"(?<![0-9]){_YEAR}[-/–](?:[12][0-9])?([0-9]{{2}})(?![0-9])")
_TWO_YEARS = re.compile(_YEAR + " ?[-/–] ?" + _YEAR)
_TOKEN = re.compile(r"[0-9]+|[年第]|[^\W0-9_]+")


def read_label(text: str) -> Label | None:
    """Return the period that a cell names, or None."""
    if not text or len(text) > 45:
        return None
    if not _NUMBER.fullmatch(text):
        for _ in range(2):
            text = _MARKS.sub("", text)
        text = words.fold(text).lstrip("'")
    if found := _DIGITS.fullmatch(text):
        return Label("digits", int(found[1]), tail=(found[2] or "").replace(",", "."))
    if found := re.fullmatch(r"(0[1-9]|1[0-2])\.((?:19|20)[0-9]{2})", text):
        return Label("digits", int(found[2]), tail=found[1])
    if _NUMBER.fullmatch(text) or text.startswith("-") or "=" in text or "%" in text:
        return None
    if clock := _CLOCK.search(text):
        # A whole hour late in the UTC day is probably the next midnight somewhere east.
        if clock[3] in ("z", "utc", "+00:00") and int(clock[1]) > 12 and clock[2] == "00":
            return None
        text = text[: clock.start()]
    text = _WEEKDAY.sub("", text)
    if found := _MONTH_SPAN.fullmatch(text):
        return _span(int(found[1] or -1), int(found[2]), int(found[3]))
    if found := _YEAR_FIRST.fullmatch(text):
        return Label("date", int(found[1]), int(found[3]), int(found[4]))
    if found := _YEAR_LAST.fullmatch(text):
        return Label("either", int(found[4]), int(found[1]), int(found[3]))
    if found := _OF_FOUR.fullmatch(text):
        return Label("quarter", int(found[1] or -1), int(found[2]))
    if found := _TWO_YEARS.fullmatch(text):
        first, last = int(found[1]), int(found[2])
        return Label("numbered", first, last % 100) if last == first + 1 else Label("other", first)
    return _in_split_year(text) or _from_words(text)


def _in_split_year(text: str) -> Label | None:
    """Read "FY 1991/1992", "1991-92 Q1" and "April 1991-92"."""
    found = _SPLIT_YEAR.search(text)
    if not found or (int(found[1]) + 1) % 100 != int(found[2]):
        return None
    year, rest = int(found[1]), _tokens(f"{text[: found.start()]} {text[found.end() :]}")
    if not rest:
        return Label("numbered", year, int(found[2]))
    part = _part(rest, year)
    return part._replace(tail=SPLIT) if part and part.form != "numbered" else None


def _tokens(text: str) -> list[str]:
    return [token for token in _TOKEN.findall(text) if token not in words.FILLER]


def _from_words(text: str) -> Label | None:
    text = re.sub("[一二三四](?=季)", lambda m: str("一二三四".index(m[0]) + 1), text)
    tokens = _tokens(text)
    years = [i for i, token in enumerate(tokens) if re.fullmatch(_YEAR, token)]
    if len(years) == 1:
        year = int(tokens.pop(years[0]))
        if not tokens:
            return Label("year", year)
        if len(tokens) == 1 and re.fullmatch("[0-9]{1,2}", tokens[0]):
            # "1991 5" and "1991, 5" are more likely two cells than one.
            joined = re.search("[-/:_.]", text)
            return Label("numbered", year, int(tokens[0])) if joined else None
        return _part(tokens, year) or _day(tokens, year)
    if len(years) == 2 and int(tokens[years[1]]) == int(tokens[years[0]]) + 1:
        # April 1991 to March 1992
        span = _part([t for i, t in enumerate(tokens) if i not in years], int(tokens[years[0]]))
        return span if span and span.tail == SPLIT else None
    if label := _part(tokens, -1):
        return label
    for position in (-1, 0):
        if len(tokens) > 1 and re.fullmatch("[0-9]{2}", tokens[position]):
            rest = tokens[:-1] if position else tokens[1:]
            year = int(tokens[position])
            label = _part(rest, year) or _day(rest, year)
            if label and label.form in ("quarter", "month", "date"):
                return label
    return None


def _part(tokens: list[str], year: int) -> Label | None:
    """Read the name of a part of a year: Q1, 1. Quartal, M01, March, Jan-Mar, IV."""
    months = [words.MONTHS[token] for token in tokens if token in words.MONTHS]
    if len(tokens) == 1:
        if months:
            return Label("month", year, months[0])
        if tokens[0] in words.ROMAN:
            return Label("numbered", year, words.ROMAN[tokens[0]])
        if found := re.fullmatch("[qt](i{1,3}|iv)|(i{1,3}|iv)[qt]", tokens[0]):
            return Label("quarter", year, words.ROMAN[found[1] or found[2]])
        return Label("year", year) if year >= 0 and tokens[0] in words.WHOLE_YEAR else None
    if len(months) == 2 and len(tokens) == 2 + ("to" in tokens):
        return _span(year, *months)
    if len(tokens) == 4 and len(months) == 2:
        return _part([token for token in tokens if token not in words.MONTHS], year)
    if len(tokens) != 2:
        return None
    for word, count in (tokens, tokens[::-1]):
        if word in words.QUARTER and months and len(word) > 2:
            return Label("quarter", year, (months[0] + 2) // 3, 1)
        short = re.fullmatch("[0-9]{1,2}", count)
        n = int(count) if short else words.ROMAN.get(count, words.ORDINALS.get(count, -1))
        # Q05 and M13 are codes for the annual average.
        if (word, count) in (("q", "05"), ("m", "13")):
            return Label("year", year)
        if word in ("a", "jj") and n in (0, 1):
            return Label("year", year)
        if word in words.QUARTER and 1 <= n <= 4:
            return Label("quarter", year, n)
        # 3M is a maturity, not March.
        if word in words.MONTH and 1 <= n <= 12 and tokens[1] != "m":
            return Label("month", year, n)
        if (word in words.HALF and 1 <= n <= 3) or (word in words.WEEK and 1 <= n <= 53):
            return Label("other", year, n)
    return None


def _span(year: int, first: int, last: int) -> Label:
    if last == first + 2 and last % 3 == 0:
        return Label("quarter", year, last // 3, 1)
    if (first, last) == (1, 12):
        return Label("year", year)
    if first == last + 1 and year >= 0:
        return Label("year", year, tail=SPLIT)
    return Label("other", year, first)


def _day(tokens: list[str], year: int) -> Label | None:
    """Read "31 March" or "March 31"."""
    if len(tokens) == 3 and tokens[1] == "月" and (tokens[0] + tokens[2]).isdecimal():
        return Label("date", year, int(tokens[0]), int(tokens[2]))
    if len(tokens) == 2:
        for name, day in (tokens, tokens[::-1]):
            if name in words.MONTHS and re.fullmatch("[0-9]{1,2}", day):
                return Label("date", year, words.MONTHS[name], int(day))
    return None
