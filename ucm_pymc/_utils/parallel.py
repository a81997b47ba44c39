"""Run compiled work on all cores, with a progress bar."""

import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

#: Chains that disagree by more earn a `FitWarning`.
MOST_R_HAT = 1.01
#: On Windows, Ctrl-C does not end a wait for a lock, so no wait lasts longer than these seconds.
PATIENCE = 0.1

# The functions of `signal` wrap these, and spend longer on enums than a state draw takes.
_handlers = getattr(signal, "_signal", signal)
_most_cores: ContextVar[int | None] = ContextVar("most_cores", default=None)
_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


class FitWarning(UserWarning):
    """A reason to distrust a fit: poor sampling, or data that the model does not describe.

    See Also
    --------
    Fit.warnings : The same messages, kept with the fit.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     rough = ucm.fit(ucm.zoo.trend_cycle(gdp), draws=10, chains=1, random_seed=1)
    >>> ucm.FitWarning in [warning.category for warning in caught]
    True
    """


def available_cores() -> int:
    """Return how many cores the present work may use."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return _most_cores.get() or own


@contextmanager
def limit_cores(cores: int | None) -> Iterator[None]:
    """Keep every `Runner` of the block to `cores` threads. None adds no limit."""
    limits = [limit for limit in (cores, _most_cores.get()) if limit]
    token = _most_cores.set(min(limits, default=None))
    try:
        yield
    finally:
        _most_cores.reset(token)


def stop_if_cancelled() -> None:
    """End a thread of `Runner.map` whose result is no longer wanted. Long loops call this."""
    if (stop := _stop.get()) is not None and stop.is_set():
        raise CancelledError


@contextmanager
def interrupt_deferred() -> Iterator[None]:
    """Let Ctrl-C take effect only when the block ends, unless it is pressed twice."""
    usual, pending = _handlers.getsignal(signal.SIGINT), []
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def note(*arguments: Any) -> None:
        pending.append(arguments)
        if len(pending) > 1:
            usual(*arguments)

    _handlers.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        _handlers.signal(signal.SIGINT, usual)
        if len(pending) == 1:
            usual(*pending[0])


class Runner:
    """Maps functions over threads; the kernels release the interpreter lock."""

    def __init__(self, *, cores: int | None = None, progressbar: bool = False) -> None:
        with limit_cores(cores):
            self.cores, self.progressbar = available_cores(), progressbar

    @contextmanager
    def stage(self, title: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
        """Show a bar and yield the function that advances it, which also notices an interrupt."""
        console = Console(stderr=True)
        is_shown = self.progressbar and (console.is_terminal or console.is_jupyter)
        columns = TextColumn(title), BarColumn(), TimeElapsedColumn()
        bar = Progress(*columns, console=console, transient=True, disable=not is_shown)
        task = bar.add_task(title, total=total)

        def advance(amount: float) -> None:
            stop_if_cancelled()
            bar.advance(task, amount)

        if is_shown:
            bar.start()
        try:
            yield advance
        finally:
            if is_shown:
                bar.stop()

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list:
        """Return the results in order. The first error, or Ctrl-C, ends the other threads."""
        items = list(items)
        with limit_cores(self.cores):
            threads = min(available_cores(), len(items))
            if threads <= 1:
                return [function(item) for item in items]
        stop = threading.Event()

        def run(item: Any) -> Any:
            _stop.set(stop)
            with limit_cores(1):  # the threads already fill the cores
                return function(item)

        pool = ThreadPoolExecutor(threads)
        try:
            futures = [pool.submit(run, item) for item in items]
            waiting = set(futures)
            while waiting:
                done, waiting = wait(waiting, PATIENCE, FIRST_EXCEPTION)
                for future in filter(done.__contains__, futures):
                    future.result()
            return [future.result() for future in futures]
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
