"""Turn a number, a prior or a PyMC variable into a parameter of the model in context."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from ucm_pymc._utils.types import ParameterLike
from ucm_pymc.statespace.bounded import Rescaled
from ucm_pymc.statespace.graphs import (
    as_tensor,
    from_data,
    interpret,
    is_random,
    known_value,
    random_roots,
)
from ucm_pymc.statespace.labels import by_label
from ucm_pymc.statespace.switching import index_in

# PyMC's own starting point is kept unless it lies further than this from the data's scale.
_FAR = 100.0


def is_prior(value: Any) -> bool:
    """Say whether a value is a ``.dist()`` that the model does not hold yet."""
    named = pm.modelcontext(None).root.basic_RVs
    return hasattr(value, "owner") and is_random(value) and value not in named


def _fresh_copy(prior: Any, extra_shape: tuple[int, ...] = ()) -> Any:
    """Copy a prior with a new random stream, so that one ``.dist()`` can serve many times."""
    return change_dist_size(prior, extra_shape, expand=True)


def _starting_value(prior: Any, typical: np.ndarray) -> np.ndarray | None:
    """Return a start near `typical` inside the prior's support, if PyMC's own is far off."""
    point = prior.type()
    outputs = [support_point(prior), pm.logp(prior, point, warn_rvs=False)]
    if random_roots(outputs):
        return None
    evaluate = interpret([point], outputs)
    with np.errstate(all="ignore"):
        own = evaluate(typical)[0]
        if ((own < _FAR * typical) & (own > 0)).all():
            return None
        start = own.astype(float)
        for power in range(12, -1, -1):
            candidate = typical * 10.0**power
            is_inside = np.isfinite(evaluate(candidate)[1]) & ((candidate < own) | (own <= 0))
            start = np.where(is_inside, candidate, start)
    return start


def declare(
    name: str,
    value: Any,
    default: Callable[[], Any] | None = None,
    *,
    shape: tuple[int, ...] = (),
    dims: Sequence[str] | None = None,
    valid: tuple[Callable[[np.ndarray], Any], str] | None = None,
    typical: Any = None,
    unit: Any = None,
) -> Any:
    """Return a tensor of `shape`, registering under `name` whatever is still an unnamed prior.

    `valid` is a test of fixed numbers and its wording. `typical` is a variance's likely size,
    where sampling starts if the prior's centre is far above it. `unit` is as in `parameter`.
    """
    model = pm.modelcontext(None)
    is_default = value is None
    if is_default and default is None:
        raise ValueError(f"{name} has no value. Give a number, a .dist() or a PyMC variable.")
    value = default() if is_default and default else value
    value = by_label(name, value, [model.coords.get(dim) for dim in dims or ()])
    try:
        tensor = as_tensor(value)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} is {value!r}. Give a number, a .dist() or a PyMC variable."
        ) from None
    found = tensor.type.shape
    if found not in (shape, ()):
        raise ValueError(f"{name} has shape {found}; give {shape or 'a scalar'}.")
    known, index = known_value(tensor), index_in(tensor)
    if index is not None and valid is not None and not random_roots([tensor]):
        (fixed,) = interpret([], index.stacked([tensor], [0]))()
        for label, own in zip(index.labels, fixed, strict=True):
            declare(f"{name}[{label}]", own, shape=shape, valid=valid)
    if known is not None:
        test, wording = valid or (np.isfinite, "finite")
        if not (np.isfinite(known).all() and np.all(test(known))):
            raise ValueError(f"{name} is fixed at {known}, but must be {wording}.")
        return as_tensor(np.broadcast_to(known, shape))
    if is_prior(value):
        if value.dtype != "float64":
            raise ValueError(f"The prior of {name} is discrete. Give a continuous distribution.")
        prior, options = _fresh_copy(value, shape if found != shape else ()), {}
        if typical is not None and not is_default:
            options["initval"] = _starting_value(
                prior, np.broadcast_to(typical, shape).astype(float)
            )
        if unit is not None and _default_transform(prior.owner.op, prior) is None:
            options["default_transform"] = Rescaled(from_data(unit))
        return as_tensor(model.register_rv(prior, name, dims=dims, **options))
    unnamed = [root for root in random_roots([tensor]) if is_prior(root)]
    if unnamed:
        names = [f"{name}_base{k if len(unnamed) > 1 else ''}" for k in range(len(unnamed))]
        copies = [model.register_rv(_fresh_copy(r), n) for r, n in zip(unnamed, names, strict=True)]
        tensor = graph_replace(tensor, dict(zip(unnamed, copies, strict=True)))
    tensor = tensor if found == shape else as_tensor(pt.full(shape, tensor))
    return derive(name, tensor, dims) if unnamed else tensor


def derive(name: str, tensor: Any, dims: Sequence[str] | None = None) -> Any:
    """Record a function of the parameters in the posterior, unless they are all fixed."""
    if random_roots([tensor]):
        index, recorded = index_in(tensor), tensor
        if index is not None:
            pm.modelcontext(None).add_coord(index.name, tuple(index.labels))
            (recorded,) = index.stacked([tensor], [0])
            dims = (index.name, *dims) if dims else None if tensor.ndim else (index.name,)
        pm.Deterministic(name, recorded, dims=dims)
    return tensor


def parameter(
    name: str,
    value: ParameterLike = None,
    *,
    default: ParameterLike = None,
    shape: int | tuple[int, ...] = (),
    dims: Sequence[str] | None = None,
    unit: ArrayLike | None = None,
    typical: ArrayLike | None = None,
    valid: tuple[Callable[[np.ndarray], Any], str] | None = None,
) -> TensorVariable:
    """Declare a parameter that, like a component's, may be fixed or given any prior.

    Parameters
    ----------
    name : str
        Its name in the model, if it is estimated.
    value : number, array_like, ``.dist()`` or PyMC expression, optional
        Fixed numbers, a prior, or a variable of the model. A scalar prior serves each element.
    default : optional
        What to use if `value` is None.
    shape : int or tuple of int
        The parameter's shape.
    dims : sequence of str, optional
        The names of its dimensions.
    unit : float, optional
        The size of a typical value of an unbounded parameter. Samplers then behave alike
        whatever the units of the data. The prior is not changed.
    typical : float, optional
        The likely size of a variance. Sampling starts near it if a prior given as `value` is
        centred far above it.
    valid : (callable, str), optional
        A test that fixed numbers must pass, and the words for it that follow "must be".

    Returns
    -------
    TensorVariable

    See Also
    --------
    derived : Record a function of parameters.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     free = ucm.parameter("okun", None, default=pm.Normal.dist(-0.5, 0.3))
    ...     fixed = ucm.parameter("share", 0.65, valid=(lambda x: 0 < x < 1, "a share"))
    >>> model.free_RVs
    [okun]
    """
    shape = (shape,) if isinstance(shape, int) else tuple(shape)
    options: dict[str, Any] = {"dims": dims, "unit": unit, "typical": typical, "valid": valid}
    return declare(
        name, value, None if default is None else lambda: default, shape=shape, **options
    )


def derived(
    name: str, value: ParameterLike, *, dims: Sequence[str] | None = None
) -> TensorVariable:
    """Record a function of parameters in the posterior, unless all of them are fixed.

    Unlike `pymc.Deterministic`, it leaves no constant in the summary, and records a value that
    switches once for each regime.

    Parameters
    ----------
    name : str
        Its name in the model.
    value : PyMC expression
        The function.
    dims : sequence of str, optional
        The names of its dimensions.

    Returns
    -------
    TensorVariable

    See Also
    --------
    parameter : Declare a parameter.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     rho = ucm.parameter("rho", pm.Beta.dist(8, 2))
    ...     half_life = ucm.derived("half_life", np.log(0.5) / pm.math.log(rho))
    >>> model.deterministics
    [half_life]
    """
    return derive(name, as_tensor(value), dims)
