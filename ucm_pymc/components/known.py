"""A known series as a term that can be weighted and lagged."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ucm_pymc.components.base import Block, Component, Scope
from ucm_pymc.data.frames import to_pandas
from ucm_pymc.statespace.cells import Cell, cells
from ucm_pymc.statespace.graphs import from_data


class Known(Component):
    """A series that the model takes as given, such as a policy rate.

    It can be weighted, lagged and added to other components, in equations and in feedback.
    Forecasts take its future values under its name in ``given=``.

    Parameters
    ----------
    name : str
        The component's name.
    values : Series or array_like
        A value for each period of the data. To be lagged, a Series must begin that many periods
        before the data.

    See Also
    --------
    Regression : Known series with coefficients that it declares itself.

    Examples
    --------
    >>> rate = ucm.Known("rate", ucm.datasets.us_macro()["rate"])
    >>> with pm.Model() as model:
    ...     gap, slope = ucm.AR("gap", 2), pm.Normal("slope", -0.1, 0.1)
    ...     curve = {gap: slope * (rate.lag(1) - 5)}
    ...     y = ucm.observe(gdp["1960":], ucm.Trend("potential") + gap, feedback=curve)
    """

    _role = "regression"

    def __init__(self, name: str, values: pd.Series | ArrayLike) -> None:
        super().__init__(name)
        if hasattr(values, "owner"):
            raise TypeError(f"'{name}' takes a Series or an array. For pm.Data, use Regression.")
        self._values = to_pandas(values)

    def _build(self, scope: Scope) -> Block:
        path = from_data(scope.path(f"The series '{self.name}'", self._values).data)
        options = {"labels": (self.name,), "owner": "known", "history": np.empty(0)}
        self._scope, self._cell = scope, cells(path, is_path=True, **options)
        block = Block([self.name], [0])
        block.intercept[0] = block.initial_mean[0] = self._cell
        return block

    def _reaching_back(self, periods: int) -> Cell:
        """Return the series' cell, with its values of so many periods before the sample."""
        if periods > len(self._cell.slot.history):
            what = f"The series '{self.name}'"
            self._cell.slot.history = self._scope.before(what, self._values, periods)
        return self._cell
