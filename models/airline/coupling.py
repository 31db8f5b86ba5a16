"""Leg values that allow for the other leg of a trip, whose seats left are taken as independent.

A leg on its own accepts a fixed share of a fare. Here it is offered the fare less the other leg's
seat price, which is as uncertain as that leg's seats. Tables are laid out as in `legs`.
"""

import numpy as np

from models.airline.simulator import NOTHING, Arrays
from relaxations.inner import Floats, kernel


@kernel
def occupancy(market: Arrays, table: Floats) -> Floats:
    """The chance of each (period, leg, seats left) when a table's seat prices decide."""
    chances = np.zeros_like(table)
    for leg in range(len(market.seats)):
        chances[0, leg, min(market.seats[leg], table.shape[2] - 1)] = 1.0
    for t in range(len(table) - 1):
        selling = chances[t] * _offers(market, t, table[t + 1], chances[t])[0]
        chances[t + 1] = chances[t] - selling
        chances[t + 1, :, :-1] += selling[:, 1:]
    return chances


@kernel
def coupled_table(market: Arrays, chances: Floats) -> Floats:
    """Backward induction on every leg at once, given the chances of the seats left."""
    table = np.zeros_like(chances)
    for t in range(len(table) - 2, -1, -1):
        _, gains, twice = _offers(market, t, table[t + 1], chances[t])
        table[t] = table[t + 1] + gains - twice / len(market.seats)
    return table


@kernel
def _offers(market: Arrays, t: int, later: Floats, chances: Floats) -> tuple[Floats, Floats, float]:
    """By leg and seats left, the chance of a sale and the mean gain; and the gain counted twice."""
    _, routes, fares, demand = market
    sales, gains, twice = np.zeros_like(later), np.zeros_like(later), 0.0
    prices = later[:, 1:] - later[:, :-1]  # Column k is for k + 1 seats.
    for request in range(len(routes)):
        alone, asked = routes[request, 1] == NOTHING, demand[t, request]
        for hop in range(1 if alone else 2):
            leg, other = routes[request, hop], routes[request, 1 - hop]
            # Prices fall as seats rise, so each further seat admits more of the other leg's states.
            admitted, paid, edge = 1.0 if alone else 0.0, 0.0, 0 if alone else prices.shape[1]
            for left in range(1, later.shape[1]):
                margin = fares[request] - prices[leg, left - 1]
                while edge and margin >= prices[other, edge - 1]:
                    admitted += chances[other, edge]
                    paid += chances[other, edge] * prices[other, edge - 1]
                    edge -= 1
                if margin >= 0:
                    gain = asked * (admitted * margin - paid)
                    sales[leg, left] += asked * admitted
                    gains[leg, left] += gain
                    twice += hop * chances[leg, left] * gain
    return sales, gains, twice
