"""Everything about the search that a user can replace."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from pdmcts.search import rules
from pdmcts.search.nodes import ActionNode, StateNode
from relaxations import InputError
from relaxations.inner import Action, finite_number, whole_number

Candidates: TypeAlias = Callable[
    [StateNode, Sequence[Action], np.random.Generator], Iterable[Action]
]

DEFAULT_ITERATIONS = 1000

_RULES = ("selection", "action_widening", "stepsize", "mixture", "backup", "choice")
_OPTIONAL_RULES = ("outcome_widening", "candidates")
_CAUTIOUS, _SQUARE_ROOT = rules.Cautious(), rules.Widening()


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The budget and the rules. The defaults meet the paper's Assumption 1.

    Parameters
    ----------
    iterations, seconds
        The budget of one decision: whichever ends first. With neither it is 1,000 iterations.
    selection
        `(node, rng) -> child`, among expanded actions. By default those that may be the best take
        turns, and with no default policy it is `UCB1()`.
    action_widening, outcome_widening
        `visits ->` how many attempts at a new action, or how many successors, are allowed by then.
        By default a given default policy gets many successors, which average out the noise, and
        random rollouts get fewer, so that the tree grows deep enough to correct them. With a
        default policy and no oracle, the default for actions is four times as wide.
    candidates
        `(node, actions, rng) ->` the actions to look ahead on. None is the model's own sampler;
        or the best under a greedy default policy's values and two others; or 16 at random.
    stepsize
        `lookaheads ->` the weight of the newest one in an action's bound.
    mixture
        `visits ->` the weight of the best child in a node's value.
    backup
        `(node, child, successor, settings)` sets `child.score` and `node.score`.
    choice
        `node ->` the child to recommend.
    control_variate
        Subtract the oracle's penalty from every simulated reward.
    common_scenarios
        The k-th visits of siblings share a scenario, as do the k-th lookaheads of all nodes.
    policy_first
        Where a default policy is given, a node's first child is that policy's action.
    rollout_steps
        Rollouts stop so many periods after the root's own, and take the values on which the default
        policy is greedy. `math.inf` is never. By default it is 3 for good values, up to 60 for
        those that `fit` found rough, 8 for the cuts of a MILP, and never with compiled rollouts.
    lookahead_share
        The most of a budget in seconds that goes to bounds.
    """

    iterations: int | None = None
    seconds: float | None = None
    selection: Callable[[StateNode, np.random.Generator], ActionNode] = rules.racing
    action_widening: Callable[[int], float] = _SQUARE_ROOT
    outcome_widening: Callable[[int], float] | None = None
    candidates: Candidates | None = None
    stepsize: Callable[[int], float] = rules.harmonic_stepsize
    mixture: Callable[[int], float] = rules.rising_mixture
    backup: Callable[[StateNode, ActionNode, StateNode, "Settings"], None] = rules.bellman_backup
    choice: Callable[[StateNode], ActionNode] = _CAUTIOUS
    control_variate: bool = True
    common_scenarios: bool = True
    policy_first: bool = True
    rollout_steps: float | None = None
    lookahead_share: float = 0.25

    def __post_init__(self) -> None:
        if self.iterations is not None:
            whole_number("The budget of iterations", self.iterations, 1)
        if self.seconds is not None:
            finite_number("The budget of seconds", self.seconds, positive=True)
        if self.rollout_steps not in (None, math.inf):
            whole_number("rollout_steps", self.rollout_steps)
        if finite_number("lookahead_share", self.lookahead_share, positive=True) > 1:
            raise InputError(f"lookahead_share is at most 1, not {self.lookahead_share!r}.")
        for name in (*_RULES, *(n for n in _OPTIONAL_RULES if getattr(self, n) is not None)):
            if not callable(getattr(self, name)):
                raise InputError(
                    f"The rule {name} must be a callable, not {getattr(self, name)!r}."
                )

    @classmethod
    def paper(cls, **changes: Any) -> Self:
        """The algorithm as published, with square-root widening. It leaves the noise in."""
        literal = cls(
            selection=rules.UCB1(epsilon=0.0, scale="range"),
            outcome_widening=_SQUARE_ROOT,
            backup=rules.averaging_backup,
            choice=rules.highest_score,
            control_variate=False,
            common_scenarios=False,
            policy_first=False,
            rollout_steps=math.inf,
            lookahead_share=1.0,
        )
        return replace(literal, **changes)

    def budgeted(self, iterations: int | None, seconds: float | None) -> Self:
        """These settings with another budget, if one is given, and never without one."""
        if iterations is None and seconds is None:
            iterations, seconds = self.iterations, self.seconds
        if iterations is None and seconds is None:
            iterations = DEFAULT_ITERATIONS
        return replace(self, iterations=iterations, seconds=seconds)
