"""Let a second process fill the cache: Numba compiles on one thread only."""

import atexit
import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

#: The cache entries that a process is still to write.
_awaited: dict[Path, subprocess.Popen] = {}


def _end(process: subprocess.Popen) -> None:
    process.kill()
    process.wait()


def fill_in_background(module: str, entries: Sequence[Path]) -> None:
    """Run a module that writes these cache entries, unless they are there or on their way."""
    if all(entry in _awaited or os.path.exists(entry) for entry in entries):
        return
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    silent = subprocess.DEVNULL
    with contextlib.suppress(OSError):  # then this process compiles them itself
        command = [sys.executable, "-P", "-m", module]
        process = subprocess.Popen(
            command, stdin=silent, stdout=silent, stderr=silent, env=environment
        )
        atexit.register(_end, process)
        _awaited.update(dict.fromkeys(entries, process))


def await_entry(entry: Path) -> None:
    """Wait for an entry that is on its way, or for the end of the process that should write it."""
    while entry in _awaited and _awaited[entry].poll() is None and not os.path.exists(entry):
        time.sleep(0.02)
