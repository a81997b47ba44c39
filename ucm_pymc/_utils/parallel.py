"""Run compiled work on all cores, with a progress bar."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

#: Chains that disagree by more earn a `FitWarning`.
MOST_R_HAT = 1.01


class FitWarning(UserWarning):
    """A reason to distrust a fit: poor sampling, or data that the model does not describe."""


def available_cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Runner:
    """Maps functions over threads; the kernels release the interpreter lock."""

    def __init__(self, *, cores: int | None = None, progressbar: bool = False) -> None:
        self.cores, self.progressbar = cores or available_cores(), progressbar
        self._stopped = threading.Event()

    @contextmanager
    def stage(self, title: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
        """Show a bar and yield the function that advances it, which also notices an interrupt."""
        console = Console(stderr=True)
        is_shown = self.progressbar and (console.is_terminal or console.is_jupyter)
        columns = TextColumn(title), BarColumn(), TimeElapsedColumn()
        bar = Progress(*columns, console=console, transient=True, disable=not is_shown)
        task = bar.add_task(title, total=total)

        def advance(amount: float) -> None:
            if self._stopped.is_set():
                raise CancelledError
            bar.advance(task, amount)

        if is_shown:
            bar.start()
        try:
            yield advance
        finally:
            if is_shown:
                bar.stop()

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list:
        """Return the results in order."""
        items = list(items)
        if self.cores == 1 or len(items) <= 1:
            return [function(item) for item in items]
        with ThreadPoolExecutor(min(self.cores, len(items))) as pool:
            try:
                return list(pool.map(function, items))
            except BaseException:
                self._stopped.set()
                raise
