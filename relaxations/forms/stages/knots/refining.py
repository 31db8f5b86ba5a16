"""Where a grid gets its next knots."""

import math

import numpy as np

from relaxations.forms.stages.knots.grids import Grid
from relaxations.runtime.compiled import Floats

_GROWTH = 1.7  # Of a grid's points in one round. All the rounds then cost 2.4 times the last.
_APART = 1e-4  # As a share of a cell. Nearer knots would make a slope of mere rounding.


def finer(
    grid: Grid,
    losses: tuple[Floats, Floats],
    places: tuple[Floats, Floats],
    tolerance: float,
    points: int,
) -> Grid:
    """A grid of up to so many points, or this one if no knot would spare a loss of `tolerance`.

    The first `losses`, by arrival and cell, are where the table is too high, and the second, by
    cell, where it is too low. The first `places` are kinks or jumps, so a knot there mends all.
    """
    (too_high, too_low), (firsts, _), boxes = losses, grid.cells, grid.boxes
    kinks = places[0][too_high.argmax(axis=0), np.arange(len(boxes))]
    is_kink = (too_high.sum(axis=0) >= too_low / 2) & ~np.isnan(kinks).any(axis=1)
    where = np.where(is_kink[:, None], kinks, places[1])
    where = np.where(grid.integer, where.round(), where)
    loss, margins = too_high.sum(axis=0) + too_low.clip(0) / 2, _APART * np.ptp(boxes, axis=1)
    is_inside = (boxes[:, 0] + margins < where) & (where < boxes[:, 1] - margins)
    offers = []
    for axis in range(len(grid.shape)):
        for first in np.unique(firsts[is_inside[:, axis], axis]).tolist():
            own = loss * (is_inside[:, axis] & (firsts[:, axis] == first))
            if own.max() > tolerance:
                offers.append((own.sum(), axis, where[own.argmax(), axis]))
    knots, most = [axis.tolist() for axis in grid.knots], min(points, _GROWTH * grid.size)
    for _, axis, knot in sorted(offers, reverse=True):
        if math.prod(map(len, knots)) < most:
            knots[axis].append(knot)
    return Grid([np.sort(axis) for axis in knots], grid.integer) if offers else grid
