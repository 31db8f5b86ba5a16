"""What can be carried into each period, as far as bounds and rows show."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from relaxations.forms.stages.knots.blocks import narrowed
from relaxations.forms.stages.knots.tables import Listing
from relaxations.forms.stages.periods.model import Model
from relaxations.forms.stages.periods.period import Period
from relaxations.runtime.compiled import Flags, Floats

_DIGITS = (
    1e-12  # A row implies a bound only to rounding, which would put a knot off a round number.
)


class Range(NamedTuple):
    """The least and the most of each carried value, as two rows, and which are integers."""

    limits: Floats
    integer: Flags


def carried_on(period: Period, limits: Floats) -> Range:
    """By a period into which values within these limits are carried."""
    program = period.program
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[: period.carried], upper[: period.carried] = limits
    found = np.array(narrowed(replace(program, lower=lower, upper=upper)).limits[2:])
    found, short = found[:, period.outgoing], found[:, period.outgoing].round(6)
    is_round = np.isclose(found, short, _DIGITS, _DIGITS * period.units[period.outgoing])
    return Range(np.where(is_round, short, found) + 0.0, program.integer[period.outgoing])


def ranges_of(model: Model, listings: list[Listing]) -> list[Range]:
    first = np.array([model.carried.first] * 2)
    ranges = [Range(first, np.zeros(first.shape[1], bool))]
    for t, (listing, later) in enumerate(pairwise(listings)):
        going_on = [one for one in listing.arrivals if (t, one.node) in later.parents]
        each = [carried_on(model.period(t, one), ranges[-1].limits) for one in going_on]
        least, most = np.stack([one.limits for one in each], axis=1)
        limits = np.array([least.min(axis=0), most.max(axis=0)])
        ranges.append(Range(limits, np.all([one.integer for one in each], axis=0)))
    return ranges
