"""Solving an LP that ends in many cuts, of which HiGHS is given only those that matter."""

from typing import NamedTuple

import numpy as np

from relaxations.forms.stages.cutting.cuts import Cuts, Mixture, as_rows, mixture_of
from relaxations.forms.stages.periods.chain import Chain
from relaxations.runtime.compiled import Floats
from relaxations.solver.kept import KeptProgram

_FIRST_CUTS, MOST_PLANES, CLOSE = 8, 200, 1e-6


class Relaxation(NamedTuple):
    """A period's LP relaxation against the cuts: its cost, duals on them, and carried values."""

    cost: float
    mixture: Mixture
    outgoing: Floats


class Planes:
    """Kelley's cutting planes on a chain whose costs are in multiples of `unit`.

    Each method gives None where so few cuts leave the LP unbounded, or it has no solution.
    """

    def __init__(self, chain: Chain, cuts: Cuts, unit: float, weight: float = 1.0) -> None:
        cuts.confine(chain)
        self._chain, self._cuts, self._unit, self._rows = chain, cuts, unit, chain.rows
        self._outgoing = chain.outgoing(-1)
        self._ends = np.append(self._outgoing, chain.add_column(weight))
        numbers, means = cuts.live
        heights = means @ np.append(1.0, chain.lower[: len(self._outgoing)])
        self._held: list[int] = numbers[np.argsort(-heights, kind="stable")[:_FIRST_CUTS]].tolist()
        chain.add_rows(self._ends, *as_rows(cuts.means[self._held] / unit, chain.periods[-1]))
        self._scaled = chain.scaled(chain.program())
        self._kept = KeptProgram.relaxation(self._scaled.program, alone=False)

    def against_cuts(self) -> Relaxation | None:
        while (
            answer := self._scaled.restore(self._kept.solve())
        ).x is not None and answer.duals is not None:
            if (best := self._cuts.highest(answer.x[None, self._outgoing])[0].item()) in self._held:
                duals = np.zeros(len(self._cuts))
                duals[self._held] = answer.duals[self._rows :]
                return Relaxation(
                    self._unit * answer.bound, mixture_of(duals), answer.x[self._outgoing]
                )
            self._held.append(best)
            self._add(self._cuts.means[best] / self._unit)
        return None

    def against_pieces(self) -> Floats | None:
        """The first period, when the future is the mean of each branch's best piece.

        That is higher than the cuts between their own points, and so gives better decisions.
        """
        for _ in range(MOST_PLANES):
            if (x := (answer := self._scaled.restore(self._kept.solve())).x) is None:
                break
            plane = self._cuts.best_at(x[self._outgoing]) / self._unit
            height = plane[0] + plane[1:] @ x[self._outgoing]
            if height <= x[-1] + CLOSE * abs(answer.bound) + 1e-7:
                return x[self._chain.places[0]]
            self._add(plane)
        return None

    def _add(self, plane: Floats) -> None:
        row = np.zeros((1, len(self._chain.cost)))
        row[:, self._ends], lower = as_rows(plane[None], self._chain.periods[-1])
        self._kept.add_rows(row * self._scaled.units, lower, np.inf)
        if np.ndim(factors := self._scaled.factors):
            self._scaled = self._scaled._replace(factors=np.append(factors, 1.0))
