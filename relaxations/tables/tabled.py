"""Values on the rows of a table of transitions, and the mean lookahead of each of its posts."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from relaxations.problems.horizon import discount_of, is_endless, period_count, phase
from relaxations.problems.problem import State, sign
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.compiled import Floats, Ints, kernel
from relaxations.tables.policy_iteration import optimum
from relaxations.tables.table import Arrays, TransitionTable

_GIVEN = np.zeros(0)  # In place of a period's chances, where each entry has its own.


class Tabled:
    """`values` by the places of rows, and `means` of `r + nu(t+1, s')` by the places of posts.

    The means are exact if the problem lists its outcomes, and else those of the table's draws.
    """

    def __init__(self, table: TransitionTable) -> None:
        self.table, self.values = table, np.zeros(table.size[0])
        #: Where optimal values are of the long-run average, that is proved to lie between these.
        self.span = 0.0, 0.0

    @property
    def gain(self) -> float:
        return sum(self.span) / 2

    @classmethod
    def of(
        cls, table: TransitionTable, values_of: Callable[[int, Sequence[State]], Floats]
    ) -> Self:
        """With the values that a function gives."""
        tabled = cls(table)
        for t in table.rows:
            tabled.values[table.places(t)] = values_of(t, table.states_at(t))
        return tabled

    @classmethod
    def best(cls, table: TransitionTable, budget: Budget = UNLIMITED) -> Self:
        """With the optimal values: from the last period back, or by policy iteration."""
        tabled, arrays, horizon = cls(table), table.arrays, period_count(table.problem)
        if is_endless(table.problem):
            (scores, span), direction = optimum(table, budget), sign(table.problem.sense)
            low, high = sorted(direction * end + 0.0 for end in span)
            tabled.values, tabled.span = direction * scores + 0.0, (low, high)
            return tabled
        tabled.values[table.places(horizon)] = arrays.end_value[arrays.low[horizon] :]
        for t in budget.watch(reversed(table.outcomes)):
            _take_best(arrays, t, sign(table.problem.sense), tabled._means_of(t), tabled.values)
        return tabled

    @cached_property
    def means(self) -> Floats:
        return np.concatenate([self._means_of(t) for t in self.table.outcomes])

    def _means_of(self, t: int) -> Floats:
        over = self.table.outcomes[t]
        return self.weighted(t, over.chances if over else _GIVEN)

    def weighted(self, t: int, chances: Floats) -> Floats:
        """The mean lookahead of a period's posts, at some chances of its outcomes."""
        arrays, posts = self.table.arrays, self.table.posts(t)
        entries = arrays.first_entry, arrays.successor, arrays.reward, arrays.chance
        later = arrays.row_shift[t + 1], discount_of(self.table.problem)
        return _means(posts.start, posts.stop, *entries, chances, self.values, *later)

    def value(self, t: int, state: State) -> float | None:
        row = self.table.row(t := phase(self.table.problem, t), state)
        return None if row is None else float(self.values[row + self.table.arrays.row_shift[t]])

    def means_at(self, t: int, state: State) -> Floats | None:
        """The mean lookahead of each action on offer, if the table has the state."""
        row = self.table.row(t := phase(self.table.problem, t), state)
        if row is None:
            return None
        arrays = self.table.arrays
        (first, last), shift = arrays.first_pair[row : row + 2], arrays.post_shift[t]
        if not self.table.is_merged:
            return self.means[first + shift : last + shift]
        means: Floats = self.means[arrays.post[first:last] + shift] + arrays.offset[first:last]
        return means


@kernel
def _means(
    first: int,
    last: int,
    first_entry: Ints,
    successor: Ints,
    reward: Floats,
    own_chance: Floats,
    chances: Floats,
    values: Floats,
    shift: int,
    discount: float,
) -> Floats:
    """Differences from the first entry are summed, so that the mean of equal numbers is exact."""
    means = np.empty(last - first)
    for post in range(first, last):
        start, total = first_entry[post], 0.0
        base = reward[start] + discount * values[successor[start] + shift]
        for entry in range(start + 1, first_entry[post + 1]):
            chance = chances[entry - start] if len(chances) else own_chance[entry]
            total += (reward[entry] + discount * values[successor[entry] + shift] - base) * chance
        means[post - first] = base + total
    return means


@kernel
def _take_best(arrays: Arrays, t: int, direction: float, means: Floats, values: Floats) -> None:
    first, post, offset = arrays.first_post[arrays.low[t]], arrays.post, arrays.offset
    for row in range(arrays.low[t], arrays.high[t]):
        best = -np.inf
        for pair in range(arrays.first_pair[row], arrays.first_pair[row + 1]):
            mean = means[post[pair] - first] + offset[pair] if len(post) else means[pair - first]
            best = max(best, direction * mean)
        ended = arrays.first_pair[row] == arrays.first_pair[row + 1]
        values[row + arrays.row_shift[t]] = arrays.end_value[row] if ended else direction * best
