import errno
import os
import tempfile
from pathlib import Path

import pytest

from ucm_pymc.reporting.publish import publishing, tables_of

NAMES = ("fit.nc", "gap.csv", "report.html")


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def write_all(draft):
    for name in NAMES:
        draft.page(name, "new")


@pytest.fixture
def home(tmp_path):
    (folder := tmp_path / "out").mkdir()
    for name in (*NAMES, "stale.csv", "mine.txt"):
        (folder / name).write_text("old")
    return folder


def test_a_set_replaces_the_old_one_and_nothing_else(home):
    with publishing(home, ["stale.csv"]) as draft:
        write_all(draft)
    assert contents(home) == dict.fromkeys(NAMES, "new") | {"mine.txt": "old"}
    assert len(list(home.iterdir())) == 4


@pytest.mark.parametrize("locked", [*NAMES, "stale.csv"])
def test_a_file_held_by_another_program_leaves_two_whole_sets(home, monkeypatch, locked):
    before, replace = contents(home), os.replace

    def as_on_windows(source, target):
        if home / locked in (source, target):
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    with (
        pytest.raises(OSError, match=f"{locked}.*new_results"),
        publishing(home, ["stale.csv"]) as draft,
    ):
        write_all(draft)
    assert contents(home) == before
    assert contents(home / "new_results") == dict.fromkeys(NAMES, "new")


def test_a_file_that_the_disk_refuses_goes_elsewhere(home, monkeypatch, tmp_path):
    def save(path):
        path.write_text("half")
        if home in path.parents:
            raise OSError(errno.ENOSPC, "No space left on device")
        path.write_text("new")

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before = contents(home)
    with (
        pytest.raises(OSError, match=r"No space left.*instead") as caught,
        publishing(home) as draft,
    ):
        draft.write("fit.nc", save)
        draft.page("report.html", "new")
    (rescued,) = tmp_path.glob("ucm_*/fit.nc")
    assert rescued.read_text() == "new"
    assert str(rescued.parent) in str(caught.value)
    assert contents(home) == before
    assert contents(home / "new_results") == {"report.html": "new"}


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_the_fit_survives_a_failure_of_the_report(home, error):
    before = contents(home)
    for folder, place in ((home, home / "new_results"), (home / "empty", home / "empty")):
        with pytest.raises(error) as caught, publishing(folder, NAMES) as draft:
            draft.page("fit.nc", "new")
            raise error
        assert contents(place) == {"fit.nc": "new"}
        assert str(place) in caught.value.__notes__[0]
    assert contents(home) == before


def test_a_page_owns_only_the_tables_of_its_name(tmp_path):
    text = "<li>Tables: us_gap.csv, ../us_up.csv, other.csv, us_levels.csv.</li>"
    for name in ("us.html", "copy.html"):
        Path(tmp_path, name).write_text(text)
    assert tables_of(tmp_path / "us.html") == ["us_gap.csv", "us_levels.csv"]
    assert tables_of(tmp_path / "copy.html") == tables_of(tmp_path / "absent.html") == []
