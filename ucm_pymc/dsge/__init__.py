"""Linear rational-expectations models: solving them, and using their variables as components."""

from ucm_pymc.dsge.economy import Economy
from ucm_pymc.dsge.solvers import IndeterminacyError, NoStableSolutionError, solve

__all__ = ["Economy", "IndeterminacyError", "NoStableSolutionError", "solve"]
