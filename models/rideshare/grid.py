"""Cells on a grid, and which of them are joined."""

import numpy as np
from numpy.typing import NDArray

Pairs = NDArray[np.int64]
#: A city's locations, roads, trips and start.
Layout = tuple[Pairs, Pairs, Pairs, int]

MAX_CELLS = 100_000


def touching(cells: Pairs) -> Pairs:
    """The sorted index pairs of the cells that touch by a side or a corner."""
    from scipy.spatial import KDTree

    roads = np.asarray(KDTree(cells).query_pairs(1.5, output_type="ndarray"), dtype=np.int64)
    return roads[np.lexsort(roads.T[::-1])]


def cells_between(one: Pairs, other: Pairs) -> Pairs:
    """The cells on the straight line from one cell to another, without those two."""
    steps = np.abs(other - one).max()
    shares = np.arange(1, steps)[:, None] / steps
    return np.asarray(np.rint(one + shares * (other - one)), dtype=np.int64)


def connected_parts(count: int, roads: Pairs) -> NDArray[np.int32]:
    """For each of `count` locations, the number of the part that `roads` connect it to."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(roads)), (roads[:, 0], roads[:, 1])), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])
