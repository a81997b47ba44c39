"""Replicated data in the form that suits ArviZ's posterior predictive plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ucm_pymc._utils.arguments import chosen_series, count_of
from ucm_pymc._utils.compat import groups_of, make_idata
from ucm_pymc._utils.errors import UnavailableError
from ucm_pymc.analysis.selection import check_fit
from ucm_pymc.results.posterior import Posterior, layout_of


def replicated_data(
    fit: Posterior, *, series: str | Sequence[str] | None = None, change: int = 1
) -> Any:
    """Return the changes in the data and in samples that the posterior generates, for ArviZ.

    ``fit.idata`` holds the levels, whose spread says little about a model of trending series,
    and some of ArviZ's plots take neither missing values nor several series in one variable.

    Parameters
    ----------
    fit : Fit
        A fit with state draws, as by default.
    series : str or sequence of str, optional
        The series; all by default.
    change : int
        Take the change over this many periods; 0 keeps the levels.

    Returns
    -------
    InferenceData or DataTree
        ``observed_data`` and ``posterior_predictive``, with a variable for each series on the
        periods in which its change is known.

    See Also
    --------
    residual_checks : Tests of the prediction errors.

    References
    ----------
    Gelman, Meng and Stern (1996).

    Examples
    --------
    >>> ucm.replicated_data(fit, change=4).posterior_predictive["gdp"].shape
    (4, 1000, 199)
    """
    check_fit(fit)
    layout, lag = layout_of(fit), count_of("change", change, 0)
    groups = groups_of(fit.idata)
    if layout.name not in groups.get("posterior_predictive", ()):
        raise UnavailableError("This fit has no replicated data. Use ucm.Fit(model, fit.idata).")
    names = chosen_series(layout.columns, series or layout.series)
    parts = {"observed_data": xr.Dataset(), "posterior_predictive": xr.Dataset()}
    for name in names:
        for group, dataset in parts.items():
            values = groups[group][layout.name].sel(series=name, drop=True)
            values = (values - values.shift(time=lag) if lag else values).dropna("time", how="all")
            if not np.size(values):
                raise UnavailableError(
                    f"'{name}' has no two values {lag} period(s) apart. Give another change=."
                )
            # Each series has its own gaps. A DataTree reads a slash as a folder.
            label = name.replace("/", "∕")
            dataset[label] = values if len(names) == 1 else values.rename(time=f"{label}_time")
    return make_idata(parts)
