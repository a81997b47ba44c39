"""Read numbers as agencies and locales print them."""

import math
import re
from typing import NamedTuple

from ucm_pymc.data.reader.words import fold

BLANK, MISSING, FLAG, NUMBER, TEXT = range(5)

_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_CURRENCY = r"(?:(?:US|R)?[$€£¥]|kr\.?|EUR|USD|GBP|CHF|DKK|SEK|NOK)"
# Flags are the agencies' letters. Letters that scale a number (k, m, bn, B) are not among them.
_DECORATED = re.compile(
    rf"(?:{_CURRENCY} ?)?(?P<sign>[-+]?) ?(?:{_CURRENCY} ?)?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?P<power>[eE][-+]?[0-9]{1,3})?(?P<minus>-)?"
    rf"(?: ?(?:%|{_CURRENCY}))?"
    r"(?: (?!bn)[bcdefinprsuvz]{1,3}| ?[eprfAEFPRS]| [0-9]\)| ?[(\[][A-Za-z0-9, ]{1,12}[)\]]"
    r"| ?[*†‡¹²³⁰⁴-⁹⁾ᵖʳᵉ]+){0,2}"
)
_BRACKETED = re.compile(rf"(?:{_CURRENCY} ?)?\( ?([^-+−–()]+?) ?\)%?")
_SIGNS = str.maketrans({"−": "-", "–": "-", "‐": "-", "‑": "-", "’": "'", "ʼ": "'"})
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:([.,' ])(?:[0-9]{2}\1)*[0-9]{3}(?:\1[0-9]{3})*)")
_MISSING = re.compile(
    r"[\W_]+|: ?[a-z@]{1,4}|[(\[][a-z. ]{1,4}[)\]]|\.+ ?[a-z]|#[a-z/0-9 ]+[!?]?|"
    r"n[./ ]?[ad]\.?|nan|nat|<na>|\\n|null|none|nil|missing|no data|not available|"
    r"not applicable|confidential|suppressed|k\. ?a\.|n\.v\.t\.|s\.o\.|n\.s\.|n\.p\.|n\.y\.a\."
)


class Reading(NamedTuple):
    """A cell's value under each decimal mark; NaN where that mark cannot be meant."""

    point: float
    comma: float


def read_number(text: str) -> Reading | None:
    """Return what a cell is worth with a decimal point and with a decimal comma."""
    if len(text) > 80:
        return None
    # Most cells are plain, and plainly not grouped in thousands.
    if _PLAIN.fullmatch(text) and text[-4:-3] != ".":
        return Reading(float(text), math.nan if "." in text else float(text))
    found = _DECORATED.fullmatch(text.translate(_SIGNS))
    if not found or (found["sign"] and found["minus"]):
        return None
    sign = "-" if found["minus"] else found["sign"]
    values = []
    for mark in ".,":
        whole, _, fraction = found["digits"].partition(mark)
        grouped = _GROUPED.fullmatch(whole) and not found["power"]
        if (grouped or not whole or whole.isdigit()) and (not fraction or fraction.isdigit()):
            digits = re.sub(r"\D", "", whole)
            values.append(float(f"{sign}{digits}.{fraction}0{found['power'] or ''}"))
        else:
            values.append(math.nan)
    return Reading(*values) if any(map(math.isfinite, values)) else None


def read_bracketed(text: str) -> Reading | None:
    """Return what the number inside a cell such as (0.3) is worth."""
    found = _BRACKETED.fullmatch(text) if ")" in text else None
    return read_number(found[1]) if found else None


def kind_of_text(text: str) -> int:
    """Classify a cell that is no number.

    A flag of one or two letters is a missing value among numbers and a code anywhere else.
    """
    if not text:
        return BLANK
    if len(text) <= 20 and _MISSING.fullmatch(fold(text)):
        return MISSING
    return FLAG if len(text) <= 2 and text.isalpha() else TEXT
