"""Simulating the default policy from a leaf: to the end, or some steps and then fitted values."""

import math

import numpy as np

from relaxations import GreedyPolicy, Penalty, Problem, Scenario
from relaxations.inner import (
    Action,
    FittedValues,
    Foresight,
    Player,
    Policy,
    State,
    Values,
    count,
    discount_of,
    entered,
    factors_of,
    is_endless,
    legal,
    method_of,
    offered,
    take_step,
)

_REMEMBERED = 50_000  # States. That is some tens of megabytes, even of sets.
_WATCHED = 8  # The first rollouts are watched for draws, and after those one in ever more.
_PLAIN = int, str, tuple
_UNKNOWN, _ENDED = object(), object()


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
        is_simple = not (compiled or control.terms or (is_endless(problem) and self._discount == 1))
        #: Whether a rollout is a function of the state, stepped to the end with no charges.
        self.is_plain = is_simple and self._steps == math.inf and not hasattr(policy, "start")
        #: The policy's action at each state that was met in this decision.
        self.actions: dict[tuple[int, State], Action] = {}
        self.start()

    def start(self) -> None:
        #: Whether the policy was seen to draw, or to change its mind.
        self.is_random = False
        self._played = 0

    def play(
        self, root_t: int, t: int, state: State, future: Scenario, rng: np.random.Generator
    ) -> float:
        self._played = played = self._played + 1
        is_watched = not self.is_random and (played <= _WATCHED or not played & (played - 1))
        before = rng.bit_generator.state if is_watched else None
        if self.is_plain and not self.is_random:
            total = self.remembered(t, state, future, rng, is_watched)
        else:
            total = self._played_out(root_t, t, state, future, rng)
        if is_watched and rng.bit_generator.state != before:
            self.is_random = True
        return total

    def remembered(
        self,
        t: int,
        state: State,
        future: Scenario,
        rng: np.random.Generator,
        asks_again: bool = False,
    ) -> float:
        """What `Player` gives, with the policy asked once at each state. Rollouts share many.

        Its checks would cost as much as the steps, so only what looks odd is handed to them.
        """
        problem, policy, actions = self._problem, self._player.policy, self.actions
        start, end, total, weight, factor = (t, state), problem.horizon, 0.0, 1.0, None
        if end == math.inf:
            future = entered(problem, t, future)
            end, factor = len(future.outcomes), factors_of(problem, future)
        outcomes, discount = future.outcomes, self._discount
        if len(actions) > _REMEMBERED:
            actions.clear()
        try:
            while t < end:
                action = known = actions.get(point := (t, state), _UNKNOWN)
                if known is _UNKNOWN or asks_again:
                    choices, action = problem.actions(t, state), _ENDED
                    if not (is_listed := type(choices) in (list, tuple)):
                        choices = offered(problem, t, state)
                    if choices if is_listed else count(choices):
                        action = policy(t, state, rng)
                        if not (is_listed and type(action) in _PLAIN and action in choices):
                            action = legal(action, offered(problem, t, state), t, state)
                    actions[point] = action
                    if known is not _UNKNOWN and known != action:
                        self.is_random = True
                if action is _ENDED:
                    break
                state, reward = problem.step(t, state, action, outcomes[t])
                total += weight * float(reward)
                t, weight = t + 1, weight * (factor(t) if factor else discount)
            total += weight and weight * float(problem.terminal_value(state))
        except (TypeError, ValueError, OverflowError):
            total = math.nan
        return total if math.isfinite(total) else self._player(*start, future, rng)

    def _played_out(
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
