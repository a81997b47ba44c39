"""The solution of a linear rational-expectations model as a PyTensor Op."""

from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from ucm_pymc._utils.compat import Op
from ucm_pymc.kernels.compiler.jit import MATRIX, as_floats, linked
from ucm_pymc.kernels.compiler.machine_code import source_digest
from ucm_pymc.kernels.linalg.quadratic import solve_quadratic
from ucm_pymc.statespace.ops import Stein, as_float_tensor


class Solution(Op):
    """The transition and the inverse of ``current + lead @ transition``.

    Both are NaN unless the model has exactly one stable solution.
    """

    __props__ = ()
    gufunc_signature = "(n,n),(n,n),(n,n)->(n,n),(n,n)"

    def make_node(self, lag: Any, current: Any, lead: Any) -> Apply:
        """Give both outputs the type of `current`."""
        inputs = [as_float_tensor(matrix) for matrix in (lag, current, lead)]
        return Apply(self, inputs, [inputs[1].type(), inputs[1].type()])

    def output_shapes(self, shapes: list) -> list:
        """Return the shape of `current` twice."""
        return [shapes[1], shapes[1]]

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        """Solve by cyclic reduction."""
        outputs[0][0], outputs[1][0] = solve_quadratic(*map(as_floats, inputs))

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        """Differentiate the quadratic equation implicitly, which gives a Stein equation."""
        lead, (transition, inverse) = inputs[2], outputs
        of_transition, of_inverse = (
            pt.zeros_like(inverse) if isinstance(bar.type, DisconnectedType) else bar
            for bar in cotangents
        )
        of_sum = -inverse.T @ of_inverse @ inverse.T
        adjoint = Stein()(-(inverse @ lead).T, transition.T, of_transition + lead.T @ of_sum)
        of_lag = -inverse.T @ adjoint
        of_current = of_lag @ transition.T + of_sum
        return [of_lag, of_current, of_current @ transition.T]


@register_funcify_and_cache_key(Solution)
def _compile_solution(op: Solution, node: Apply, **_: Any) -> tuple[Any, str]:
    run = linked(solve_quadratic, (MATRIX,) * 3)

    @numba_njit
    def solution(lag: Any, current: Any, lead: Any) -> Any:
        return run((lag.copy(), current.copy(), lead.copy()))

    return solution, source_digest(Path(__file__))


def inverse_of(matrix: Any) -> Any:
    """Invert a matrix of known shape; a singular one gives NaN and no warning."""
    nothing = np.zeros(matrix.type.shape)
    return Solution()(nothing, matrix, nothing)[1]
