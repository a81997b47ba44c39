import errno
import importlib.metadata
import os
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import ucm_pymc as ucm
from ucm_pymc._utils.compat import az, groups_of, make_idata


def made_up(model, **values):
    """A fit with a few arbitrary draws, which needs no sampler."""
    rng = np.random.default_rng(0)
    draws = {
        name: (("chain", "draw"), value * rng.uniform(0.9, 1.1, (2, 6)))
        for name, value in values.items()
    }
    return ucm.Fit(model, xr.Dataset(draws, {"chain": [0, 1], "draw": range(6)}), random_seed=1)


def odd_names(macro):
    data = macro[["gdp", "unemployment"]].set_axis(["BNP/år <b>", "=1+1"], axis=1)
    data.iloc[[0, 50, -1], 1] = np.nan
    with pm.Model() as model:
        gap = ucm.Cycle("gap ø", rho=0.8, frequency=0.3, var=0.5)
        jobs = ucm.RandomWalk("nairu", var=0.1) + (pm.Normal("okun") * gap.lag(1)).named("a, b")
        ucm.observe(data, {"BNP/år <b>": ucm.Trend("t", slope_var=0.01) + gap, "=1+1": jobs})
    return made_up(model, okun=-0.4)


def level(data, **options):
    with pm.Model() as model:
        extra = ucm.Outliers("out", options.pop("outliers"), var=9.0) if options else 0
        ucm.observe(data, ucm.RandomWalk("level") + ucm.Noise("noise", var=0.2) + extra)
    return made_up(model, level_var=1.0)


def mixed(macro):
    y = macro["unemployment"]
    annual = y[:"1969"].groupby(y[:"1969"].index.asfreq("Y")).mean()
    return level([annual, y["1970":]])


def dated(first, frequency):
    index = pd.period_range(first, periods=30, freq=frequency)
    return lambda macro: level(macro["rate"].iloc[:30].set_axis(index))


def raw(macro):
    with pm.Model() as model:
        matrices = {"design": [[1.0]], "obs_cov": [[0.3]], "state_cov": [[1.0]]}
        ucm.StateSpace("y", transition=[[pm.Uniform("rho")]], observed=macro["rate"], **matrices)
    return made_up(model, rho=0.8)


CASES = {
    "odd names": odd_names,
    "mixed frequency": mixed,
    "raw matrices": raw,
    "outliers": lambda macro: level(macro["rate"], outliers=["1980"]),
    "undated": lambda macro: level(macro["rate"].to_numpy()),
    "extended": lambda macro: level(macro["rate"][:"1999"]).extend(macro["rate"]),
    "old years": dated("1700", "Y"),
    "years before 1678": dated("1270", "Y"),
    "quarters across 1582": dated("1580Q1", "Q"),
    "years after 2262": dated("2250", "Y"),
    "years of three digits": dated("0900", "Y"),
    "fiscal quarters": dated("1990Q1", "Q-MAR"),
    "weeks": dated("2020-01-03", "W-FRI"),
}


@pytest.fixture(scope="module")
def saved(gdp, tmp_path_factory):
    with pytest.warns(ucm.FitWarning):
        fit = ucm.fit(ucm.zoo.trend_cycle(gdp[:60]), draws=100, chains=2, random_seed=1)
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    fit.save(path)
    return fit, path


@pytest.fixture
def copy(saved, tmp_path):
    (tmp_path / "copy.nc").write_bytes(saved[1].read_bytes())
    return tmp_path / "copy.nc"


