"""Kim and Nelson's (1999) plucking model on US and Danish GDP, by Kim's filter and by particles.

Usage: python models/kim_nelson_1999.py [data folder]
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from scipy.stats import mannwhitneyu

import ucm_pymc as ucm


def quarters_in(index, spans):
    """Mark the quarters after each peak, up to and including its trough."""
    falls = [(index > pd.Period(a, "Q")) & (index <= pd.Period(b, "Q")) for a, b in spans]
    return np.any(falls, axis=0)


def roc_area(probability, is_recession):
    """The probability that a recession quarter gets a higher probability than another quarter."""
    inside, outside = probability[is_recession], probability[~is_recession]
    return mannwhitneyu(inside, outside).statistic / len(inside) / len(outside)


def countries(folder):
    """Each country's 100 log GDP and its (peak, trough) pairs."""
    files = {"us": "us_2005_vintage.csv", "denmark": "denmark_quarterly.csv"}
    gdp = {k: 100 * np.log(ucm.read_series(folder / name)["gdp"]) for k, name in files.items()}
    nber = pd.read_csv(folder / "nber_dates.csv").dropna().to_numpy().tolist()
    danish = ucm.recessions(gdp["denmark"])[["peak", "trough"]].dropna().to_numpy().tolist()
    return {"us": (gdp["us"], nber), "denmark": (gdp["denmark"], danish)}


def run(name, model, spans, sampler="metropolis"):
    started = time.perf_counter()
    fit = ucm.fit(model, sampler=sampler, random_seed=1)
    print(f"\n{name}, {sampler}: {time.perf_counter() - started:.0f} s")
    print(fit.summary()[["mean", "sd", "ess_bulk", "r_hat"]].round(3))
    for kind in ("smoothed", "filtered"):
        probability = fit.component("regime", kind=kind)["mean"]
        area = roc_area(probability, quarters_in(probability.index, spans))
        print(f"Area under the ROC curve, {kind}: {area:.3f}")
    if "denmark" in name:
        calm = fit.component("regime")["mean"]["2011":"2019"].mean()
        print(f"Mean probability of recession, 2011-2019: {calm:.2f}")
    print("Exact less Kim's log likelihood:", ucm.kim_error(fit).round(2).to_dict())
    if sampler == "particle":
        stats = fit.idata.sample_stats
        print(f"Particles: {int(stats['particles'].max())}", end="; ")
        print(f"acceptance {float(stats['acceptance_rate'].mean()):.2f}")
    ucm.plots.regime_probabilities(fit, recessions=spans).savefig(f"output/{name}_{sampler}.png")
    sys.stdout.flush()


if __name__ == "__main__":
    Path("output").mkdir(exist_ok=True)
    data = countries(Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/data"))
    for country, (gdp, spans) in data.items():
        outliers = ["2020Q2"] if country == "denmark" else None
        for sampler in ("metropolis", "particle"):
            run(f"kim_nelson_{country}", ucm.zoo.kim_nelson(gdp, outliers=outliers), spans, sampler)
    # The rebound of 2021 can pass for the end of the pluck of 2008.
    gdp, spans = data["denmark"]
    run("kim_nelson_denmark_to_2019", ucm.zoo.kim_nelson(gdp[:"2019"]), spans)
    run("kim_nelson_denmark_pandemic", ucm.zoo.kim_nelson(gdp, outliers=["2020", "2021"]), spans)
    gdp, spans = data["us"]
    run("kim_nelson_us_ar2", ucm.zoo.kim_nelson(gdp, cycle="ar2"), spans)
    apart = {name: pm.Gamma.dist(0.5, 0.5) for name in ("trend_level_var", "cycle_var")}
    run("kim_nelson_us_unrelated_variances", ucm.zoo.kim_nelson(gdp, priors=apart), spans)
