"""The policy: solve a few periods, with integer variables, against the cuts."""

import contextlib

import numpy as np

from relaxations.forms.stages.cutting.cost_to_go import CostToGo
from relaxations.forms.stages.cutting.cuts import Cuts, as_rows
from relaxations.forms.stages.cutting.planes import CLOSE, MOST_PLANES, Planes
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.decisions import decide
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.policy import StagePolicy, StageValues
from relaxations.forms.stages.periods.prices import Sensitivity, sensitivity
from relaxations.forms.stages.periods.state import StageState
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.compiled import Floats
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

    def outlook(self, t: int, state: StageState, columns: Floats) -> Sensitivity | None:
        depths = dict.fromkeys([self.depth, 1])  # The typical future may have no plan.
        each = (_Ahead(self.to_go, t, state, depth).sensitivity(columns) for depth in depths)
        return next(filter(None, each), None)


def look_ahead(
    to_go: CostToGo,
    t: int,
    state: StageState,
    depth: int,
    rng: np.random.Generator | None = None,
    budget: Budget = UNLIMITED,
) -> Named:
    """The first decision of `depth` periods, on a future drawn by `rng` or else a typical one."""
    budget.require()
    ahead = _Ahead(to_go, t, state, depth, rng)
    model, periods = to_go.model, ahead.periods
    if cuts := ahead.pieces:
        planes = Planes(ahead.unended(to_go.unit), cuts, to_go.unit, ahead.last)
        columns = planes.against_pieces()
        if columns is not None and periods[0].allows(periods[0].tidy(columns)):
            return model.decision(periods[0], columns)
    if len(periods) == 1:
        return decide(model, t, state, ahead.chain(), budget)
    with contextlib.suppress(SolverError):  # If the fault is this period's, it will now be named.
        return decide(model, t, state, ahead.chain(), budget)
    return look_ahead(to_go, t, state, 1, budget=budget)


class _Ahead:
    """Up to `depth` periods with their weights, and the cuts in which they end."""

    def __init__(
        self,
        to_go: CostToGo,
        t: int,
        state: StageState,
        depth: int,
        rng: np.random.Generator | None = None,
    ) -> None:
        model, ends, node = to_go.model, to_go.near(t, state), state.node
        periods, survival = [model.period(t, state.arrival)], [1.0]
        self._passed: list[Cuts] = []
        while len(periods) < depth and (cuts := to_go.at(later := t + len(periods) - 1, node)):
            if (arrival := to_go.following(later, node, rng)).node is None:
                break
            self._passed.append(cuts)
            branches, node = cuts.branches, arrival.node
            onward = [other.node is not None for other in branches.arrivals]
            survival.append(model.discount * survival[-1] * float(branches.chances[onward].sum()))
            periods.append(model.period(later + 1, arrival))
            ends = [(1.0, cuts)] if (cuts := to_go.at(later + 1, node)) else []
        self.periods, self.survival, self._ends, self._unit = periods, survival, ends, to_go.unit
        self.before, self.last = state.before.vector(), model.discount * survival[-1]
        is_lp = not any(period.program.integer.any() for period in periods)
        #: The cuts, where it is solved against the mean of their best pieces.
        self.pieces = ends[0][1] if len(ends) == 1 and is_lp else None

    def unended(self, unit: float = 1.0) -> Chain:
        """Each period must leave a solution to all outcomes, and not only to this future's."""
        chain = Chain(self.periods, self.before, [weight / unit for weight in self.survival])
        for k, cuts in enumerate(self._passed):
            cuts.confine(chain, k)
        return chain

    def chain(self) -> Chain:
        chain = self.unended()
        for weight, cuts in self._ends:
            cuts.end(chain, self._unit, weight * self.last)
        return chain

    def sensitivity(self, columns: Floats) -> Sensitivity | None:
        chain = self.chain()
        outgoing, future = chain.outgoing(-1), len(chain.cost) - 1
        for _ in range(MOST_PLANES):
            found = sensitivity(chain.scaled(chain.program()), columns)
            if not (found and self.pieces):
                break
            plane, point = self.pieces.best_at(found.x[outgoing]) / self._unit, found.x[outgoing]
            terms = plane * np.append(1.0, point)
            if terms.sum() <= found.x[future] + CLOSE * np.abs(terms).sum() + 1e-7:
                break
            chain.add_rows(np.append(outgoing, future), *as_rows(plane[None], self.periods[-1]))
        return found
