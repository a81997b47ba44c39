"""Write files whole or not at all.

Nothing here uses `tempfile`, which on Windows answers a protected folder by trying for hours.
"""

import contextlib
import os
from pathlib import Path


def _part_file(folder: Path) -> Path:
    return folder / f".{os.urandom(8).hex()}.part"


def check_writable(folder: Path) -> None:
    """Raise the `OSError` that making a file in the folder would. `os.access` ignores ACLs."""
    probe = _part_file(folder)
    probe.touch(exist_ok=False)
    with contextlib.suppress(OSError):
        probe.unlink()


def write_whole(
    path: Path, content: bytes | memoryview, *, mode: int = 0o666, sync: bool = False
) -> None:
    """Replace a file once its new content is written, and with `sync` on the disk.

    A failure leaves the old file and nothing else.
    """
    part = _part_file(path.parent)
    try:
        with open(part, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            if sync:
                file.flush()
                os.fsync(file.fileno())
        os.replace(part, path)
    finally:
        with contextlib.suppress(OSError):
            part.unlink()
