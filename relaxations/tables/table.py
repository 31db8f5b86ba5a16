"""Every transition that some states can reach, as arrays. Each `step` is called once."""

from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, islice
from typing import NamedTuple

import numpy as np

from relaxations.problems.guards.watch import Watch
from relaxations.problems.nested import Weighted
from relaxations.problems.problem import Problem, State, final_value
from relaxations.problems.steps import Numbering, own_transitions, pairs_of, take_steps_into
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.errors import TooLargeError
from relaxations.runtime.progress import track

_BLOCK = 64  # States listed at once.


class Arrays(NamedTuple):
    """A row is a state, a pair is a row with one action, and an entry is a pair's transition.

    Period `t` has the rows from `low[t]` up to `high[t]`, and the horizon has some too. Periods of
    a stationary problem share their rows, so a row or pair of one period is known by its place:
    its number plus `row_shift[t]` or `pair_shift[t]`.
    """

    low: Ints
    high: Ints
    row_shift: Ints
    pair_shift: Ints
    first_pair: Ints  # By row.
    end_value: Floats  # By row: its terminal value, where an episode can end there.
    first_entry: Ints  # By pair.
    successor: Ints  # By entry: a row.
    reward: Floats  # By entry.
    chance: Floats  # By entry, and empty where the k-th entry of each pair is the k-th outcome.


@dataclass(frozen=True, eq=False)
class TransitionTable:
    """`rows[t]` numbers a period's states. `outcomes[t]` is None where transitions are given."""

    problem: Problem
    arrays: Arrays
    states: list[State]
    rows: dict[int, dict[State, int]]
    outcomes: dict[int, Weighted | None]
    watch: Watch

    def is_current(self) -> bool:
        """False once something that the problem's steps read is seen to have changed."""
        return not self.watch.has_ever_changed()

    def row(self, t: int, state: State) -> int | None:
        row = self.rows[t].get(state) if t in self.rows else None
        return row if row is not None and row < self.spans[t].stop else None

    def states_at(self, t: int) -> list[State]:
        return self.states[self.spans[t].start : self.spans[t].stop]

    @cached_property
    def spans(self) -> list[range]:
        """Each period's rows."""
        return list(map(range, self.arrays.low.tolist(), self.arrays.high.tolist()))

    def pairs(self, t: int) -> range:
        rows = self.spans[t]
        return range(self.arrays.first_pair[rows.start], self.arrays.first_pair[rows.stop])

    def places(self, t: int) -> slice:
        """Where a period's rows are, among those of all periods."""
        return _shifted(self.spans[t], self.arrays.row_shift[t])

    def pair_places(self, t: int) -> slice:
        return _shifted(self.pairs(t), self.arrays.pair_shift[t])

    @property
    def size(self) -> tuple[int, int]:
        """The number of places of rows, and of pairs."""
        last = self.problem.horizon - 1
        return self.places(last + 1).stop, self.pair_places(last).stop


def _shifted(numbers: range, shift: int) -> slice:
    return slice(int(numbers.start + shift), int(numbers.stop + shift))


@dataclass(frozen=True)
class Room:
    """How large a table may grow. `require` is told the least that the whole will need.

    One that `foresees` also gives up when later periods, if as large as this one, would not fit.
    """

    states: int
    transitions: int
    limit: str = "the limit of a table"
    foresees: bool = False

    def require(self, states: float, transitions: float) -> None:
        if states > self.states or transitions > self.transitions:
            raise TooLargeError(
                f"The problem has more than {self.states:,} states or {self.transitions:,} "
                f"transitions, {self.limit}."
            )


def tabulate(
    problem: Problem,
    start: int,
    roots: Iterable[State],
    outcomes_at: Callable[[int], Weighted | None],
    room: Room,
    *,
    stationary: bool,
) -> TransitionTable:
    """List all that follows from some states at period `start`, or raise a TooLargeError."""
    return _Lister(problem, room, stationary).table(start, roots, outcomes_at)


