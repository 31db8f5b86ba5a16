"""Worker processes that stay warm for a short while, and never outlive the program."""

import atexit
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

#: Starting a worker takes seconds, so a second call soon after the first takes the same ones.
WARM_SECONDS = 30.0
_SET_BY_IMPORTS = ("KMP_", "_RJEM_", "POLARS_")

_lock = threading.Lock()
_spare: "Processes | None" = None


class Processes:
    """A pool of fresh interpreters. One caller has it at a time."""

    def __init__(self, count: int) -> None:
        # A fork after a threaded MIP can hang. Unlike the standard library's pool, loky does not
        # run the user's script again in each interpreter.
        from loky import ProcessPoolExecutor

        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        self.pool: Any = ProcessPoolExecutor(
            count, initializer=_obey, initargs=(os.getpid(),), env=threads
        )
        self.count, self.surroundings = count, _surroundings()
        self.timer: threading.Timer | None = None

    def end(self) -> None:
        self.pool.shutdown(kill_workers=True)


@contextmanager
def borrowed(count: int, *, or_more: bool = False) -> Iterator[Any]:
    """An executor of so many processes. If the block is cut short, they end with their work."""
    processes = _take_spare()
    if processes and not _suit(processes, max(count, processes.count * or_more)):
        processes.end()
        processes = None
    processes = processes or Processes(count)
    try:
        yield processes.pool
    except BaseException:
        processes.end()
        raise
    _keep(processes, WARM_SECONDS)


@contextmanager
def warming(count: int, preparation: Callable[[], object]) -> Iterator[None]:
    """Have processes start and prepare themselves, while the block does other work."""
    with borrowed(count) as pool:
        for _ in range(count):
            pool.submit(preparation)
    _keep(_take_spare(), None)
    try:
        yield
    finally:
        _keep(_take_spare(), WARM_SECONDS)


@atexit.register
def end_spare() -> None:
    """End the processes that are waiting for work."""
    if processes := _take_spare():
        processes.end()


def _take_spare() -> Processes | None:
    global _spare
    with _lock:
        processes, _spare = _spare, None
    if processes and processes.timer:
        processes.timer.cancel()
    return processes if processes and processes.surroundings[0] == os.getpid() else None


def _keep(processes: Processes | None, seconds: float | None) -> None:
    global _spare
    if processes is None:
        return
    end_spare()
    with _lock:
        _spare = processes
        if seconds is not None:
            processes.timer = threading.Timer(seconds, end_spare)
            processes.timer.daemon = True
            processes.timer.start()


def _suit(processes: Processes, count: int) -> bool:
    """Whether they are as new ones would be, and none has died in the meantime."""
    is_broken = getattr(getattr(processes.pool, "_flags", None), "broken", None)
    return (processes.count, processes.surroundings) == (count, _surroundings()) and not is_broken


def _surroundings() -> tuple[Any, ...]:
    variables = {k: v for k, v in os.environ.items() if not k.startswith(_SET_BY_IMPORTS)}
    return os.getpid(), os.getcwd(), set(sys.path), variables


def _obey(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        # Pyomo makes locks on import. Under any other start method they have names, and a killed
        # worker's are reported as leaked. Nothing is forked here.
        multiprocessing.set_start_method("fork", force=True)
        threading.Thread(target=watch, daemon=True).start()
