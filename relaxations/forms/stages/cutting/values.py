"""A StageProblem's fitted values: the cuts, and the depth of their policy."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from relaxations.forms.stages.cutting.cost_to_go import START, CostToGo
from relaxations.forms.stages.cutting.course import Course, Visit
from relaxations.forms.stages.cutting.cuts import Cuts
from relaxations.forms.stages.cutting.identity import unsampled
from relaxations.forms.stages.cutting.lookahead import CutPolicy
from relaxations.forms.stages.cutting.passes import Passes
from relaxations.forms.stages.cutting.penalty import CutPenalty
from relaxations.forms.stages.cutting.storage import content_of, restore
from relaxations.forms.stages.periods.noise import name_of
from relaxations.forms.stages.periods.policy import StageValues
from relaxations.forms.stages.periods.remembering import Remembering
from relaxations.forms.stages.periods.state import StageState
from relaxations.penalties.penalty import Penalty
from relaxations.runtime.budget import UNLIMITED, Budget, OutOfTimeError
from relaxations.runtime.errors import finite_number, users_level, whole_number
from relaxations.runtime.randomness import Stream, generator
from relaxations.runtime.results import figure
from relaxations.runtime.snapshots import is_inside_a_run

FORMAT = 1
MAX_SAMPLE = 10_000
_FAR, _NEAR = 0.05, 0.001  # As shares of a carried value's size.
_FEW_BRANCHES = 300  # Then a pass takes a few hundredths of a second.
_MOST_PASSES, _IDLE_PASSES, _WORK_TO_FIT_ON = 200, 10, 30_000  # The last is a few seconds.
_STARTS_TRIED = 10  # Each takes a solve.
_FAR_START = (
    "These cuts were made for a first state far from this one. They hold, but the bound may be "
    "loose and the policy poor. Go on from them: fit(problem, values=..., gap=... or seconds=...)."
)
_PASSES = (
    "The cuts are not finished, which loosens the bound and the policy alike. More passes should "
    "help: fit(problem, values=..., gap=... or seconds=...)."
)
_SAMPLE = (
    "Most of this gap lies in the bound, which is well short of what the cuts give on their sample "
    "of the noise. A larger sample should help: fit_values(problem, paths=...)."
)
_INTEGERS = (
    "The bound is the likelier side to be loose, since its penalty knows only the LP relaxation. "
    "Make each big-M as small as it can be. To test the policy, try values.policy(depth={})."
)


class CutValues(StageValues):
    """The value of a state is that of its period's LP relaxation against the cuts.

    `passes` made the cuts, and `depth` is the number of periods that their policy solves.
    """

    #: What a fit found when it tried to do better than the cuts, in sentences.
    findings: tuple[str, ...] = ()
    _is_digested = True  # False for a file that knows only a sample of its periods.

    def __init__(self, to_go: CostToGo, passes: int, depth: int) -> None:
        self.problem, self.snapshot, self.to_go = to_go.problem, to_go.snapshot, to_go
        self.passes, self.depth = passes, depth

    def __call__(self, t: int, state: StageState) -> float:
        to_go, model = self.to_go, self.to_go.model
        if model.is_over(whole_number("The time t", t), state):
            return 0.0
        self.meet(t, state)
        cost = self.cost(t, state)
        if not is_inside_a_run() and self.is_far(t, state):
            cost = max(cost, to_go.least_cost(t, state))
        return model.flip * cost + 0.0

    def cost(self, t: int, state: StageState) -> float:
        return self.to_go.relaxation(t, state).cost

    def is_far(self, t: int, state: StageState) -> bool:
        return self.to_go.distance(t, state) > _FAR

    def fit_on(self, t: int, state: StageState, budget: Budget) -> bool:
        """Passes from the state until they find nothing. Cheap ones are made from near too."""
        to_go, idle = self.to_go, 0
        is_cheap = sum(len(cuts.branches) for cuts in to_go.cuts.values()) <= _FEW_BRANCHES
        if (distance := to_go.distance(t, state)) <= (_NEAR if is_cheap else _FAR):
            return False
        if to_go.at(t, state.node) is None:  # A memory that the process never has.
            return True
        added, rng = 0, generator(to_go.seed, Stream.FITTING, t)
        try:
            passes = Passes(to_go.inner, Course(rng), budget)
            for done in range(_MOST_PASSES):
                passes.run(Visit(*to_go.place_of(t, state)), evenly=done % 2 == 0)
                to_go.forget()
                idle, added = 0 if passes.added > added else idle + 1, passes.added
                if (
                    idle > max(_IDLE_PASSES, 2 * to_go.inner.widest)
                    or passes.work > _WORK_TO_FIT_ON
                ):
                    break
        except OutOfTimeError:
            return True
        finally:
            to_go.forget()
        return bool(added) or distance > _FAR

    def move_start(self) -> bool:
        """Later nodes' cuts hold for all that a period can carry on, whatever the first state.

        The start's may rest on a floor that held only near the old one, so a pass makes them anew.
        """
        to_go, inner, model = self.to_go, self.to_go.inner, self.to_go.model
        if not self.passes:
            return True
        starts = (model.state(model.carried.first, one) for one in model.into(0)[:_STARTS_TRIED])
        if any(self.is_far(0, state) for state in starts):
            self.shortfalls += (_FAR_START,)
            warnings.warn(_FAR_START, stacklevel=users_level())
        inner.cuts[START] = Cuts(inner.cuts[START].branches, len(inner.model.carried))
        Passes(inner, Course(generator(to_go.seed, Stream.FITTING)), UNLIMITED).run()
        to_go.forget()
        return True

    @property
    def can_go_on(self) -> bool:
        return True

    @property
    def rounds_before_a_pilot(self) -> int:
        """A pass solves LPs alone, and a pilot scenario may solve MILPs."""
        return 40 if self._has_integers else 10

    def own_bound(self) -> float:
        return self.bound

    def proved_bound(self, root: tuple[int, StageState] | None) -> float | None:
        place = START if root is None else (root[0], root[1].node)
        if self.to_go.is_sampled or not self.to_go.at(*place):
            return None
        return self.bound if root is None else self(*root)

    @property
    def bound(self) -> float:
        """The cuts' own bound, which is SDDP's. With drawn noise it holds only for their sample."""
        return self.to_go.model.flip * self.to_go.bound + 0.0

    @property
    def rollout_steps(self) -> int:
        """Cuts know little of integer variables, so those are simulated for longer."""
        return 8 if self._has_integers else super().rollout_steps

    @cached_property
    def _has_integers(self) -> bool:
        return any(period.program.integer.any() for period in self.to_go.model.some_periods())

    def policy(self, depth: int | None = None) -> CutPolicy:
        """The policy that solves `depth` periods against the cuts. With 1 it is SDDP's."""
        return CutPolicy(self.to_go, self.depth if depth is None else depth, self)

    def penalty(self) -> Penalty:
        return CutPenalty(self, self.to_go)

    def notes(self) -> list[str]:
        return [*self._opening(), *self.findings, *self._closing(), *self.shortfalls]

    def _closing(self) -> list[str]:
        ahead = "one period" if self.depth == 1 else f"{self.depth} periods"
        return [f"The policy solves {ahead} against the cuts."]

    def advice(self, bound: float, value: float) -> tuple[str, ...]:
        flip = self.snapshot.flip
        if self._has_integers:
            return (_INTEGERS.format(2 * self.depth), *self.findings[1:])
        sample = (self.to_go.bound - flip * bound) / (flip * (value - bound))
        return (_SAMPLE if self.to_go.is_sampled and sample > 0.5 else _PASSES,)

    def _opening(self) -> list[str]:
        scope = "their sample of the noise" if self.to_go.is_sampled else "the optimum"
        is_process = isinstance(self.snapshot.source, Remembering)
        return [
            *["The process has few memories, so each has its own cuts."] * is_process,
            f"After {self.passes:,} passes the cuts alone bound {scope} at {figure(self.bound)}.",
        ]

    def content(self) -> dict[str, Any]:
        to_go = self.to_go
        self.require_unchanged()
        return {
            "format": FORMAT,
            "passes": self.passes,
            "depth": self.depth,
            "unit": to_go.unit,
            "sample": {"size": to_go.size, "seed": str(to_go.seed)},
            "nodes": [
                {"period": t, "node": name_of(node), **content_of(cuts)}
                for (t, node), cuts in to_go.cuts.items()
                if cuts
            ],
            **({"findings": list(self.findings)} if self.findings else {}),
            **({"periods": digest} if self._is_digested and (digest := unsampled(to_go)) else {}),
        }

    @classmethod
    def from_content(cls, problem: Any, content: Mapping[str, Any]) -> "CutValues | None":
        if content["format"] != FORMAT:
            raise ValueError(f"its cuts have format {content['format']!r}; upgrade pdmcts")
        size = whole_number("the sample's size", content["sample"]["size"], 1, MAX_SAMPLE)
        to_go = CostToGo(problem, size, whole_number("seed", int(content["sample"]["seed"])))
        to_go.unit = finite_number("unit", content["unit"], positive=True)
        stored = {(node["period"], node["node"]): node for node in content["nodes"]}
        for (t, node), cuts in to_go.cuts.items():
            if (place := (t, name_of(node))) in stored or content["passes"]:
                restore(cuts, stored[place])
        for (t, _), cuts in to_go.cuts.items():
            later = [to_go.at(t + 1, node) for node, _ in cuts.branches.arrivals]
            counts = [1 if one is None else len(one) for one in later]
            if cuts and (cuts.last_followed() >= counts).any():
                raise ValueError("a cut rests on one that is missing")
        values = CutValues(
            to_go,
            whole_number("passes", content["passes"]),
            whole_number("depth", content["depth"], 1),
        )
        values._is_digested = "periods" in content
        values.findings = tuple(map(str, content.get("findings", ())))
        return None if values._is_digested and content["periods"] != unsampled(to_go) else values
