"""Tell GDP, unemployment, prices and their like by their names, and their units by their values."""

import re

import numpy as np
import pandas as pd

from ucm_pymc.data import transforms
from ucm_pymc.data.frames import periods_per_year
from ucm_pymc.data.transforms import Guess

# Whole names, the preferred first: the role's own, and the codes of FRED, the ONS and AMECO.
_NAMES = {
    "gdp": "gdpc1 gdpca abmi real_gdp realgdp rgdp gdp log_gdp ln_gdp",
    "unemployment": "unemployment unemployment_rate unrate unratensa mgsx",
    "inflation": "inflation pcepilfe cpilfesl pcepi pcectpi cpiaucsl cpiaucns d7bt d7g7 gdpdef",
    "capacity": "capacity tcu cumfns mcumfn cubs",
    "interest": "interest fedfunds rate",
    "tfp": "tfp log_tfp",
    "wage_acceleration": "wage_acceleration dwinf",
}
# Words within a name, and those that show it to be something else.
_WORDS = {
    "gdp": (
        r"r?gdp|bnp|bip|pib|pil|bbp|b1gq|gross domestic product|brutto(national|inlands)produkt"
        r"|produit int.rieur brut|(clvmnac|naexkp|ngdpr|routput)\w*|[a-z]{3}rgdp\w*",
        r"deflator|prices? index|implicit|potential|gap|nominal|current|løbende|cp m\w+|mktp cd"
        r"|capita|indbygger|hab|growth|\w*vækst|change|pca|pch|pc1|contributions?|share|of gdp",
    ),
    "unemployment": (
        r"unemp\w*|jobless\w*|une rt|arbeitslos\w*|\w*ledighed\w*|ch[oô]mage|desempleo|paro"
        r"|disoccupazione|werkloos\w*|lr(hu|un)\w{6,}",
        r"natural|nairu|nawru|gap|youth|duration|claims|benefits?",
    ),
    "inflation": (
        r"infl|infla[tcz]\w+|cpi\w*|hicp\w*|ipc|deflator|prices? (index|level)|consumer prices?"
        r"|^prices?|forbrugerpris\w*|verbraucherpreis\w*|cp0000\w+|cpaltt\w+",
        r"expect\w*|target|producer|house|oil|imports?|exports?|wages?|shares?|stock",
    ),
    "capacity": (r"capacity|caputil\w*|caput\w*|utili[sz]ation|kapa[cz]it\w+|bscurt\w+", r"gap"),
    "interest": (r"(interest|funds|policy|bank|bill) rate", r"real|natural"),
    "inflation_expectations": (r"inflation expectations?|expected inflation", r"gap"),
}
#: The rank of a name that only holds a telling word.
BY_WORD = 100


def _plain(name: str) -> str:
    return " ".join(re.split(r"[\W_]+", name.casefold())).strip()


def parts_of(name: str) -> list[str]:
    """Split the name that the reader made of several keys, such as a country and a variable."""
    return re.split(r"\s*[;,]\s*", name)


def is_ruled_out(name: str, role: str) -> bool:
    """Say whether a name announces a relative of the role, such as nominal GDP or a deflator."""
    return role in _WORDS and bool(re.search(rf"\b({_WORDS[role][1]})\b", _plain(name)))


def rank(name: str, role: str) -> int | None:
    """Say how surely a name announces a role: the lower the surer, and None for not at all."""
    if is_ruled_out(name, role):
        return None
    own = {_plain(part).replace(" ", "_") for part in parts_of(name)}
    for place, known in enumerate(_NAMES.get(role, _plain(role).replace(" ", "_")).split()):
        if known in own:
            return place
    is_worded = role in _WORDS and re.search(rf"\b({_WORDS[role][0]})\b", _plain(name))
    return BY_WORD if is_worded else None


def _refusal(y: pd.Series, what: str, remedy: str) -> ValueError:
    return ValueError(f"'{y.name}' runs from {y.min():g} to {y.max():g}, so it {what}. {remedy}")


def is_price_index(y: pd.Series) -> bool:
    """Tell a price index, which creeps or nearly always rises, from its rate of change."""
    if y.count() < 3 or not y.min() > 0:
        return False
    changes = np.log(y.dropna()).diff().dropna()
    creeps = changes.std() < (0.06 if y.max() > 20 else 0.012)
    return bool(creeps or (y.max() > 20 and (changes > 0).mean() > 0.85))


def _prices(y: pd.Series) -> Guess:
    if not is_price_index(y):
        if y.abs().max() < 0.3:
            return Guess("times100", "look like inflation as a fraction")
        return Guess("none", "look like inflation, which is taken as percent a year")
    if y.max() <= 20 or (y.min() > 200 and transforms.guess(y).how != "log100"):
        raise _refusal(
            y,
            "may be a price index or its logarithm",
            f"For an index pass --transform {y.name}=growth; otherwise give the index itself.",
        )
    return Guess("growth", "look like a price index")


def _output(y: pd.Series) -> Guess:
    if transforms.looks_like_growth(y.rolling(periods_per_year(y.index)).mean()) or (
        y.min() < 0 and transforms.looks_like_growth(y)
    ):
        raise _refusal(
            y,
            "looks like growth rates and not like a level",
            f"Give the level, or pass --transform {y.name}=cumulate for percent changes on the "
            "period before.",
        )
    return transforms.guess(y)


def guess(y: pd.Series, role: str, source: str = "") -> Guess:
    """Choose the transformation into a role's units. `source` is the series' name in its file."""
    if role in ("gdp", "tfp"):
        is_log = re.search(r"\b(log|ln)\b", _plain(source))
        named = y.rename(f"log {y.name}") if is_log else y
        return _output(named) if role == "gdp" else transforms.guess(named)
    if role == "inflation":
        return _prices(y)
    if role == "unemployment" and not 0 <= y.min() <= y.max() < 60:
        raise _refusal(y, "is not a rate in percent", "Give the rate, not the number of people.")
    if role == "covid":
        return Guess("none", "")
    if y.abs().max() < (1.5 if role == "capacity" else 0.4):
        return Guess("times100", "look like fractions")
    return Guess("none", "are taken as percent")


def averaged(y: pd.Series, like: pd.PeriodIndex, *, is_level: bool) -> tuple[pd.Series, str]:
    """Average a series over longer periods, and say which of them lacks some of its values.

    Part of a period stands for the whole only in a rate without seasons: elsewhere the trend or
    the season would bias it.
    """
    span = periods_per_year(y.index) // periods_per_year(like)
    groups = y.groupby(y.index.asfreq(like.freq, "end"))
    counts = groups.count()
    least = span if is_level or transforms.looks_seasonal(y) else span / 3
    means = groups.mean().where(counts >= least)
    last = means.last_valid_index()
    is_partial = last is not None and counts[last] < span
    return means, f" {last} has {counts[last]} of its {span} values." if is_partial else ""
