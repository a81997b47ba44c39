"""``ucm many``."""

import warnings
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import ucm_pymc as ucm
from ucm_pymc.cli import methods, models, reading, roles
from ucm_pymc.cli.console import complain, say, say_table
from ucm_pymc.cli.output import check_free, default_folder, save_figure
from ucm_pymc.data.frames import periods_per_year
from ucm_pymc.data.periods import full_range
from ucm_pymc.data.windows import windows
from ucm_pymc.reporting.publish import Draft, publishing

_FILES = ("latest.csv", "gap.csv", "parameters.csv", "problems.csv", "gap.png", "parameters.png")
_MOST_PANELS = 48
_CONNECT_SECONDS = 10
_MOST_WARNINGS_SHOWN = 5


def _windows(args: Namespace, frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    spans = []
    for text in args.span:
        first, colon, last = text.partition(":")
        if not colon:
            raise ValueError(f"--span takes FIRST:LAST, such as 1960:1984, not '{text}'.")
        spans.append((first or None, last or None))
    years, per_year = args.rolling or args.expanding, periods_per_year(frame.index)
    length, step = years and round(years * per_year), max(round((args.step or 1) * per_year), 1)
    return windows(frame, length, step=step, expanding=bool(args.expanding), spans=spans)


def _data_sets(args: Namespace, groups: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    if not _has_windows(args):
        return groups
    return {
        f"{name} {label}" if len(groups) > 1 else label: part
        for name, whole in groups.items()
        for label, part in _windows(args, whole).items()
    }


def _has_windows(args: Namespace) -> bool:
    return bool(args.rolling or args.expanding or args.span)


class _Samples(NamedTuple):
    """The whole sample of each country or series, before any windows are cut."""

    groups: dict[str, pd.DataFrame]
    is_percent: bool
    are_vintages: bool = False
    failures: Mapping[str, str] = {}


def _check_flags(args: Namespace) -> None:
    if args.rolling and args.expanding:
        raise ValueError("Choose one of --rolling and --expanding.")
    if args.step and not (args.rolling or args.expanding):
        raise ValueError("--step is the distance between windows. Give --rolling or --expanding.")
    if args.resume and args.overwrite:
        raise ValueError("--resume keeps the fits and --overwrite replaces them. Choose one.")
    if models.name_of(args) in methods.FILES:
        raise ValueError(f"{args.model} is not one fit. Run 'ucm fit' for each country.")


def _countries(args: Namespace, needs: models.Needs) -> _Samples:
    found, failures = roles.read_countries(args, needs)
    if not found:
        raise ValueError("{}: {}".format(*next(iter(failures.items()))))
    warned = [f"{name}: {text}" for name, data in found.items() for text in data.warnings]
    reading.tell_warnings(warned)
    for name, data in found.items():
        if seasonal := models.seasonal_series(args, data.frame):
            say(f"{name}: a seasonal is added for {reading.some(seasonal)}.")
    return _Samples({name: data.frame for name, data in found.items()}, True, False, failures)


def _read(args: Namespace) -> _Samples:
    needs = models.needs_of(args)
    if needs.frequencies:
        return _countries(args, needs)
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
        needs = models.Needs(is_each=True, only_role=needs.only_role)
        columns = columns or list(data.frame)
    reading.choose_series(data, columns, needs)
    reading.prepare(data, args, needs)
    seasons = reading.seasonal_warnings(data, args) if args.dry_run else []
    reading.tell_warnings(data.warnings + seasons)
    frame = data.frame
    if not is_each:
        return _Samples({"": frame}, bool(data.percent))
    if args.priors != "default" and 0 < len(data.percent) < frame.shape[1]:
        raise ValueError("The series differ in their units. Give one --transform for all.")
    groups = {name: reading.trimmed(frame[[name]]) for name in frame}
    return _Samples(groups, bool(data.percent), frame.notna().iloc[-1].mean() < 0.2)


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


def _gather(args: Namespace, fits: Any, draft: Draft, is_separate: bool) -> None:
    from ucm_pymc._utils.parallel import Runner
    from ucm_pymc.reporting.findings import find_subject, last_period
    from ucm_pymc.results.posterior import layout_of

    subject = find_subject(layout_of(fits[next(iter(fits))]), args.component, args.series)
    name, summaries, gaps, lasts = subject.component, {}, {}, {}
    with Runner(progressbar=True).stage("Gathering the results", len(fits)) as advance:
        for label, fit in fits.items():  # each is read from its file once
            summaries[label] = fit.summary(prob=args.prob)
            own = find_subject(layout_of(fit), name, args.series)
            if name is not None:
                gaps[label] = fit.component(name, series=own.row, prob=args.prob)
                lasts[label] = gaps[label].loc[[last_period(fit, own.series)]]
            advance(1)
    summary = pd.concat(summaries, names=["fit"])
    draft.table("parameters.csv", summary)
    if len(summary):
        save_figure(draft, "parameters.png", ucm.plots.many_estimates(summary))
    if name is None:
        complain("warning", "The model has no cycle. Name what to gather with --component.")
        return
    gap, latest = (pd.concat(tables, names=["fit"]) for tables in (gaps, lasts))
    draft.table("gap.csv", gap)
    draft.table("latest.csv", latest)
    figure = ucm.plots.many_components(gap, name, prob=args.prob, separate=is_separate)
    save_figure(draft, "gap.png", figure)
    say(f"\nThe {name} in each fit's last period, with its {100 * args.prob:g}% band:")
    say_table(latest.rename_axis([None, None]))


def _tell_problems(fits: Any, failed: dict[str, str], draft: Draft) -> None:
    warned = [(label, "warning", text) for label, texts in fits.warnings.items() for text in texts]
    failures = [(label, "error", reason) for label, reason in failed.items()]
    for label, kind, text in warned[:_MOST_WARNINGS_SHOWN] + failures:
        complain(kind, f"{label}: {text}")
    if len(warned) > _MOST_WARNINGS_SHOWN:
        complain("warning", f"{len(warned) - _MOST_WARNINGS_SHOWN} more are in problems.csv.")
    if warned or failures:
        table = pd.DataFrame(failures + warned, columns=["fit", "kind", "message"])
        draft.table("problems.csv", table)


def many(args: Namespace) -> int:
    """Fit each series or window, and gather the gaps and parameters."""
    _check_flags(args)
    folder = Path(args.output or default_folder(args.file[0], args.column, "many")).expanduser()
    saved = folder / "fits"
    if not args.dry_run:
        # An interrupted run has written no tables yet, and so continues without a flag.
        try:
            check_free([folder / name for name in _FILES], args.overwrite or args.resume)
        except FileExistsError as error:
            raise FileExistsError(f"{error} --resume keeps the fits and adds any new.") from None
    samples = _read(args)
    sets = _data_sets(args, samples.groups)
    labels = list(sets)
    say(f"Fits: {len(labels)}, from {labels[0]} to {labels[-1]}.")
    if args.dry_run:
        for label, reason in samples.failures.items():
            complain("error", f"{label}: {reason}")
        return int(bool(samples.failures))
    say(models.describe(args))
    indexes = [frame.index for frame in samples.groups.values()]
    index = full_range(min(own[0] for own in indexes), max(own[-1] for own in indexes))
    build = models.builder(args, index, samples.is_percent)
    options = models.sampler_options(args)
    if args.state_thin:
        options["states"] = True
    with _cluster(args.scheduler) as client, warnings.catch_warnings():
        warnings.simplefilter("ignore", ucm.FitWarning)
        place = {"executor": client, "workers": args.workers, "folder": saved}
        fits = ucm.fit_many(build, sets, overwrite=args.overwrite, **place, **options)
    failed = {**samples.failures, **fits.failures}
    say(f"\n{len(fits)} of {len(sets) + len(samples.failures)} fits are in {saved}")
    try:
        with publishing(folder, _FILES) as draft:
            if len(fits):
                is_overlaid = _has_windows(args) or samples.are_vintages
                _gather(args, fits, draft, not is_overlaid and len(fits) <= _MOST_PANELS)
            _tell_problems(fits, failed, draft)
    except OSError as error:
        error.add_note("--resume writes the tables again from the saved fits.")
        raise
    say(f"\nWrote in {folder}: {', '.join(draft.names)}")
    return int(bool(failed))
