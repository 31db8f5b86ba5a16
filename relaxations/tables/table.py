"""Every transition that some states can reach, as arrays. Each `step` is called once."""

from array import array
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, islice, repeat
from typing import Any, NamedTuple

import numpy as np

from relaxations.problems.method import method_of
from relaxations.problems.nested import Weighted
from relaxations.problems.problem import Problem, State, final_value, listed_outcomes
from relaxations.problems.steps import Numbering, pairs_of, take_steps_into
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.errors import TooLargeError
from relaxations.runtime.fingerprints import content_of
from relaxations.runtime.progress import track
from relaxations.runtime.snapshots import Question, Snapshot

_BLOCK = 4096  # Transitions listed at once. Their successors stay in the cache.
_STATES_TO_FORESEE = 64  # Fewer say too little of the rest of their period.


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


@dataclass(eq=False)
class TransitionTable(Snapshot):
    """`rows[t]` numbers a period's states. `outcomes[t]` is None where transitions are given.

    `blocks` are the rows that were listed together, each with the period that was asked about.
    """

    problem: Problem
    arrays: Arrays
    states: list[State]
    rows: dict[int, dict[State, int]]
    outcomes: dict[int, Weighted | None]
    blocks: list[tuple[int, range]]
    ends: Ints  # The rows whose `end_value` is the problem's own.

    def __post_init__(self) -> None:
        self._listings = {t: _listing(self.problem, t) for t, over in self.outcomes.items() if over}
        super().__init__(self.problem)

    def questions(self, problem: Problem) -> Sequence[Question]:
        steps = [partial(self._has_same_steps, *block) for block in self.blocks]
        return [self._has_same_frame, *steps]

    def _has_same_frame(self) -> bool:
        problem, ends = self.problem, self.arrays.end_value[self.ends].tolist()
        return (
            problem.horizon == len(self.spans) - 1
            and all(_listing(problem, t) == old for t, old in self._listings.items())
            and [final_value(problem, self.states[row]) for row in self.ends.tolist()] == ends
        )

    def _has_same_steps(self, t: int, rows: range) -> bool:
        arrays, again = self.arrays, _Steps(self.problem, UNLIMITED)
        number = self.rows[t + 1].get
        again.add(
            t,
            self.states[rows.start : rows.stop],
            self.outcomes[t],
            lambda states: list(map(number, states, repeat(-1))),
        )
        pairs = arrays.first_pair[rows.start : rows.stop + 1]
        ends = arrays.first_entry[pairs[0] : pairs[-1] + 1]
        entries = [
            table[ends[0] : ends[-1]] for table in (arrays.successor, arrays.reward, arrays.chance)
        ]
        found: tuple[Any, ...] = (
            again.choices,
            again.widths,
            again.successors,
            again.rewards,
            again.chances,
        )
        return all(map(np.array_equal, found, (np.diff(pairs), np.diff(ends), *entries)))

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


def _listing(problem: Problem, t: int) -> object:
    pairs = listed_outcomes(problem, t)
    return pairs and ([chance for _, chance in pairs], content_of([one for one, _ in pairs]))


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
    budget: Budget = UNLIMITED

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
    known: Callable[[int, State], float | None] | None = None,
) -> TransitionTable:
    """List all that follows from some states at period `start`, or raise a TooLargeError.

    A state whose value is `known` counts as an end with that value.
    """
    return _Lister(problem, room, stationary, known).table(start, roots, outcomes_at)


