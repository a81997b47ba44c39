"""Where machine code and downloads are kept between runs.

A cache is only a cache: a bad entry is a miss, and a failed write is ignored. Entries hold code,
so a user reads only those that nobody else could have written.
"""

import contextlib
import hashlib
import os
import re
import stat
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import platformdirs

from ucm_pymc._utils.files import check_writable, write_whole

#: Beyond this, a folder loses the files that were used longest ago.
MOST_BYTES = 500_000_000
# The folder may be one that holds other things, so only files with our own names are removed.
_OUR_FILES = {
    "kernels": r"[0-9a-f]{32}\.code|ucm_generated_[0-9a-f]+\.(py|.+\.nb[ic]|.+\.pyc)",
    "fred": r".+\.csv",
}
_PART_FILE = r"\.?[0-9a-f]+\.part"
_DAY = 86_400


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="ucm_pymc-", ignore_cleanup_errors=True)


def _user() -> str:
    return str(os.geteuid()) if hasattr(os, "geteuid") else os.environ.get("USERNAME", "user")


def _is_private(status: os.stat_result) -> bool:
    """Say whether only this user may write. Windows does not tell."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _candidates(name: str) -> Iterator[Path]:
    """Yield the places for a folder, the preferred one first."""
    if chosen := os.environ.get("UCM_PYMC_CACHE"):
        # In a cache that several share, each user after the first has a folder of their own.
        root = Path(os.path.abspath(os.path.expanduser(chosen)))
        yield from (root / name, root / f"{name}-{_user()}")
    root = Path(platformdirs.user_cache_dir("ucm_pymc"))
    if root.is_absolute():  # it is not for a user without a home
        yield from (root / name, root / f"{name}-{_user()}")
    with contextlib.suppress(OSError):
        yield Path(tempfile.gettempdir()) / f"ucm_pymc-{name}-{_user()}"


@cache
def _first_usable(candidates: tuple[Path, ...], name: str) -> Path:
    for folder in candidates:
        with contextlib.suppress(OSError):
            folder.mkdir(0o700, parents=True, exist_ok=True)
            if _is_private(folder.stat()):
                check_writable(folder)
                return folder
    try:
        return Path(tempfile.mkdtemp(prefix=name, dir=_scratch().name))
    except OSError:  # every disk is full, so every entry will be a miss
        return Path(os.devnull) / name


def cache_folder(name: str) -> Path:
    """Return this user's own folder for one kind of cached file.

    It lies under ``UCM_PYMC_CACHE``, the user's cache folder or the system's temporary folder,
    whichever is the first that can be written.
    """
    candidates = tuple(_candidates(name))
    if not _first_usable(candidates, name).is_dir():
        _first_usable.cache_clear()
    return _first_usable(candidates, name)


def _seal(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def read_entry(path: Path) -> bytes | None:
    """Return what `write_entry` stored under this name, if it is whole and this user's own."""
    try:
        with open(path, "rb") as file:
            status = os.fstat(file.fileno())
            stored = file.read() if _is_private(status) else b""
    except OSError:
        return None
    if stored[:32] != _seal(path, stored[32:]):
        return None
    if time.time() - status.st_mtime > _DAY:
        with contextlib.suppress(OSError):
            os.utime(path)
    return stored[32:]


def write_entry(path: Path, content: bytes) -> None:
    """Store content behind its checksum, if the disk allows."""
    _trim_once(path.parent)
    with contextlib.suppress(OSError):
        write_whole(path, _seal(path, content) + content, mode=0o600)


def _files(folder: Path, pattern: str) -> list[tuple[float, int, Path]]:
    """List the time, size and path of the files whose names match."""
    found = []
    with contextlib.suppress(OSError):
        # Version 0.1 kept generated kernels as Python files, with their machine code below.
        for path in [*folder.iterdir(), *folder.glob("__pycache__/*")]:
            if re.fullmatch(f"{pattern}|{_PART_FILE}", path.name):
                with contextlib.suppress(OSError):
                    status = path.lstat()
                    found.append((status.st_mtime, status.st_size, path))
    return found


def _trim(folder: Path, pattern: str, most: int) -> None:
    kept = 0
    for _, size, path in sorted(_files(folder, pattern), reverse=True):
        kept += size
        if kept >= most:
            with contextlib.suppress(OSError):
                path.unlink()


@cache
def _trim_once(folder: Path) -> None:
    _trim(folder, _OUR_FILES["kernels"], MOST_BYTES)


def cache_contents() -> dict[str, tuple[Path, int, int]]:
    """Return each kind's folder, its number of files and their bytes."""
    contents = {}
    for name, pattern in _OUR_FILES.items():
        sizes = [size for _, size, _ in _files(cache_folder(name), pattern)]
        contents[name] = cache_folder(name), len(sizes), sum(sizes)
    return contents


def clear_cache() -> None:
    """Remove this user's cached files. Running processes just compile or download again."""
    for name, pattern in _OUR_FILES.items():
        _trim(cache_folder(name), pattern, 0)
