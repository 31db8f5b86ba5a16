"""Simulating the default policy from a leaf: to the end, or some steps and then fitted values."""

import math

import numpy as np

from relaxations import GreedyPolicy, Penalty, Problem, Scenario
from relaxations.inner import (
    FittedValues,
    Foresight,
    Player,
    Policy,
    State,
    Values,
    count,
    discount_of,
    is_endless,
    method_of,
    offered,
    take_step,
)


class Rollouts:
    """A policy's rewards less a control's charges, as `Settings.rollout_steps` has it."""

    def __init__(
        self, problem: Problem, policy: Policy, control: Penalty, steps: float | None, gain: float
    ) -> None:
        self._problem, self._player = problem, Player(problem, policy, control)
        self._discount, self._gain = discount_of(problem), gain
        compiled = method_of(problem).rollout(policy, control)
        self._to_the_end = compiled or self._player
        self._values: Values | None = getattr(policy, "values", None)
        is_fitted = isinstance(self._values, FittedValues)
        if steps is None:
            is_quick = compiled and not is_endless(problem)
            steps = math.inf if is_quick else getattr(self._values, "rollout_steps", math.inf)
        self._steps = steps if is_fitted or isinstance(policy, GreedyPolicy) else math.inf
        parts = [getattr(part, "values", None) for _, part in control.terms]
        is_its_own = is_fitted and parts == [self._values]
        self._foresight = Foresight.of(problem, policy) if is_its_own else None

    def play(
        self, root_t: int, t: int, state: State, future: Scenario, rng: np.random.Generator
    ) -> float:
        """All of one tree's rollouts stop in one period, so no branch gains by the values' bias."""
        stop = min(root_t + 1 + self._steps, self._problem.horizon)
        if self._foresight and self._steps < math.inf:
            return self._foreseen(self._foresight, range(t, int(stop)), state, future)
        if stop == self._problem.horizon or self._values is None:
            return self._to_the_end(t, state, future, rng) - self._gain * len(future.outcomes)
        total = self._player(t, state, future, rng, (int(stop), self._values))
        return total - self._gain * max(stop - t, 0)

    def _foreseen(
        self, foresight: Foresight, periods: range, state: State, future: Scenario
    ) -> float:
        """With the policy's own means in the charges, which spares their nested draws.

        What is left is the first value, and how far each step's mean is from its state's value.
        """
        total = value = foresight.value(periods.start, state)
        for t in periods:
            if not count(offered(self._problem, t, state)):
                break
            action, mean = foresight.best(t, state)
            total += self._discount ** (t - periods.start) * (mean - self._gain - value)
            if t + 1 < periods.stop:
                state, _ = take_step(self._problem, t, state, action, future.outcomes[t])
                value = foresight.value(t + 1, state)
        return total
