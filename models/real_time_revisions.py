"""How much is the output gap revised? Our estimate beside Hodrick-Prescott's, on US GDP vintages.

The real-time gap is the last value of a fit that has seen one vintage alone, parameters included.
The final gap is the last vintage's for the same quarter.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from statsmodels.tsa.filters.hp_filter import hpfilter

import ucm_pymc as ucm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", nargs="?", default="../shared/data", type=Path)
parser.add_argument("--every", type=int, default=4, help="quarters between the vintages used")
parser.add_argument("--draws", type=int, default=500)
args = parser.parse_args()

vintages = 100 * np.log(ucm.read_series(args.folder / "downloads/philfed_ROUTPUTQvQd.xlsx"))
# A gap needs some years of hindsight before it is final, and 2020 would swamp all else.
last = vintages.apply(pd.Series.last_valid_index)
ends = last[last <= pd.Period("2019Q4")].drop_duplicates()
final = ends.index[-1]
judged = ends[ends <= ends[final] - 20].index[::-1][:: args.every][::-1]
vintages, output = vintages[[*judged, final]], Path("output/real_time_revisions")

fits = ucm.fit_many(
    ucm.zoo.trend_cycle,
    vintages,
    folder=output / f"fits_{args.draws}",
    draws=args.draws,
    random_seed=1,
)
early = fits.latest("cycle").loc[judged].set_index("time")
hp = {name: hpfilter(column.dropna(), 1600)[0] for name, column in vintages.items()}
hp_early = pd.Series([hp[name].iloc[-1] for name in judged], early.index)
gaps = {
    "trend_cycle": (early["mean"], fits[final].component("cycle")["mean"]),
    "Hodrick-Prescott": (hp_early, hp[final]),
}

figure, axes = plt.subplots(2, figsize=(8, 6), sharex=True, sharey=True, layout="constrained")
rows = {}
for ax, (name, (first, whole)) in zip(axes, gaps.items(), strict=True):
    late = whole[first.index]
    revision = late - first
    rows[name] = {
        "mean revision": revision.mean(),
        "RMS revision": np.sqrt(np.mean(revision**2)),
        "sd of final gap": late.std(),
        "RMS / sd": np.sqrt(np.mean(revision**2)) / late.std(),
        "correlation": late.corr(first),
        "same sign": np.mean(np.sign(late) == np.sign(first)),
    }
    ax.axhline(0, color="grey", linewidth=0.7)
    ax.plot(whole[first.index[0] :].to_timestamp(), color="black", linewidth=1, label="final")
    ax.plot(first.to_timestamp(), "o", color="#0072b2", markersize=4, label="real time")
    ax.set_title(f"{name}: US output gap, percent", loc="left")
x = early.index.to_timestamp()
axes[0].vlines(x, early["lower"], early["upper"], color="#0072b2", alpha=0.3, label="its 95% band")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
figure.savefig(output / "revisions.png", dpi=150)

table = pd.DataFrame(rows)
table.to_csv(output / "revisions.csv")
is_covered = gaps["trend_cycle"][1][early.index].between(early["lower"], early["upper"])
print(f"{len(early)} real-time gaps, {early.index[0]} to {early.index[-1]}, against {final}\n")
print(table.round(2))
print(f"\nThe real-time 95% band holds the final estimate in {is_covered.mean():.0%} of them.")
