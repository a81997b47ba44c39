"""``ucm report``, ``ucm forecast`` and ``ucm compare``, which work on saved fits."""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

import ucm_pymc as ucm
from ucm_pymc.cli import reading, releases
from ucm_pymc.cli.console import as_flags, say, say_table
from ucm_pymc.cli.output import FIT_FILE, check_free, save_figure, saved_fit
from ucm_pymc.data.export import REPORT_TABLES
from ucm_pymc.reporting.publish import publishing


def _target(text: str | None, suffix: str) -> Path | None:
    path = None if text is None else Path(text).expanduser()
    if path is not None and not path.suffix.lower().startswith(suffix):
        raise ValueError(f"--output takes a file name that ends in {suffix}, not '{text}'.")
    return path


def _loaded(args: Namespace, source: Path) -> "ucm.Fit":
    """Load a fit and take in any release."""
    if not (args.release or getattr(args, "given", None)):
        for name in reading.reader_options(args):
            raise ValueError(f"There is no file to read with --{name.replace('_', '-')}.")
    return releases.extended(ucm.load(source), args)


def report(args: Namespace) -> None:
    """Write the report of a saved fit."""
    source, earlier = saved_fit(args.fit), args.previous and saved_fit(args.previous)
    if args.output and not Path(args.output).suffix:
        args.output = str(Path(args.output) / "report.html")
    path = _target(args.output, ".htm") or source.with_suffix(".html")
    prefix = f"{path.stem}_"
    tables = [path.with_name(f"{prefix}{name}.csv") for name in REPORT_TABLES]
    check_free([path, *tables], args.overwrite)
    fit, previous = _loaded(args, source), ucm.load(earlier) if earlier else None

    from ucm_pymc.reporting.findings import Findings
    from ucm_pymc.reporting.report import further_tables, own_files, write_report
    from ucm_pymc.results.posterior import layout_of

    further = further_tables(layout_of(fit), previous is not None)
    check_free([path.with_name(f"{prefix}{name}.csv") for name in further], args.overwrite)
    findings = Findings(fit, args.component, args.series, args.prob)
    say("\n".join(findings.sentences()))
    page = {"title": args.title, "steps": args.steps, "previous": previous, "reword": as_flags}
    with publishing(path.parent, own_files(path, prefix)) as draft:
        for remark in write_report(findings, draft, path.name, prefix, **page).remarks:
            say(remark)
    say(f"\nWrote {path}\nBeside it: {', '.join(draft.names[1:])}")


def _with_levels(table: pd.DataFrame, fit: "ucm.Fit", names: list[str]) -> pd.DataFrame:
    """Add the forecast in the file's own units, where the fit took logarithms."""
    applied = releases.source_of(fit).get("transforms", {})
    scales = {name: {"log100": 100.0, "log": 1.0}.get(applied.get(name), np.nan) for name in names}
    if np.isnan([*scales.values()]).all():
        return table
    say("The model works in logarithms; the level columns are in the file's units.")
    scale = np.repeat([*scales.values()], len(table) // len(names))
    ends = {"level": "mean", "level_lower": "lower", "level_upper": "upper"}
    return table.assign(**{name: np.exp(table[end] / scale) for name, end in ends.items()})


def forecast(args: Namespace) -> None:
    """Print a saved fit's forecast."""
    source, path = saved_fit(args.fit), _target(args.output, ".csv")
    check_free([path, path.with_suffix(".png")] if path else [], args.overwrite)
    fit = _loaded(args, source)

    from ucm_pymc.plots import fans
    from ucm_pymc.reporting.report import usual_steps
    from ucm_pymc.reporting.standard import long_form
    from ucm_pymc.results.posterior import layout_of

    given = releases.assumptions(args.given, fit, args) if args.given else None
    steps = args.steps or usual_steps(fit)
    options = {name: getattr(args, name) for name in ("component", "series", "change")}
    options["given"] = given
    table = long_form(fit.forecast(steps, prob=args.prob, **options))
    names = [args.series] if args.series else layout_of(fit).series
    change = f"the change over {args.change} period(s) in " if args.change else ""
    what = args.component or ", ".join(names)
    say(f"Forecast of {change}{what}, with {100 * args.prob:g}% bands.")
    if not (args.component or args.change):
        table = _with_levels(table.drop(columns="prob_negative"), fit, names)
    say_table(table.rename_axis([None] * table.index.nlevels))
    if path is not None:
        figure = fans.forecast(fit, steps, prob=sorted({0.5, 0.8, args.prob}), **options)
        with publishing(path.parent) as draft:
            draft.table(path.name, table)
            save_figure(draft, path.with_suffix(".png").name, figure)
        say(f"\nWrote {path}\nWrote {path.with_suffix('.png')}")


def _named_paths(texts: list[str]) -> dict[str, Path]:
    """Name each fit as the user did, or by its file or folder."""
    names, paths = [], []
    for text in texts:
        name, _, rest = ("", "", text) if Path(text).exists() else text.partition("=")
        name, rest = (name, rest) if rest else ("", text)
        paths.append(path := saved_fit(rest))
        names.append(name or (path.resolve().parent.name if path.name == FIT_FILE else path.stem))
    names = names if len(set(names)) == len(names) else texts
    if len(set(names)) < max(len(names), 2):
        raise ValueError("Give two or more different fits to compare.")
    return dict(zip(names, paths, strict=True))


def compare(args: Namespace) -> None:
    """Print the comparison of saved fits."""
    paths, path = _named_paths(args.fits), _target(args.output, ".csv")
    check_free([path] if path else [], args.overwrite)
    fits = {name: ucm.load(source) for name, source in paths.items()}
    table = ucm.compare(fits, method=args.method).rename_axis(None)
    say_table(table[["log_evidence", "evidence_se", "bayes_factor", "probability", "verdict"]])
    say()
    say_table(table[["elpd_loo", "elpd_diff", "diff_se", "pareto_k"]])
    notes = table.attrs["notes"]
    for note in dict.fromkeys(note for own in notes.values() for note in own):
        say(f"\n{', '.join(name for name in notes if note in notes[name])}: {as_flags(note)}")
    if path is not None:
        with publishing(path.parent) as draft:
            draft.table(path.name, table.rename_axis("model"))
        say(f"\nWrote {path}")
