"""The frame around the lines of a generated kernel."""

_HEADER = """import numpy as np

from ucm_pymc.kernels.covariance import are_covariances
from ucm_pymc.kernels.diffuse import FORGOTTEN, LOG_2PI, integrate, sum_of_logs
from ucm_pymc.kernels.jit import inner, kernel
from ucm_pymc.kernels.kalman import STEEP
from ucm_pymc.kernels.memory import allocate
from ucm_pymc.kernels.quads import across, forget, lane, put, quad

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
