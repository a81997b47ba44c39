"""From a file and flags to the data of a model, with an account of each step."""

import re
from argparse import Namespace
from collections import defaultdict
from dataclasses import dataclass, field

import pandas as pd

from ucm_pymc.cli.console import complain, say
from ucm_pymc.cli.models import Needs
from ucm_pymc.data import transforms
from ucm_pymc.data.reader.periods import ADJECTIVES, LETTERS
from ucm_pymc.data.reader.read import SeveralFrequenciesError, read_series
from ucm_pymc.data.windows import between

_MOST_UNASKED = 12
_LONGEST_NAME = 60


@dataclass
class Data:
    """The series to fit, and what the report should say of them."""

    frame: pd.DataFrame
    steps: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: The series that are 100 times a logarithm.
    percent: list[str] = field(default_factory=list)
    transforms: dict[str, str] = field(default_factory=dict)

    def tell(self, step: str) -> None:
        """Print a step and remember it."""
        self.steps.append(step)
        say(step)


def _adjective(index: pd.Index) -> str:
    return ADJECTIVES[LETTERS.index(index.freqstr[0])]


def _some(names: list[str]) -> str:
    shown = ", ".join(f"'{name}'" for name in names[:4])
    return shown + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def read_file(args: Namespace) -> Data:
    """Read all the file's series; of several frequencies, the quarterly ones."""
    names = ("frequency", "sheet", "layout", "decimal", "dayfirst", "missing", "encoding")
    options, remark = {name: getattr(args, name) for name in names}, ""
    try:
        frame = read_series(args.file, **options)
    except SeveralFrequenciesError as error:
        if "Q" not in error.letters:
            raise
        options["frequency"] = "Q"
        frame = read_series(args.file, **options)
        others = " or ".join(letter for letter in error.letters if letter != "Q")
        remark = f" It has other frequencies too; for those, pass --frequency {others}."
    data = Data(frame)
    data.tell(f"Read {args.file}: {frame.shape[1]} {_adjective(frame.index)} series.{remark}")
    return data


def _list_series(frame: pd.DataFrame, names: list[str]) -> None:
    for number, (name, column) in enumerate(frame.items(), 1):
        if name in names:
            span = f"{column.first_valid_index()} to {column.last_valid_index()}"
            say(f"{number:5}  {span}  {name}")


def _matches(names: list[str], text: str) -> list[str]:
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
    found = _matches(names, text)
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
        if alias and rest and not _matches(list(frame.columns), text):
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
        if len(names) > (needs.most or _MOST_UNASKED):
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
        if alias != name:
            data.tell(f"'{alias}' stands for '{name}'.")


def _rules(frame: pd.DataFrame, flags: list[str]) -> dict[str, str]:
    """Return each series' transformation; one given by name beats one given for all."""
    rules = dict.fromkeys(frame.columns, "auto")
    for flag in sorted(flags, key=lambda flag: "=" in flag):
        name, _, how = flag.rpartition("=")
        how = {"100log": "log100"}.get(how, how)
        if how not in ("auto", *transforms.TRANSFORMS):
            choices = ", ".join(transforms.TRANSFORMS)
            raise ValueError(f"Unknown --transform '{how}'. Choose from auto, {choices}.")
        found = _matches(list(rules), name) if name else list(rules)
        if name and len(found) != 1:
            raise ValueError(f"--transform {flag} must name one of {_some(list(rules))}.")
        rules |= dict.fromkeys(found, how)
    return rules


def prepare(data: Data, args: Namespace, needs: Needs) -> None:
    """Cut the sample, transform each series, and warn of what the model cannot take."""
    raw, results, steps = data.frame, {}, defaultdict(list)
    rows = between(raw.index, args.start, args.end)
    for name, how in _rules(raw, args.transform).items():
        y, seems = raw[name].iloc[rows], ""
        if not y.count():
            if not needs.is_each:
                raise ValueError(f"'{name}' has no values from {y.index[0]} to {y.index[-1]}.")
            complain("warning", f"'{name}' has no values in the sample and is left out.")
            continue
        is_companion = raw.shape[1] > 1 and not needs.is_each and transforms.is_named_rate(name)
        should_trend = name in needs.logged if needs.roles else not is_companion
        if how == "auto" and needs.roles and not should_trend:
            how = "none"
        guess = transforms.guess(y)
        is_percent = how in ("auto", guess.how) and guess.gives_percent
        if how == "auto":
            how, seems = guess.how, f", as the values {guess.seems}"
            data.warnings += filter(None, [guess.warning])
        rule = transforms.TRANSFORMS[how]
        # The first growth rate needs the period before the sample.
        reach = slice(max(rows.start - (how == "growth"), 0), rows.stop)
        results[name] = transforms.transform(raw[name].iloc[reach], how).reindex(y.index)
        data.warnings += transforms.warnings_about(y, results[name], how, should_trend)
        data.percent += [name] * (is_percent or rule.gives_percent)
        data.transforms[name] = how
        steps[rule.wording + seems].append(name)
    frame = pd.DataFrame(results)
    if frame.first_valid_index() is None:
        raise ValueError("No value is left in the sample. Check --start and --end.")
    data.frame = frame = frame.loc[frame.first_valid_index() : frame.last_valid_index()]
    gaps = 0 if needs.is_each else int(frame.isna().sum().sum())
    data.tell(
        f"Sample: {frame.index[0]} to {frame.index[-1]}, {len(frame)} periods"
        + (f", {gaps} value{'s' * (gaps > 1)} missing." if gaps else ".")
    )
    for step, names in steps.items():
        data.tell(f"Transformation of {_some(names)}: {step}.")
    for warning in data.warnings[:_MOST_UNASKED]:
        complain("warning", warning)
    if len(data.warnings) > _MOST_UNASKED:
        complain("warning", f"{len(data.warnings) - _MOST_UNASKED} more warnings about the series.")
