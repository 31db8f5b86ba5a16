"""Testing that a penalty has mean zero, without faulting one whose outcomes are rare or extreme."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from relaxations.penalties.penalty import Penalty, ValuePenalty, charged
from relaxations.problems.guards.effort import Effort
from relaxations.problems.guards.findings import Finding
from relaxations.problems.guards.steps import Point
from relaxations.problems.problem import Problem, listed_outcomes, take_step
from relaxations.problems.scenario import Scenario
from relaxations.runtime.compiled import Floats
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.randomness import Stream, generator
from relaxations.runtime.results import figure

_QUICK_LOOK = 200
_LONG_LOOK = 400_000
_POINTS_LOOKED_AT_LONG = 3
# A mean counts as a fault only if no outcome so many times the largest one seen could undo it.
_UNSEEN = 200


class Centring:
    """Judges the terms of a penalty that are not centred by construction.

    A mean within `leeway` times the charges' own size counts as rounding.
    """

    def __init__(self, problem: Problem, penalty: Penalty, seed: int, leeway: float) -> None:
        terms = [weight * part for weight, part in penalty.terms if not part.is_centred]
        self._problem, self._seed, self._leeway = problem, seed, leeway
        self._penalty = sum(terms, Penalty())
        self._parts = [part for _, part in self._penalty.terms]
        self._reads_scenario = not {type(part) for part in self._parts} <= {Penalty, ValuePenalty}
        self._rng, self._scenarios = generator(seed, Stream.CHECK), 0

    def exact_fault(self, points: Sequence[Point], effort: Effort) -> Finding | None:
        """A step whose mean over its listed outcomes is not zero."""
        if not self._parts or self._reads_scenario:
            return None
        charge = self._penalty.on(self._scenario())
        for point in points:
            listed = listed_outcomes(self._problem, point[0])
            if listed and effort.spend(len(listed)):
                charges = np.array([charged(charge, *point, outcome) for outcome, _ in listed])
                chances = np.array([chance for _, chance in listed])
                mean = float(chances @ charges)
                if abs(mean) > self._rounding(point, float(chances @ np.abs(charges))):
                    return _finding(figure(mean), point)
        return None

    def sampled_fault(self, points: Sequence[Point]) -> Finding | None:
        """A quick look at the start and at each step, and a long one at the most doubtful."""
        if not self._parts:
            return None
        unsettled = [
            p for p in points if self._reads_scenario or not listed_outcomes(self._problem, p[0])
        ]
        shared = [self._scenario() for _ in range(_QUICK_LOOK)]
        doubts = {
            point: self._doubt(point, np.array([self._charge(point, one) for one in shared]))
            for point in [None, *unsettled]
        }
        for point in sorted(doubts, key=doubts.__getitem__)[::-1][:_POINTS_LOOKED_AT_LONG]:
            if doubts[point] > 2 and (mean := self._long_look(point)):
                return _finding(mean.brief(), point)
        return None

    def _long_look(self, point: Point | None) -> Estimate | None:
        """The mean, if it is not zero. A sound penalty is cleared once its rare outcomes show."""
        draw: Callable[[], float]
        if point is None or self._reads_scenario:
            draw = lambda: self._charge(point, self._scenario())  # noqa: E731
        else:
            charge = partial(charged, self._penalty.on(self._scenario()), *point)
            draw = lambda: charge(self._problem.sample(point[0], self._rng))  # noqa: E731
        effort, charges = Effort(_LONG_LOOK, seconds=20, least=10_000), list[float]()
        while effort.spend(batch := min(max(len(charges), 2000), 20_000)):
            charges += [draw() for _ in range(batch)]
            if self._doubt(point, np.array(charges)) < (6 if effort.is_spent else 3):
                return None
        mean = Estimate.of(charges)
        largest = np.abs(mean.samples - mean.mean).max()
        return mean if abs(mean.mean) * mean.paths > _UNSEEN * largest else None

    def _doubt(self, point: Point | None, charges: Floats) -> float:
        """How many standard errors the mean is from zero."""
        mean = Estimate.of(charges)
        if abs(mean.mean) <= self._rounding(point, float(np.abs(charges).mean())):
            return 0.0
        return abs(mean.mean) / mean.stderr if mean.stderr else np.inf

    def _charge(self, point: Point | None, scenario: Scenario) -> float:
        if point is None:
            return self._penalty.at_start(scenario)
        return charged(self._penalty.on(scenario), *point, scenario.outcomes[point[0]])

    def _scenario(self) -> Scenario:
        self._scenarios += 1
        return Scenario.draw(self._problem, self._seed, self._scenarios)

    def _rounding(self, point: Point | None, size: float) -> float:
        """A charge is a difference of rewards and values, and has their rounding errors."""
        t, state = point[:2] if point else (0, self._problem.initial_state(self._rng))
        sizes = [part.values(t, state) for part in self._parts if isinstance(part, ValuePenalty)]
        if point:
            sizes.append(take_step(self._problem, *point, self._problem.sample(t, self._rng))[1])
        return self._leeway * size + 1e-7 * max([1e-3, size, *map(abs, sizes)])


def _finding(mean: str, point: Point | None) -> Finding:
    finding = Finding(
        kind="penalty mean is not zero",
        problem=f"The penalty's mean over the {'outcome' if point else 'start'} is {mean}, so a "
        "bound made with it is invalid.",
        cure="Subtract that mean, or use a ValuePenalty. Check any expectation= or mean= against "
        "what sample() draws.",
    )
    return replace(finding, t=point[0], state=point[1], action=point[2]) if point else finding
