"""Where results go. Whether they can go there is settled before any long work."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ucm_pymc._utils.files import check_writable

FIT_FILE, REPORT_FILE = "fit.nc", "report.html"


def default_folder(source: str, columns: list[str], suffix: str = "") -> Path:
    """Name a folder in the working one after the file, and after the series if one was chosen."""
    stem = re.sub(r"(\.[A-Za-z]{2,4})+$", "", re.split(r"[/\\]", source.rstrip("/"))[-1])
    parts = [re.sub(r"\W+", "_", part).strip("_")[:40] for part in (stem, *columns[:3], suffix)]
    return Path("_".join(["ucm", *filter(None, parts)]))


def check_free(paths: Iterable[Path], overwrite: bool) -> None:
    """Refuse to replace a file unasked, or to start work whose results cannot be written."""
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"'{path}' is a folder. Give --output another name.")
        if path.exists() and not overwrite:
            raise FileExistsError(
                f"'{path}' exists already. Pass --overwrite to replace it, or choose another "
                "--output."
            )
        if path.exists():
            try:
                path.open("r+b").close()
            except OSError as error:
                raise OSError(
                    f"Cannot replace '{path}': {error.strerror}. Close it if another program has "
                    "it open, or choose another --output."
                ) from None
        home = next(parent for parent in path.absolute().parents if parent.exists())
        try:
            check_writable(home)
        except OSError as error:
            raise OSError(
                f"Cannot write in '{home}': {error.strerror}. Choose another --output."
            ) from None


def saved_fit(text: str) -> Path:
    """Return the file of a saved fit, which may be named by its folder."""
    path = Path(text).expanduser()
    path = path / FIT_FILE if path.is_dir() else path
    if not path.is_file():
        raise FileNotFoundError(f"There is no saved fit '{path}'. Make one with 'ucm fit FILE'.")
    return path


def save_figure(draft: Any, name: str, figure: Any) -> None:
    """Add a figure to a draft, and free it."""
    import matplotlib.pyplot as plt

    try:
        draft.write(name, lambda path: figure.savefig(path, dpi=150))
    finally:
        plt.close(figure)
