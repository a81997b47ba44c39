"""The US natural rate of interest: the New York Fed's estimate, and the posterior around it.

Run it as ``python models/holston_laubach_williams_2023.py DATA_FOLDER``.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ucm_pymc as ucm

# The estimates for 1961Q1 to 2023Q2. The two ratios are the paper's lambda_g and lambda_z.
PUBLISHED = {
    "gap_coef": [1.385380, -0.449006],
    "rate_slope": -0.078262,
    "inflation_lag": 0.680429,
    "phillips_slope": 0.070508,
    "growth_weight": 1.137035,
    "covid_coef": -0.083403,
    "covid_scale": [9.072681, 1.793795, 1.661766],
    "gap_var": 0.453724**2,
    "inflation_var": 0.787611**2,
    "potential_var": 0.494938**2,
    "growth_var": (0.072770 * 0.494938) ** 2,
    "other_var": (0.020609 * 0.453724 / 0.078262) ** 2,
}


def published_start():
    """Return the mean and covariance of y*, g and z, each with two lags, in 1960Q4."""
    mean = [811.272119, 810.111452, 808.950881, 1.160666, 1.160572, 1.160524, 0, 0, 0]
    step = np.kron(np.eye(3), [[1, 0, 0], [1, 0, 0], [0, 1, 0]])
    step[0, 3] = 1
    shocks = np.kron([0.243140, 0.001288, 0.014321], [1, 0, 0])
    return mean, 0.2 * step @ step.T + np.diag(shocks)


def read(folder):
    """Return the model's data and the published series."""
    data, published = (
        pd.read_csv(Path(folder) / "policy" / f"hlw_us_{name}.csv", index_col=0)
        for name in ("input", "published")
    )
    data["gdp"] = 100 * data["log_gdp"]
    return data, published.set_axis(pd.PeriodIndex(published.index, freq="Q"))


def draw(fit, published, path):
    """Draw the posterior of r-star beside the Fed's two series."""
    rstar = fit.component("rstar", prob=0.9)
    dates = rstar.index.to_timestamp()
    figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
    axes.fill_between(dates, rstar["lower"], rstar["upper"], alpha=0.2, lw=0, label="90% band")
    axes.plot(dates, rstar["mean"], label="Posterior mean")
    axes.plot(dates, published["rerun_smoothed_rstar"], "k--", lw=1, label="Fed's model, two-sided")
    axes.plot(dates, published["rstar"], "k", lw=0.8, label="Fed, one-sided")
    axes.set(title="The US natural rate of interest", ylabel="Percent")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, ncols=2, loc="lower left", fontsize=8)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    data, published = read(sys.argv[1] if len(sys.argv) > 1 else "../shared/data")
    fixed = ucm.fit(ucm.zoo.natural_rate(data, priors=PUBLISHED, start=published_start()))
    for ours, theirs in {"rstar": "rstar", "trend_growth": "g", "other": "z", "gap": "gap"}.items():
        error = fixed.component(ours, kind="filtered")["mean"] - published[theirs]
        print(f"Largest difference in one-sided {ours}: {error.abs().max():.5f}")

    fit = ucm.fit(ucm.zoo.natural_rate(data), random_seed=1)
    print(fit.summary().round(3))
    Path("output").mkdir(exist_ok=True)
    draw(fit, published, "output/hlw.png")
    for scale in (0.03, 0.15, 0.75):
        model = ucm.zoo.natural_rate(data, priors={"other_var": ucm.priors.variance(scale)})
        short = ucm.fit(model, draws=600, tune=300, chains=2, random_seed=1, states=False)
        sd = float(np.sqrt(short.idata.posterior["other_var"]).mean())
        last = short.component("rstar", prob=0.9).iloc[-1].round(2).to_dict()
        print(f"Prior scale {scale}: sd of z's shock {sd:.3f}, last r-star {last}", flush=True)
