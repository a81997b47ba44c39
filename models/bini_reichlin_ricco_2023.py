"""The Phillips-curve models of Bini, Reichlin and Ricco (2023).

Usage: python models/bini_reichlin_ricco_2023.py [DATA] [--parts nine century] [--draws N]

"nine" fits nine series on 1960Q1-2019Q2 and carries those draws through 2020. "century" fits
eight series on 1901-2019, annual where no quarters exist. Figures and fits go to output/.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import ucm_pymc as ucm

OUTPUT = Path("output")


def read(path):
    data = ucm.read_series(path)
    return data.assign(
        **{name: 100 * np.log(data[name]) for name in ("gdp", "employment") if name in data}
    )


def fit_and_show(name, data, official, **options):
    started = time.perf_counter()
    fit = ucm.fit(ucm.zoo.phillips_curve(data), random_seed=1, states=["gap"], **options)
    print(f"\n{name}: fitted in {time.perf_counter() - started:.0f} s")
    fit.save(OUTPUT / f"phillips_{name}.nc")
    table = fit.summary()
    print(table.filter(regex=r"^gap_|_gap\[", axis=0).round(3).to_string())
    print(ucm.slopes(fit, "gap").round(2).to_string())
    print(f"Correlation with the CBO's gap: {fit.component('gap')['mean'].corr(official):.2f}")
    shown = ["gdp", "unemployment", "inflation", "rate"]
    ucm.plots.decomposition(fit, series=shown).savefig(OUTPUT / f"phillips_{name}_parts.png")
    ucm.plots.slopes(fit, "gap", series=shown[1:3]).savefig(OUTPUT / f"phillips_{name}_slopes.png")
    return fit


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    parser.add_argument(
        "--parts", nargs="+", choices=["nine", "century"], default=["nine", "century"]
    )
    parser.add_argument("--draws", type=int, default=1000, help="and tuning steps, for each chain")
    args = parser.parse_args()
    OUTPUT.mkdir(exist_ok=True)
    official = ucm.read_series(args.data / "us_official.csv")["cbo_gap"]
    if "nine" in args.parts:
        data = read(args.data / "us_nine_series.csv")
        fit = fit_and_show("nine", data[:"2019Q2"], official, draws=args.draws, tune=args.draws)
        longer = fit.extend(data[:"2020Q4"])
        print("\nThe gap through 2020, with the parameters of 2019:")
        print(longer.component("gap")["2019":].round(2).to_string())
        figure = ucm.plots.decomposition(longer, series=["gdp", "inflation"], start="2015Q1")
        figure.savefig(OUTPUT / "phillips_2020_parts.png")
    if "century" in args.parts:
        frames = [read(args.data / f"us_century_{kind}.csv") for kind in ("quarterly", "annual")]
        fit_and_show("century", frames, official, draws=args.draws, tune=args.draws)


if __name__ == "__main__":
    main()
