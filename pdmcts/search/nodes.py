"""The tree. Its numbers are scores: rewards, negated for "min", so that larger is better."""

import math
from dataclasses import dataclass, field

from relaxations.inner import Action, State

_PRIOR_SAMPLES = 2


@dataclass(slots=True)
class Bound:
    """An action's smoothed bound (the paper's u), and the lookaheads behind it (its l)."""

    score: float = 0.0
    lookaheads: int = 0


@dataclass(slots=True, eq=False)
class StateNode:
    """A state at which there is a choice, or at which the episode has ended.

    A rule may read `t`, `state`, `children`, `visits`, `score` (the paper's V), `variance` and
    `favourite`, the child that holds the default policy's action.
    """

    t: int
    state: State
    score: float = 0.0
    ended: bool = False
    visits: int = 0
    children: list["ActionNode"] = field(default_factory=list, repr=False)
    favourite: "ActionNode | None" = field(default=None, repr=False)
    average: float = 0.0  # The paper's V tilde.
    rollout: float | None = None
    # How it is reached: the draws that led here, and their mean score on the way.
    draws: int = 0
    reward: float = 0.0
    # Expansion.
    widenings: int = 0
    lookaheads: int = 0
    bounds: dict[Action, Bound] | None = field(default=None, repr=False)
    scenarios: list[int] = field(default_factory=list, repr=False)
    # The returns seen from here.
    squares: float = 0.0
    parent_variance: float = math.inf
    lowest: float = math.inf
    highest: float = -math.inf

    @property
    def variance(self) -> float:
        """Of one return about its action's mean. With few visits it leans on the parent's."""
        freedom = self.visits - len(self.children)
        if self.parent_variance < math.inf:
            prior = _PRIOR_SAMPLES * self.parent_variance
            return (self.squares + prior) / (max(freedom, 0) + _PRIOR_SAMPLES)
        return self.squares / freedom if freedom > 0 else math.inf

    def observe(self, child: "ActionNode", outcome: float) -> None:
        """Count a visit through `child` that returned `outcome`."""
        self.visits += 1
        child.visits += 1
        surprise = outcome - child.mean
        child.mean += surprise / child.visits
        square = surprise * (outcome - child.mean)
        child.squares += square
        self.squares += square
        self.lowest, self.highest = min(self.lowest, outcome), max(self.highest, outcome)


@dataclass(slots=True, eq=False)
class ActionNode:
    """An expanded action. A rule may read `action`, `visits` and `score` (the paper's Q)."""

    action: Action
    score: float = 0.0
    visits: int = 0
    successors: dict[tuple[int, State], StateNode] = field(default_factory=dict, repr=False)
    drawn: list[StateNode] = field(default_factory=list, repr=False)  # One entry a draw.
    total: float = 0.0  # Of reward and score, over `drawn`.
    mean: float = 0.0
    squares: float = 0.0

    def variance(self, pooled: float) -> float:
        """Of one return: its own, or its siblings' where that is larger."""
        return max(pooled, self.squares / self.visits)
