"""The time that a fit may take. Whatever fits values reads it, however deep in the call."""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from relaxations.runtime.errors import finite_number

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


def seconds_left() -> float:
    """Infinite without a budget. Counts then decide the effort, so one seed gives one result."""
    return max(0.0, _deadline.get() - time.monotonic())


def limited(seconds: float | None) -> AbstractContextManager[None]:
    """Inside, at most so many seconds are left."""
    if seconds is not None:
        finite_number("The fit's seconds", seconds, positive=True)
    return _within(math.inf if seconds is None else seconds)


@contextmanager
def _within(seconds: float) -> Iterator[None]:
    ends = time.monotonic() + seconds
    token = _deadline.set(min(ends, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def share(fraction: float) -> AbstractContextManager[None]:
    """Inside, only this part of the time is left."""
    return _within(fraction * seconds_left())
