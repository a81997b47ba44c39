"""Kamber, Morley and Wong's (2018, 2025) Beveridge-Nelson filter, against the authors' code.

Usage: python models/kamber_morley_wong_2018.py [data folder]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import ucm_pymc as ucm


def draw(first, refined, stored):
    figure, ax = plt.subplots(figsize=(8, 3.2), layout="constrained")
    x = stored.index.to_timestamp()
    ax.fill_between(x, refined["lower"], refined["upper"], alpha=0.2, lw=0, label="95% band")
    ax.plot(x, refined["mean"], lw=2, label="ours, 2025")
    ax.plot(x, stored, "k:", lw=1.2, label="the authors' code, 2025")
    ax.plot(x, first["mean"], color="#d55e00", lw=0.9, label="ours, 2018")
    ax.axhline(0, color="grey", lw=0.6)
    ax.set_title("The US output gap, percent", loc="left")
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/data") / "volatility"
    for name, outliers in (("bn_filter_us_2016", []), ("bn_filter_us", ["2020Q2", "2020Q3"])):
        table = ucm.read_series(folder / f"{name}.csv")
        gdp = 100 * np.log(table["gdp"])
        first = ucm.beveridge_nelson(gdp)
        refined = ucm.beveridge_nelson(gdp, refined=True, outliers=outliers)
        print(
            f"To {gdp.index[-1]}: delta {first.attrs['delta']} (2018) and "
            f"{refined.attrs['delta']} (2025); largest difference from the stored cycle "
            f"{(refined['mean'] - table['cycle']).abs().max():.0e}"
        )
    Path("output").mkdir(exist_ok=True)
    draw(first, refined, table["cycle"]).savefig("output/beveridge-nelson.png", dpi=90)
