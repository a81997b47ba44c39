"""Carry the values that vary over time to another sample, with new values of the regressors."""

import numpy as np
import pandas as pd

from ucm_pymc._utils.errors import UnavailableError
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.statespace.layout import Layout


def carried_over(
    layout: Layout, values: Floats, index: pd.Index, regressors: pd.DataFrame | None
) -> tuple[np.ndarray, Floats]:
    """Return where each value for the periods of `index` comes from, and the new values.

    A place counts through one draw's old `values`, and then on through the new ones.
    """
    first, n = layout.presample, min(len(index), len(layout.index))
    shape = first + len(index), len(layout.paths)
    places = layout.n_static + np.arange(np.prod(shape)).reshape(shape)
    old, given = values[places[: first + n]], np.full(shape, np.nan)
    for k, rule in enumerate(layout.paths):
        if isinstance(rule, int):
            places[first + n :, k] = rule
        elif regressors is not None and rule in regressors and rule not in layout.columns:
            given[first:, k] = regressors[rule]
            if first and old[0, k] == old[first, k] != 0:  # the presample repeats it
                given[:first, k] = given[first, k]
    given[: first + n][given[: first + n] == old] = np.nan
    is_given = ~np.isnan(given)
    _check_paths(layout, old, is_given, index[n:])
    places[is_given] = len(values) + np.arange(is_given.sum())
    return np.r_[np.arange(layout.n_static), places.ravel()], given[is_given]


def _check_paths(layout: Layout, old: Floats, is_given: np.ndarray, added: pd.Index) -> None:
    """Refuse new periods, or new regressors, for which the model's paths are not known."""
    for k, rule in enumerate(layout.paths):
        if isinstance(rule, int) or not (len(added) or is_given[:, k].any()):
            continue
        if rule is None:
            raise UnavailableError(
                "The model has a matrix or weight that varies over time and is unknown after the "
                "sample. Declare the model on longer data, with NaN for the periods to forecast."
            )
        twin = old[layout.presample :, layout.paths.index(rule)]
        if rule in layout.columns or not np.array_equal(old[layout.presample :, k], twin, True):
            raise UnavailableError(
                f"The regressor '{rule}' shares its name with another series, so new values "
                "cannot be told apart. Rename it, and fit again."
            )
        if not is_given[len(old) :, k].all():
            raise UnavailableError(
                f"The regressor '{rule}' is needed from {added[0]} to {added[-1]}. Give it "
                "as a column of that name."
            )
