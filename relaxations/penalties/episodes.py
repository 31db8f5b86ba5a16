"""Playing a policy on a scenario."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from relaxations.penalties.penalty import Penalty, charged
from relaxations.problems.choices import as_offered
from relaxations.problems.problem import (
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
from relaxations.problems.scenario import Scenario
from relaxations.problems.shortcuts import own
from relaxations.runtime.errors import InputError, ModelError

Rollout: TypeAlias = Callable[[int, State, Scenario, np.random.Generator], float]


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
    return _legal(policy(t, state, rng), offered(problem, t, state), t, state)


def _legal(action: Action, actions: Sequence[Action], t: int, state: State) -> Action:
    if is_illegal(action, actions):
        raise ModelError(
            f"The policy chose {action!r} at t={t}, state={state!r}, where that is not on offer. "
            "Return one of problem.actions(t, state)."
        )
    return as_offered(action, actions)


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


class Totals(NamedTuple):
    """One episode's sums. `size` adds up the sizes of its rewards and charges."""

    rewards: float
    charges: float
    controls: float
    size: float


class Player:
    """Plays a policy to the end, and adds up its rewards and a penalty's charges."""

    def __init__(self, problem: Problem, policy: Policy, penalty: Penalty) -> None:
        self.problem, self.policy, self.penalty = problem, policy, penalty
        self.control = penalty.control
        make = own(problem, "totals") if self.control is penalty else None
        #: The model's quicker way to `totals`, if it has one.
        self.compiled: Callable[..., Totals] | None = make(policy, penalty) if make else None

    def totals(self, t: int, state: State, scenario: Scenario, rng: np.random.Generator) -> Totals:
        """The total reward, with the terminal value, and what the penalty and its control take."""
        charge = self.penalty.on(scenario) if self.penalty.terms else None
        control = None if self.control is self.penalty else self.control.on(scenario)
        rewards = charges = controls = size = 0.0
        for step in walk(self.problem, self.policy, (t, state), scenario, rng):
            taken = *step[:3], scenario.outcomes[step.t]
            amount = charged(charge, *taken) if charge else 0.0
            rewards, charges = rewards + step.reward, charges + amount
            controls += charged(control, *taken) if control else amount
            state, size = step.successor, size + abs(step.reward) + abs(amount)
        end = final_value(self.problem, state)
        return Totals(rewards + end, charges, controls, size + abs(end))

    def __call__(self, t: int, state: State, scenario: Scenario, rng: np.random.Generator) -> float:
        totals = self.totals(t, state, scenario, rng)
        return totals.rewards - totals.controls
