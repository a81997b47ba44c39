"""A fit is the same whichever way it has travelled."""

import pickle
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import ucm_pymc as ucm
from tests.analysis import exact
from ucm_pymc._utils.compat import groups_of
from ucm_pymc.results.linear import LinearSystems
from ucm_pymc.results.posterior import notes_of

IN_A_NEW_PROCESS = """
import pickle, sys
import ucm_pymc as ucm
fit = pickle.load(sys.stdin.buffer)
print(ucm.log_evidence(fit)[0], fit.component("cycle")["mean"].iloc[-1])
"""


def test_a_pickled_fit_keeps_its_model_and_results(gdp_fit):
    other = pickle.loads(pickle.dumps(gdp_fit))
    assert [rv.name for rv in other.model.free_RVs] == [rv.name for rv in gdp_fit.model.free_RVs]
    assert groups_of(other.idata).keys() == groups_of(gdp_fit.idata).keys()
    pd.testing.assert_frame_equal(other.summary(), gdp_fit.summary())
    pd.testing.assert_frame_equal(other.forecast(4), gdp_fit.forecast(4))


@pytest.mark.slow
def test_a_pickled_fit_works_in_another_process(gdp_fit):
    fit = ucm.Fit(gdp_fit.model, gdp_fit.idata, states=False, random_seed=1)
    command = [sys.executable, "-c", IN_A_NEW_PROCESS]
    printed = subprocess.run(command, input=pickle.dumps(fit), capture_output=True, check=True)
    expected = ucm.log_evidence(fit)[0], fit.component("cycle")["mean"].iloc[-1]
    assert_allclose([*map(float, printed.stdout.split())], expected)


def test_a_model_that_cannot_be_pickled_leaves_its_evidence():
    fit = exact.single(exact.wander())
    fit.model.lock = threading.Lock()
    other = pickle.loads(pickle.dumps(fit))
    assert other.model is None
    assert ucm.log_evidence(other)[0] == ucm.log_evidence(fit)[0]


def test_one_of_many_fits_has_its_evidence_and_priors(gdp, gdp_fit):
    fit = ucm.fit_many(ucm.zoo.trend_cycle, {"us": gdp}, workers=1, random_seed=1)["us"]
    (value, error), (single, own) = ucm.log_evidence(fit), ucm.log_evidence(gdp_fit)
    assert value == pytest.approx(single, abs=4 * np.hypot(error, own))
    assert [*notes_of(fit)["prior_curves"]] == [rv.name for rv in gdp_fit.model.free_RVs]


def test_one_core_means_no_other_thread(monkeypatch):
    model = ucm.zoo.trend_cycle(exact.wander(), priors=exact.FIXED)
    monkeypatch.setattr(threading.Thread, "start", lambda self: pytest.fail("a thread started"))
    assert ucm.fit(model, draws=200, cores=1).idata.posterior_predictive["cycle"].size == 800 * 24


def test_components_and_usual_forecasts_share_one_smoothing(monkeypatch):
    fit, calls, smoothed = exact.single(exact.wander()), [], LinearSystems.smoothed
    monkeypatch.setattr(LinearSystems, "smoothed", lambda *a: calls.append(a) or smoothed(*a))
    spoilt = fit.component("cycle")
    spoilt.iloc[:] = 0
    assert fit.component("cycle")["sd"].all()
    near, _ = fit.forecast(8), ucm.decomposition(fit)
    assert len(calls) == 1
    pd.testing.assert_frame_equal(fit.forecast(30)[:8], near)


def test_labelled_draws_and_points_are_matched_by_label():
    with pm.Model() as model:
        ucm.observe(
            exact.wander(names=("a", "b")),
            ucm.RandomWalk("level", series=["a", "b"], cov=np.eye(2))
            + ucm.Noise("noise", series=["a", "b"]),
        )
    (dim,) = model.named_vars_to_dims["noise_var"]
    rest = {"noise_partial_corr": np.full(model["noise_partial_corr"].type.shape, 0.3)}
    point = pd.Series({"b": 9.0, "a": 0.1})
    draws = xr.Dataset({"noise_var": (("chain", "draw", dim), [[point]])}, {dim: point.index})
    draws["noise_partial_corr"] = ("chain", "draw", "pair"), [[[0.3]]]
    for given in ({"noise_var": point} | rest, draws.assign_coords(chain=[0], draw=[0])):
        summary = ucm.Fit(model, given, states=False).summary()["mean"]
        assert_allclose(summary[["noise_var[a]", "noise_var[b]"]], [0.1, 9.0])
        fits = (ucm.Fit(model, g, states=False) for g in (given, {"noise_var": [0.1, 9.0]} | rest))
        pd.testing.assert_frame_equal(*(fit.component("noise", series="a") for fit in fits))
