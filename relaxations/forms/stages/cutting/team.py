"""Passes on workers. Each makes several against the same cuts, and all new cuts are then merged."""

import copy
from collections import deque
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from relaxations.forms.stages.cutting.cost_to_go import CostToGo
from relaxations.forms.stages.cutting.course import Course
from relaxations.forms.stages.cutting.excerpts import Addition, Excerpt
from relaxations.forms.stages.cutting.passes import Passes
from relaxations.forms.stages.periods.noise import Place
from relaxations.runtime.budget import Budget, OutOfTimeError
from relaxations.runtime.errors import ModelError
from relaxations.runtime.snapshots import scope, within
from relaxations.runtime.workers import Workers

# The first passes each rest on the last, and small problems need no more. They are made here.
_PASSES_ALONE, _WORK_ALONE = 20, 5000
# A job of about three seconds hides the cost of sending the cuts and of loading the LPs.
_WORK_OF_A_JOB, _LEAST_PASSES = 32_000, 4
_LEAST_SECONDS = 4.0  # New processes take more than two to start.


class _Report(NamedTuple):
    additions: dict[Place, Addition]
    gains: list[float]
    work: float
    course: Course


class Team:
    """Gives one pass at a time. Counts decide who makes which, so the timing changes no cut."""

    def __init__(self, to_go: CostToGo, passes: Passes, workers: Workers) -> None:
        self._to_go, self._passes, self._workers = to_go, passes, workers
        self._size, self._made = workers.width, 1
        self._courses: list[Course] = []
        self._ahead: deque[tuple[float, float]] = deque()  # The gain and work of each merged pass.

    def run(self, budget: Budget, most: float) -> float:
        """The next pass's gain. No more than `most` will be asked for."""
        is_worth_it = self._made >= _PASSES_ALONE and self._passes.work >= _WORK_ALONE
        has_room = most >= self._size * _LEAST_PASSES and budget.left > _LEAST_SECONDS
        if not self._ahead and self._size > 1 and is_worth_it and has_room:
            try:
                self._round(budget, most)
            except ModelError:  # The problem cannot be sent. Any other fault will now recur here.
                self._size = 1
        self._made += 1
        if not self._ahead:
            return self._passes.run_next()
        gain, work = self._ahead.popleft()
        self._passes.work += work
        return gain

    def _round(self, budget: Budget, most: float) -> None:
        """A round at most doubles the passes: cuts made in the dark of too many others are poor."""
        to_go, pools = self._to_go, self._passes.course.pools
        excerpt, found = Excerpt(to_go, pools), []
        self._courses = self._courses or self._passes.course.split(self._size)
        affordable = _WORK_OF_A_JOB * self._made / self._passes.work
        count = int(max(min(affordable, min(self._made, most) / self._size), _LEAST_PASSES))
        job = partial(_job, excerpt, self._courses, count, budget)
        with within(replace(scope(), problem=to_go.problem)):  # Its compiled periods go along.
            reports = list(self._workers.each(job, self._size))
        for report in reports:
            found.append(excerpt.merge(report.additions, report.course.pools, to_go))
            self._ahead += [(gain, report.work / len(report.gains)) for gain in report.gains]
        self._courses = [replace(report.course, pools={}) for report in reports]
        for key, pool in pools.items():
            pool.take_over([own[key] for own in found])
        for cuts in to_go.cuts.values():
            cuts.prune(if_grown=True, beyond=self._passes.spared)


def _job(excerpt: Excerpt, courses: list[Course], count: int, budget: Budget, n: int) -> _Report:
    own, gains = copy.copy(excerpt), list[float]()  # One worker may be given several jobs.
    own.to_go, pools = Excerpt(excerpt.to_go, {}).to_go, excerpt.pools
    course = replace(copy.deepcopy(courses[n]), pools={key: copy.copy(pools[key]) for key in pools})
    passes = Passes(own.to_go, course, budget)
    with suppress(OutOfTimeError):
        while len(gains) < count:
            gains.append(passes.run_next())
    return _Report(own.additions(), gains, passes.work, passes.course)
