"""Random and greedy policies. A policy is any callable `(t, state, rng) -> action`."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from relaxations.penalties.expectation import Expectation, OneStep
from relaxations.penalties.lookahead import Batch
from relaxations.penalties.penalty import V, model_values
from relaxations.penalties.values import ArrayValues, OwnValues
from relaxations.problems.horizon import phase
from relaxations.problems.method import method_of
from relaxations.problems.nested import Weighted
from relaxations.problems.problem import (
    Action,
    Policy,
    Problem,
    State,
    Values,
    check_root,
    listed_actions,
    offered,
    random_action,
    sign,
)
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import whole_number
from relaxations.runtime.randomness import Stream, generator
from relaxations.runtime.snapshots import is_inside_a_run, running

_REMEMBERED = 100_000


class RandomPolicy:
    """Take any action, with equal chances."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def __call__(self, t: int, state: State, rng: np.random.Generator) -> Action:
        return random_action(offered(self.problem, t, state), rng)


class GreedyPolicy:
    """Take the action with the best `E[r + nu(t+1, s')]`, and the first of equals.

    The expectation is found as in `ValuePenalty`, except that one fixed set of `samples` serves
    each period: the policy is then deterministic, and any policy's value is a valid yardstick.
    """

    def __init__(
        self,
        problem: Problem,
        values: Values,
        samples: int = 200,
        *,
        expectation: Expectation | None = None,
        batch: Batch | None = None,
    ) -> None:
        self.problem = problem
        self.values = values
        self.samples = whole_number("samples", samples, 1)
        self._one_step = OneStep(problem, values, expectation, batch)
        self._draws: dict[int, Weighted] = {}
        self._chosen: dict[tuple[int, State], tuple[Action, float | None]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_draws": {}, "_chosen": {}}

    def refresh(self) -> None:
        """Follow a problem that has changed. Each run begins with this."""
        with running(self.problem):
            self._one_step.refresh()
        self._draws.clear()
        self._chosen.clear()

    def __call__(self, t: int, state: State, rng: np.random.Generator | None = None) -> Action:
        if self._one_step.needs_a_look():
            self.refresh()
        if self._one_step.shortcut:
            return self._one_step.shortcut.greedy(t, state)
        if is_inside_a_run() or (t, state) in self._chosen:
            return self._best(t, state)[0]
        check_root(self.problem, t, state)
        if isinstance(self.values, OwnValues):
            self.values.meet(t, state)
        with running(self.problem, guard=False):  # The user did not ask about its successors.
            return self._best(t, state)[0]

    def _best(self, t: int, state: State) -> tuple[Action, float | None]:
        """The action, and its mean unless it was the only one."""
        if (t := phase(self.problem, t), state) not in self._chosen:
            if len(self._chosen) >= _REMEMBERED:
                self._chosen.clear()
            check_root(self.problem, t, state)
            actions = listed_actions(self.problem, t, state, "GreedyPolicy")
            best, mean = 0, None
            if len(actions) > 1:
                means = self._means(t, state, actions)
                mean = means.item(best := int(np.argmax(sign(self.problem.sense) * means)))
            self._chosen[t, state] = actions[best], mean
        return self._chosen[t, state]

    def _means(self, t: int, state: State, actions: Sequence[Action]) -> Floats:
        """`E[r + nu(t+1, s')]` of each of the actions on offer."""
        one_step, t = self._one_step, phase(self.problem, t)
        if (tabled := one_step.tabled) and (means := tabled.means_at(t, state)) is not None:
            return means
        if t not in self._draws and not one_step.is_exact(t):
            self._draws[t] = one_step.draw(t, self.samples, generator(0, Stream.NESTED, t))
        return one_step.means(t, [state] * len(actions), actions, self._draws.get(t))


class Foresight:
    """What a greedy policy expects of its actions. A search may use it, and a bound may not."""

    def __init__(self, policy: GreedyPolicy) -> None:
        self.value = policy._one_step.lookahead.value
        # A quarter of the draws: the errors that this adds are alike on all branches of a tree.
        self._policy = copy.copy(policy)
        self._policy.samples = min(policy.samples, max(policy.samples // 4, 16))

    @classmethod
    def of(cls, problem: Problem, policy: object) -> Self | None:
        """None for any other policy, and for one whose model chooses for it."""
        if type(policy) is not GreedyPolicy or policy.problem is not problem:
            return None
        return None if policy._one_step.shortcut else cls(policy)

    def best(self, t: int, state: State) -> tuple[Action, float]:
        """The policy's action, and its `E[r + nu(t+1, s')]`."""
        action, mean = self._policy._best(t, state)
        return action, self._policy._means(t, state, [action]).item() if mean is None else mean

    def ranked(self, t: int, state: State, actions: Sequence[Action]) -> list[Action]:
        """All the actions on offer, the best first."""
        scores = sign(self._policy.problem.sense) * self._policy._means(t, state, actions)
        return [actions[place] for place in np.argsort(-scores, kind="stable").tolist()]


def is_optimal(policy: object) -> bool:
    """Whether a policy is known to be optimal."""
    return type(policy) is GreedyPolicy and policy._one_step.is_optimal()


def default_policy(problem: Problem, values: Values) -> Policy:
    """The greedy policy, unless the model makes another of its values."""
    if (policy := method_of(problem).policy(values)) is not None:
        return policy
    if isinstance(values, ArrayValues):
        return GreedyPolicy(problem, values, values.samples)
    return GreedyPolicy(problem, values)


def greedy_values(problem: Problem, policy: object, kind: type[V]) -> V | None:
    """The values of one kind on which `policy` is greedy, if it is."""
    return model_values(problem, policy._one_step, kind) if type(policy) is GreedyPolicy else None
