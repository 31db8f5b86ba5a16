"""What a program's rows imply: narrower bounds, smaller big-Ms, and rows that say nothing.

No solution is lost, and neither is one that breaks a row by rounding alone.
"""

import math
from dataclasses import replace

import numpy as np

from relaxations.runtime.compiled import Flags, Floats, Ints, kernel
from relaxations.solver.program import Program
from relaxations.solver.scaling import power_below

_ROUNDING = 1e-14  # As a share of the sizes of a row's terms.
_NUDGE = 1e-9  # A row holds if moving any one of its variables so far would mend it.
_PASSES = 30


def implied_bounds(program: Program) -> Program | None:
    """The program with the bounds that its rows imply, or None if they cannot all hold."""
    matrix, lower, upper = program.matrix.tocsr(), program.lower.copy(), program.upper.copy()
    by_row = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
    sides = np.array([program.row_lower, program.row_upper], dtype=float)
    if not _propagate(by_row, sides, lower, upper, program.integer):
        return None
    return replace(program, lower=lower, upper=upper)


@kernel
def _propagate(
    by_row: tuple[Ints, Ints, Floats], sides: Floats, lower: Floats, upper: Floats, integer: Flags
) -> bool:
    """Narrow `lower` and `upper` in place, going down the rows and up again."""
    starts, columns, weights = by_row
    for column in np.flatnonzero(integer):
        lower[column], upper[column] = np.ceil(lower[column] - 1e-6), np.floor(upper[column] + 1e-6)
    if (lower > upper + _NUDGE).any():
        return False
    for done in range(_PASSES):
        moved = False
        for step in range(len(starts) - 1):
            row = len(starts) - 2 - step if done % 2 else step
            own = slice(starts[row], starts[row + 1])
            for way, limit in ((-1.0, -sides[0, row]), (1.0, sides[1, row])):
                if limit < np.inf:
                    result = _narrow(columns[own], way * weights[own], limit, lower, upper, integer)
                    if result < 0:
                        return False
                    moved = moved or result > 0
        if not moved:
            break
    return True


@kernel
def _narrow(
    columns: Ints, weights: Floats, limit: float, lower: Floats, upper: Floats, integer: Flags
) -> int:
    """Apply `weights @ x[columns] <= limit`. Counts the bounds moved; -1 if it cannot hold."""
    room, size, endless, faintest = limit, abs(limit), 0, np.inf
    for k in range(len(columns)):
        if weights[k]:
            least = weights[k] * (lower if weights[k] > 0 else upper)[columns[k]]
            faintest = min(faintest, abs(weights[k]))
            if least == -np.inf:
                endless += 1
            else:
                room, size = room - least, size + abs(least)
    room += _ROUNDING * size
    if not endless and room < 0:
        if room < -_NUDGE * (faintest if faintest < np.inf else 1.0):
            return -1
        room = 0.0
    moved = 0
    for k in range(len(columns) if endless < 2 else 0):
        column, way = columns[k], 1.0 if weights[k] > 0 else -1.0
        near, far = (lower, upper) if way > 0 else (upper, lower)
        start, end = way * near[column], way * far[column]
        if weights[k] and (start == -np.inf) == (endless == 1):
            new = (0.0 if endless else start) + room / abs(weights[k])
            new = np.floor(new + 1e-6) if integer[column] else new
            if new < end - (0.0 if integer[column] else 1e-3 * abs(new)):
                far[column], moved = way * new, moved + 1
    return moved


def tightened(program: Program) -> Program | None:
    """The same solutions, stated with as few extreme numbers as can be. None if there are none."""
    narrow = implied_bounds(program)
    return narrow and _with_small_big_ms(_without_fixed(narrow))


def _without_fixed(program: Program) -> Program:
    """Fixed variables keep their columns, and their terms move to the right and to the constant."""
    (rows, columns, weights), fixed = program.entries(), program.lower == program.upper
    values, count = np.where(fixed, program.lower, 0.0), len(program.row_lower)
    terms = weights * values[columns]
    moved, size = np.bincount(rows, terms, count), np.bincount(rows, np.abs(terms), count)
    exact = (np.bincount(rows, terms != np.rint(terms), count) == 0) & (size < 2.0**53)
    margin = np.where(exact, 0.0, 1e-15 * size)
    left = np.bincount(rows, ~fixed[columns], count) > 0
    return replace(
        program.with_entries(rows, columns, np.where(fixed[columns], 0.0, weights)),
        cost=np.where(fixed, 0.0, program.cost),
        constant=math.fsum([program.constant, *(program.cost * values)]),
        row_lower=np.where(left, program.row_lower - moved - margin, -math.inf),
        row_upper=np.where(left, program.row_upper - moved + margin, math.inf),
    )


def _with_small_big_ms(program: Program) -> Program:
    """Drop limits that cannot bind, and shrink the coefficients that only switch a row off.

    If a row can be exceeded by at most `e`, one step of an integer variable away from its worst
    bound need not take off more than `e`.
    """
    (rows, columns, weights), count = program.entries(), len(program.row_lower)
    ends = weights * np.array([program.lower, program.upper])[:, columns]
    least, most = (np.bincount(rows, end, count) for end in (ends.min(axis=0), ends.max(axis=0)))
    lower = np.where(least >= program.row_lower, -math.inf, program.row_lower)
    upper = np.where(most <= program.row_upper, math.inf, program.row_upper)
    weights = np.where(((lower > -math.inf) | (upper < math.inf))[rows], weights, 0.0)
    for way, limit, other, extreme in ((1, upper, lower, most), (-1, lower, upper, least)):
        suits = np.isfinite(limit) & np.isfinite(extreme) & np.isinf(other)
        k = np.flatnonzero(suits[rows] & program.integer[columns])
        row, column = rows[k], columns[k]
        size = np.bincount(rows, np.abs(ends.max(axis=0) if way > 0 else ends.min(axis=0)), count)
        enough = 2 * power_below(way * (extreme[row] - limit[row]) + _ROUNDING * size[row])
        big = np.abs(weights[k]) > 16 * enough
        k, row, column, enough = k[big], row[big], column[big], enough[big]
        worst = np.where(way * weights[k] > 0, program.upper[column], program.lower[column])
        limit -= np.bincount(row, weights[k] * worst, count)
        weights[k] = np.copysign(enough, weights[k])
        limit += np.bincount(row, weights[k] * worst, count)
        limit += way * 1e-15 * np.bincount(row, size[row] * (ends[1, k] % 1 != 0), count)
    return replace(program.with_entries(rows, columns, weights), row_lower=lower, row_upper=upper)
