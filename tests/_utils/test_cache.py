import os
import subprocess
import sys
import tempfile
from pathlib import Path

import platformdirs
import pytest

from ucm_pymc._utils import cache
from ucm_pymc._utils.cache import cache_folder, read_entry, write_entry
from ucm_pymc.cli import main

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs owners and modes")
NAME = f"{0:032x}.code"


@pytest.fixture(autouse=True)
def places(tmp_path, monkeypatch):
    """Every place to which the cache can fall back lies in the test's own folder."""
    monkeypatch.setenv("UCM_PYMC_CACHE", str(tmp_path / "chosen"))
    monkeypatch.setattr(platformdirs, "user_cache_dir", lambda _: str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


@pytest.fixture
def entry():
    write_entry(cache_folder("kernels") / NAME, b"machine code")
    assert read_entry(cache_folder("kernels") / NAME) == b"machine code"
    return cache_folder("kernels") / NAME


@pytest.mark.parametrize("spoil", [lambda b: b"", lambda b: b[:-1], lambda b: b[:-1] + b"?"])
def test_a_bad_entry_is_a_miss(entry, spoil):
    entry.write_bytes(spoil(entry.read_bytes()))
    assert read_entry(entry) is None


def test_an_entry_under_another_name_is_a_miss(entry):
    assert read_entry(entry.rename(entry.with_name(f"{1:032x}.code"))) is None


def test_a_failed_write_is_ignored_and_leaves_nothing(entry, monkeypatch):
    def over_quota(*_):
        raise OSError(122, "Disk quota exceeded")

    monkeypatch.setattr(os, "replace", over_quota)
    write_entry(entry.with_name("other"), b"more")
    assert list(entry.parent.iterdir()) == [entry]


@posix
def test_code_that_others_could_have_written_is_a_miss(entry, monkeypatch):
    entry.chmod(0o664)
    assert read_entry(entry) is None
    entry.chmod(0o600)
    monkeypatch.setattr(os, "geteuid", lambda: entry.stat().st_uid + 1)
    assert read_entry(entry) is None


@posix
def test_a_folder_that_others_can_write_is_passed_over_for_a_private_one(tmp_path):
    (tmp_path / "chosen" / "kernels").mkdir(parents=True)
    (tmp_path / "chosen" / "kernels").chmod(0o777)
    assert cache_folder("kernels") == tmp_path / "chosen" / f"kernels-{os.geteuid()}"
    assert cache_folder("kernels").stat().st_mode & 0o777 == 0o700


def test_the_cache_falls_back_on_the_home_and_then_on_the_temporary_folder(tmp_path):
    (tmp_path / "chosen").touch()
    assert cache_folder("kernels") == tmp_path / "home" / "kernels"
    cache_folder("kernels").rmdir()
    (tmp_path / "home").rmdir()
    (tmp_path / "home").touch()
    assert cache_folder("kernels").parent == tmp_path and cache_folder("kernels").is_dir()


def test_a_full_cache_loses_what_was_used_longest_ago(monkeypatch):
    paths = [cache_folder("kernels") / f"{k:032x}.code" for k in range(5)]
    for k, path in enumerate(paths[:4]):
        write_entry(path, bytes(968))
        os.utime(path, (k, k))
    read_entry(paths[0])
    monkeypatch.setattr(cache, "MOST_BYTES", 2500)
    cache._trim_once.cache_clear()
    write_entry(paths[4], b"")
    assert [path.exists() for path in paths] == [True, False, False, True, True]


def test_the_command_finds_and_clears_our_files_alone(entry, capsys):
    (entry.parent / "thesis.tex").touch()
    assert main(["cache"]) == 0
    assert f"1 file, 0.0 MB in {entry.parent}" in capsys.readouterr().out
    assert main(["cache", "--clear"]) == 0
    assert [path.name for path in entry.parent.iterdir()] == ["thesis.tex"]


_GRAPH = """
import resource, signal, sys
import pytensor.tensor as pt
from ucm_pymc.samplers.compiled import Compiled
if sys.argv[1:]:
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
x = pt.dvector("x")
print(Compiled([x], [(2,)], 2 * x)([1.0, 3.0]))
"""


@posix
@pytest.mark.slow
def test_graphs_compile_side_by_side_then_over_cut_files_and_over_quota(tmp_path):
    def start(*arguments):
        flags = {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path / 'pytensor'}"}
        command = [sys.executable, "-B", "-c", _GRAPH, *arguments]
        return subprocess.Popen(command, env=os.environ | flags, stdout=subprocess.PIPE, text=True)

    assert [process.communicate()[0] for process in [start(), start()]] == ["[2. 6.]\n"] * 2
    entries = list(cache_folder("kernels").iterdir())
    assert len(entries) > 2 and all(map(read_entry, entries))
    assert not list((tmp_path / "pytensor").rglob("*.nb[ic]"))
    for path in entries:
        os.truncate(path, 100)
    assert start("over quota").communicate()[0] == "[2. 6.]\n"
    assert {*cache_folder("kernels").iterdir()} == {*entries}


@pytest.mark.skipif(sys.platform != "linux", reason="describes a Linux server")
def test_pymc_starts_quietly_without_a_home_or_a_compiler(tmp_path):
    (tmp_path / "home").touch()
    environment = {
        "HOME": str(tmp_path / "home"),
        "PATH": "",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    environment["UCM_PYMC_CACHE"] = str(tmp_path / "with, a comma")
    script = "import ucm_pymc as ucm; ucm.Trend; import pytensor, matplotlib; "
    script += "print(pytensor.config.compiledir)"
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert Path(done.stdout.decode()).is_relative_to(tmp_path / "with, a comma")
