import pickle

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import scipy.linalg
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ucm_pymc as ucm
from tests.dense import System, random_system
from tests.tools import loglik, reference_frame
from ucm_pymc.statespace.graphs import INTERPRETED
from ucm_pymc.statespace.ops import LogLikelihood, LogLikelihoodAndGradient


def matrices(system):
    """The arguments of StateSpace, whose period-t transition leads out of period t."""
    given = {name: np.array(value) for name, value in vars(system).items() if name not in "pm"}
    for name, rank in (("transition", 2), ("state_cov", 2), ("state_intercept", 1)):
        if given[name].ndim > rank:
            given[name] = np.roll(given[name], -1, axis=0)
    return given | {"diffuse": np.isin(np.arange(system.m), system.diffuse)}


def declared(y, **given):
    with pm.Model() as model:
        ucm.StateSpace("y", observed=y, **given)
    return model


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_density_is_the_dense_one(seed, singular, varying):
    system, y = random_system(np.random.default_rng(seed), singular=singular, varying=varying)
    assert_allclose(loglik(declared(y, **matrices(system))), system.loglik(y), 1e-8)


@pytest.mark.filterwarnings("ignore:The univariate filtering approach")
def test_names_and_timing_are_those_of_statsmodels():
    rng = np.random.default_rng(4)
    system, y = random_system(rng, varying=True, m=3, p=2, gaps=False)
    system.diffuse = [0]
    given = matrices(system) | {
        "selection": rng.normal(size=(12, 3, 2)),
        "state_cov": np.diag([1.0, 2]),
    }
    peer = sm.tsa.statespace.MLEModel(y, k_states=3, k_posdef=2).ssm
    for name in given.keys() - {"diffuse", "initial_mean", "initial_cov"}:
        peer[name] = given[name] if name == "state_cov" else np.moveaxis(given[name], 0, -1)
    start = sm.tsa.statespace.Initialization(3)
    start.set(0, "diffuse")
    start.set(
        (1, 3), "known", constant=system.initial_mean[1:], stationary_cov=system.initial_cov[1:, 1:]
    )
    peer.initialize(start)
    peer.filter_univariate = True
    model = declared(y, **given)
    assert_allclose(loglik(model), peer.loglike(), 1e-9)
    ours = ucm.fit(model, states=False).component("state_2")
    assert_allclose(ours["mean"], peer.smooth().smoothed_state[2], 1e-7)


@pytest.fixture(scope="module")
def everything_free():
    """A diffuse state beside two stationary ones with an intercept, and every matrix a variable."""
    rng = np.random.default_rng(1)
    shapes = {
        "design": (2, 3), "obs_cov": (2, 2), "transition": (3, 3), "state_cov": (2, 2),
        "selection": (3, 2), "obs_intercept": (2,), "state_intercept": (3,),
    }  # fmt: skip
    point = {name: 0.2 * rng.normal(size=shape) for name, shape in shapes.items()}
    for name in ("obs_cov", "state_cov"):
        point[name] = point[name] @ point[name].T + np.eye(2)
    point["transition"] += np.diag([1, 0.3, 0.3])
    point["design"] += np.eye(2, 3)
    y = rng.normal(size=(15, 2))
    y[0, 0] = y[4] = np.nan
    with pm.Model() as model:
        given = {name: pm.Flat(name, shape=shape) for name, shape in shapes.items()}
        ucm.StateSpace("y", observed=y, diffuse=[True, False, False], **given)
    return model, point, y


def test_other_states_start_from_their_stationary_law(everything_free):
    model, point, y = everything_free
    cov, block = (
        point["selection"] @ point["state_cov"] @ point["selection"].T,
        point["transition"][1:, 1:],
    )
    system = System(
        **{name: value for name, value in point.items() if name not in ("selection", "state_cov")},
        state_cov=cov,
        initial_mean=np.r_[0, np.linalg.solve(np.eye(2) - block, point["state_intercept"][1:])],
        initial_cov=scipy.linalg.block_diag(
            0, scipy.linalg.solve_discrete_lyapunov(block, cov[1:, 1:])
        ),
        diffuse=[0],
    )
    assert_allclose(loglik(model, **point), system.loglik(y), 1e-10)
    assert loglik(model, **point | {"transition": 1.1 * np.eye(3)}) == -np.inf
    assert loglik(model, **point | {"obs_cov": [[1, 1.01], [1.01, 1]]}) == -np.inf


def test_gradient_of_every_matrix_matches_finite_differences(everything_free):
    model, point, _ = everything_free
    cost = model.logp()
    outputs = [cost, *pytensor.grad(cost, model.value_vars)]
    function = pytensor.function(model.value_vars, outputs, mode=INTERPRETED)
    for name, gradient in zip(point, function(**point)[1:], strict=True):
        for place in np.ndindex(gradient.shape):
            step = np.zeros(gradient.shape)
            step[place] = 1e-5
            up, down = (function(**point | {name: point[name] + s})[0] for s in (step, -step))
            assert_allclose(gradient[place], (up - down) / 2e-5, rtol=1e-6, atol=1e-6)