@pytest.mark.parametrize("case", CASES)
def test_a_loaded_fit_is_the_saved_one(case, macro, tmp_path):
    fit = CASES[case](macro)
    fit.save(tmp_path / "første.nc")
    ucm.load(tmp_path / "første.nc").save(tmp_path / "again.nc")
    loaded = ucm.load(str(tmp_path / "again.nc"))
    pd.testing.assert_frame_equal(loaded.data, fit.data)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(loaded.forecast(3), fit.forecast(3))
    name = fit.components[0]
    pd.testing.assert_frame_equal(loaded.component(name), fit.component(name))
    assert loaded.warnings == fit.warnings
    assert groups_of(loaded.idata).keys() == groups_of(fit.idata).keys()
    for name, group in groups_of(fit.idata).items():
        xr.testing.assert_equal(groups_of(loaded.idata)[name], group)


def test_what_other_samplers_leave_in_their_groups_is_kept(macro, tmp_path):
    fit = level(macro["rate"])
    ragged = np.array([[0.1, 1.0], [1.0]], dtype=object)  # as from pm.sample_smc
    variables = {"beta": ("chain", ragged), "diverging": ("chain", [False, False])}
    periods = pd.period_range("2000Q1", periods=2, freq="Q")
    stats = xr.Dataset(variables, {"when": periods}, {"settings": {"a": None}, "done": True})
    stats["pairs"] = xr.DataArray(np.eye(2), dims=("i", "j")).stack(ij=("i", "j"))
    groups = {"posterior": groups_of(fit.idata)["posterior"], "sample_stats": stats}
    ucm.Fit(fit.model, make_idata(groups)).save(tmp_path / "fit.nc")
    found = groups_of(ucm.load(tmp_path / "fit.nc").idata)["sample_stats"]
    assert list(found["beta"].values) == ["[0.1, 1.0]", "[1.0]"]
    assert list(found["pairs"].values) == [1, 0, 0, 1]
    assert found["diverging"].dtype == bool
    assert list(found.indexes["when"]) == list(periods.to_timestamp())


def test_a_new_process_gives_the_same_results(saved):
    fit, path = saved
    results = (
        "[fit.component('cycle').iloc[-1, 2], fit.forecast(4, change=4).iloc[-1, 0], "
        "*ucm.compare({'one': fit}).loc['one', ['log_evidence', 'elpd_loo']]]"
    )
    script = f"import sys, ucm_pymc as ucm; fit = ucm.load(sys.argv[1]); print(*{results})"
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    expected = eval(results, {"fit": fit, "ucm": ucm})
    np.testing.assert_allclose(np.array(done.stdout.split(), float), expected, rtol=1e-10)


def test_plain_arviz_opens_the_file(saved):
    fit, path = saved
    idata = az.from_netcdf(path)
    np.testing.assert_array_equal(idata.posterior["cycle_rho"], fit.idata.posterior["cycle_rho"])
    assert "cycle_rho" in az.summary(idata).index
    assert len(az.loo(idata, pointwise=True).pareto_k) == 60


def test_a_failed_write_leaves_the_old_file(saved, copy, monkeypatch):
    def full_disk(_):
        raise OSError(28, "whatever")

    before = copy.read_bytes()
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"Cannot save to .*copy\.nc.*No space left"):
        saved[0].save(copy)
    assert list(copy.parent.iterdir()) == [copy]
    assert copy.read_bytes() == before


