"""How the two files of format version 1 were made. They stand for users' files: never remake them.

python -m tests.results.make_version_1 linear      (run under PyMC 5)
python -m tests.results.make_version_1 switching   (run under PyMC 6)
"""

import sys
from pathlib import Path

import numpy as np
import pymc as pm
import xarray as xr

import ucm_pymc as ucm


def data():
    macro = ucm.datasets.us_macro()["2004":]
    return macro.assign(gdp=100 * np.log(macro["gdp"]))[["gdp", "unemployment"]]


def fit_of(model, **draws):
    posterior = {name: (("chain", "draw"), values) for name, values in draws.items()}
    return ucm.Fit(model, xr.Dataset(posterior, {"chain": [0, 1], "draw": [0, 1]}), random_seed=1)


def linear():
    """A lag, an outlier, missing values and two frequencies."""
    frame = data()
    jobs = frame["unemployment"]
    annual = jobs[:"2005"].groupby(jobs[:"2005"].index.asfreq("Y")).mean()
    with pm.Model() as model:
        gap = ucm.Cycle("gap", rho=pm.Uniform.dist(), frequency=0.3, var=0.4)
        output = ucm.Trend("trend", slope_var=0.01) + gap + ucm.Outliers("odd", ["2008Q4"], var=4.0)
        slack = ucm.RandomWalk("nairu", var=0.05) + pm.Normal("okun") * gap.lag(1)
        ucm.observe([frame["gdp"], jobs["2006":], annual], {"gdp": output, "unemployment": slack})
    return fit_of(model, gap_rho=[[0.8, 0.85], [0.9, 0.75]], okun=[[-0.4, -0.5], [-0.3, -0.6]])


def switching():
    priors = {
        "trend_slope_var": 0.002,
        "trend_level_var": [0.1, 0.3],
        "cycle_var": [0.1, 0.5],
        "cycle_frequency": 0.3,
        "cycle_pluck": -1.0,
        "regime_stay": [0.95, 0.75],
    }
    model = ucm.zoo.kim_nelson(data()["gdp"], priors=priors)
    return fit_of(model, cycle_rho=[[0.8, 0.85], [0.9, 0.75]])


def path_of(kind):
    return Path(__file__).with_name(f"version_1_{kind}.nc")


if __name__ == "__main__":
    {"linear": linear, "switching": switching}[sys.argv[1]]().save(path_of(sys.argv[1]))
