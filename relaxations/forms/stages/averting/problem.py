"""The problem of Rockafellar and Uryasev (2000), whose mean total is the real one's objective.

Its period 0 sees nothing and decides the threshold, so its period `u` is the real period `u - 1`.
It carries what is left of the threshold after the total so far, and its last period pays for any
excess. All its money is that of the real period 0.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from relaxations.forms.stages.averting.reach import reach_of_totals
from relaxations.forms.stages.periods.compilation import Stated
from relaxations.forms.stages.periods.effort import unit_of
from relaxations.forms.stages.periods.model import compiled
from relaxations.forms.stages.periods.named import Label, Named
from relaxations.forms.stages.periods.noise import END, Arrival, Node
from relaxations.forms.stages.periods.simulator import StageSimulator
from relaxations.forms.stages.periods.source import ONLY, Listed, Source, Written
from relaxations.forms.stages.periods.state import StageState
from relaxations.problems.problem import Outcome, sign
from relaxations.problems.scenario import Scenario
from relaxations.runtime.budget import Budget
from relaxations.runtime.errors import InputError

_LEFT = "left of the threshold"
_OPENING = Arrival(ONLY, None)
_CLOSING = Arrival("after an early end", None)  # Where a graph ends by chance, the excess is due.


class Thresholded(StageSimulator):
    """It carries money in multiples of `unit`, which keeps its rows' coefficients near 1."""

    def __init__(self, problem: Stated, budget: Budget, unit: float | None = None) -> None:
        self.problem, self.real = problem, (real := compiled(problem))
        # A change of the problem shows only in periods that its own model has compiled.
        for t in budget.watch(range(real.periods), "Compiling the periods"):
            for arrival in real.into(t):
                real.period(t, arrival)
        costs = (one.program.cost * one.units for one in real.some_periods())
        self.unit = unit or unit_of(np.concatenate([*costs]))
        self.horizon, self.sense = real.periods + 1, real.sense
        # Period 0 ignores what is left, but passes explore it as far out as its first value.
        reach = reach_of_totals(problem, budget) / self.unit
        self.carried = {**real.carried.shaped(real.carried.first), _LEFT: reach}

    def _source(self) -> Source:
        return _Source(self)

    @property
    def start(self) -> StageState:
        return compiled(self).start(None)

    def opening(self, threshold: float) -> Named:
        """The action of its period 0."""
        names = compiled(self).period(0, _OPENING).names
        return Named(names, [*self.real.carried.first, threshold / self.unit])

    def state_like(self, t: int, state: StageState, threshold: float) -> StageState:
        return compiled(self).state(
            [*state.before.numbers, self._left(t, state, threshold)], state.arrival
        )

    def action_like(self, t: int, state: StageState, action: Named, threshold: float) -> Named:
        """For a period that is not the last."""
        names = compiled(self).period(t + 1, state.arrival).names
        total = self.real.total_after(t, state, action)
        assert total is not None
        return Named(names, [*action.numbers, (threshold - total) / self.unit])

    def scenario_like(self, start: StageState, scenario: Scenario) -> Scenario:
        outcomes = (start.arrival, *scenario.outcomes)
        return Scenario(outcomes, self.start, scenario.seed, scenario.index)

    def _left(self, t: int, state: StageState, threshold: float) -> float:
        if t and state.total is None:
            raise InputError(
                f"With risk = {self.real.risk}, the decision of period {t} depends on the total so "
                "far, and this state has none. Give problem.state(before, seen, total=...), and "
                "play the policy on the problem that has the risk."
            )
        return (threshold - (state.total or 0.0)) / self.unit


