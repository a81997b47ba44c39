import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

import ucm_pymc as ucm

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
# Hypothesis also tries the constants of whatever modules are loaded, so its examples would depend
# on the order of the tests.
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data folder ../shared/data is absent")
    return folder


@pytest.fixture(scope="session")
def macro():
    """The example data, with the real quantities and prices in 100 times their logarithm."""
    data = ucm.datasets.us_macro()
    logged = ["gdp", "consumption", "investment", "government", "cpi", "population"]
    return data.assign(**{name: 100 * np.log(data[name]) for name in logged})


@pytest.fixture(scope="session")
def gdp(macro):
    return macro["gdp"]


@pytest.fixture(scope="session")
def gdp_fit(gdp):
    """The default fit. Tests must not change it."""
    return ucm.fit(ucm.zoo.trend_cycle(gdp), random_seed=1)
