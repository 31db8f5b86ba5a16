"""Playing a policy on a scenario."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np

from relaxations.penalties.penalty import Penalty, charged
from relaxations.problems.choices import as_offered, why_not
from relaxations.problems.method import method_of
from relaxations.problems.problem import (
    Action,
    Policy,
    Problem,
    State,
    Values,
    count,
    final_value,
    is_illegal,
    offered,
    take_step,
)
from relaxations.problems.scenario import Scenario, end_of, entered, factors_of
from relaxations.runtime.errors import InputError, ModelError

Rollout: TypeAlias = Callable[[int, State, Scenario, np.random.Generator], float]


class Step(NamedTuple):
    t: int
    state: State
    action: Action
    reward: float
    successor: State


def require_policy(policy: object) -> None:
    """Refuse what cannot be called as `(t, state, rng)`."""
    if not callable(policy):
        raise InputError(f"A policy is a callable (t, state, rng) -> action, not {policy!r}.")
    try:
        taken = inspect.signature(policy, follow_wrapped=False)
    except (TypeError, ValueError):  # It is compiled, and does not say.
        return
    try:
        taken.bind(0, None, None)
    except TypeError:
        raise InputError(
            f"A policy is called as policy(t, state, rng), and this one takes {taken}. "
            "Give it all three, as in lambda t, state, rng: rule(state)."
        ) from None


def named_policies(policies: Mapping[str, Policy] | Policy) -> dict[str, Policy]:
    if not isinstance(policies, Mapping) and not callable(policies):
        raise InputError(f'Give the policies by name, as {{"mine": rule}}, not {policies!r}.')
    named = dict(policies) if isinstance(policies, Mapping) else {"policy": policies}
    for policy in named.values():
        require_policy(policy)
    return named


def begin(policy: Policy, rng: np.random.Generator) -> None:
    """Tell a policy that keeps state that a new episode starts."""
    if callable(start := getattr(policy, "start", None)):
        start(rng)


def ask(problem: Problem, policy: Policy, t: int, state: State, rng: np.random.Generator) -> Action:
    """The policy's action, refusing one that is not on offer."""
    return legal(policy(t, state, rng), offered(problem, t, state), t, state)


def legal(action: Action, actions: Sequence[Action], t: int, state: State) -> Action:
    if is_illegal(action, actions):
        raise ModelError(
            f"The policy chose {action!r} at t={t}, state={state!r}, where that is not on offer. "
            + (why_not(action, actions) or "Return one of problem.actions(t, state).")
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
    (t, state), end = start, end_of(scenario)
    begin(policy, rng)
    while t < end and count(actions := offered(problem, t, state)):
        action = legal(policy(t, state, rng), actions, t, state)
        successor, reward = take_step(problem, t, state, action, scenario.outcomes[t])
        yield Step(t, state, action, reward, successor)
        t, state = t + 1, successor


class Totals(NamedTuple):
    """One episode's discounted sums. `size` adds up the sizes of its rewards and charges."""

    rewards: float
    charges: float
    controls: float
    size: float


class Player:
    """Plays a policy, and adds up its rewards and a penalty's charges. No other code does.

    `control` is the charge that steadies the rewards, by default the penalty's own.
    """

    def __init__(
        self, problem: Problem, policy: Policy, penalty: Penalty, control: Penalty | None = None
    ) -> None:
        self.problem, self.policy, self.penalty = problem, policy, penalty
        self.control = control or penalty.control
        #: The model's quicker way to `totals`, if it has one.
        self.compiled = (
            method_of(problem).totals(policy, penalty) if self.control is penalty else None
        )

    def steps(
        self, t: int, state: State, scenario: Scenario, rng: np.random.Generator
    ) -> Iterator[tuple[Step, float, float]]:
        """Each step, with what the penalty and the control take of it."""
        charge = self.penalty.on(scenario) if self.penalty.terms else None
        control = None if self.control is self.penalty else self.control.on(scenario)
        for step in walk(self.problem, self.policy, (t, state), scenario, rng):
            taken = *step[:3], scenario.outcomes[step.t]
            amount = charged(charge, *taken) if charge else 0.0
            yield step, amount, charged(control, *taken) if control else amount

    def totals(
        self,
        t: int,
        state: State,
        scenario: Scenario,
        rng: np.random.Generator,
        until: tuple[int, Values] | None = None,
    ) -> Totals:
        """The sums to the end, or `until` some period, where values stand in for the rest."""
        rewards = charges = controls = size = 0.0
        scenario = scenario if until else entered(self.problem, t, scenario)
        steps, factor = self.steps(t, state, scenario, rng), factors_of(self.problem, scenario)
        weight = 1.0
        for step, charge, control in islice(steps, max(until[0] - t, 0)) if until else steps:
            rewards += weight * step.reward
            charges += weight * charge
            controls += weight * control
            size += weight * (abs(step.reward) + abs(charge))
            t, state, weight = step.t + 1, step.successor, weight * factor(step.t)
        if until and count(offered(self.problem, t, state)):
            end = weight * until[1](t, state)
        else:
            end = weight and weight * final_value(self.problem, state)
        return Totals(rewards + end, charges, controls, size + abs(end))

    def __call__(
        self,
        t: int,
        state: State,
        scenario: Scenario,
        rng: np.random.Generator,
        until: tuple[int, Values] | None = None,
    ) -> float:
        totals = self.totals(t, state, scenario, rng, until)
        return totals.rewards - totals.controls
