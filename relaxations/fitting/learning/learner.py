"""Values for any problem: rounds on more and more states, until more would change little."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from relaxations.fitting.covering import CoveringValues
from relaxations.fitting.learned import LearnedValues, Period
from relaxations.fitting.learning.rounds import Round, Task, laps_of
from relaxations.fitting.learning.survey import UNKNOWN_ARCS, Survey, survey, survey_draws
from relaxations.fitting.support import are_outside
from relaxations.penalties.policies import GreedyPolicy
from relaxations.penalties.values import FITTED_ANEW, RAN_OUT, ArrayValues
from relaxations.problems.guards.effort import Effort
from relaxations.problems.guards.endless import growth, plain_rules, require_finite
from relaxations.problems.horizon import is_average, is_endless, phase
from relaxations.problems.method import Request, method_of
from relaxations.problems.problem import Problem, State
from relaxations.problems.scenario import shown_periods
from relaxations.runtime.budget import Budget, OutOfTimeError
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, Interrupted, TooLargeError
from relaxations.runtime.randomness import Stream, generator
from relaxations.tables.reach import average_table, fitting_table

_log = logging.getLogger(__name__)

_FIRST_SIZE = 400
_LEAST_SIZE = 32
_GROWTH = 4
# Each round that follows the policy improves it once, so there must be more of them.
_GROWTH_IN_FOLLOWING, _LEAST_ROUNDS_IN_FOLLOWING = 2, 4
_MOST_STATES = 2_000_000  # Over all periods. It bounds the memory.
_GOOD_ENOUGH = 0.012  # An error, as a share of the deviation of one step's lookahead.
_STEPS = 16_000_000  # For 10 to 50 periods, and in proportion outside those.
_SHARE_WITHOUT_BOUND = 0.6  # Of those steps: such states are large, and their steps slow.
_GAINING = 0.8  # Twice the states should leave 0.7 of the error, if it is they that are lacking.
_UNKNOWN_SIZE = _FIRST_SIZE * _GROWTH**2  # Of an older file's last round: a usual third.
_ROUNDS_OF_GIVEN_PATHS = 2
_PATHS_OF_ONE_PASS = 300
_WIDE = 8  # Arcs a period, above which whole networks say too little of the greedy policy's states.

_LISTINGS_SHARE, _SURVEYS_SHARE = 0.7, 0.2  # Of the time that is left. A table is worth a long try.
_MOST_FURTHER = 8


class GrowingValues(LearnedValues):
    """Learned values that can fit on. Each far state gets a fit of its own, which is not saved."""

    #: How to fit on, or None for the values of a given policy.
    request: Request | None = Request(rounds=2)
    _further: tuple["GrowingValues", ...] = ()
    #: The problem's survey, if it showed that no bound can be had.
    too_large: Survey | None = None

    @property
    def can_go_on(self) -> bool:
        """Rounds aim at the optimal values, so they do not go on from those of a policy."""
        return self.request is not None and self.request.rounds != 0

    def is_far(self, t: int, state: State) -> bool:
        outside = are_outside([state], self.periods[t := phase(self.problem, t)].support)[0]
        return bool(outside) and not any(one._covers(t, [state])[0] for one in self._further)

    def _covers(self, t: int, states: Sequence[State]) -> Any:
        return ~are_outside(states, self.periods[t].support) & bool(self.periods[t].support)

    def fit_on(self, t: int, state: State, budget: Budget) -> bool:
        if (is_far := self.is_far(t, state)) and self.request:
            further, seen = (
                GrowingValues(self.problem),
                self.too_large or survey_draws(self.problem, 0),
            )
            root = phase(self.problem, t), state
            _Learner(further, replace(self.request, budget=budget), seen).learn(root)
            self._further = (*self._further, further)[-_MOST_FURTHER:]
        return is_far

    def batch(self, t: int, states: Sequence[State]) -> Floats:
        values = super().batch(t := phase(self.problem, t), states)
        for further in self._further:
            is_theirs = are_outside(states, self.periods[t].support) & further._covers(t, states)
            if places := np.flatnonzero(is_theirs).tolist():
                values[places] = further.batch(t, [states[n] for n in places])
        return values

    def of_batch_form(self, t: int, state: Any, size: int) -> Floats | None:
        return None if self._further else super().of_batch_form(t, state, size)


def generic_values(problem: Problem, request: Request) -> ArrayValues:
    """Cover every state if that is affordable, and else learn from some."""
    values, budget = GrowingValues(problem), request.budget
    start = request.start if isinstance(request.start, GrowingValues) else None
    if start:
        values = start.copied()
        values.shortfalls, values._further = (), ()
    else:
        values.shortfalls += (FITTED_ANEW,) * (request.start is not None)
        request = replace(request, start=None)
    if is_average(problem):
        if request.rounds == 0:
            raise InputError("A long-run average has only its optimal values. Leave rounds out.")
        return CoveringValues(average_table(problem, budget), budget)
    if is_endless(problem) and request.rounds == 0 and not request.policy:
        raise InputError("For an endless problem give a policy, or rounds above 0, or neither.")
    if request.rounds == 0:
        values.request = None if request.policy else Request(rounds=0)
    elif request.regressor is not None:
        values.request = Request(rounds=2, regressor=request.regressor)
    try:
        if request.rounds != 0 and not (request.paths or start) and request.regressor is None:
            try:
                if table := fitting_table(problem, budget.share(_LISTINGS_SHARE)):
                    return CoveringValues(table, budget)
            except OutOfTimeError:
                values.shortfalls += ("There was no time to list all states.",)
        try:
            seen = survey(problem, request.seed, budget.share(_SURVEYS_SHARE))
        except OutOfTimeError:
            seen = replace(survey_draws(problem, request.seed), arcs=UNKNOWN_ARCS)
        values.too_large = seen if seen.no_bound else None
        if seen.no_bound and request.for_bounds:
            request = _without_bound(problem, request, seen)
            values.request = values.request if request.rounds != 0 else None
        _Learner(values, request, seen).learn(None)
        if is_endless(problem):
            _require_finite(values, request)
    except KeyboardInterrupt:
        raise Interrupted(values) from None
    return values


def _without_bound(problem: Problem, request: Request, seen: Survey) -> Request:
    """What is left to ask for where the networks are too large."""
    if request.needs_bound or method_of(problem).overridden:  # The latter has a better cure.
        raise TooLargeError(f"There is no certificate. {seen.no_bound}")
    if not seen.has_too_many_actions:
        return request
    if request.policy is None:
        raise TooLargeError(
            f"{seen.no_bound} There are also too many actions to look for the best. "
            "With policy=, fit gives the values of your own rule."
        )
    return replace(request, rounds=0, gap=None)


def _require_finite(values: LearnedValues, request: Request) -> None:
    """The fitted policy is slow to play, so it is tried only if every plain rule loses for ever."""
    problem, effort = values.problem, Effort(10**6, budget=request.budget)
    if all(growth(problem, rule, effort) for rule in plain_rules(problem)):
        require_finite(problem, request.policy or GreedyPolicy(problem, values, 6), effort)


class _Learner:
    def __init__(self, values: LearnedValues, request: Request, seen: Survey) -> None:
        self._values = values
        self._problem = values.problem
        self._request = request
        self._survey = seen
        values.samples, values.shares = seen.samples, seen.shares
        self._periods = periods = laps_of(values.problem) * len(values.periods)
        self._steps_left = _STEPS * min(periods / 10, max(1.0, periods / 50))
        self._steps_left *= _SHARE_WITHOUT_BOUND if seen.no_bound else 1
        self._error = math.inf  # That of the round before.

    def learn(self, root: tuple[int, State] | None) -> None:
        """Any values give a valid bound, so periods that were not reached borrow the nearest."""
        values, task, done = self._values, self._first_task(root), 0
        earlier, size = (values.effort or (1, _UNKNOWN_SIZE)) if self._request.start else (0, 0)
        if earlier:
            most = max(_MOST_STATES // self._periods, _LEAST_SIZE)
            task = self._later_task(task, task.size if task.paths else min(2 * size, most))
        current = None
        while True:
            rng = generator(self._request.seed, Stream.POLICY, earlier + done)
            current, began = Round(values, task, self._survey, rng, current), time.monotonic()
            is_first = not earlier + done
            try:
                current.run(f"Fitting values, round {earlier + done + 1}", is_first=is_first)
            except OutOfTimeError:
                current.was_hurried = True
            finally:
                if is_first and (reached := current.reached) < len(values.periods):
                    values.periods[:reached] = [Period(values.periods[reached].regressor)] * reached
            done += 1
            _log.debug("Round %d: %d states a period, error %.4f", done, task.size, current.error)
            following = self._next_size(done, task.size, current, time.monotonic() - began)
            if is_first or not current.was_hurried:
                values.effort = earlier + done, task.size
            if self._request.watch(values.copied()) or following is None:
                return self._remark(earlier + done, task, current)
            task = self._later_task(task, following)

    def _later_task(self, task: Task, size: int) -> Task:
        if self._survey.no_bound and not task.paths:
            return replace(task, size=size)
        is_wide = self._survey.arcs > _WIDE * shown_periods(self._problem)
        guide = GreedyPolicy(self._problem, self._values, samples=6) if is_wide else None
        return replace(task, size=size, guide=guide)

    def _first_task(self, root: tuple[int, State] | None) -> Task:
        request, horizon = self._request, self._periods
        paths = request.paths
        if request.rounds == 0:
            paths = paths or min(_PATHS_OF_ONE_PASS, max(20, 100 * _PATHS_OF_ONE_PASS // horizon))
        parts = 1 + 2 + 4 + 8 if self._survey.no_bound else 1 + _GROWTH  # Of the first rounds.
        affordable = self._steps_left / parts / horizon / self._survey.steps_a_state
        size = min(_FIRST_SIZE, affordable, _MOST_STATES / horizon)
        return Task(
            size=8 * paths if paths else max(int(size), _LEAST_SIZE),
            paths=paths,
            guide=request.policy,
            request=request,
            root=root,
        )

    def _next_size(self, done: int, size: int, last: Round, seconds: float) -> int | None:
        """The states a period of another round, or None if there is to be none."""
        request, left = self._request, self._request.budget.left
        self._steps_left -= last.steps
        is_timed = left < math.inf
        growth = 0.9 * left / seconds if is_timed else self._steps_left / (last.steps or 1)
        if request.gap and not is_timed and last.error < _GAINING * self._error:
            growth = max(growth, 2)
        self._error = last.error
        most = _GROWTH_IN_FOLLOWING if last.follows else _GROWTH
        growth = min(growth, most, _MOST_STATES / self._periods / size)
        if request.rounds is not None or request.paths:
            rounds = _ROUNDS_OF_GIVEN_PATHS if request.rounds is None else request.rounds
            if done >= rounds or left < seconds:
                return None
            return size if request.paths else int(size * max(growth, 1))
        is_keen = is_timed or request.gap
        is_good = last.error <= _GOOD_ENOUGH / (4 if is_keen else 1) and not last.was_hurried
        # An endless first round measures only how its own laps agree.
        is_good &= done > 1 or not is_endless(self._problem)
        # The error is measured where the policy went, and an early one has yet to move on.
        is_good &= done >= _LEAST_ROUNDS_IN_FOLLOWING or not last.follows
        return None if is_good or growth < 1.5 else int(size * growth)

    def _remark(self, done: int, task: Task, last: Round) -> None:
        amount = f"{task.paths:,} scenarios" if task.paths else f"{task.size:,} states a period"
        self._values.remarks = [
            f"The values were learned in {done} round{'s' * (done > 1)}, on up to {amount}."
        ]
        if last.was_hurried:
            self._values.shortfalls += (RAN_OUT,)
