"""A period as blocks that a few rows join, and the least cost of one block."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import block_array
from scipy.sparse.csgraph import dijkstra

from relaxations.forms.stages.knots.grids import Table
from relaxations.forms.stages.periods.period import Period
from relaxations.runtime.compiled import Floats, Ints
from relaxations.solver.program import Program
from relaxations.solver.subgradients import Limits
from relaxations.solver.tightening import implied_bounds
from relaxations.solver.tiny import Tiny, minima

#: The numbers of the carried values that each block has.
Groups = Sequence[Sequence[int]]

_MOST_NODES = 5000
_CALL = 150_000  # Setting a program up takes as long as so many multiplications.


class Minima(NamedTuple):
    """For each box: a lower bound, and the block's columns at its best solution, or NaNs."""

    bounds: Floats
    solutions: Floats
    work: float


class Block(NamedTuple):
    """Some `columns` of a period, with what is carried in first, and the rows that are their own.

    `usage` has their entries in the joining rows. `tiny` has them in the period's `units`.
    """

    columns: Ints
    outgoing: Ints
    cost: Floats
    usage: Floats
    units: Floats
    tiny: Tiny
    errors: dict[bytes, float]  # What inner problems have found.

    @property
    def numbers(self) -> Floats:
        return np.concatenate(
            [self.cost, self.tiny.matrix.ravel(), self.tiny.lower, self.tiny.upper]
        )

    def priced(self, prices: Floats) -> Floats:
        cost: Floats = self.cost + prices @ self.usage
        return cost

    def least(
        self,
        prices: Floats,
        ahead: Table | None,
        boxes: Floats,
        behind: Table | None = None,
        cutoff: float = np.inf,
        most_work: float = np.inf,
    ) -> Minima:
        """Of the priced cost plus `ahead` of what is carried on, with each box carried in.

        With `behind` of what is carried in taken off, it is a Bellman error. Nothing above the
        `cutoff` is looked for.
        """
        program = self.tiny._replace(cost=self.priced(prices) * self.units)
        incoming, shift = np.arange(boxes.shape[2]), 0.0
        for table, columns, way in ((ahead, self.outgoing, 1), (behind, incoming, -1)):
            if table is not None:
                costs = way * table.values
                shift += costs.min()  # With no weight below zero, the first basis is nearly right.
                program = _weighted(program, table, costs - costs.min(), columns, self.units)
        if behind is not None:
            program.integer[incoming] = behind.grid.integer & (self.units[incoming] == 1)
        boxes = np.ascontiguousarray(boxes / self.units[incoming])
        bounds, x, work = minima(program, boxes, float(cutoff - shift), _MOST_NODES, most_work)
        bounds = np.minimum(bounds + shift, cutoff)
        return Minima(bounds, x[:, : len(self.units)] * self.units, work + _CALL)


def _weighted(program: Tiny, table: Table, costs: Floats, columns: Ints, units: Floats) -> Tiny:
    """With a weight for each point of a table. They add up to 1, and their mean is the columns."""
    (m, n), (size, axes) = program.matrix.shape, table.grid.places.shape
    at = table.grid.neighbours / units[columns, None]
    matrix = np.zeros((m + axes + 1, n + size))
    matrix[:m, :n], matrix[m:-1, n:], matrix[-1, n:] = program.matrix, at[..., 1].T, 1.0
    matrix[m + np.arange(axes), columns] = -1.0
    sides = [0.0] * axes + [1.0]
    return Tiny(
        matrix,
        np.concatenate([program.cost, costs]),
        np.concatenate([program.lower[:n], np.zeros(size), program.lower[n:], sides]),
        np.concatenate([program.upper[:n], np.ones(size), program.upper[n:], sides]),
        np.concatenate([program.integer, np.zeros(size, bool)]),
        np.concatenate([program.at, at]),
        np.concatenate([program.of, np.broadcast_to(columns, (size, axes))]),
    )


class Split(NamedTuple):
    """A period's blocks, and the numbers and the limits of the rows that join them."""

    blocks: list[Block]
    joining: Ints
    limits: Limits

    def fitting(self, prices: Floats) -> Floats:
        """Prices that its joining rows can have. Those of another model are cut to size."""
        return self.limits.allowed(
            np.append(prices, np.zeros(len(self.joining)))[: len(self.joining)]
        )


