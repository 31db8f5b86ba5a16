"""The tree. Its numbers are scores: rewards, negated for "min", so that larger is better."""

import math
from dataclasses import dataclass, field

from pdmcts.search.race import PRIOR_SAMPLES, Pairs, Race, variance_of
from relaxations.inner import Action, State

_STALE = 8  # A ranking stands until the visits have grown by an eighth, or its round is run.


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
    rollout: float = 0.0  # The mean of the rollouts from here, where every draw ends in one.
    gain: float = 0.0  # On the default policy.
    # How it is reached: the draws that led here, and their mean score on the way.
    draws: int = 0
    reward: float = 0.0
    discount: float = 1.0  # From its period to its parent's.
    # Expansion.
    widenings: int = 0
    lookaheads: int = 0
    bounds: dict[Action, Bound] | None = field(default=None, repr=False)
    # The scenarios that its children share: these, or those that count up from the first.
    scenarios: list[int] = field(default_factory=list, repr=False)
    first_scenario: int = 0
    batches: list[int] = field(default_factory=list, repr=False)  # Samples by each draw's end.
    is_certain: bool = False  # Whether one sample of an action says all.
    # Its children's ranking, the visits up to which that stands, and who is yet to be sampled.
    ranking: Race | None = field(default=None, repr=False)
    ranked_until: float = 0
    turns: list[int] = field(default_factory=list, repr=False)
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
            prior = PRIOR_SAMPLES * self.parent_variance
            return (self.squares + prior) / (max(freedom, 0) + PRIOR_SAMPLES)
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

    def arrive(self, reward: float, rollout: float) -> None:
        """Count a draw that led here with this score on the way, and the rollout that followed."""
        self.draws += 1
        self.reward += (reward - self.reward) / self.draws
        self.rollout += (rollout - self.rollout) / self.draws
        if not self.children:
            self.score = self.rollout

    def race(self, *, afresh: bool = False) -> Race:
        """The ranking of its children. It is worked out again only now and then."""
        if self.ranking is None or afresh or self.visits >= self.ranked_until:
            self.ranking = self._ranked([child for child in self.children if child.visits])
            self.turns = self.ranking.round([len(child.drawn) for child in self.children])
            rest = 0 if self.ranking.contenders else 1 + self.visits // _STALE
            self.ranked_until = self.visits + len(self.turns) + rest
        return self.ranking

    def _ranked(self, children: list["ActionNode"]) -> Race:
        pooled = 0.0 if self.is_certain else self.variance
        held = self.favourite or max(children, key=lambda child: (child.visits, child.score))
        if not held.returns:
            variances = [child.variance(pooled) / len(child.drawn) for child in children]
            return Race([child.score for child in children], variances, children.index(held))
        mark = max(children, key=lambda child: (len(child.returns), child.score))
        spread = variance_of(mark.returns)
        pairs = [child.pairs_with(mark).doubted(mark.returns, spread) for child in children]
        return Race.paired(pairs, children.index(mark), pooled, children.index(held), spread)

    def is_contender(self, child: "ActionNode") -> bool:
        race = self.race()
        return (place := self.children.index(child)) in race.contenders or place >= len(race.leads)


@dataclass(slots=True, eq=False)
class ActionNode:
    """An expanded action. A rule may read `action`, `visits` and `score` (the paper's Q)."""

    action: Action
    score: float = 0.0
    visits: int = 0
    successors: dict[tuple[int, State], StateNode] = field(default_factory=dict, repr=False)
    drawn: list[StateNode] = field(default_factory=list, repr=False)  # One entry a draw.
    total: float = 0.0  # Of reward and score, over `drawn`.
    gains: float = 0.0  # The part of that which its successors gain on the default policy.
    mean: float = 0.0
    squares: float = 0.0
    # On its node's scenarios in turn, where siblings share them, and their sum.
    returns: list[float] = field(default_factory=list, repr=False)
    returned: float = 0.0

    def record(self, *outcomes: float) -> None:
        self.returns += outcomes
        self.returned += sum(outcomes)

    @property
    def mean_return(self) -> float:
        return self.returned / len(self.returns)

    def pairs_with(self, other: "ActionNode") -> Pairs:
        """Its lead on the scenarios that both have met, and what its score adds to that."""
        if other is self:
            return Pairs(len(self.returns), 0.0, 0.0)
        size, lead, squares = Pairs.of(self.returns, other.returns)
        added = (self.score - self.mean_return) - (other.score - other.mean_return)
        return Pairs(size, lead + added, squares)

    def variance(self, pooled: float) -> float:
        """Of one return: its own, or its siblings' where that is larger."""
        return max(pooled, self.squares / self.visits)
