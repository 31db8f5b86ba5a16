"""The policy: solve a few periods, with integer variables, against the cuts."""

import contextlib

import numpy as np

from relaxations.forms.stages.cutting.cost_to_go import CostToGo
from relaxations.forms.stages.cutting.planes import Planes
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.decisions import decide
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.policy import StagePolicy, StageValues
from relaxations.forms.stages.periods.state import StageState
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.errors import SolverError, whole_number


class CutPolicy(StagePolicy):
    """Solves `depth` periods that end in the cuts, and takes the first one's decision.

    With a depth of 1 it is the policy of SDDP. The cuts know only the LP relaxation of the future,
    so a deeper one sees trouble with integer variables that they hide. It looks along a typical
    future, and so is deterministic.
    """

    def __init__(self, to_go: CostToGo, depth: int, values: StageValues) -> None:
        super().__init__(values)
        self.to_go, self.depth = to_go, whole_number("depth", depth, 1)
        self.budget = UNLIMITED  # A fit gives its pilots a deadline.

    def decide(self, t: int, state: StageState) -> Named:
        return look_ahead(self.to_go, t, state, self.depth, budget=self.budget)


def look_ahead(
    to_go: CostToGo,
    t: int,
    state: StageState,
    depth: int,
    rng: np.random.Generator | None = None,
    budget: Budget = UNLIMITED,
) -> Named:
    """The first decision of `depth` periods, on a future drawn by `rng` or else a typical one."""
    model, ends, node = to_go.model, to_go.near(t, state), state.node
    budget.require()
    periods, survival = [model.period(t, state.arrival)], [1.0]
    while len(periods) < depth and (cuts := to_go.at(later := t + len(periods) - 1, node)):
        if (arrival := to_go.following(later, node, rng)).node is None:
            break
        branches, node = cuts.branches, arrival.node
        onward = [other.node is not None for other in branches.arrivals]
        survival.append(model.discount * survival[-1] * float(branches.chances[onward].sum()))
        periods.append(model.period(later + 1, arrival))
        ends = [(1.0, cuts)] if (cuts := to_go.at(later + 1, node)) else []
    before, last = state.before.vector(), model.discount * survival[-1]
    if len(ends) == 1 and not any(period.program.integer.any() for period in periods):
        scaled = [weight / to_go.unit for weight in survival]
        planes = Planes(Chain(periods, before, scaled), ends[0][1], to_go.unit, last)
        columns = planes.against_pieces()
        if columns is not None and periods[0].allows(periods[0].tidy(columns)):
            return model.decision(periods[0], columns)
    chain = Chain(periods, before, survival)
    for weight, cuts in ends:
        cuts.end(chain, to_go.unit, weight * last)
    if len(periods) == 1:
        return decide(model, t, state, chain, budget)
    with contextlib.suppress(SolverError):  # If the fault is this period's, it will now be named.
        return decide(model, t, state, chain, budget)
    return look_ahead(to_go, t, state, 1, budget=budget)
