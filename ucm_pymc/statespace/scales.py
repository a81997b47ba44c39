"""Where a system's latent scales enter its values.

A latent scale is a path of log variance multipliers. Each value of a system is its value at
scale one times the multipliers of its own period, each to some power. The start and the
presample take the first period's multipliers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.kernels.scales.pattern import HEAVY, STATIONARY, WALK, Scaling
from ucm_pymc.statespace.graphs import as_tensor, interpret, random_roots, substitute
from ucm_pymc.statespace.layout import Layout, Readout

#: The kinds of component that are latent scales.
SCALE_KINDS = ("HeavyTails", "Volatility")
#: The dimension of a latent path in the posterior starts thus. Such a path is no parameter.
LATENT_DIMENSION = "latent_time"


@dataclass(frozen=True)
class LatentPath:
    """The PyMC variable of a latent scale."""

    variable: Any
    #: Whether it holds the variance multipliers themselves, and not their logarithms.
    is_positive: bool
    #: A path that is pinned to zero in the first period leaves that out.
    length: int

    def at(self, log_variance: Floats) -> Floats:
        """Return the variable's value for a whole path of log multipliers."""
        path = log_variance[len(log_variance) - self.length :]
        return np.exp(path) if self.is_positive else path


def latent_scales(layout: Layout) -> dict[str, Readout]:
    """Return the components that are latent scales, in the order of the kernels' paths."""
    return {name: row for name, row in layout.components.items() if row.kind in SCALE_KINDS}


def _kind_and_offsets(scale: Readout, offsets: dict[str, Any]) -> list[int]:
    if "nu" in offsets:
        return [HEAVY, offsets["nu"], offsets["nu"]]
    kind = WALK if scale.facts["is_pinned"] else STATIONARY
    return [kind, offsets["persistence"], offsets["var"]]


def layout_scaling(layout: Layout) -> Scaling:
    """Return how the scales enter the layout's values."""
    scales = latent_scales(layout).values()
    kinds = np.array([_kind_and_offsets(scale, scale.facts) for scale in scales], dtype=np.int64)
    powers = np.array([scale.facts["powers"] for scale in scales], dtype=float)
    return Scaling(kinds, powers, layout.n_static, layout.presample)


def likelihood_scaling(layout: Layout, values: Any, paths: Sequence[LatentPath]) -> Scaling:
    """Return how the scales enter the tensor of the likelihood's values."""
    scales = list(latent_scales(layout).values())
    kinds = [_kind_and_offsets(scale, scale.facts["in_likelihood"]) for scale in scales]
    n_static = scales[0].facts["in_likelihood"]["n_static"]
    powers = find_powers(values, paths, n_static, len(layout.index), layout.presample)
    return Scaling(np.array(kinds, dtype=np.int64), powers, n_static, layout.presample)


def latent_paths(model: Any, layout: Layout) -> list[LatentPath]:
    """Return the model's variable for each of the layout's scales."""
    free, paths = {variable.name: variable for variable in model.free_RVs}, []
    for name, scale in latent_scales(layout).items():
        if scale.facts["variable"] not in free:
            raise ValueError(
                f"The path of '{name}' is no longer a free variable of the model. For a known "
                "path, give its numbers to scale=."
            )
        length = len(layout.index) - scale.facts["is_pinned"]
        paths.append(LatentPath(free[scale.facts["variable"]], "nu" in scale.facts, length))
    return paths


def at_scales(tensor: Any, paths: Sequence[LatentPath], log_variance: Floats) -> Any:
    """Return a tensor with the latent paths fixed at ``(scales, periods)`` log multipliers."""
    fixed = {
        path.variable: pt.constant(path.at(row))
        for path, row in zip(paths, log_variance, strict=True)
    }
    return substitute([tensor], fixed)[0]


def find_powers(
    values: Any, paths: Sequence[LatentPath], n_static: int, periods: int, presample: int
) -> Floats:
    """Return each scale's power in the static values and then in one period's values."""
    inputs, rng = [path.variable.type() for path in paths], np.random.default_rng(0)
    stand_ins = {path.variable: stand_in for path, stand_in in zip(paths, inputs, strict=True)}
    for root in random_roots([values]):
        if root not in stand_ins:
            numbers = rng.uniform(0.2, 0.4, as_tensor(root).type.shape)
            stand_ins[root] = pt.constant(numbers.astype(root.dtype))
    evaluate = interpret(inputs, substitute([values], stand_ins))

    def at(logs: Floats) -> Floats:
        with np.errstate(all="ignore"):
            found = evaluate(*(p.at(np.full(periods, x)) for p, x in zip(paths, logs, strict=True)))
        return np.nan_to_num(found[0], posinf=0, neginf=0)

    unit, rows, powers = at(np.zeros(len(paths))), periods + presample, []
    for scaled in map(at, np.eye(len(paths))):
        with np.errstate(all="ignore"):
            logs = np.where(unit == 0, 0.0, np.log(scaled / unit))
        halves = np.round(2 * logs)
        if not np.allclose(2 * logs, halves, rtol=0, atol=1e-6):
            raise ValueError(
                "A latent scale must multiply standard deviations and nothing else. Give "
                "HeavyTails and Volatility only to scale=."
            )
        powers.append(np.r_[halves[:n_static], halves[n_static:].reshape(rows, -1).max(axis=0)] / 2)
    return np.array(powers)
