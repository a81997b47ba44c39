"""``ucm gap``, ``ucm fit`` and ``ucm demo``."""

import hashlib
import itertools
import re
import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

import ucm_pymc as ucm
from ucm_pymc.cli import methods, models, reading, roles
from ucm_pymc.cli.console import as_flags, say, say_table
from ucm_pymc.cli.output import (
    FIT_FILE,
    REPORT_FILE,
    check_free,
    default_folder,
    save_figure,
    saved_fit,
)
from ucm_pymc.data.export import REPORT_TABLES
from ucm_pymc.reporting.publish import Draft, publishing, tables_of

_FILES = (REPORT_FILE, FIT_FILE, "components.png", *(f"{name}.csv" for name in REPORT_TABLES))
# No result rests on the stored paths, and all of them would make a file of 50 MB.
_STATE_THIN = 10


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
        "sources": data.sources,
    }
    digests = {}
    for source in getattr(args, "file", ()):
        if "://" not in source and (path := Path(source).expanduser()).is_file():
            with path.open("rb") as file:
                digests[path.name] = hashlib.file_digest(file, "sha256").hexdigest()
    return origin | (
        {"sha256": digests.popitem()[1]} if len(digests) == 1 else {"digests": digests}
    )


def _sample_and_report(args: Namespace, data: reading.Data, draft: Draft) -> None:
    model = models.builder(args, data.frame.index, bool(data.percent))(data.frame)

    from ucm_pymc._utils.parallel import Runner
    from ucm_pymc.reporting.changes import check_previous
    from ucm_pymc.reporting.findings import Findings, find_subject
    from ucm_pymc.reporting.report import further_tables, write_report
    from ucm_pymc.results.posterior import notes_of
    from ucm_pymc.statespace.variable import find_system

    layout = find_system(model).owner.op.layout
    subject = find_subject(layout, args.component, args.series)
    tables = further_tables(layout, bool(args.previous))
    check_free([draft.home / f"{name}.csv" for name in tables], args.overwrite)
    previous = ucm.load(saved_fit(args.previous)) if args.previous else None
    if previous is not None:
        check_previous(previous, subject, data.frame)
    origin = _origin(args, data)
    say("Sampling. The first fit of a model also compiles it, which can take a minute.")
    options: dict[str, Any] = {"state_thin": _STATE_THIN} | models.sampler_options(args)
    result = ucm.fit(model, **options)
    notes_of(result)["source"] = origin
    runner = Runner(progressbar=True)
    with runner.stage("Saving the fit"):
        draft.write(FIT_FILE, result.save)
    with runner.stage("Estimating the components"):
        findings = Findings(result, args.component, args.series, args.prob)
        sentences = findings.sentences()
    if not findings.is_note and len(summary := result.summary(prob=args.prob)):
        say()
        say_table(summary.rename_axis(None))
    say("\n" + "\n".join(sentences))
    page = {"title": args.title, "steps": args.steps, "previous": previous, "reword": as_flags}
    parts = write_report(findings, draft, REPORT_FILE, "", **page)
    for remark in parts.remarks:
        say(remark)
    if picture := parts.pictures.get("components"):
        if args.series or len(layout.series) == 1:
            draft.write("components.png", lambda path: path.write_bytes(picture))
        else:
            save_figure(draft, "components.png", result.plot(prob=args.prob))


def _run(args: Namespace, data: reading.Data, folder: Path) -> None:
    data.tell(models.describe(args))
    name = models.name_of(args)
    with publishing(folder, [*_FILES, *tables_of(folder / REPORT_FILE)]) as draft:
        if name in methods.FILES:
            methods.run(args, data, draft, _origin(args, data))
        else:
            _sample_and_report(args, data, draft)
    say(f"\nWrote {folder / REPORT_FILE}")
    say(f"Beside it: {', '.join(name for name in draft.names if name != REPORT_FILE)}")


def _check_folder(folder: Path, args: Namespace) -> None:
    names = [*_FILES, *methods.FILES.get(models.name_of(args), ())]
    check_free([folder / name for name in names], args.overwrite)


def _tell_of_seasons(args: Namespace, data: reading.Data, has_fit: bool) -> None:
    if found := models.seasonal_series(args, data.frame):
        data.tell(f"A seasonal is added for {reading.some(found)}, as the values look unadjusted.")
    elif not has_fit:
        data.warnings += reading.seasonal_warnings(data, args)
    reading.tell_warnings(data.warnings)


def fit(args: Namespace) -> None:
    """Go from files to a report."""
    suffix = "gap" * (args.command == "gap")
    folder = Path(args.output or default_folder(args.file[0], args.column, suffix)).expanduser()
    if not args.dry_run:
        _check_folder(folder, args)
    if args.previous:
        saved_fit(args.previous)
    needs = models.needs_of(args)
    if needs.frequencies:
        data = roles.read(args, needs)
    else:
        data = reading.read_file(args)
        reading.choose_series(data, args.column, needs)
        reading.prepare(data, args, needs)
    _tell_of_seasons(args, data, not args.dry_run and models.name_of(args) != "beveridge_nelson")
    if args.dry_run:
        say(data.frame.rename_axis(None).to_string(max_rows=6))
    else:
        _run(args, data, folder)


gap = fit


def demo(args: Namespace) -> None:
    """Fit the example data."""
    names = itertools.chain(["ucm_demo"], (f"ucm_demo_{k}" for k in itertools.count(2)))
    free = (name for name in names if args.overwrite or not Path(name).exists())
    folder = Path(args.output or next(free)).expanduser()
    _check_folder(folder, args)
    needs, frame = models.needs_of(args), ucm.datasets.us_macro()
    frame = frame.rename(columns={"rate": "interest"}) if "interest" in needs.roles else frame
    if needs.frequencies and 4 not in needs.frequencies:
        raise ValueError(f"The example data lack the annual series that {args.model} needs.")
    data = reading.Data(frame)
    data.tell("Read the example data: US national accounts from statsmodels' macrodata.")
    several = ["gdp", "consumption", "investment"] if args.model.startswith("similar") else []
    reading.choose_series(data, [needs.only_role or "gdp"] if needs.most else several, needs)
    reading.prepare(data, Namespace(start=None, end=None, transform=[]), needs)
    _tell_of_seasons(args, data, True)
    _run(args, data, folder)
