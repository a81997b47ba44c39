"""``ucm fit`` for the gaps that are no single fit: Beveridge-Nelson and the production function."""

from argparse import Namespace
from functools import partial
from typing import Any

import ucm_pymc as ucm
from ucm_pymc.cli import models, reading
from ucm_pymc.cli.console import as_flags, say
from ucm_pymc.cli.output import REPORT_FILE
from ucm_pymc.reporting.publish import Draft

_OF_A_FIT = ("component", "series", "steps", "previous")
_FITS = ("nawru", "tfp")
#: The files that each writes besides the usual.
FILES = {"beveridge_nelson": (), "production_gap": tuple(f"{name}.nc" for name in _FITS)}


def _refuse(args: Namespace, names: tuple[str, ...]) -> None:
    for name in (name for name in names if getattr(args, name) not in (None, [])):
        raise ValueError(f"{args.model} takes no --{name.replace('_', '-')}.")


def _beveridge_nelson(args: Namespace, data: reading.Data) -> Any:
    from ucm_pymc.reporting import methods

    _refuse(args, (*_OF_A_FIT, *models.SAMPLER_FLAGS, "seed"))
    y, is_percent = data.frame.iloc[:, 0], bool(data.percent)
    options = models.keywords(args, y.index, is_percent, ucm.beveridge_nelson)
    table = ucm.beveridge_nelson(y, **options, prob=args.prob)
    return methods.beveridge_nelson(table, y, args.prob, is_percent)


def _production_gap(args: Namespace, data: reading.Data, draft: Draft) -> Any:
    from ucm_pymc.reporting import methods

    _refuse(args, _OF_A_FIT)
    functions: dict[str, Any] = {"nawru": ucm.zoo.nawru, "tfp": ucm.zoo.trend_tfp}
    frame = data.frame
    if not {"participation", "employment"} & {*frame}:
        raise ValueError("Give participation or employment, as in -c employment=SERIES.")
    options = models.keywords(args, frame.index, True, *functions.values(), ucm.production_gap)
    priors = options.pop("priors", {})
    # The flag names years for the two models, and the option values to leave out of the trends.
    years = {"outliers": options.pop("outliers")} if args.outliers else {}
    trends = {"outliers": options.pop("outliers")} if "outliers" in options else {}
    for name in (name for name in priors if name.partition(".")[0] not in _FITS):
        raise ValueError(f"Say whose prior '{name}' is: nawru.{name} or tfp.{name}.")

    def own(function: Any) -> dict[str, Any]:
        return {key: value for key, value in options.items() if models.takes(function, key)}

    built = {}
    for name, function in functions.items():
        keys = [key for key in priors if key.startswith(f"{name}.")]
        chosen = {key.partition(".")[2]: priors[key] for key in keys}
        built[name] = function(frame, priors=chosen, **years, **own(function))
    fits, sampling = {}, models.sampler_options(args)
    for name, model in built.items():
        say(f"Sampling the model of {name}.")
        fits[name] = ucm.fit(model, **sampling)
        draft.write(f"{name}.nc", fits[name].save)
        data.warnings += [f"{name}: {text}" for text in fits[name].warnings]
    combine = partial(ucm.production_gap, prob=args.prob, random_seed=sampling["random_seed"])
    table = combine(frame, fits["nawru"], fits["tfp"], **trends, **own(ucm.production_gap))
    return methods.production_gap(table, frame, fits, args.prob)


def run(args: Namespace, data: reading.Data, draft: Draft, origin: dict[str, Any]) -> None:
    """Estimate the gap, and add its report to the draft."""
    is_filter = models.name_of(args) == "beveridge_nelson"
    account = _beveridge_nelson(args, data) if is_filter else _production_gap(args, data, draft)
    say("\n" + "\n".join(account.sentences))
    draft.page(REPORT_FILE, account.document(args.title, origin, [*map(as_flags, data.warnings)]))
    for name, table in account.tables.items():
        draft.table(f"{name}.csv", table)
