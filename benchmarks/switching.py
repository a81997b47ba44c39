"""Kim's two-regime likelihood and gradient beside the linear filter of the same size."""

import numpy as np

import ucm_pymc as ucm
from benchmarks.timing import best_times
from ucm_pymc.kernels.compiler.generated import load_generated
from ucm_pymc.kernels.compiler.jit import as_floats
from ucm_pymc.kernels.linear.unrolled import loglik_source
from ucm_pymc.statespace.graphs import interpret
from ucm_pymc.statespace.kim_ops import kim_engine
from ucm_pymc.statespace.variable import find_system

POINT = {
    "trend_slope_var": 0.003,
    "trend_level_var": [0.4, 0.7],
    "cycle_rho": 0.7,
    "cycle_frequency": 0.45,
    "cycle_var": [0.05, 0.06],
    "cycle_pluck": -1.2,
    "regime_stay": [0.95, 0.77],
}


def measure(order: int = 1) -> dict[str, float]:
    """Seconds for one call on US GDP; the linear filter has no steady-state shortcut."""
    gdp = 100 * np.log(ucm.datasets.us_macro()["gdp"])
    model = ucm.zoo.kim_nelson(gdp, order)
    node, y = find_system(model).owner, as_floats(gdp.to_numpy()[:, None])
    point = [np.asarray(POINT[rv.name]) for rv in model.free_RVs]
    values = as_floats(interpret(model.free_RVs, [node.inputs[2]])(*point)[0])
    engine = kim_engine(node.op.pattern)
    source = loglik_source(node.op.pattern.regimes[0], shortcut=False)
    linear = load_generated(source)
    functions = {"kim": engine.loglik, "kim_gradient": engine.loglik_and_gradient, "linear": linear}
    assert np.isfinite([engine.loglik(values, y), linear(values, y)]).all()
    times = best_times(*(lambda f=f: f(values, y) for f in functions.values()))
    return dict(zip(functions, times.tolist(), strict=True))


if __name__ == "__main__":
    for order in (1, 2):
        seconds = measure(order)
        print(
            f"order {order}: Kim {1e6 * seconds['kim']:.1f} µs, "
            f"{seconds['kim'] / seconds['linear']:.1f} times the linear filter; "
            f"with gradient {seconds['kim_gradient'] / seconds['kim']:.1f} times that",
            flush=True,
        )
