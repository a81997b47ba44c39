"""Panels for a varying number of results, and the tables that they show."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ucm_pymc.plots import style
from ucm_pymc.results.posterior import Posterior

#: A fit, a table that was made from one, or several of either by label.
Drawable: TypeAlias = Posterior | pd.DataFrame | Mapping[Any, Posterior | pd.DataFrame]


def grid(count: int, *, height: float = 3.4, **options: Any) -> tuple[Figure, np.ndarray]:
    """Return a figure with `count` panels in a flat array; `height` is that of a lone one."""
    columns = 1 if count < 3 else 2 if count == 4 else 3
    figure, axes = style.panels(
        -(-count // columns),
        columns,
        height=height if count == 1 else 2.6,
        width=max(8.0, 4.0 * columns),
        **options,
    )
    for ax in axes.flat[count:]:
        ax.remove()
    return figure, axes.ravel()[:count]


def result_of(source: Any, analysis: Any, options: dict[str, Any], level: str | None) -> Any:
    """Run `analysis` on a fit, or accept the table that it returned earlier."""
    if isinstance(source, Posterior):
        return analysis(source, **options)
    is_table = isinstance(source, pd.DataFrame)
    if not is_table or (source.columns.names[-1] != level if level else "mean" not in source):
        raise TypeError(f"Give a Fit, or the whole table that ucm.{analysis.__name__} returned.")
    if options:
        raise TypeError(f"A table is drawn as it is. Give {[*options]} to ucm.{analysis.__name__}.")
    return source


def split(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the table of each series by its title."""
    captions = table.attrs.get("captions", {})
    if table.columns.nlevels > 1 and table.columns.names[0] == "series":
        return {captions.get(name, name): table[name] for name in table.columns.unique(0)}
    return {next(iter(captions.values())) if len(captions) == 1 else "": table}
