"""Powers of two that put a program's numbers where HiGHS's absolute tolerances suit them.

Such factors change no digit. What no factor can help is relaxed, so that a bound stays valid.
Every program here is minimised.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relaxations.runtime.compiled import Flags, Floats, Ints, kernel
from relaxations.solver.program import Answer, Program

#: HiGHS is trusted with a row whose entries are within this factor of each other,
TAME_SPREAD = 2.0**18
#: and it is given no cost or limit above this.
HUGE = 2.0**28


def power_below(sizes: Floats) -> Floats:
    """The power of two at or below each size."""
    powers: Floats = np.ldexp(1.0, np.frexp(sizes)[1] - 1)
    return powers


def is_ordinary(program: Program) -> bool:
    """Whether the rows and bounds are of sizes that HiGHS's tolerances were made for."""
    entries = np.abs(program.matrix.data)
    limits = np.abs(np.concatenate(program.limits))
    return not (
        ((entries > 2.0**14) | ((entries < 2.0**-13) & (entries > 0))).any()
        or ((limits < 2.0**-17) & (limits > 0)).any()
        or ((limits > HUGE) & (limits < math.inf)).any()
    )


class Scaled(NamedTuple):
    """`program` has the variables `x / units`, and its rows are multiplied by `factors`."""

    program: Program
    units: Floats | float = 1.0
    factors: Floats | float = 1.0

    def restore(self, answer: Answer) -> Answer:
        """The answer in the units of the original."""
        x = None if answer.x is None else answer.x * self.units
        duals = None if answer.duals is None else answer.duals * self.factors
        return answer._replace(x=x, duals=duals)


def equilibrate(program: Program, spread: float) -> Scaled:
    """Give each variable a unit near its size, and centre each row's entries on 1.

    Entries more than `spread` below their row's largest do not count.
    """
    rows, columns, weights = program.entries()
    sides = np.abs([program.row_lower, program.row_upper])
    sides = np.where(sides < math.inf, sides, 0.0).max(axis=0)
    reach = np.maximum(np.abs(program.lower), np.abs(program.upper))
    units = power_below(_units(rows, columns, np.abs(weights), sides, reach, program.integer))
    sizes, largest = np.abs(weights) * units[columns], np.zeros(len(sides))
    np.maximum.at(largest, rows, sizes)
    smallest, counts = largest.copy(), sizes * spread >= largest[rows]
    np.minimum.at(smallest, rows[counts], sizes[counts])
    factors = 1 / power_below(np.where(largest > 0, np.sqrt(largest) * np.sqrt(smallest), 1.0))
    return rescaled(program, units, factors)


def rescaled(program: Program, units: Floats, factors: Floats) -> Scaled:
    rows, columns, weights = program.entries()
    scaled = replace(
        program.with_entries(rows, columns, weights * units[columns] * factors[rows]),
        cost=program.cost * units,
        row_lower=program.row_lower * factors,
        row_upper=program.row_upper * factors,
        lower=program.lower / units,
        upper=program.upper / units,
    )
    return Scaled(scaled, units, factors)


@kernel
def _units(
    rows: Ints, columns: Ints, sizes: Floats, sides: Floats, reach: Floats, integer: Flags
) -> Floats:
    """A variable keeps its own unit, unless all the terms beside it call for a larger or smaller.

    Sizes spread from the right-hand sides and the integer variables, and failing those from the
    bounds. No unit is above its variable's `reach`, which tolerances would then swallow.
    """
    units = np.where(integer, 1.0, 0.0)
    least, most = np.where(sides > 0, sides, np.inf), sides.copy()
    while True:
        for k in range(len(sizes)):
            term = sizes[k] * units[columns[k]]
            if term > 0:
                least[rows[k]], most[rows[k]] = min(least[rows[k]], term), max(most[rows[k]], term)
        low, high = np.full(len(units), np.inf), np.zeros(len(units))
        for k in range(len(sizes)):
            low[columns[k]] = min(low[columns[k]], least[rows[k]] / sizes[k])
            high[columns[k]] = max(high[columns[k]], most[rows[k]] / sizes[k])
        bounded = (reach > 0) & (reach < np.inf)
        if not ((units == 0) & (high > 0)).any():
            low = high = np.where(bounded, reach, 0.0)
        new = np.flatnonzero((units == 0) & (high > 0))
        if not len(new):
            return np.where(units > 0, units, 1.0)
        for column in new:
            unit = min(max(1.0, low[column]), high[column])
            units[column] = min(unit, reach[column]) if bounded[column] else unit


def tamed(program: Program) -> Program:
    """A relaxation of an equilibrated program that HiGHS can be trusted with.

    A faint entry is dropped, and its row is widened by all that it could have added.
    """
    rows, columns, weights = program.entries()
    largest = np.zeros(len(program.row_lower))
    np.maximum.at(largest, rows, np.abs(weights))
    faint = np.abs(weights) * TAME_SPREAD < largest[rows]
    ends = weights[faint] * np.array([program.lower, program.upper])[:, columns[faint]]
    row_lower = program.row_lower - np.bincount(rows[faint], ends.max(axis=0), len(largest))
    row_upper = program.row_upper - np.bincount(rows[faint], ends.min(axis=0), len(largest))
    return replace(
        program.with_entries(rows, columns, np.where(faint, 0.0, weights)),
        row_lower=np.where(row_lower < -HUGE, -math.inf, row_lower),
        row_upper=np.where(row_upper > HUGE, math.inf, row_upper),
        lower=np.where(program.lower < -HUGE, -math.inf, program.lower),
        upper=np.where(program.upper > HUGE, math.inf, program.upper),
    )


def is_wild(program: Program) -> bool:
    """Whether taming changes the program, even once it is equilibrated."""
    scaled = equilibrate(program, TAME_SPREAD).program
    limits = np.abs(np.concatenate(scaled.limits))
    huge = (limits > HUGE) & (limits < math.inf)
    return bool(huge.any() or tamed(scaled).matrix.nnz < scaled.matrix.nnz)


def first_scale(cost: Floats) -> float:
    """A factor that brings typical costs near 32, and hides no small one unless it must."""
    sizes = np.abs(cost)
    largest = sizes.max()
    if not largest:
        return 1.0
    sizes = sizes[sizes > 1e-13 * largest]
    # Large costs may differ by ordinary amounts, so they are not scaled down far.
    typical = min(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2], 2.0**10)
    return _factor(min(typical, 2.0**17 * sizes.min()), 5, largest)


def finer_scale(program: Program, x: Floats, size: float) -> float:
    """A factor under which `size` is large, as far as the costs that cannot be `capped` allow."""
    resting = x == np.where(program.cost > 0, program.lower, program.upper)
    return _factor(size, 8, np.abs(program.cost[~resting]).max(initial=1e-300))


def _factor(size: float, exponent: int, largest: float) -> float:
    room = math.frexp(HUGE)[1] - 1 - math.frexp(largest)[1]
    return math.ldexp(1.0, min(exponent - math.frexp(size)[1], room, 900))


def capped(program: Program, most: float) -> Program:
    """A relaxation in which no variable pays more than `most` a unit to leave its best bound."""
    over = np.abs(program.cost) > most
    if not over.any():
        return program
    cost = program.cost.clip(-most, most)
    best = np.where(cost > 0, program.lower, program.upper)[over]
    shifts = [program.constant, *(program.cost[over] * best), *(-cost[over] * best)]
    return replace(program, cost=cost, constant=math.fsum(shifts))
