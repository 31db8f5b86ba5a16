"""Which blocks to try, and how to spend a fit's work on their knots and prices."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from relaxations.forms.stages.cutting.cost_to_go import CostToGo
from relaxations.forms.stages.knots.blocks import Groups, Splitter, groups_of
from relaxations.forms.stages.knots.grids import Grid
from relaxations.forms.stages.knots.induction import Induction, NoValuesError
from relaxations.forms.stages.knots.ranges import Range, ranges_of
from relaxations.forms.stages.knots.tables import Knots, Listing, listings_of
from relaxations.problems.horizon import is_endless
from relaxations.runtime.budget import Budget, OutOfTimeError

#: For one choice of blocks. A second does about 1e9.
_WORK, _WORK_A_SECOND = 30e9, 1e9
_AXIS = 12  # The knots that a continuous value is taken to need, when blocks are chosen.
# The points of a block that is small, as a unit with a switch is, and of the largest. Three
# continuous values or eleven binary ones still fit in that.
_SMALL, _LARGE = 4 * _AXIS, 2048
_MOST_ROWS = 150  # Of a block. Its pivots take time with their square.
_FIRST_POINTS, _POINTS_AN_AXIS = 17, (64, 20, 10)  # The last is for one, two and three axes.
_STEPS = 40
# A knot must spare this share of one block's cost in one period. All of them together then spare
# a few times as much of the total.
_TOLERANCE = 3e-4


class UnsuitedError(Exception):
    """Why a problem gets no knots, as a sentence."""


def fits(to_go: CostToGo, scale: float, budget: Budget) -> Iterator[Knots]:
    """Knots for small blocks, and then for larger ones. `scale` is the size of the total cost."""
    if is_endless(to_go.model):
        raise UnsuitedError("Knots need a finite horizon.")
    if len(listings := listings_of(to_go)) < 2 or not len(to_go.model.carried):
        raise UnsuitedError("Nothing is carried on, so knots have nothing to add.")
    ranges, names = ranges_of(to_go.model, listings), to_go.model.carried.names.flat
    is_open = ~np.isfinite([one.limits for one in ranges]).all(axis=(0, 1))
    if is_open.any():
        unbounded = ", ".join(names[number] for number in np.flatnonzero(is_open)[:5])
        raise UnsuitedError(
            f"Knots need bounds on every carried variable. Give some to {unbounded}."
        )
    each = [np.where(integer, 1 + np.ptp(limits, axis=0), _AXIS) for limits, integer in ranges[1:]]
    levels, tried, is_found = np.max(each, axis=0).clip(1, _AXIS), list[Groups](), False
    for most in (_SMALL, _LARGE):
        if (groups := groups_of(to_go.model.some_periods(), levels, most)) not in tried:
            tried.append(groups)
            with suppress(OutOfTimeError, NoValuesError):
                knots, is_found = _fit(to_go, listings, ranges, groups, scale, budget), True
                yield knots
    if not is_found:
        raise UnsuitedError(
            "Knots were tried, but its blocks are too large for the fit's effort. Fewer outcomes, "
            "or more seconds= (--fit-seconds), may allow them."
        )


def _fit(
    to_go: CostToGo,
    listings: list[Listing],
    ranges: list[Range],
    groups: Groups,
    scale: float,
    budget: Budget,
) -> Knots:
    """A few knots show what a point costs. Prices are found on those, and then more are added."""
    knots = Knots(to_go, listings, Splitter(groups), [])
    splits = [
        knots.split(t, one)
        for t, listing in enumerate(listings)
        for one in budget.watch(listing.arrivals)
        if one.node is not None
    ]
    if max(len(block.tiny.matrix) for split in splits for block in split.blocks) > _MOST_ROWS:
        raise OutOfTimeError
    width = max(len(split.joining) for split in splits)
    knots.prices = [np.zeros((len(listing.arrivals), width)) for listing in listings]
    work = min(budget.left * _WORK_A_SECOND / 2, 10 * _WORK) if budget.is_limited else _WORK
    tolerance = _TOLERANCE * scale / (len(listings) * len(groups))
    induction = Induction(knots, ranges, budget, work / 3)
    induction.refine(_FIRST_POINTS, tolerance)
    once, induction.most_work = induction.work, math.inf
    first = replace(knots, tables={t: list(tables) for t, tables in knots.tables.items()})
    try:
        if width:  # A step solves a seventh as many programs as a pass that places knots.
            induction.price(int(np.clip(3 * work / once, 5, _STEPS)), budget.share(0.4))
        # A point's work grows with the next period's points, and so a pass's by their square.
        growth = math.sqrt(max(work - induction.work, once) / once)
        grids = [table.grid for tables in knots.tables.values() for table in tables]
        points = min(growth * max(grid.size for grid in grids), max(map(_useful_points, grids)))
        if width or not all(flag for grid in grids for flag in grid.discrete):
            induction.refine(int(points), tolerance)
        knots.estimate = induction.estimate()
    except (OutOfTimeError, NoValuesError):
        return replace(first, estimate=first.start_cost)
    return knots


def _useful_points(grid: Grid) -> int:
    levels = [count for count, flag in zip(grid.shape, grid.discrete, strict=True) if flag]
    axes = len(grid.shape) - len(levels)
    return math.prod(levels) * int(_POINTS_AN_AXIS[min(axes, len(_POINTS_AN_AXIS)) - 1] ** axes)
