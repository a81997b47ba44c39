import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import ucm_pymc as ucm
from tests.switching_reference import fixed_fit, kim_loglik, random_switching
from tests.tools import reference_frame
from ucm_pymc.statespace.graphs import INTERPRETED

CHAIN = np.array([[0.9, 0.1], [0.3, 0.7]])
LEVELS = {"regime_transition": CHAIN, "obs_cov": 0.01, "obs_intercept": [[0.0], [5.0]]}
NAMES = "design obs_cov obs_intercept transition state_cov state_intercept initial_mean initial_cov"


def declared(y, **matrices):
    with pm.Model() as model:
        ucm.SwitchingStateSpace("y", observed=y, **matrices)
    return model


def test_kim_1994(shared_data):
    data = reference_frame(shared_data, "kim_1994").loc[:"1984Q4"]
    model = declared(
        100 * np.log(data["gnp"]).diff().iloc[1:],
        regime_transition=[[0.442799, 0.557201], [0.049738, 0.950262]],
        design=[1, -1],
        obs_cov=0,
        obs_intercept=[[-1.291663], [-1.291663 + 2.237430]],
        transition=[[1.260842, -0.353435], [1, 0]],
        state_cov=np.diag([0.801414**2, 0]),
    )
    fit = fixed_fit(model, 10)
    terms = fit._systems.log_terms(np.array([0]))[0]
    assert terms[22:].sum() == pytest.approx(-178.915776, abs=1e-5)
    assert terms.sum() == pytest.approx(kim_loglik(model))
    published = data["gauss_filtered_cycle"].dropna()
    cycle = fit.component("state_0", kind="filtered")["mean"]
    np.testing.assert_allclose(cycle[published.index], published, atol=1e-4)


@pytest.mark.parametrize("count", [2, 3])
def test_without_states_it_is_statsmodels_markov_regression(gdp, count):
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    growth, rng = gdp.diff().to_numpy()[1:], np.random.default_rng(count)
    x, chain = np.sin(np.arange(len(growth))), rng.dirichlet(np.full(count, 2.0), count)
    const, slope, var = rng.normal(size=count), rng.normal(size=count), rng.uniform(0.3, 2, count)
    theirs = MarkovRegression(growth, count, exog=x, switching_variance=True).smooth(
        np.r_[chain[:, :-1].T.ravel(), const, slope, var], cov_type="none"
    )
    model = declared(
        growth,
        regime_transition=chain,
        obs_cov=var[:, None, None],
        obs_intercept=(const[:, None] + slope[:, None] * x)[..., None],
    )
    assert kim_loglik(model) == pytest.approx(theirs.llf, abs=1e-8)
    fit, row = fixed_fit(model, 10), None if count == 2 else "1"
    for kind in ("filtered", "smoothed"):
        ours = fit.component("regime", series=row, kind=kind)["mean"]
        expected = getattr(theirs, f"{kind}_marginal_probabilities")[:, 1]
        np.testing.assert_allclose(ours, expected, atol=1e-9)
    np.testing.assert_allclose(ucm.regime_durations(fit)["mean"], theirs.expected_durations)


@pytest.mark.parametrize("seed", range(4))
def test_every_matrix_can_switch(seed):
    reference, y = random_switching(np.random.default_rng(seed), 3, n=6, m=3, p=2)
    first = reference.systems[0]
    matrices = {
        name: np.array([getattr(s, name) for s in reference.systems]) for name in NAMES.split()
    }
    diffuse = np.isin(range(3), first.diffuse)
    model = declared(y, regime_transition=reference.transition, diffuse=diffuse, **matrices)
    assert kim_loglik(model) == pytest.approx(reference.kim(y)[0], abs=1e-3)
    # Replicated noise and intercepts come from the drawn regime, so the parts add up to the data.
    parts, seen = fixed_fit(model, 20), ~np.isnan(y[:, 1])
    total = sum(parts.component(name, series="y1")["mean"] for name in parts.components[:-1])
    np.testing.assert_allclose(total[seen], y[seen, 1], atol=1e-7)


@pytest.mark.parametrize("count", [2, 3])
def test_gradient_reaches_the_chain_and_the_matrices(count):
    theta, y = pt.vector("theta", shape=(2,)), np.random.default_rng(0).normal(size=(15, 1))
    variable = ucm.SwitchingStateSpace.dist(
        regime_transition=pt.special.softmax(theta[0] * np.diag(np.arange(1.0, count + 1)), axis=1),
        obs_cov=(theta[1] * np.arange(1.0, count + 1))[:, None, None],
        steps=15,
    )
    logp = pm.logp(variable, y)
    run = pytensor.function([theta], [logp, pytensor.grad(logp, theta)], mode=INTERPRETED)
    point = np.array([0.7, 0.5])
    expected = [(run(point + h)[0] - run(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(run(point)[1], expected, rtol=1e-5)


@pytest.mark.parametrize("mode", [INTERPRETED, "NUMBA"])
def test_draws_follow_the_chain(mode):
    variable = ucm.SwitchingStateSpace.dist(steps=50, size=2000, **LEVELS)
    high = pm.draw(variable, random_seed=1, mode=mode)[..., 0] > 2.5
    assert high[:, 0].mean() == pytest.approx(0.25, abs=0.04)
    assert high[:, 1:][high[:, :-1]].mean() == pytest.approx(0.7, abs=0.015)
    assert high[:, 1:][~high[:, :-1]].mean() == pytest.approx(0.1, abs=0.01)


WALK = {"transition": 1, "state_cov": 1, "diffuse": True}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"regime_transition": CHAIN.T}, "sum to 1 in each row"),
        ({"regime_transition": np.eye(2)}, "never leads"),
        ({"regime_transition": [0.9, 0.7]}, "square matrix"),
        ({"obs_cov": [[[1.0]], [[-1.0]]]}, "not a covariance"),
        ({"obs_intercept": [[0.0], [np.nan]]}, "missing or infinite"),
        ({"obs_intercept": [[0.0], [1.0], [2.0]]}, "obs_intercept has shape"),
        ({"labels": ["a", "b", "c"]}, "3 names for 2"),
        ({"design": 1}, "Give .*transition"),
        (WALK | {"design": [[[1.0]], [[2.0]]]}, "start diffuse"),
    ],
)
def test_bad_matrices_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        declared(np.arange(9.0), **LEVELS | changes)
