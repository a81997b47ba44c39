"""The European Commission's output gaps of spring 2021: at its settings, and with default priors.

Usage: python models/commission_2021.py [data folder]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm

import ucm_pymc as ucm

ANCHORS = {"DE": (2031, 4.55), "IT": (2030, 9.05), "NL": (2030, 5.02)}
EXTENSIONS = {
    "DE": {
        "participation": {"order": 2, "terms": "n", "start": 1965},
        "hours": {"order": 1, "start": 1976},
    },
    "IT": {
        "participation": {"order": 1, "terms": "ct", "start": 1990},
        "hours": {"order": 2, "start": 1976},
    },
    "NL": {"participation": {"order": 1, "start": 1990}, "hours": {"order": 1, "start": 1976}},
}
# Short-time work lowered hours in every country.
PANDEMIC = {"hours": 2020}


def load(folder, country):
    """A country's table under our names, with the Commission's fractions as percent."""
    raw = ucm.read_series(Path(folder) / "policy" / f"eucam_{country}.csv")
    drivers = 100 * raw[["ddtot", "ddprod", "ddws"]]
    names = {"log_tfp": "tfp", "cubs": "capacity", "dwinf": "wage_acceleration"}
    names |= {"drulc": "labour_cost_growth", "pub_log_tfp_trend": "pub_trend"}
    ours = 100 * raw[list(names)].rename(columns=names)
    return raw.assign(**drivers, **drivers.shift().add_suffix("_lag1"), **ours)


def settings(folder, country, model):
    table = pd.read_csv(Path(folder) / "policy" / "eucam_parameters.csv", index_col="parameter")
    return table[(table["country"] == country) & (table["model"] == model)]


def official_nawru(folder, country):
    """The NAWRU model at the Commission's estimates, which leave nothing to sample but states."""
    given = settings(folder, country, "nawru")["estimate"]
    slopes, drivers = given.filter(like="beta"), given.filter(like="gamma_")
    drivers.index = drivers.index.str.removeprefix("gamma_")
    priors = {
        "nawru_level_var": given["var_level"],
        "nawru_slope_var": given["var_slope"],
        "unemployment_gap_coef": [given["phi1"], given["phi2"]],
        "unemployment_gap_var": given["var_cycle"],
        "phillips_slope": 100 * slopes.to_numpy(),
        "phillips_intercept": 100 * given["mu"],
        "phillips_var": 1e4 * given["var_w"],
    }
    return ucm.zoo.nawru(
        load(folder, country)["1965":],
        lags=len(slopes) - 1,
        regressors=list(drivers.index),
        anchor=ANCHORS[country],
        priors=priors | drivers.add_suffix("_coef").to_dict(),
    )


def official_tfp(folder, country):
    """The TFP model under the Commission's priors."""
    given = settings(folder, country, "tfp")

    def prior(name, unit=1):
        row = given.loc[name]
        if row["prior"] == "ig2":
            return pm.InverseGamma.dist(row["h2"] / 2, 1e4 * row["h1"] / 2)
        if row["prior"] == "beta":
            return ucm.priors.scaled_beta(*row[["h1", "h2", "lower", "upper"]])
        bounds = {"lower": unit * row["lower"], "upper": unit * row["upper"]}
        if row["prior"] == "normal":
            return pm.TruncatedNormal.dist(unit * row["h1"], unit / np.sqrt(row["h2"]), **bounds)
        return pm.Uniform.dist(**bounds)

    priors = {
        "trend_drift": prior("drift", 100),
        "trend_damping": prior("rho"),
        "trend_slope_var": prior("var_slope"),
        "cycle_amplitude": prior("amplitude"),
        "cycle_period": prior("period"),
        "cycle_var": prior("var_cycle"),
        "capacity_mean": prior("mu", 100),
        "capacity_slope": prior("beta"),
        "capacity_error_var": prior("var_cu"),
    }
    with ucm.zoo.trend_tfp(load(folder, country)["1980":], priors=priors) as model:
        # These two priors are normal given the error's variance, which a .dist() cannot say.
        for name, ours, unit in (("mu", "capacity_mean", 100), ("beta", "capacity_slope", 1)):
            mean, precision = given.loc[name, ["h1", "h2"]]
            sd = pm.math.sqrt(model["capacity_error_var"] / 1e4 / precision)
            pm.Potential(f"{ours}_prior", pm.logp(pm.Normal.dist(mean, sd), model[ours] / unit))
    return model


def estimate(data, nawru_model, tfp_model, **options):
    """Both fits, and the gap that they give."""
    nawru = ucm.fit(nawru_model, random_seed=1, progressbar=False)
    tfp = ucm.fit(tfp_model, random_seed=1, progressbar=False)
    return nawru, tfp, ucm.production_gap(data, nawru, tfp, outliers=PANDEMIC, **options)


def differences(data, nawru, tfp, table):
    """Ours less the published series. Its NAWRU of 1965 and 1966 is not its model's."""
    return {
        "nawru": (nawru.component("nawru")["mean"] - data["pub_nawru"])["1967":].dropna(),
        "trend": (tfp.component("trend")["mean"] - data["pub_trend"]).dropna(),
        "gap": (table["gap"] - data["pub_gap"]).dropna(),
    }


def draw(axes, country, data, official, default):
    years = official.index.year
    for ax, name, title in zip(axes, ("gap", "nawru"), ("output gap", "NAWRU"), strict=True):
        ax.plot(years, official[name], lw=2, label="ours at its settings")
        ax.plot(years, data[f"pub_{name}"][official.index], "k:", lw=1.2, label="the Commission")
        ax.plot(years, default[name], color="#d55e00", lw=1, label="default priors")
        ax.set_title(f"{country}: {title}, percent", loc="left", fontsize=10)
        ax.spines[["top", "right"]].set_visible(False)
    band = official["gap_lower"], official["gap_upper"]
    axes[0].fill_between(years, *band, alpha=0.2, lw=0, label="95% band at its settings")


if __name__ == "__main__":
    folder = sys.argv[1] if len(sys.argv) > 1 else "../shared/data"
    figure, axes = plt.subplots(2, 3, figsize=(9, 4.8), sharex=True, layout="constrained")
    for country, column in zip(ANCHORS, axes.T, strict=True):
        data = load(folder, country)
        models = official_nawru(folder, country), official_tfp(folder, country)
        official = estimate(data, *models, extension=EXTENSIONS[country])
        default = estimate(data, ucm.zoo.nawru(data["1965":]), ucm.zoo.trend_tfp(data["1980":]))
        for name, result in (("its settings", official), ("default priors", default)):
            table, off = result[2], pd.DataFrame(differences(data, *result))
            print(f"\n{country}, {name}: correlation {table['gap'].corr(data['pub_gap']):.3f}")
            print(
                pd.DataFrame({"largest": off.abs().max(), "rms": (off**2).mean() ** 0.5}).round(3)
            )
            print(
                table.loc["2019":, ["gap", "gap_lower", "gap_upper", "potential_growth"]].round(2)
            )
        draw(column, country, data, official[2], default[2])
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/commission.png", dpi=90)
