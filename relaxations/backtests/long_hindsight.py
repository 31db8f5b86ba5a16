"""Hindsight on a history too long for its network to be held: one period at a time."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from relaxations.oracles.contract import Solution
from relaxations.problems.horizon import is_endless, phase
from relaxations.problems.problem import (
    Outcome,
    Problem,
    State,
    final_value,
    listed_actions,
    sign,
    take_step,
)
from relaxations.problems.scenario import Replay
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Ints
from relaxations.runtime.errors import TooLargeError
from relaxations.runtime.fingerprints import fingerprint

_MOST_ARCS = 20_000_000  # Kept or remembered: under a gigabyte.
_ARC = np.dtype([("tail", "i4"), ("head", "i4"), ("action", "i4"), ("score", "f8")])
_END = 0  # The number of the node to which a state without actions leads.


class _Steps:
    """The steps that were taken on each outcome, which a history brings again and again."""

    def __init__(self, problem: Problem, start: State, budget: Budget) -> None:
        self._problem, self._budget, self.size = problem, budget, 0
        self.states, self._numbers = [None, start], {start: 1}
        self._known: dict[Hashable, tuple[set[int], Any]] = {}

    def arcs(self, t: int, outcome: Outcome, tails: Ints) -> Any:
        """Those from these states, and perhaps from others."""
        key = 0 if self._problem.stationary else phase(self._problem, t), fingerprint(outcome)
        listed, arcs = self._known.get(key) or ({_END}, np.zeros(1, _ARC))
        if new := sorted(set(tails.tolist()) - listed):
            each = [self._from(t, tail, outcome) for tail in self._budget.watch(new, "Hindsight")]
            self.size += sum(map(len, each))
            self._known[key] = listed | {*new}, (arcs := np.concatenate([arcs, *each]))
        return arcs

    def _from(self, t: int, tail: int, outcome: Outcome) -> Any:
        problem, state, arcs = self._problem, self.states[tail], []
        for place, action in enumerate(listed_actions(problem, t, state, "hindsight")):
            successor, reward = take_step(problem, t, state, action, outcome)
            if (head := self._numbers.setdefault(successor, len(self.states))) == len(self.states):
                self.states.append(successor)
            arcs.append((tail, head, place, sign(problem.sense) * reward))
        ending = (
            [] if arcs else [(tail, _END, 0, sign(problem.sense) * final_value(problem, state))]
        )
        return np.array(arcs or ending, _ARC)


def long_hindsight(problem: Problem, replay: Replay, budget: Budget) -> Solution:
    steps, scores, taken = _Steps(problem, replay.start, budget), np.array([-np.inf, 0.0]), []
    for t, outcome in enumerate(budget.watch(replay.outcomes, "Hindsight")):
        arcs = steps.arcs(t, outcome, np.flatnonzero(scores > -np.inf))
        arcs = arcs[np.append(scores, [-np.inf] * len(steps.states))[arcs["tail"]] > -np.inf]
        totals, scores = scores[arcs["tail"]] + arcs["score"], np.full(len(steps.states), -np.inf)
        np.maximum.at(scores, arcs["head"], totals)
        best = arcs[totals == scores[arcs["head"]]]
        taken.append(best[np.unique(best["head"], return_index=True)[1]])
        steps.size += len(taken[-1]) // 2
        if steps.size > _MOST_ARCS:
            raise TooLargeError(f"It needs more than {_MOST_ARCS:,} steps.")
    for number in () if is_endless(problem) else np.flatnonzero(scores[1:] > -np.inf) + 1:
        scores[number] += sign(problem.sense) * final_value(problem, steps.states[number])
    head, actions = scores.argmax(), []
    for t, best in reversed(list(enumerate(taken))):
        tail, _, place, _ = best[best["head"].searchsorted(head)]
        if head != _END:
            actions.append(listed_actions(problem, t, steps.states[tail], "hindsight")[int(place)])
        head = tail
    return Solution(sign(problem.sense) * float(scores.max()), tuple(actions[::-1]))
