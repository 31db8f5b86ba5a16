"""The rules that `Settings` names. Each is a plain callable, and a user's own can replace it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from pdmcts.search.nodes import ActionNode, StateNode
from relaxations import InputError
from relaxations.inner import Action, count, finite_number, random_action, whole_number


class _Weighing(Protocol):
    """What a backup reads of the settings."""

    @property
    def mixture(self) -> Callable[[int], float]: ...
    @property
    def choice(self) -> Callable[[StateNode], ActionNode]: ...


def _check_chance(epsilon: float) -> None:
    if not 0 <= finite_number("epsilon", epsilon) <= 1:
        raise InputError(f"epsilon must lie from 0 to 1, not {epsilon!r}.")


@dataclass(frozen=True)
class UCB1:
    """Select the best `Q + weight * scale * sqrt(2 ln N / n)` (Auer et al., 2002).

    The scale is the standard deviation of the node's returns ("noise") or their "range", so that
    cents and dollars give one search. With chance `epsilon` any child is taken instead, which the
    proof of convergence needs.
    """

    weight: float = 1.0
    epsilon: float = 0.05
    scale: Literal["noise", "range"] = "noise"

    def __post_init__(self) -> None:
        _check_chance(self.epsilon)
        if finite_number("weight", self.weight) < 0 or self.scale not in ("noise", "range"):
            raise InputError('UCB1 needs a weight of at least 0, and a scale "noise" or "range".')

    def __call__(self, node: StateNode, rng: np.random.Generator) -> ActionNode:
        children, pooled = node.children, node.variance
        if rng.random() < self.epsilon:
            return children[int(rng.random() * len(children))]
        factor = 2 * math.log(node.visits) * self.weight**2
        if self.scale == "range":
            factor *= (node.highest - node.lowest) ** 2
            return max(children, key=lambda c: c.score + math.sqrt(factor / c.visits))
        if pooled == math.inf:
            return max(children, key=lambda child: child.score)
        return max(
            children, key=lambda c: c.score + math.sqrt(factor * c.variance(pooled) / c.visits)
        )


_UCB1 = UCB1()
# A race that seems over may have missed a rare event, or a plan that takes several steps.
_AFTER_A_RACE = UCB1(epsilon=0.5)


def racing(node: StateNode, rng: np.random.Generator) -> ActionNode:
    """Sample in turn the actions that may be the best, as their paired returns have it.

    The others wait until the leader falls back (Maron and Moore, 1994), or for UCB1's chance of a
    random child. Once one is left, half of the visits are random. With no policy it is UCB1.
    """
    if not (node.favourite and node.favourite.returns):
        return _UCB1(node, rng)
    if not (node.race() and node.turns):
        return _AFTER_A_RACE(node, rng)
    if rng.random() < _UCB1.epsilon:
        return node.children[int(rng.random() * len(node.children))]
    return node.children[node.turns.pop()]


@dataclass(frozen=True)
class EpsilonGreedy:
    """Select the best child, or with chance `epsilon` any."""

    epsilon: float = 0.2

    def __post_init__(self) -> None:
        _check_chance(self.epsilon)

    def __call__(self, node: StateNode, rng: np.random.Generator) -> ActionNode:
        if rng.random() < self.epsilon:
            return node.children[int(rng.random() * len(node.children))]
        return highest_score(node)


@dataclass(frozen=True)
class Widening:
    """Allow `factor * visits ** exponent` attempts at a new action, or as many successors."""

    factor: float = 1.0
    exponent: float = 0.5

    def __post_init__(self) -> None:
        finite_number("factor", self.factor, positive=True)
        finite_number("exponent", self.exponent, positive=True)

    def __call__(self, visits: int) -> float:
        return self.factor * math.pow(visits, self.exponent)


@dataclass(frozen=True)
class UniformCandidates:
    """Up to `size` actions, drawn by index, so that a huge sequence is never listed."""

    size: int = 16

    def __post_init__(self) -> None:
        whole_number("size", self.size, 1)

    def __call__(
        self, node: StateNode, actions: Sequence[Action], rng: np.random.Generator
    ) -> list[Action]:
        if count(actions) > 4 * (self.size + len(node.children)):
            return [random_action(actions, rng) for _ in range(self.size)]
        expanded = {child.action for child in node.children}
        others = [action for action in actions if action not in expanded]
        if len(others) <= self.size:
            return others
        return [others[n] for n in rng.permutation(len(others))[: self.size]]


def promising(node: StateNode, ranked: Sequence[Action], rng: np.random.Generator) -> list[Action]:
    """The first six of the actions that are not yet expanded, and any two of the rest."""
    expanded = {child.action for child in node.children}
    others = [action for action in ranked if action not in expanded]
    return others[:6] + [others[6 + n] for n in rng.permutation(len(others[6:]))[:2]]


def harmonic_stepsize(lookaheads: int) -> float:
    """Makes a smoothed bound the plain mean of its lookaheads."""
    return 1 / lookaheads


def rising_mixture(visits: int) -> float:
    """The weight of the best child in a node's value. It tends to 1."""
    return visits / (visits + 1000)


def highest_score(node: StateNode) -> ActionNode:
    return max(node.children, key=lambda child: child.score)


@dataclass(frozen=True)
class Cautious:
    """Keep the default policy's action unless another leads it by `errors` standard errors.

    Leads are first shrunk by as much as luck explains their spread, since the best of many is
    partly lucky. Where that action is unknown, the most visited one stands in.
    """

    errors: float = 1.0

    def __call__(self, node: StateNode) -> ActionNode:
        return node.children[node.race().verdict(self.errors)]


def averaging_backup(
    node: StateNode, child: ActionNode, successor: StateNode, settings: _Weighing
) -> None:
    """The paper's backup, with the step's own reward added to Q."""
    child.score += (
        successor.reward + successor.discount * successor.score - child.score
    ) / child.visits
    node.average += (child.score - node.average) / node.visits
    mixture = settings.mixture(node.visits)
    node.score = (1 - mixture) * node.average + mixture * highest_score(node).score


def bellman_backup(
    node: StateNode, child: ActionNode, successor: StateNode, settings: _Weighing
) -> None:
    """Q weighs the successors' current values, and V mixes the chosen child with the best.

    Unlike running averages, it keeps neither early errors nor the cost of exploring.
    """
    child.score = child.total / len(child.drawn)
    if len(node.children) == 1:
        node.score = child.score
        return
    anchor, best = settings.choice(node).score, node.children[node.race().leader].score
    node.score = anchor + settings.mixture(node.visits) * (best - anchor)
