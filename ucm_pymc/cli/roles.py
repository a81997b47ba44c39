"""From several files to the series of a model that knows them by their roles."""

import re
from argparse import Namespace
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

import ucm_pymc as ucm
from ucm_pymc.cli import reading
from ucm_pymc.cli.console import say
from ucm_pymc.cli.models import Needs
from ucm_pymc.data import indicators
from ucm_pymc.data.frames import periods_per_year
from ucm_pymc.data.reader.read import SeveralFrequenciesError, read_series

_MOST_LISTED = 60
_FRED_NOMINAL = {"GDP": "GDPC1", "GDPA": "GDPCA"}


@dataclass(eq=False)
class Candidate:
    """A series that was read, with its file or FRED id."""

    source: str
    name: str
    #: Its values at each frequency that the source has, by periods a year.
    versions: dict[int, pd.Series] = field(default_factory=dict)
    #: How many series the source has.
    among: int = 1

    def __str__(self) -> str:
        return f"'{self.name}'" + (f" in {self.file}" if self.source != self.name else "")

    @property
    def file(self) -> str:
        """The source without its folders, or an address without its query."""
        return re.split(r"[/\\]", self.source.partition("?")[0])[-1]

    def rank(self, role: str, roles: Sequence[str]) -> int | None:
        """Go by the series' name, or else by the file's."""
        stem = self.file
        if self.among == 1 and indicators.is_ruled_out(stem, role):
            return None
        own = indicators.rank(self.name, role)
        if own is not None or indicators.is_ruled_out(self.name, role):
            return own
        if any(self._is_named(other, stem) for other in roles):
            return None
        by_file = [other for other in roles if indicators.rank(stem, other) is not None]
        return 2 * indicators.BY_WORD if by_file == [role] else None

    def _is_named(self, role: str, stem: str) -> bool:
        is_denied = self.among == 1 and indicators.is_ruled_out(stem, role)
        return indicators.rank(self.name, role) is not None and not is_denied


def _frames(source: str, args: Namespace) -> list[pd.DataFrame]:
    """Read a file at each of its frequencies, or download a FRED id."""
    found = re.fullmatch(r"(?i:fred:)(\w+)|([A-Z][A-Z0-9_]+)", source)
    if found and not Path(source).exists():
        name = (found[1] or found[2]).upper()
        if name in _FRED_NOMINAL:
            raise ValueError(f"FRED's {name} is nominal. Real GDP is {_FRED_NOMINAL[name]}.")
        return [ucm.datasets.fred(name)]
    options = reading.reader_options(args)
    options.pop("frequency", None)  # that is the model's
    try:
        try:
            return [read_series(source, **options)]
        except SeveralFrequenciesError as error:
            letters = [letter for letter in error.letters if letter in "YQM"]
            return [read_series(source, frequency=letter, **options) for letter in letters]
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def read_candidates(args: Namespace, data: reading.Data) -> list[Candidate]:
    """Read all series of all sources."""
    found: list[Candidate] = []
    for source in dict.fromkeys(args.file):
        own: dict[str, Candidate] = {}
        frames = _frames(source, args)
        for frame in frames:
            for name, values in frame.items():
                versions = own.setdefault(name, Candidate(source, name)).versions
                versions[periods_per_year(frame.index)] = reading.trimmed(values)
        for candidate in own.values():
            candidate.among = len(own)
        kinds = " and ".join(reading.adjective(frame.index) for frame in frames)
        data.tell(f"Read {source}: {len(own)} {kinds} series.")
        found += own.values()
    return found


def _list(candidates: list[Candidate], shown: Sequence[Candidate]) -> None:
    for candidate in shown[:_MOST_LISTED]:
        index = candidate.versions[max(candidate.versions)].index
        say(f"{candidates.index(candidate) + 1:5}  {index[0]} to {index[-1]}  {candidate}")
    if len(shown) > _MOST_LISTED:
        say(f"       and {len(shown) - _MOST_LISTED} more; a part of a name lists fewer.")


def matching(candidates: list[Candidate], text: str) -> list[Candidate]:
    """Return the series of a number, of a file, or of a name in each file."""
    if re.fullmatch("[1-9][0-9]*", text) and all(c.name != text for c in candidates):
        return candidates[int(text) - 1 : int(text)]
    if whole := [c for c in candidates if text in (c.source, c.file)]:
        return whole
    names = reading.matches(list(dict.fromkeys(c.name for c in candidates)), text)
    if not names:
        words = text.casefold().split()
        labels = {c: f"{c.name} {c.source}".casefold() for c in candidates}
        return [c for c in candidates if all(word in labels[c] for word in words)]
    # One file may call a country DK and the next PC_ACT,DK.
    key = text.casefold()
    return [c for c in candidates if c.name in names or key in indicators.parts_of(c.name.lower())]


