"""From a file and flags to the data of a model, with an account of each step."""

import re
from argparse import Namespace
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, TypeVar

import pandas as pd

from ucm_pymc.cli.console import complain, say
from ucm_pymc.cli.models import Needs
from ucm_pymc.data import indicators, transforms
from ucm_pymc.data.frames import periods_per_year
from ucm_pymc.data.periods import between
from ucm_pymc.data.reader.periods import ADJECTIVES, LETTERS
from ucm_pymc.data.reader.read import SeveralFrequenciesError, read_series

MOST_UNASKED = 12
_LONGEST_NAME = 60
_Values = TypeVar("_Values", pd.Series, pd.DataFrame)


@dataclass
class Data:
    """The series to fit, and what the report should say of them."""

    frame: pd.DataFrame
    steps: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: The series that are 100 times a logarithm.
    percent: list[str] = field(default_factory=list)
    transforms: dict[str, str] = field(default_factory=dict)
    #: Each series' name in its file.
    sources: dict[str, str] = field(default_factory=dict)
    is_quiet: bool = False

    def tell(self, step: str) -> None:
        """Print a step and remember it."""
        self.steps.append(step)
        if not self.is_quiet:
            say(step)


def adjective(index: pd.Index) -> str:
    """Say how often an index has a period, as in "quarterly"."""
    return ADJECTIVES[LETTERS.index(index.freqstr[0])]


def some(names: list[str]) -> str:
    """List the first few names."""
    shown = ", ".join(f"'{name}'" for name in names[:4])
    return shown + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def trimmed(values: _Values) -> _Values:
    """Cut the periods without a value from both ends."""
    return values.loc[values.first_valid_index() : values.last_valid_index()]


def reader_options(args: Namespace) -> dict[str, Any]:
    """Return the options of `read_series` that were given."""
    names: tuple[str, ...] = (
        "frequency",
        "sheet",
        "layout",
        "decimal",
        "dayfirst",
        "missing",
        "encoding",
    )
    names += ("zero", "brackets", "fiscal_year")
    return {name: value for name in names if (value := getattr(args, name)) not in (None, [])}


def read_file(args: Namespace) -> Data:
    """Read all the file's series; of several frequencies, the quarterly ones."""
    if len(args.file) > 1:
        raise ValueError(
            f"{args.model} takes its series from one file, not {len(args.file)}. For the output "
            "gap from several files, use 'ucm gap'."
        )
    source = args.file[0]
    options, remark = reader_options(args), ""
    try:
        frame = read_series(source, **options)
    except SeveralFrequenciesError as error:
        if "Q" not in error.letters:
            raise
        options["frequency"] = "Q"
        frame = read_series(source, **options)
        others = " or ".join(letter for letter in error.letters if letter != "Q")
        remark = f" It has other frequencies too; for those, pass --frequency {others}."
    data = Data(frame)
    data.tell(f"Read {source}: {frame.shape[1]} {adjective(frame.index)} series.{remark}")
    return data


def _list_series(frame: pd.DataFrame, names: list[str]) -> None:
    for number, (name, column) in enumerate(frame.items(), 1):
        if name in names:
            span = f"{column.first_valid_index()} to {column.last_valid_index()}"
            say(f"{number:5}  {span}  {name}")


def matches(names: list[str], text: str) -> list[str]:
    """Return the names that match in the strictest way that any does."""
    wanted, folded = text.casefold().strip(), {name: name.casefold() for name in names}
    words = wanted.split()
    for found in (
        [name for name in names if name == text],
        [name for name in names if folded[name] == wanted],
        names[int(wanted) - 1 : int(wanted)] if re.fullmatch("[1-9][0-9]*", wanted) else [],
        [name for name in names if wanted in re.split(r"\s*[;,]\s*", folded[name])],
        [name for name in names if wanted in folded[name]],
        [name for name in names if all(word in folded[name] for word in words)],
    ):
        if found:
            return found
    return []


