"""The effect of known explanatory series."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.graph.basic import Variable

from ucm_pymc._utils.types import DataLike, ParameterLike
from ucm_pymc.components.base import Block, Component, Scope, add_dimension
from ucm_pymc.components.covariances import declare_covariance
from ucm_pymc.components.parameters import declare
from ucm_pymc.data.frames import as_frame, to_pandas
from ucm_pymc.statespace.cells import ONE, cells
from ucm_pymc.statespace.graphs import data_in, from_data
from ucm_pymc.statespace.switching import index_in


class Regression(Component):
    """Known regressors times coefficients that are constant or follow random walks.

    Forecasts take the regressors' future values, by name, in ``given=``. Coefficients that
    vary are reported as the component ``<name>_coef``, with one row for each regressor.

    Parameters
    ----------
    name : str
        The component's name, and the prefix of its parameters.
    regressors : Series, DataFrame, array_like or ``pm.Data``
        A value of each for every period in which the series is observed. Where different values
        bear one name in a model, forecasts take them as ``<name>.<regressor>``.
    coef : optional
        The coefficients: numbers, a ``.dist()`` or a PyMC vector. A dict or Series is matched
        to the regressors by name.
    varying : bool
        Let the coefficients start diffuse and follow random walks.
    var : optional
        The variances of those walks' shocks. Giving them implies `varying`.

    See Also
    --------
    Known : A known series that can be lagged and used in feedback.
    Break : Shifts at known dates.

    Examples
    --------
    >>> rate = ucm.datasets.us_macro()["rate"]
    >>> with pm.Model() as model:
    ...     y = ucm.observe(gdp, ucm.Trend("trend") + ucm.Regression("policy", rate))
    >>> model.free_RVs
    [trend_slope_var, policy_coef]
    """

    _role = "regression"

    def __init__(
        self,
        name: str,
        regressors: DataLike | Variable,
        *,
        coef: ParameterLike = None,
        varying: bool = False,
        var: ParameterLike = None,
    ) -> None:
        super().__init__(name)
        self._varying = varying or var is not None
        if self._varying and coef is not None:
            raise ValueError(f"Varying coefficients of '{name}' start diffuse. Leave coef out.")
        self._coef, self._var = coef, var
        regressors = to_pandas(regressors)
        if isinstance(regressors, Mapping):
            regressors = pd.DataFrame(regressors)
        self._tensor = regressors if isinstance(regressors, Variable) else None
        if self._tensor is not None:
            regressors = data_in(f"The regressors of '{name}'", regressors)
        is_labelled = isinstance(regressors, pd.Series | pd.DataFrame)
        table = pd.DataFrame(regressors) if is_labelled else as_frame(regressors)
        table = table.rename(columns=str)
        if table.columns.has_duplicates:
            raise ValueError(f"Two regressors of '{name}' share a name. Rename or drop one.")
        if not is_labelled or getattr(regressors, "name", "") is None:
            stem, count = getattr(self._tensor, "name", None) or name, table.shape[1]
            table.columns = [stem] if count == 1 else [f"{stem}{k}" for k in range(count)]
        self._regressors = {k: x if is_labelled else x.to_numpy() for k, x in table.items()}

    def _values(self, scope: Scope) -> np.ndarray:
        paths = [scope.path(f"The regressor '{k}'", x) for k, x in self._regressors.items()]
        x = np.column_stack([path.data for path in paths])
        if not x.any(axis=0).all():
            label = [*self._regressors][np.argmin(x.any(axis=0))]
            raise ValueError(f"The regressor '{label}' is zero throughout the sample. Drop it.")
        return x

    def _build(self, scope: Scope) -> Block:
        x, labels = self._values(scope), list(self._regressors)
        dims = add_dimension(f"{self.name}_regressor", labels)
        moves = np.sqrt(np.mean(np.diff(x, axis=0) ** 2, axis=0))
        unit = np.where(moves > 0, scope.change, scope.size) / np.where(moves > 0, moves, abs(x[0]))

        # The effect is a state of its own, filled from the period before's coefficients.
        coefs = list(range(1, 1 + len(labels)))
        names = [f"{self.name}_coef[{label}]" for label in labels]
        used = [k + len(labels) for k in coefs] if self._varying else []
        ahead = [f"{label} ahead" for label in names] if self._varying else []
        block = Block([self.name, *ahead, *names], [0], presample=1)
        path = from_data(x) if self._tensor is None else self._tensor.reshape(x.shape)
        block.transition[0, coefs] = cells(path, is_path=True, labels=(*labels,), owner=self.name)
        block.transition[coefs, coefs] = ONE
        if self._varying:
            sd = scope.step / np.sqrt(np.mean(x**2, axis=0))
            cov = declare_covariance(self.name, self._var, None, sd, dims, correlated=False)
            self.parameters["var"] = cov.tensor
            block.drive(coefs, names, cov.cells())
            block.diffuse = coefs
            block.transition[used, coefs] = ONE
            block.extras[f"{self.name}_coef"] = ("coefficient", used, labels)
        else:
            self.parameters["coef"] = declare(
                f"{self.name}_coef",
                self._coef,
                lambda: pm.Normal.dist(0, from_data(5 * unit)),
                shape=(len(labels),),
                dims=dims,
                unit=unit,
            )
            if index_in(self.parameters["coef"]):
                raise ValueError(
                    f"The coefficients of '{self.name}' cannot switch, but its weight can: write "
                    "regime.switch(...) * ucm.Regression(name, x, coef=1)."
                )
            block.initial_mean[coefs] = cells(self.parameters["coef"])
        return block
