"""Tables for people: as CSV that is safe to open in a spreadsheet, and as rounded text."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

#: The tables that any report may write.
REPORT_TABLES = ("gap", "components", "turning_points", "forecast", "parameters", "checks", "data")
#: Those of the note on an output gap.
NOTE_TABLES = ("levels", "indicators", "revisions", "outliers")


def _inert(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    is_formula = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    )
    return f"'{value}" if is_formula else value


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table with its index, unless that is a nameless count of rows."""
    is_counted = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    flat = table.reset_index(drop=is_counted, allow_duplicates=True).astype(object)
    text = flat.map(_inert).rename(columns=_inert).to_csv(index=False, lineterminator="\r\n")
    # Without the byte-order mark Excel reads UTF-8 as a code page.
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def decimals_for(size: float) -> int:
    """Return the decimals that show a quantity of this size to two or three digits."""
    if not 0 < size < math.inf:
        return 2
    return int(np.clip(1 - math.floor(math.log10(size) - 0.3), 0, 12))


def _cell(column: Any, value: Any, decimals: int | None) -> str:
    if pd.isna(value):
        return ""
    if not isinstance(value, float | np.floating):
        return str(value)
    name = str(column)
    if name.startswith("ess_"):
        return f"{value:.0f}"
    if name == "p_value":
        return "<0.001" if value < 0.001 else f"{value:.3f}"
    if name == "r_hat" or name.startswith("prob"):
        return f"{value:.{3 if name == 'r_hat' else 2}f}"
    if decimals is not None and name in ("mean", "sd", "lower", "upper"):
        return f"{value:z.{decimals}f}" if decimals < 7 else f"{value:.2e}"
    return f"{value:z.2f}" if 1 <= abs(float(value)) < 1e15 else f"{value:z.3g}"


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Round each row's estimate to what its standard deviation justifies."""
    spreads = table["sd"] if "sd" in table else pd.Series(np.nan, table.index)
    known = spreads[spreads > 0]
    if "r_hat" not in table and known.max() < 10 * known.min():
        spreads = [known.median()] * len(table)  # one quantity over time
    rows = [
        [
            _cell(column, value, decimals_for(sd) if sd > 0 else None)
            for column, value in zip(table.columns, row, strict=True)
        ]
        for row, sd in zip(table.itertuples(index=False), spreads, strict=True)
    ]
    return pd.DataFrame(rows, table.index, table.columns)
