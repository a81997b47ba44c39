"""The moments that a forecast lacks when its shocks are Student-t with few degrees of freedom."""

import warnings

import numpy as np
import pandas as pd

from ucm_pymc._utils.parallel import FitWarning
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.results.systems import Systems
from ucm_pymc.statespace.layout import Readout
from ucm_pymc.statespace.scales import latent_scales, layout_scaling


def heaviest_tails(systems: Systems, rows: list[Readout], steps: int) -> Floats:
    """Return the fewest degrees of freedom of the future shocks that reach ``(steps, rows)``.

    Those are the fewest of any draw, and infinite where all such shocks are normal.
    """
    layout, result = systems.layout, np.full((steps, len(rows)), np.inf)
    shocks, links = (layout.pattern.parts[name] for name in ("state_cov", "transition"))
    for k, scale in enumerate(latent_scales(layout).values()):
        if "nu" not in scale.facts or (nu := systems.static(scale.facts["nu"]).min()) > 2:
            continue
        is_scaled = layout_scaling(layout).powers[k, shocks[:, 2]] > 0
        reached = shocks[is_scaled & (shocks[:, 0] == shocks[:, 1]), 0]
        for fewest in result:
            for j, row in enumerate(rows):
                is_itself = np.array_equal(row.entries, scale.entries)
                if is_itself or np.isin(row.entries[:, 1], reached).any():
                    fewest[j] = min(fewest[j], nu)
            reached = np.union1d(reached, links[np.isin(links[:, 1], reached), 0])
    return result


def without_missing_moments(table: pd.DataFrame, nu: Floats) -> pd.DataFrame:
    """Replace the sample figures of moments that do not exist. The band and signs still do."""
    return table.assign(mean=table["mean"].where(nu > 1), sd=table["sd"].where(nu > 2, np.inf))


def warn_of_missing_moments(nu: Floats) -> None:
    """Say which moments do not exist, if any."""
    if (fewest := nu.min(initial=np.inf)) <= 2:
        lacking = "neither a mean nor a variance" if fewest <= 1 else "no variance"
        warnings.warn(
            f"Future shocks have as few as {fewest:.3g} degrees of freedom (nu), so the forecast "
            f"has {lacking}. Use its band, or keep nu above 2.",
            FitWarning,
            stacklevel=3,
        )
