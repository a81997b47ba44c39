"""Kim's likelihood and its gradient: the quickest kernels for a pattern, and their PyTensor Ops."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor.rewriting.basic import register_specialize

from ucm_pymc.kernels.compiler.generated import load_generated
from ucm_pymc.kernels.compiler.jit import MATRIX, VECTOR, Floats, as_floats, linked
from ucm_pymc.kernels.compiler.machine_code import source_digest
from ucm_pymc.kernels.switching.diffuse import Phase
from ucm_pymc.kernels.switching.kim import Mixture, reverse_kim, run_kim
from ucm_pymc.kernels.switching.kim_unrolled import UnrolledKim
from ucm_pymc.kernels.switching.pattern import SwitchingPattern
from ucm_pymc.statespace.ops import _PatternOp, cache_key

TABLES = numba.uint32[:, :, ::1]
_CUBE, _STACK = numba.float64[:, :, ::1], numba.float64[:, :, :, ::1]
_RESULTS = (
    numba.types.NamedTuple((VECTOR, MATRIX, _STACK, _CUBE), Mixture),
    numba.types.NamedTuple((_CUBE, _STACK), Phase),
)
_FORWARD = (TABLES, VECTOR, MATRIX, numba.boolean, numba.boolean)
_REVERSE = (TABLES, VECTOR, MATRIX, *_RESULTS, VECTOR, _CUBE, VECTOR)
_GENERATED = (VECTOR, MATRIX, numba.int64, VECTOR, _CUBE)
# Operations in one period. Past this, compiling takes longer than a fit would gain.
_MOST_UNROLLED = 2000


def _from_python(dispatcher: Any, arguments: tuple) -> Callable:
    """Stand in for `linked` where the caller is not compiled."""
    return lambda packed: dispatcher(*packed)


def _general_loglik(tables: Any, link: Callable) -> Callable:
    forward = link(run_kim, _FORWARD)
    return lambda values, y: forward((tables, values, y, np.bool_(False), np.bool_(False)))[0]


def _general_gradient(tables: Any, link: Callable) -> Callable:
    forward, reverse = link(run_kim, _FORWARD), link(reverse_kim, _REVERSE)

    def run(values: Floats, y: Floats) -> tuple[float, Floats]:
        result, kept, phase = forward((tables, values, y, np.bool_(True), np.bool_(False)))
        gradient = np.zeros(len(values))
        if result > -np.inf:
            bar_logs, bar_distributions = (
                np.zeros(len(tables)),
                np.zeros(kept.distributions.shape[1:]),
            )
            reverse((tables, values, y, kept, phase, bar_logs, bar_distributions, gradient))
        return result, gradient

    return run


def _quick_loglik(tables: Any, link: Callable, generated: Any, general: Callable) -> Callable:
    forward, rest = link(run_kim, _FORWARD), link(generated, _GENERATED)

    def run(values: Floats, y: Floats) -> float:
        result, kept, _ = forward((tables, values, y, np.bool_(True), np.bool_(True)))
        if result > -np.inf:
            result += rest((values, y, len(kept.terms), kept.logs[-1], kept.distributions[-1]))
        return general(values, y) if np.isnan(result) else result

    return run


def _quick_gradient(tables: Any, link: Callable, generated: Any, general: Callable) -> Callable:
    forward, reverse = link(run_kim, _FORWARD), link(reverse_kim, _REVERSE)
    rest = link(generated, _GENERATED)

    def run(values: Floats, y: Floats) -> tuple[float, Floats]:
        opening, kept, phase = forward((tables, values, y, np.bool_(True), np.bool_(True)))
        if opening > -np.inf:
            result, gradient, bar_logs, bar_distributions = rest(
                (values, y, len(kept.terms), kept.logs[-1], kept.distributions[-1])
            )
            if not np.isnan(result):
                reverse((tables, values, y, kept, phase, bar_logs, bar_distributions, gradient))
                return opening + result, gradient
        return general(values, y)

    return run


class KimEngine:
    """Functions of ``(values, y)`` for one pattern; small ones get generated kernels.

    Arrays must come from `ucm_pymc.kernels.compiler.jit.as_floats`.
    """

    def __init__(self, pattern: SwitchingPattern, *, unroll: bool = True) -> None:
        self.pattern, size = pattern, pattern.n_states + pattern.n_series
        few = unroll and len(pattern.regimes) * size <= 24
        self.is_unrolled = few and UnrolledKim(pattern).cost <= _MOST_UNROLLED

    def build(self, with_gradient: bool, link: Callable, jit: Callable) -> tuple[Callable, Any]:
        """Join the kernels, for Python or a compiled graph; also return the generated one."""
        tables = self.pattern.tables
        general = jit((_general_gradient if with_gradient else _general_loglik)(tables, link))
        if not self.is_unrolled:
            return general, None
        step = UnrolledKim(self.pattern)
        source = step.gradient_source() if with_gradient else step.loglik_source()
        generated = load_generated(source)
        quick = _quick_gradient if with_gradient else _quick_loglik
        return jit(quick(tables, link, generated, general)), generated

    @cached_property
    def loglik(self) -> Callable:
        """Gives the log likelihood, or -inf for an impossible system."""
        return self.build(False, _from_python, lambda function: function)[0]

    @cached_property
    def loglik_and_gradient(self) -> Callable:
        """Gives the log likelihood and its gradient, which is zero for constants and at -inf."""
        return self.build(True, _from_python, lambda function: function)[0]


@lru_cache(maxsize=64)
def kim_engine(pattern: SwitchingPattern) -> KimEngine:
    """Return the shared engine of a pattern."""
    return KimEngine(pattern)


class _KimOp(_PatternOp):
    pattern: Any
    with_gradient: bool

    def __init__(self, pattern: SwitchingPattern) -> None:
        self.pattern = pattern

    def make_outputs(self, values: Any, y: Any) -> list:
        return [values.type.clone(shape=())(), values.type()][: 1 + self.with_gradient]

    def output_shapes(self, shapes: list) -> list:
        return [(), shapes[0]][: 1 + self.with_gradient]

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        engine, arrays = kim_engine(self.pattern), map(as_floats, inputs)
        is_both = self.with_gradient
        results = engine.loglik_and_gradient(*arrays) if is_both else [engine.loglik(*arrays)]
        for output, result in zip(outputs, results, strict=True):
            output[0] = np.asarray(result)

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            raise NotImplementedError(
                "Kim's filter has no second derivative. ucm.find_mode gives the Hessian."
            )
        return [
            cotangents[0] * KimLikelihoodAndGradient(self.pattern)(*inputs)[1],
            grad_not_implemented(self, 1, inputs[1], "The data of a switching model are fixed."),
        ]


class KimLikelihood(_KimOp):
    """The log likelihood by Kim's filter."""

    with_gradient = False


