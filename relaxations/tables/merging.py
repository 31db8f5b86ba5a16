"""Pairs of state and action that have one post-decision state, and so are listed only once.

Ordering up to the same stock from different levels is the usual case. Such pairs have the same
successor on every outcome, and rewards that differ by a constant. A simulator can show that only
by taking all the steps that are to be saved. So pairs are merged if they agree on a few *probes*,
and each is then *audited* on outcomes drawn for it alone. Nothing that rests on this is exact.
"""

from array import array
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from relaxations.problems.horizon import is_average, is_endless
from relaxations.problems.method import method_of
from relaxations.problems.nested import Weighted, draw_stratified, listed
from relaxations.problems.problem import Action, Outcome, Problem, State
from relaxations.problems.steps import (
    choices,
    pairs_of,
    take_own_steps,
    take_steps,
    take_steps_into,
)
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.errors import TooLargeError
from relaxations.runtime.randomness import Stream, generator
from relaxations.tables.steps import Number, Steps

_ROUNDING = 1e-12  # Of a reward.
# Outcomes a pair. Eight take about as long as all other steps. Fewer do where each period lists
# the pair anew.
_AUDITS, _AUDITS_A_PERIOD = 8, 2
_PERIODS_SEEN, _PAIRS_SEEN = 4, 20_000  # A look at so many takes a fraction of a second.
# Pairs a post-decision state, and outcomes. With fewer, probes and audits would eat up the saving.
_LEAST_SAVING, _LEAST_OUTCOMES = 5, 24
_ENTRIES_ON_TRUST = 4_000_000  # The first states' pairs all differ, and show no saving yet.
_MOST_ENTRIES = 20_000_000  # About a minute's worth of steps.


class MismatchError(TooLargeError):
    """Two pairs that were merged differ on this outcome."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__("The problem has too many transitions, and its actions share too few.")
        self.outcome = outcome


class Merged(NamedTuple):
    """Some pairs, each with the first entry of its post-decision state and its reward's offset."""

    states: Sequence[State]
    actions: Sequence[Action]
    first_entry: Ints
    offset: Floats


def is_alike_over_time(problem: Problem) -> bool:
    """Whether one listing of a step serves many periods."""
    return problem.stationary or is_endless(problem)


def audits_of(problem: Problem) -> int:
    return _AUDITS if is_alike_over_time(problem) else _AUDITS_A_PERIOD


def merging_pays(problem: Problem, budget: Budget) -> bool:
    """Whether in one of the first periods several pairs at a time have the same successors."""
    if method_of(problem).transitions() or is_average(problem):  # An average must be proved.
        return False
    rng = generator(0, Stream.PILOT)
    over = listed(problem, 0) or draw_stratified(problem, 0, 4 * _LEAST_OUTCOMES, rng)
    if len(over.chances) < _LEAST_OUTCOMES:
        return False
    layer = [problem.initial_state(rng)]
    for t in range(int(min(_PERIODS_SEEN, problem.horizon))):
        counts = choices(problem, t, layer := [layer[n] for n in rng.permutation(len(layer))])
        if not 0 < max(counts) <= _PAIRS_SEEN:
            return False
        some = layer[: bisect_right(list(accumulate(counts)), _PAIRS_SEEN)]
        states, actions, _ = pairs_of(problem, t, some, "a table of transitions")
        outcomes = [problem.sample(t, rng) for _ in range(2)]
        successors, _ = take_steps(problem, t, states, actions, outcomes, budget)
        posts = set(zip(successors[::2], successors[1::2], strict=True))
        if len(states) >= _LEAST_SAVING * len(posts) and max(counts) >= _LEAST_SAVING:
            return True
        layer = list(dict.fromkeys(successors))
    return False


