import numpy as np
import pymc as pm
import pytest
from scipy.special import logsumexp

import ucm_pymc as ucm
from tests.switching_reference import FIXED, fixed_fit, kim_loglik, plucking
from ucm_pymc.kernels.switching.particles import run_particles, uniforms_of


@pytest.fixture(scope="module")
def short(gdp):
    return gdp["1979Q3":"1982Q2"]


@pytest.fixture(scope="module")
def exact(short):
    """All 4,096 paths of 12 periods."""
    return plucking(FIXED).enumerate(short.to_numpy())


@pytest.fixture(scope="module")
def particle_fit(short):
    return fixed_fit(ucm.zoo.kim_nelson(short, priors=FIXED), 4000, sampler="particle")


@pytest.mark.parametrize("particles", [2, 5, 16])
def test_the_estimate_is_unbiased_and_weights_its_path_rightly(short, exact, particles):
    pattern, values = plucking(FIXED).sparse()
    y = short.to_numpy()[:, None].copy()
    runs = [
        run_particles(pattern.tables, values, y, particles, uniforms_of(seed, 12), False)
        for seed in range(8000)
    ]
    ratios = np.exp([run[0] - exact[0] for run in runs])
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(len(runs)) < 0.1
    weighted = ratios[:, None] * [run[1] for run in runs]
    error = weighted.std(axis=0) / np.sqrt(len(runs))
    assert (np.abs(weighted.mean(axis=0) - exact[1][:, 1]) < 4 * error).all()


def test_regimes_and_states_match_enumeration(particle_fit, exact):
    _, probabilities, means, variances = exact
    np.testing.assert_allclose(
        particle_fit.component("regime")["mean"], probabilities[:, 1], atol=0.04
    )
    cycle, drawn = particle_fit.component("cycle"), particle_fit.idata.posterior_predictive
    np.testing.assert_allclose(cycle["mean"], means[:, 2], atol=0.1)
    np.testing.assert_allclose(cycle["sd"], np.sqrt(variances[:, 2]), rtol=0.05)
    np.testing.assert_allclose(drawn["cycle"].std(["chain", "draw"]), cycle["sd"], rtol=0.06)
    np.testing.assert_array_equal(drawn["regime"][0], particle_fit._systems.paths)
    filtered = particle_fit.component("regime", kind="filtered")["mean"]
    assert filtered.iloc[-1] == pytest.approx(probabilities[-1, 1], abs=0.01)


def test_kims_smoother_is_close_to_enumeration(short, exact):
    fit = fixed_fit(ucm.zoo.kim_nelson(short, priors=FIXED), 10)
    np.testing.assert_allclose(fit.component("regime")["mean"], exact[1][:, 1], atol=0.05)
    np.testing.assert_allclose(fit.component("cycle")["mean"], exact[2][:, 2], atol=0.1)


def test_the_error_of_kims_likelihood_is_reported(particle_fit, exact):
    gap = exact[0] - kim_loglik(particle_fit.model)
    assert ucm.kim_error(particle_fit, particles=4096)["mean"] == pytest.approx(gap, abs=1e-8)
    stats = particle_fit.idata.sample_stats
    # The chain visits estimates in proportion to their size, which this mean undoes.
    assert -np.log(np.exp(-stats["kim_error"]).mean()) == pytest.approx(gap, abs=0.02)
    assert stats["particle_var"].max() <= 0.2


def test_longer_data_get_more_particles(particle_fit, gdp):
    fit = fixed_fit(ucm.zoo.kim_nelson(gdp, priors=FIXED), 10, sampler="particle")
    assert fit._systems.particles > particle_fit._systems.particles
    runs = fit._systems.unbiased_loglik(np.zeros(60, int), np.random.default_rng(0))
    assert runs.var() < 0.4


def test_paths_survive_storage_and_forecasts_but_not_new_data(particle_fit, gdp, tmp_path):
    particle_fit.save(tmp_path / "fit.nc")
    loaded = ucm.load(tmp_path / "fit.nc")
    assert loaded.component("cycle").equals(particle_fit.component("cycle"))
    last = loaded.component("regime")["mean"].iloc[-1]
    ahead = loaded.forecast(1, component="regime")["mean"].iloc[0]
    assert ahead == pytest.approx(0.08 * (1 - last) + 0.7 * last, abs=1e-9)
    revised = gdp["1979Q3":"1981Q4"].copy()
    revised.iloc[4:] -= 2.0
    systems = loaded._systems.with_data(revised.to_numpy()[:, None])
    drawn = systems.moments(systems.layout.readout("regime"))[0].mean(axis=0)[:, 0]
    np.testing.assert_allclose(drawn, plucking(FIXED).enumerate(revised)[1][:, 1], atol=0.06)


@pytest.fixture(scope="module")
def misleading():
    """A level seen through heavy noise: its regime shows late, which Kim's collapse forgets."""
    y = np.array([0.8, 8.2, 12.5, 10.9, 11.4, 11.9, 9.0, 11.0, 11.6, 12.1])

    def build(jump):
        with pm.Model() as model:
            drift = ucm.Regime(stay=[0.6, 0.4]).switch(0, jump())
            ucm.observe(y, ucm.RandomWalk("level", var=1e-3, drift=drift) + ucm.Noise("e", var=2))
        return model

    return build


def test_the_step_method_samples_the_exact_posterior(misleading):
    model = misleading(lambda: pm.Uniform("jump", 0, 8))
    grid = np.linspace(0.05, 7.95, 80)
    with model:
        step = ucm.ParticleMCMC(particles=4, warmup=2000)
        options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(6000, tune=10, step=step, random_seed=1, **options)
    draws = idata.posterior["jump"].to_numpy().ravel()
    on_grid = idata.posterior.isel(draw=slice(80))["jump"].copy(data=grid[None]).to_dataset()
    systems, places = ucm.Fit(model, on_grid, states=False)._systems, np.arange(80)
    exact = systems.unbiased_loglik(places, np.random.default_rng(0), 1024)
    kim = systems.log_terms(places).sum(axis=1)
    expected, biased = (np.exp(logs - logsumexp(logs)) @ grid for logs in (exact, kim))
    assert abs(draws.mean() - expected) < 0.07 < abs(biased - expected) / 2
    # Each draw's path is recovered with it: a smaller jump takes more periods to reach the level.
    jumps = ucm.Fit(model, idata, states=False)._systems.paths[:, 1:].sum(axis=1)
    assert np.corrcoef(jumps, draws)[0, 1] < -0.5


def test_a_linear_model_is_sent_to_other_samplers(gdp):
    with pytest.raises(ValueError, match=r"metropolis.*nuts.*gibbs"):
        ucm.fit(ucm.zoo.trend_cycle(gdp), sampler="particle")


def test_the_step_method_moves_every_parameter(gdp):
    with ucm.zoo.kim_nelson(gdp) as model, pytest.raises(ValueError, match="all parameters"):
        ucm.ParticleMCMC([model["cycle_rho"]])
