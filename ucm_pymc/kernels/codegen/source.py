"""The frame around the lines of a generated kernel."""

_HEADER = """import numpy as np

from ucm_pymc.kernels.linalg.covariance import are_covariances
from ucm_pymc.kernels.linear.diffuse import FORGOTTEN, LOG_2PI, integrate, sum_of_logs
from ucm_pymc.kernels.compiler.jit import inner, kernel
from ucm_pymc.kernels.linear.kalman import STEEP
from ucm_pymc.kernels.compiler.scratch import allocate
from ucm_pymc.kernels.compiler.simd4 import across, forget, lane, quad
from ucm_pymc.kernels.compiler.vectors import store

CONVERGED = 1e-14**2


@inner
def choose(condition, value, otherwise):
    return value if condition else otherwise
"""


def indent(lines: list[str]) -> list[str]:
    """Move lines one level in."""
    return [f"    {line}" for line in lines]


def module(signature: str, body: list[str]) -> str:
    """Return the source of a module that defines one kernel."""
    return "\n".join([_HEADER, "", "@kernel", f"def {signature}:", *indent(body), ""])