_FULL_DISK = """
import gc, resource, signal, sys
import ucm_pymc as ucm
fit = ucm.load(sys.argv[1])
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
for limit in (0, 5000, 100_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
    try:
        fit.save(sys.argv[1])
    except OSError as error:
        print(error.errno)
    gc.collect()
print(len(fit.data))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")
def test_a_full_disk_leaves_the_process_and_the_fit_alive(copy):
    before = copy.read_bytes()
    printed = subprocess.check_output([sys.executable, "-B", "-c", _FULL_DISK, copy], text=True)
    assert printed.split() == [str(errno.EFBIG)] * 3 + ["60"]
    assert list(copy.parent.iterdir()) == [copy] and copy.read_bytes() == before


def test_a_file_that_another_program_has_locked_opens(saved, copy):
    fcntl = pytest.importorskip("fcntl")
    with copy.open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        pd.testing.assert_frame_equal(ucm.load(copy).data, saved[0].data)


def test_hdf5_never_sees_a_path_so_it_needs_no_locks(saved, copy, monkeypatch):
    opened, original = [], h5py.File.__init__

    def spy(self, name, *args, **options):
        opened.append(name)
        original(self, name, *args, **options)

    monkeypatch.setattr(h5py.File, "__init__", spy)
    ucm.load(copy).save(copy)
    assert opened and not any(isinstance(name, str | bytes | os.PathLike) for name in opened)


def test_a_file_that_cannot_be_read_just_now_is_not_called_damaged(copy, monkeypatch):
    def lost_connection(_):
        raise OSError(errno.EIO, "whatever")

    monkeypatch.setattr(type(copy), "read_bytes", lost_connection)
    with pytest.raises(OSError, match=r"Cannot read .*copy\.nc.*Input/output error"):
        ucm.load(copy)


def test_a_checkout_that_is_not_installed_can_save(saved, copy, monkeypatch):
    def find(name):
        if "ucm" in name:
            raise importlib.metadata.PackageNotFoundError(name)
        return original(name)

    original = importlib.metadata.distribution
    monkeypatch.setattr(importlib.metadata, "distribution", find)
    saved[0].save(copy)
    with h5py.File(copy) as file:
        assert ucm.__version__ in str(file["ucm_system"].attrs["written_by"])


def test_only_latent_scales_raise_the_format_version(gdp, copy):
    with h5py.File(copy) as file:
        assert file["ucm_system"].attrs["format_version"] == 1
    with pm.Model() as model:
        noise = ucm.Noise("noise", var=0.2, scale=ucm.HeavyTails("spikes", nu=4))
        ucm.observe(gdp[:12], ucm.RandomWalk("level", var=1.0) + noise)
    point = {rv.name: np.ones((1, 2, *rv.type.shape)) for rv in model.free_RVs}
    dims = {name: ("chain", "draw", *model.named_vars_to_dims[name]) for name in point}
    draws = xr.Dataset({k: (dims[k], v) for k, v in point.items()}, {"chain": [0], "draw": [0, 1]})
    ucm.Fit(model, draws, states=False).save(copy)
    with h5py.File(copy) as file:
        assert file["ucm_system"].attrs["format_version"] == 2


def test_a_loaded_file_is_closed_and_can_be_replaced(copy):
    fit = ucm.load(copy)
    h5py.File(copy, "r+").close()
    fit.save(copy)
    pd.testing.assert_frame_equal(ucm.load(copy).summary(), fit.summary())


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_cut_file_is_refused(copy, share):
    content = copy.read_bytes()
    copy.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match="damaged"):
        ucm.load(copy)


@pytest.mark.parametrize(
    "name", ["posterior/cycle_rho", "ucm_system/varying", "ucm_system/data", "observed_data/time"]
)
def test_a_changed_number_is_noticed(copy, name):
    with h5py.File(copy, "r+") as file:
        file[name][0] += 1
    with pytest.raises(ValueError, match="damaged"):
        ucm.load(copy)


def test_newer_foreign_and_absent_files_are_explained(saved, copy):
    with h5py.File(copy, "r+") as file:
        file["ucm_system"].attrs["format_version"] = 3
    with pytest.raises(ValueError, match=r"version 3.*Upgrade"):
        ucm.load(copy)
    groups_of(saved[0].idata)["posterior"].to_netcdf(copy, group="posterior", engine="h5netcdf")
    with pytest.raises(ValueError, match=r"not written by Fit\.save"):
        ucm.load(copy)
    with pytest.raises(FileNotFoundError, match="no file"):
        ucm.load(copy.with_name("absent.nc"))
    with pytest.raises(FileNotFoundError, match="folder that exists"):
        saved[0].save(copy.parent / "absent" / "fit.nc")
