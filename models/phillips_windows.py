"""Is the Phillips curve stable? Subsamples and 25-year windows (Bini, Reichlin and Ricco 2023).

All nine series take minutes for each of the 39 fits. They are saved as they end, so an interrupted
run continues. For a quick look: --series gdp unemployment inflation --step 10 --draws 200
"""

import argparse
from contextlib import nullcontext
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ucm_pymc as ucm

SUBSAMPLES = [("1960", "2019"), ("1960", "1984"), ("1985", "2019"), ("1985", "2007")]
YEARS = np.geomspace(1.5, 25, 80)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", nargs="?", default="../shared/data", type=Path)
parser.add_argument("--series", nargs="+", help="gdp and some others; by default all nine")
parser.add_argument("--step", type=int, default=1, help="years between the rolling windows")
parser.add_argument("--draws", type=int, default=1000)
parser.add_argument("--chains", type=int, default=4)
parser.add_argument("--scheduler", help="the address of a Dask cluster")
args = parser.parse_args()

data = ucm.read_series(args.folder / "us_nine_series.csv").loc[:"2019Q2"]
data[["gdp", "employment"]] = 100 * np.log(data[["gdp", "employment"]])
data = data[args.series or data.columns]
subsamples = ucm.windows(data, spans=SUBSAMPLES)
rolling = ucm.windows(data, 100, step=4 * args.step)
output = Path("output/phillips_windows")


def model(sample):
    # A survey that starts late is left out of the windows that hold under five years of it.
    return ucm.zoo.phillips_curve(sample.dropna(axis=1, thresh=20))


def estimates(fit):
    """The summed loadings on the gap, and the unconditional variances of the common cycles."""
    slopes = ucm.slopes(fit, "gap").drop(index="gdp").rename(lambda name: f"slope of {name}")
    variances = fit.summary().filter(regex="^(gap|energy)_total_var$", axis=0)
    return pd.concat([slopes, variances])[["mean", "sd", "lower", "upper"]].rename_axis("estimate")


def gap_spectrum(fit):
    return ucm.spectrum(fit, "gap", frequencies=2 * np.pi / (4 * YEARS))


if args.scheduler:
    from distributed import Client
with Client(args.scheduler) if args.scheduler else nullcontext() as cluster:
    fits = ucm.fit_many(
        model,
        subsamples | rolling,
        folder=output / f"fits_{'_'.join(args.series or ['all'])}_{args.chains}x{args.draws}",
        executor=cluster,
        draws=args.draws,
        tune=args.draws,
        chains=args.chains,
        random_seed=1,
    )

tables, spectra = fits.gather(estimates), fits.gather(gap_spectrum)
tables.to_csv(output / "estimates.csv")
spectra.to_csv(output / "spectra.csv")
figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, (name, samples) in zip(
    axes, {"subsamples": subsamples, "rolling": rolling}.items(), strict=True
):
    labels = [label for label in samples if label in fits]
    print(f"\n{name}: posterior means\n{tables['mean'].unstack().loc[labels].round(2).to_string()}")
    ucm.plots.many_estimates(tables.loc[labels]).savefig(output / f"{name}.png", dpi=150)
    for k, label in enumerate(labels):
        colour = plt.cm.viridis(k / len(labels)) if name == "rolling" else f"C{k}"
        is_named = k % -(-len(labels) // 5) == 0
        ax.plot(YEARS, spectra.loc[label, "mean"], color=colour, label=label if is_named else None)
    ax.set(xscale="log", xlabel="period in years", title=f"Spectral density of the gap: {name}")
    ax.set_xticks([2, 4, 8, 16], ["2", "4", "8", "16"])
    ax.minorticks_off()
    ax.legend(frameon=False)
figure.savefig(output / "spectra.png", dpi=150)
print(f"\n{len(fits.warnings)} of {len(fits)} fits have warnings. Tables and figures: {output}")
