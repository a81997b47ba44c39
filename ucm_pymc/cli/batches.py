"""``ucm many``."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

import ucm_pymc as ucm
from ucm_pymc.cli import models, reading
from ucm_pymc.cli.console import complain, say, say_table
from ucm_pymc.cli.output import check_free, default_folder, save_figure
from ucm_pymc.data.export import write_csv
from ucm_pymc.data.frames import periods_per_year
from ucm_pymc.data.windows import windows

_FILES = ("latest.csv", "gap.csv", "parameters.csv", "problems.csv", "gap.png", "parameters.png")
_MOST_PANELS = 48
_CONNECT_SECONDS = 10
_MOST_WARNINGS_SHOWN = 5


def _windows(args: Namespace, frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    if args.rolling and args.expanding:
        raise ValueError("Choose one of --rolling and --expanding.")
    spans = []
    for text in args.span:
        first, colon, last = text.partition(":")
        if not colon:
            raise ValueError(f"--span takes FIRST:LAST, such as 1960:1984, not '{text}'.")
        spans.append((first or None, last or None))
    years, per_year = args.rolling or args.expanding, periods_per_year(frame.index)
    length, step = years and round(years * per_year), max(round(args.step * per_year), 1)
    return windows(frame, length, step=step, expanding=bool(args.expanding), spans=spans)


def _trimmed(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.loc[frame.first_valid_index() : frame.last_valid_index()]


def _data_sets(args: Namespace, data: reading.Data, is_each: bool) -> dict[str, pd.DataFrame]:
    frame = data.frame
    groups = {name: _trimmed(frame[[name]]) for name in frame} if is_each else {"": frame}
    if not _has_windows(args):
        return groups
    return {
        f"{name} {label}" if len(groups) > 1 else label: part
        for name, whole in groups.items()
        for label, part in _windows(args, whole).items()
    }


def _has_windows(args: Namespace) -> bool:
    return bool(args.rolling or args.expanding or args.span)


def _read(args: Namespace) -> tuple[reading.Data, bool]:
    needs = models.needs_of(args.model)
    is_each = needs.most == 1 or not _has_windows(args)
    if is_each and needs.most != 1 and ".py" not in args.model:
        raise ValueError(f"{args.model} fits its series together. Give --rolling or --span.")
    data, columns = reading.read_file(args), list(args.column)
    if args.match:
        found = [name for name in data.frame if args.match.casefold() in name.casefold()]
        if not found:
            raise ValueError(f"No series' name contains '{args.match}'.")
        columns += found
    if is_each and (columns or not _has_windows(args)):
        needs, columns = models.Needs(is_each=True), columns or list(data.frame)
    reading.choose_series(data, columns, needs)
    reading.prepare(data, args, needs)
    return data, is_each


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            "--scheduler needs Dask: install ucm_pymc with its extra [dask]."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        if not client.nthreads():
            complain("warning", "The cluster has no workers yet; waiting for one.")
        yield client


def _gather(args: Namespace, fits: Any, folder: Path, is_separate: bool) -> None:
    from ucm_pymc.reporting.findings import find_subject

    summary = fits.summary(prob=args.prob)
    write_csv(summary, folder / "parameters.csv")
    if len(summary):
        save_figure(ucm.plots.many_estimates(summary), folder / "parameters.png")
    subject = find_subject(fits[next(iter(fits))]._systems.layout, args.component, args.series)
    if subject.component is None:
        complain("warning", "The model has no cycle. Name what to gather with --component.")
        return
    gap = fits.component(subject.component, series=subject.row, prob=args.prob)
    latest = gap.groupby(level=0, sort=False).tail(1)
    write_csv(gap, folder / "gap.csv")
    write_csv(latest, folder / "latest.csv")
    figure = ucm.plots.many_components(gap, subject.component, prob=args.prob, separate=is_separate)
    save_figure(figure, folder / "gap.png")
    say(f"\nThe {subject.component} in each fit's last period, with its {100 * args.prob:g}% band:")
    say_table(latest.rename_axis([None, None]))


def _tell_problems(fits: Any, folder: Path) -> None:
    warned = [(label, "warning", text) for label, texts in fits.warnings.items() for text in texts]
    failures = [(label, "error", reason) for label, reason in fits.failures.items()]
    for label, kind, text in warned[:_MOST_WARNINGS_SHOWN] + failures:
        complain(kind, f"{label}: {text}")
    if len(warned) > _MOST_WARNINGS_SHOWN:
        complain("warning", f"{len(warned) - _MOST_WARNINGS_SHOWN} more are in problems.csv.")
    if warned or failures:
        table = pd.DataFrame(failures + warned, columns=["fit", "kind", "message"])
        write_csv(table, folder / "problems.csv")


def many(args: Namespace) -> int:
    """Fit each series or window, and gather the gaps and parameters."""
    folder = Path(args.output or default_folder(args.file, args.column, "many")).expanduser()
    saved = folder / "fits"
    if not args.dry_run:
        # An interrupted run has written no tables yet, and so continues without a flag.
        try:
            check_free([folder / name for name in _FILES], args.overwrite or args.resume)
        except FileExistsError as error:
            raise FileExistsError(f"{error} --resume keeps the fits and adds any new.") from None
    data, is_each = _read(args)
    sets = _data_sets(args, data, is_each)
    labels = list(sets)
    say(f"Fits: {len(labels)}, from {labels[0]} to {labels[-1]}.")
    if args.dry_run:
        return 0
    if args.priors != "default" and 0 < len(data.percent) < data.frame.shape[1] and is_each:
        raise ValueError("The series differ in their units. Give one --transform for all.")
    say(models.describe(args))
    build = models.builder(args, data.frame.index, bool(data.percent))
    options = models.sampler_options(args)
    if args.state_thin:
        options["states"] = True
    with _cluster(args.scheduler) as client, warnings.catch_warnings():
        warnings.simplefilter("ignore", ucm.FitWarning)
        place = {"executor": client, "workers": args.workers, "folder": saved}
        fits = ucm.fit_many(build, sets, overwrite=args.overwrite, **place, **options)
    for name in _FILES:
        (folder / name).unlink(missing_ok=True)
    if len(fits):
        are_vintages = (data.frame.notna().iloc[-1].mean() < 0.2) and is_each
        is_separate = not (_has_windows(args) or are_vintages) and len(fits) <= _MOST_PANELS
        _gather(args, fits, folder, is_separate)
    _tell_problems(fits, folder)
    written = [name for name in _FILES if (folder / name).exists()]
    say(f"\n{len(fits)} of {len(sets)} fits are in {saved}")
    say(f"Wrote in {folder}: {', '.join(written)}")
    return int(bool(fits.failures))
