"""Geweke's separated partial means test of convergence."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc

from ucm_pymc._utils.arguments import count_of
from ucm_pymc._utils.convergence import ess_mean
from ucm_pymc._utils.errors import UnavailableError
from ucm_pymc.analysis.selection import check_fit
from ucm_pymc.results.posterior import Posterior, parameter_draws

_SHORTEST = 25


def chosen_draws(fit: Posterior, parameters: str | Sequence[str] | None) -> xr.DataArray:
    """Return ``(chain, draw, parameter)`` draws; a vector's name stands for all its elements."""
    draws = parameter_draws(fit)
    labels = [str(label) for label in draws["parameter"].data]
    if not labels:
        raise UnavailableError(
            "Every parameter of this fit is fixed, so there are no chains to check."
        )
    if parameters is None:
        return draws
    chosen = []
    for name in [parameters] if isinstance(parameters, str) else list(parameters) or [""]:
        found = [label for label in labels if label == name or label.startswith(f"{name}[")]
        if not found:
            raise ValueError(f"There is no parameter '{name}'. Choose from {labels}.")
        chosen += found
    return draws.sel(parameter=list(dict.fromkeys(chosen)))


def geweke(
    fit: Posterior, parameters: str | Sequence[str] | None = None, *, parts: int = 4
) -> pd.DataFrame:
    """Test whether separated stretches of each chain have the same mean.

    Each chain is cut into twice `parts` stretches, and every second one is kept. Their means are
    compared in units of their Monte Carlo standard errors, which allow for autocorrelation.

    Parameters
    ----------
    fit : Fit
        The fit.
    parameters : str or sequence of str, optional
        Rows of `Fit.summary`, or the names of whole vectors; all by default.
    parts : int
        The number of means for each chain.

    Returns
    -------
    pandas.DataFrame
        For each parameter the chi-squared ``statistic`` summed over the chains, its ``df`` and
        ``p_value``, and the ``worst_chain``. A small p-value says that a chain is still drifting.

    See Also
    --------
    Fit.summary : R-hat and effective sample sizes.

    References
    ----------
    Geweke (1992); Geweke (2005).

    Examples
    --------
    >>> ucm.geweke(fit, "cycle_rho").columns.tolist()
    ['statistic', 'df', 'p_value', 'worst_chain']
    """
    check_fit(fit)
    draws, parts = chosen_draws(fit, parameters), count_of("parts", parts, 2)
    chains, count, _ = draws.shape
    length = count // (2 * parts)
    if length < _SHORTEST:
        raise UnavailableError(
            f"{parts} parts need chains of {2 * parts * _SHORTEST} draws, and these have {count}. "
            "Ask for more draws or fewer parts."
        )
    kept = draws.data[:, -2 * parts * length :].reshape(chains, parts, 2, length, -1)[:, :, 1]
    stretches = np.moveaxis(kept, 2, 0)
    sizes = ess_mean(stretches.reshape(1, length, -1)).reshape(stretches.shape[1:])
    with np.errstate(all="ignore"):
        weights, means = sizes / kept.var(axis=2, ddof=1), kept.mean(axis=2)
        centre = (weights * means).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
        # This equals the quadratic form in the successive differences of the means.
        each = (weights * (means - centre) ** 2).sum(axis=1)
    # A stretch that never moves has no standard error, and has not converged.
    each[(np.ptp(kept, axis=2) == 0).any(axis=1)] = np.inf
    statistic, df = each.sum(axis=0), chains * (parts - 1)
    table = {"statistic": statistic, "df": df, "p_value": chdtrc(df, statistic)}
    return pd.DataFrame(table | {"worst_chain": each.argmax(axis=0)}, draws["parameter"].to_index())
