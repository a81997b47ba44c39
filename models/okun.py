"""One output gap in two series: unemployment follows it a quarter later, by Okun's law."""

import numpy as np
import pymc as pm

import ucm_pymc as ucm


def okun(data):
    with pm.Model() as model:
        gap, slope = ucm.Cycle("gap", order=2), pm.Normal("okun", -0.4, 0.3)
        output = ucm.Trend("potential") + gap + ucm.Noise("gdp_noise")
        jobless = ucm.RandomWalk("nairu") + slope * gap.lag(1) + ucm.Noise("u_noise")
        ucm.observe(data, {"gdp": output, "unemployment": jobless})
    return model


if __name__ == "__main__":
    data = ucm.datasets.us_macro()
    fit = ucm.fit(okun(data.assign(gdp=100 * np.log(data["gdp"]))), random_seed=1)
    print(fit.summary().round(3), fit.component("gap").tail(4).round(2), sep="\n\n")
