"""A node's LP relaxation, kept in HiGHS and solved for one outcome after another."""

import math
from collections.abc import Sequence

import numpy as np

from relaxations.forms.stages.cutting.changes import Changes, SharedDuals
from relaxations.forms.stages.cutting.cost_to_go import CostToGo
from relaxations.forms.stages.cutting.cuts import Cuts, Sweep, as_rows
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.failures import UNBOUNDED, diagnosis
from relaxations.forms.stages.periods.period import Period
from relaxations.problems.horizon import is_endless
from relaxations.runtime.budget import Budget, OutOfTimeError
from relaxations.runtime.compiled import Floats, Ints
from relaxations.solver.kept import KeptProgram
from relaxations.solver.options import OPTIMAL, TIME_LIMIT

_IDLE_SWEEPS, _RECOMBINED, _NEWEST = 4, 12, 8
_VIOLATION = 1e-9
# The outcomes that a sweep solves where duals are shared. On Brazil's 82, two minutes with 8 give a
# higher bound than ten minutes with all.
_SOLVED = 8
_SHORT = 4  # Periods. Solving every outcome of so few closes the gap fully, and soon.
_SHARING = 0.3  # The work of an outcome that is not solved, with that of the cuts which follow.
_MOST_ALONE = 1000  # Nodes that have a HiGHS each. That is quicker, and takes 130 MB.
_ENTRIES = 1500  # So many entries of the matrix double the time of a small solve.


class Unsolved(Exception):
    """The relaxation has no optimum for its outcome number `member`."""

    def __init__(self, member: int, status: str) -> None:
        self.member, self.status = member, status


