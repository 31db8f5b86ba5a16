"""From trips on the map to a city on a grid."""

import math

import numpy as np

from models.rideshare.grid import MAX_CELLS, Layout, Pairs, cells_between, connected_parts, touching
from models.rideshare.trips import Trips
from models.rideshare.trips.geometry import miles_from
from relaxations import TooLargeError

_SPAN = 2**26  # Above twice the cells of the smallest size that go halfway round the Earth.


def layout_of(trips: Trips, cell_miles: float) -> Layout:
    """The city of these trips, whatever their order. The median pickup is amid cell [0, 0]."""
    ends = []
    for places in (trips.places[:, :2], trips.places[:, 2:]):
        east, north = (np.rint(miles / cell_miles) for miles in miles_from(trips.centre, places))
        ends.append(_key(east.astype(np.int64), north.astype(np.int64)))
    keys = np.union1d(*map(np.unique, ends))
    _check_size(len(keys), cell_miles)
    visited = np.column_stack(np.divmod(keys, _SPAN)) - _SPAN // 2
    locations = _bridged(visited, cell_miles)

    keys, count = _key(*locations.T), len(locations)
    journeys = np.searchsorted(keys, ends.pop(0)) * count + np.searchsorted(keys, ends.pop())
    journeys.sort()
    pairs = np.column_stack(np.divmod(journeys, count))
    start = int(np.bincount(pairs[:, 0]).argmax())
    return locations, touching(locations), pairs, start


def _key(x: Pairs, y: Pairs) -> Pairs:
    """One number for each cell, in the cells' own order. Numbers sort far faster than rows."""
    return (x + _SPAN // 2) * _SPAN + (y + _SPAN // 2)


def _bridged(cells: Pairs, cell_miles: float) -> Pairs:
    """The sorted cells, with those that connect them all.

    As in Prim's algorithm, the largest part grows by the part across the shortest gap.
    """
    from scipy.spatial import KDTree

    if len(cells) > 1:
        # A lone cell needs new ones at least halfway to the next, which allows an early refusal.
        steps = KDTree(cells).query(cells, k=2, p=np.inf)[0][:, 1]
        _check_size(len(cells) + int(((steps - 1) // 2).sum()), cell_miles)
    parts = connected_parts(len(cells), touching(cells))
    members = np.split(np.argsort(parts, kind="stable"), np.cumsum(np.bincount(parts))[:-1])
    x, y = cells.T.astype(float, order="C")
    gaps = np.full(len(cells), np.inf)  # Squared, from each waiting cell to the joined ones.
    waiting = np.ones(len(cells), dtype=bool)
    joined: set[tuple[int, int]] = set()
    part, bridge, count = max(members, key=len), cells[:0], len(cells)
    while True:
        fresh = np.vstack([cells[part], bridge])
        joined.update(map(tuple, fresh.tolist()))
        waiting[part], gaps[part] = False, np.inf
        if not waiting.any():
            return np.array(sorted(joined), dtype=np.int64)
        # Only a cell that is nearer to the box round the fresh ones than its gap can gain.
        (west, south), (east, north) = fresh.min(axis=0), fresh.max(axis=0)
        near = np.flatnonzero(waiting & ((x - x.clip(west, east)) ** 2 < gaps))
        near = near[(y[near] - y[near].clip(south, north)) ** 2 < gaps[near]]
        gaps[near] = np.minimum(gaps[near], np.rint(KDTree(fresh).query(cells[near])[0] ** 2))

        nearest = gaps.argmin()
        _check_size(math.isqrt(int(gaps[nearest]) // 2), cell_miles)  # The bridge alone.
        shore = _joined_at(cells[nearest], int(gaps[nearest]), joined)
        part, bridge = members[parts[nearest]], cells_between(shore, cells[nearest])
        count += len(bridge)
        _check_size(count, cell_miles)


def _joined_at(cell: Pairs, squared_gap: int, joined: set[tuple[int, int]]) -> Pairs:
    """The first of the joined cells that lie at just this distance from `cell`."""
    x, y = cell.tolist()
    reach = math.isqrt(squared_gap)
    for across in range(-reach, reach + 1):
        up = math.isqrt(squared_gap - across**2)
        for shore in ((x + across, y - up), (x + across, y + up)):
            if across**2 + up**2 == squared_gap and shore in joined:
                return np.array(shore)
    raise AssertionError("a gap is measured from a joined cell")


def _check_size(cells: int, cell_miles: float) -> None:
    if cells > MAX_CELLS:
        raise TooLargeError(
            f"With cells of {cell_miles:g} miles the city has over {MAX_CELLS:,} cells, which is "
            "the limit. Raise --cell-miles or lower --radius-miles."
        )
