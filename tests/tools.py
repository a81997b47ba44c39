"""Shortcuts that spare the tests a compilation for each model."""

import numpy as np
import pandas as pd

from ucm_pymc.kernels.compiler.jit import as_floats
from ucm_pymc.kernels.linear import kalman
from ucm_pymc.statespace.graphs import Batched
from ucm_pymc.statespace.variable import find_system


def loglik(model, **parameters):
    """The log likelihood of a linear model at the given values of its free variables."""
    variable = find_system(model)
    op, y = variable.owner.op, model.rvs_to_values[variable].data
    draws = [np.asarray(parameters[rv.name], dtype=float)[None] for rv in model.free_RVs]
    values = Batched(model.free_RVs, [variable.owner.inputs[2]])(1, draws)[0][0]
    padded = np.vstack([np.full((op.presample, y.shape[1]), np.nan), y])
    return kalman.loglik(op.pattern.table, as_floats(values), as_floats(padded))


def reference_frame(folder, name):
    """One of the plain files in the reference folder, on a PeriodIndex."""
    frame = pd.read_csv(folder / f"{name}.csv", index_col=0)
    frequency = "Y" if frame.index.name == "year" else "Q"
    return frame.set_axis(pd.PeriodIndex(frame.index.astype(str), freq=frequency))
