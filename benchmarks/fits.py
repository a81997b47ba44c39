"""Whole fits, each meant to run in a new process."""

import json
import resource
import sys

import ucm_pymc as ucm
from benchmarks.timing import nine_series, read, us_gdp


def default(folder):
    fit = ucm.fit(ucm.zoo.trend_cycle(us_gdp(folder)), random_seed=1)
    return {"ess": fit.summary()["ess_bulk"].min()}


def switching(folder):
    fit = ucm.fit(ucm.zoo.kim_nelson(us_gdp(folder)), random_seed=1)
    return {"ess": fit.summary()["ess_bulk"].min()}


def nine(folder):
    from ucm_pymc.results.diagnostics import convergence, scalar_draws

    fit = ucm.fit(ucm.zoo.phillips_curve(nine_series(folder)), random_seed=1)
    everything, paths = fit.summary(), fit.idata.posterior_predictive["gap"].to_dataset()
    gap = [everything.filter(regex=r"^gap_|_gap\[", axis=0), convergence(scalar_draws(paths))]
    official = read(folder, "us_official")["cbo_gap"]
    return {
        "gap ess": min(table["ess_bulk"].min() for table in gap),
        "gap r_hat": max(table["r_hat"].max() for table in gap),
        "least ess": everything["ess_bulk"].min(),
        "most r_hat": everything["r_hat"].max(),
        "correlation with CBO": fit.component("gap")["mean"].corr(official),
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    }


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](sys.argv[2])))
