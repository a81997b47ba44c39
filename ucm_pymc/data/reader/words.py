"""The words that statistical tables use for time and for their own bookkeeping."""

import re
import unicodedata


def fold(text: str) -> str:
    """Return text in lower case and without accents, the form all words here have."""
    if text.isascii():
        return text.lower()
    parts = unicodedata.normalize("NFKD", text.lower())
    return unicodedata.normalize("NFC", "".join(c for c in parts if not unicodedata.combining(c)))


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _numbered(*groups: str) -> dict[str, int]:
    return {word: n for n, group in enumerate(groups, 1) for word in group.split()}


def _months(names: dict[str, int]) -> dict[str, int]:
    """Add every abbreviation of three letters or more that fits one month only."""
    fits: dict[str, set[int]] = {}
    for name, month in names.items():
        for length in range(3, len(name)):
            fits.setdefault(name[:length], set()).add(month)
    return {short: min(months) for short, months in fits.items() if len(months) == 1} | names


MONTHS = _months(
    _numbered(
        "january januar januari janvier janner enero gennaio janeiro tammikuu styczen",
        "february februar februari fevrier febrero febbraio fevereiro helmikuu luty",
        "march mar marz maerz mrz marts mars maart mrt marzo marco maaliskuu marzec",
        "april avril abril aprile huhtikuu kwiecien",
        "may mai maj mei mayo maggio maio toukokuu",
        "june juni juin junio giugno junho kesakuu czerwiec",
        "july juli juillet julio luglio julho heinakuu lipiec",
        "august augusti augustus aout agosto elokuu sierpien",
        "september septembre septiembre settembre setembro syyskuu wrzesien",
        "october oktober octobre octubre ottobre outubro lokakuu pazdziernik",
        "november novembre noviembre novembro marraskuu listopad",
        "december dezember desember decembre diciembre dicembre dezembro joulukuu grudzien",
    )
)
ROMAN = _numbered("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
ORDINALS = _numbered(
    "first premier primer primo primeiro erstes",
    "second deuxieme segundo secondo zweites",
    "third troisieme tercer terzo terceiro drittes",
    "fourth quatrieme cuarto quarto viertes",
)
QUARTER = _set(
    "q k t qtr qrt qu quarter quarters quart quartal quartale kv kvt kvartal kvartaler kw "
    "kwartaal kwartał tr trim trimestre trimestres vj vierteljahr neljannes vuosineljannes "
    "ctvrtleti 季度 四半期 분기"
)
MONTH = _set(
    "m mm mo mon month months monat monate mois mes mese maned manad maaned maand kuukausi 月 월"
)
HALF = _set("h s hj half halbjahr halvar halfjaar sem semester semestre")
WEEK = _set("w u wk week woche uge uke vecka semaine semana")
YEAR = _set(
    "year years yr yyyy jahr jahre annee annees an ano anno ar aar jaar vuosi rok 年 년 anio"
)
WHOLE_YEAR = YEAR | _set("annual annually annuel anual annuale jj a")
DAY = _set("day tag jour dia giorno dag")
TIME = (
    YEAR
    | {word for word in QUARTER | MONTH if len(word) > 2}
    | _set(
        "date dates datum dato fecha data time tid zeit zeitraum period periods periode perioden "
        "periodo tiempo tempo temps sasdate datetime timestamp"
    )
)
# Ordinal endings and the small words inside a period's name.
FILLER = _set("st nd rd th e er re eme o de del do of the yr fy cy 年 년 第 日")

SUMMARY = re.compile(
    r"total|sum\b|summe|average|avg|mean|median|annual|year|change|growth|%|durchschnitt|"
    r"insgesamt|moyenne|media|i alt|\bmin|\bmax"
)
VALUE = re.compile(
    r"(obs|observation|data)? ?(value|values|valeur|valor|valore|wert|waarde|indhold|verdi|varde|"
    r"arvo)( observation value)?|observation|osservazione"
)
# Columns about single observations, which never tell two series apart.
STATUS = re.compile(
    r"\b(flags?|status|statut|symbol|footnotes?|comments?|remarks?|conf|confidentiality|"
    r"pre break|obs com)\b| q$"
)
# Dates that are not the period observed.
OTHER_DATE = re.compile(
    r"updat|releas|publi|vintage|realtime|revis|\bbase\b|\bseries (start|end)|mise a jour|"
    r"\bstand\b|start after|latest|extract|download|embargo"
)
# Columns that change when the meaning of the numbers does.
SCALE = re.compile(r"\b(unit|units|unite|mult|scale|scalar|freq|frequen\w+|base|currency)\b")
CODE = re.compile(
    r"\b(id|idbank|cdid|codes?|key|line|no|nr|vector|coordinate|dguid|decimals|unit mult|"
    r"multiplier|powercode|base per|base year|ref year|unnamed)\b"
)
BOOKKEEPING = re.compile(
    r"\b(structure|dataflow|dataset|action|freq|frequen\w+|notes?|source|collection|decimals|"
    r"preunit|unit|units|unite|uom|einheit|dimension|scale|scalar|mult|multiplicateur|format|"
    r"factors|transform|terminated|merkmal|zeit code|zeit label|"
    r"[0-9] variable label|statisti\w+ label)\b"
)
# Values of a column that says how firm a number is, not which series it belongs to.
FIRMNESS = re.compile(
    r"(actual|outturn|histor|final|definit|provis|prelim|revis|estimat|forecast|project)\w*"
)
TITLE = re.compile(r"(series |indicator )?(title|name|libelle|titel|description)")
# Sheets and files that describe the data.
METADATA = re.compile(r"meta ?(dat|donnees)|read ?me|\b(foot)?notes\b")
MNEMONIC = re.compile(r"cdid|mnemonic|ticker")


def plain(header: str) -> str:
    """Return a header as folded words with single spaces, ready for the patterns above."""
    return " ".join(re.findall(r"[^\W_]+", fold(header)))


def names_time(header: str) -> bool:
    """Tell whether a header says that its column holds periods."""
    found = plain(header).split()
    return len(found) <= 6 and not TIME.isdisjoint(found)
