"""Periods chained into one program: what one carries on is what the next takes in."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array

from relaxations.forms.stages.periods.period import Period
from relaxations.forms.stages.periods.units import needs_no_units, units_of
from relaxations.runtime.compiled import Floats, Ints
from relaxations.solver.program import Program
from relaxations.solver.scaling import Scaled, rescaled


class Chain:
    """`places[k]` are the columns of period `k` in the whole. It may be changed until it is built.

    `weights` multiply the periods' costs.
    """

    def __init__(
        self, periods: Sequence[Period], before: Floats, weights: Sequence[float] | None = None
    ) -> None:
        self.periods, self.weights = periods, weights or [1.0] * len(periods)
        self.places: list[Ints] = []
        carried, size = len(before), len(before)
        incoming: Ints = np.arange(carried)
        programs = [period.program for period in periods]
        for period in periods:
            own = len(period.program.cost) - carried
            self.places.append(np.concatenate([incoming, np.arange(size, size + own)]))
            incoming, size = self.places[-1][period.outgoing], size + own
        self.lower = np.concatenate([before, *(p.lower[carried:] for p in programs)])
        self.upper = np.concatenate([before, *(p.upper[carried:] for p in programs)])
        self.integer = np.concatenate([before < before, *(p.integer[carried:] for p in programs)])
        self.cost, self.constant = np.zeros(size), 0.0
        self._entries: list[tuple[Floats, Ints, Ints]] = []
        self._limits: list[tuple[Floats, Floats]] = []
        self.rows = 0
        for k, (program, places) in enumerate(zip(programs, self.places, strict=True)):
            weight, matrix = self.weights[k], program.matrix
            self.cost[places] += weight * program.cost
            self.constant += weight * program.constant
            columns = np.repeat(places, np.diff(matrix.indptr))
            self._entries.append((matrix.data, self.rows + matrix.indices, columns))
            self._limits.append((program.row_lower, program.row_upper))
            self.rows += matrix.shape[0]

    def outgoing(self, k: int) -> Ints:
        return self.places[k][self.periods[k].outgoing]

    def add_column(self, cost: float) -> int:
        """A free column."""
        return int(self.add_columns(np.array([cost]), -np.inf, np.inf)[0])

    def add_columns(self, cost: Floats, lower: float, upper: float, integer: bool = False) -> Ints:
        first, count = len(self.cost), len(cost)
        self.cost = np.concatenate([self.cost, cost])
        self.integer = np.concatenate([self.integer, np.full(count, integer)])
        self.lower = np.concatenate([self.lower, np.full(count, lower)])
        self.upper = np.concatenate([self.upper, np.full(count, upper)])
        return np.arange(first, first + count)

    def add_rows(
        self, columns: Ints, matrix: Floats, lower: Floats, upper: Floats | None = None
    ) -> None:
        """`lower <= matrix @ x[columns] <= upper`."""
        rows, places = np.nonzero(matrix)
        self._entries.append((matrix[rows, places], self.rows + rows, columns[places]))
        self._limits.append((lower, np.full(len(lower), np.inf) if upper is None else upper))
        self.rows += len(lower)

    def program(self) -> Program:
        data, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = csc_array((data, (rows, columns)), shape=(self.rows, len(self.cost)))
        row_lower, row_upper = map(np.concatenate, zip(*self._limits, strict=True))
        return Program(
            "min",
            *(self.cost.copy(), self.constant, matrix, row_lower, row_upper),
            *(self.lower.copy(), self.upper.copy(), self.integer.copy()),
        )

    def scaled(self, program: Program) -> Scaled:
        """A program of this chain, in its periods' units. What was added to them keeps its own."""
        if self.periods[0].carried_units() is None:
            return Scaled(program)
        units, factors = np.ones(len(self.cost)), np.ones(self.rows)
        for period, places in zip(self.periods[::-1], self.places[::-1], strict=True):
            units[places] = period.units
        own = np.concatenate([period.scaling[1] for period in self.periods])
        factors[: len(own)] = own
        return rescaled(program, units, factors)

    def opening(self, program: Program, columns: Floats) -> Program:
        """The program with its first period settled. That period's rows were checked already."""
        lower, upper = program.lower.copy(), program.upper.copy()
        row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
        lower[self.places[0]] = upper[self.places[0]] = columns
        rows = self.periods[0].program.matrix.shape[0]
        row_lower[:rows], row_upper[:rows] = -np.inf, np.inf
        integer = program.integer.copy()
        integer[self.places[0]] = False
        program = replace(program, row_lower=row_lower, row_upper=row_upper)
        return replace(program, lower=lower, upper=upper, integer=integer)


def carried_units(periods: Sequence[Period], first: Floats) -> Floats | None:
    """A unit for each carried value, judged from some periods, or None if none needs units."""
    going_on = [period for period in periods if len(period.outgoing) == len(first)]
    chain = Chain([*going_on, *[one for one in periods if one not in going_on][-1:]], first)
    if needs_no_units(program := chain.program()):
        return None
    units, _ = units_of(program, np.zeros(len(program.cost)))
    sizes = np.log2([units[places[: len(first)]] for places in chain.places])
    found: Floats = 2 ** np.median(sizes, axis=0).round()
    return found
