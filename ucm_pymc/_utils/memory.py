"""Refuse work that cannot fit in memory, and spare other work the garbage collector."""

import contextlib
import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from pathlib import Path

# Where a container's limit stands, under control groups of version 2 and 1.
_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _installed() -> float:
    if sys.platform == "win32":
        # MEMORYSTATUSEX: its own length and the load in one word, then the physical memory.
        status = (ctypes.c_uint64 * 8)(64)
        return float(status[1]) if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else 0.0
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return 0.0


def _memory() -> float:
    """Return the bytes that this process may use, as far as the system tells."""
    limits = [_installed()]
    for path in _LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(float(Path(path).read_text(encoding="ascii")))
    return min((limit for limit in limits if limit > 0), default=64e9)


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Collect no garbage while importing or compiling, whose objects nearly all stay alive."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def check_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse work that would hold more floats than half the memory takes."""
    if 8 * numbers > _memory() / 2:
        raise MemoryError(
            f"{what} would take {8 * numbers / 1e9:,.1f} GB, more than half of this machine's "
            f"{_memory() / 1e9:,.1f} GB. {remedy}"
        )
