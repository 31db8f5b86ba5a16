"""Lagrangian prices: drivers ignore each other, and pay a price for each request that they take.

A request's price is the lowest at which one driver takes it, on average. It depends on the period
and the trip alone, so the mean of a driver's best choice can be found exactly.
"""

from typing import NamedTuple

import numpy as np

from models.rideshare.periods import Rules, worth_by_approach
from models.rideshare.roads import distances_from
from relaxations.inner import Floats, Ints, kernel, signed

RIVALS = 96
GAINS = 96  # The points at which `appeal` is known.
BLUR = 2  # Drivers misjudge a gain by up to so many steps. Without that, prices would jump.
_HALVINGS = 9


class Market(NamedTuple):
    """Every array has a row for each period. Any numbers give a valid penalty."""

    table: Floats  # What it is worth to be idle in a cell, after prices.
    moves: Floats  # The worth of each cell's best move, on that table.
    idle: Floats  # How many drivers are idle, on average.
    rivals: Ints  # Equally likely cells in which they stand.
    appeal: Floats  # The chance of taking a request that gains `(k - BLUR) * step` over moving.
    step: float


@kernel
def _gains(
    rules: Rules, market: Market, t: int, request: Ints, worth: Floats, gains: Floats
) -> None:
    """Write what a request gains each rival over moving, as a position in `appeal`."""
    away, rivals = distances_from(rules.graph, request[0]), market.rivals[t]
    worth_by_approach(rules, market.table, t, signed(away[request[1]]), request[1], worth)
    moves, scale = market.moves[t], 1 / market.step
    for rival in range(len(rivals)):
        gains[rival] = (worth[away[rivals[rival]]] - moves[rivals[rival]]) * scale + BLUR


@kernel
def request_prices(rules: Rules, market: Market, t: int, requests: Ints) -> Floats:
    prices, appeal = np.zeros(len(requests)), market.appeal[t]
    worth, gains = np.empty(rules.graph.farthest + 1), np.empty(market.rivals.shape[1])
    if market.idle[t] <= 1:
        return prices
    enough = len(gains) / market.idle[t]  # So many rivals stand for one driver.
    for k in range(len(requests)):
        if requests[k, 0] < 0:
            continue
        _gains(rules, market, t, requests[k], worth, gains)
        keen, low, high = 0, 0.0, 0.0
        for gain in gains:
            if gain > 0:
                gains[keen], keen, high = gain, keen + 1, max(high, gain)
        for halving in range(_HALVINGS + 1 if keen > enough else 0):
            price, takers = (low + high) / 2 if halving else 0.0, 0.0
            for rival in range(keen):
                position = min(max(gains[rival] - price, 0.0), len(appeal) - 1.001)
                point = int(position)
                takers += appeal[point] + (position - point) * (appeal[point + 1] - appeal[point])
            low, high = (price, high) if takers > enough else (low, price)
            prices[k] = market.step * (low + high) / 2
            if high == 0:
                break
    return prices


@kernel
def measure_appeal(rules: Rules, market: Market, t: int, drawn: Ints, prices: Floats) -> Floats:
    """The chance that a gain beats those of a period's other requests, from draws of requests."""
    requests, points = drawn.reshape(-1, 2), market.appeal.shape[1]
    worth, gains = np.empty(rules.graph.farthest + 1), np.empty(market.rivals.shape[1])
    counts = np.zeros((len(gains), points))
    for k in range(len(requests)):
        _gains(rules, market, t, requests[k], worth, gains)
        for rival in range(len(gains)):
            position = min(max(gains[rival] - prices[k] / market.step, 0.0), points - 1)
            counts[rival, int(position)] += 1
    sharp = np.zeros(points)
    for rival in range(len(gains)):
        below = 0.0
        for point in range(points):
            share = counts[rival, point] / len(requests)
            if point >= BLUR:  # Lower gains lose to moving.
                sharp[point] += (below + share / 2) ** (drawn.shape[1] - 1) / len(gains)
            below += share
    appeal = np.zeros(points)
    for point in range(1, points):
        appeal[point] = sharp[max(point - BLUR, 0) : point + BLUR].mean()
    return appeal
