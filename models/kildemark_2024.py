"""Kildemark (2024): the Danish business cycle, from quarterly and from annual GDP.

Usage: python models/kildemark_2024.py [data folder]
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import ucm_pymc as ucm

PARAMETERS = ["cycle_rho", "cycle_frequency", "trend_slope_var", "cycle_var", "noise_var"]
# The paper's rule for turning points, and its tables 2, 3 and 4.
PAPER = {
    "quarterly": {
        "method": "significant",
        "means": [0.524, 0.100, 4.089e-6, 6.0167e-5, 4.008e-5],
        "peak": "2000Q4 2007Q4 2017Q2 2021Q4",
        "trough": "1993Q3 2003Q3 2009Q2 2020Q2",
        "statistics": [5.3, 2.4, 7.0, 8.9, 0.019, -0.024, 5.25, 3.75],
    },
    "annual": {
        "method": "zero_crossing",
        "means": [0.492, 0.119, 2.936e-5, 7.868e-4, 1.267e-4],
        "peak": "1879 1883 1887 1890 1896 1901 1914 1923 1939 1950 1969 1979 1986 2006 2018",
        "trough": "1877 1881 1885 1889 1894 1898 1902 1918 1925 1941 1958 1975 1981 1993 2014 2020",
        "statistics": [5.9, 3.7, 9.9, 9.5, 0.028, -0.036, 33, 30],
    },
}


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.3g}'.format, na_rep='')}")


def replicate(name, folder, output):
    paper, method = PAPER[name], PAPER[name]["method"]
    gdp = np.log(ucm.read_series(folder / f"denmark_{name}.csv")["gdp"])
    published = ucm.read_series(folder / f"denmark_{name}_published.csv")["cycle"]
    fit = ucm.fit(ucm.zoo.trend_cycle(gdp, order=2, priors=ucm.priors.kildemark()), random_seed=1)
    print(f"\n== Denmark, {name}, {gdp.index[0]} to {gdp.index[-1]} ==")

    table = fit.summary().loc[PARAMETERS, ["mean", "sd"]].assign(paper=paper["means"])
    show("Table 2", table.assign(sds_apart=(table["mean"] - table["paper"]) / table["sd"]))
    # The paper's wide start inflates its first two years of quarters.
    correlation = fit.component("cycle")["mean"].iloc[8:].corr(published)
    print(f"\nCorrelation with the published cycle from the ninth period: {correlation:.3f}")

    print(f"\nTable 3, method={method!r}")
    turns = ucm.turning_points(fit, method=method)
    for kind in ("peak", "trough"):
        print(f"{kind + 's':8} ours ", *turns.index[turns["kind"] == kind])
        print(f"{'':8} paper", paper[kind])
    table = ucm.cycle_statistics(fit, method=method).assign(paper=paper["statistics"])
    if method == "zero_crossing":
        table["published_cycle"] = ucm.cycle_statistics(published, method=method)["value"]
    show("Table 4", table)

    recessions = None
    if name == "quarterly":
        recessions = ucm.recessions(gdp)
        dates = recessions[["peak", "trough", "periods"]].astype("string").fillna("")
        show("Recessions (the paper removes those of 2006 and 2022)", dates)
        ucm.plots.recessions(gdp).savefig(output / "kildemark_recessions.png", dpi=150)
    figures = {
        "components": ucm.plots.components(fit, recessions=recessions),
        "turning_points": ucm.plots.turning_points(fit, method=method, recessions=recessions),
        "filters": ucm.plots.compare_filters(fit, filters=["hodrick_prescott", "butterworth"]),
    }
    for subject, figure in figures.items():
        figure.savefig(output / f"kildemark_{name}_{subject}.png", dpi=150)


if __name__ == "__main__":
    # The paper takes the pandemic and the wars as ordinary data.
    warnings.filterwarnings("ignore", ".*like (an )?outlier", ucm.FitWarning)
    Path("output").mkdir(exist_ok=True)
    for name in PAPER:
        replicate(name, Path(sys.argv[1] if sys.argv[1:] else "../shared/data"), Path("output"))
