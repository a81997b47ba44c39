"""PyMC's own tools work on a model of components."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pymc.model.fgraph import clone_model
from pymc.model.transform.optimization import freeze_dims_and_data

import ucm_pymc as ucm
from tests.components.test_components import DATA, INDEX, TIME, WALK, N, declared, gaussian

pytestmark = pytest.mark.filterwarnings("ignore::ucm_pymc.FitWarning")
Y, X = DATA["a"], np.sin(TIME)


def level(var=0.3):
    return ucm.RandomWalk("level", var=var) + ucm.Noise("noise", var=0.5)


def density(model):
    return model.compile_logp(mode="FAST_COMPILE")({})


def expected(y, mean=0.0):
    return gaussian(y, 0.3 * WALK + 0.5 * np.eye(N), np.ones((N, 1)), mean)


def test_data_and_regressors_follow_set_data():
    y = Y.fillna(5).to_numpy()
    with pm.Model(coords={"date": INDEX.to_timestamp()}) as model:
        effect = ucm.Regression("effect", pm.Data("x", X), coef=2)
        ucm.observe(pm.Data("a", y, dims="date"), level() + effect)
        pm.set_data({"a": 3 * y, "x": X**2})
    assert_allclose(density(model), expected(3 * y, 2 * X**2))
    fit = ucm.fit(model, states=False)
    assert list(fit.data.index) == list(INDEX)
    assert_allclose(fit.data.iloc[:, 0], 3 * y)
    assert_allclose(fit.component("effect")["mean"], 2 * X**2, atol=1e-12)
    assert_allclose(fit.forecast(1, given={"x": [4.0]}, component="effect")["mean"], 8)


def test_nested_models_share_outer_variables_and_can_be_analysed():
    with pm.Model("world") as model:
        common = pm.HalfNormal("common")
        with pm.Model("america"), pm.Model("us"):
            ucm.observe(Y, level(common) + ucm.AR("gap", coef=0.5))
    assert {v.name for v in model.free_RVs} == {"world::common", "world::america::us::gap_var"}
    point = {"world::common": 0.3, "world::america::us::gap_var": 0.2}
    plain = declared(Y, level() + ucm.AR("gap", coef=0.5, var=0.2))
    ours, theirs = ucm.Fit(model, point), ucm.fit(plain)
    assert_allclose(ours.component("gap"), theirs.component("gap"))


@pytest.mark.parametrize("transform", [clone_model, freeze_dims_and_data])
@pytest.mark.parametrize("prior", [None, pm.HalfNormal.dist(2)])
def test_model_transforms_keep_the_model(transform, prior):
    model = pm.do(transform(declared(Y, level(prior))), {"level_var": 0.3})
    assert_allclose(density(model), expected(Y))
    ours, theirs = (ucm.fit(m, states=False) for m in (model, declared(Y, level())))
    assert_allclose(ours.component("level"), theirs.component("level"))


@pytest.mark.parametrize("mode", ["FAST_COMPILE", pytest.param("NUMBA", marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["matrices", "varying", "twice", "regimes"])
def test_draws_start_the_diffuse_states_where_the_data_put_them(kind, mode):
    y, x = 790 + 2.0 * TIME + 0.1 * X, 400 + TIME
    trend = {"design": [[1, 0]], "transition": [[1, 1], [0, 1]], "state_cov": 1e-6 * np.eye(2)}
    trend |= {"obs_cov": 0.01, "diffuse": True, "observed": y}
    with pm.Model():
        noise = ucm.Noise("noise", var=0.01)
        if kind == "matrices":
            variable = ucm.StateSpace("y", **trend)
        elif kind == "regimes":
            variable = ucm.SwitchingStateSpace("y", regime_transition=np.full((2, 2), 0.5), **trend)
        elif kind == "varying":
            variable = ucm.observe(y, ucm.Regression("effect", x, var=1e-10) + noise)
        else:
            effect = ucm.Regression("effect", x, coef=1)
            variable = ucm.observe(y, ucm.Trend("trend", slope_var=1e-6) + effect + noise)
    assert_allclose(pm.draw(variable, 5, random_seed=1, mode=mode)[..., 0].mean(0), y, atol=0.6)


def test_labelled_matrices_are_matched_by_label():
    def total(**matrices):
        with pm.Model() as model:
            ucm.StateSpace("y", transition=0.5, state_cov=1, observed=DATA, **matrices)
        return density(model)

    cov, path = DATA.cov(), DATA.fillna(0) / 2
    design = cov[["a"]].set_axis(["state"], axis=1)
    ordered = total(design=design.to_numpy(), obs_cov=cov.to_numpy(), obs_intercept=path.to_numpy())
    back = {"design": design[::-1], "obs_cov": cov[::-1], "obs_intercept": path.iloc[::-1, ::-1]}
    assert_allclose(total(**back), ordered)
    with pytest.raises(ValueError, match="contradicts"):
        total(steps=3, **back)


def test_jax_is_refused_with_a_sampler_that_works():
    pytest.importorskip("jax")
    with pytest.raises(NotImplementedError, match="nutpie"):
        declared(Y, level(None)).compile_logp(mode="JAX")
