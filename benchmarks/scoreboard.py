"""Score output gaps across countries; docs/scoreboard.md has the method and the result.

python -m benchmarks.scoreboard [--data FOLDER] [--methods NAME ...] [--vintages]

Results are kept as they come, so an interrupted run carries on where it stopped.
"""

import argparse
import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.tsa.filters.hp_filter import hpfilter

import ucm_pymc as ucm
from benchmarks import timing
from ucm_pymc.analysis.forecast.scores import mixture_scores
from ucm_pymc.results.posterior import systems_of

YEARS = range(2007, 2020, 2)
#: The parameters of a forecast have seen the data to the latest of these years before it.
REFITS = [2004, *YEARS, 2021]
UNSCORED = ["GRC", "IRL"]
SHORT = {"draws": 250, "tune": 400, "chains": 2, "states": False}
FILTERS = {
    "hp": lambda gdp: hpfilter(gdp, 1600)[0],
    "beveridge_nelson": lambda gdp: ucm.beveridge_nelson(gdp)["mean"],
}
MODELS = {
    "trend_cycle": (lambda data: ucm.zoo.trend_cycle(data["gdp"]), "cycle"),
    "output_gap": (ucm.zoo.output_gap, "gap"),
}


def estimate(method, data, **options):
    """Return the gap with its 90% band, if it has one, and the fit."""
    if method in FILTERS:
        return pd.DataFrame({"mean": FILTERS[method](data["gdp"].dropna())}), None
    declare, component = MODELS[method]
    fit = ucm.fit(declare(data), random_seed=1, progressbar=False, **options)
    return fit.component(component, prob=0.9), fit


def forecast_scores(fit, data, first, stop):
    """Rows of series, horizon, target year, CRPS and PIT for the origins from `first` to `stop`."""
    systems = systems_of(fit)
    columns, origins = systems.layout.columns, np.arange(first, stop)
    # The parameters alone go on to the later data. Latent scales are filtered anew.
    later = replace(systems, y=data[columns].to_numpy().copy())
    draws = np.repeat(later.thinned(50), 20)
    mean, var, _ = later.predictions(draws, origins, 4)
    weights, rows = np.full(len(draws), 1 / len(draws)), []
    for j, name in enumerate(columns):
        for horizon in (1, 4) if name != "inflation" else ():
            actual = data[name].shift(-horizon).to_numpy()[origins]
            scores = mixture_scores(
                actual, mean[..., horizon - 1, j], var[..., horizon - 1, j], weights
            )
            years = (data.index[origins] + horizon).year
            rows += [(name, horizon, int(y), *s[3:]) for y, s in zip(years, scores, strict=True)]
    return rows


def score_country(method, data, official):
    table, fit = estimate(method, data, states=False)
    final = table["mean"]
    annual, early, ends, forecasts = final.groupby(final.index.year).mean(), {}, [], []
    for year, following in zip(REFITS, [*REFITS[1:], None], strict=True):
        is_known = pd.Series(data.index.year <= year, data.index)
        options = SHORT | {"thin": 1 if method == "output_gap" else None}
        gap, past = estimate(method, data.where(is_known, axis=0), **options)
        if year in YEARS:
            early[year] = gap["mean"][str(year)].mean()
            if past:
                band = gap.loc[f"{year}Q4"]
                ends.append(band["lower"] <= final[f"{year}Q4"] <= band["upper"])
        if past:
            stop = (data.index.year <= (following or 9999)).sum() - 1
            forecasts += forecast_scores(past, data, is_known.sum() - 1, stop)
    imf, gdp = official["imf"], data["gdp"]
    measures = {
        "correlation": annual.corr(imf),
        "distance": ((annual - imf) ** 2).mean() ** 0.5,
        "real time": ((pd.Series(early) - imf) ** 2).mean() ** 0.5,
        "revision of 2019": abs(annual[2019] - early[2019]),
        "share of 2020": (final["2020Q2"] - final["2019Q4"]) / (gdp["2020Q2"] - gdp["2019Q4"]),
        "coverage": np.mean(ends) if ends else np.nan,
        "warned": float(bool(fit.warnings)) if fit else np.nan,
    }
    return {"measures": measures, "forecasts": forecasts, "warnings": fit.warnings if fit else []}


def kept(path, compute, *arguments):
    if not path.exists():
        path.write_text(json.dumps(compute(*arguments)))
    return json.loads(path.read_text())


def countries(folder, methods, output):
    official = pd.read_csv(folder / "panel" / "official.csv", index_col=["country", "year"])
    for method in methods:
        results = {}
        for country in official.index.unique("country").difference(UNSCORED):
            data = timing.country(folder, country)["1985":]
            path = output / f"{method}_{country}.json"
            results[country] = kept(path, score_country, method, data, official.loc[country])
        table = pd.DataFrame({country: result["measures"] for country, result in results.items()})
        print(method, table.assign(mean=table.mean(axis=1)).round(2).to_string(), sep="\n")
        rows = [row for result in results.values() for row in result["forecasts"]]
        scores = pd.DataFrame(rows, columns=["series", "horizon", "year", "CRPS", "pit"]).dropna()
        scores["coverage"] = scores["pit"].between(0.05, 0.95)
        scores["coverage after 2021"] = scores["coverage"].where(scores["year"] > 2021)
        if rows:
            means = scores.drop(columns=["year", "pit"]).groupby(["series", "horizon"]).mean()
            print(means.astype(float).round(3).to_string(), flush=True)


def vintage_gaps(method, vintages, names):
    """Each vintage's estimate of its own last quarter, and the latest vintage's of the same."""
    logs = 100 * np.log(vintages)
    final = estimate(method, logs.iloc[:, -1].dropna().to_frame("gdp"), states=False)[0]["mean"]
    rows = []
    for name in names:
        gap = estimate(method, logs[name].dropna().to_frame("gdp"), **SHORT)[0]["mean"]
        rows.append((gap.iloc[-1], final[gap.index[-1]]))
    return rows


def true_vintages(folder, methods, output):
    vintages = ucm.read_series(folder / "downloads" / "philfed_ROUTPUTQvQd.xlsx")
    # Every third vintage, so that the four quarters take turns.
    names = vintages.loc[:, :"ROUTPUT20Q1"].columns[::3]
    for method in methods:
        rows = kept(output / f"{method}_vintages.json", vintage_gaps, method, vintages, names)
        first, final = np.array(rows).T
        print(
            f"{method}: correlation {np.corrcoef(first, final)[0, 1]:.2f}, revision "
            f"{np.sqrt(np.mean((final - first) ** 2)):.2f}, sd of the final gap {final.std():.2f}, "
            f"same sign {np.mean(first * final > 0):.2f}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--folder", type=Path, default=Path("output/scoreboard"))
    parser.add_argument("--methods", nargs="+", choices=[*FILTERS, *MODELS])
    parser.add_argument("--vintages", action="store_true", help="score US vintages instead")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", ucm.FitWarning)
    score = true_vintages if args.vintages else countries
    score(args.data, args.methods or [*FILTERS, *MODELS], args.folder)


if __name__ == "__main__":
    main()
