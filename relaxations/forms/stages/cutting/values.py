"""A StageProblem's fitted values: the cuts, and the depth of their policy."""

from collections.abc import Mapping
from typing import Any, Self

from relaxations.forms.stages.cutting.future import Future
from relaxations.forms.stages.cutting.lookahead import CutPolicy
from relaxations.forms.stages.periods.model import StageState
from relaxations.penalties.values import FittedValues, ModelValues
from relaxations.runtime.errors import finite_number, whole_number
from relaxations.runtime.results import figure

FORMAT = 1
MAX_SAMPLE = 10_000


class CutValues(FittedValues):
    """The value of a state is that of its period's LP relaxation against the cuts.

    `passes` made the cuts, and `depth` is the number of periods that their policy solves.
    """

    form = ModelValues.form

    def __init__(self, future: Future, passes: int, depth: int) -> None:
        self.problem, self.future = future.problem, future
        self.passes, self.depth = passes, depth

    def __call__(self, t: int, state: StageState) -> float:
        model = self.future.model
        if t >= model.horizon or model.require_state(state).node is None:
            return 0.0
        return model.flip * self.future.relaxation(t, state).cost

    @property
    def bound(self) -> float:
        """The cuts' own bound, which is SDDP's. With drawn noise it holds only for their sample."""
        return self.future.model.flip * self.future.bound + 0.0

    @property
    def rollout_steps(self) -> int:
        """Cuts know little of whole variables, so those are simulated for longer."""
        is_whole = any(period.program.integer.any() for period in self.future.some_periods())
        return 8 if is_whole else super().rollout_steps

    def policy(self, depth: int | None = None) -> CutPolicy:
        """The policy that solves `depth` periods against the cuts. With 1 it is SDDP's."""
        return CutPolicy(self.future, self.depth if depth is None else depth, self)

    def notes(self) -> list[str]:
        scope = "their sample of the noise" if self.future.is_sampled else "the optimum"
        ahead = "one period" if self.depth == 1 else f"{self.depth} periods"
        return [
            f"After {self.passes:,} passes the cuts alone bound {scope} at {figure(self.bound)}.",
            f"The policy solves {ahead} against them.",
        ]

    def content(self) -> dict[str, Any]:
        future = self.future
        return {
            "format": FORMAT,
            "passes": self.passes,
            "depth": self.depth,
            "unit": future.unit,
            "sample": {"size": future.size, "seed": str(future.seed)},
            "nodes": [
                {"period": t, "node": node, **cuts.content()}
                for (t, node), cuts in future.cuts.items()
            ],
        }

    @classmethod
    def from_content(cls, problem: Any, content: Mapping[str, Any]) -> Self:
        if content["format"] != FORMAT:
            raise ValueError(f"its cuts have format {content['format']!r}; upgrade pdmcts")
        size = whole_number("the sample's size", content["sample"]["size"], 1, MAX_SAMPLE)
        future = Future(problem, size, whole_number("seed", int(content["sample"]["seed"])))
        future.unit = finite_number("unit", content["unit"], positive=True)
        stored = {(node["period"], node["node"]): node for node in content["nodes"]}
        for place, cuts in future.cuts.items():
            cuts.restore(stored[place])
        for (t, _), cuts in future.cuts.items():
            counts = [
                len(future.cuts.get((t + 1, node), [0])) for node, _ in cuts.branches.arrivals
            ]
            if (cuts.last_followed() >= counts).any():
                raise ValueError("a cut rests on one that is missing")
        passes, depth = (whole_number(name, content[name], 1) for name in ("passes", "depth"))
        return cls(future, passes, depth)
