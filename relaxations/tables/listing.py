"""Listing all that some states can reach: period by period, or round a cycle until it closes."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, islice

import numpy as np

from relaxations.problems.horizon import is_endless, period_count, phase
from relaxations.problems.nested import Weighted
from relaxations.problems.problem import Outcome, Problem, State, final_value
from relaxations.problems.steps import Numbering, choices
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.compiled import Ints
from relaxations.runtime.errors import TooLargeError
from relaxations.runtime.progress import track
from relaxations.tables.merging import MergedSteps, MismatchError
from relaxations.tables.steps import Steps
from relaxations.tables.table import Arrays, TransitionTable

Known = Callable[[int, State], float | None]

_STATES_TO_FORESEE = 64  # Fewer say too little of the rest of their period.
_MOST_DEPTH = 20_000  # Laps. A state that grows for ever would take minutes to fill a table.
_MOST_REWARD = 1e100  # One that grows by a factor would overflow long before.
_MOST_PROBES = 8  # Each costs every pair a step, and the listing a new start.
_FIRST_FORECAST, _FORECASTS_APART = 100_000, 1.25  # In steps. So forecasts cost next to nothing.


def _never(steps: float) -> bool:
    return False


@dataclass(frozen=True)
class Room:
    """How large a table may grow. `require` is told the least that the whole will need.

    One that `foresees` also gives up when later periods, if as large as this one, would not fit.
    `gives_up` is told now and then how many steps the states met so far will take. With `probes`,
    pairs that have one post-decision state are merged.
    """

    states: int
    transitions: int
    limit: str = "the limit of a table"
    foresees: bool = False
    budget: Budget = UNLIMITED
    gives_up: Callable[[float], bool] = _never
    probes: Sequence[Outcome] | None = None

    def steps(self, problem: Problem) -> Steps:
        if self.probes is None:
            return Steps(problem, self.budget)
        return MergedSteps(problem, self.budget, self.probes)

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
    stationary: bool = False,
    known: Known | None = None,
) -> TransitionTable:
    """List all that follows from some states at period `start`, or raise a TooLargeError.

    A state whose value is `known` counts as an end with that value.
    """
    roots, start = list(roots), phase(problem, start)
    while True:
        try:
            if is_endless(problem):
                return _Closure(problem, room, known).table(start, roots, outcomes_at)
            return _Lister(problem, room, stationary, known).table(start, roots, outcomes_at)
        except MismatchError as mismatch:
            probes = room.probes or ()
            if len(probes) == _MOST_PROBES or mismatch.outcome in probes:
                raise
            room = replace(room, probes=(*probes, mismatch.outcome))


class _Forecast:
    """Tells a room how many steps a listing is headed for."""

    def __init__(self, problem: Problem, room: Room) -> None:
        self._problem, self._gives_up, self._due = problem, room.gives_up, float(_FIRST_FORECAST)

    def __call__(self, steps: Steps, t: int, index: Numbering, waiting: int, times: int) -> None:
        """The last states of period `t` are `waiting`, and will be listed so many `times`."""
        if steps.taken < self._due or not waiting:
            return
        self._due = _FORECASTS_APART * steps.taken
        some = list(islice(reversed(index), 0, waiting, 1 + waiting // _STATES_TO_FORESEE))
        pairs = times * waiting * sum(choices(self._problem, t, some)) / len(some)
        if self._gives_up(steps.taken * (1 + pairs / (len(steps.posts) or len(steps.widths)))):
            raise TooLargeError("The problem has too many transitions to list.")


class _Lister:
    def __init__(
        self,
        problem: Problem,
        room: Room,
        stationary: bool,
        known: Known | None,
    ) -> None:
        self._problem = problem
        self._room = room
        self._is_stationary = stationary
        self._known = known
        self._steps, self._states = room.steps(problem), list[State]()
        self._forecast = _Forecast(problem, room)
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
        with track("Listing states", period_count(problem) - start) as advance:
            for t in self._room.budget.watch(range(start, period_count(problem))):
                outcomes[t] = over = None if self._steps.transitions else outcomes_at(t)
                # A stationary problem numbers its states once, in the order in which they are met.
                index = index if self._is_stationary else Numbering(len(states))
                self._list(t, over, index)
                states += islice(index, len(states) - index.first, None)
                rows[t + 1] = index
                spans.append(range(index.first, len(states)))
                advance(1)
        if self._is_stationary and self._steps.posts and len(self._steps.choices) == len(states):
            # Rare outcomes reach the same states sooner, and a network off the table is dear.
            spans[start:] = spans[-1:] * (len(spans) - start)
        arrays, ends = _arrays(problem, self._steps, states, spans, self._given)
        return TransitionTable(problem, arrays, states, rows, outcomes, self._blocks, ends)

    def _list(self, t: int, over: Weighted | None, index: Numbering) -> None:
        """The transitions of the states that have none yet. Small first blocks foresee early."""
        steps, last, size = self._steps, len(self._states), 1
        first, before = len(steps.choices), steps.taken
        later = period_count(self._problem) - t - 1 if not self._is_stationary else 0
        while (row := len(steps.choices)) < last:
            if self._known and (value := self._known(t, self._states[row])) is not None:
                self._given[row] = value
                steps.choices.append(0)
                continue
            rows = range(row, min(row + size, last))
            steps.add(t, self._states[rows.start : rows.stop], over, index.of)
            self._blocks.append((t, rows))
            listed = steps.taken - before
            size = 1 if self._known else steps.next_size(size, listed / (rows.stop - first))
            self._room.require(index.first + len(index), before + listed)
            if self._is_stationary:
                self._forecast(steps, t + 1, index, len(index) - rows.stop, 1)
            else:
                self._forecast(steps, t + 1, index, len(index), later)
            if self._room.foresees and (
                rows.stop - first >= _STATES_TO_FORESEE or rows.stop == last
            ):
                whole = listed * (1 + later) * (last - first) / (rows.stop - first)
                self._room.require(index.first + (1 + later) * len(index), before + whole)


class _Closure:
    """Each period of the cycle numbers its own states, and they are joined at the end."""

    def __init__(self, problem: Problem, room: Room, known: Known | None) -> None:
        self._problem, self._room, self._known = problem, room, known
        phases = range(period_count(problem))
        self._numbers = [Numbering() for _ in phases]
        self._steps = [room.steps(problem) for _ in phases]
        self._forecast = _Forecast(problem, room)
        self._blocks: list[tuple[int, range]] = []
        self._given: dict[tuple[int, int], float] = {}  # The known values, by period and number.
        self._states = self._entries = 0

    def table(
        self, t: int, roots: Iterable[State], outcomes_at: Callable[[int], Weighted | None]
    ) -> TransitionTable:
        cycle, depth = len(self._steps), 0
        given = self._steps[0].transitions
        outcomes = {u: None if given else outcomes_at(u) for u in range(cycle)}
        self._numbers[t].of(list(roots))
        with track("Listing states", None) as advance:
            while new := len(self._numbers[t]) - len(self._steps[t].choices):
                self._list(t, list(islice(reversed(self._numbers[t]), new))[::-1], outcomes[t])
                t, depth = (t + 1) % cycle, depth + 1
                if self._room.foresees and depth > _MOST_DEPTH * cycle:
                    self._room.require(math.inf, 0)
                advance(new)
        return self._joined(outcomes)

    def _list(self, t: int, states: list[State], over: Weighted | None) -> None:
        onward = (t + 1) % len(self._steps)
        steps, following = self._steps[t], self._numbers[onward]
        first, size = len(steps.choices), 1
        while (place := (row := len(steps.choices)) - first) < len(states):
            if self._known and (value := self._known(t, states[place])) is not None:
                self._given[t, row] = value
                steps.choices.append(0)
                continue
            block, before = states[place : place + size], (len(following), steps.taken)
            entry = len(steps.rewards)
            steps.add(t, block, over, following.of)
            self._blocks.append((t, range(row, row + len(block))))
            self._states += len(following) - before[0]
            self._entries += (listed := steps.taken - before[1])
            self._room.require(self._states, self._entries)
            self._room.budget.require()
            waiting = len(following) - len(self._steps[onward].choices)
            self._forecast(steps, onward, following, waiting, len(self._steps))
            if np.abs(steps.rewards[entry:]).max(initial=0) > _MOST_REWARD:
                raise TooLargeError(
                    f"Rewards pass {_MOST_REWARD:g} near the state {block[-1]!r}, so the states "
                    "seem to grow without limit, and cannot be listed. Cap the part that grows."
                )
            size = 1 if self._known else steps.next_size(size, listed / len(block))

    def _joined(self, outcomes: dict[int, Weighted | None]) -> TransitionTable:
        firsts = [0, *accumulate(map(len, self._numbers))]
        spans = [*map(range, firsts, firsts[1:]), range(firsts[1])]
        whole, *later = self._steps
        for t, steps in enumerate(self._steps if later else ()):
            np.asarray(steps.successors)[:] += spans[t + 1].start
        for steps in later:
            np.asarray(steps.posts)[:] += len(whole.widths)
            for name in (
                "choices",
                "posts",
                "offsets",
                "widths",
                "successors",
                "rewards",
                "chances",
            ):
                getattr(whole, name).extend(getattr(steps, name))
        rows = [dict(zip(*pair, strict=True)) for pair in zip(self._numbers, spans, strict=False)]
        states = [state for period in rows for state in period]
        given = {firsts[t] + row: value for (t, row), value in self._given.items()}
        arrays, ends = _arrays(self._problem, whole, states, spans, given)
        blocks = [(t, spans[t][block.start : block.stop]) for t, block in self._blocks]
        by_period = dict(enumerate([*rows, rows[0]]))
        return TransitionTable(self._problem, arrays, states, by_period, outcomes, blocks, ends)


def _arrays(
    problem: Problem, steps: Steps, states: list[State], spans: list[range], given: dict[int, float]
) -> tuple[Arrays, Ints]:
    """Also the rows whose end value is the problem's own, and not a `given` one."""
    counts, is_finite = np.zeros(len(states), np.int64), not is_endless(problem)
    counts[: len(steps.choices)] = steps.choices
    first_pair = np.concatenate([[0], np.cumsum(counts)])
    is_end = counts == 0
    is_end[spans[-1].start :] |= is_finite
    is_end[list(given)] = False
    ends, end_value = np.flatnonzero(is_end), np.zeros(len(is_end))
    end_value[ends] = [final_value(problem, states[n]) for n in ends.tolist()]
    end_value[list(given)] = list(given.values())
    low, high = np.array([(span.start, span.stop) for span in spans]).T.copy()
    row_shift = np.array([0, *accumulate(high - low)])[:-1] - low
    first_post = first_pair
    if steps.posts:  # They are numbered in the order of their first pairs.
        first_post = np.append(0, np.maximum.accumulate(steps.posts) + 1).astype(int)[first_pair]
    post_shift = np.array([0, *accumulate(first_post[high] - first_post[low])])[:-1]
    return Arrays(
        low,
        high,
        is_finite * row_shift,
        is_finite * (post_shift - first_post[low]),
        first_pair,
        end_value,
        np.concatenate([[0], np.cumsum(steps.widths, dtype=np.int64)]),
        np.asarray(steps.successors),
        np.asarray(steps.rewards),
        np.asarray(steps.chances),
        first_post,
        np.asarray(steps.posts),
        np.asarray(steps.offsets),
    ), ends
