"""PyTensor Ops over the kernels.

Under the C backend they run through ``perform``; under Numba the graph calls the kernels'
machine code directly.
"""

import hashlib
import inspect
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import GraphRewriter, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor.rewriting.basic import register_specialize

from ucm_pymc._utils.compat import Op
from ucm_pymc.kernels.compiler.jit import MATRIX, TABLE, VECTOR, as_floats, linked
from ucm_pymc.kernels.compiler.machine_code import source_digest
from ucm_pymc.kernels.linalg.lyapunov import solve_stein
from ucm_pymc.kernels.linear.adjoint import loglik_and_gradient
from ucm_pymc.kernels.linear.kalman import loglik
from ucm_pymc.kernels.linear.smoother import data_gradient
from ucm_pymc.kernels.pattern import Pattern
from ucm_pymc.statespace.engine import engine_for

_GENERAL, _UNROLLED = (TABLE, VECTOR, MATRIX), (VECTOR, MATRIX)


def as_float_tensor(value: Any) -> Any:
    """Return a float64 tensor."""
    return pt.cast(pt.as_tensor_variable(value), "float64")


def cache_key(op: Any, *kernels: Any) -> str:
    """Key an Op's compiled code by its properties, its file and the symbols it calls."""
    names = "".join(kernel.__module__ for kernel in kernels if kernel is not None)
    text = (
        f"{type(op).__name__}{op._props()}{names}{source_digest(Path(inspect.getfile(type(op))))}"
    )
    return hashlib.sha256(text.encode()).hexdigest()


class _PatternOp(Op):
    """An Op of a pattern's ``values`` and the ``(n, p)`` data."""

    __props__ = ("pattern",)

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern

    def __str__(self) -> str:
        return type(self).__name__

    def make_node(self, values: Any, y: Any) -> Apply:
        inputs = [as_float_tensor(values), as_float_tensor(y)]
        return Apply(self, inputs, self.make_outputs(*inputs))

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        # Folding would compile the kernels for every graph that is merely inspected.
        return False


class LogLikelihood(_PatternOp):
    """The Kalman filter's log likelihood."""

    def make_outputs(self, values: Any, y: Any) -> list:
        """Return one scalar."""
        return [pt.dscalar()]

    def output_shapes(self, shapes: list) -> list:
        """Return a scalar's shape."""
        return [()]

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        """Run the filter."""
        result = engine_for(self.pattern).loglik(as_floats(inputs[0]), as_floats(inputs[1]))
        outputs[0][0] = np.asarray(result)

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        """Pair the Op with its reverse Ops."""
        gradient = LogLikelihoodAndGradient(self.pattern)(*inputs)[1]
        return [cotangents[0] * gradient, cotangents[0] * DataGradient(self.pattern)(*inputs)]


class LogLikelihoodAndGradient(_PatternOp):
    """The log likelihood and its gradient with respect to the values."""

    def make_outputs(self, values: Any, y: Any) -> list:
        """Return a scalar and a vector like the values."""
        return [pt.dscalar(), values.type()]

    def output_shapes(self, shapes: list) -> list:
        """Return the outputs' shapes."""
        return [(), shapes[0]]

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        """Run the filter forwards and backwards."""
        engine = engine_for(self.pattern)
        result, gradient = engine.loglik_and_gradient(as_floats(inputs[0]), as_floats(inputs[1]))
        outputs[0][0], outputs[1][0] = np.asarray(result), gradient

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        """Differentiate the first output only."""
        if not isinstance(cotangents[1].type, DisconnectedType):
            raise NotImplementedError(
                "The Kalman filter has no second derivative. ucm.find_mode gives the Hessian."
            )
        return LogLikelihood(self.pattern).pullback(inputs, outputs[:1], cotangents[:1])


class DataGradient(_PatternOp):
    """The gradient of the log likelihood with respect to the data."""

    def make_outputs(self, values: Any, y: Any) -> list:
        """Return a matrix like the data."""
        return [y.type()]

    def output_shapes(self, shapes: list) -> list:
        """Return the data's shape."""
        return [shapes[1]]

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        """Run the smoother."""
        outputs[0][0] = data_gradient(self.pattern.table, *map(as_floats, inputs))


class Stein(Op):
    """The solution of ``X = left @ X @ right + constant``, NaN unless the recursion is stable."""

    __props__ = ()
    gufunc_signature = "(m,m),(k,k),(m,k)->(m,k)"

    def make_node(self, left: Any, right: Any, constant: Any) -> Apply:
        """Give the solution the type of the constant."""
        inputs = [as_float_tensor(matrix) for matrix in (left, right, constant)]
        return Apply(self, inputs, [inputs[2].type()])

    def output_shapes(self, shapes: list) -> list:
        """Return the constant's shape."""
        return [shapes[2]]

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        """Solve by doubling."""
        outputs[0][0] = solve_stein(*map(as_floats, inputs))

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        """Solve the transposed equation for the adjoint."""
        left, right, _ = inputs
        adjoint = self(left.T, right.T, cotangents[0])
        return [adjoint @ (outputs[0] @ right).T, (left @ outputs[0]).T @ adjoint, adjoint]


