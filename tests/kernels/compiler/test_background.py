import sys

from ucm_pymc.kernels.compiler import background
from ucm_pymc.kernels.compiler.background import await_entry, fill_in_background
from ucm_pymc.kernels.linear.precompile import KERNELS


def test_an_entry_is_awaited_until_it_is_there_or_its_process_has_ended(tmp_path, monkeypatch):
    written, forgotten = tmp_path / "written", tmp_path / "forgotten"
    (tmp_path / "filler.py").write_text(f"open({str(written)!r}, 'w'); raise SystemExit(1)")
    monkeypatch.syspath_prepend(tmp_path)
    fill_in_background("filler", [written, forgotten])
    await_entry(written)
    assert written.exists()
    await_entry(forgotten)
    assert background._awaited[forgotten].returncode == 1


def test_nothing_is_awaited_with_a_full_cache_or_if_no_process_can_start(tmp_path, monkeypatch):
    fill_in_background("this", [tmp_path])
    monkeypatch.setattr(sys, "executable", str(tmp_path / "forbidden"))
    fill_in_background("this", [tmp_path / "entry"])
    assert not {tmp_path, tmp_path / "entry"} & {*background._awaited}


def test_the_kernels_are_compiled_ahead_for_the_types_that_a_fit_passes(gdp_fit):
    gdp_fit.component("cycle", kind="filtered")
    for kernel, types in KERNELS.items():
        assert set(kernel.signatures) <= {types}
