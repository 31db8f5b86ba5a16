"""Fitting the table of values by simulation, from every period and cell at once."""

import numpy as np

from models.rideshare.network import sweep
from models.rideshare.periods import Rules, worth_by_approach
from models.rideshare.problem import RideShare
from models.rideshare.roads import distances_from
from models.rideshare.states import Idle, Requests
from models.rideshare.values import TableValues
from relaxations.compiled import Floats, Ints, kernel, signed
from relaxations.episodes import ask, begin
from relaxations.policies import greedy_values
from relaxations.problem import Policy
from relaxations.progress import track

ROUNDS = 4
PATHS = 1000
HINDSIGHT_PATHS = 100
POLICY_CALLS = 400_000


def fit_table(
    problem: RideShare, policy: Policy | None, rounds: int | None, paths: int | None, seed: int
) -> TableValues:
    """`paths` is the effort of the last stage. Earlier ones only steer it, and get a tenth."""
    rng, rounds = np.random.default_rng(seed), ROUNDS if rounds is None else rounds
    last = paths or PATHS
    early = min(last, max(50, last // 10))
    guide = greedy_values(problem, policy)
    with track("Fitting values", rounds + 1) as advance:
        if policy is None:
            table = _mean_hindsight(problem, early if rounds else paths or HINDSIGHT_PATHS, rng)
        elif isinstance(guide, TableValues):
            table = _greedy_values(problem, guide._means, early if rounds else last, rng)
        else:
            affordable = int(np.clip(POLICY_CALLS // (problem.cells * problem.horizon), 5, PATHS))
            table = _policy_values(problem, policy, paths or affordable, rng)
        advance(1)
        for left in reversed(range(rounds)):
            table = _greedy_values(problem, table, early if left else last, rng)
            advance(1)
    return TableValues(problem, table)


def _draw_evenly(problem: RideShare, paths: int, rng: np.random.Generator) -> Ints:
    """Requests by path for one period, in which each trip comes about as often as it should."""
    (trips, chances), size = problem._distinct_trips, paths * problem.requests
    spots = (np.arange(size) + rng.random()) / size
    drawn = np.searchsorted(np.cumsum(chances)[:-1], spots, side="right")
    return np.take(trips, rng.permutation(drawn).reshape(paths, -1), axis=0)


def _mean_hindsight(problem: RideShare, paths: int, rng: np.random.Generator) -> Floats:
    free = np.zeros((problem.horizon + 1, problem.cells))
    total = np.zeros_like(free)
    for _ in range(paths):
        total += sweep(problem._rules, problem.own_outcomes(rng).array, free, 0)
    return total / paths


def _greedy_values(
    problem: RideShare, guide: Floats, paths: int, rng: np.random.Generator
) -> Floats:
    """The values of acting greedily on `guide`: one simulated step, then the later values."""
    table = np.zeros_like(guide)
    for t in reversed(range(problem.horizon)):
        table[t] = _simulate_period(
            problem._rules, guide, table, t, _draw_evenly(problem, paths, rng)
        )
    return table


def _policy_values(
    problem: RideShare, policy: Policy, paths: int, rng: np.random.Generator
) -> Floats:
    """The readable twin of `_greedy_values`, for any policy."""
    table, own_rng = np.zeros((problem.horizon + 1, problem.cells)), rng.spawn(1)[0]
    for t in reversed(range(problem.horizon)):
        for requests in Requests(_draw_evenly(problem, paths, rng)):
            for cell in range(problem.cells):
                state = Idle(cell, requests)
                begin(policy, own_rng)
                action = ask(problem, policy, t, state, own_rng)
                reward, arrival, end = problem._journey(t, state, action)
                table[t, cell] += (reward + table[arrival, end]) / paths
    return table


@kernel
def _simulate_period(rules: Rules, guide: Floats, table: Floats, t: int, drawn: Ints) -> Floats:
    """Choose by `guide` and score by `table`, in every cell, for each draw of requests."""
    cells = table.shape[1]
    move_looks, move_earns = guide[t + 1].copy(), table[t + 1].copy()
    for to in rules.moves[1:]:
        for cell in range(cells):
            if guide[t + 1, to[cell]] - rules.cost > move_looks[cell]:
                move_looks[cell] = guide[t + 1, to[cell]] - rules.cost
                move_earns[cell] = table[t + 1, to[cell]] - rules.cost
    total, looks, earns = np.zeros(cells), np.empty(cells), np.empty(cells)
    ride_looks, ride_earns = np.empty((2, rules.graph.farthest + 1))
    for requests in drawn:
        for cell in range(cells):
            looks[cell], earns[cell] = move_looks[cell], move_earns[cell]
        for origin, destination in requests:
            approach = distances_from(rules.graph, origin)
            length = signed(approach[destination])
            worth_by_approach(rules, guide, t, length, destination, ride_looks)
            worth_by_approach(rules, table, t, length, destination, ride_earns)
            for cell in range(cells):
                look, earn = ride_looks[approach[cell]], ride_earns[approach[cell]]
                earns[cell] = earn if look > looks[cell] else earns[cell]
                looks[cell] = max(look, looks[cell])
        for cell in range(cells):
            total[cell] += earns[cell]
    return total / len(drawn)
