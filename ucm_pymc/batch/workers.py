"""An executor of local processes, of which any may die without harm to the others.

The standard process pool fails every task when one worker dies, cannot stop a running task, and
runs the user's script again in each worker unless that has a ``__main__`` guard.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any

_ATTEMPTS = 2
# An interrupt is the parent's to handle, also while the worker is still importing.
_START = (
    "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "import sys; sys.path[:] = sys.argv[1:]; "
    "from ucm_pymc.batch.workers import serve; serve()"
)


def serve() -> None:
    """Run the calls that the parent writes to standard input, until it closes that."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a task prints must not end up among the answers
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            call = pickle.load(sys.stdin.buffer)
            try:
                function, arguments = pickle.loads(call)
                answer = pickle.dumps((True, function(*arguments)))
            except Exception as error:
                answer = pickle.dumps((False, f"{type(error).__name__}: {error}"))
            answers.write(answer)
            answers.flush()


def _stop(process: subprocess.Popen) -> None:
    process.kill()
    process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()


class LocalProcesses(ThreadPoolExecutor):
    """Each thread feeds one process, and replaces it if it dies."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._processes: dict[int, subprocess.Popen] = {}
        self._guard, self._is_closed = threading.Lock(), False

    def submit(self, fn: Callable[..., Any], /, *args: Any) -> Future:  # type: ignore[override]
        """Schedule a call of an importable function."""
        return super().submit(self._call, pickle.dumps((fn, args)))

    def _process(self) -> Any:
        thread = threading.get_ident()
        with self._guard:
            if self._is_closed:
                raise CancelledError
            if thread not in self._processes:
                self._processes[thread] = subprocess.Popen(
                    [sys.executable, "-c", _START, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                )
            return self._processes[thread]

    def _call(self, call: bytes) -> Any:
        for _ in range(_ATTEMPTS):
            process = self._process()
            try:
                pickle.dump(call, process.stdin)
                process.stdin.flush()
                is_done, answer = pickle.load(process.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                with self._guard:
                    _stop(self._processes.pop(threading.get_ident()))
                continue
            if not is_done:
                raise RuntimeError(answer)
            return answer
        raise RuntimeError(
            f"The worker process died {_ATTEMPTS} times on this fit (exit code "
            f"{process.returncode}). If memory ran out, use fewer workers or draws."
        )

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """End all work at once."""
        with self._guard:
            self._is_closed = True
            for process in self._processes.values():
                process.kill()
        super().shutdown(wait=True, cancel_futures=True)
        while self._processes:
            _stop(self._processes.popitem()[1])
