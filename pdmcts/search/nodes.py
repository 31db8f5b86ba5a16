"""The tree. Its numbers are scores: rewards, negated for "min", so that larger is better."""

import math
from array import array
from dataclasses import dataclass, field

from relaxations.inner import Action, State

_PRIOR_SAMPLES = 2


@dataclass(slots=True)
class Bound:
    """An action's smoothed bound (the paper's u), and the lookaheads behind it (its l)."""

    score: float = 0.0
    lookaheads: int = 0


@dataclass(slots=True)
class Pairs:
    """The differences between two actions' returns on shared scenarios."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0

    def add(self, one: float, other: float) -> None:
        self.count += 1
        surprise = one - other - self.mean
        self.mean += surprise / self.count
        self.squares += surprise * (one - other - self.mean)

    def absorb(self, other: "Pairs") -> None:
        if other.count:
            apart, share = other.mean - self.mean, other.count / (self.count + other.count)
            self.squares += other.squares + apart**2 * self.count * share
            self.count, self.mean = self.count + other.count, self.mean + apart * share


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
    discount: float = 1.0  # From its period to its parent's.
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
        if self.scenarios:  # Its children's k-th visits share one.
            child.sums.append(child.sums[-1] + outcome)
            if self.favourite and len(self.children) > 1:
                self._pair(child, self.favourite)

    def _pair(self, child: "ActionNode", held: "ActionNode") -> None:
        """Set each child's k-th return beside the favourite's, once both are there."""
        k = child.visits - 1
        for other in self.children if child is held else (child,):
            if other is not held and other.pairs.count == k < min(other.visits, held.visits):
                other.pairs.add(other.return_on(k), held.return_on(k))

    def lead(self, child: "ActionNode", other: "ActionNode", pairs: Pairs) -> tuple[float, float]:
        """How far `child` scores above `other`, and the standard error of that.

        Where there are `pairs` of visits that shared a scenario, its luck cancels.
        """
        lead, pooled = child.score - other.score, self.variance
        apart = sum(one.variance(pooled) / len(one.drawn) for one in (child, other))
        if pairs.count < 2:
            return lead, math.sqrt(apart)
        luck = (child.mean - other.mean) - pairs.mean
        prior = _PRIOR_SAMPLES * min(2 * pooled, apart * pairs.count)
        variance = (pairs.squares + prior) / (pairs.count - 1 + _PRIOR_SAMPLES)
        return lead - luck, math.sqrt(variance / pairs.count)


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
    # Of its first 0, 1, 2, ... returns, where siblings share their scenarios.
    sums: "array[float]" = field(default_factory=lambda: array("d", [0.0]), repr=False)
    pairs: Pairs = field(default_factory=Pairs, repr=False)  # With the favourite.

    def return_on(self, visit: int) -> float:
        return self.sums[visit + 1] - self.sums[visit]

    def luck_beside(self, other: "ActionNode") -> float:
        """How kind its scenarios were, as a sibling that has met more of them found them."""
        visits = len(self.sums) - 1
        return other.sums[visits] / visits - other.mean if 0 < visits < len(other.sums) else 0.0

    def variance(self, pooled: float) -> float:
        """Of one return: its own, or its siblings' where that is larger."""
        return max(pooled, self.squares / self.visits)
