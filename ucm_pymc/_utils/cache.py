"""Where downloads and generated kernels are kept between runs."""

import os
import tempfile
from functools import cache
from pathlib import Path

import platformdirs


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="ucm_pymc-")


def cache_folder(name: str) -> Path:
    """Return a writable folder for one kind of cached file.

    Parameters
    ----------
    name : str
        The folder's name, under ``UCM_PYMC_CACHE`` or else the user's cache folder.

    Returns
    -------
    pathlib.Path
        The folder, or one that lasts for this process where that is not writable.
    """
    root = os.environ.get("UCM_PYMC_CACHE") or platformdirs.user_cache_dir("ucm_pymc")
    folder = Path(root) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    except OSError:
        pass
    folder = Path(_scratch().name) / name
    folder.mkdir(exist_ok=True)
    return folder
