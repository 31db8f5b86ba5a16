"""A table as part of a MILP: weights on its points, and binaries where it is concave."""

import numpy as np

from relaxations.forms.stages.knots.grids import Table
from relaxations.forms.stages.periods.chain import Chain
from relaxations.runtime.compiled import Floats, Ints

_STRAIGHT = 1e-6  # A slope that falls by so small a share of the steepest does so by rounding.


def add_weights(chain: Chain, columns: Ints, table: Table, cost: float, most: int | None) -> Ints:
    """Columns that add up to 1, whose mean point is that of `columns`. `cost` scales the table's.

    A point's multilinear weights always keep these rows, so no value between knots is lost. An
    axis gets at `most` so many binaries, between which the table counts as its convex envelope.
    """
    grid = table.grid
    weights = chain.add_columns(cost * table.values, 0.0, 1.0)
    chain.add_rows(weights, np.ones((1, grid.size)), np.ones(1), np.ones(1))
    for axis, column in enumerate(columns.tolist()):
        at = grid.points[:, axis]
        link = np.append(at, -1.0) / (np.abs(at).max() or 1.0)
        chain.add_rows(np.append(weights, column), link[None], np.zeros(1), np.zeros(1))
        bends = _bends(table, axis, most)[:, None]
        is_beyond = chain.add_columns(np.zeros(len(bends)), 0.0, 1.0, integer=True)
        unit = np.eye(len(bends))
        rows = np.block([[-1.0 * (at > bends), unit], [1.0 * (at >= bends), -unit]])
        chain.add_rows(np.append(weights, is_beyond), rows, np.zeros(len(rows)))
    return weights


def _bends(table: Table, axis: int, most: int | None) -> Floats:
    """The knots of an axis at which the slope falls most."""
    knots = table.grid.knots[axis]
    if len(knots) < 3 or most == 0:
        return knots[:0]
    lines = np.moveaxis(table.values.reshape(table.grid.shape), axis, -1).reshape(-1, len(knots))
    slopes = np.diff(lines) / np.diff(knots)
    falls = -np.diff(slopes).min(axis=0)
    worst = np.argsort(-falls, kind="stable")[:most]
    return np.sort(knots[1:-1][worst[falls[worst] > _STRAIGHT * np.abs(slopes).max()]])
