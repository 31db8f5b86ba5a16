"""A StageProblem's fitted values, where knots serve better than the cuts alone."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from relaxations.forms.stages.cutting.cost_to_go import START
from relaxations.forms.stages.cutting.lookahead import CutPolicy
from relaxations.forms.stages.cutting.values import CutValues
from relaxations.forms.stages.knots.penalty import KnotPenalty
from relaxations.forms.stages.knots.policy import KnotPolicy
from relaxations.forms.stages.knots.tables import Knots
from relaxations.forms.stages.periods.state import StageState
from relaxations.penalties.penalty import Penalty
from relaxations.runtime.budget import Budget
from relaxations.runtime.results import figure

_WORTH_TELLING = 0.2  # Of the gap.
_LARGER_SAMPLE = (
    "in the bound, which pays for each draw's distance from the fit's sample. List the noise, or "
    "take a larger sample: fit_values(problem, paths=...)."
)
_MORE_KNOTS = (
    "in the bound, which has too few knots. Give fit() more seconds= (--fit-seconds), or the "
    "carried variables narrower bounds."
)
_PRICED = (
    "in the rows that join the blocks. The bound keeps them only on average, and the policy sees "
    "them one period at a time. A Planner can improve the policy."
)
_POLICY = "in the policy. More seconds= give it more knots, and a Planner can improve on it."


class Serving(NamedTuple):
    """Which of the two the knots give. The cuts give any other."""

    bound: bool = True
    policy: bool = True


class KnotValues(CutValues):
    """`bound`, `passes` and `depth` are still the cuts', and so is the policy of a given depth."""

    def __init__(self, cuts: CutValues, knots: Knots, serving: Serving) -> None:
        vars(self).update(vars(cuts))
        self.knots, self.serving = knots, serving

    def cost(self, t: int, state: StageState) -> float:
        cost = self.knots.cost(t, state) if self.serving.bound else np.nan
        return cost if np.isfinite(cost) else super().cost(t, state)

    def is_far(self, t: int, state: StageState) -> bool:
        """Knots cover all that can be reached, wherever the passes went."""
        return not all(self.serving) and super().is_far(t, state)

    def fit_on(self, t: int, state: StageState, budget: Budget) -> bool:
        return not all(self.serving) and super().fit_on(t, state, budget)

    @property
    def rollout_steps(self) -> int:
        return super(CutValues, self).rollout_steps if self.serving.bound else super().rollout_steps

    def own_bound(self) -> float:
        first = self.to_go.model.carried.first
        tables = zip(self.knots.tables[0], self.knots.splitter.groups, strict=True)
        if any(one.grid.points[0].tolist() != [first[n] for n in group] for one, group in tables):
            return self.bound  # They were fitted for another first state.
        return self.to_go.model.flip * max(self.to_go.bound, self.knots.start_cost) + 0.0

    def proved_bound(self, root: tuple[int, StageState] | None) -> float | None:
        """Beyond their ends the tables are no bound, so from another root only the cuts' is."""
        if self.to_go.is_sampled or not self.to_go.at(*START):
            return None
        if root is None:
            return self.own_bound()
        return self.to_go.model.flip * self.to_go.relaxation(*root).cost

    def policy(self, depth: int | None = None) -> CutPolicy:
        is_own = self.serving.policy and depth is None
        return KnotPolicy(self.knots, self) if is_own else super().policy(depth)

    def penalty(self) -> Penalty:
        return KnotPenalty(self, self.knots) if self.serving.bound else super().penalty()

    def _closing(self) -> list[str]:
        count = len(self.knots.splitter.groups)
        blocks = f" for {count} blocks" * (count > 1)
        served = " and ".join(
            f"the {part}" for part, does in self.serving._asdict().items() if does
        )
        scope = "their sample" if self.to_go.is_sampled else "the optimum"
        lines = [f"Knots{blocks}, which see the integer variables, now give {served}."]
        lines += [f"They bound {scope} at {figure(self.own_bound())}."] * self.serving.bound
        return [" ".join(lines), *([] if self.serving.policy else super()._closing())]

    def advice(self, bound: float, value: float) -> tuple[str, ...]:
        """The tables before they were lowered are a guess at the optimum, and so part the gap."""
        if not self.serving.bound:
            return super().advice(bound, value)
        optimum, told = self.snapshot.flip * self.knots.estimate, []
        if (share := float(np.clip((optimum - bound) / (value - bound), 0, 1))) >= _WORTH_TELLING:
            cure = _LARGER_SAMPLE if self.to_go.is_sampled else _MORE_KNOTS
            told.append((share, f"By the knots' estimate {share:.0%} of this gap is {cure}"))
        if 1 - share >= _WORTH_TELLING:
            cure = _PRICED if self.knots.prices[0].shape[1] else _POLICY
            told.append(
                (1 - share, f"By the knots' estimate {1 - share:.0%} of this gap is {cure}")
            )
        return tuple(sentence for _, sentence in sorted(told, reverse=True))

    def content(self) -> dict[str, Any]:
        return {**super().content(), "knots": {**self.knots.content(), **self.serving._asdict()}}

    @classmethod
    def from_content(cls, problem: Any, content: Mapping[str, Any]) -> CutValues | None:
        """Plain `CutValues` if there are no knots."""
        cuts = CutValues.from_content(problem, content)
        if cuts is None or (stored := content.get("knots")) is None:
            return cuts
        serving = Serving(bool(stored["bound"]), bool(stored["policy"]))
        return cls(cuts, Knots.from_content(cuts.to_go, stored), serving)
