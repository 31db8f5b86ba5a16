"""The exact mean, over a period's requests, of the best action's worth in every cell."""

import numpy as np

from models.rideshare.periods import Rules, best_moves, worth_by_approach
from models.rideshare.roads import distances_from
from models.rideshare.simulator import RideShareSimulator
from relaxations.inner import UNLIMITED, Budget, Floats, Ints, kernel, signed


class BestOfRequests:
    """`E[max(best move, R requests)]`. With worths sorted, each has the step of `F^R` as weight.

    A trip's worth depends on the cell only through the distance to its pickup. So the pairs of
    trip and distance are sorted once a period, and each cell reads off its own in that order.
    """

    def __init__(self, problem: RideShareSimulator) -> None:
        self._rules, self._draws = problem._driving.rules, problem.requests
        self._trips, self._chances = problem._driving.distinct_trips
        self._origins = np.ascontiguousarray(self._trips[:, 0], dtype=np.uint32)

    def __call__(
        self, table: Floats, t: int, prices: Floats | None = None, budget: Budget = UNLIMITED
    ) -> Floats:
        """`prices`, one for each distinct trip, are taken off the fares."""
        rules = self._rules
        best = np.empty(table.shape[1])
        best_moves(rules, table[t + 1], best)
        worths = _worths(rules, table, t, self._trips)
        if prices is not None:
            worths -= prices[:, None]
        # Worths below every cell's best move are never taken, and need no order.
        useful = np.flatnonzero(worths > best.min())
        order = useful[np.argsort(-worths.ravel()[useful])]
        rank = np.full(worths.size, len(order), np.uint32)
        rank[order] = np.arange(len(order))
        ordered, chances = worths.ravel()[order], self._chances[order // worths.shape[1]]
        better = np.searchsorted(-ordered, -best)
        ranked = (rank.reshape(worths.shape), ordered, chances)
        return np.concatenate(
            [
                _mean_best(rules, self._origins, ranked, best[c], better[c], self._draws, c.start)
                for c in budget.slices(len(best), len(best))
            ]
        )


@kernel
def _worths(rules: Rules, table: Floats, t: int, trips: Ints) -> Floats:
    worths = np.empty((len(trips), min(rules.graph.farthest, rules.horizon - t) + 1))
    for trip in range(len(trips)):
        origin, destination = trips[trip]
        length = signed(distances_from(rules.graph, origin)[destination])
        worth_by_approach(rules, table, t, length, destination, worths[trip])
    return worths


@kernel
def _mean_best(
    rules: Rules,
    origins: Ints,
    ranked: tuple[Ints, Floats, Floats],
    moves: Floats,
    better: Ints,
    draws: int,
    first: int,
) -> Floats:
    """`better[cell]` counts the ranks that beat the cell's best move."""
    rank, ordered, chances = ranked
    means, last = np.empty(len(moves)), rank.shape[1] - 1
    marks = np.zeros(len(ordered) // 32 + 1, np.int64)  # A set of ranks, 32 to a word.
    for cell in range(len(moves)):
        away = distances_from(rules.graph, first + cell)
        for trip in range(len(origins)):
            place = signed(rank[trip, min(signed(away[origins[trip]]), last)])
            if place < better[cell]:
                marks[place >> 5] |= 1 << (place & 31)
        below, all_below, total = 1.0, 1.0, 0.0
        for word in range(better[cell] // 32 + 1):
            bits, marks[word] = marks[word], 0
            while bits:
                place = 32 * word + _LOWEST_BIT[((bits & -bits) * _DE_BRUIJN >> 27) & 31]
                bits &= bits - 1
                below -= chances[place]
                power = below
                for _ in range(draws - 1):
                    power *= below
                total, all_below = total + (all_below - power) * ordered[place], power
        means[cell] = total + all_below * moves[cell]
    return means


# Multiplying a single bit by a de Bruijn sequence gives five top bits that name its position.
_DE_BRUIJN = 0x077CB531
_LOWEST_BIT = np.argsort([(_DE_BRUIJN << bit >> 27) & 31 for bit in range(32)])
