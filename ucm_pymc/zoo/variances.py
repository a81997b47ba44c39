"""Priors for variances that samplers move as standard deviations: one, or one in two regimes."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

# Below this share of the prior's scale, samplers see a standard deviation on a log scale.
_SOFTNESS = 0.1


class VariancePairRV(RandomVariable):
    """The Op of `VariancePair`. Its second input is minus and plus half the spread."""

    name = "variance_pair"
    signature = "(),(k)->(k)"
    dtype = "floatX"
    _print_name = ("VariancePair", "\\operatorname{VariancePair}")

    @classmethod
    def rng_fn(cls, rng: Any, scale: Any, halves: Any, size: Any) -> Any:
        """Draw the geometric mean and the ratio."""
        size = np.broadcast_shapes(np.shape(scale), halves.shape[:-1]) if size is None else size
        middle = (scale * rng.standard_normal(size)) ** 2
        return np.asarray(middle)[..., None] * np.exp(halves * rng.standard_normal((*size, 1)))


@numba_core_rv_funcify.register(VariancePairRV)
def _compile_draw(op: VariancePairRV, node: Any) -> Any:
    @numba_njit
    def draw(rng: Any, scale: Any, halves: Any) -> Any:
        return (scale * rng.standard_normal()) ** 2 * np.exp(halves * rng.standard_normal())

    return draw


class VariancePair(pm.Continuous):
    """Two variances: their geometric mean's root is half-normal, their log ratio normal."""

    rv_op = VariancePairRV()

    @classmethod
    def dist(cls, scale: Any, spread: float, **options: Any) -> Any:
        """Return an unnamed variable, given the half-normal's scale and the log ratio's sd."""
        halves = pt.as_tensor(np.array([-spread, spread]) / 2)
        return super().dist([pt.cast(pt.as_tensor(scale), "float64"), halves], **options)

    def support_point(rv: Any, size: Any, scale: Any, halves: Any) -> Any:
        """Return equal variances."""
        point = scale[..., None] ** 2 / 4 * pt.ones_like(halves)
        return point if rv_size_is_none(size) else pt.full((*size, 2), point)

    def logp(value: Any, scale: Any, halves: Any) -> Any:
        """Return the log density."""
        first, second = pt.log(value[..., 0]), pt.log(value[..., 1])
        middle, ratio = (first + second) / 2, pm.Normal.logp(second - first, 0, 2 * halves[..., 1])
        density = pm.HalfNormal.logp(pt.exp(middle / 2), 0, scale) - np.log(2) - 1.5 * middle
        return pt.switch((value[..., 0] > 0) & (value[..., 1] > 0), density + ratio, -np.inf)


class _RootAndRatio(Transform):
    """Let samplers move the pair's standard deviation, softly kept positive, and its log ratio.

    Where either of two shocks could carry the variation, their logarithms form an L with endless
    arms, which a random walk crosses rarely. Their standard deviations form a short arc.
    """

    name = "pair"
    ndim_supp = 1

    def forward(self, value: Any, *inputs: Any) -> Any:
        first, second = pt.log(value[..., 0]), pt.log(value[..., 1])
        root = pt.exp((first + second) / 4) / (_SOFTNESS * inputs[-2])
        return pt.stack([root + pt.log(-pt.expm1(-root)), second - first], axis=-1)

    def backward(self, value: Any, *inputs: Any) -> Any:
        middle = (_SOFTNESS * inputs[-2] * pt.softplus(value[..., 0])) ** 2
        factor = pt.exp(value[..., 1] / 2)
        return pt.stack([middle / factor, middle * factor], axis=-1)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        root, log_slope = pt.softplus(value[..., 0]), -pt.softplus(-value[..., 0])
        return np.log(2) + 4 * pt.log(_SOFTNESS * inputs[-2]) + 3 * pt.log(root) + log_slope


@_default_transform.register(VariancePair)
def _positive(op: VariancePairRV, rv: Any) -> Any:
    return _RootAndRatio()


class SquaredNormalRV(RandomVariable):
    """The Op of `SquaredNormal`."""

    name = "squared_normal"
    signature = "()->()"
    dtype = "floatX"
    _print_name = ("SquaredNormal", "\\operatorname{SquaredNormal}")

    @classmethod
    def rng_fn(cls, rng: Any, scale: Any, size: Any) -> Any:
        """Square a normal draw."""
        return rng.normal(0, scale, size) ** 2


@numba_core_rv_funcify.register(SquaredNormalRV)
def _compile_square(op: SquaredNormalRV, node: Any) -> Any:
    return numba_njit(lambda rng, scale: (scale * rng.standard_normal()) ** 2)


class SquaredNormal(pm.Continuous):
    """A variance whose root is half-normal."""

    rv_op = SquaredNormalRV()

    @classmethod
    def dist(cls, scale: Any, **options: Any) -> Any:
        """Return an unnamed variable, given the half-normal's scale."""
        return super().dist([pt.cast(pt.as_tensor(scale), "float64")], **options)

    def support_point(rv: Any, size: Any, scale: Any) -> Any:
        """Return the square of half the scale."""
        return scale**2 / 4 if rv_size_is_none(size) else pt.full(size, scale**2 / 4)

    def logp(value: Any, scale: Any) -> Any:
        """Return the log density."""
        density = -(pt.log(2 * np.pi * value) + value / scale**2) / 2 - pt.log(scale)
        return pt.switch(value > 0, density, -np.inf)


class _Root(Transform):
    """Let samplers move the standard deviation, softly kept positive; see `_RootAndRatio`."""

    name = "root"
    ndim_supp = 0

    def forward(self, value: Any, *inputs: Any) -> Any:
        root = pt.sqrt(value) / (_SOFTNESS * inputs[-1])
        return root + pt.log(-pt.expm1(-root))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return (_SOFTNESS * inputs[-1] * pt.softplus(value)) ** 2

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(2 * (_SOFTNESS * inputs[-1]) ** 2 * pt.softplus(value)) - pt.softplus(-value)


@_default_transform.register(SquaredNormal)
def _as_root(op: SquaredNormalRV, rv: Any) -> Any:
    return _Root()
