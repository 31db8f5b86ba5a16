"""Compiled steps of the model, which tests compare with `RideShare.step`.

A `table` has a row for each period up to and including the horizon, and says what it is worth to
be idle in each cell before that period's requests are seen.
"""

from typing import NamedTuple

import numpy as np

from models.rideshare.roads import Graph, distances_from
from relaxations.inner import Floats, Ints, kernel, signed


class Rules(NamedTuple):
    graph: Graph
    moves: Ints  # moves[k, cell]; row 0 is the cell itself.
    horizon: int
    base: float
    per_cell: float
    cost: float


@kernel
def best_moves(rules: Rules, after: Floats, best: Floats) -> None:
    """Write each cell's best move's worth, given the next period's row."""
    for cell in range(len(best)):
        best[cell] = after[cell]
    cost = rules.cost
    for k in range(1, len(rules.moves)):
        to = rules.moves[k]
        for cell in range(len(best)):
            best[cell] = max(best[cell], after[to[cell]] - cost)


@kernel
def worth_by_approach(
    rules: Rules, table: Floats, t: int, length: int, destination: int, worth: Floats
) -> None:
    """Write a request's worth for each number of roads to its pickup."""
    fare, left = rules.base + rules.per_cell * length, rules.horizon - t
    for approach in range(len(worth)):
        driven = min(approach + length, left)
        worth[approach] = fare - rules.cost * driven + table[t + max(1, driven), destination]


@kernel
def admit_requests(rules: Rules, table: Floats, t: int, requests: Ints, best: Floats) -> None:
    """Raise each cell's best worth to that of its best request."""
    worth = np.empty(rules.graph.farthest + 1)
    for origin, destination in requests:
        if origin >= 0:
            approach = distances_from(rules.graph, origin)
            worth_by_approach(rules, table, t, signed(approach[destination]), destination, worth)
            for cell in range(len(best)):
                best[cell] = max(best[cell], worth[approach[cell]])


@kernel
def best_choice(
    rules: Rules, table: Floats, t: int, cell: int, requests: Ints
) -> tuple[int, float, int, int]:
    """The best action's number (moves first), its reward, and when and where it ends."""
    choice, reward, arrival, end, best = 0, 0.0, t + 1, cell, table[t + 1, cell]
    for k in range(1, len(rules.moves)):
        to = signed(rules.moves[k, cell])
        if table[t + 1, to] - rules.cost > best:
            choice, reward, end, best = k, -rules.cost, to, table[t + 1, to] - rules.cost
    for k in range(len(requests)):
        if requests[k, 0] >= 0:
            earned, free = ride(rules, t, cell, requests[k, 0], requests[k, 1])
            if earned + table[free, requests[k, 1]] > best:
                choice, reward, arrival, end = len(rules.moves) + k, earned, free, requests[k, 1]
                best = earned + table[free, end]
    return choice, reward, arrival, end


@kernel
def ride(rules: Rules, t: int, cell: int, origin: int, destination: int) -> tuple[float, int]:
    """What accepting a request earns, and the period in which the driver is idle again."""
    away = distances_from(rules.graph, origin)
    length = signed(away[destination])
    driven = min(signed(away[cell]) + length, rules.horizon - t)
    return rules.base + rules.per_cell * length - rules.cost * driven, t + max(1, driven)
