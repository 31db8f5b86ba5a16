"""How much of a problem is examined."""

import math
import time

from relaxations.runtime.budget import UNLIMITED, Budget


class Effort:
    """Up to `most` trials, of which all but the first `least` must fit in some seconds of work.

    None is made once the `budget` is spent.
    """

    def __init__(
        self, most: int, seconds: float = math.inf, least: int = 0, budget: Budget = UNLIMITED
    ) -> None:
        self._most, self._seconds, self._least, self._budget = most, seconds, least, budget
        self._deadline = math.inf
        self.spent = 0

    def spend(self, trials: int = 1) -> bool:
        """Count some trials, and say whether they may be made."""
        if not self.spent:
            self._deadline = time.thread_time() + self._seconds
        if self.is_spent:
            return False
        self.spent += trials
        return True

    def again(self, times: int) -> "Effort":
        """A fresh effort of so many times the trials, in the same time."""
        return Effort(times * self._most, self._seconds, times * self._least, self._budget)

    @property
    def is_spent(self) -> bool:
        late = self.spent >= self._least and time.thread_time() > self._deadline
        return late or self.spent >= self._most or not self._budget.left
