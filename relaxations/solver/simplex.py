"""The dual simplex method for an LP of a few rows, with a dense inverse of the basis.

The LP is to minimise `cost @ x` within limits, where the columns times `x` add up to zero. No bound
rests on the pivots. As in `duality.py`, each is worked out from some duals and the data alone.
"""

import numpy as np

from relaxations.runtime.compiled import Flags, Floats, Ints, inlined, kernel

_FEASIBLE, _PIVOT, _DUST = 1e-9, 1e-9, 1e-11
_FAR = 1e8  # Where a pivot rests a variable that has no limit. No bound counts on it.
_STEPS_A_ROW, _LEAST_STEPS = 10, 300

#: Where each column's entries start, their rows, and their values.
Columns = tuple[Ints, Ints, Floats]
#: The basis's inverse, the basis, which columns are at their upper limits, and five spare vectors.
Basis = tuple[Floats, Ints, Flags, Floats]
#: The lower limits, the upper ones, and the columns that are not known to be zero.
Box = tuple[Floats, Floats, Ints]


@kernel
def by_column(matrix: Floats) -> Columns:
    """The entries of `[matrix, -I]`: each row has a column that is its value."""
    m, n = matrix.shape
    size = np.count_nonzero(matrix) + m
    starts, rows, entries = np.zeros(n + m + 1, np.int64), np.empty(size, np.int64), np.empty(size)
    for j in range(n + m):
        end = starts[j]
        for i in range(m):
            if entry := matrix[i, j] if j < n else -1.0 * (i == j - n):
                rows[end], entries[end], end = i, entry, end + 1
        starts[j + 1] = end
    return starts, rows, entries


@kernel
def dual_simplex(
    columns: Columns,
    cost: Floats,
    box: Box,
    state: Basis,
    enough: float,
    zero: float,
) -> tuple[float, int, bool]:
    """A lower bound, the steps made, and whether the first spare vector is an optimum.

    It stops at a bound that is `enough`. Reduced costs below `zero` are rounding.
    """
    (inverse, basis, _, room), (lower, upper, live) = state, box
    x, reduced, pivots, dense, is_basic = room[0], room[1], room[2], room[3], room[4]
    m, bound, step = len(basis), -np.inf, 0
    for j in live:
        if lower[j] > upper[j] + _FEASIBLE:
            return np.inf, step, False
    for step in range(1, _LEAST_STEPS + _STEPS_A_ROW * m):
        for k in range(m):
            dense[k] = 0.0
            for i in range(m):
                dense[k] += cost[basis[i]] * inverse[i, k]
        _times(dense, columns, live, reduced)
        for j in live:
            reduced[j], is_basic[j] = cost[j] - reduced[j], 0.0
        for i in range(m):
            is_basic[basis[i]] = 1.0
        _place(columns, box, state, zero)
        bound = max(bound, _least(reduced, 1.0, box, x, zero))
        if bound >= enough:
            break
        row, way = _leaving(box, state)
        if row < 0:
            return bound, step, True
        for k in range(m):
            dense[k] = inverse[row, k]
        _times(dense, columns, live, pivots)
        entering = _entering(way, box, state, zero)
        if entering < 0:
            is_proved = _least(pivots, -way, box, x, _DUST) > _FEASIBLE / 10
            return np.inf if is_proved else bound, step, False
        _exchange(columns, row, entering, way, state)
    return bound, step, False


@inlined
def _times(vector: Floats, columns: Columns, live: Ints, product: Floats) -> None:
    starts, rows, entries = columns
    for j in live:
        product[j] = 0.0
        for k in range(starts[j], starts[j + 1]):
            product[j] += vector[rows[k]] * entries[k]


@inlined
def _least(line: Floats, way: float, box: Box, x: Floats, zero: float) -> float:
    """The least of `way * line @ x`. Where it is flat but for rounding, a free variable stays."""
    total, (lower, upper, live) = 0.0, box
    for j in live:
        limit = lower[j] if way * line[j] > 0 else upper[j]
        total += way * line[j] * (x[j] if abs(line[j]) <= zero and np.isinf(limit) else limit)
    return total


@inlined
def _place(columns: Columns, box: Box, state: Basis, zero: float) -> None:
    """Put each other column at the limit that its reduced cost asks for, and solve for the rest."""
    (starts, rows, entries), (inverse, basis, is_upper, room) = columns, state
    lower, upper, live = box
    x, reduced, sums, is_basic = room[0], room[1], room[3], room[4]
    for i in range(len(basis)):
        sums[i] = 0.0
    for j in live:
        if is_basic[j]:
            continue
        if abs(reduced[j]) > zero:
            is_upper[j] = reduced[j] < 0
        elif np.isinf(upper[j] if is_upper[j] else lower[j]):
            is_upper[j] = upper[j] < np.inf
        x[j] = upper[j] if is_upper[j] else lower[j]
        if np.isinf(x[j]):
            x[j] = np.sign(x[j]) * _FAR * (abs(reduced[j]) > zero)
        for k in range(starts[j], starts[j + 1] if x[j] else 0):
            sums[rows[k]] += entries[k] * x[j]
    for i in range(len(basis)):
        x[basis[i]] = 0.0
        for k in range(len(basis)):
            x[basis[i]] -= inverse[i, k] * sums[k]


@inlined
def _leaving(box: Box, state: Basis) -> tuple[int, float]:
    """The steepest of the rows whose variable is beyond a limit, and +1 if that is its upper."""
    (inverse, basis, _, room), (lower, upper, _) = state, box
    row, way, steepest = -1, 0.0, 0.0
    for i in range(len(basis)):
        value = room[0, basis[i]]
        excess = max(lower[basis[i]] - value, value - upper[basis[i]])
        if excess > _FEASIBLE * (1 + abs(value)):
            length = 0.0
            for k in range(len(basis)):
                length += inverse[i, k] ** 2
            if excess**2 > steepest * length:
                row, way = i, 1.0 if value > upper[basis[i]] else -1.0
                steepest = excess**2 / length
    return row, way


@inlined
def _entering(way: float, box: Box, state: Basis, zero: float) -> int:
    """Harris's ratio test: the largest pivot of those whose ratios are nearly the least."""
    x, reduced, pivots, is_basic = state[3][0], state[3][1], state[3][2], state[3][4]
    entering, least, largest, (lower, upper, live) = -1, np.inf, 0.0, box
    for is_choosing in range(2):
        for j in live:
            size, rises = abs(pivots[j]), way * pivots[j] > 0
            has_room = x[j] < min(upper[j], _FAR) if rises else x[j] > max(lower[j], -_FAR)
            if size > _PIVOT and has_room and not is_basic[j]:
                if not is_choosing:
                    least = min(least, (abs(reduced[j]) + zero / 2) / size)
                elif abs(reduced[j]) <= least * size and size > largest:
                    entering, largest = j, size
    return entering


@inlined
def _exchange(columns: Columns, row: int, entering: int, way: float, state: Basis) -> None:
    (starts, rows, entries), (inverse, basis, is_upper, room) = columns, state
    column, m = room[3], len(basis)
    for i in range(m):
        column[i] = 0.0
        for k in range(starts[entering], starts[entering + 1]):
            column[i] += inverse[i, rows[k]] * entries[k]
    for k in range(m):
        inverse[row, k] /= column[row]
    for i in range(m):
        for k in range(m if i != row and column[i] else 0):
            inverse[i, k] -= column[i] * inverse[row, k]
    is_upper[basis[row]], basis[row] = way > 0, entering
