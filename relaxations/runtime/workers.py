"""Doing numbered jobs here or on an executor, with the results in order."""

import importlib
import math
import os
import sys
import threading
import time
import uuid
from collections import OrderedDict, deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from relaxations.runtime.errors import InputError, ModelError, PdmctsError, whole_number
from relaxations.runtime.processes import borrowed, warming
from relaxations.runtime.progress import listening
from relaxations.runtime.snapshots import scope, within

T = TypeVar("T")

_CHUNK_SECONDS = 0.1
_JOBS_KEPT = 2
_MOST_DEATHS = 3  # In a row. A job that kills its worker would otherwise go on for ever.

# Each thread of a worker has its own copy of a job, and so its own solver and policy.
_received = threading.local()


class _DeathError(PdmctsError):
    def __str__(self) -> str:
        cause = str(self.args[0]).strip().rstrip(".")
        return (
            f"A worker process died, perhaps for want of memory: {cause}. "
            "Try fewer workers; a checkpoint keeps what was done."
        )


@dataclass(frozen=True)
class Workers:
    """A number of processes, or an executor, or with neither this process alone."""

    count: int | None = None
    executor: Any = None

    def __post_init__(self) -> None:
        if self.count is not None:
            whole_number("workers", self.count, 1)

    def each(self, job: Callable[[int], T], jobs: int) -> Generator[T, None, None]:
        """`job(0)` to `job(jobs - 1)`. Each must be pure."""
        return in_order(job, range(jobs), self.count, self.executor)

    @property
    def width(self) -> int:
        """How many jobs run at once."""
        return self.count or (1 if self.executor is None else width_of(self.executor))

    def warming(self) -> AbstractContextManager[None]:
        """New processes start at once, to be ready when they are needed."""
        count = 1 if self.executor is not None else self.count or 1
        return warming(count, _load_solvers) if count > 1 else nullcontext()


ALONE = Workers()


def in_order(
    job: Callable[[int], T],
    indices: range,
    workers: int | None = None,
    executor: Any = None,
) -> Generator[T, None, None]:
    """`job(index)` for each index. Close the generator to stop the work that is ahead of it.

    What a dead worker left undone is done again.
    """
    if workers is not None:
        whole_number("workers", workers, 1)
    if executor is None and (workers or 1) == 1:
        yield from map(job, indices)
        return
    deaths = 0
    while indices:
        try:
            with _pool(workers or 1, executor) as pool:
                for result in _spread(job, indices, pool, workers or width_of(executor)):
                    indices, deaths = indices[1:], 0
                    yield result
        except _DeathError:
            if (deaths := deaths + 1) == _MOST_DEATHS:
                raise


@contextmanager
def meanwhile(
    job: Callable[[int], T], indices: range, executor: Any = None
) -> Iterator[Callable[[], list[T]]]:
    """Start all the jobs elsewhere, and give a function that waits for their results."""
    if not indices:
        yield list
        return
    token, parcel = uuid.uuid4().hex, _pack(job)

    def results() -> list[T]:
        try:
            return [_wait(future)[0][0] for future in futures]
        except _DeathError:
            return list(in_order(job, indices, max(len(indices), 2), executor))

    with _pool(len(indices), executor, or_more=True) as pool:
        futures = [_submit(pool, token, parcel, range(n, n + 1), token) for n in indices]
        yield results


def _load_solvers() -> None:
    importlib.import_module("relaxations.oracles.restriction")
    sweeps = importlib.import_module("relaxations.networks.sweeps")
    sweeps.follow(np.array([-1]), np.array([0]), 0)  # The first kernel sets Numba up.


def width_of(executor: Any) -> int:
    """How many jobs an executor, or a Dask client, runs at once."""
    client = getattr(executor, "_client", executor)
    if hasattr(client, "nthreads"):
        return max(1, int(sum(client.nthreads().values())))
    return int(getattr(executor, "_max_workers", None) or os.cpu_count() or 1)


@contextmanager
def _pool(workers: int, executor: Any, *, or_more: bool = False) -> Iterator[Executor]:
    if executor is not None:
        if hasattr(executor, "get_executor"):  # A Dask client.
            executor = executor.get_executor(pure=False)
        if not hasattr(executor, "submit"):
            raise InputError(f"executor must be a concurrent.futures executor, not {executor!r}.")
        yield executor
        return
    with borrowed(workers, or_more=or_more) as pool:
        yield pool


def _spread(job: Callable[[int], T], indices: range, pool: Executor, width: int) -> Iterator[T]:
    """Send chunks that name the job by a token. The job itself goes only where it is missing."""
    token, parcel = uuid.uuid4().hex, _pack(job)
    pending: deque[tuple[range, Future[Any]]] = deque()
    size, sent, ahead = 1, 0, width

    def send(chunk: range, *, with_job: bool) -> Future[Any]:
        return _submit(pool, token, parcel if with_job else None, chunk, uuid.uuid4().hex)

    try:
        while indices or pending:
            while indices and len(pending) < ahead:
                share = max(1, min(size, len(indices) // (4 * width)))
                chunk, indices = indices[:share], indices[share:]
                pending.append((chunk, send(chunk, with_job=sent < width)))
                sent += 1
            chunk, future = pending[0]
            reply = _wait(future)
            if reply is None:
                pending[0] = (chunk, send(chunk, with_job=True))
                continue
            pending.popleft()
            results, seconds = reply
            size = min(2 * size, math.ceil(_CHUNK_SECONDS * len(chunk) / max(seconds, 1e-6)))
            ahead = 8 * width
            yield from results
    finally:
        if not type(pool).__module__.startswith("loky"):  # Loky fails on killing cancelled work.
            for _, future in pending:
                future.cancel()


def _submit(pool: Executor, *arguments: Any) -> Future[Any]:
    try:
        return pool.submit(_work, *arguments)
    except (BrokenExecutor, EOFError, OSError) as error:  # The last two: it died as it started.
        raise _DeathError(error) from None


def _wait(future: Future[Any]) -> Any:
    killed = getattr(sys.modules.get("distributed"), "KilledWorker", BrokenExecutor)
    try:
        return future.result()
    except (BrokenExecutor, CancelledError, killed) as error:
        raise _DeathError(error) from None


def _pack(job: Callable[[int], Any]) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps((job, scope())))
    except Exception as error:
        raise ModelError(
            f"The problem, penalty or policy cannot be sent to a worker: {error}. "
            "Keep open files, locks and solvers out of them, or use one worker."
        ) from error


def _work(
    token: str, parcel: bytes | None, chunk: range, nonce: str
) -> tuple[list[Any], float] | None:
    """Run a chunk, or ask for the job. The nonce stops Dask from reusing an earlier answer."""
    import cloudpickle

    jobs = vars(_received).setdefault("jobs", OrderedDict())
    if token not in jobs:
        if parcel is None:
            return None
        jobs[token] = cloudpickle.loads(parcel)
        while len(jobs) > _JOBS_KEPT:
            jobs.popitem(last=False)
    (job, run), began = jobs[token], time.perf_counter()
    with listening(None), within(run):
        results = [job(index) for index in chunk]
    return results, time.perf_counter() - began
