"""Example data and downloads."""

from importlib.util import find_spec
from pathlib import Path

import pandas as pd

__all__ = ["us_macro"]


def us_macro() -> pd.DataFrame:
    """Return quarterly US macroeconomic series, 1959Q1 to 2009Q3.

    The data are statsmodels' public-domain ``macrodata``. No network is needed.

    Returns
    -------
    pandas.DataFrame
        Floats on a quarterly ``PeriodIndex``, with these columns.

        - ``gdp``, ``consumption``, ``investment``, ``government`` (federal): billions of chained
          2005 dollars at an annual rate, seasonally adjusted.
        - ``cpi``: consumer prices at the end of the quarter, 1982-84 = 100.
        - ``unemployment``: percent of the labour force.
        - ``inflation``: percent change in ``cpi`` over four quarters, missing in 1959.
        - ``rate``: three-month Treasury bill, percent.
        - ``population``: millions.
    """
    # Locating the file takes a millisecond; importing statsmodels takes a second.
    package = find_spec("statsmodels")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("The example data come with statsmodels; install it.")
    raw = pd.read_csv(Path(package.origin).parent / "datasets" / "macrodata" / "macrodata.csv")
    raw.index = pd.PeriodIndex.from_fields(
        year=raw["year"].astype(int), quarter=raw["quarter"].astype(int), freq="Q"
    )
    columns = {
        "gdp": raw["realgdp"],
        "consumption": raw["realcons"],
        "investment": raw["realinv"],
        "government": raw["realgovt"],
        "cpi": raw["cpi"],
        "unemployment": raw["unemp"],
        "inflation": 100 * (raw["cpi"] / raw["cpi"].shift(4) - 1),
        "rate": raw["tbilrate"],
        "population": raw["pop"],
    }
    return pd.DataFrame(columns, dtype=float).rename_axis("time")
