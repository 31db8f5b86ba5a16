"""How the outcomes of one node differ, and what one outcome's duals say of the others."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from relaxations.forms.stages.cutting.cuts import Sweep
from relaxations.runtime.compiled import Floats, Ints
from relaxations.solver.kept import KeptProgram
from relaxations.solver.program import Program

_POOL = 600  # Dual solutions. Older ones rest on cuts that have since been passed.


class Changes:
    """The few numbers in which some programs differ, and a tour that changes them gently."""

    def __init__(self, programs: Sequence[Program], unit: float) -> None:
        def varying(*names: str) -> tuple[Ints, list[Floats]]:
            tables = [np.array([getattr(one, name) for one in programs]) for name in names]
            places = np.flatnonzero(np.any([table != table[0] for table in tables], axis=(0, 1)))
            return places.astype(np.int32), [table[:, places] for table in tables]

        self.constants = np.array([program.constant for program in programs])
        self._rows, self._row_limits = varying("row_lower", "row_upper")
        self._columns, self._limits = varying("lower", "upper")
        self._priced, (costs,) = varying("cost")
        self._costs, first = costs / unit, programs[0].matrix
        others = (abs(one.matrix - first) for one in programs if one.matrix is not first)
        self._entries = sum(others, 0 * first).nonzero()
        self._coefficients = np.zeros((len(programs), 0))
        if len(self._entries[0]):
            self._coefficients = np.array([one.matrix[self._entries] for one in programs])
        limits = np.hstack([*self._row_limits, *self._limits])
        self._finite_limits = np.where(np.isfinite(limits), limits, 0)
        self.tour = _tour(np.hstack([self._finite_limits, costs, self._coefficients]))
        #: Whether they differ only in limits, and in no limit that is infinite for some.
        self.are_limits = not (len(self._priced) or len(self._entries[0])) and bool(
            (np.isfinite(limits) == np.isfinite(limits[0])).all()
        )

    def shifts(self, members: Ints, duals: Floats, reduced_costs: Floats) -> Floats:
        """For the dual solutions of some members: what each member's limits add to their value."""
        on_rows, on_columns = duals[:, self._rows], reduced_costs[:, self._columns]
        sides = [side(one, 0) for one in (on_rows, on_columns) for side in (np.maximum, np.minimum)]
        values: Floats = np.hstack(sides) @ self._finite_limits.T
        return values - values[np.arange(len(members)), members, None]

    def apply(self, kept: KeptProgram, member: int) -> None:
        if len(self._rows):
            kept.set_row_bounds(
                self._rows, self._row_limits[0][member], self._row_limits[1][member]
            )
        if len(self._columns):
            kept.set_bounds(self._columns, self._limits[0][member], self._limits[1][member])
        if len(self._priced):
            kept.set_costs(self._priced, self._costs[member])
        if len(self._entries[0]):
            rows, columns = self._entries
            kept.set_coefficients(rows, columns, self._coefficients[member])


def _tour(points: Floats) -> Ints:
    """From one extreme, always on to the nearest point: the last basis is then nearly right."""
    left = np.arange(len(points))
    tour = [int(points.sum(axis=1).argmin())]
    while len(left := left[left != tour[-1]]):
        tour.append(int(left[np.abs(points[left] - points[tour[-1]]).sum(axis=1).argmin()]))
    return np.array(tour)


class SharedDuals:
    """Where outcomes differ only in limits, any one's duals give a piece for each of them.

    So a sweep solves a few, and each outcome takes the best of the recent dual solutions, as in
    stochastic decomposition (Higle and Sen, 1991).
    """

    def __init__(self) -> None:
        self._pool: list[Floats] = []

    def add(self, solved: Sweep, shifts: Floats) -> None:
        """`shifts[k]` is what each outcome adds to the constant of the `k`-th solved piece."""
        self._put([solved.pieces[:, :1] + shifts, solved.pieces[:, 1:], *solved[1:]])

    def _put(self, new: list[Any]) -> None:
        width = max(one.shape[1] for one in [new[2], *self._pool[2:]])
        widths = [new[0].shape[1], new[1].shape[1], width, width]
        self._pool = [
            _stacked(rows, old, size)
            for rows, old, size in zip(
                new, self._pool or [one[:0] for one in new], widths, strict=True
            )
        ]

    def renumbered(self, numbers: Callable[[Ints], Ints]) -> "SharedDuals":
        """A copy whose duals are on cuts of other numbers."""
        other = SharedDuals()
        if self._pool:
            constants, slopes, follows, weights = self._pool
            moved = numbers(follows.astype(np.int32)).astype(float)
            other._pool = [constants, slopes, moved, weights]
        return other

    def take_over(self, others: Sequence["SharedDuals"]) -> None:
        """Hold the newest dual solutions of some others, in place of its own."""
        self._pool, share = [], _POOL // len(others)
        for pool in (other._pool for other in others if other._pool):
            self._put([table[:share] for table in pool])

    def best(self, points: Floats) -> Sweep:
        """By point and outcome."""
        constants, slopes, follows, weights = self._pool
        best = (constants + (points @ slopes.T)[..., None]).argmax(axis=1)
        own = constants[best, np.arange(best.shape[1])][..., None]
        return Sweep(np.dstack([own, slopes[best]]), follows[best].astype(np.int32), weights[best])


def _stacked(new: Floats, old: Floats, width: int) -> Floats:
    rows = np.zeros((len(new) + len(old := old[:_POOL]), width))
    rows[: len(new), : new.shape[1]], rows[len(new) :, : old.shape[1]] = new, old
    return rows
