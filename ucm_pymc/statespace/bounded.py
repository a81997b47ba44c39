"""Small distributions and transforms that the priors need and PyMC lacks."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import BoundedContinuous, bounded_cont_transform
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable


class ScaledBetaRV(RandomVariable):
    """The Op of `ScaledBeta`."""

    name = "scaled_beta"
    signature = "(),(),(),()->()"
    dtype = "floatX"
    _print_name = ("ScaledBeta", "\\operatorname{ScaledBeta}")

    @classmethod
    def rng_fn(cls, rng: Any, alpha: Any, beta: Any, lower: Any, upper: Any, size: Any) -> Any:
        """Draw a beta and stretch it."""
        size = np.broadcast(alpha, beta, lower, upper).shape if size is None else size
        return lower + (upper - lower) * rng.beta(alpha, beta, size)


@numba_core_rv_funcify.register(ScaledBetaRV)
def _compile_draw(op: ScaledBetaRV, node: Any) -> Any:
    @numba_njit
    def draw(rng: Any, alpha: Any, beta: Any, lower: Any, upper: Any) -> Any:
        return lower + (upper - lower) * rng.beta(alpha, beta)

    return draw


class ScaledBeta(BoundedContinuous):
    """A beta distribution stretched over ``(lower, upper)``."""

    rv_op = ScaledBetaRV()

    @classmethod
    def dist(cls, alpha: Any, beta: Any, lower: Any, upper: Any, **options: Any) -> Any:
        """Return an unnamed variable."""
        parameters = [pt.cast(pt.as_tensor(p), "float64") for p in (alpha, beta, lower, upper)]
        return super().dist(parameters, **options)

    def support_point(rv: Any, size: Any, alpha: Any, beta: Any, lower: Any, upper: Any) -> Any:
        """Return the mean."""
        mean = lower + (upper - lower) * alpha / (alpha + beta)
        return mean if rv_size_is_none(size) else pt.full(size, mean)

    def logp(value: Any, alpha: Any, beta: Any, lower: Any, upper: Any) -> Any:
        """Return the log density."""
        width = upper - lower
        return pm.Beta.logp((value - lower) / width, alpha, beta) - pt.log(width)


@_default_transform.register(ScaledBeta)
def _between_bounds(op: ScaledBetaRV, rv: Any) -> Any:
    return bounded_cont_transform(op, rv, (4, 5))


class Rescaled(Transform):
    """Let samplers move a real parameter in units of `scale`, whatever the data's units."""

    name = "scaled"
    ndim_supp = 0

    def __init__(self, scale: Any) -> None:
        self.scale = scale

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Divide by the scale."""
        return value / self.scale

    def backward(self, value: Any, *inputs: Any) -> Any:
        """Multiply by the scale."""
        return value * self.scale

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Return the log scale for each element."""
        return pt.zeros_like(value) + pt.log(self.scale)
