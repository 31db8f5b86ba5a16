"""Simulating the default policy from a leaf: to the end, or some steps and then fitted values."""

import math
from itertools import islice

import numpy as np

from relaxations import GreedyPolicy, Penalty, Problem, Scenario
from relaxations.inner import (
    FittedValues,
    Foresight,
    Player,
    Policy,
    Rollout,
    State,
    Values,
    charged,
    count,
    final_value,
    offered,
    own,
    take_step,
    walk,
)


class Rollouts:
    """A policy's rewards less a control's charges, as `Settings.rollout_steps` has it."""

    def __init__(
        self, problem: Problem, policy: Policy, control: Penalty, steps: float | None
    ) -> None:
        self._problem, self._player = problem, Player(problem, policy, control)
        make = own(problem, "rollout")
        compiled: Rollout | None = make(policy, control) if make else None
        self._to_the_end = compiled or self._player
        self._values: Values | None = getattr(policy, "values", None)
        is_fitted = isinstance(self._values, FittedValues)
        if steps is None:
            steps = math.inf if compiled else getattr(self._values, "rollout_steps", math.inf)
        self._steps = steps if is_fitted or isinstance(policy, GreedyPolicy) else math.inf
        parts = [getattr(part, "values", None) for _, part in control.terms]
        is_its_own = is_fitted and parts == [self._values]
        self._foresight = Foresight.of(problem, policy) if is_its_own else None

    def play(
        self, root_t: int, t: int, state: State, future: Scenario, rng: np.random.Generator
    ) -> float:
        """All of one tree's rollouts stop in one period, so no branch gains by the values' bias."""
        stop = int(min(root_t + 1 + self._steps, self._problem.horizon))
        if self._foresight and self._steps < math.inf:
            return self._foreseen(self._foresight, range(t, stop), state, future)
        if stop == self._problem.horizon or self._values is None:
            return self._to_the_end(t, state, future, rng)
        return self._until(stop, self._values, (t, state), future, rng)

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
            total += mean - value
            if t + 1 < periods.stop:
                state, _ = take_step(self._problem, t, state, action, future.outcomes[t])
                value = foresight.value(t + 1, state)
        return total

    def _until(
        self,
        stop: int,
        values: Values,
        start: tuple[int, State],
        future: Scenario,
        rng: np.random.Generator,
    ) -> float:
        player, (t, state), total = self._player, start, 0.0
        charge = player.control.on(future) if player.control.terms else None
        for step in islice(
            walk(self._problem, player.policy, start, future, rng), max(stop - t, 0)
        ):
            taken = *step[:3], future.outcomes[step.t]
            total += step.reward - (charged(charge, *taken) if charge else 0.0)
            t, state = step.t + 1, step.successor
        if count(offered(self._problem, t, state)):
            return total + values(t, state)
        return total + final_value(self._problem, state)