class Splitter:
    """Splits periods into one block for each group. It keeps what it finds."""

    def __init__(self, groups: Groups) -> None:
        self.groups = [list(group) for group in groups]
        self._owners: dict[Any, Ints] = {}
        self._splits = WeakKeyDictionary[Period, Split]()

    def __reduce__(self) -> tuple[Any, ...]:
        return Splitter, (self.groups,)

    def __call__(self, period: Period) -> Split:
        if period not in self._splits:
            self._splits[period] = self._split(period)
        return self._splits[period]

    def _split(self, period: Period) -> Split:
        program, (units, factors) = period.program, period.scaling
        owners, matrix = self._owners_of(period), program.matrix.toarray()
        first = np.where(matrix != 0, owners, len(self.groups)).min(
            axis=1, initial=len(self.groups)
        )
        last = np.where(matrix != 0, owners, -1).max(axis=1, initial=-1)
        joining, narrow, blocks = np.flatnonzero(first < last), narrowed(program), []
        for number, group in enumerate(self.groups):
            columns = np.flatnonzero(owners == number)
            rows, size = np.flatnonzero((first == number) & (last == number)), units[columns]
            tiny = Tiny(
                np.ascontiguousarray(matrix[np.ix_(rows, columns)] * factors[rows, None] * size),
                np.zeros(len(columns)),
                np.append(narrow.lower[columns] / size, program.row_lower[rows] * factors[rows]),
                np.append(narrow.upper[columns] / size, program.row_upper[rows] * factors[rows]),
                program.integer[columns],
                np.zeros((len(columns), len(group), 3)),
                np.full((len(columns), len(group)), -1),
            )
            outgoing = columns.searchsorted(period.outgoing[group if len(period.outgoing) else []])
            usage = matrix[np.ix_(joining, columns)]
            blocks.append(Block(columns, outgoing, program.cost[columns], usage, size, tiny, {}))
        return Split(
            blocks, joining, Limits(program.row_lower[joining], program.row_upper[joining])
        )

    def _owners_of(self, period: Period) -> Ints:
        """Each column's block. One that no row ties to a carried value goes with the first."""
        matrix = period.program.matrix
        key = matrix.indptr.tobytes(), matrix.indices.tobytes(), period.outgoing.tobytes()
        if key not in self._owners:
            sets = _linked(period, self.groups, lambda _: False)
            numbers = {sets[group[0]]: number for number, group in enumerate(self.groups) if group}
            self._owners[key] = np.array([numbers.get(sets[j], 0) for j in range(matrix.shape[1])])
        return self._owners[key]


def narrowed(program: Program) -> Program:
    return implied_bounds(program) or program


def groups_of(periods: Iterable[Period], levels: Floats, most: int) -> Groups:
    """Carried values share a block where rows link them, up to `most` combinations of `levels`."""
    groups = [[number] for number in range(len(levels))]
    for period in periods:
        sets = _linked(period, groups, lambda carried: levels[list(carried)].prod() <= most)
        groups = sorted(sorted(j for j in one if j < len(levels)) for one in sets.subsets())
        groups = [group for group in groups if group]
    return groups


def _linked(period: Period, groups: Groups, may_join: Callable[[set[int]], bool]) -> Any:
    """Disjoint sets of columns. Rows near the carried values link first, and then short ones."""
    matrix = period.program.matrix.tocsr()
    sets = DisjointSet(range(matrix.shape[1]))
    for group in groups:
        for column in [*group, *period.outgoing[group if len(period.outgoing) else []].tolist()]:
            sets.merge(group[0], column)
    graph = block_array([[None, abs(matrix).T], [abs(matrix), None]], format="csr")
    ends = np.append(np.arange(period.carried), period.outgoing)
    steps = dijkstra(graph, indices=ends, unweighted=True, min_only=True)[matrix.shape[1] :]
    for row in np.lexsort((np.diff(matrix.indptr), steps)).tolist():
        columns = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].tolist()
        roots = {sets[column] for column in columns}
        carried = {j for j in range(period.carried) if sets[j] in roots}
        if len({sets[j] for j in carried}) < 2 or may_join(carried):
            for column in columns:
                sets.merge(columns[0], column)
    return sets
