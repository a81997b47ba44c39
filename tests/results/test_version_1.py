"""Files of the first format, one written under each PyMC, must load under both for good."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ucm_pymc as ucm
from tests.results import make_version_1 as made
from ucm_pymc._utils.compat import az


def test_the_linear_file_gives_what_its_model_gives_today():
    old, new = ucm.load(made.path_of("linear")), made.linear()
    pd.testing.assert_frame_equal(old.data, new.data)
    pd.testing.assert_frame_equal(old.summary(), new.summary())
    pd.testing.assert_frame_equal(old.forecast(4), new.forecast(4))
    for name in new.components:
        pd.testing.assert_frame_equal(old.component(name), new.component(name))


def test_the_switching_file_gives_what_its_model_gives_today():
    old, new = ucm.load(made.path_of("switching")), made.switching()
    draws = np.arange(4)
    np.testing.assert_allclose(old._systems.log_terms(draws), new._systems.log_terms(draws))
    pd.testing.assert_frame_equal(*(fit.component("regime") for fit in (old, new)))


@pytest.mark.parametrize("kind", ["linear", "switching"])
def test_plain_arviz_opens_both(kind):
    assert az.from_netcdf(made.path_of(kind)).posterior.sizes["draw"] == 2


def test_drawn_regimes_are_saved(tmp_path):
    fit = ucm.load(made.path_of("switching"))
    paths = np.random.default_rng(0).integers(2, size=(4, len(fit._systems.padded_y)), dtype="u1")
    fit._systems = replace(fit._systems, paths=paths, particles=64)
    fit.save(tmp_path / "fit.nc")
    loaded = ucm.load(tmp_path / "fit.nc")
    assert loaded._systems.particles == 64
    np.testing.assert_allclose(loaded.component("regime")["mean"], paths.mean(axis=0)[-23:])
