"""The time that a fit may take. Whatever fits values reads it, however deep in the call."""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


def seconds_left() -> float:
    """Infinite without a budget. Counts then decide the effort, so one seed gives one result."""
    return max(0.0, _deadline.get() - time.monotonic())


@contextmanager
def limited(seconds: float | None) -> Iterator[None]:
    """Inside, at most so many seconds are left."""
    ends = math.inf if seconds is None else time.monotonic() + seconds
    token = _deadline.set(min(ends, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def share(fraction: float) -> AbstractContextManager[None]:
    """Inside, only this part of the time is left."""
    return limited(fraction * seconds_left())
