"""Finding the market's prices, by fictitious play.

A backward pass prices requests against a crowd of idle drivers and finds one driver's values. A
forward pass finds the crowd that those values draw. The next round uses a mean of the crowds.
"""

import math

import numpy as np

from models.fleet.market import BLUR, GAINS, RIVALS, Market, measure_appeal, request_prices
from models.fleet.simulator import FleetSimulator
from models.fleet.sweeps import admit_priced, best_priced
from models.rideshare.fitting import draws_backward
from models.rideshare.periods import Rules, best_moves
from models.rideshare.simulator import driving_of
from relaxations.inner import Budget, Floats, Ints, kernel, track

ROUNDS = 30
EARLY_PATHS = 40
_STEPS_IN_A_FARE = 36
_DRAWS_A_DRIVER = 100


def trip_length(problem: FleetSimulator) -> float:
    """The mean number of roads in a trip, from an even spread of the trips."""
    trips = problem.city.trips[:: len(problem.city.trips) // 200 + 1].tolist()
    return float(np.mean([problem._driving.roads.distance(*trip) for trip in trips]))


def empty_market(problem: FleetSimulator) -> Market:
    """No values and no prices."""
    lone, horizon = problem._lone, problem.horizon
    fare = abs(driving_of(lone).base) + abs(driving_of(lone).per_cell) * trip_length(problem)
    return Market(
        table=np.zeros((horizon + 1, lone.cells)),
        moves=np.zeros((horizon + 1, lone.cells)),
        idle=np.zeros(horizon),
        rivals=np.zeros((horizon, RIVALS), np.int64),
        appeal=np.tile(np.minimum(np.arange(GAINS) / 16, 1.0), (horizon, 1)),
        step=(fare or 1.0) / _STEPS_IN_A_FARE,
    )


def clear_market(
    problem: FleetSimulator, paths: int, rng: np.random.Generator, budget: Budget
) -> Market:
    """`paths` draws of each period's requests go into the last table."""
    market, rules, start = empty_market(problem), problem._driving.rules, problem.city.start
    crowd = np.zeros_like(market.table)
    crowd[:, start], crowd[0, start] = 1, problem.drivers
    early = budget.share(0.6)
    with track("Pricing requests", ROUNDS) as advance:
        for done in range(ROUNDS):
            drawn, prices = _value(problem, market, crowd, min(paths, EARLY_PATHS), rng, early)
            if not early.left:
                break
            # Drivers choose with the blur that the prices assume. Otherwise a large crowd sets
            # prices at which nobody takes a request, and so stays large.
            prices += rng.uniform(-BLUR, BLUR, prices.shape) * market.step
            for t in range(problem.horizon):
                seen = measure_appeal(rules, market, t, drawn[t], prices[t].ravel())
                market.appeal[t] += (seen - market.appeal[t]) / 2
            drew = np.zeros_like(crowd)
            drew[0, start] = problem.drivers
            _spread(rules, market.table, drawn, prices, drew)
            crowd += (drew - crowd) * 2 / (done + 3)
            advance(1)
    _value(problem, market, crowd, paths, rng, budget)
    return market


def _value(
    problem: FleetSimulator,
    market: Market,
    crowd: Floats,
    paths: int,
    rng: np.random.Generator,
    budget: Budget,
) -> tuple[Ints, Floats]:
    """Renew the market for a crowd. Returns the requests and prices, by period and path."""
    lone, rules = problem._lone, problem._driving.rules
    drawn = np.empty((lone.horizon, paths, lone.requests, 2), np.int64)
    prices = np.empty(drawn.shape[:3])
    for t, requests in draws_backward(lone, paths, rng, budget):
        within = np.cumsum(crowd[t])
        market.idle[t] = within[-1]
        market.rivals[t] = np.searchsorted(within, (np.arange(RIVALS) + 0.5) / RIVALS * within[-1])
        best_moves(rules, market.table[t + 1], market.moves[t])
        priced = request_prices(rules, market, t, requests.reshape(-1, 2)).reshape(
            len(requests), -1
        )
        market.table[t] = mean_best(rules, market.table, t, requests, priced)
        repeated = np.arange(paths) % len(requests)
        drawn[t], prices[t] = requests[repeated], priced[repeated]
    return drawn, prices


@kernel
def mean_best(rules: Rules, table: Floats, t: int, drawn: Ints, prices: Floats) -> Floats:
    """Each cell's best worth after prices, averaged over draws of requests."""
    moves, total = np.empty(table.shape[1]), np.zeros(table.shape[1])
    best_moves(rules, table[t + 1], moves)
    for path in range(len(drawn)):
        best = moves.copy()
        admit_priced(rules, table, t, drawn[path], prices[path], best)
        total += best
    return total / len(drawn)


@kernel
def _spread(rules: Rules, table: Floats, drawn: Ints, prices: Floats, crowd: Floats) -> None:
    """Carry the first period's crowd forward. A cell with more drivers gets more draws."""
    paths, path = drawn.shape[1], 0
    for t in range(rules.horizon):
        for cell in range(crowd.shape[1]):
            draws = min(paths, math.ceil(crowd[t, cell] * _DRAWS_A_DRIVER))
            for _ in range(draws):
                path = (path + 1) % paths
                _, _, free, end = best_priced(
                    rules, table, t, cell, drawn[t, path], prices[t, path]
                )
                crowd[free, end] += crowd[t, cell] / draws
