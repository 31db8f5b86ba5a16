"""Branch and bound for a MILP of a few rows, over many boxes for its first columns.

A fit solves millions of these. HiGHS takes milliseconds to set each one up, and this takes
microseconds in all.
"""

from typing import NamedTuple

import numpy as np

from relaxations.runtime.compiled import Flags, Floats, Ints, inlined, kernel
from relaxations.solver.simplex import by_column, dual_simplex

_USED, _INTEGRAL = 1e-9, 1e-7
_ZERO = 1e-11  # As a share of the largest cost.
_DEPTH = 200
_A_NODE = 500  # Its work apart from the pivots, in multiplications.
_FRESH = 16  # So many boxes start from one another's bases, before rounding can add up.


class Tiny(NamedTuple):
    """Minimise `cost @ x`. `lower` and `upper` are the columns' limits, and then the rows'.

    Some columns are the weights of a grid's points, of which only one cell's corners may be used.
    Along its axis `k`, weight `j` is of the column `of[j, k]`, which is otherwise -1. `at[j, k]`
    has the knot before its own, its own, and the next.
    """

    matrix: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    at: Floats
    of: Ints


@kernel
def minima(
    program: Tiny, boxes: Floats, cutoff: float, most_nodes: int, most_work: float
) -> tuple[Floats, Floats, float]:
    """For each box: a lower bound and the best solution below `cutoff`, or NaNs. Then the work.

    A box has the least and the most of the first columns. The work counts multiplications.
    Bounds hold at either limit, and `most_nodes` is for each box.
    """
    m, n = program.matrix.shape
    columns = by_column(program.matrix)
    density = 1 + len(columns[2]) / (n + m)
    cost = np.zeros(n + m)
    cost[:n] = program.cost
    zero = _ZERO * max(np.abs(cost).max(), 1e-300)
    # A node on the stack has its limits, and the basis and the bound of its parent.
    limits, inverses = np.empty((_DEPTH, 2, n + m)), np.empty((_DEPTH, m, m))
    bases, parents = np.empty((_DEPTH, m), np.int64), np.empty(_DEPTH)
    lives, counts = np.empty((_DEPTH, n + m), np.int64), np.empty(_DEPTH, np.int64)
    root_inverse, root_basis = -np.eye(m), np.arange(n, n + m)
    room, is_upper = np.zeros((5, n + m)), np.zeros(n + m, np.bool_)
    bounds, solutions = np.full(len(boxes), np.inf), np.full((len(boxes), n), np.nan)
    work, x, width = 0.0, room[0], boxes.shape[2]
    for box in range(len(boxes)):
        if box % _FRESH == 0:
            root_inverse, root_basis = -np.eye(m), np.arange(n, n + m)
        for j in range(n + m):
            limits[0, 0, j] = boxes[box, 0, j] if j < width else program.lower[j]
            limits[0, 1, j] = boxes[box, 1, j] if j < width else program.upper[j]
            lives[0, j] = j
        _copy(root_inverse, root_basis, inverses[0], bases[0])
        top, nodes, best, parents[0], counts[0] = 0, 0, cutoff, -np.inf, n + m
        while top >= 0:
            lower, upper, bound = limits[top, 0], limits[top, 1], parents[top]
            enough, column, below, above, is_solved = best - 10 * zero, -1, 0.0, 0.0, False
            if bound < enough and nodes < most_nodes and work < most_work:
                work += counts[top]
                counts[top] = _close_weights(program, lower, upper, lives[top, : counts[top]])
                state = inverses[top], bases[top], is_upper, room
                node = lower, upper, lives[top, : counts[top]]
                found, steps, is_solved = dual_simplex(columns, cost, node, state, enough, zero)
                bound, nodes = max(bound, found), nodes + 1
                work += _A_NODE + n // 2 + 4 * steps * (density * counts[top] + m * m)
                if nodes == 1:
                    _copy(inverses[0], bases[0], root_inverse, root_basis)
            if is_solved:
                live = lives[top, : counts[top]]
                column, below, above = _branching(program, x, live[: len(live) - m])
                if column < 0 and _dot(cost, x, live) < best:
                    best, solutions[box] = _dot(cost, x, live), 0.0
                    for j in live[: len(live) - m]:
                        solutions[box, j] = x[j]
            if column < 0 or top + 1 == _DEPTH:
                bounds[box], top = min(bounds[box], bound), top - 1
                continue
            _copy(inverses[top], bases[top], inverses[top + 1], bases[top + 1])
            for j in range(n + m):
                limits[top + 1, 0, j], limits[top + 1, 1, j] = lower[j], upper[j]
            for k in range(counts[top]):
                lives[top + 1, k] = lives[top, k]
            is_down_first = x[column] - below < above - x[column]
            limits[top + is_down_first, 1, column] = below
            limits[top + 1 - is_down_first, 0, column] = above
            parents[top], parents[top + 1], counts[top + 1] = bound, bound, counts[top]
            top += 1
    return bounds, solutions, work


@inlined
def _copy(inverse: Floats, basis: Ints, other_inverse: Floats, other_basis: Ints) -> None:
    for i in range(len(basis)):
        other_basis[i] = basis[i]
        for k in range(len(basis)):
            other_inverse[i, k] = inverse[i, k]


@inlined
def _dot(one: Floats, other: Floats, places: Ints) -> float:
    total = 0.0
    for j in places:
        total += one[j] * other[j]
    return total


@inlined
def _close_weights(program: Tiny, lower: Floats, upper: Floats, live: Ints) -> int:
    """Keep first in `live` all but the points of no cell within the limits, and count them."""
    count = 0
    for j in live:
        is_open = True
        for k in range(program.of.shape[1] if j < len(program.of) else 0):
            column, before, after = program.of[j, k], program.at[j, k, 0], program.at[j, k, 2]
            if column >= 0 and (before >= upper[column] or after <= lower[column]):
                upper[j], is_open = 0.0, False
        live[count] = j
        count += is_open
    return count


@inlined
def _branching(program: Tiny, x: Floats, live: Ints) -> tuple[int, float, float]:
    """A column, its most in one branch and its least in the other. -1 if `x` is a solution."""
    column, furthest, at, of = -1, _INTEGRAL, program.at[:, :, 1], program.of
    for j in live:
        off = abs(x[j] - np.rint(x[j])) if program.integer[j] else 0.0
        if off > furthest:
            column, furthest = j, off
    if column >= 0:
        return column, np.floor(x[column]), np.ceil(x[column])
    chosen, split, widest = -1, 0.0, 0
    for k in range(of.shape[1]):
        first = 0
        while first < len(live):  # The weights of one grid stand together.
            column, last, least, most = of[live[first], k], first, np.inf, -np.inf
            while last < len(live) and of[live[last], k] == column:
                if x[live[last]] > _USED:
                    least, most = min(least, at[live[last], k]), max(most, at[live[last], k])
                last += 1
            knot, between = np.inf, 0
            for j in live[first : last if column >= 0 else first]:
                between += least < at[j, k] < most
                if least < at[j, k] < most and abs(at[j, k] - x[column]) < abs(knot - x[column]):
                    knot = at[j, k]
            if between > widest:
                chosen, split, widest = column, knot, between
            first = last
    return chosen, split, split
