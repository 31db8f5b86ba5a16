"""Compiled passes over every period and cell of one scenario, with a price on each request.

A driver who takes a request pays its price, and drivers then ignore each other. The slack of an
arc is what a driver gives up by using it, against the best that it could do at those prices.
"""

from typing import NamedTuple

import numpy as np

from models.rideshare.periods import Rules, best_choice, best_moves, ride, worth_by_approach
from models.rideshare.roads import distances_from
from relaxations.inner import Floats, Ints, kernel, signed


class Future(NamedTuple):
    """A scenario from period `start` on. A driver who is idle at `[t, cell]` pays `charges`."""

    start: int
    seen: Ints  # By period, request and end, filled up with -1.
    charges: Floats


class Priced(NamedTuple):
    prices: Floats  # By period and request.
    values: Floats  # The best to come on arriving at a period and cell, net of its own charge.


@kernel
def admit_priced(
    rules: Rules, table: Floats, t: int, requests: Ints, prices: Floats, best: Floats
) -> None:
    """Raise each cell's best worth to that of its best request, less the price."""
    worth = np.empty(rules.graph.farthest + 1)
    for k in range(len(requests)):
        if requests[k, 0] >= 0:
            approach, destination = distances_from(rules.graph, requests[k, 0]), requests[k, 1]
            worth_by_approach(rules, table, t, signed(approach[destination]), destination, worth)
            worth -= prices[k]
            for cell in range(len(best)):
                best[cell] = max(best[cell], worth[approach[cell]])


@kernel
def best_priced(
    rules: Rules, table: Floats, t: int, cell: int, requests: Ints, prices: Floats
) -> tuple[float, int, int, int]:
    """One cell's best worth, its request (-1 for a move), and when and where that ends."""
    _, reward, arrival, end = best_choice(rules, table, t, cell, requests[:0])
    best, taken = reward + table[arrival, end], -1
    for k in range(len(requests)):
        if requests[k, 0] >= 0:
            earned, free = ride(rules, t, cell, requests[k, 0], requests[k, 1])
            worth = earned + table[free, requests[k, 1]] - prices[k]
            if worth > best:
                best, taken, arrival, end = worth, k, free, requests[k, 1]
    return best, taken, arrival, end


@kernel
def sweep_back(rules: Rules, future: Future, prices: Floats) -> Floats:
    """The `values` of `Priced`. Rows before the start are not filled."""
    values = np.empty_like(future.charges)
    values[rules.horizon] = 0.0
    for t in range(rules.horizon - 1, future.start - 1, -1):
        best, charges = values[t], future.charges[t]
        best_moves(rules, values[t + 1], best)
        admit_priced(rules, values, t, future.seen[t], prices[t], best)
        for cell in range(len(best)):
            best[cell] -= charges[cell]
    return values


@kernel
def better_shifts(
    rules: Rules, future: Future, priced: Priced, sources: Ints, needs: Floats
) -> tuple[Ints, Floats]:
    """The best path from each source and through each request, if it earns more than `needs`.

    `sources` are rows (period, cell). A path is a row with its request in each period, or -1, and
    last its source. Its score leaves the prices out.
    """
    (prices, values), seen, horizon = priced, future.seen, rules.horizon
    # The best (score so far - need) at each node, and the (period, cell, request) it came by.
    ahead = np.full(values.shape, -np.inf)
    came = np.empty((horizon + 1, values.shape[1], 3), np.int32)
    # The arc round which each path is made: how it was reached, and its (period, cell).
    through = np.empty((len(sources) + prices.size, 5), np.int64)
    margins = np.zeros(len(through))
    for source in range(len(sources)):
        t, cell = sources[source]
        ahead[t, cell] = -needs[source]
        _note(came[t, cell], -1, -1, source)
        _note(through[source], -1, -1, source)
        through[source, 3], through[source, 4] = t, cell
        margins[source] = values[t, cell] - needs[source]
    for t in range(future.start, horizon):
        for cell in range(values.shape[1]):
            if ahead[t, cell] + values[t, cell] <= 0:
                continue
            here = ahead[t, cell] - future.charges[t, cell]
            for k in range(len(rules.moves)):
                end, score = signed(rules.moves[k, cell]), here - rules.cost * (k > 0)
                if score > ahead[t + 1, end]:
                    ahead[t + 1, end] = score
                    came[t + 1, end, 0], came[t + 1, end, 1], came[t + 1, end, 2] = t, cell, -1
            for k in range(seen.shape[1]):
                if seen[t, k, 0] >= 0:
                    end, path = seen[t, k, 1], len(sources) + t * seen.shape[1] + k
                    earned, free = ride(rules, t, cell, seen[t, k, 0], end)
                    score = here + earned - prices[t, k]
                    if score > ahead[free, end]:
                        ahead[free, end] = score
                        came[free, end, 0], came[free, end, 1], came[free, end, 2] = t, cell, k
                    if score + values[free, end] > margins[path]:
                        margins[path] = score + values[free, end]
                        _note(through[path], t, cell, k)
                        through[path, 3], through[path, 4] = free, end
    found = np.flatnonzero(margins > 0)
    paths, scores = np.full((len(found), horizon + 1), -1, np.int64), margins[found]
    for path in range(len(found)):
        before, place, k, t, cell = through[found[path]]
        while before >= 0:
            paths[path, before] = k
            step = came[before, place]
            before, place, k = signed(step[0]), signed(step[1]), signed(step[2])
        paths[path, horizon] = k
        scores[path] += needs[k]
        while t < horizon:
            _, k, free, cell = best_priced(rules, values, t, cell, seen[t], prices[t])
            paths[path, t] = k
            t = free
        for t in range(horizon):
            if paths[path, t] >= 0:
                scores[path] += prices[t, paths[path, t]]
    return paths, scores


@kernel
def _note(step: Ints, t: int, cell: int, request: int) -> None:
    step[0], step[1], step[2] = t, cell, request