class Relaxed:
    """`periods` have one shape, and differ in their numbers. `cuts` is None where nothing follows.

    HiGHS holds only the cuts that have been binding of late, and gets others when they are broken.
    It sees costs in the units of `to_go`. `work` counts the solves, each weighted by its size.
    """

    def __init__(
        self,
        periods: Sequence[Period],
        cuts: Cuts | None,
        to_go: CostToGo,
        budget: Budget,
        shared: SharedDuals,
    ) -> None:
        self.periods, self.cuts, self._unit, self._budget = periods, cuts, to_go.unit, budget
        first, self._discount = periods[0], to_go.snapshot.discount
        self._incoming = np.arange(first.carried, dtype=np.int32)
        self._to_go = len(first.program.cost)
        self._ends = np.append(first.outgoing, self._to_go)
        self._units_in = first.units[: first.carried]
        self._units = np.append(first.units[first.outgoing], 1.0)
        self._changes = Changes([first.scaled(one.program).program for one in periods], self._unit)
        is_long = is_endless(to_go.snapshot) or to_go.snapshot.periods > _SHORT
        is_wide = is_long and len(periods) > 2 * _SOLVED
        self._shared = shared if is_wide and self._changes.are_limits else None
        self._sweeps, self.work = 0, 0.0
        self._weight = 1 + first.program.matrix.nnz / _ENTRIES
        self._is_alone = len(to_go.cuts) <= _MOST_ALONE
        self._load()

    def _load(self) -> None:
        """The first period with the feasibility cuts, and as yet no other."""
        chain = Chain(self.periods[:1], np.zeros(len(self._incoming)), [1 / self._unit])
        self._feasibility = None if self.cuts is None else self.cuts.feasibility
        if self.cuts is not None:
            self.cuts.confine(chain)
        self._rows, _ = chain.rows, chain.add_column(self._discount)
        program = chain.scaled(chain.program()).program
        self._kept = KeptProgram.relaxation(program, alone=self._is_alone)
        self._kept.set_bounds([self._to_go], 0.0, 0.0)
        self._kept.set_constant(0.0)
        self._held: list[int] = []
        self._last_bound: dict[int, int] = {}
        self._offered, self._holds_all = 0, False

    def sweep(self, points: Floats) -> Sweep:
        """The pieces that the outcomes give, by point and then in the order of `periods`.

        A piece is valid whichever cuts HiGHS held, so only the outcomes that break a cut by more
        than most are solved again.
        """
        self._prepare(points[0])
        each, changes = self._members(), self._changes
        members, at = np.tile(each, len(points)), np.repeat(np.arange(len(points)), len(each))
        count, point = len(members), 0
        values, reduced_costs = np.empty(count), np.empty((count, self._to_go + 1))
        ends, duals = np.empty((count, len(self._ends))), [np.zeros(0)] * count
        pending, allowed = np.arange(count)[:: 1 if self._sweeps % 2 else -1], None
        while len(pending):
            for n, member in zip(pending.tolist(), members[pending].tolist(), strict=True):
                if point != at[n]:
                    self._carry_in(points[point := at[n]])
                values[n], ends[n], duals[n] = self._solve(member)
                reduced_costs[n] = self._kept.reduced_costs()
            if allowed is None:
                self._recombine(ends[:, :-1])
            worst, excess = self._broken(ends[pending])
            if allowed is None:
                allowed = 0.99 * excess.sum() / max(np.count_nonzero(excess), 1)
            if (again := excess > allowed).any():
                self._hold(np.unique(worst[again]).tolist())
            pending = pending[again][::-1]
        slopes = reduced_costs[:, : points.shape[1]] / self._units_in
        pieces = self._unit * np.column_stack([values - (slopes * points[at]).sum(axis=1), slopes])
        solved = Sweep(pieces, *self._follows([one[self._rows :] for one in duals]))
        if self._shared:
            on_rows = np.array([one[: self._rows] for one in duals])
            self._shared.add(solved, self._unit * changes.shifts(members, on_rows, reduced_costs))
            solved = self._shared.best(points)
            self.work += _SHARING * len(self.periods) * len(points)
        else:
            solved = solved.take(np.lexsort((members, at)).reshape(len(points), -1))
        solved.pieces[..., 0] += changes.constants
        return solved

    def _members(self) -> Ints:
        """Those that a sweep solves, in the tour's order. With shared duals they take turns."""
        stride = math.ceil(len(self.periods) / _SOLVED) if self._shared else 1
        return self._changes.tour[self._sweeps % stride :: stride]

    def decide(self, member: int, x: Floats, box: Floats | None = None) -> Floats:
        """What the best decision for one outcome carries on, with each at most `box` in size."""
        self._prepare(x)
        while True:
            _, ends, _ = self._solve(member, box)
            worst, excess = self._broken(ends[None])
            if excess.any():
                self._hold(worst.tolist())
            else:
                return np.clip(ends[:-1], *self._limits(member))

    def _limits(self, member: int) -> tuple[Floats, Floats]:
        program = self.periods[member].program
        return program.lower[self._ends[:-1]], program.upper[self._ends[:-1]]

    def _carry_in(self, x: Floats) -> None:
        self._kept.set_bounds(self._incoming, fixed := x / self._units_in, fixed)

    def _prepare(self, x: Floats) -> None:
        if self.cuts is not None and self.cuts.feasibility is not self._feasibility:
            self._load()
        self._carry_in(x)
        if self.cuts is not None and len(self.cuts) > self._offered:
            if not self._offered:
                self._kept.set_bounds([self._to_go], -np.inf, np.inf)
            self._hold(list(range(self._offered, len(self.cuts)))[-_NEWEST:])
            self._offered = len(self.cuts)

    def _solve(self, member: int, box: Floats | None = None) -> tuple[float, Floats, Floats]:
        """The cost, what is carried on with the cost to go, and the rows' duals, cuts last."""
        self._budget.require()
        self._changes.apply(self._kept, member)
        self.work += self._weight + len(self._held) * len(self._ends) / _ENTRIES
        if box is not None:
            limits, units = np.array(self._limits(member)), self._units[:-1]
            self._kept.set_bounds(self._ends[:-1], *np.clip([-box, box], *limits) / units)
        answer = self._kept.solve(self._budget.left)
        if answer.status == TIME_LIMIT:
            raise OutOfTimeError
        status = answer.status if answer.is_bound else diagnosis(self._kept.program(), answer)
        if box is not None:
            self._kept.set_bounds(self._ends[:-1], *limits / units)
        if status == OPTIMAL:
            assert answer.x is not None
            assert answer.duals is not None
            return answer.bound, answer.x[self._ends] * self._units, answer.duals
        live = self.cuts.live[0].tolist() if self.cuts and status == UNBOUNDED else ()
        if missing := sorted(set(live) - set(self._held)):
            self._holds_all = True  # A cut that never binds may still close a ray.
            self._hold(missing)
            return self._solve(member, box)
        raise Unsolved(member, status)

    def _hold(self, numbers: list[int]) -> None:
        assert self.cuts is not None
        entries, lower = as_rows(self.cuts.means[numbers] / self._unit, self.periods[0])
        matrix = np.zeros((len(numbers), self._to_go + 1))
        matrix[:, self._ends] = entries * self._units
        self._kept.add_rows(matrix, lower, np.inf)
        self._held += numbers
        self._last_bound |= dict.fromkeys(numbers, self._sweeps)

    def _recombine(self, points: Floats) -> None:
        """Make cuts where some of the outcomes lead. They would only slow a MILP's policy down."""
        if self.cuts is not None and not self.periods[0].program.integer.any():
            stride = 1 + (len(points) - 1) // _RECOMBINED
            self.cuts.recombine(points[self._sweeps % stride :: stride])
            self._offered = len(self.cuts)

    def _broken(self, ends: Floats) -> tuple[Ints, Floats]:
        """The cut that each solution breaks most, and by how much. That is 0 if it breaks none."""
        if self.cuts is None or len(self._held) == self._offered:
            return np.zeros(len(ends), dtype=np.intp), np.zeros(len(ends))
        (worst, heights), to_go = self.cuts.highest(ends[:, :-1]), self._unit * ends[:, -1]
        excess = (heights - to_go) * (worst[:, None] != self._held).all(axis=1)
        return worst, excess * (excess > _VIOLATION * (np.abs(to_go) + self._unit))

    def _follows(self, duals: list[Floats]) -> tuple[Ints, Floats]:
        """Each outcome's positive duals on cuts. Cuts that have long had none are let go."""
        self._sweeps += 1
        table, held = np.zeros((len(duals), len(self._held))), np.array(self._held, dtype=np.int32)
        for row, found in zip(table, duals, strict=True):
            row[: len(found)] = found
        positive = table > 0
        largest = np.argsort(-table, axis=1)[:, : positive.sum(axis=1).max()]
        self._last_bound |= dict.fromkeys(held[positive.any(axis=0)].tolist(), self._sweeps)
        idle = [self._sweeps - self._last_bound[k] > _IDLE_SWEEPS for k in self._held]
        if any(idle) and not self._holds_all:
            self._kept.delete_rows(self._rows + np.flatnonzero(idle))
            self._held = held[~np.array(idle)].tolist()
        return held[largest], np.maximum(np.take_along_axis(table, largest, axis=1), 0.0)