def stationary_cov(transition: Any, state_cov: Any) -> Any:
    """Return the stationary covariance as a tensor."""
    return Stein()(transition, transition.T, state_cov)


def stationary_mean(transition: Any, intercept: Any) -> Any:
    """Return the stationary mean as a tensor."""
    return Stein()(transition, np.ones((1, 1)), intercept[:, None])[:, 0]


class _RefuseJax(GraphRewriter):
    """Give JAX a clear refusal once a graph is prepared for it, as importing it takes seconds."""

    def apply(self, fgraph: Any) -> None:
        if any(isinstance(node.op, Op) for node in fgraph.apply_nodes):
            import_module("pytensor.link.jax.dispatch").jax_funcify.register(Op, _refuse_jax)


def _refuse_jax(op: Op, **_: Any) -> None:
    raise NotImplementedError(
        "The Kalman filter of ucm_pymc does not run under JAX, so use ucm.fit(model), or "
        "pm.sample with nuts_sampler='pymc' or 'nutpie' and their default backend."
    )


optdb.register("ucm_refuse_jax", _RefuseJax(), "jax", use_db_name_as_tag=False, position=100)


@register_specialize
@node_rewriter([LogLikelihood])
def _reuse_forward_pass(fgraph: Any, node: Apply) -> list | None:
    """Take the likelihood from the gradient's Op where a graph has both."""
    for client, _ in fgraph.clients[node.inputs[0]]:
        same = getattr(client.op, "pattern", None) == node.op.pattern
        if (
            isinstance(client.op, LogLikelihoodAndGradient)
            and same
            and client.inputs == node.inputs
        ):
            return [client.outputs[0]]
    return None


def _quickest(pattern: Pattern, general: Any, unrolled: Any, loglik_of: Callable) -> Any:
    """Return a compiled call of the unrolled kernel, if any, that falls back on the general one."""
    table, slow = pattern.table, linked(general, _GENERAL)
    if unrolled is None:
        return numba_njit(lambda values, y: slow((table, values, y)))
    fast, loglik_in = linked(unrolled, _UNROLLED), numba.njit(inline="always")(loglik_of)

    @numba_njit
    def run(values: Any, y: Any) -> Any:
        result = fast((values, y))
        return slow((table, values, y)) if np.isnan(loglik_in(result)) else result

    return run


@register_funcify_and_cache_key(LogLikelihood)
def _compile_loglik(op: LogLikelihood, node: Apply, **_: Any) -> tuple[Any, str]:
    unrolled = engine_for(op.pattern).unrolled_loglik
    run = _quickest(op.pattern, loglik, unrolled, lambda result: result)

    @numba_njit
    def log_likelihood(values: Any, y: Any) -> Any:
        return np.asarray(run(np.ascontiguousarray(values), np.ascontiguousarray(y)))

    return log_likelihood, cache_key(op, unrolled)


@register_funcify_and_cache_key(LogLikelihoodAndGradient)
def _compile_gradient(op: LogLikelihoodAndGradient, node: Apply, **_: Any) -> tuple[Any, str]:
    unrolled = engine_for(op.pattern).unrolled_gradient
    run = _quickest(op.pattern, loglik_and_gradient, unrolled, lambda result: result[0])

    @numba_njit
    def log_likelihood_and_gradient(values: Any, y: Any) -> Any:
        result, gradient = run(np.ascontiguousarray(values), np.ascontiguousarray(y))
        return np.asarray(result), gradient

    return log_likelihood_and_gradient, cache_key(op, unrolled)


@register_funcify_and_cache_key(DataGradient)
def _compile_data_gradient(op: DataGradient, node: Apply, **_: Any) -> tuple[Any, str]:
    table, run = op.pattern.table, linked(data_gradient, _GENERAL)

    @numba_njit
    def gradient_of_data(values: Any, y: Any) -> Any:
        return run((table, np.ascontiguousarray(values), np.ascontiguousarray(y)))

    return gradient_of_data, cache_key(op)


@register_funcify_and_cache_key(Stein)
def _compile_stein(op: Stein, node: Apply, **_: Any) -> tuple[Any, str]:
    run = linked(solve_stein, (MATRIX,) * 3)

    @numba_njit
    def stein(left: Any, right: Any, constant: Any) -> Any:
        return run((left.copy(), right.copy(), constant.copy()))

    return stein, cache_key(op)
