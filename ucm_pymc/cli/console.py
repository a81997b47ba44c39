"""What the command line prints, with Python's options spelt as flags."""

import os
import re
import shlex
import sys
import traceback
from typing import Any

#: Model files that were loaded; a fault in one is reported with its line.
model_files: set[str] = set()

_VALUED = "frequency|sheet|layout|decimal|missing|encoding|zero|brackets|fiscal_year|sampler|method"
_SPELLINGS = {
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "seasonal=True in zoo.trend_cycle": "--seasonal",
    "seasonal=True": "--seasonal",
    "overwrite=True": "--overwrite",
    "target_accept": "--target-accept",
    "state_thin=": "--state-thin",
    "with series=": "with --series",
    "with component=": "with --component",
    "Ask for more draws.": "Ask for more with --draws.",
}


def as_flags(message: str) -> str:
    """Turn advice such as ``frequency='Q'`` into ``--frequency Q``."""
    message = re.sub(
        rf"""\b({_VALUED})=(['"])(.*?)\2""",
        lambda found: (
            f"--{found[1].replace('_', '-')} "
            + (f"'{found[3]}'" if found[3] in ".," else shlex.quote(found[3]))
        ),
        message,
    )
    message = re.sub(
        r"\boutliers=\[(.*?)\]", lambda found: "--outliers " + re.sub("[' ]", "", found[1]), message
    )
    for python, flag in _SPELLINGS.items():
        message = message.replace(python, flag)
    return message


def printable(text: str) -> str:
    """Keep a file's control characters from steering the terminal."""
    return re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def say(text: str = "") -> None:
    """Print to standard output. The work goes on if its reader, such as ``head``, has left."""
    try:
        print(printable(text), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def say_table(table: Any) -> None:
    """Print a whole DataFrame, with readable numbers."""
    from ucm_pymc.data.export import as_text

    say(as_text(table).to_string())


def complain(kind: str, message: str) -> None:
    """Print a warning or an error on one line."""
    print(f"ucm: {kind}: {printable(as_flags(' '.join(message.split())))}", file=sys.stderr)


def show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    """Stand in for `warnings.showwarning`. Libraries' notices to programmers are dropped."""
    if issubclass(category, UserWarning):
        complain("warning", str(message))


def remarks(error: BaseException) -> str:
    """Return what was noted on an exception on its way up, such as where the results are."""
    return "".join(f" {note}" for note in getattr(error, "__notes__", ()))


def explain(error: Exception) -> str:
    """Put an exception into one sentence."""
    text = (str(error).strip() or type(error).__name__).splitlines()[0]
    if isinstance(error, OSError) and error.strerror and error.filename:
        text = f"{error.strerror}: '{error.filename}'."
    frames = traceback.extract_tb(error.__traceback__)
    if own := [frame for frame in frames if frame.filename in model_files]:
        return f"{own[-1].filename}, line {own[-1].lineno}: {type(error).__name__}: {text}"
    if isinstance(error, ValueError | TypeError | OSError | MemoryError | ImportError):
        return text
    return f"{type(error).__name__}: {text} (--debug shows where)"
