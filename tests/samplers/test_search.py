import sys
from types import SimpleNamespace

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ucm_pymc._utils.parallel import Runner
from ucm_pymc.samplers import nuts
from ucm_pymc.samplers.chains import Settings, run_chains
from ucm_pymc.samplers.compiled import Compiled
from ucm_pymc.samplers.search import allot, find_basins, walk_to_mass
from ucm_pymc.samplers.walker import Walker

ONE_CORE = Runner(cores=1)


def two_bells():
    """The bell at 1 holds 90% of the mass; that at -1 is 3.8 log units higher."""
    x = pt.dvector("x")
    is_wide = x.sum() > 0
    centre, sd = pt.switch(is_wide, 1.0, -1.0), pt.switch(is_wide, 0.02, 0.001)
    square = ((x - centre) ** 2).sum()
    bell = pt.log(pt.switch(is_wide, 0.9, 0.1) / sd**2) - square / sd**2 / 2
    # Slopes without mass lead each walk to the bell of its own side.
    return Compiled([x], [(2,)], pt.maximum(bell, -100 - 10 * pt.log(square + 1e-4))[None])


def sampled(density, chains, seed):
    rng = np.random.default_rng(seed)
    starts = walk_to_mass(density, np.zeros(2), chains, rng, ONE_CORE)
    walkers = [Walker(density, start, rng.spawn(1)[0]) for start in starts]
    return starts, *starts.checked(
        run_chains(walkers, Settings(300, 0, chains, 5), 2000, 5, ONE_CORE)
    )


@pytest.mark.parametrize("seed", range(4))
def test_walks_weigh_modes_by_mass_and_own_up_to_what_they_leave_out(seed):
    starts, points, stats = sampled(two_bells(), 4, seed)
    assert all(start.sum() > 0 for start in starts)
    assert_allclose(starts.shares, [0.9, 0.1], atol=0.04)
    assert_allclose(points.mean(axis=(0, 1)), 1, atol=0.005)
    assert_allclose(stats["missed_mass"], 0.1, atol=0.04)


@given(st.lists(st.floats(1e-6, 1), min_size=1, max_size=8), st.integers(1, 9))
def test_every_heavy_mode_gets_a_chain_while_there_are_any(masses, chains):
    shares = np.sort(masses)[::-1] / sum(masses)
    counts = np.bincount(allot(shares, chains), minlength=len(shares))
    assert counts.sum() == chains and counts[0] > 0 and (np.diff(counts) <= 0).all()
    assert (counts[:chains][shares[:chains] >= 0.15] > 0).all()
    assert not counts[1:][shares[1:] < 0.15].any()


def test_climbs_keep_a_wide_mode_that_lies_far_below_a_narrow_one():
    centres, sds = np.array([[0.0] * 4, [1.0] * 4]), np.array([[0.01], [0.5]])

    def mixture(point):
        z = (point - centres) / sds
        logs = np.log([0.25, 0.75]) - (z**2 / 2 + np.log(sds)).sum(axis=1)
        total = np.logaddexp(*logs)
        return np.r_[total, np.exp(logs - total) @ (-z / sds)]

    wide, narrow = find_basins(mixture, np.zeros(4), np.random.default_rng(0), ONE_CORE)
    assert narrow.value - wide.value > 14
    assert wide.log_mass - narrow.log_mass == pytest.approx(np.log(3), abs=0.02)


def test_without_nutpie_our_own_nuts_serves(monkeypatch):
    monkeypatch.setitem(sys.modules, "nutpie.compiled_pyfunc", None)
    monkeypatch.delattr(nuts, "_run_nutpie")
    sd = np.array([0.01, 30.0])
    bell = SimpleNamespace(
        start=np.zeros(2),
        density_and_gradient=lambda x: np.r_[-((x / sd) ** 2).sum() / 2, -x / sd**2],
    )
    counts = {"draws": 900, "tune": 500, "chains": 2, "target_accept": None}
    points, _ = nuts.sample_nuts(bell, rng=np.random.default_rng(0), runner=ONE_CORE, **counts)
    assert_allclose(points.std(axis=(0, 1)), sd, rtol=0.08)