class _Source(Written):
    is_fixed = True  # The real problem is the one that may change.

    def __init__(self, derived: Thresholded) -> None:
        super().__init__(derived, is_drawn=True)
        real, unit = derived.real, derived.unit
        assert real.risk is not None
        self._real, self._inner, self._risk, self._unit = real, real.source, real.risk, unit

    def nodes(self, t: int) -> Sequence[Node]:
        return self._inner.nodes(max(t - 1, -1))

    def model_of(self, t: int, node: Node) -> str:
        return str(node) if self._is_added(t, node) else self._inner.model_of(t - 1, node)

    def is_last(self, t: int, node: Node) -> bool:
        return node == _CLOSING.node or (t > 0 and self._inner.is_last(t - 1, node))

    def outcomes(self, t: int) -> Listed | None:
        return self._real.outcomes(t - 1) if t else [(None, 1.0)]

    def draw(self, t: int, rng: np.random.Generator) -> Outcome:
        return self._inner.draw(t - 1, rng)

    def drawn(self, t: int, size: int) -> list[Arrival]:
        return self._inner.drawn(t - 1, size)

    def arrive(self, t: int, node: Node, outcome: Outcome) -> Arrival:
        """A real scenario names its start, and not the outcome that led there."""
        if not t or node is None or self.is_last(t - 1, node):
            return END if t else _OPENING
        arrival = outcome if type(outcome) is Arrival else self._inner.arrive(t - 1, node, outcome)
        return _CLOSING if arrival.node is None else arrival

    def branches(
        self, t: int, node: Node, listed: Listed | None
    ) -> list[tuple[Arrival, float]] | None:
        if not t or self.is_last(t - 1, node):
            return [(self.arrive(t, node, None), 1.0)]
        pairs = self._inner.branches(t - 1, node, listed)
        if not pairs or all(one.node is not None for one, _ in pairs):
            return pairs  # Nodes that share this very list share their solves.
        return [(self.arrive(t, node, one), chance) for one, chance in pairs]

    def fill(self, model: Any, t: int, node: str, before: Mapping[str, Any], seen: Any) -> None:
        theirs = {name: value for name, value in before.items() if name != _LEFT}
        if not self._is_added(t, node):
            self._inner.fill(model, t - 1, node, theirs, seen)
        (tail, weight), direction = (self._risk.tail, self._risk.weight), sign(self._real.sense)
        objective = next(model.component_data_objects(pyo.Objective, active=True), None)
        model.pdmcts_risk = own = pyo.Block()
        if objective is None:
            own.objective = objective = pyo.Objective(expr=0, sense=-int(direction))
        own.last = pyo.Var()
        if not t:
            self._keep(own, theirs)
            objective.expr = weight * self._unit * own.last
            return
        money = self._real.discount ** (t - 1) * objective.expr
        left, objective.expr = before[_LEFT] - money / self._unit, (1 - weight) * money
        if self.is_last(t, node):
            own.last.setlb(0)
            own.excess = pyo.Constraint(expr=own.last >= direction * left)
            objective.expr -= direction * weight / tail * self._unit * own.last
        else:
            own.left = pyo.Constraint(expr=own.last == left)

    def variables(self, model: Any, t: int, node: str) -> list[tuple[Label, Label | None, Any]]:
        """The real period's, in their own order, and then the one that is added."""
        own, found = model.pdmcts_risk, list[tuple[Label, Label | None, Any]]()
        if not t:
            labels = self._real.carried.names.labels
            found += zip(labels, labels, own.kept.values(), strict=True)
        elif not self._is_added(t, node):
            found += (one for one in self._inner.variables(model, t - 1, node))
        label = _LEFT, None
        return [*(one for one in found if one[2] is not own.last), (label, label, own.last)]

    def _keep(self, own: Any, before: Mapping[str, Any]) -> None:
        """Hand the first values on, with the bounds that the real period 0 knows them by."""
        given, bounds = self._real.carried.names.given(before), self._real.bounds(0).T.tolist()
        own.kept = pyo.Var(range(len(given)), bounds=lambda _, k: tuple(bounds[k]))
        own.keeping = pyo.Constraint(range(len(given)), rule=lambda _, k: own.kept[k] == given[k])

    @staticmethod
    def _is_added(t: int, node: Node) -> bool:
        return not t or node == _CLOSING.node