def _find(frame: pd.DataFrame, text: str) -> str:
    names = list(frame.columns)
    found = matches(names, text)
    if len(found) == 1:
        return found[0]
    _list_series(frame, found or names)
    count = f"{len(found)} series match" if found else "No series matches"
    raise ValueError(f"{count} '{text}'. Give --column a name or number from the list above.")


def _chosen(frame: pd.DataFrame, columns: list[str]) -> list[tuple[str, str]]:
    """Return each series' name in the model and in the file."""
    pairs = []
    for text in columns:
        alias, _, rest = text.partition("=")
        if alias and rest and not matches(list(frame.columns), text):
            pairs.append((alias.strip(), _find(frame, rest)))
        else:
            pairs.append((_find(frame, text),) * 2)
    return pairs


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 20]}...{name[-17:]}"


def choose_series(data: Data, columns: list[str], needs: Needs) -> None:
    """Keep the series that were asked for, or those that the model plainly needs."""
    frame, names = data.frame, list(data.frame.columns)
    pairs = _chosen(frame, columns)
    if needs.roles:
        pairs = pairs or [(name, name) for name in names if name.lower() in needs.roles]
        pairs = [(alias.lower(), name) for alias, name in pairs]
        given = {alias for alias, _ in pairs}
        if not set(needs.required) <= given <= set(needs.roles):
            _list_series(frame, [] if columns else names)
            example = " ".join(f"--column {role}=SERIES" for role in needs.required)
            raise ValueError(
                f"This model knows the series {', '.join(needs.roles)}. Say which is which, as "
                f"in {example}."
            )
    elif not pairs:
        if len(names) > (needs.most or MOST_UNASKED):
            _list_series(frame, names)
            raise ValueError(
                f"The file holds {len(names)} series, listed above. Choose with --column and a "
                "name, a part of one, or a number."
            )
        pairs = [(name, name) for name in names]
    if needs.most and len(pairs) > needs.most:
        raise ValueError(
            f"This model takes one series, not {len(pairs)}. Use --model similar_cycles to fit "
            "them together, or 'ucm many' to fit each."
        )
    aliases = [alias for alias, _ in pairs]
    if len(set(aliases)) < len(aliases):
        raise ValueError(f"--column names '{max(aliases, key=aliases.count)}' twice.")
    if len({_shortened(alias) for alias in aliases}) == len(aliases):
        aliases = [_shortened(alias) for alias in aliases]
    data.frame = frame[[name for _, name in pairs]].set_axis(aliases, axis=1)
    for alias, (_, name) in zip(aliases, pairs, strict=True):
        data.sources[alias] = name
        if alias != name:
            data.tell(f"'{alias}' stands for '{name}'.")


def _rules(frame: pd.DataFrame, flags: list[str], every: list[str]) -> dict[str, str]:
    """Return each series' transformation; one given by name beats one given for `every`."""
    rules = dict.fromkeys(frame.columns, "auto")
    given: dict[str, str] = {}
    for flag in sorted(flags, key=lambda flag: "=" in flag):
        name, _, how = flag.rpartition("=")
        how = {"100log": "log100"}.get(how, how)
        if how not in ("auto", *transforms.TRANSFORMS):
            choices = ", ".join(transforms.TRANSFORMS)
            raise ValueError(f"Unknown --transform '{how}'. Choose from auto, {choices}.")
        found = matches(list(rules), name) if name else list(every)
        if name and len(found) != 1:
            raise ValueError(f"--transform {flag} must name one of {some(list(rules))}.")
        if given.setdefault(name and found[0], how) != how:
            raise ValueError(f"--transform is given twice for {some(found)}. Keep one.")
        rules |= dict.fromkeys(found, how)
    return rules


def _guess(y: pd.Series, data: Data, needs: Needs) -> transforms.Guess:
    """Choose a series' transformation. The older models guess only for their real quantities."""
    name = str(y.name)
    if needs.only_role or (needs.frequencies and name not in needs.untouched):
        return indicators.guess(y, needs.only_role or name, data.sources.get(name, name))
    if needs.roles and name not in needs.logged:
        return transforms.Guess("none", "")
    return transforms.guess(y)


