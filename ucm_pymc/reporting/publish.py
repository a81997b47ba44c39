"""Replace a set of result files as a whole, and never lose one that could not be written."""

import contextlib
import itertools
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from ucm_pymc.data.export import write_csv

_WAITING = "new_results"


def _fresh_folder(home: Path) -> Path:
    names = itertools.chain([_WAITING], (f"{_WAITING}_{k}" for k in itertools.count(2)))
    while True:
        with contextlib.suppress(FileExistsError):
            (folder := home / next(names)).mkdir()
            return folder


def _reason(error: OSError) -> str:
    return str(error.strerror or error).rstrip(".")


class Draft:
    """New files, which wait in a subfolder until all of them are written."""

    def __init__(self, home: Path) -> None:
        self._made = [path for path in (home, *home.parents) if not path.exists()]
        home.mkdir(parents=True, exist_ok=True)
        self.home, self.folder = home, _fresh_folder(home)
        self.names: list[str] = []
        #: A sentence for each file that could not be written here.
        self.problems: list[str] = []
        self._elsewhere: Path | None = None

    def write(self, name: str, writer: Callable[[Path], object]) -> None:
        """Write one file. If the disk refuses it, try the system's temporary folder, and go on."""
        try:
            writer(self.folder / name)
            self.names.append(name)
            return
        except OSError as error:
            problem = f"Could not write '{self.home / name}': {_reason(error)}."
        with contextlib.suppress(OSError):
            (self.folder / name).unlink()
        try:
            self._elsewhere = self._elsewhere or Path(tempfile.mkdtemp(prefix="ucm_"))
            writer(self._elsewhere / name)
            problem += f" It is in '{self._elsewhere}' instead."
        except OSError:
            if self._elsewhere is not None:
                with contextlib.suppress(OSError):
                    (self._elsewhere / name).unlink()
        self.problems.append(problem)

    def table(self, name: str, table: pd.DataFrame) -> None:
        """Write a CSV file."""
        self.write(name, lambda path: write_csv(table, path))

    def page(self, name: str, html: str) -> None:
        """Write an HTML file."""
        self.write(name, lambda path: path.write_text(html, encoding="utf-8", errors="replace"))

    def _replace(self, old: list[str]) -> None:
        """Move the old files out and the new ones in. A failure undoes every move."""
        aside, done = _fresh_folder(self.folder), []
        moves = [(self.home / name, aside / name) for name in old]
        moves += [(self.folder / name, self.home / name) for name in self.names]
        try:
            for source, target in moves:
                os.replace(source, target)
                done.append((source, target))
        except BaseException:
            for source, target in reversed(done):
                os.replace(target, source)
            aside.rmdir()
            raise
        with contextlib.suppress(OSError):
            for name in old:
                (aside / name).unlink()
            aside.rmdir()

    def _old(self, stale: Iterable[str]) -> list[str]:
        names = dict.fromkeys([*self.names, *stale])
        return [name for name in names if os.path.lexists(self.home / name)]

    def finish(self, stale: Iterable[str], is_whole: bool) -> str:
        """Put the files in place, and return what went wrong. Half a set replaces no old one."""
        old, is_moved = self._old(stale), False
        if folders := [name for name in old if (self.home / name).is_dir()]:
            self.problems.append(f"'{self.home / folders[0]}' is a folder.")
        elif not old or (is_whole and not self.problems):
            try:
                self._replace(old)
                is_moved = True
            except OSError as error:
                name = Path(error.filename or "").name
                self.problems.append(
                    f"Could not replace '{self.home / name}': {_reason(error)}. Is it open in "
                    "another program?"
                )
        for folder in filter(None, (self.folder, self._elsewhere, *self._made)):
            with contextlib.suppress(OSError):
                folder.rmdir()  # only if it is empty
        if self.names and not is_moved:
            self.problems.append(
                f"The old results are unchanged, and the new ones are in '{self.folder}'."
            )
        elif self.names and (self.problems or not is_whole):
            self.problems.append(f"Written in '{self.home}': {', '.join(self.names)}.")
        return " ".join(self.problems)


@contextmanager
def publishing(home: Path, stale: Iterable[str] = ()) -> Iterator[Draft]:
    """Yield a draft, and at the end put its files in `home` in place of those and of `stale`.

    Whatever goes wrong, the files that were written survive, the error says where, and `home`
    holds no mixture of old and new.
    """
    draft = Draft(home)
    try:
        yield draft
    except BaseException as error:
        if remark := draft.finish(stale, is_whole=False):
            error.add_note(remark)
        raise
    if problems := draft.finish(stale, is_whole=True):
        raise OSError(problems)


def tables_of(report: Path) -> list[str]:
    """Return the tables that an earlier report lists as its own, which go when it does."""
    try:
        found = re.search(r"<li>Tables: (.*?)\.</li>", report.read_text("utf-8", "replace"))
    except OSError:
        return []
    names = found[1].split(", ") if found else []
    # A copy of the page under another name does not own the tables that it lists.
    own = rf"({re.escape(report.stem)}_{'|' * (report.name == 'report.html')})[a-z_]+\.csv"
    return [name for name in names if re.fullmatch(own, name)]