class _Lister:
    def __init__(self, problem: Problem, room: Room, stationary: bool) -> None:
        self._is_stationary = stationary
        self._problem, self._room, self._transitions = problem, room, own_transitions(problem)
        self._states: list[State] = []
        self._choices, self._widths, self._successors = array("q"), array("i"), array("i")
        self._rewards, self._chances = array("d"), array("d")

    def table(
        self, start: int, roots: Iterable[State], outcomes_at: Callable[[int], Weighted | None]
    ) -> TransitionTable:
        problem, states, index = self._problem, self._states, Numbering()
        watch = Watch(problem.step, problem.actions, problem.terminal_value, problem.outcomes)
        watch.changed()
        states += dict.fromkeys(roots)
        index.update(zip(states, range(len(states)), strict=True))
        rows: dict[int, dict[State, int]] = {start: index}
        spans, outcomes = [range(0)] * start + [range(len(states))], {}
        with track("Listing states", problem.horizon - start) as advance:
            for t in range(start, problem.horizon):
                outcomes[t] = over = None if self._transitions else outcomes_at(t)
                # A stationary problem numbers its states once, in the order in which they are met.
                index = index if self._is_stationary else Numbering(len(states))
                self._list(t, over, index)
                states += islice(index, len(states) - index.first, None)
                rows[t + 1] = index
                spans.append(range(index.first, len(states)))
                advance(1)
        arrays = self._arrays(spans)
        watch.excuse()
        return TransitionTable(problem, arrays, states, rows, outcomes, watch)

    def _list(self, t: int, over: Weighted | None, index: Numbering) -> None:
        """The transitions of the states that have none yet."""
        problem, done, before = self._problem, len(self._choices), len(self._successors)
        waiting = self._states[done:]
        later = problem.horizon - t - 1 if self._room.foresees and not self._is_stationary else 0
        for first in range(0, len(waiting), _BLOCK):
            block = waiting[first : first + _BLOCK]
            states, actions, choices = pairs_of(problem, t, block, "a table of transitions")
            listed: float = len(self._successors) + len(states) * (len(over.chances) if over else 1)
            if self._room.foresees:
                listed += (listed - before) * (
                    (1 + later) * len(waiting) / (first + len(block)) - 1
                )
            self._room.require(index.first + (1 + later) * len(index), listed)
            self._successors.fromlist(self._steps(t, states, actions, over, index))
            self._choices.fromlist(choices)
        self._room.require(index.first + len(index), len(self._successors))

    def _steps(
        self,
        t: int,
        states: list[State],
        actions: list[object],
        over: Weighted | None,
        index: Numbering,
    ) -> list[int]:
        if over is not None:
            rows, rewards = take_steps_into(
                index.of, self._problem, t, states, actions, over.outcomes
            )
            self._rewards += rewards
            self._widths += array("i", [len(over.chances)]) * len(states)
            return rows
        assert self._transitions
        successors = list[State]()
        for state, action in zip(states, actions, strict=True):
            chances, following, earned = self._transitions(t, state, action)
            self._widths.append(len(chances))
            self._chances.extend(chances)
            self._rewards.extend(earned)
            successors += following
        return index.of(successors)

    def _arrays(self, spans: list[range]) -> Arrays:
        choices = np.zeros(len(self._states), np.int64)
        choices[: len(self._choices)] = self._choices
        first_pair = np.concatenate([[0], np.cumsum(choices)])
        ends = choices == 0
        ends[spans[-1].start :] = True
        end_value = np.zeros(len(ends))
        end_value[ends] = [
            final_value(self._problem, self._states[n]) for n in np.flatnonzero(ends)
        ]
        low, high = np.array([(span.start, span.stop) for span in spans]).T.copy()
        row_shift = np.array([0, *accumulate(high - low)])[:-1] - low
        pair_shift = np.array([0, *accumulate(first_pair[high] - first_pair[low])])[:-1]
        return Arrays(
            low,
            high,
            row_shift,
            pair_shift - first_pair[low],
            first_pair,
            end_value,
            np.concatenate([[0], np.cumsum(self._widths, dtype=np.int64)]),
            np.asarray(self._successors),
            np.asarray(self._rewards),
            np.asarray(self._chances),
        )
