"""The arcs of a fleet's network. Each is a leg: a wait, with its moves, and the ride that ends it.

Drivers compete for requests and never for roads. So between two rides only the best moves matter.
"""

from typing import NamedTuple

import numpy as np

from models.fleet.sweeps import Future, Priced
from models.rideshare.periods import Rules, ride
from relaxations.inner import Floats, Ints, kernel, signed


class Legs(NamedTuple):
    """Places are `period * cells + cell`. At `turn` the driver takes `request`.

    A leg that waits until the horizon has the request -1, and its turn is where it ends.
    """

    tail: Ints
    turn: Ints
    request: Ints
    head: Ints
    reward: Floats


@kernel
def list_legs(
    rules: Rules, future: Future, priced: Priced, starts: Ints, width: float, most: int
) -> list[tuple[int, int, int, int, float]]:
    """The legs of every path with a slack of at most `width`, by tail, or just over `most`."""
    (prices, values), (_, seen, charges), horizon = priced, future, rules.horizon
    cells, legs = values.shape[1], [(0, 0, 0, 0, 0.0)][:0]
    lost = np.full(values.shape, np.inf)  # The least slack with which a ride ends at each node.
    for t, cell in starts:
        lost[t, cell] = 0.0
    earned, following = np.full(cells, -np.inf), np.full(cells, -np.inf)
    here, after = np.empty(cells, np.int64), np.empty(cells, np.int64)
    best, turns = np.full(horizon + 1, -np.inf), np.empty(horizon + 1, np.int64)
    for tail in range(future.start * cells, horizon * cells):
        first, source = divmod(tail, cells)
        if lost[first, source] == np.inf or len(legs) > most:
            continue
        # A path through this tail that earns `x` from here on has the slack `ceiling - x`.
        ceiling = lost[first, source] + values[first, source] + charges[first, source]
        here[0], size, earned[source] = source, 1, 0.0
        for t in range(first, horizon):
            for k in range(seen.shape[1]):
                origin, end = seen[t, k, 0], seen[t, k, 1]
                soonest, latest = horizon, 0
                for cell in here[: size if origin >= 0 else 0]:
                    reward, free = ride(rules, t, cell, origin, end)
                    reward += earned[cell]
                    slack = ceiling - (reward - prices[t, k] + values[free, end])
                    if slack <= width and reward > best[free]:
                        best[free], turns[free] = reward, t * cells + cell
                        lost[free, end] = min(lost[free, end], slack)
                        soonest, latest = min(soonest, free), max(latest, free)
                for free in range(soonest, latest + 1):
                    if best[free] > -np.inf:
                        net = best[free] - charges[free, end]
                        legs.append((tail, turns[free], k, free * cells + end, net))
                        best[free] = -np.inf
            reached = 0
            for cell in here[:size]:
                for k in range(len(rules.moves)):
                    end, moved = signed(rules.moves[k, cell]), earned[cell] - rules.cost * (k > 0)
                    if ceiling - (moved + values[t + 1, end]) <= width:
                        if following[end] == -np.inf:
                            after[reached] = end
                            reached += 1
                        following[end] = max(following[end], moved - charges[t + 1, end])
                earned[cell] = -np.inf
            earned, following, here, after, size = following, earned, after, here, reached
            if not size:
                break
        if size:
            end = here[earned[here[:size]].argmax()]
            legs.append((tail, horizon * cells + end, -1, horizon * cells + end, earned[end]))
            earned[:] = -np.inf
    return legs


@kernel
def waiting_route(rules: Rules, charges: Floats, tail: int, turn: int) -> Ints:
    """The cell after each move of the best way from one place to a later one."""
    cells = charges.shape[1]
    (first, source), (last, goal) = divmod(tail, cells), divmod(turn, cells)
    earned = np.full((last - first + 1, cells), -np.inf)
    came = np.empty(earned.shape, np.int64)
    earned[0, source] = 0.0
    for step in range(last - first):
        for cell in range(cells):
            if earned[step, cell] > -np.inf:
                for k in range(len(rules.moves)):
                    end = signed(rules.moves[k, cell])
                    score = earned[step, cell] - rules.cost * (k > 0)
                    score -= charges[first + step + 1, end]
                    if score > earned[step + 1, end]:
                        earned[step + 1, end], came[step + 1, end] = score, cell
    route = np.empty(last - first, np.int64)
    for step in range(last - first, 0, -1):
        route[step - 1] = goal
        goal = came[step, goal]
    return route
