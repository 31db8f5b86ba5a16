"""Backward induction on each block alone, at prices for the rows that join them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from relaxations.forms.stages.knots.blocks import Block, Minima
from relaxations.forms.stages.knots.flow import Flow
from relaxations.forms.stages.knots.grids import Grid, Table
from relaxations.forms.stages.knots.ranges import Range
from relaxations.forms.stages.knots.refining import finer
from relaxations.forms.stages.knots.tables import Knots
from relaxations.runtime.budget import Budget, OutOfTimeError
from relaxations.runtime.compiled import Floats

WORK_A_SECOND = 1e9  # Roughly.
_FIRST_KNOTS = 9, 5, 3  # On each axis of a block that has one, two or more that are not discrete.
_ALL_LEVELS = 9  # An integer with no more gets a knot at each from the first.
# A point with no solution costs so many times the spread of the others. More would keep policies
# further from a rare dead end, and make the knots next to it harder to place.
_DEAD_END = 20
_ROUNDS = 10


class NoValuesError(Exception):
    """A block has no solution anywhere, or no least cost."""


class _Task(NamedTuple):
    """A block in one period, after the arrival of this number. `constant` adds to its cost."""

    number: int
    block: Block
    prices: Floats
    ahead: Table | None
    constant: float


class Induction:
    """Fills in the tables and the prices of some knots. `work` counts its multiplications.

    It raises OutOfTimeError when they pass `most_work`.
    """

    def __init__(self, knots: Knots, ranges: list[Range], budget: Budget, most_work: float) -> None:
        self.knots, self._ranges, self._budget = knots, ranges, budget
        self.work, self.most_work = 0.0, most_work
        #: By period and block, and by arrival: its columns at each point, in the last pass.
        self.solutions: dict[tuple[int, int], dict[int, Floats]] = {}

    def refine(self, points: int, tolerance: float, flows: Sequence[Flow] = ()) -> None:
        """New tables of up to so many points each, with knots where they err by over `tolerance`.

        They are lowered until no Bellman error is below zero, between the knots as at them. So
        their sum at the start is a bound. With the `flows` of earlier tables it adds to their
        knots, and errors count less where those are thin.
        """
        for t, b, tasks in self._backward():
            grid = self.knots.tables[t][b].grid if flows else self._coarse(t, b)
            chances = self.knots.listings[t].chances
            for round_ in range(_ROUNDS + 1):
                table = self._solved(t, b, tasks, grid)
                if all(grid.discrete):
                    break
                errors, places = self._errors(tasks, table)
                if grid.size >= points or round_ == _ROUNDS:
                    break
                middles = grid.boxes.mean(axis=1)
                middles = np.where(grid.integer, np.floor(middles), middles)
                above = self._costs(tasks, middles, len(chances))[0] - table.at(middles)
                relevance = [one.relevance(t, b, grid) for one in flows]
                weights = chances[:, None] * (np.mean(relevance, 0) if flows else 1)
                losses = -errors * weights, (np.where(above < np.inf, above, 0.0) * weights).sum(0)
                if (other := finer(grid, losses, (places, middles), tolerance, points)) is grid:
                    break
                grid = other
            if not all(grid.discrete):
                table = _lowered(table, errors)
            self.knots.tables.setdefault(t, [table] * len(self.knots.splitter.groups))[b] = table

    def estimate(self) -> float:
        """The cost at the start if the tables are not lowered: no bound, but nearer the truth."""
        knots, self.knots = self.knots, self.knots.copy()
        try:
            return self.interpolate()
        finally:
            self.knots = knots

    def interpolate(self) -> float:
        """New tables on the same knots, which are not lowered, and their cost at the start."""
        for t, b, tasks in self._backward():
            self.knots.tables[t][b] = self._solved(t, b, tasks, self.knots.tables[t][b].grid)
        return self.knots.start_cost

    def _backward(self) -> Iterator[tuple[int, int, list[_Task]]]:
        """Each period and block, from the last, with a task for each arrival that is no end."""
        knots = self.knots
        for t in reversed(range(len(knots.listings))):
            arrivals, priced = knots.listings[t].arrivals, []
            for number, arrival in enumerate(arrivals):
                if arrival.node is not None:
                    split, period = knots.split(t, arrival), knots.to_go.model.period(t, arrival)
                    prices = knots.prices[t][number, : len(split.joining)]
                    constant = period.program.constant - float(split.limits.worth(prices))
                    priced.append((number, arrival.node, split.blocks, prices, constant))
            for b in range(len(knots.splitter.groups)):
                ahead = {node: knots.mean((t, node), b) for node in {one[1] for one in priced}}
                tasks = [
                    _Task(number, blocks[b], prices, ahead[node], constant * (b == 0))
                    for number, node, blocks, prices, constant in priced
                ]
                yield t, b, tasks

    def _coarse(self, t: int, b: int) -> Grid:
        group = self.knots.splitter.groups[b]
        ranges, integer = self._ranges[t].limits[:, group], self._ranges[t].integer[group]
        full = Grid.even(ranges, integer, _ALL_LEVELS)
        count = _FIRST_KNOTS[min(full.discrete.count(False), len(_FIRST_KNOTS)) - 1]
        axes = zip(full.knots, Grid.even(ranges, integer, count).knots, full.discrete, strict=True)
        return Grid([every if is_discrete else few for every, few, is_discrete in axes], integer)

    def _solved(self, t: int, b: int, tasks: list[_Task], grid: Grid) -> Table:
        count = len(self.knots.listings[t].arrivals)
        values, self.solutions[t, b] = self._costs(tasks, grid.points, count)
        finite = values[np.isfinite(values)]
        if not len(finite) or (values == -np.inf).any():
            raise NoValuesError
        spread = np.ptp(finite) + np.abs(finite).mean() / len(self.knots.listings)
        return Table(grid, np.minimum(values, finite.max() + _DEAD_END * spread))

    def _costs(
        self, tasks: list[_Task], points: Floats, count: int
    ) -> tuple[Floats, dict[int, Floats]]:
        costs, solutions = np.zeros((count, len(points))), {}
        for task in tasks:
            bounds, solutions[task.number], _ = self._least(task, np.stack([points] * 2, axis=1))
            costs[task.number] = bounds + task.constant
        return costs, solutions

    def _errors(self, tasks: list[_Task], table: Table) -> tuple[Floats, Floats]:
        """By arrival and cell: the least Bellman error, and what is carried in where it is met."""
        boxes = table.grid.boxes
        errors = np.zeros((len(table.values), len(boxes)))
        places = np.full((*errors.shape, boxes.shape[2]), np.nan)
        for task in tasks:
            behind = Table(table.grid, table.values[task.number] - task.constant)
            errors[task.number], solutions, _ = self._least(task, boxes, behind)
            places[task.number] = solutions[:, : boxes.shape[2]]
        if not np.isfinite(errors).all():
            raise NoValuesError
        return errors, places

    def _least(self, task: _Task, boxes: Floats, behind: Table | None = None) -> Minima:
        left = min(self.most_work - self.work, self._budget.left * WORK_A_SECOND)
        cutoff = 0.0 if behind else np.inf
        found = task.block.least(task.prices, task.ahead, boxes, behind, cutoff, left)
        self.work += found.work
        if found.work >= left:
            raise OutOfTimeError
        return found


def _lowered(table: Table, errors: Floats) -> Table:
    """Each point by the worst error of the cells that it is a corner of."""
    shifts = np.zeros(table.values.shape)
    for corners in table.grid.cells[1].T:
        shifts[:, corners] = np.minimum(shifts[:, corners], errors)
    return Table(table.grid, table.values + shifts)
