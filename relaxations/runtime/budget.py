"""The time that some work may take."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from relaxations.runtime.errors import TooLargeError, finite_number

T = TypeVar("T")

# Work that a result cannot do without may overrun by so much: half of what the manual allows.
_GRACE_SHARE, _GRACE_SECONDS = 0.1, 0.5
_SECONDS_A_SLICE = 0.02  # Long enough to hide the cost of looking at the clock.


class OutOfTimeError(TooLargeError):
    """The work might be done, but not in the time that there is."""


@dataclass(frozen=True)
class Budget:
    """A deadline. With none, counts decide the effort, so one seed gives one result."""

    ends: float = math.inf

    @classmethod
    def of(cls, seconds: float | None) -> Self:
        if seconds is None or seconds == math.inf:
            return cls()
        return cls(time.monotonic() + seconds)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of, (self.left,)  # Another machine has another clock.

    @property
    def left(self) -> float:
        return max(0.0, self.ends - time.monotonic())

    @property
    def is_limited(self) -> bool:
        return self.ends < math.inf

    def share(self, fraction: float) -> Self:
        """A part of the time that is left."""
        return self.of(fraction * self.left)

    def with_grace(self) -> Self:
        return self.of((1 + _GRACE_SHARE) * self.left + _GRACE_SECONDS)

    def require(self, work: str = "The work") -> None:
        if not self.left:
            raise OutOfTimeError(
                f"{work} takes longer than the fit was given. Give it more seconds= "
                "(--fit-seconds), or none."
            )

    def watch(self, items: Iterable[T], work: str = "The work") -> Iterator[T]:
        """The items, with an OutOfTimeError in place of one for which there is no time."""
        for item in items:
            self.require(work)
            yield item

    def slices(self, count: int, most: int) -> Iterator[slice]:
        """Up to `most` of so many items at a time, and fewer if a deadline must be watched."""
        first, size = 0, 1 if self.is_limited else most
        while first < count:
            self.require()
            began, last = time.monotonic(), min(first + size, count)
            yield slice(first, last)
            is_quick = time.monotonic() - began < _SECONDS_A_SLICE
            first, size = last, min(4 * size, most) if is_quick else size


UNLIMITED = Budget()


def fit_budget(seconds: float | None) -> Budget:
    if seconds is not None:
        finite_number("The fit's seconds", seconds, positive=True)
    return Budget.of(seconds)
