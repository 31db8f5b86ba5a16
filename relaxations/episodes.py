"""Playing a policy on a scenario."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from relaxations.errors import InputError, ModelError
from relaxations.penalties import Penalty, charged
from relaxations.problem import (
    Action,
    Policy,
    Problem,
    State,
    count,
    final_value,
    is_illegal,
    offered,
    take_step,
)
from relaxations.scenario import Scenario


class Step(NamedTuple):
    t: int
    state: State
    action: Action
    reward: float
    successor: State


def require_policy(policy: object) -> None:
    if not callable(policy):
        raise InputError(f"A policy is a callable (t, state, rng) -> action, not {policy!r}.")


def begin(policy: Policy, rng: np.random.Generator) -> None:
    """Tell a policy that keeps state that a new episode starts."""
    if callable(start := getattr(policy, "start", None)):
        start(rng)


def ask(problem: Problem, policy: Policy, t: int, state: State, rng: np.random.Generator) -> Action:
    """The policy's action, refusing one that is not on offer."""
    return _legal(policy(t, state, rng), problem.actions(t, state), t, state)


def _legal(action: Action, actions: Sequence[Action], t: int, state: State) -> Action:
    if is_illegal(action, actions):
        raise ModelError(
            f"The policy chose {action!r} at t={t}, state={state!r}, where that is not on offer. "
            "Return one of problem.actions(t, state)."
        )
    return action


def walk(
    problem: Problem,
    policy: Policy,
    start: tuple[int, State],
    scenario: Scenario,
    rng: np.random.Generator,
) -> Iterator[Step]:
    """The steps of one episode. The policy sees states alone, never the scenario."""
    t, state = start
    begin(policy, rng)
    while count(actions := offered(problem, t, state)):
        action = _legal(policy(t, state, rng), actions, t, state)
        successor, reward = take_step(problem, t, state, action, scenario.outcomes[t])
        yield Step(t, state, action, reward, successor)
        t, state = t + 1, successor


class Player:
    """Plays a policy to the end, and adds up its rewards and a penalty's charges."""

    def __init__(self, problem: Problem, policy: Policy, penalty: Penalty) -> None:
        self.problem, self.policy, self.penalty = problem, policy, penalty

    def totals(
        self, t: int, state: State, scenario: Scenario, rng: np.random.Generator
    ) -> tuple[float, float]:
        """The total reward, with the terminal value, and the total charge."""
        charge = self.penalty.on(scenario) if self.penalty.terms else None
        rewards = charges = 0.0
        for step in walk(self.problem, self.policy, (t, state), scenario, rng):
            rewards += step.reward
            if charge:
                charges += charged(
                    charge, step.t, step.state, step.action, scenario.outcomes[step.t]
                )
            state = step.successor
        return rewards + final_value(self.problem, state), charges

    def __call__(self, t: int, state: State, scenario: Scenario, rng: np.random.Generator) -> float:
        rewards, charges = self.totals(t, state, scenario, rng)
        return rewards - charges