LEVEL = {"design": [[1.0]], "transition": [[1.0]], "state_cov": [[0.5]], "diffuse": [True]}


@pytest.mark.filterwarnings("error:Numba will use object mode")
@pytest.mark.parametrize("linker", ["numba", "cvm"])
def test_op_runs_under_both_backends_and_survives_pickling(linker):
    y = np.random.default_rng(0).normal(size=(9, 1))
    variance, data = pt.dscalar(), pt.dmatrix()
    density = pm.logp(ucm.StateSpace.dist(obs_cov=variance, steps=9, **LEVEL), data)
    mode = pytensor.compile.mode.Mode(linker=linker, optimizer="fast_run").excluding("local_usmm")
    function = pytensor.function(
        [variance, data], [density, *pytensor.grad(density, [variance, data])], mode=mode
    )
    ops = [type(node.op) for node in function.maker.fgraph.apply_nodes]
    assert LogLikelihoodAndGradient in ops and LogLikelihood not in ops

    def dense(variance, y=y):
        return System([[1]], [[variance]], [[1]], [[0.5]], [[0]], diffuse=[0]).loglik(y)

    value, by_variance, by_data = pickle.loads(cloudpickle.dumps(function))(0.7, y)
    assert_allclose(value, dense(0.7))
    assert_allclose(by_variance, (dense(0.70001) - dense(0.69999)) / 2e-5, 1e-6)
    step = 1e-4 * np.eye(9)[:, [3]]
    assert_allclose(by_data[3], (dense(0.7, y + step) - dense(0.7, y - step)) / 2e-4, 1e-6)
    assert function(-0.1, y)[0] == -np.inf


@pytest.mark.filterwarnings("error:Numba will use object mode")
def test_draws_have_the_right_law_with_diffuse_states_at_their_initial_mean():
    variable = ucm.StateSpace.dist(obs_cov=2.0, initial_mean=[3], shape=(20_000, 4, 1), **LEVEL)
    draws = pm.draw(variable, random_seed=1)[..., 0]
    assert_allclose(draws.mean(axis=0), 3, atol=0.06)
    expected = 0.5 * np.minimum.outer(range(4), range(4)) + 2 * np.eye(4)
    assert_allclose(np.cov(draws.T), expected, atol=0.12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"design": np.ones((2, 1))}, r"design has shape \(2, 1\); give \(1, 1\)"),
        ({"state_cov": [[-1.0]]}, "state_cov is not a covariance"),
        ({"obs_cov": np.nan}, "obs_cov has a missing"),
        ({"diffuse": None}, "no stationary distribution"),
        ({"diffuse": [True, False]}, "mask of length 1"),
        ({"y": [1.0, np.nan]}, "too few observations"),
    ],
)
def test_faulty_matrices_name_their_cause(change, message):
    with pytest.raises(ValueError, match=message):
        declared(**{"y": np.arange(5.0), "obs_cov": 1.0} | LEVEL | change)


def test_clark_1987(shared_data):
    data = reference_frame(shared_data, "clark_1987")
    y, coef = np.log(data["gdp"]), [1.531659, -0.585422]
    level, drift, cycle = np.square([0.005539, 0.000184, 0.006164])
    with pm.Model() as ours:
        trend = ucm.Trend("trend", level_var=level, slope_var=drift)
        ucm.observe(y, trend + ucm.AR("cycle", coef=coef, var=cycle))
    assert loglik(ours) == pytest.approx(628.901209, abs=1e-6)

    transition = scipy.linalg.block_diag([[1, 1], [0, 1]], [coef, [1, 0]])
    given = {
        "design": [1, 0, 1, 0],
        "obs_cov": 0,
        "transition": transition,
        "state_cov": np.diag([level, drift, cycle, 0]),
        "initial_cov": 100 * transition @ transition.T,
    }
    theirs = declared(y, **given)
    assert loglik(theirs) - loglik(declared(y[:20], **given)) == pytest.approx(578.52089, abs=1e-5)
    fit = ucm.fit(theirs, states=False)
    peer = sm.tsa.statespace.MLEModel(y.to_numpy(), k_states=4).ssm
    for name in ("design", "transition", "state_cov"):
        peer[name] = given[name]
    peer["selection"], peer.tolerance = np.eye(4), 0
    peer.initialize_known(np.zeros(4), given["initial_cov"])
    for state, column in enumerate(["gauss_trend", "gauss_drift", "gauss_cycle"]):
        filtered = fit.component(f"state_{state}", kind="filtered")["mean"]
        assert_allclose(filtered[20:], peer.filter().filtered_state[state, 20:], atol=1e-9, rtol=0)
        # The file was computed before the parameters were rounded, the drift's to three digits.
        assert_allclose(filtered[20:], data[column][20:], atol=5e-5, rtol=0)