def _wishes(
    candidates: list[Candidate], columns: list[str], needs: Needs
) -> tuple[dict[str, list[Candidate]], list[Candidate]]:
    """Return the series that --column gives each role, and those among which to find the rest."""
    named: dict[str, list[Candidate]] = {}
    picked: list[Candidate] = []
    spellings = {"prices": "inflation"} | {role.lower(): role for role in needs.roles}
    for text in columns:
        role, _, rest = (part.strip() for part in text.partition("="))
        role = spellings.get(role.lower(), role)
        has_role = bool(rest) and role in needs.roles
        if has_role and role in named:
            raise ValueError(f"--column names '{role}' twice.")
        is_dropped = has_role and rest.lower() == "none"
        found = [] if is_dropped else matching(candidates, rest if has_role else text)
        if not found and not is_dropped:
            if rest and not has_role:
                raise ValueError(
                    f"There is no role '{role}'. Choose from {', '.join(needs.roles)}."
                )
            _list(candidates, candidates)
            raise ValueError(
                f"No series matches '{text}'. Give --column a name or number from the list above."
            )
        if has_role:
            named[role] = found
        else:
            picked += found
    pool = [c for c in candidates if not picked or c in picked or c.among == 1]
    for role, found in named.items():
        named[role] = [c for c in found if c in pool] or found
    # Whoever picks the main series from a database wants no others from it unasked.
    closed = {c.source for c in named.get(needs.required[0], ()) if c.among > reading.MOST_UNASKED}
    taken = {c for found in named.values() for c in found}
    return named, [c for c in pool if c not in taken and (c in picked or c.source not in closed)]


def _surest(pool: list[Candidate], role: str, needs: Needs) -> list[Candidate]:
    ranks = {c: rank for c in pool if (rank := c.rank(role, needs.roles)) is not None}
    return [c for c, rank in ranks.items() if rank == min(ranks.values())]


def _by_role(
    candidates: list[Candidate], columns: list[str], needs: Needs
) -> tuple[dict[str, list[Candidate]], list[Candidate]]:
    """Return each role's series, and the series that are left."""
    found, pool = _wishes(candidates, columns, needs)
    for role in (role for role in needs.roles if role not in found):
        found[role] = _surest(pool, role, needs)
        pool = [c for c in pool if c not in found[role]]
    return {role: found[role] for role in needs.roles if found[role]}, pool


def _may_be(candidate: Candidate, role: str, needs: Needs) -> bool:
    """Say whether nothing in its names speaks against a role."""
    texts = [candidate.name, *[candidate.file] * (candidate.among == 1)]
    return not any(indicators.is_ruled_out(text, role) for text in texts) and all(
        candidate.rank(other, needs.roles) is None for other in needs.roles
    )


def _assign(
    candidates: list[Candidate], columns: list[str], needs: Needs, data: reading.Data
) -> dict[str, Candidate]:
    found, left = _by_role(candidates, columns, needs)
    main, used = needs.required[0], {c.source for own in found.values() for c in own}
    unknown = [c for c in left if c.source not in used]
    if main not in found and len(unknown) == 1 and _may_be(unknown[0], main, needs):
        found = {main: [unknown.pop()]} | found
        data.tell(f"No name announces {main}, so the only unnamed series is taken for it.")
    for role in needs.roles:
        own = found.get(role, [])
        if len(own) > 1 or (not own and role in needs.required):
            _list(candidates, own or left or candidates)
            doubt = f"{len(own)} series could be" if own else "No series is clearly"
            real = " (real, in levels)" * (role == "gdp")
            without = f", or leave it out with -c {role}=none" * (role not in needs.required)
            raise ValueError(
                f"{doubt} {role}{real}. Choose with -c {role}=SERIES, by a name or number from the "
                f"list above{without}."
            )
    dropped = [text.partition("=")[0].lower() for text in columns if text.lower().endswith("=none")]
    unknown = [c for c in unknown if all(c.rank(role, needs.roles) is None for role in dropped)]
    if unknown:
        _list(candidates, unknown)
        free = [role for role in needs.roles if role not in found] or needs.roles
        raise ValueError(
            f"Nothing is taken from {unknown[0].source}. Say what it holds, as in -c "
            f"{free[0]}={candidates.index(unknown[0]) + 1}, or leave the file out. The roles are "
            f"{', '.join(needs.roles)}."
        )
    if left:
        names = [c.name for c in left]
        data.tell(f"Not used: {reading.some(names) if len(names) < 7 else f'{len(names)} series'}.")
    return {role: own[0] for role, own in found.items()}


def _frequency(main: Candidate, args: Namespace, needs: Needs) -> int:
    letters = {"Y": 1, "A": 1, "Q": 4}
    wanted = letters.get(args.frequency[:1].upper(), 0) if args.frequency else None
    possible = [count for count in needs.frequencies if count <= max(main.versions)]
    if wanted not in (None, *possible) or not possible:
        names = " or ".join({1: "annual", 4: "quarterly"}[count] for count in needs.frequencies)
        has = reading.adjective(main.versions[max(main.versions)].index)
        raise ValueError(f"This model takes {names} data, and {main} is {has}. Check --frequency.")
    return wanted or possible[0]