class KimLikelihoodAndGradient(_KimOp):
    """That log likelihood and its gradient with respect to the values."""

    with_gradient = True


@register_specialize
@node_rewriter([KimLikelihood])
def _reuse_kim_pass(fgraph: Any, node: Apply) -> list | None:
    """Take the likelihood from the gradient's Op where a graph has both."""
    both = KimLikelihoodAndGradient(node.op.pattern)
    clients = [client for client, _ in fgraph.clients[node.inputs[0]] if client.op == both]
    return next(([c.outputs[0]] for c in clients if c.inputs == node.inputs), None)


@register_funcify_and_cache_key(_KimOp)
def _compile(op: _KimOp, node: Apply, **_: Any) -> tuple[Any, str]:
    run, generated = kim_engine(op.pattern).build(op.with_gradient, linked, numba_njit)

    def kim_likelihood(values: Any, y: Any) -> Any:
        return np.asarray(run(np.ascontiguousarray(values), np.ascontiguousarray(y)))

    def kim_likelihood_and_gradient(values: Any, y: Any) -> Any:
        result, gradient = run(np.ascontiguousarray(values), np.ascontiguousarray(y))
        return np.asarray(result), gradient

    chosen = kim_likelihood_and_gradient if op.with_gradient else kim_likelihood
    return numba_njit(chosen), cache_key(op, generated) + source_digest(Path(__file__))[:16]
