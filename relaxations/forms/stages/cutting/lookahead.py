"""The policy: solve a few periods, with integer variables, against the cuts."""

import contextlib
from collections import OrderedDict
from typing import Any

import numpy as np

from relaxations.forms.stages.cutting.cost_to_go import CostToGo
from relaxations.forms.stages.cutting.planes import Planes
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.decisions import decide
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.state import StageState
from relaxations.penalties.values import OwnValues
from relaxations.problems.problem import check_root
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.errors import SolverError, whole_number

_REMEMBERED = 4096


class CutPolicy:
    """Solves `depth` periods that end in the cuts, and takes the first one's decision.

    With a depth of 1 it is the policy of SDDP. The cuts know only the LP relaxation of the future,
    so a deeper one sees trouble with integer variables that they hide. It looks along a typical
    future, and so is deterministic.
    """

    is_deterministic = True

    def __init__(self, to_go: CostToGo, depth: int, values: OwnValues) -> None:
        self.values = values  # Where a search's rollouts stop.
        self.to_go, self.depth = to_go, whole_number("depth", depth, 1)
        self.budget = UNLIMITED  # A fit gives its pilots a deadline.
        self._chosen: OrderedDict[tuple[int, StageState], Named] = OrderedDict()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_chosen": OrderedDict()}

    def refresh(self) -> None:
        self.to_go.require_unchanged()
        self._chosen.clear()

    def __call__(self, t: int, state: StageState, rng: np.random.Generator | None = None) -> Named:
        check_root(self.to_go.problem, t, state)
        self.values.meet(t := self.to_go.snapshot.phase(t), state)
        if (decision := self._chosen.get((t, state))) is None:
            decision = self._chosen[t, state] = look_ahead(
                self.to_go, t, state, self.depth, budget=self.budget
            )
            if len(self._chosen) > _REMEMBERED:
                self._chosen.popitem(last=False)
        return decision


def look_ahead(
    to_go: CostToGo,
    t: int,
    state: StageState,
    depth: int,
    rng: np.random.Generator | None = None,
    budget: Budget = UNLIMITED,
) -> Named:
    """The first decision of `depth` periods, on a future drawn by `rng` or else a typical one."""
    model, cuts = to_go.model, to_go.at(t, state.node)
    budget.require()
    periods, survival = [model.period(t, state.arrival)], [1.0]
    while cuts and len(periods) < depth:
        branches, later = cuts.branches, t + len(periods)
        arrival = branches.arrivals[branches.pick(rng) if rng else branches.typical]
        if arrival.node is None:
            break
        onward = [other.node is not None for other in branches.arrivals]
        survival.append(model.discount * survival[-1] * float(branches.chances[onward].sum()))
        periods.append(model.period(later, arrival))
        cuts = to_go.at(later, arrival.node)
    before, last = state.before.vector(), model.discount * survival[-1]
    if cuts and not any(period.program.integer.any() for period in periods):
        scaled = [weight / to_go.unit for weight in survival]
        planes = Planes(Chain(periods, before, scaled), cuts, to_go.unit, last)
        columns = planes.against_pieces()
        if columns is not None and periods[0].allows(periods[0].tidy(columns)):
            return model.decision(periods[0], columns)
    chain = Chain(periods, before, survival)
    if cuts:
        cuts.end(chain, to_go.unit, last)
    if len(periods) == 1:
        return decide(model, t, state, chain, budget)
    with contextlib.suppress(SolverError):  # If the fault is this period's, it will now be named.
        return decide(model, t, state, chain, budget)
    return look_ahead(to_go, t, state, 1, budget=budget)