class _Steps:
    """The transitions of some states, in the order of a table's arrays."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem, self._budget = problem, budget
        self.transitions = method_of(problem).transitions()
        self.choices, self.widths, self.successors = array("q"), array("i"), array("i")
        self.rewards, self.chances = array("d"), array("d")

    def add(
        self,
        t: int,
        block: list[State],
        over: Weighted | None,
        number: Callable[[list[State]], list[int]],
    ) -> None:
        states, actions, choices = pairs_of(self._problem, t, block, "a table of transitions")
        self.choices.fromlist(choices)
        if over is not None:
            rows, rewards = take_steps_into(
                number, self._problem, t, states, actions, over.outcomes, self._budget
            )
            self.rewards += rewards
            self.widths += array("i", [len(over.chances)]) * len(states)
            return self.successors.fromlist(rows)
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


class _Lister:
    def __init__(
        self,
        problem: Problem,
        room: Room,
        stationary: bool,
        known: Callable[[int, State], float | None] | None,
    ) -> None:
        self._problem = problem
        self._room = room
        self._is_stationary = stationary
        self._known = known
        self._steps, self._states = _Steps(problem, room.budget), list[State]()
        self._blocks: list[tuple[int, range]] = []
        self._given: dict[int, float] = {}  # The known values, by row.

    def table(
        self, start: int, roots: Iterable[State], outcomes_at: Callable[[int], Weighted | None]
    ) -> TransitionTable:
        problem, states, index = self._problem, self._states, Numbering()
        states += dict.fromkeys(roots)
        index.update(zip(states, range(len(states)), strict=True))
        rows: dict[int, dict[State, int]] = {start: index}
        spans, outcomes = [range(0)] * start + [range(len(states))], {}
        with track("Listing states", problem.horizon - start) as advance:
            for t in self._room.budget.watch(range(start, problem.horizon)):
                outcomes[t] = over = None if self._steps.transitions else outcomes_at(t)
                # A stationary problem numbers its states once, in the order in which they are met.
                index = index if self._is_stationary else Numbering(len(states))
                self._list(t, over, index)
                states += islice(index, len(states) - index.first, None)
                rows[t + 1] = index
                spans.append(range(index.first, len(states)))
                advance(1)
        arrays, ends = self._arrays(spans)
        return TransitionTable(problem, arrays, states, rows, outcomes, self._blocks, ends)

    def _list(self, t: int, over: Weighted | None, index: Numbering) -> None:
        """The transitions of the states that have none yet. Small first blocks foresee early."""
        steps, last, size = self._steps, len(self._states), 1
        first, before = len(steps.choices), len(steps.successors)
        later = self._problem.horizon - t - 1 if not self._is_stationary else 0
        while (row := len(steps.choices)) < last:
            if self._known and (value := self._known(t, self._states[row])) is not None:
                self._given[row] = value
                steps.choices.append(0)
                continue
            rows = range(row, min(row + size, last))
            steps.add(t, self._states[rows.start : rows.stop], over, index.of)
            self._blocks.append((t, rows))
            listed = len(steps.successors) - before
            size = (
                1
                if self._known
                else max(1, min(4 * size, _BLOCK * (rows.stop - first) // (listed or 1)))
            )
            self._room.require(index.first + len(index), before + listed)
            if self._room.foresees and (
                rows.stop - first >= _STATES_TO_FORESEE or rows.stop == last
            ):
                whole = listed * (1 + later) * (last - first) / (rows.stop - first)
                self._room.require(index.first + (1 + later) * len(index), before + whole)

    def _arrays(self, spans: list[range]) -> tuple[Arrays, Ints]:
        steps, choices = self._steps, np.zeros(len(self._states), np.int64)
        choices[: len(steps.choices)] = steps.choices
        first_pair = np.concatenate([[0], np.cumsum(choices)])
        is_end = choices == 0
        is_end[spans[-1].start :], is_end[list(self._given)] = True, False
        ends, end_value = np.flatnonzero(is_end), np.zeros(len(is_end))
        end_value[ends] = [final_value(self._problem, self._states[n]) for n in ends.tolist()]
        end_value[list(self._given)] = list(self._given.values())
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
            np.concatenate([[0], np.cumsum(steps.widths, dtype=np.int64)]),
            np.asarray(steps.successors),
            np.asarray(steps.rewards),
            np.asarray(steps.chances),
        ), ends
