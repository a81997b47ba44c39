"""Refuse work that cannot fit in memory, before it starts."""

import os


def _memory() -> float:
    """Return the bytes that this process may use, as far as the system tells."""
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return 64e9
    try:
        with open("/sys/fs/cgroup/memory.max", encoding="ascii") as limit:
            return min(total, float(limit.read()))
    except (OSError, ValueError):
        return total


def check_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse work that would hold more floats than half the memory takes."""
    if 8 * numbers > _memory() / 2:
        raise MemoryError(
            f"{what} would take {8 * numbers / 1e9:,.1f} GB, more than half of this machine's "
            f"{_memory() / 1e9:,.1f} GB. {remedy}"
        )
