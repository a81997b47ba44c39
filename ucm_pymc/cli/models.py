"""From flags to a function that builds the model."""

import ast
import importlib.util
import inspect
import re
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import ucm_pymc as ucm
from ucm_pymc.cli import console
from ucm_pymc.cli.parser import ZOO
from ucm_pymc.data.windows import between, position

_PHILLIPS = (
    "gdp", "employment", "unemployment", "oil", "inflation", "core_inflation",
    "consumer_expectations", "professional_expectations", "rate",
)  # fmt: skip
_POLICY, _SPENDING = ("gdp", "inflation", "rate"), ("gdp", "consumption", "investment")


class Needs(NamedTuple):
    """The series that a model takes."""

    most: int | None = None
    #: The names that it knows, those that it must have, and those that go in as 100 log.
    roles: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    logged: tuple[str, ...] = ()
    #: Each series gets a fit of its own.
    is_each: bool = False


_NEEDS = {
    "trend_cycle": Needs(1),
    "kim_nelson": Needs(1),
    "output_inflation": Needs(None, ("inflation", "gdp"), ("inflation", "gdp"), ("gdp",)),
    "new_keynesian": Needs(None, _POLICY, _POLICY, ("gdp",)),
    "real_business_cycle": Needs(None, _SPENDING, _SPENDING, _SPENDING),
    "phillips_curve": Needs(None, _PHILLIPS, ("gdp",), ("gdp", "employment")),
}


def needs_of(model: str) -> Needs:
    """Say which series a model takes, without loading PyMC if it is one of the usual."""
    if model.replace("-", "_") not in ZOO:
        _function(model)
    return _NEEDS.get(model.replace("-", "_"), Needs())


def _from_file(path: Path, name: str) -> Callable[..., Any]:
    if not path.is_file():
        raise FileNotFoundError(f"There is no model file '{path}'.")
    importlib.import_module("ucm_pymc._utils.compat")
    import cloudpickle

    location = str(path.resolve())
    module = sys.modules.get("ucm_model_file")
    if module is None or module.__file__ != location:
        spec: Any = importlib.util.spec_from_file_location("ucm_model_file", location)
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        console.model_files.add(location)
        sys.path.append(str(path.resolve().parent))  # for the file's own imports
        try:
            exec(compile(path.read_bytes(), location, "exec"), vars(module))
        except SyntaxError as error:
            raise ValueError(f"{error.filename}, line {error.lineno}: {error.msg}.") from None
        cloudpickle.register_pickle_by_value(module)  # a cluster's workers lack the file
    own = [f for f in vars(module).values() if getattr(f, "__module__", "") == module.__name__]
    function = getattr(module, name or "model", own[0] if len(own) == 1 and not name else None)
    if not callable(function) or hasattr(function, "free_RVs"):
        raise ValueError(
            f"'{path}' must define a function {name or 'model'}(data) that takes a DataFrame and "
            "returns a pm.Model. For another name, write FILE.py:NAME."
        )
    return function


def _function(model: str) -> Callable[..., Any]:
    if found := re.fullmatch(r"(.*\.py)(?::(\w+))?", model):
        return _from_file(Path(found[1]).expanduser(), found[2])
    function = getattr(ucm.zoo, model.replace("-", "_"), None)
    if not inspect.isfunction(function) or model.startswith("_"):
        raise ValueError(f"Unknown --model '{model}'. Choose from {', '.join(ZOO)}, or a .py file.")
    return function


def _split(flag: str, text: str, example: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise ValueError(f"{flag} takes NAME=VALUE, such as {example}, not '{text}'.")
    return name, value


def _prior(text: str) -> Any:
    """Read a number, a list, or a PyMC distribution of such. Nothing is evaluated."""
    import pymc as pm

    try:
        node = ast.parse(re.sub(r"^pm\.|\.dist(?=\()", "", text), mode="eval").body
        if not isinstance(node, ast.Call):
            return ast.literal_eval(node)
        family = getattr(pm, ast.unparse(node.func)).dist
        named = {str(word.arg): ast.literal_eval(word.value) for word in node.keywords}
        return family(*map(ast.literal_eval, node.args), **named)
    except (SyntaxError, ValueError, TypeError, AttributeError):
        raise ValueError(
            f"Cannot read the prior '{text}'. Give a number, a list, or a PyMC distribution with "
            "its parameters, such as 'Beta(4, 2)'."
        ) from None


def _priors(args: Namespace, is_percent: bool) -> dict[str, Any]:
    import pymc as pm

    # The papers work in logarithms. For 100 times those, their variances scale by 100 squared.
    scale, priors = 1e4 if is_percent else 1.0, {}
    if args.priors.startswith("harvey"):
        priors = ucm.priors.harvey(args.priors.removeprefix("harvey-"), upper=scale)
    elif args.priors == "kildemark":
        priors = ucm.priors.kildemark()
        for name in [name for name in priors if name.endswith("_var")]:
            bounds = priors[name].owner.op.dist_params(priors[name].owner)
            priors[name] = pm.Uniform.dist(*(scale * float(bound.data) for bound in bounds))
    pairs = [_split("--prior", text, "cycle_rho=0.7") for text in args.prior]
    return priors | {name: _prior(value) for name, value in pairs}


def _outliers(flags: list[str], index: pd.Index) -> list:
    periods = []
    for text in filter(None, re.split(r"[,\s]+", " ".join(flags))):
        first, colon, last = text.partition(":")
        if position(index, last or first, "end") < 0 or position(index, first, "start") >= len(
            index
        ):
            raise ValueError(
                f"The outlier {text} is outside the sample, {index[0]} to {index[-1]}."
            )
        periods += list(index[between(index, first, (last or None) if colon else first)])
    return sorted(set(periods))


def builder(args: Namespace, index: pd.Index, is_percent: bool) -> Callable[[Any], Any]:
    """Return the function from data, or any window of them, to the model that the flags ask for."""
    outliers, function, options = _outliers(args.outliers, index), _function(args.model), {}
    for name, value in (_split("--option", text, "lags=3") for text in args.option):
        try:
            options[name] = ast.literal_eval(value)
        except (SyntaxError, ValueError):
            options[name] = value
    asked = {"order": args.order, "priors": _priors(args, is_percent), "outliers": outliers}
    options |= {name: value for name, value in asked.items() if value}
    for name in options:
        try:
            inspect.signature(function).bind_partial(None, **{name: None})
        except TypeError:
            flag = f"--{name}" if name in asked else f"--option {name}"
            raise ValueError(f"The model {args.model} takes no {flag}.") from None
    title = args.model

    def build(data: Any) -> Any:
        inside = {"outliers": [p for p in outliers if p in data.index]} if outliers else {}
        model = function(pd.DataFrame(data), **options | inside)
        if not hasattr(model, "free_RVs"):
            raise TypeError(f"{title} returned {type(model).__name__}. Return the pm.Model.")
        return model

    return build


def describe(args: Namespace) -> str:
    """Say which model the flags ask for."""
    priors = [f"{args.priors} priors"] * (args.priors != "default" or ".py" not in args.model)
    parts = [args.model, *[f"order {args.order}"] * bool(args.order), *args.option]
    parts += priors + args.prior + [f"outliers {' '.join(args.outliers)}"] * bool(args.outliers)
    return f"Model: {', '.join(parts)}."


def sampler_options(args: Namespace) -> dict[str, Any]:
    """Return the options of `ucm_pymc.fit` that were given."""
    names = ("sampler", "draws", "tune", "chains", "cores", "target_accept", "state_thin")
    given = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    return given | {"random_seed": args.seed}
