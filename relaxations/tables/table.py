"""Every transition that some states can reach, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from relaxations.problems.horizon import period_count, phase, timing
from relaxations.problems.nested import Weighted
from relaxations.problems.problem import Problem, State, final_value, listed_outcomes
from relaxations.runtime.budget import UNLIMITED
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.fingerprints import content_of
from relaxations.runtime.snapshots import Question, Snapshot
from relaxations.tables.steps import Steps


class Arrays(NamedTuple):
    """A row is a state, a pair is a row with one action, and an entry is a pair's transition.

    Period `t` has the rows from `low[t]` up to `high[t]`, and the horizon has some too. Periods of
    a stationary problem share their rows, so a row or pair of one period is known by its place:
    its number plus `row_shift[t]` or `pair_shift[t]`. An endless problem has the periods of one
    cycle, and the rows after the last of them are those of the first.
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
        self._timing = timing(self.problem)
        super().__init__(self.problem)

    def questions(self, problem: Problem) -> Sequence[Question]:
        steps = [partial(self._has_same_steps, *block) for block in self.blocks]
        return [self._has_same_frame, *steps]

    def _has_same_frame(self) -> bool:
        problem, ends = self.problem, self.arrays.end_value[self.ends].tolist()
        return (
            (period_count(problem), timing(problem)) == (len(self.spans) - 1, self._timing)
            and all(_listing(problem, t) == old for t, old in self._listings.items())
            and [final_value(problem, self.states[row]) for row in self.ends.tolist()] == ends
        )

    def _has_same_steps(self, t: int, rows: range) -> bool:
        arrays, again = self.arrays, Steps(self.problem, UNLIMITED)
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
        t = phase(self.problem, t)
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
        last = len(self.spans) - 2
        return max(self.places(t).stop for t in (last, last + 1)), self.pair_places(last).stop


def _listing(problem: Problem, t: int) -> object:
    pairs = listed_outcomes(problem, t)
    return pairs and ([chance for _, chance in pairs], content_of([one for one, _ in pairs]))


def _shifted(numbers: range, shift: int) -> slice:
    return slice(int(numbers.start + shift), int(numbers.stop + shift))
