"""Effective draws a second by sampler: the ground for what sampler="auto" picks."""

import time

import numpy as np

import ucm_pymc as ucm
from models.okun import okun


def report():
    data = ucm.datasets.us_macro()
    data[["gdp", "investment"]] = 100 * np.log(data[["gdp", "investment"]])
    models = {
        "trend_cycle, 5 parameters": ucm.zoo.trend_cycle(data["gdp"]),
        "Okun, 8": okun(data),
        "two similar cycles, 11": ucm.zoo.similar_cycles(data[["gdp", "investment"]]),
    }
    print("| Model | Metropolis | NUTS | Gibbs |\n|---|---|---|---|")
    for name, model in models.items():
        rates = []
        for sampler in ("metropolis", "nuts", "gibbs"):
            options = {"sampler": sampler, "chains": 2, "random_seed": 1, "states": False}
            ucm.fit(model, draws=5, tune=5, **options)
            started = time.perf_counter()
            ess = ucm.fit(model, **options).summary()["ess_bulk"].min()
            rates.append(f"{ess / (time.perf_counter() - started):.0f}")
        print(f"| {name} | {' | '.join(rates)} |", flush=True)