def _around(frame: pd.DataFrame, main: str) -> pd.DataFrame:
    """Keep the main series' periods, and a year more of the others."""
    seen = trimmed(frame[main]).index
    return frame.loc[seen[0] : seen[-1] + periods_per_year(seen)]


def prepare(data: Data, args: Namespace, needs: Needs) -> None:
    """Cut the sample, transform each series, and warn of what the model cannot take."""
    raw, results, steps = data.frame, {}, defaultdict(list)
    rows = between(raw.index, args.start, args.end)
    every = [name for name in raw if name in needs.logged or not needs.frequencies] or [*raw]
    for name, how in _rules(raw, args.transform, every).items():
        y, seems = raw[name].iloc[rows], ""
        if not y.count():
            if not (needs.is_each or (needs.frequencies and name not in needs.required)):
                raise ValueError(f"'{name}' has no values from {y.index[0]} to {y.index[-1]}.")
            data.warnings.append(f"'{name}' has no values in the sample and is left out.")
            continue
        is_companion = raw.shape[1] > 1 and not needs.is_each and transforms.is_named_rate(name)
        should_trend = name in needs.logged if needs.roles or needs.only_role else not is_companion
        guess = _guess(y, data, needs) if how == "auto" else transforms.guess(y)
        is_percent = how in ("auto", guess.how) and guess.gives_percent
        if how == "auto":
            how, seems = guess.how, guess.seems and f", as the values {guess.seems}"
            data.warnings += filter(None, [guess.warning])
        rule = transforms.TRANSFORMS[how]
        # The first growth rate needs the period before the sample.
        reach = slice(max(rows.start - (how == "growth"), 0), rows.stop)
        results[name] = transforms.transform(raw[name].iloc[reach], how).reindex(y.index)
        data.warnings += transforms.warnings_about(y, results[name], how, should_trend)
        is_ratio = (needs.frequencies or needs.only_role) and not should_trend
        data.percent += [name] * ((is_percent or rule.gives_percent) and not is_ratio)
        data.transforms[name] = how
        steps[rule.wording + seems].append(name)
    frame = pd.DataFrame(results)
    if frame.first_valid_index() is None:
        raise ValueError("No value is left in the sample. Check --start and --end.")
    if needs.follows_main:
        frame = _around(frame, needs.required[0])
        for name in frame.columns[frame.count() == 0]:
            raise ValueError(
                f"'{name}' has no values in the years of {needs.required[0]}. Check the files, or "
                f"leave it out with -c {name}=none."
            )
    data.frame = frame = trimmed(frame)
    gaps = 0 if needs.is_each else int(frame.isna().sum().sum())
    data.tell(
        f"Sample: {frame.index[0]} to {frame.index[-1]}, {len(frame)} periods"
        + (f", {gaps} value{'s' * (gaps > 1)} missing." if gaps else ".")
    )
    for step, names in steps.items():
        data.tell(f"Transformation of {some(names)}: {step}.")


def seasonal_warnings(data: Data, args: Namespace) -> list[str]:
    """Warn of seasons where no fit will."""
    remedy = "Use the seasonally adjusted series" + ", or pass --seasonal" * (
        args.model.replace("-", "_") in ("trend_cycle", "output_gap")
    )
    return [
        f"'{name}' looks seasonal, and the seasons would pass for cycle and noise. {remedy}."
        for name, y in data.frame.items()
        if transforms.looks_seasonal(y) and not args.seasonal
    ]


def tell_warnings(warnings: list[str]) -> None:
    """Print the first few warnings about the data."""
    for warning in warnings[:MOST_UNASKED]:
        complain("warning", warning)
    if len(warnings) > MOST_UNASKED:
        complain("warning", f"{len(warnings) - MOST_UNASKED} more warnings about the series.")
