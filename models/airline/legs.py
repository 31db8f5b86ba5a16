"""Each leg's own dynamic program over (period, seats left), given its shares of the fares.

`shares[t, itinerary]` is what its first and its second leg get of the fare. `table[t, leg, seats]`
is what a leg earns from period `t` on, before that period's request is seen. A leg cannot sell
more seats than there are periods, so a table is no wider than that, and more seats read its edge.
"""

from typing import NamedTuple

import numpy as np

from models.airline.simulator import NOTHING, Arrays
from relaxations.inner import Floats, kernel


class Terms(NamedTuple):
    """A weighted sum of the penalties of leg values, with a first axis over its terms."""

    weights: Floats
    shares: Floats
    tables: Floats


def shares_of(market: Arrays, split: Floats) -> Floats:
    """Both legs' shares, where `split[t, itinerary]` is the first leg's part of a two-leg fare."""
    first = np.where(market.routes[:, 1] == NOTHING, 1.0, split) * market.fares
    return np.stack([first, market.fares - first], axis=2)


@kernel
def seat_price(table: Floats, t: int, leg: int, seats: int) -> float:
    """What a leg gives up by selling one of its seats in period `t`."""
    edge = table.shape[2] - 1
    difference = table[t + 1, leg, min(seats, edge)] - table[t + 1, leg, min(seats - 1, edge)]
    return float(difference) if seats else np.inf


@kernel
def solve_legs(market: Arrays, shares: Floats) -> Floats:
    """The table of every leg, by backward induction."""
    seats, routes, _, chances = market
    periods, width = len(chances), min(seats.max(), len(chances)) + 1
    table = np.zeros((periods + 1, len(seats), width))
    prices = np.full((len(seats), width), np.inf)
    for t in range(periods - 1, -1, -1):
        for leg in range(len(seats)):
            for left in range(1, width):
                table[t, leg, left] = table[t + 1, leg, left]
                prices[leg, left] = table[t + 1, leg, left] - table[t + 1, leg, left - 1]
        for request in range(len(routes)):
            for hop in range(1 if routes[request, 1] == NOTHING else 2):
                leg, share = routes[request, hop], shares[t, request, hop]
                chance = chances[t, request]
                for left in range(width):
                    table[t, leg, left] += chance * max(share - prices[leg, left], 0.0)
    return table


@kernel
def acceptance(market: Arrays, shares: Floats, table: Floats) -> Floats:
    """For each share, the chance that its leg would accept it, as that leg sells on its own."""
    seats, routes, _, chances = market
    accepts, width = np.zeros_like(shares), table.shape[2]
    at_least = np.zeros((len(seats), width + 1))  # The chance of having so many seats left.
    for leg in range(len(seats)):
        at_least[leg, : min(seats[leg] + 1, width)] = 1.0
    for t in range(len(chances)):
        opens = np.zeros_like(at_least)  # The demand that is first accepted with so many seats.
        for request in range(len(routes)):
            for hop in range(1 if routes[request, 1] == NOTHING else 2):
                # Prices fall as seats rise, so bisection finds the fewest seats that will do.
                leg, fewest, high = routes[request, hop], 1, width
                while fewest < high:
                    middle = (fewest + high) // 2
                    price = table[t + 1, leg, middle] - table[t + 1, leg, middle - 1]
                    if shares[t, request, hop] >= price:
                        high = middle
                    else:
                        fewest = middle + 1
                accepts[t, request, hop] = at_least[leg, fewest]
                opens[leg, fewest] += chances[t, request]
        for leg in range(len(seats)):
            selling = 0.0
            for left in range(1, width):
                selling += opens[leg, left]
                at_least[leg, left] -= selling * (at_least[leg, left] - at_least[leg, left + 1])
    return accepts


@kernel
def add_charges(
    terms: Terms, leg: int, span: tuple[int, int], ask: tuple[int, int], most: int, charges: Floats
) -> None:
    """Add to `charges[k]` what a leg with `most - k` seats pays for seeing a span of periods.

    Only the last period may ask for the leg: `ask` is then the request, and which of its hops this
    is. A period's charge is `v(t+1, seats) - v(t, seats)` plus the gain from a request, so they
    telescope.
    """
    weights, shares, tables = terms
    (first, last), (request, hop) = span, ask
    for term in range(len(weights)):
        table = tables[term]
        share = -np.inf if request == NOTHING else shares[term, last, request, hop]
        for fewer in range(len(charges)):
            column = min(most - fewer, table.shape[2] - 1)
            gain = max(share - seat_price(table, last, leg, most - fewer), 0.0)
            change = table[last + 1, leg, column] - table[first, leg, column]
            charges[fewer] += weights[term] * (change + gain)
