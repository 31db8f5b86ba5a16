"""Distances along a city's roads, found when they are needed."""

from typing import NamedTuple

import numpy as np

from models.rideshare.city import City
from relaxations import InputError
from relaxations.inner import Ints, kernel

CACHE_BYTES = 128 * 2**20


class Graph(NamedTuple):
    """Adjacency lists, and a cache in which the row of `source` has slot `source % slots`."""

    starts: Ints
    neighbours: Ints
    rows: Ints
    owner: Ints
    farthest: int  # No distance is larger.


@kernel
def distances_from(graph: Graph, source: int) -> Ints:
    """The number of roads to every cell. The row is valid until the next call."""
    slot = source % len(graph.owner)
    row = graph.rows[slot]
    if graph.owner[slot] != source:
        seen, queue, end = np.zeros(len(row), np.bool_), np.empty(len(row), np.int64), 1
        seen[source], queue[0], row[source] = True, source, 0
        for position in range(len(row)):
            cell = queue[position]
            for neighbour in graph.neighbours[graph.starts[cell] : graph.starts[cell + 1]]:
                if not seen[neighbour]:
                    seen[neighbour], queue[end], row[neighbour] = True, neighbour, row[cell] + 1
                    end += 1
        graph.owner[slot] = source
    return row  # type: ignore[no-any-return]


class Roads:
    """Shortest routes. A city too large for a table of all pairs keeps part of one."""

    def __init__(self, city: City) -> None:
        self._city, self._cells = city, len(city.locations)
        ends = np.unique(np.concatenate([city.roads, city.roads[:, ::-1]]), axis=0)
        starts = np.searchsorted(ends[:, 0], np.arange(self._cells + 1))
        neighbours = np.ascontiguousarray(ends[:, 1])
        self._adjacent = [part.tolist() for part in np.split(neighbours, starts[1:-1])]
        farthest = min(2 * self._eccentricity(city.start), self._cells - 1)
        kind = np.dtype(np.uint8 if farthest < 256 else np.int32)
        slots = min(self._cells, CACHE_BYTES // (self._cells * kind.itemsize))
        rows = np.empty((slots, self._cells), kind)
        self.graph = Graph(starts, neighbours, rows, np.full(slots, -1), farthest)

    def __reduce__(self) -> tuple[type, tuple[City]]:
        return type(self), (self._city,)

    def _eccentricity(self, source: int) -> int:
        seen, ring, rings = {source}, {source}, 0
        while ring := {cell for inner in ring for cell in self._adjacent[inner]} - seen:
            seen |= ring
            rings += 1
        return rings

    def distance(self, cell: int, goal: int) -> int:
        """The number of roads on a shortest route."""
        if not (0 <= goal < self._cells and 0 <= cell < self._cells):
            raise InputError(f"Locations run from 0 to {self._cells - 1}: got {cell} and {goal}.")
        _, _, rows, owner, _ = self.graph
        slot = goal % len(owner)
        if owner.item(slot) != goal:
            distances_from(self.graph, goal)
        return int(rows.item(slot, cell))

    def toward(self, cell: int, goal: int) -> int:
        """The next cell on a shortest route to another cell: the lowest index of several."""
        nearer = self.distance(cell, goal) - 1
        at, slot = self.graph.rows.item, goal % len(self.graph.owner)
        return next(step for step in self._adjacent[cell] if at(slot, step) == nearer)  # type: ignore[no-any-return]


def nearest_cells(city: City, number: int) -> Ints:
    """For each cell, the nearest by straight line: itself first, and ties to the lower index."""
    from scipy.spatial import KDTree

    cells = city.locations
    tree, number = KDTree(cells), min(number, len(cells))
    reach = tree.query(cells, k=[number])[0][:, 0]
    nearest = np.empty((len(cells), number), np.int64)
    for cell, near in enumerate(
        tree.query_ball_point(cells, reach * (1 + 1e-9), return_sorted=True)
    ):
        squares = ((cells[near] - cells[cell]) ** 2).sum(axis=1)
        nearest[cell] = np.array(near)[np.argsort(squares, kind="stable")[:number]]
    return nearest
