"""Values for any problem: rounds on more and more states, until more would change little."""

import logging
import math
import time
from dataclasses import dataclass, replace
from typing import Any

from relaxations.fitting.covering import CoveringValues
from relaxations.fitting.learned import LearnedValues, Period
from relaxations.fitting.learning.rounds import Round, Task
from relaxations.fitting.learning.survey import Survey, survey, survey_draws
from relaxations.fitting.regression.choosing import require_regressor
from relaxations.penalties.episodes import require_policy
from relaxations.penalties.policies import GreedyPolicy
from relaxations.penalties.values import ArrayValues
from relaxations.problems.problem import Policy, Problem
from relaxations.runtime import budget
from relaxations.runtime.errors import Interrupted, TooLargeError, whole_number
from relaxations.runtime.randomness import Stream, generator
from relaxations.tables.reach import OutOfTimeError, affordable_table

_log = logging.getLogger(__name__)

_FIRST_SIZE = 400
_LEAST_SIZE = 32
_GROWTH = 4
_MOST_STATES = 2_000_000  # Over all periods. It bounds the memory.
_GOOD_ENOUGH = 0.012  # An error, as a share of the deviation of one step's worth.
_STEPS = 16_000_000  # For 10 to 50 periods, and in proportion outside those.
_ROUNDS_OF_GIVEN_PATHS = 2
_PATHS_OF_ONE_PASS = 300
_WIDE = 8  # Arcs a period, above which whole networks say too little of the greedy policy's states.


@dataclass(frozen=True)
class Request:
    """The arguments of `fit_values`. Values `for_bounds` need a network that fits."""

    policy: Policy | None = None
    rounds: int | None = None
    paths: int | None = None
    regressor: Any = None
    for_bounds: bool = False

    def __post_init__(self) -> None:
        if self.policy is not None:
            require_policy(self.policy)
        for name, least in (("rounds", 0), ("paths", 1)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if self.regressor is not None:
            require_regressor(self.regressor)


def generic_values(problem: Problem, request: Request, seed: int) -> ArrayValues:
    """Cover every state if that is affordable, and else learn from some."""
    if request.rounds != 0 and request.paths is None and request.regressor is None:
        try:
            if table := affordable_table(problem, 0.7 * budget.seconds_left()):
                return CoveringValues(table)
        except OutOfTimeError:
            return _Learner(problem, request, survey_draws(problem, seed), seed).learn()
    try:
        seen = survey(problem, seed)
    except TooLargeError:
        if request.for_bounds:
            raise
        seen = replace(survey_draws(problem, seed), arcs=10**9)
    return _Learner(problem, request, seen, seed).learn()


class _Learner:
    def __init__(self, problem: Problem, request: Request, seen: Survey, seed: int) -> None:
        self._problem, self._request, self._survey, self._seed = problem, request, seen, seed
        self._values = LearnedValues(problem)
        self._values.samples, self._values.shares = seen.samples, seen.shares
        periods = problem.horizon
        self._steps_left = _STEPS * min(periods / 10, max(1.0, periods / 50))

    def learn(self) -> LearnedValues:
        values, task, done = self._values, self._first_task(), 0
        while True:
            rng, began = generator(self._seed, Stream.POLICY, done), time.monotonic()
            current = Round(values, task, self._survey, rng)
            try:
                current.run(f"Fitting values, round {done + 1}", is_first=not done)
            except KeyboardInterrupt:
                raise self._interrupted(done, current.reached) from None
            done += 1
            _log.debug("Round %d: %d states a period, error %.4f", done, task.size, current.error)
            size = self._next_size(done, task.size, current, time.monotonic() - began)
            if size is None:
                values.remarks = self._remarks(done, task, current)
                return values
            is_wide = self._survey.arcs > _WIDE * self._problem.horizon
            guide = GreedyPolicy(self._problem, values, samples=6) if is_wide else None
            task = replace(task, size=size, guide=guide)

    def _first_task(self) -> Task:
        request, horizon = self._request, self._problem.horizon
        paths = request.paths
        if request.rounds == 0:
            paths = paths or min(_PATHS_OF_ONE_PASS, max(20, 100 * _PATHS_OF_ONE_PASS // horizon))
        affordable = self._steps_left / 5 / horizon / self._survey.steps_a_state
        size = min(_FIRST_SIZE, affordable, _MOST_STATES / horizon)
        return Task(
            size=8 * paths if paths else max(int(size), _LEAST_SIZE),
            paths=paths,
            guide=request.policy,
            policy=request.policy if request.rounds == 0 else None,
            hindsight=request.rounds == 0 and request.policy is None,
            regressor=request.regressor,
        )

    def _next_size(self, done: int, size: int, last: Round, seconds: float) -> int | None:
        """The states a period of another round, or None if there is to be none."""
        request, left = self._request, budget.seconds_left()
        self._steps_left -= last.steps
        is_timed = left < math.inf
        growth = 0.9 * left / seconds if is_timed else self._steps_left / last.steps
        growth = min(growth, _GROWTH, _MOST_STATES / self._problem.horizon / size)
        if request.rounds is not None or request.paths:
            rounds = _ROUNDS_OF_GIVEN_PATHS if request.rounds is None else request.rounds
            if done >= rounds or left < seconds:
                return None
            return size if request.paths else int(size * max(growth, 1))
        is_good = last.error <= _GOOD_ENOUGH / (4 if is_timed else 1) and not last.was_hurried
        return None if is_good or growth < 1.5 else int(size * growth)

    def _remarks(self, done: int, task: Task, last: Round) -> list[str]:
        amount = f"{task.paths:,} scenarios" if task.paths else f"{task.size:,} states a period"
        remarks = [f"The values were learned in {done} round{'s' * (done > 1)}, on up to {amount}."]
        if last.was_hurried:
            remarks.append("Time ran out, so more seconds should give better values.")
        return remarks

    def _interrupted(self, done: int, reached: int) -> KeyboardInterrupt:
        """Any values give a valid bound, so periods that were not reached borrow the nearest."""
        values = self._values
        if not done and reached == self._problem.horizon:
            return KeyboardInterrupt()
        if not done:
            values.periods[:reached] = [Period(values.periods[reached].surface)] * reached
        values.remarks = [f"PARTIAL: the fit was interrupted in round {done + 1}."]
        return Interrupted(values)
