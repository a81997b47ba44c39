"""Ireland's (2004) New Keynesian model on US data, 1980Q1 to 2003Q1, beside Dynare's results.

Usage: python models/ireland_2004.py [data folder]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from scipy import optimize, special, stats

import ucm_pymc as ucm

# The last four are 100 times the shocks' standard deviations.
MAXIMUM_LIKELIHOOD = {
    "omega": 0.058086387283355,
    "rho_pi": 0.386477141360770,
    "rho_g": 0.396013670264708,
    "rho_x": 0.165402611432957,
    "rho_a": 0.904795669581000,
    "rho_e": 0.990673584292426,
    "sd_a": 3.016725412332537,
    "sd_e": 0.024764214899394,
    "sd_z": 0.886476699633342,
    "sd_r": 0.279030970775836,
}
DYNARE_LOGLIK, DYNARE_EVIDENCE = 1207.561875567, 1182.73
DYNARE_MEANS = [0.128, 0.500, 0.363, 0.205, 0.913, 0.911, 3.26, 0.060, 0.789, 0.295]
# The squares of the prior mean and standard deviation of each of the last four.
SHOCK_PRIORS = {"a": (30, 30), "e": (0.08, 1), "z": (5, 15), "r": (0.5, 2)}
LARGEST_SD = 10


def read(folder):
    data = ucm.read_series(Path(folder) / "ireland_2004.csv").loc["1980Q1":"2003Q1"]
    return data - data.mean()


def observe(data, omega, rho_pi, rho_g, rho_x, rho_a, rho_e, **sds):
    def equations(past, now, expected, shock):
        return [
            (now.a, rho_a * past.a + shock.a),
            (now.e, rho_e * past.e + shock.e),
            (now.x, expected.x - (now.r - expected.pi) + (1 - omega) * (1 - rho_a) * now.a),
            (now.pi, 0.99 * expected.pi + 0.1 * now.x - now.e),
            (now.x, now.output - omega * now.a),
            (now.g, now.output - past.output + shock.z),
            (now.r - past.r, rho_pi * now.pi + rho_g * now.g + rho_x * now.x + shock.r),
        ]

    economy = ucm.dsge.Economy(
        equations,
        variables=["a", "e", "x", "pi", "output", "g", "r"],
        shocks={name: (sds[f"sd_{name}"] / 100) ** 2 for name in SHOCK_PRIORS},
    )
    ucm.observe(data, {"growth": economy["g"], "inflation": economy["pi"], "rate": economy["r"]})


def inverse_gamma(squared_mean, variance):
    """The shape and scale of the inverse gamma on a variance whose root has these moments."""
    second = squared_mean + variance

    def excess(shape):
        return (shape - 1) * second * special.poch(shape, -0.5) ** 2 - squared_mean

    shape = optimize.brentq(excess, 1 + 1e-9, 100)
    return shape, (shape - 1) * second


def calibrated(data):
    with pm.Model() as model:
        observe(data, **MAXIMUM_LIKELIHOOD)
    return model


def bayesian(data):
    with pm.Model() as model:
        p = {"omega": pm.Beta("omega", mu=0.2, sigma=0.1)}
        for name, mean, sd in [("rho_pi", 0.3, 0.1), ("rho_g", 0.3, 0.1), ("rho_x", 0.25, 0.0625)]:
            p[name] = pm.Truncated(name, pm.Gamma.dist(mu=mean, sigma=sd), lower=0, upper=1)
        p |= {name: pm.Beta(name, mu=0.85, sigma=0.1) for name in ("rho_a", "rho_e")}
        for name, moments in SHOCK_PRIORS.items():
            prior = pm.InverseGamma.dist(*inverse_gamma(*moments))
            # There is no mass below this lower bound, and at zero PyMC would divide by it.
            variance = pm.Truncated(f"squared_sd_{name}", prior, lower=1e-12, upper=LARGEST_SD**2)
            p[f"sd_{name}"] = pm.Deterministic(f"sd_{name}", variance**0.5)
        observe(data, **p)
    return model


def log_mass_within_bounds():
    """What the evidence loses if the priors are cut at their bounds and not rescaled."""
    shapes, scales = np.array([inverse_gamma(*moments) for moments in SHOCK_PRIORS.values()]).T
    return stats.invgamma.logcdf(LARGEST_SD**2, shapes, scale=scales).sum()


def beside_dynare(fit):
    table = fit.summary().loc[list(MAXIMUM_LIKELIHOOD), ["mean", "sd", "ess_bulk"]]
    table["dynare"] = pd.Series(DYNARE_MEANS, table.index)
    return table.assign(sds_apart=(table["mean"] - table["dynare"]) / table["sd"])


if __name__ == "__main__":
    data = read(sys.argv[1] if len(sys.argv) > 1 else "../shared/data")
    print(f"log likelihood {calibrated(data).compile_logp()({}):.9f}, Dynare {DYNARE_LOGLIK}")
    fit = ucm.fit(bayesian(data), random_seed=1)
    print(beside_dynare(fit).round(3))
    value, se = ucm.log_evidence(fit)
    print(f"log evidence {value:.2f} (standard error {se:.2f}), Dynare {DYNARE_EVIDENCE}")
    print(f"with priors that are not rescaled {value + log_mass_within_bounds():.2f}")
