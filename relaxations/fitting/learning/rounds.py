"""One round of learning: explore, and then fit each period from the last one back."""

import math
import sys
import time
from dataclasses import dataclass

import numpy as np

from relaxations.fitting.learned import LearnedValues, Period
from relaxations.fitting.learning.exploration import Visits
from relaxations.fitting.learning.survey import Survey
from relaxations.fitting.learning.targets import Lookaheads, hindsight, repeats
from relaxations.fitting.regression.choosing import (
    LEAST_FOR_UNITS,
    Lesson,
    best_regressor,
    plain_regressor,
    users_regressor,
)
from relaxations.fitting.regression.regressors import Regressor
from relaxations.fitting.support import support_of
from relaxations.penalties.expectation import OneStep
from relaxations.problems.batch import has_arrays, stack_states
from relaxations.problems.horizon import discount_of, is_endless, period_count, phase
from relaxations.problems.method import Request
from relaxations.problems.problem import Policy, Problem, State
from relaxations.problems.scenario import shown_periods
from relaxations.runtime.budget import Budget, OutOfTimeError
from relaxations.runtime.compiled import Floats
from relaxations.runtime.progress import track

_NEGLIGIBLE = 0.003  # An error, as a share of the deviation of one step's lookahead.
_MOST_DRAWS = 2048
_FEW = 8
_SECONDS_TO_LOAD, _SECONDS_AN_UPDATE = 1.5, 0.001  # Of scikit-learn, which cannot be stopped.
_STEPS_AN_UPDATE = 100
_STEPS_A_STATE = 10
_PERIODS_A_ROUND = 8  # Of an endless problem, once its values are roughly right.


@dataclass(frozen=True)
class Task:
    """What a round is to do. It meets `size` states a period, or takes `paths` scenarios.

    With no rounds asked for it fits the values of the request's policy, or those of hindsight, and
    otherwise optimal ones. Its scenarios begin at `root`, or with none at the start.
    """

    size: int
    paths: int | None
    guide: Policy | None
    request: Request
    root: tuple[int, State] | None


def laps_of(problem: Problem, *, is_first: bool = False) -> int:
    """How often a round goes back through the periods. A first round has the most to learn."""
    if not is_endless(problem):
        return 1
    periods = shown_periods(problem) if is_first else _PERIODS_A_ROUND
    return max(2, math.ceil(periods / period_count(problem)))


