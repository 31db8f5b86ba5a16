"""Prices for the rows that join the blocks, by the subgradient steps of the coupled form."""

from collections.abc import Callable

import numpy as np

from relaxations.forms.stages.knots.flow import Flow
from relaxations.forms.stages.knots.induction import Induction, NoValuesError
from relaxations.forms.stages.knots.tables import Knots
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.effort import solve_for_decision
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Floats, Ints
from relaxations.solver.subgradients import Limits, descend, usual_size

_VISITS = 20


def first_prices(knots: Knots, width: int, budget: Budget) -> list[Floats]:
    """The duals of each period's LP relaxation against the cuts, where passes usually were."""
    to_go, found = knots.to_go, []
    for t, (arrivals, parents, _) in enumerate(knots.listings):
        visited = [x for place in parents for x in to_go.cuts[place].visited[-_VISITS:]]
        before = np.mean(visited or [np.array(to_go.model.carried.first)], axis=0)
        found.append(prices := np.zeros((len(arrivals), width)))
        for row, arrival in zip(prices, budget.watch(arrivals if width else ()), strict=False):
            if arrival.node is not None:
                chain = Chain([to_go.model.period(t, arrival)], before)
                if cuts := to_go.at(t, arrival.node):
                    cuts.end(chain, to_go.unit, to_go.snapshot.discount)
                duals = solve_for_decision(chain.scaled(chain.program()), budget, relax=True).duals
                _, joining, limits = knots.split(t, arrival)
                row[: len(joining)] = 0.0 if duals is None else limits.allowed(-duals[joining])
    return np.split(_shared(knots, np.vstack(found)), _ends(knots))


def price(induction: Induction, steps: int, budget: Budget) -> None:
    """Give its knots better prices. They are judged on the present grids."""
    knots = induction.knots

    def usage() -> Floats:
        return _shared(knots, np.vstack(Flow(knots, induction.solutions).used))

    def relaxation(prices: Floats) -> tuple[float, Callable[[], Floats]]:
        knots.prices = np.split(prices, _ends(knots))
        try:
            return -induction.interpolate(), usage
        except NoValuesError:
            return np.inf, usage

    lower, upper, scale = (_shared(knots, rows) for rows in _joining_rows(knots))
    best = descend(relaxation, Limits(lower, upper), np.vstack(knots.prices), scale, steps, budget)
    relaxation(best)


def _ends(knots: Knots) -> Ints:
    return np.cumsum([len(listing.arrivals) for listing in knots.listings])[:-1]


def _shared(knots: Knots, rows: Floats) -> Floats:
    """For the arrivals that must have one price, the mean of their rows."""
    parts = np.split(rows.copy(), _ends(knots))
    for t, part in enumerate(parts):
        if knots.sample_before(t) and part.size:
            part[:] = np.average(part, 0, knots.listings[t].chances)
    return np.concatenate(parts)


def _joining_rows(knots: Knots) -> Floats:
    """Their lower limits, their upper limits and their usual prices, by arrival of any period."""
    arrivals = [(t, one) for t, listing in enumerate(knots.listings) for one in listing.arrivals]
    found = np.empty((3, len(arrivals), knots.prices[0].shape[1]))
    found[0], found[1], found[2] = -np.inf, np.inf, 1.0
    for row, (t, arrival) in enumerate(arrivals):
        if arrival.node is not None:
            blocks, joining, limits = knots.split(t, arrival)
            cost = usual_size(np.concatenate([block.cost for block in blocks]))
            usage = np.hstack([block.usage for block in blocks])
            found[:, row, : len(joining)] = *limits, [cost / usual_size(one) for one in usage]
    return found