def _join(chosen: dict[str, Candidate], args: Namespace, needs: Needs, data: reading.Data) -> None:
    """Bring the series to the main one's frequency and sample, and transform them."""
    main = chosen[needs.required[0]]
    per_year, columns = _frequency(main, args, needs), {}
    usual = pd.PeriodIndex([], freq="Y" if per_year == 1 else "Q")
    like = main.versions[per_year].index if per_year in main.versions else usual
    for role, candidate in chosen.items():
        finer = [count for count in candidate.versions if per_year <= count <= 12]
        if not finer:
            has = reading.adjective(candidate.versions[max(candidate.versions)].index)
            raise ValueError(
                f"{candidate} is {has}, and the model is {reading.adjective(like)}. Give monthly "
                f"or quarterly values, pass --frequency Y, or leave it out with -c {role}=none."
            )
        y, remark = candidate.versions[min(finer)], ""
        if min(finer) > per_year:
            is_level = role in (*needs.logged, *needs.untouched) or (
                role == "inflation" and indicators.is_price_index(y)
            )
            remark = f", {reading.adjective(y.index)} values averaged."
            y, partial = indicators.averaged(y, like, is_level=is_level)
            remark += partial
        elif per_year == 1 and y.index.freq != like.freq:
            raise ValueError(f"The years of {candidate} and {main} end in different months.")
        columns[role], data.sources[role] = y.set_axis(y.index.asfreq(like.freq)), candidate.name
        data.tell(f"{role}: {candidate}{remark or '.'}")
    frame = pd.DataFrame(columns)
    data.frame = frame.reindex(pd.period_range(frame.index.min(), frame.index.max(), name="time"))
    reading.prepare(data, args, needs)


def read(args: Namespace, needs: Needs) -> reading.Data:
    """Find which series is which, and say so."""
    data = reading.Data(pd.DataFrame())
    candidates = read_candidates(args, data)
    _join(_assign(candidates, args.column, needs, data), args, needs, data)
    return data


def _keys(found: list[Candidate]) -> dict[Candidate, str]:
    """Name each of a role's series by the parts of its name in which it differs from the rest."""
    keys = {}
    for source in dict.fromkeys(c.source for c in found):
        parts = {c: indicators.parts_of(c.name) for c in found if c.source == source}
        shared = set.intersection(*map(set, parts.values()))
        for candidate, own in parts.items():
            rest = [part for part in own if part not in shared]
            keys[candidate] = "; ".join(rest) or candidate.name
    return keys


def read_countries(args: Namespace, needs: Needs) -> tuple[dict[str, reading.Data], dict[str, str]]:
    """Return each country's data, and the reason for each country that has none."""
    candidates = read_candidates(args, reading.Data(pd.DataFrame()))
    main, asked = needs.required[0], [text for text in args.column if "=" not in text]
    found, left = _by_role(candidates, [text for text in args.column if "=" in text], needs)
    if main not in found:
        _list(candidates, candidates)
        raise ValueError(f"No series is clearly {main}. Name its file or a word: -c {main}=TEXT.")
    if idle := {c.source for c in left} - {c.source for own in found.values() for c in own}:
        raise ValueError(
            f"Nothing is taken from {min(idle)}. Say what it holds with -c ROLE={min(idle)}. The "
            f"roles are {', '.join(needs.roles)}."
        )
    groups: dict[str, dict[str, Candidate]] = defaultdict(dict)
    for role, own in found.items():
        keys = _keys(own)
        for candidate, key in keys.items():
            # A lone series cannot show which part of its name is the country.
            hits = [part for part in indicators.parts_of(key) if part in groups]
            if len(own) == 1 and role != main:
                key = (hits or [*groups] * (len(groups) == 1) or [key])[0]
            if role in groups[key]:
                raise ValueError(
                    f"Both {groups[key][role]} and {candidate} could be {role} of {key}. Choose "
                    f"with -c {role}=TEXT."
                )
            groups[key][role] = candidate
        if not any(role in group and main in group for group in groups.values()):
            raise ValueError(
                f"The names for {role}, such as '{next(iter(keys.values()))}', match none of those "
                f"for {main}. Narrow them with -c {role}=TEXT, or leave them out."
            )
    names = [key for key, group in groups.items() if main in group]
    wanted = {text: reading.matches(names, text) for text in asked}
    if args.match:
        wanted[args.match] = [name for name in names if args.match.casefold() in name.casefold()]
    for text in (text for text, hits in wanted.items() if not hits):
        raise ValueError(f"No country matches '{text}'. There are {reading.some(names)}.")
    results, failures = {}, {}
    for name in dict.fromkeys(name for hits in wanted.values() for name in hits) or names:
        data = reading.Data(pd.DataFrame(), is_quiet=True)
        try:
            if lacking := [role for role in needs.required if role not in groups[name]]:
                raise ValueError(f"It has no {lacking[0]}.")
            _join(groups[name], args, needs, data)
        except ValueError as error:
            failures[name] = str(error)
            continue
        results[name], index = data, data.frame.index
        done = ", ".join(f"{role} ({how})" for role, how in data.transforms.items())
        say(f"{name}: {index[0]} to {index[-1]}; {done}.")
    return results, failures
