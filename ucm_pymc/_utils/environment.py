"""Let PyMC's libraries start on a locked-down machine. This must run before they are imported."""

import logging
import os
import shlex
import sys
from pathlib import Path


def _can_hold(folder: Path) -> bool:
    """Say whether a folder can be written, or made."""
    nearest = next((path for path in (folder, *folder.parents) if os.path.exists(path)), folder)
    return folder.is_absolute() and nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def _user_chose_compiledir() -> bool:
    settings = os.environ.get("PYTENSOR_FLAGS", "")
    for name in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        if os.access(path := os.path.expanduser(name), os.R_OK) and os.path.isfile(path):
            settings += Path(path).read_text(encoding="utf-8", errors="replace")
    return "compiledir" in settings.replace("compiledir_format", "")


def _stand_in(name: str) -> str:
    from ucm_pymc._utils.cache import cache_folder

    return str(cache_folder(name))


def _is_relevant(record: logging.LogRecord) -> bool:
    # Fits run on Numba, so a missing C++ compiler does not slow them.
    return not str(record.msg).startswith(("g++ not detected", "g++ not available"))


def prepare_libraries() -> None:
    """Move the folders that libraries make on import out of a home that cannot be written."""
    logging.getLogger("pytensor.configdefaults").addFilter(_is_relevant)
    home, environ = Path(os.path.expanduser("~")), os.environ
    compiledir = home / ".pytensor"
    if sys.platform == "win32" and "LOCALAPPDATA" in environ:
        compiledir = Path(environ["LOCALAPPDATA"]) / "PyTensor"
    if not _can_hold(compiledir) and not _user_chose_compiledir():
        flag = f"base_compiledir={shlex.quote(_stand_in('pytensor'))}"
        environ["PYTENSOR_FLAGS"] = f"{environ.get('PYTENSOR_FLAGS', '')},{flag}".lstrip(",")
    if sys.platform == "linux":
        if not _can_hold(Path(environ.get("XDG_CONFIG_HOME") or home / ".config") / "matplotlib"):
            environ.setdefault("MPLCONFIGDIR", _stand_in("matplotlib"))
        # ArviZ 0 cannot be imported without it.
        if not _can_hold(Path(environ.get("XDG_CACHE_HOME") or home / ".cache")):
            environ["XDG_CACHE_HOME"] = _stand_in("libraries")