class Round:
    """Replaces the periods of `values`, each greedy on those that it has just fitted.

    Where it `follows` the policy, it adds to the states of the `earlier` round.
    """

    def __init__(
        self,
        values: LearnedValues,
        task: Task,
        survey: Survey,
        rng: np.random.Generator,
        earlier: "Round | None",
    ) -> None:
        self._values, self._task, self._survey, self._rng = values, task, survey, rng
        self._problem = values.problem
        self.follows = bool(survey.no_bound) and not task.paths
        self._visits: Visits = Visits(values.problem, task.guide, rng, task.root)
        if earlier and self.follows:
            self._visits = earlier._visits
        self._one_step, self._request = OneStep(self._problem, values), task.request
        followed = task.request.policy if task.request.rounds == 0 else None
        self._lookaheads = Lookaheads(
            self._one_step,
            followed,
            rng,
            task.request.workers,
            always_draws=survey.has_many_outcomes,
        )
        self._errors, self._deviations = dict[int, float](), dict[int, float]()
        self._steps, self._pace = 0.0, 1.0
        self.reached = len(values.periods)  # The earliest period that has been dealt with.
        self.was_hurried = False

    @property
    def error(self) -> float:
        """About how wrong the values are, as a share of the deviation of a step's lookahead."""
        return math.hypot(*self._errors.values()) / (
            math.hypot(*self._deviations.values()) or 1e-300
        )

    @property
    def steps(self) -> float:
        """The work done, in plain steps."""
        return self._steps + self._lookaheads.pairs * self._survey.steps(self._survey.draws)

    def run(self, label: str, *, is_first: bool) -> None:
        """When time runs out a first round hurries on to its end, and a later one stops."""
        task, request, periods = self._task, self._request, self._values.periods
        budget, is_hindsight = request.budget, request.rounds == 0 and request.policy is None
        first = task.root[0] if task.root and not is_endless(self._problem) else 0
        steps = range(first, len(periods) * laps_of(self._problem, is_first=is_first))
        with track(label, len(steps)) as advance:
            exploring = budget.share(0.25)
            self._explore(exploring, is_first=is_first, fair=is_hindsight)
            if request.start:  # Fewer states than it was fitted on would make it worse.
                exploring.require()
            self._hindsight = (
                hindsight(self._problem, self._visits, budget) if is_hindsight else None
            )
            for left in reversed(steps):
                budget.require()
                t, is_new = left % len(periods), is_first and left >= steps.stop - len(periods)
                began, was_loaded = time.monotonic(), "sklearn" in sys.modules
                if is_new and t + 1 < len(periods):
                    periods[t] = Period(periods[t + 1].regressor)
                # No period may take much more than its share of a first round.
                self._one_step.lookahead.budget = budget.share(
                    min(3 / (left + 1), 1) if is_first else 1
                )
                try:
                    if self._visits.states[t]:
                        periods[t] = self._period(t, is_new)
                except OutOfTimeError:
                    self.was_hurried = True
                self.reached = min(self.reached, t)
                if is_first and was_loaded == ("sklearn" in sys.modules):
                    needed = (time.monotonic() - began) * left or 1e-9
                    self._pace = min(1.0, max(self._pace * min(budget.left / needed, 1.5), 1e-4))
                advance(1)

    def _explore(self, budget: Budget, *, is_first: bool, fair: bool) -> None:
        task, visits = self._task, self._visits
        if is_first or not self.follows:
            return visits.explore(task.size, task.paths, budget, fair=fair)
        if not visits.scenarios:  # It goes on from values whose states are no longer known.
            visits.explore(task.size // 4, None, budget, fair=fair)
        self._one_step.lookahead.budget = budget
        visits.follow(task.size, self._lookaheads.ranked, budget)

    def _period(self, t: int, is_first: bool) -> Period:
        visits, values = self._visits.states[t], self._values
        number_of = dict(zip(visits, self._visits.numbers[t], strict=True))
        states, is_table = list(number_of), repeats(visits)
        draws = min(self._survey.draws * len(visits) // len(states), _MOST_DRAWS)
        if self._pace < 1:
            self.was_hurried, draws = True, max(4, int(draws * self._pace**0.5))
            states = states if is_table and self._pace > 0.01 else states[:: int(self._pace**-0.5)]
        if self._hindsight:
            targets, deviation = self._hindsight(t, states), 0.0
        else:
            targets, deviation = self._lookaheads(t, states, draws, is_table=is_table)
        before = None if is_first else values.batch(t, states)
        if before is not None and not t and is_endless(self._problem):
            targets = targets + self._still_to_come(targets - before)
        held = np.array([number_of[state] % 7 == 6 for state in states])
        lesson = Lesson(t, states, targets, held, _NEGLIGIBLE * deviation)
        regressor, error = self._regressor(lesson, is_table)
        if before is not None:  # Four times the states about halve the error.
            after = targets if is_table else regressor(self._problem, t, states)
            error = min(error, _spread(after - before) / 2)
        self._errors[t], self._deviations[t] = 0.0 if len(states) == 1 else error, deviation
        self._steps += _STEPS_A_STATE * len(visits)
        ends = any(has_arrays(stack_states([state])) for state in self._visits.ended[t])
        onward = phase(self._problem, t + 1)
        later = self._visits.states[onward : onward + 1]  # Its successors decide a state's action.
        support = support_of([*number_of, *(later[0] if later else ())])
        return Period(
            regressor, values.table_of(states, targets) if is_table else {}, ends, support
        )

    def _still_to_come(self, changes: Floats) -> float:
        """What all later laps would add to every value alike, unless episodes can end."""
        lap = discount_of(self._problem) ** len(self._values.periods)
        return 0.0 if any(self._visits.ended) else lap / (1 - lap) * float(changes.mean())

    def _regressor(self, lesson: Lesson, is_table: bool) -> tuple[Regressor, float]:
        problem, t, states, targets = self._problem, lesson.t, lesson.states, lesson.targets
        neighbours = [period.regressor for period in self._values.periods[t : t + 2]][::-1]
        if (
            len(states) < _FEW
            and t + 1 < len(self._values.periods)
            and not neighbours[0].uses_features
        ):
            # Too few to show a slope, so the next period lends its shape.
            lent = neighbours[0](problem, t, states)
            return neighbours[0].shifted(float(np.mean(targets - lent))), math.inf
        if self._request.regressor is not None and len(states) >= _FEW:
            return users_regressor(problem, lesson, self._request.regressor, self._rng), math.inf
        if is_table or min(len(states) - LEAST_FOR_UNITS, lesson.held.sum() - _FEW) < 0:
            return plain_regressor(problem, t, states, targets), math.inf
        updates = int(min(max(len(states) // 5, 100), 3000) * self._pace)
        needed = _SECONDS_AN_UPDATE * updates + _SECONDS_TO_LOAD * ("sklearn" not in sys.modules)
        if updates < 20 or self._request.budget.left < needed:
            self.was_hurried, updates = True, 0
        self._steps += _STEPS_AN_UPDATE * updates
        return best_regressor(problem, lesson, neighbours, updates, self._rng)


def _spread(differences: Floats) -> float:
    """A constant changes no penalty, and a few wild states should not decide."""
    return float(np.mean(np.abs(differences - np.median(differences))))
