"""How first estimates of a gap have fared, for a model and for the Hodrick-Prescott filter."""

import numpy as np
import pandas as pd
from scipy.linalg import solveh_banded

from ucm_pymc._utils.errors import UnavailableError
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.results.mixtures import summarise
from ucm_pymc.results.posterior import Posterior, systems_of

_FEWEST_JUDGED, _FILTERED_DRAWS = 8, 25
_WORDING = {
    "rms": ("typical revision, points", "{:.1f}"),
    "largest": ("largest revision, points", "{:+.1f}"),
    "opposite_sign": ("sign later reversed", "{:.0%}"),
    "correlation": ("correlation with today's", "{:.2f}"),
}


def hp_cycle(y: Floats, smoothing: float) -> Floats:
    """Return the Hodrick-Prescott cycle. A banded solve is quick enough to repeat for each date."""
    if len(y) < 3:
        return np.zeros(len(y))
    bands = np.outer([6 + 1 / smoothing, -4, 1], np.ones(len(y) - 2))
    return np.convolve(solveh_banded(bands, np.diff(y, 2), lower=True), [1, -2, 1])


def hp_first_estimates(y: pd.Series, smoothing: float, rows: slice) -> pd.Series:
    """Return the filter's last value for the sample that ends in each of the rows."""
    values = y.to_numpy()
    ends = range(len(y))[rows]
    return pd.Series([hp_cycle(values[: end + 1], smoothing)[-1] for end in ends], y.index[rows])


def filtered(fit: Posterior, component: str, prob: float) -> pd.DataFrame:
    """Return a component given the data up to each period.

    Latent scales need a particle filter for each parameter draw. Averages over decades need few.
    """
    systems = systems_of(fit)
    draws = systems.thinned_for_filter()
    sets = np.unique(draws)
    draws = draws[np.isin(draws, sets[:: -(-len(sets) // _FILTERED_DRAWS)])]
    mean, var = systems.moments(systems.layout.readout(component), "filtered", draws)
    return summarise(mean[..., 0], var[..., 0], systems.layout.index, prob)


def judged_rows(length: int, per_year: int) -> slice:
    """Skip the start, which rests on few data, and the last two years, still to be revised."""
    rows = slice(min(10 * per_year, length // 3), length - 2 * per_year)
    if rows.stop - rows.start < _FEWEST_JUDGED:
        raise UnavailableError("The sample is too short to have a record of revisions.")
    return rows


def record(first: pd.Series, final: pd.Series) -> dict[str, float]:
    """Measure the revisions as `ucm_pymc.revision_statistics` does."""
    revision = (final - first).dropna()
    return {
        "rms": np.sqrt((revision**2).mean()),
        "largest": revision.iloc[revision.abs().argmax()],
        "opposite_sign": ((first * final)[revision.index] < 0).mean(),
        "correlation": first.corr(final),
    }


def as_words(table: pd.DataFrame) -> pd.DataFrame:
    """Label and round the rows of `record`."""
    rows = {label: table.loc[name].map(form.format) for name, (label, form) in _WORDING.items()}
    return pd.DataFrame(rows).T
