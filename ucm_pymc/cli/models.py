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
from ucm_pymc.cli.parser import MODELS
from ucm_pymc.data.periods import between, position
from ucm_pymc.data.transforms import looks_seasonal

SAMPLER_FLAGS = ("sampler", "draws", "tune", "chains", "cores", "target_accept", "state_thin")
_PHILLIPS = (
    "gdp", "employment", "unemployment", "oil", "inflation", "core_inflation",
    "consumer_expectations", "professional_expectations", "rate",
)  # fmt: skip
_POLICY, _SPENDING = ("gdp", "inflation", "rate"), ("gdp", "consumption", "investment")
_INDICATORS = ("gdp", "unemployment", "inflation", "capacity")
_RATE = ("gdp", "inflation", "interest")
_LABOUR = ("unemployment", "wage_acceleration", "labour_cost_growth")
_SOLOW = ("gdp", "capital", "employment", "hours")
_FACTORS = (*_SOLOW, "population", "participation")


class Needs(NamedTuple):
    """The series that a model takes."""

    most: int | None = None
    #: The names that it knows, those that it must have, and those that go in as 100 log.
    roles: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    logged: tuple[str, ...] = ()
    #: Each series gets a fit of its own.
    is_each: bool = False
    #: The periods a year that it takes, the preferred first. With any, the series are recognised
    #: by their names and brought into their roles' units, except for the `untouched`.
    frequencies: tuple[int, ...] = ()
    untouched: tuple[str, ...] = ()
    #: What the only series is, whatever its name.
    only_role: str = ""
    #: The sample is that of the first required series.
    follows_main: bool = False


_NEEDS = {
    "trend_cycle": Needs(1),
    "kim_nelson": Needs(1),
    "output_inflation": Needs(None, ("inflation", "gdp"), ("inflation", "gdp"), ("gdp",)),
    "new_keynesian": Needs(None, _POLICY, _POLICY, ("gdp",)),
    "real_business_cycle": Needs(None, _SPENDING, _SPENDING, _SPENDING),
    "phillips_curve": Needs(None, _PHILLIPS, ("gdp",), ("gdp", "employment")),
    "output_gap": Needs(
        None, _INDICATORS, ("gdp",), ("gdp",), frequencies=(4, 1), follows_main=True
    ),
    "trend_inflation": Needs(1, only_role="inflation"),
    "natural_rate": Needs(
        None, (*_RATE, "inflation_expectations", "covid"), _RATE, ("gdp",), frequencies=(4,)
    ),
    "nawru": Needs(None, _LABOUR, ("unemployment",), frequencies=(1,)),
    "trend_tfp": Needs(
        None,
        ("tfp", "capacity", *_SOLOW),
        ("capacity",),
        ("tfp",),
        frequencies=(1,),
        untouched=_SOLOW,
    ),
    "production_gap": Needs(
        None,
        (*_FACTORS, *_LABOUR, "tfp", "capacity"),
        ("gdp", "capital", "hours", "population", "unemployment", "capacity"),
        ("tfp",),
        frequencies=(1,),
        untouched=_FACTORS[:-1],
    ),
    "beveridge_nelson": Needs(1),
}


def name_of(args: Namespace) -> str:
    """Return the name of the model that the flags ask for, as the zoo spells it."""
    return args.model if ".py" in args.model else args.model.replace("-", "_")


def needs_of(args: Namespace) -> Needs:
    """Say which series a model takes, without loading PyMC if it is one of the usual."""
    if name_of(args) not in MODELS:
        function_of(args.model)
    needs = _NEEDS.get(name_of(args), Needs())
    extra = options_of(args).get("regressors", ()) if needs.frequencies else ()
    extra = (extra,) if isinstance(extra, str) else tuple(extra)
    return needs._replace(
        roles=needs.roles + extra,
        required=needs.required + extra,
        untouched=needs.untouched + extra,
    )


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


def function_of(model: str) -> Callable[..., Any]:
    """Return the function in a file or in the zoo."""
    if found := re.fullmatch(r"(.*\.py)(?::(\w+))?", model):
        return _from_file(Path(found[1]).expanduser(), found[2])
    function = getattr(ucm.zoo, model.replace("-", "_"), None)
    if not inspect.isfunction(function) or model.startswith("_"):
        raise ValueError(
            f"Unknown --model '{model}'. Choose from {', '.join(MODELS)}, or a .py file."
        )
    return function


