"""When to stop sampling."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from relaxations.runtime.errors import InputError, finite_number, whole_number
from relaxations.runtime.estimate import Estimate

FIRST_LOOK = 100
# Until then, samples that are all alike may only have missed a rare outcome.
FIRST_LOOK_WITHOUT_SPREAD = 1000


@dataclass(frozen=True, kw_only=True)
class Until:
    """Sample until the interval is `width` from end to end, `seconds` pass, or `paths` are done."""

    width: float | None = None
    seconds: float | None = None
    paths: int = 1_000_000

    def __post_init__(self) -> None:
        whole_number("paths", self.paths, 1)
        for name in ("width", "seconds"):
            if getattr(self, name) is not None:
                finite_number(name, getattr(self, name), positive=True)


def as_until(paths: int | Until) -> Until:
    if isinstance(paths, Iterable) and not isinstance(paths, str):
        raise InputError(
            "paths is a number of scenarios, or an Until, and the seed decides which they are. "
            "To solve a scenario of your own, call oracle.solve(t, state, scenario)."
        )
    return paths if isinstance(paths, Until) else Until(paths=paths)


def check_confidence(confidence: float) -> float:
    if not 0 < finite_number("confidence", confidence) < 1:
        raise InputError(f"confidence must lie between 0 and 1, as 0.95 does, not {confidence!r}.")
    return float(confidence)


class Narrowing:
    """Says when an interval is narrow enough.

    Stopping at the first narrow interval favours samples whose spread happens to be small, and
    loses coverage. So the looks are few, and the spread at the last look must agree too.
    """

    def __init__(self, width: float) -> None:
        self._width = width
        self._next_look = FIRST_LOOK // 2
        self._foretold = math.inf

    def is_done(self, paths: int, estimate: Callable[[], Estimate]) -> bool:
        """Ask after every path. `estimate` is called only at a look."""
        if paths < self._next_look:
            return False
        current = estimate()
        width, foretold = current.high - current.low, self._foretold
        self._next_look = max(FIRST_LOOK, math.ceil(1.25 * paths))
        self._foretold = width * math.sqrt(paths / self._next_look)
        if not current.has_spread:
            return current.exact or paths >= FIRST_LOOK_WITHOUT_SPREAD
        return max(width, foretold) <= self._width
