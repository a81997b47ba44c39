"""Clark (1987): a random-walk level whose drift is a random walk too, plus an AR(2) cycle."""

import numpy as np
import pymc as pm

import ucm_pymc as ucm


def clark(gdp):
    with pm.Model() as model:
        ucm.observe(gdp, ucm.Trend("trend", level_shock=True) + ucm.AR("cycle", 2))
    return model


if __name__ == "__main__":
    fit = ucm.fit(clark(100 * np.log(ucm.datasets.us_macro()["gdp"])), random_seed=1)
    print(fit.summary().round(3), fit.component("cycle").tail(4).round(2), sep="\n\n")
