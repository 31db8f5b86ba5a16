"""How much of a budget in seconds goes to lookaheads."""

import math
import time


class LookaheadClock:
    """A bound can cost as much as hundreds of rollouts, and only rollouts tell close actions apart.

    So bounds get a `share` of the time. The root may take all of that at once, and deeper nodes
    half of it as the time goes by. With a budget in iterations there is no limit.
    """

    def __init__(self, share: float) -> None:
        self._share, self._seconds_a_bound = share, 0.0
        self.start(0.0, math.inf)

    def start(self, began: float, seconds: float) -> None:
        self._began, self._seconds, self._spent = began, seconds, 0.0
        self._seconds_a_bound /= 2  # One slow lookahead must not bar all later ones.

    @property
    def needs_a_probe(self) -> bool:
        """Whether time is limited, and no bound has been timed yet."""
        return self._seconds < math.inf and not self._seconds_a_bound

    def allows(self, *, is_root: bool) -> bool:
        if self._seconds == math.inf:
            return True
        if not is_root and self._share < 1:
            earned = self._share / 2 * (time.perf_counter() - self._began)
            return self._spent + self._seconds_a_bound < earned and self.affordable(1) > 0
        return self.affordable(1) > 0

    def affordable(self, wanted: int) -> int:
        """A solve cannot be cut short, so none is started that would overrun the budget."""
        if self._seconds == math.inf:
            return wanted
        to_the_end = self._began + self._seconds - time.perf_counter()
        left = min(to_the_end, self._share * self._seconds - self._spent)
        each = 1.5 * self._seconds_a_bound
        return wanted if left >= wanted * each else int(left / each) if left > 0 else 0

    def spend(self, seconds: float, bounds: int) -> None:
        self._spent += seconds
        self._seconds_a_bound = max(seconds / bounds, 0.7 * self._seconds_a_bound, 1e-9)
