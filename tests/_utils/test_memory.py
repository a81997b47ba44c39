import ctypes
import gc
import sys
from types import SimpleNamespace

import pytest

from ucm_pymc._utils import memory


def test_windows_reports_its_own_memory(monkeypatch):
    def status_of(status):
        assert (
            ctypes.cast(status, ctypes.POINTER(ctypes.c_uint32))[0] == ctypes.sizeof(status) == 64
        )
        status[1] = 8 * 10**9
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=status_of))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(memory, "_LIMITS", ())
    with monkeypatch.context() as patch, pytest.raises(MemoryError, match=r"machine's 8\.0 GB"):
        patch.setattr(sys, "platform", "win32")
        memory.check_memory(6e8, "This", "Ask for less.")


def test_a_container_counts_with_its_limit(monkeypatch, tmp_path):
    (tmp_path / "none").write_text("max\n")
    (tmp_path / "limit").write_text("100000000\n")
    monkeypatch.setattr(memory, "_LIMITS", (tmp_path / "none", tmp_path / "limit"))
    with pytest.raises(MemoryError, match=r"machine's 0\.1 GB"):
        memory.check_memory(1e7, "This", "Ask for less.")


def test_the_collector_resumes_after_the_outermost_pause():
    with pytest.raises(KeyError), memory.collector_paused():
        with memory.collector_paused():
            pass
        assert not gc.isenabled()
        raise KeyError
    assert gc.isenabled()
