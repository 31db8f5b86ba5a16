"""One round of learning: explore, and then fit each period from the last one back."""

import math
import sys
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from relaxations.fitting.learned import LearnedValues, Period
from relaxations.fitting.learning.exploration import Visits
from relaxations.fitting.learning.survey import Survey
from relaxations.fitting.learning.targets import Lookaheads, hindsight, repeats
from relaxations.fitting.regression.choosing import (
    LEAST_FOR_UNITS,
    Lesson,
    best_surface,
    plain_surface,
    users_surface,
)
from relaxations.fitting.regression.surfaces import Surface
from relaxations.penalties.expectation import OneStep
from relaxations.problems.batch import has_arrays, stack_states
from relaxations.problems.problem import Policy
from relaxations.runtime import budget
from relaxations.runtime.compiled import Floats
from relaxations.runtime.progress import track

_NEGLIGIBLE = 0.003  # An error, as a share of the deviation of one step's worth.
_MOST_DRAWS = 2048
_FEW = 8
_SECONDS_TO_LOAD = 1.5  # With less time left than this, scikit-learn is not imported.
_STEPS_AN_UPDATE = 100
_STEPS_A_STATE = 10


@dataclass(frozen=True)
class Task:
    """What a round is to do. It meets `size` states a period, or takes `paths` scenarios.

    It fits the values of `policy`, or with none optimal ones, or else those of `hindsight`.
    """

    size: int
    paths: int | None
    guide: Policy | None
    policy: Policy | None = None
    hindsight: bool = False
    regressor: Any = None


class Round:
    """Replaces the periods of `values`, each greedy on those that it has just fitted."""

    def __init__(
        self, values: LearnedValues, task: Task, survey: Survey, rng: np.random.Generator
    ) -> None:
        self._values, self._task, self._survey, self._rng = values, task, survey, rng
        self._problem, self._visits = values.problem, Visits(values.problem, task.guide, rng)
        self._lookaheads = Lookaheads(OneStep(self._problem, values), task.policy, rng)
        self._errors, self._deviations = list[float](), list[float]()
        self._steps, self._pace = 0.0, 1.0
        self.reached = self._problem.horizon  # The earliest period that has been fitted.
        self.was_hurried = False

    @property
    def error(self) -> float:
        """About how wrong the values are, as a share of the deviation of a step's worth."""
        return math.hypot(*self._errors) / (math.hypot(*self._deviations) or 1e-300)

    @property
    def steps(self) -> float:
        """The work done, in plain steps."""
        return self._steps + self._lookaheads.pairs * self._survey.steps(self._survey.draws)

    def run(self, label: str, *, is_first: bool) -> None:
        """When time runs out a first round hurries on to its end, and a later one stops."""
        task, horizon = self._task, self._problem.horizon
        with track(label, horizon) as advance:
            seconds = 0.25 * budget.seconds_left()
            self._visits.explore(task.size, task.paths, seconds, fair=task.hindsight)
            self._hindsight = hindsight(self._problem, self._visits) if task.hindsight else None
            for t in reversed(range(horizon)):
                if budget.seconds_left() <= 0 and not is_first:
                    self.was_hurried = True
                    return
                began, was_loaded = time.monotonic(), "sklearn" in sys.modules
                if self._visits.states[t]:
                    self._values.periods[t] = self._period(t, is_first)
                elif is_first and t + 1 < horizon:
                    self._values.periods[t] = Period(self._values.periods[t + 1].surface)
                self.reached = t
                if is_first and was_loaded == ("sklearn" in sys.modules):
                    self._keep_pace((time.monotonic() - began) * t)
                advance(1)

    def _keep_pace(self, needed: float) -> None:
        left = max(budget.seconds_left(), 0.0)
        self._pace = min(1.0, max(self._pace * min(left / (needed or 1e-9), 1.5), 0.01))

    def _period(self, t: int, is_first: bool) -> Period:
        visits, values = self._visits.states[t], self._values
        number_of = dict(zip(visits, self._visits.numbers[t], strict=True))
        states, is_table = list(number_of), repeats(visits)
        draws = min(self._survey.draws * len(visits) // len(states), _MOST_DRAWS)
        if self._pace < 1:
            self.was_hurried, draws = True, max(4, int(draws * self._pace**0.5))
            states = states if is_table else states[:: int(self._pace**-0.5)]
        if self._hindsight:
            targets, deviation = self._hindsight(t, states), 0.0
        else:
            targets, deviation = self._lookaheads(t, states, draws, is_table=is_table)
        held = np.array([number_of[state] % 7 == 6 for state in states])
        lesson = Lesson(t, states, targets, held, _NEGLIGIBLE * deviation)
        before = None if is_first else values.batch(t, states)
        surface, error = self._surface(lesson, is_table)
        if before is not None:  # Four times the states about halve the error.
            after = targets if is_table else surface(self._problem, t, states)
            error = min(error, _spread(after - before) / 2)
        self._errors.append(0.0 if len(states) == 1 else error)
        self._deviations.append(deviation)
        self._steps += _STEPS_A_STATE * len(visits)
        ends = any(has_arrays(stack_states([state])) for state in self._visits.ended[t])
        return Period(surface, values.table_of(states, targets) if is_table else {}, ends)

    def _surface(self, lesson: Lesson, is_table: bool) -> tuple[Surface, float]:
        problem, t, states, targets = self._problem, lesson.t, lesson.states, lesson.targets
        neighbours = [period.surface for period in self._values.periods[t : t + 2]][::-1]
        if len(states) < _FEW and t + 1 < problem.horizon and not neighbours[0].uses_features:
            # Too few to show a slope, so the next period lends its shape.
            lent = neighbours[0](problem, t, states)
            return neighbours[0].shifted(float(np.mean(targets - lent))), math.inf
        if self._task.regressor is not None and len(states) >= _FEW:
            return users_surface(problem, lesson, self._task.regressor, self._rng), math.inf
        if is_table or min(len(states) - LEAST_FOR_UNITS, lesson.held.sum() - _FEW) < 0:
            return plain_surface(problem, t, states, targets), math.inf
        updates = int(min(max(len(states) // 5, 100), 3000) * self._pace)
        if updates < 20 or (
            "sklearn" not in sys.modules and budget.seconds_left() < _SECONDS_TO_LOAD
        ):
            self.was_hurried, updates = True, 0
        self._steps += _STEPS_AN_UPDATE * updates
        return best_surface(problem, lesson, neighbours, updates, self._rng)


def _spread(differences: Floats) -> float:
    """A constant changes no penalty, and a few wild states should not decide."""
    return float(np.mean(np.abs(differences - np.median(differences))))
