"""Where results go. Whether they can go there is settled before any long work."""

import re
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

FIT_FILE = "fit.nc"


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
        home = next(parent for parent in path.absolute().parents if parent.exists())
        try:
            TemporaryFile(dir=home).close()
        except OSError as error:
            raise OSError(
                f"Cannot write in '{home}': {error.strerror}. Choose another --output."
            ) from None


def save_figure(figure: Any, path: Path) -> None:
    """Write a figure and free it."""
    import matplotlib.pyplot as plt

    figure.savefig(path, dpi=150)
    plt.close(figure)
