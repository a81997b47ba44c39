"""pymc-extras and dynamax. This runs in their own environment, without ucm_pymc."""

import json
import sys

import numpy as np

from benchmarks.timing import PARAMETERS, best_times, us_gdp


def extras_model(y):
    """A smooth trend, a first-order cycle and noise, from a wide but proper start."""
    import pymc as pm
    import pytensor.tensor as pt
    from pymc_extras.statespace import structural

    trend = structural.LevelTrend(order=2, innovations_order=[0, 1], name="trend")
    cycle = structural.Cycle(name="cycle", estimate_cycle_length=True, dampen=True)
    system = (trend + cycle + structural.MeasurementError(name="noise")).build(verbose=False)
    with pm.Model(coords=system.coords) as model:
        pm.Data("initial_trend", [y.iloc[0], 0.0])
        pm.Data("params_cycle", [0.0, 0.0])
        pm.Deterministic("P0", 100 * pt.eye(4))
        pm.HalfNormal("sigma_trend", 0.15, shape=1)
        pm.HalfNormal("sigma_cycle", 1)
        pm.HalfNormal("sigma_noise", 1)
        pm.Beta("dampening_factor_cycle", 2, 1.5)
        pm.Uniform("length_cycle", 8, 80)
        system.build_statespace_graph(y.to_timestamp().to_frame("data"))
    return model


def extras_fit(y):
    import arviz as az
    import pymc as pm

    model = extras_model(y)
    idata = pm.sample(
        1000, chains=2, model=model, nuts_sampler="nutpie", random_seed=1, progressbar=False
    )
    ess = az.ess(idata, var_names=[rv.name for rv in model.free_RVs])
    rho = float(idata.posterior["dampening_factor_cycle"].mean())
    return {"ess": min(float(ess[rv.name].min()) for rv in model.free_RVs), "rho": rho}


def extras_gradient(y):
    model = extras_model(y)
    rho, frequency, *variances = PARAMETERS[1]
    share = (2 * np.pi / frequency - 8) / 72
    logs = [0.5 * np.log(variance) for variance in variances]
    values = [np.array([logs[0]]), *logs[1:], np.log(rho / (1 - rho)), np.log(share / (1 - share))]
    point = {v.name: np.asarray(x) for v, x in zip(model.value_vars, values, strict=True)}
    gradient = model.compile_dlogp()
    loglik = model.compile_logp(model.observed_RVs)(point)
    return {"seconds": best_times(lambda: gradient(point))[0], "loglik": float(loglik)}


def dynamax_filter(y, matrices):
    import jax

    jax.config.update("jax_enable_x64", True)
    from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params

    given = {
        name: jax.numpy.array(value, dtype=float) for name, value in json.loads(matrices).items()
    }
    data = jax.numpy.array(y.to_numpy()[:, None])

    def loglik(given):
        names = ["initial_mean", "initial_cov", "transition", "state_cov", "design", "obs_cov"]
        return lgssm_filter(
            make_lgssm_params(*(given[name] for name in names)), data
        ).marginal_loglik

    value, both = jax.jit(loglik), jax.jit(jax.value_and_grad(loglik))
    times = best_times(
        lambda: value(given).block_until_ready(), lambda: jax.block_until_ready(both(given))
    )
    return {"seconds": list(times), "loglik": float(value(given))}


if __name__ == "__main__":
    task, folder, *more = sys.argv[1:]
    print(json.dumps(globals()[task](us_gdp(folder), *more)))