def _pairs(flag: str, texts: list[str], example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise ValueError(f"{flag} takes NAME=VALUE, such as {example}, not '{text}'.")
        if pairs.setdefault(name, value) != value:
            raise ValueError(f"{flag} gives '{name}' two values. Keep one.")
    return pairs


def options_of(args: Namespace) -> dict[str, Any]:
    """Read --option: a value is a Python literal, or else text."""
    options: dict[str, Any] = {}
    for name, value in _pairs("--option", args.option, "lags=3").items():
        try:
            options[name] = ast.literal_eval(value)
        except (SyntaxError, ValueError):
            options[name] = value
    return options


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


def priors_of(args: Namespace, is_percent: bool) -> dict[str, Any]:
    """Read --priors and --prior."""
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
    pairs = _pairs("--prior", args.prior, "cycle_rho=0.7")
    return priors | {name: _prior(value) for name, value in pairs.items()}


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


def takes(function: Callable[..., Any], name: str) -> bool:
    """Say whether a function takes a keyword besides its data."""
    try:
        inspect.signature(function).bind_partial(None, **{name: None})
    except TypeError:
        return False
    return True


def keywords(
    args: Namespace, index: pd.Index, is_percent: bool, *functions: Callable[..., Any]
) -> dict[str, Any]:
    """Return the keywords that the flags ask for. One of the functions must take each."""
    options, outliers = options_of(args), _outliers(args.outliers, index)
    asked = {"order": args.order, "priors": priors_of(args, is_percent), "outliers": outliers}
    asked = {name: value for name, value in asked.items() if value}
    asked |= {"seasonal": True} if args.seasonal else {}
    for name in options.keys() & asked.keys():
        raise ValueError(f"Both --{name} and --option {name} are given. Keep one.")
    for name in options | asked:
        if not any(takes(function, name) for function in functions):
            flag = f"--{name}" if name in asked else f"--option {name}"
            flag = "--prior" if name == "priors" and args.prior else flag
            raise ValueError(f"The model {args.model} takes no {flag}.")
    return options | asked


def seasonal_series(args: Namespace, frame: pd.DataFrame) -> list[str]:
    """Return the series that get a seasonal unasked, as the output gap's unadjusted ones do."""
    is_open = args.seasonal is None and "seasonal" not in options_of(args)
    is_found = is_open and name_of(args) == "output_gap"
    return [name for name in frame if is_found and looks_seasonal(frame[name])]


def builder(args: Namespace, index: pd.Index, is_percent: bool) -> Callable[[Any], Any]:
    """Return the function from data, or any window of them, to the model that the flags ask for."""
    from ucm_pymc.kernels.linear.precompile import precompile

    precompile()  # on another core, while this one imports PyMC
    function = function_of(args.model)
    options = keywords(args, index, is_percent, function)
    outliers = options["outliers"] if args.outliers else []
    title = args.model

    def build(data: Any) -> Any:
        inside: dict[str, Any] = (
            {"outliers": [p for p in outliers if p in data.index]} if outliers else {}
        )
        if found := seasonal_series(args, pd.DataFrame(data)):
            inside["seasonal"] = found
        model = function(pd.DataFrame(data), **options | inside)
        if not hasattr(model, "free_RVs"):
            raise TypeError(f"{title} returned {type(model).__name__}. Return the pm.Model.")
        return model

    return build


def describe(args: Namespace) -> str:
    """Say which model the flags ask for."""
    has_priors = ".py" not in args.model and name_of(args) != "beveridge_nelson"
    priors = [f"{args.priors} priors"] * (args.priors != "default" or has_priors)
    parts = [args.model, *[f"order {args.order}"] * bool(args.order), *args.option]
    parts += ["seasonal"] * bool(args.seasonal)
    parts += priors + args.prior + [f"outliers {' '.join(args.outliers)}"] * bool(args.outliers)
    return f"Model: {', '.join(parts)}."


def sampler_options(args: Namespace) -> dict[str, Any]:
    """Return the options of `ucm_pymc.fit` that were given."""
    given = {name: getattr(args, name) for name in SAMPLER_FLAGS if getattr(args, name) is not None}
    return given | {"random_seed": 1 if args.seed is None else args.seed}
