"""The transitions of some states, in the order of a table's arrays. Each `step` is called once."""

from array import array
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from relaxations.problems.batch import (
    batch_method,
    batches_of,
    each_part,
    stack_states,
    take_batch,
    tiled,
    unstack,
)
from relaxations.problems.method import method_of
from relaxations.problems.nested import Weighted
from relaxations.problems.problem import Action, Problem, State
from relaxations.problems.steps import pairs_of, take_steps_into
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Ints

Number = Callable[[list[State]], list[int]]

_PLAIN_BLOCK = 4096  # Transitions listed at once. Their successors stay in the cache.
_BATCH_BLOCK = 500_000  # Enough to hide the cost of a call for each action.
_LEAST_BATCH = 64  # Fewer steps are quicker one by one.


class Steps:
    """`choices` are by state, `posts` and `offsets` by pair if pairs are merged, `widths` by
    post-decision state, and the rest by entry.
    """

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem, self._budget = problem, budget
        self.transitions = method_of(problem).transitions()
        self._in_batches = bool(batch_method(problem, "step")) and not self.transitions
        self.choices, self.widths, self.successors = array("q"), array("i"), array("i")
        self.rewards, self.chances = array("d"), array("d")
        self.posts, self.offsets = array("i"), array("d")

    @property
    def taken(self) -> int:
        """The steps so far, which grow in proportion to the pairs."""
        return len(self.successors)

    def next_size(self, size: int, entries_a_state: float) -> int:
        """The states of the next block, which grows from that of the last."""
        block = _BATCH_BLOCK if self._in_batches else _PLAIN_BLOCK
        return max(1, min(4 * size, int(block / (entries_a_state or 1))))

    def add(self, t: int, block: list[State], over: Weighted | None, number: Number) -> None:
        states, actions, choices = pairs_of(self._problem, t, block, "a table of transitions")
        self.choices.fromlist(choices)
        self.add_pairs(t, states, actions, over, number)

    def add_pairs(
        self,
        t: int,
        states: list[State],
        actions: list[Action],
        over: Weighted | None,
        number: Number,
    ) -> None:
        if over is None:
            return self._add_given(t, states, actions, number)
        self.widths += array("i", [len(over.chances)]) * len(states)
        is_large = self._in_batches and len(set(states)) * len(over.chances) >= _LEAST_BATCH
        if is_large:
            self._in_batches = self._add_batches(t, states, actions, over, number)
        if not (self._in_batches and is_large):
            rows, rewards = take_steps_into(
                number, self._problem, t, states, actions, over.outcomes, self._budget
            )
            self.rewards += rewards
            self.successors.fromlist(rows)

    def _add_given(
        self, t: int, states: Sequence[State], actions: Sequence[Action], number: Number
    ) -> None:
        assert self.transitions
        successors = list[State]()
        for some in self._budget.slices(len(states), len(states)):
            for state, action in zip(states[some], actions[some], strict=True):
                chances, following, earned = self.transitions(t, state, action)
                self.widths.append(len(chances))
                self.chances.extend(chances)
                self.rewards.extend(earned)
                successors += following
        self.successors.fromlist(number(successors))

    def _add_batches(
        self, t: int, states: list[State], actions: list[Action], over: Weighted, number: Number
    ) -> bool:
        """False where states are not made of integers: a last digit would part equal floats."""
        shape = len(states), len(over.chances)
        rows, rewards = np.empty(shape, np.intc), np.empty(shape)
        for places in self._budget.watch(batches_of(states, actions)):
            state, size = (
                stack_states([states[n] for n in places], shape[1]),
                len(places) * shape[1],
            )
            outcome = tiled(over.stacked, len(places))
            after, earned = take_batch(self._problem, t, state, actions[places[0]], outcome, size)
            if (numbers := _numbered(after, size, number)) is None:
                return False
            rows[places], rewards[places] = (a.reshape(-1, shape[1]) for a in (numbers, earned))
        self.successors.frombytes(rows.tobytes())
        self.rewards.frombytes(rewards.tobytes())
        return True


def _numbered(batch: Any, size: int, number: Number) -> Ints | None:
    """The number of each state of a batch. Only the distinct ones are taken apart."""
    parts: list[Any] = []
    each_part(parts.append, batch)
    code, span = np.zeros(size, np.int64), 1
    for digits in (row for p in parts if isinstance(p, np.ndarray) for row in p.reshape(-1, size)):
        if digits.dtype.kind not in "iub":
            return None
        least = int(digits.min())
        if (span := span * (base := int(digits.max()) - least + 1)) >= 2**62:
            return None
        code = code * base + (digits.astype(np.int64) - least)
    _, first, places = np.unique(code, return_index=True, return_inverse=True)
    distinct = each_part(lambda p: p[..., first] if isinstance(p, np.ndarray) else p, batch)
    return np.array(number(unstack(distinct, len(first))))[places]
