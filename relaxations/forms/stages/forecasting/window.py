"""Some periods in a row, kept in HiGHS and solved for one forecast after another."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, eye_array, kron, vstack

from relaxations.forms.stages.forecasting.moves import Moves
from relaxations.forms.stages.periods.affine import AffinePeriod
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.effort import deciding_options, unit_of
from relaxations.forms.stages.periods.prices import Sensitivity, sensitivity
from relaxations.runtime.compiled import Floats
from relaxations.solver.kept import KeptProgram
from relaxations.solver.scaling import Scaled, rescaled

_INTEGERS = 60  # Of a window's first periods, so many stay integer. More make a decision slow.


class Plan(NamedTuple):
    """A window's cost, and the columns of its first period."""

    cost: float
    columns: Floats


class Window:
    """A chain's program. Several equally likely `futures` of it share their first period.

    It is an LP unless it is `integer`. Given its `periods` as affine ones, it can `see` others.
    """

    def __init__(
        self, chain: Chain, periods: Sequence[AffinePeriod] = (), futures: int = 1, *, integer: bool
    ) -> None:
        kept = chain.integer.cumsum() <= _INTEGERS * (futures == 1)
        kept[chain.places[0]] = True
        chain.integer &= kept & integer
        scaled, width = _fanned(chain, futures), len(chain.cost)
        program, self._unit = scaled.program, unit_of(scaled.program.cost)
        self._constant, self._shift = program.constant, 0.0
        self._program = program = replace(program, cost=program.cost / self._unit, constant=0.0)
        self._units, self._opening = np.resize(scaled.units, futures * width), chain.places[0]
        self._factors, self._futures, self._rows = scaled.factors, futures, chain.rows
        self._carried = carried = chain.periods[0].carried
        self._incoming = (np.arange(carried) + width * np.arange(futures)[:, None]).ravel()
        self._kept = KeptProgram(program, deciding_options(program))
        if periods:
            self._moves = Moves(
                periods, chain, scaled._replace(program=program), futures, self._unit
            )
            self._kept.mark()

    def restart(self) -> None:
        """Among equal optima the answer then does not depend on what was solved before."""
        self._kept.restart()

    def see(self, futures: Floats) -> None:
        self._shift = self._moves.apply(self._kept, futures)

    def solve(self, before: Floats) -> Plan | None:
        """None if it has no solution."""
        self._carry_in(before)
        if (answer := self._kept.solve()).x is None:
            return None
        columns = answer.x[self._opening] * self._units[self._opening]
        return Plan(self._unit * answer.bound + self._constant + self._shift, columns)

    def _carry_in(self, before: Floats) -> None:
        fixed = np.resize(before, len(self._incoming)) / self._units[self._incoming]
        self._kept.set_bounds(self._incoming, fixed, fixed)

    def sensitivity(self, columns: Floats) -> Sensitivity | None:
        """With the integers of this first period. Each future has a copy of it, so they add up."""
        self._carry_in(columns[: self._carried])
        scaled = Scaled(self._kept.program(), self._units, self._factors)
        if not (found := sensitivity(scaled, columns)):
            return None
        duals, reduced_costs = (
            self._unit * slopes.reshape(self._futures, -1).sum(axis=0)
            for slopes in (found.duals[: self._futures * self._rows], found.reduced_costs)
        )
        return found._replace(duals=duals, reduced_costs=reduced_costs)

    def slopes(self) -> Floats:
        """Those of the last solve's cost in what is carried in, for an LP of one future."""
        carried = self._carried
        slopes: Floats = self._kept.reduced_costs()[:carried] / self._units[:carried]
        return self._unit * slopes

    def cost_of(self, columns: Floats) -> float:
        """The least cost with this first period. It must `see` again before it is solved."""
        opening, fixed = self._opening, columns / self._units[self._opening]
        self._kept.set_bounds(opening, fixed, fixed)
        plan = self.solve(columns[: self._carried])
        self._kept.set_bounds(opening, self._program.lower[opening], self._program.upper[opening])
        return plan.cost if plan else np.inf


def _fanned(chain: Chain, futures: int) -> Scaled:
    one = chain.program()
    scaled = chain.scaled(one)
    if futures == 1:
        return scaled
    width, own = len(chain.cost), chain.places[0][chain.periods[0].carried :]
    tied = (own + width * np.arange(1, futures)[:, None]).ravel()
    ties = np.tile(np.arange(len(tied)), 2), np.append(tied, np.resize(own, len(tied)))
    agreement = coo_array((np.repeat([1.0, -1.0], len(tied)), ties), (len(tied), futures * width))
    row_lower, row_upper = (np.pad(np.tile(at, futures), (0, len(tied))) for at in one.limits[:2])
    whole = replace(
        one,
        cost=np.tile(one.cost / futures, futures),
        matrix=vstack([kron(eye_array(futures), one.matrix, "csr"), agreement], "csc"),
        row_lower=row_lower,
        row_upper=row_upper,
        lower=np.tile(one.lower, futures),
        upper=np.tile(one.upper, futures),
        integer=np.pad(one.integer, (0, (futures - 1) * width)),
    )
    units = np.resize(scaled.units, futures * width)
    factors = np.append(np.resize(scaled.factors, futures * chain.rows), 1 / units[tied])
    return rescaled(whole, units, factors)
