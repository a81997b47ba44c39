"""``ucm fit`` and ``ucm demo``."""

import hashlib
import itertools
import re
import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

import ucm_pymc as ucm
from ucm_pymc.cli import models, reading
from ucm_pymc.cli.console import as_flags, say, say_table
from ucm_pymc.cli.output import FIT_FILE, check_free, default_folder, save_figure
from ucm_pymc.data.export import REPORT_TABLES

_REPORT, _FIGURE = "report.html", "components.png"
# No result rests on the stored paths, and all of them would make a file of 50 MB.
_STATE_THIN = 10


def _check_folder(folder: Path, overwrite: bool) -> None:
    names = [_REPORT, FIT_FILE, _FIGURE, *(f"{name}.csv" for name in REPORT_TABLES)]
    check_free([folder / name for name in names], overwrite)


def _without_secrets(text: str) -> str:
    """Blank the password and keys in an address: a report gets passed on."""
    text = re.sub(r"(?<=://)[^/@\s]+@", "", text)
    return re.sub(r"(?i)([?&][\w-]*(?:key|token|secret|password|userid)=)[^&\s]+", r"\1...", text)


def _origin(args: Namespace, data: reading.Data) -> dict[str, Any]:
    """Return what the report needs in order to say how the fit was made."""
    origin = {
        "command": shlex.join(["ucm", *map(_without_secrets, args.words)]),
        "steps": [_without_secrets(step) for step in data.steps],
        "doubts": data.warnings,
        "percent": data.percent,
        "transforms": data.transforms,
    }
    path = Path(getattr(args, "file", "")).expanduser()
    if "://" not in getattr(args, "file", "") and path.is_file():
        with path.open("rb") as file:
            origin["sha256"] = hashlib.file_digest(file, "sha256").hexdigest()
    return origin


def _run(args: Namespace, data: reading.Data, folder: Path) -> None:
    is_percent = bool(data.percent)
    data.tell(models.describe(args))
    model = models.builder(args, data.frame.index, is_percent)(data.frame)

    from ucm_pymc.reporting.findings import Findings, find_subject
    from ucm_pymc.reporting.report import write_report
    from ucm_pymc.statespace.variable import find_system

    find_subject(find_system(model).owner.op.layout, args.component, args.series)
    origin = _origin(args, data)
    say("Sampling. The first fit of a model also compiles it, which can take a minute.")
    options: dict[str, Any] = {"state_thin": _STATE_THIN} | models.sampler_options(args)
    result = ucm.fit(model, **options)
    result._notes["source"] = origin
    folder.mkdir(parents=True, exist_ok=True)
    result.save(folder / FIT_FILE)

    if len(summary := result.summary(prob=args.prob)):
        say()
        say_table(summary.rename_axis(None))
    findings = Findings(result, args.component, args.series, args.prob)
    say("\n" + "\n".join(findings.sentences()))
    save_figure(result.plot(series=args.series, prob=args.prob), folder / _FIGURE)
    tables = write_report(findings, folder / _REPORT, prefix="", reword=as_flags)
    say(f"\nWrote {folder / _REPORT}")
    say(f"Beside it: {', '.join([*(path.name for path in tables), _FIGURE, FIT_FILE])}")


def fit(args: Namespace) -> None:
    """Go from a file to a report."""
    folder = Path(args.output or default_folder(args.file, args.column)).expanduser()
    if not args.dry_run:
        _check_folder(folder, args.overwrite)
    needs = models.needs_of(args.model)
    data = reading.read_file(args)
    reading.choose_series(data, args.column, needs)
    reading.prepare(data, args, needs)
    if args.dry_run:
        say(data.frame.rename_axis(None).to_string(max_rows=6))
    else:
        _run(args, data, folder)


def demo(args: Namespace) -> None:
    """Fit the example data."""
    names = itertools.chain(["ucm_demo"], (f"ucm_demo_{k}" for k in itertools.count(2)))
    free = (name for name in names if args.overwrite or not Path(name).exists())
    folder = Path(args.output or next(free)).expanduser()
    _check_folder(folder, args.overwrite)
    needs, data = models.needs_of(args.model), reading.Data(ucm.datasets.us_macro())
    data.tell("Read the example data: US national accounts from statsmodels' macrodata.")
    several = ["gdp", "consumption", "investment"] if args.model.startswith("similar") else []
    reading.choose_series(data, ["gdp"] if needs.most else several, needs)
    reading.prepare(data, Namespace(start=None, end=None, transform=[]), needs)
    _run(args, data, folder)
