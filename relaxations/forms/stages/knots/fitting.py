"""Which blocks to try, and how to spend a fit's work on their knots and prices."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from relaxations.forms.stages.cutting.cost_to_go import CostToGo
from relaxations.forms.stages.knots.blocks import Groups, Splitter, groups_of
from relaxations.forms.stages.knots.flow import Flow
from relaxations.forms.stages.knots.grids import Grid
from relaxations.forms.stages.knots.induction import WORK_A_SECOND, Induction, NoValuesError
from relaxations.forms.stages.knots.pricing import first_prices, price
from relaxations.forms.stages.knots.ranges import Range, ranges_of
from relaxations.forms.stages.knots.tables import Knots, Listing, listings_of
from relaxations.problems.horizon import is_endless
from relaxations.runtime.budget import Budget, OutOfTimeError

_WORK = 30 * WORK_A_SECOND  # For one choice of blocks, so that two fit into a minute or so.
_AXIS = 12  # The knots that a continuous value is taken to need, when blocks are chosen.
# The points of a block that is small, as a unit with a switch is, and of the largest. Three
# continuous values or eleven binary ones still fit in that.
_SMALL, _LARGE = 4 * _AXIS, 2048
_MOST_ROWS = 150  # Of a block. Its pivots take time with their square.
_MOST_ENTRIES = 4_000_000  # Rows times columns of a period, which is split as a dense matrix.
_FIRST_POINTS, _MOST_KNOTS = 17, 200  # The second is for an axis, so that inner LPs stay small.
_STEPS = 40  # Of the prices. On lot sizing 15 come within a thousandth of the best bound.
_PASSES, _GROWTH, _LEAST_GROWTH = 5, 2.2, 1.2  # Of the points, from one pass to the next.
_NOTHING_NEW = 0.005  # Tables so near to the cuts' bound see no more than the cuts do.
_HOPELESS = 10  # A dead end that runs across several axes lowers tables by so many times the cost.
_CLOSE = 0.002  # Tables that are lowered by so small a share of the cost need no more knots.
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
    shapes = (period.program.matrix.shape for period in to_go.model.some_periods())
    if max(map(math.prod, shapes)) > _MOST_ENTRIES:
        raise UnsuitedError("Its periods are too large for knots.")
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
            try:
                knots = _fit(to_go, listings, ranges, groups, scale, budget)
            except OutOfTimeError:
                continue
            except NoValuesError:
                knots = None
            is_found = True
            yield from [knots] if knots else ()
    if not is_found:
        raise UnsuitedError(
            "Knots were tried, but the blocks are too large for the fit's effort. Fewer outcomes, "
            "or more seconds= (--fit-seconds), may allow them."
        )


def _fit(
    to_go: CostToGo,
    listings: list[Listing],
    ranges: list[Range],
    groups: Groups,
    scale: float,
    budget: Budget,
) -> Knots | None:
    """Prices are found on a few knots. Then there are more and more, while that gains.

    None if those few show that it will come to nothing.
    """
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
    knots.prices = first_prices(knots, width, budget)
    work = min(budget.left * WORK_A_SECOND / 2, 10 * _WORK) if budget.is_limited else _WORK
    tolerance = _TOLERANCE * scale / (len(listings) * len(groups))
    induction = Induction(knots, ranges, budget, work / 3)
    induction.refine(_FIRST_POINTS, tolerance)
    once, induction.most_work = induction.work, work
    points, flows = max(grid.size for grid in _grids(knots)), _judged(induction)
    is_hopeless = knots.estimate - knots.start_cost > _HOPELESS * scale and any(
        grid.discrete.count(False) > 1 for grid in _grids(knots)
    )
    if is_hopeless or knots.estimate < to_go.bound + _NOTHING_NEW * scale:
        return None
    best = knots.copy()
    with suppress(OutOfTimeError, NoValuesError):
        if width:  # A step solves a seventh as many programs as a pass that places knots.
            price(induction, int(np.clip(2 * work / once, 5, _STEPS)), budget.share(0.4))
            flows = [Flow(knots, induction.solutions)]
        for again in range(_PASSES):
            is_close = best.estimate - best.start_cost <= _CLOSE * scale
            if is_close and (again or (not width and _is_discrete(knots))):
                break
            # A point's work grows with the next period's points, and so a pass's by their square.
            growth = min(math.sqrt((work - induction.work) / (1.5 * once)), _GROWTH)
            if growth < (_LEAST_GROWTH if again else 1):
                break
            began, points = induction.work, min(int(points * growth), _most_points(knots))
            induction.refine(points, tolerance, flows)
            flows, once = _judged(induction), induction.work - began
            best = max(best, knots.copy(), key=lambda one: one.start_cost)
    return best


def _judged(induction: Induction) -> list[Flow]:
    """Estimate the optimum, and say where the lowered tables lead and where the others do."""
    knots = induction.knots
    lowered = Flow(knots, induction.solutions)
    knots.estimate = induction.estimate()
    return [lowered, Flow(knots, induction.solutions)]


def _grids(knots: Knots) -> list[Grid]:
    return [table.grid for tables in knots.tables.values() for table in tables]


def _is_discrete(knots: Knots) -> bool:
    return all(all(grid.discrete) for grid in _grids(knots))


def _most_points(knots: Knots) -> int:
    def of(grid: Grid) -> int:
        levels = [count for count, flag in zip(grid.shape, grid.discrete, strict=True) if flag]
        return math.prod(levels) * int(_MOST_KNOTS ** (len(grid.shape) - len(levels)))

    return max(map(of, _grids(knots)))
