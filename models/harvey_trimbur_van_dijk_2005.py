"""Tables 1 to 4 of Harvey, Trimbur and van Dijk (2005), ours beside theirs.

Usage: python models/harvey_trimbur_van_dijk_2005.py [DATA] [--tables 1 2 3 4] [--orders 1 2 3 4]

DATA is us_2005_vintage.csv, or the folder that holds it.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ucm_pymc as ucm

PARTS = {"slope": "trend_slope", "cycle": "cycle", "noise": "noise"}
SHARED = {"rho": "cycle_rho", "frequency": "cycle_frequency", "period": "cycle_period"}
# Posterior means under the wide prior, one row for each order. Variances are times 1e7.
TABLE_1 = [
    [46.1, 466, 32, 0.884, 0.409, 16.02],
    [17.1, 363, 111, 0.697, 0.272, 24.62],
    [26.5, 218, 148, 0.560, 0.291, 23.29],
    [43.0, 159, 157, 0.461, 0.310, 22.13],
]
TABLE_2 = [
    0.0124, 0.1689, 0.0252, 0.0002, 0.0438, 0.8114, 0.5200, 0.9426,
    0.8536, 0.9924, 0.9954, 1.0000, 0.8734, 0.1330, 0.0796, 0.0068,
]  # fmt: skip
TABLE_3 = [
    [70.1, 96.3, 167, 1640, 7890, 4430, 106, 279, 82.1, 0.886, 0.545, 11.6, 0.927, 0.654, -0.679],
    [40.5, 99.6, 193, 338, 7170, 6160, 51.8, 260, 137, 0.705, 0.334, 20.3, 0.732, 0.824, -0.493],
    [39.4, 64, 208, 296, 4650, 7221, 66.6, 168, 169, 0.603, 0.266, 34.6, 0.709, 0.851, -0.388],
    [40.9, 33, 218, 300, 1999, 8220, 86.5, 75, 191, 0.554, 0.281, 31.5, 0.620, 0.895, -0.345],
]
TABLE_4 = [
    [5.97, 337, 5241, 44.4, 497, 39.6, 0.902, 0.349, 18.25, 0.045, 0.016, -0.008, 0.710, 0.061],
    [3.77, 112, 5875, 25.8, 272, 140, 0.725, 0.295, 22.36, -0.221, 0.040, -0.028, 0.723, 0.018],
    [4.76, 39.3, 6315, 62.6, 131, 173, 0.596, 0.302, 22.09, -0.081, 0.168, -0.029, 0.876, 0.098],
    [4.25, 19.3, 6594, 96.1, 82, 180, 0.501, 0.313, 21.54, 0.105, 0.243, -0.023, 1.01, 0.155],
]


def fit(family, data, order, **options):
    model = family(data, order, priors=ucm.priors.harvey("wide"))
    return ucm.fit(model, random_seed=order, states=False, **options)


def means(result, names):
    table = result.summary()["mean"]
    return [table[name] * (1e7 if "_var" in name else 1) for name in names.values()]


def show(title, columns, rows):
    table = pd.DataFrame(columns, index=list(rows))
    print(
        f"\n{title}\n{table.to_string(float_format=lambda x: f'{x:.{3 if abs(x) < 100 else 5}g}')}"
    )


def table_1(gdp, orders):
    names = {f"{label} var": f"{stem}_var" for label, stem in PARTS.items()} | SHARED
    columns = {}
    for order in orders:
        label = f"order {order}"
        columns[label, "exact"] = means(fit(ucm.zoo.trend_cycle, gdp, order), names)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Above order 1")
            printed = fit(ucm.zoo.trend_cycle, gdp, order, sampler="gibbs", as_printed=True)
        columns[label, "as printed"] = means(printed, names)
        columns[label, "paper"] = TABLE_1[order - 1]
    show("Table 1: US GDP, wide prior (variances times 1e7)", columns, names)


def table_2(gdp):
    falling = ucm.rate_of_change(fit(ucm.zoo.trend_cycle, gdp, 2))["prob_negative"]["1972":"1975"]
    columns = {"ours": falling.round(4).to_numpy(), "paper": TABLE_2}
    show("Table 2: the probability that the cycle is falling", columns, falling.index)


def several_series(title, family, data, paper, orders, more=()):
    first, second = data.columns[:2]
    names = {
        f"{series} {label} var": f"{stem}_var[{series}]"
        for series in data
        for label, stem in PARTS.items()
    } | SHARED
    names |= {f"{label} corr": f"{stem}_corr[{first}, {second}]" for label, stem in PARTS.items()}
    names |= {name: name for name in more}
    columns = {}
    for order in orders:
        columns[f"order {order}", "exact"] = means(
            fit(family, data, order, tune=500, draws=500), names
        )
        columns[f"order {order}", "paper"] = paper[order - 1]
    show(f"{title} (variances times 1e7; correlations of {first} and {second})", columns, names)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    for option in ("--tables", "--orders"):
        parser.add_argument(option, nargs="+", type=int, choices=range(1, 5), default=[1, 2, 3, 4])
    args = parser.parse_args()
    logs = np.log(
        ucm.read_series(args.data / "us_2005_vintage.csv" if args.data.is_dir() else args.data)
    )
    if 1 in args.tables:
        table_1(logs["gdp"], args.orders)
    if 2 in args.tables:
        table_2(logs["gdp"])
    if 3 in args.tables:
        data = logs[["consumption", "investment", "gdp"]]
        several_series("Table 3", ucm.zoo.similar_cycles, data, TABLE_3, args.orders)
    if 4 in args.tables:
        data = pd.DataFrame({"inflation": 4 * logs["cpi"].diff(), "gdp": logs["gdp"]})[1:]
        more = ["pressure[1]", "pressure[2]"]
        several_series("Table 4", ucm.zoo.output_inflation, data, TABLE_4, args.orders, more)


if __name__ == "__main__":
    main()