def audit(
    problem: Problem,
    t: int,
    pairs: Merged,
    over: Weighted,
    entries: tuple[Ints, Floats],
    number: Number,
    rng: np.random.Generator,
    budget: Budget = UNLIMITED,
) -> None:
    """Raise a MismatchError if a pair does not do what its `entries` say.

    About half of its outcomes are fair draws. The rest are any: a rare one may differ by much.
    """
    (successor, reward), width = entries, len(over.chances)
    chances = (over.chances + 1 / width) / 2
    picks = rng.choice(width, (len(pairs.offset), audits_of(problem)), p=chances / chances.sum())
    outcomes = np.fromiter(over.outcomes, object, width)[picks].tolist()
    rows, earned = take_own_steps(number, problem, t, *pairs[:2], outcomes, budget)
    first, offset = pairs.first_entry[:, None], pairs.offset[:, None]
    listed, found = reward[first + picks], np.reshape(earned, picks.shape)
    sizes = np.abs(found).max(axis=1, keepdims=True) + np.abs(offset) + np.abs(reward[first])
    differs = np.abs(listed + offset - found) > _ROUNDING * sizes
    if (differs := differs | (successor[first + picks] != np.reshape(rows, picks.shape))).any():
        raise MismatchError(over.outcomes[picks[differs][0]])


class MergedSteps(Steps):
    """Each post-decision state's first pair is listed. `taken` counts probes and audits."""

    def __init__(self, problem: Problem, budget: Budget, probes: Sequence[Outcome]) -> None:
        super().__init__(problem, budget)
        self._probes, self._rng = probes, generator(0, Stream.CHECK)
        self._post_of: dict[tuple[float, ...], int] = {}
        self._first_entry = array("q")  # By post-decision state.
        self._taken = 0

    @property
    def taken(self) -> int:
        return self._taken

    def add_pairs(
        self,
        t: int,
        states: list[State],
        actions: list[Action],
        over: Weighted | None,
        number: Number,
    ) -> None:
        assert over
        if not states:
            return
        places = _places_of_probes(over, self._probes)
        probes, known = [over.outcomes[place] for place in places], len(self._post_of)
        rows, earned = take_steps_into(
            number, self._problem, t, states, actions, probes, self._budget
        )
        rewards = np.frombuffer(earned).reshape(len(states), -1)
        posts = np.array(self._posts(rows, rewards), np.intc)
        met, firsts = np.unique(posts, return_index=True)
        leading = firsts[met >= known]
        self._first_entry.extend(len(self.successors) + len(over.chances) * np.arange(len(leading)))
        leaders = [states[n] for n in leading], [actions[n] for n in leading]
        super().add_pairs(t, *leaders, over, number)
        entries = np.asarray(self.successors), np.asarray(self.rewards)
        first_entry = np.asarray(self._first_entry)[posts]
        offsets = rewards[:, 0] - entries[1][first_entry + places[0]]
        merged = Merged(states, actions, first_entry, offsets)
        audit(self._problem, t, merged, over, entries, number, self._rng, self._budget)
        self.posts.frombytes(posts.tobytes())
        self.offsets.frombytes(offsets.tobytes())
        self._taken += len(states) * (len(probes) + audits_of(self._problem))
        saves_little = 2 * len(self._post_of) > len(self.posts)
        if len(self.successors) > (_ENTRIES_ON_TRUST if saves_little else _MOST_ENTRIES):
            raise TooLargeError("The problem has too many post-decision states.")

    def _posts(self, rows: list[int], rewards: Floats) -> list[int]:
        """Pairs are alike in their successors, and in how their rewards swing with the probes."""
        swings, width = rewards[:, 1:] - rewards[:, :1], rewards.shape[1]
        # Rounding must not part two pairs. Where it still does, that costs only time.
        swings[np.abs(swings) <= _ROUNDING * np.abs(rewards[:, :1])] = 0.0
        columns = [rows[n::width] for n in range(width)] + swings.astype(np.float32).T.tolist()
        post_of = self._post_of
        return [post_of.setdefault(key, len(post_of)) for key in zip(*columns, strict=True)]


def _places_of_probes(over: Weighted, probes: Sequence[Outcome]) -> list[int]:
    """The least outcome is always one: with no demand, all of a stock is seen in its successor."""
    places = [0]
    with suppress(TypeError, ValueError):  # Outcomes need have no order.
        places = [min(range(len(over.chances)), key=over.outcomes.__getitem__)]
    return places + [over.positions[probe] for probe in probes if probe in over.positions]
