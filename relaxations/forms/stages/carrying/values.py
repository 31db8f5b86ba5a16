"""Cuts that were made with the memory carried, as values of the real problem."""

from collections import OrderedDict
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from relaxations.forms.stages.carrying.problem import Carrying
from relaxations.forms.stages.cutting.cost_to_go import CostToGo
from relaxations.forms.stages.cutting.cuts import Cuts
from relaxations.forms.stages.cutting.training import train
from relaxations.forms.stages.cutting.values import CutValues
from relaxations.forms.stages.periods.compilation import Stated
from relaxations.forms.stages.periods.model import compiled
from relaxations.forms.stages.periods.noise import After, Arrival, Match, Node, Place
from relaxations.forms.stages.periods.source import ONLY
from relaxations.forms.stages.periods.state import StageState
from relaxations.problems.method import Request
from relaxations.problems.problem import Outcome
from relaxations.problems.scenario import Scenario
from relaxations.processes.process import typical_step
from relaxations.runtime.budget import UNLIMITED
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import Interrupted
from relaxations.runtime.results import figure

METHOD = "memory carried"
_SLICES = 4  # One step of a path asks for the same one again and again.


class CarriedCostToGo(CostToGo):
    """The cuts of `inner`, each at the memory of the node that is asked about.

    A branch is picked by the period's luck alone. So a charge has a mean of zero even where the
    process is not as affine as it seemed.
    """

    is_sampled = True

    def __init__(self, problem: Stated, inner: CostToGo) -> None:
        self.problem, self.snapshot, self._inner = problem, compiled(problem), inner
        self.cuts, self.unit, self.size, self.seed = inner.cuts, inner.unit, inner.size, inner.seed
        self.forget()

    def forget(self) -> None:
        super().forget()
        self._slices: OrderedDict[Place, Cuts] = OrderedDict()

    @property
    def inner(self) -> CostToGo:
        return self._inner

    @property
    def bound(self) -> float:
        return self._inner.bound

    def at(self, t: int, node: Node) -> Cuts | None:
        cuts = self._inner.at(t, ONLY)
        if cuts is None or not isinstance(node, After):
            return None
        if (t, node) not in self._slices:
            self._slices[t, node] = cuts.with_last_fixed(self._memory(node))
            if len(self._slices) > _SLICES:
                self._slices.popitem(last=False)
        return self._slices[t, node]

    def place_of(self, t: int, state: StageState) -> tuple[Place, Floats]:
        outgoing = self.relaxation(t, state).outgoing
        return (self.snapshot.phase(t), ONLY), np.append(outgoing, self._memory(state.node))

    def match(self, place: Place, arrival: Arrival, outcome: Outcome, scenario: Scenario) -> Match:
        shock = self._carrying.shock(place[0] + 1, outcome)
        return self._inner.match((place[0], ONLY), Arrival(ONLY, shock), shock, scenario)

    def following(self, t: int, node: Node, rng: np.random.Generator | None) -> Arrival:
        source = self.snapshot.source
        if rng:
            return source.arrive(t + 1, node, rng.random())
        seen, memory = typical_step(self.snapshot.process, t + 1, source.memory_of(node))
        return Arrival(After(memory), seen)

    def least_cost(self, t: int, state: StageState) -> float:
        return -np.inf

    @property
    def _carrying(self) -> Carrying:
        assert isinstance(self._inner.problem, Carrying)
        return self._inner.problem

    def _memory(self, node: Node) -> Floats:
        return self._carrying.linear.numbers(self.snapshot.source.memory_of(node))


class CarriedValues(CutValues):
    def __init__(self, problem: Stated, inner: CutValues) -> None:
        super().__init__(CarriedCostToGo(problem, inner.to_go), inner.passes, inner.depth)
        self.inner, self.shortfalls = inner, inner.shortfalls

    @property
    def carrying(self) -> Carrying:
        assert isinstance(self.inner.problem, Carrying)
        return self.inner.problem

    @property
    def rounds_before_a_pilot(self) -> int:
        return self.inner.rounds_before_a_pilot

    def _opening(self) -> list[str]:
        return [
            "The process is linear and moves only right-hand sides, so the cuts carry its memory.",
            f"After {self.passes:,} passes the cuts alone put the optimum at {figure(self.bound)}.",
        ]

    def content(self) -> dict[str, Any]:
        self.require_unchanged()
        return {**self.inner.content(), "method": METHOD}


def fit_carried(problem: Stated, carrying: Carrying, request: Request) -> CarriedValues:
    start = request.start
    if isinstance(start, CarriedValues) and start.problem is problem:
        carrying, start = start.carrying, start.inner
    asked = request.for_part(start, partial(CarriedValues, problem))
    try:
        return CarriedValues(problem, train(carrying, asked, carrying.later_starts()))
    except Interrupted as interrupt:
        raise Interrupted(CarriedValues(problem, interrupt.partial)) from None


def load_carried(problem: Stated, content: Mapping[str, Any]) -> CarriedValues | None:
    carrying = Carrying.of(compiled(problem), UNLIMITED)
    inner = carrying and CutValues.from_content(carrying, content)
    return CarriedValues(problem, inner) if inner else None
