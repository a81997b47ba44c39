"""Morley, Nelson and Zivot (2003): Watson's model with correlated trend and cycle shocks."""

import numpy as np
import pymc as pm

import ucm_pymc as ucm


def morley_nelson_zivot(gdp):
    with pm.Model() as model:
        trend, cycle = ucm.RandomWalk("trend", drift=True), ucm.AR("cycle", 2)
        ucm.observe(gdp, trend + cycle, correlations={(trend, cycle): pm.Uniform.dist(-1, 1)})
    return model


if __name__ == "__main__":
    fit = ucm.fit(morley_nelson_zivot(100 * np.log(ucm.datasets.us_macro()["gdp"])), random_seed=1)
    print(fit.summary().round(3), fit.component("cycle").tail(4).round(2), sep="\n\n")
