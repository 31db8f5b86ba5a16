"""Every transition that some states can reach, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from relaxations.problems.horizon import period_count, phase, timing
from relaxations.problems.nested import Weighted
from relaxations.problems.problem import (
    Action,
    Outcome,
    Problem,
    State,
    final_value,
    listed_outcomes,
    offered,
)
from relaxations.problems.steps import pairs_of
from relaxations.runtime.budget import UNLIMITED
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.fingerprints import content_of
from relaxations.runtime.randomness import Stream, generator
from relaxations.runtime.snapshots import Question, Snapshot
from relaxations.tables.merging import Merged, MismatchError, audit
from relaxations.tables.steps import Steps

_USE = "a table of transitions"


class Arrays(NamedTuple):
    """A row is a state, a pair is a row with one action, a post is a post-decision state, and
    an entry is a post's transition. Unless pairs are merged, each is a post of its own.

    Period `t` has the rows from `low[t]` up to `high[t]`, and the horizon has some too. Periods of
    a stationary problem share their rows, so a row or post of one period is known by its place:
    its number plus `row_shift[t]` or `post_shift[t]`. An endless problem has the periods of one
    cycle, and the rows after the last of them are those of the first.
    """

    low: Ints
    high: Ints
    row_shift: Ints
    post_shift: Ints
    first_pair: Ints  # By row.
    end_value: Floats  # By row: its terminal value, where an episode can end there.
    first_entry: Ints  # By post.
    successor: Ints  # By entry: a row.
    reward: Floats  # By entry.
    chance: Floats  # By entry, and empty where the k-th entry of each post is the k-th outcome.
    first_post: Ints  # By row: the posts of all earlier rows.
    post: Ints  # By pair, and empty unless they are merged.
    offset: Floats  # The same: what a pair earns beyond its post's reward.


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
        self._leaders: dict[range, tuple[list[State], list[Action]]] = {}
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
        """Merged pairs are audited, on other outcomes than when they were listed."""
        problem, arrays, over = self.problem, self.arrays, self.outcomes[t]
        states, actions, choices = pairs_of(problem, t, self.states[rows.start : rows.stop], _USE)
        pairs, number = arrays.first_pair[rows.start : rows.stop + 1], partial(self._rows_of, t + 1)
        if choices != np.diff(pairs).tolist():
            return False
        first, last = arrays.first_post[[rows.start, rows.stop]]
        if self.is_merged and over:
            own = slice(pairs[0], pairs[-1])
            merged = Merged(
                states, actions, arrays.first_entry[arrays.post[own]], arrays.offset[own]
            )
            rng, entries = (
                generator(0, Stream.CHECK, pairs.item(0)),
                (arrays.successor, arrays.reward),
            )
            try:
                audit(problem, t, merged, over, entries, number, rng)
            except MismatchError:
                return False
            leading = (self._first_pairs[first:last] - pairs[0]).tolist()
            states, actions = [states[n] for n in leading], [actions[n] for n in leading]
        again, ends = Steps(problem, UNLIMITED), arrays.first_entry[first : last + 1]
        again.add_pairs(t, states, actions, over, number)
        found: tuple[Any, ...] = again.widths, again.successors, again.rewards, again.chances
        listed = (
            part[ends[0] : ends[-1]] for part in (arrays.successor, arrays.reward, arrays.chance)
        )
        return all(map(np.array_equal, found, (np.diff(ends), *listed)))

    def _rows_of(self, t: int, states: list[State]) -> list[int]:
        return list(map(self.rows[t].get, states, repeat(-1)))

    @property
    def is_merged(self) -> bool:
        return bool(len(self.arrays.post))

    @cached_property
    def _first_pairs(self) -> Ints:
        return np.unique(self.arrays.post, return_index=True)[1]

    def leaders(self, t: int) -> tuple[list[State], list[Action]]:
        """The first state and action of each of a period's post-decision states."""
        if not self.is_merged:
            return pairs_of(self.problem, t, self.states_at(t), _USE)[:2]
        if (posts := self.posts(t)) not in self._leaders:
            pairs, first_pair = self._first_pairs[posts.start : posts.stop], self.arrays.first_pair
            rows = np.searchsorted(first_pair, pairs, side="right") - 1
            states, places = [self.states[row] for row in rows], (pairs - first_pair[rows]).tolist()
            offers = {state: offered(self.problem, t, state) for state in set(states)}
            actions = [offers[state][n] for state, n in zip(states, places, strict=True)]
            self._leaders[posts] = states, actions
        return self._leaders[posts]

    def entries_on(self, t: int, outcomes: Sequence[Outcome]) -> tuple[Ints, Floats] | None:
        """A period's successors and rewards on other outcomes, or None if one leaves the table."""
        steps = Steps(self.problem, UNLIMITED)
        steps.add_pairs(t, *self.leaders(t), Weighted(outcomes), partial(self._rows_of, t + 1))
        rows = np.asarray(steps.successors)
        is_inside = ((rows >= 0) & (rows < self.spans[t + 1].stop)).all()
        return (rows, np.asarray(steps.rewards)) if is_inside else None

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

    def posts(self, t: int) -> range:
        rows = self.spans[t]
        return range(self.arrays.first_post[rows.start], self.arrays.first_post[rows.stop])

    def places(self, t: int) -> slice:
        """Where a period's rows are, among those of all periods."""
        return _shifted(self.spans[t], self.arrays.row_shift[t])

    def post_places(self, t: int) -> slice:
        return _shifted(self.posts(t), self.arrays.post_shift[t])

    @property
    def size(self) -> tuple[int, int]:
        """The number of places of rows, and of posts."""
        last = len(self.spans) - 2
        return max(self.places(t).stop for t in (last, last + 1)), self.post_places(last).stop


def _listing(problem: Problem, t: int) -> object:
    pairs = listed_outcomes(problem, t)
    return pairs and ([chance for _, chance in pairs], content_of([one for one, _ in pairs]))


def _shifted(numbers: range, shift: int) -> slice:
    return slice(int(numbers.start + shift), int(numbers.stop + shift))
