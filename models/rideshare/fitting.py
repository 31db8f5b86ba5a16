"""Fitting the table of values by simulation, from every period and cell at once."""

from collections.abc import Iterator

import numpy as np

from models.rideshare.network import sweep
from models.rideshare.periods import Rules, admit_requests, best_moves, worth_by_approach
from models.rideshare.roads import distances_from
from models.rideshare.simulator import RideShareSimulator
from models.rideshare.states import Idle, Requests
from models.rideshare.values import TableValues
from relaxations.inner import (
    Floats,
    Ints,
    Policy,
    ask,
    begin,
    greedy_values,
    kernel,
    signed,
    tracked,
)

REQUESTS_A_PERIOD = 6000
HINDSIGHT_PATHS = 100
POLICY_CALLS = 400_000


def fit_table(
    problem: RideShareSimulator,
    policy: Policy | None,
    rounds: int | None,
    paths: int | None,
    seed: int,
) -> TableValues:
    """A round works backward and is greedy on the later values that it has just fitted.

    It covers every period and cell, so it owes nothing to the values that it starts from. One
    round is enough, and further ones are averaged with it.
    """
    rng, effort = np.random.default_rng(seed), paths or REQUESTS_A_PERIOD // problem.requests
    guide = greedy_values(problem, policy, TableValues)
    if rounds != 0:
        tables = (_improved_values(problem, effort, rng) for _ in range(rounds or 1))
        return TableValues(problem, sum(tables) / (rounds or 1))
    if policy is None:
        return TableValues(problem, _mean_hindsight(problem, paths or HINDSIGHT_PATHS, rng))
    if guide is not None:
        return TableValues(problem, _greedy_values(problem, guide.means, effort, rng))
    affordable = int(np.clip(POLICY_CALLS // (problem.cells * problem.horizon), 5, effort))
    return TableValues(problem, _policy_values(problem, policy, paths or affordable, rng))


def _draw_evenly(problem: RideShareSimulator, paths: int, rng: np.random.Generator) -> Ints:
    """One period's requests by path, drawn systematically from the trips in order of length.

    The long ones, which decide the values, then come as often as they should.
    """
    (trips, chances), order = problem._driving.distinct_trips, problem._driving.trips_by_length
    size = paths * problem.requests
    spots = (np.arange(size) + rng.random()) / size
    drawn = order[np.searchsorted(np.cumsum(chances[order])[:-1], spots, side="right")]
    return np.take(trips, rng.permutation(drawn).reshape(paths, -1), axis=0)


def draws_backward(
    problem: RideShareSimulator, paths: int, rng: np.random.Generator
) -> Iterator[tuple[int, Ints]]:
    for t in tracked("Fitting values", range(problem.horizon)[::-1]):
        yield t, _draw_evenly(problem, paths, rng)


def _improved_values(problem: RideShareSimulator, paths: int, rng: np.random.Generator) -> Floats:
    table = np.zeros((problem.horizon + 1, problem.cells))
    for t, drawn in draws_backward(problem, paths, rng):
        table[t] = _mean_best(problem._driving.rules, table, t, drawn)
    return table


def _mean_hindsight(problem: RideShareSimulator, paths: int, rng: np.random.Generator) -> Floats:
    free = np.zeros((problem.horizon + 1, problem.cells))
    total = np.zeros_like(free)
    for _ in range(paths):
        total += sweep(
            problem._driving.rules,
            problem._driving.draw(rng, (problem.horizon, problem.requests)),
            free,
            0,
        )
    return total / paths


def _greedy_values(
    problem: RideShareSimulator, guide: Floats, paths: int, rng: np.random.Generator
) -> Floats:
    """The values of acting greedily on `guide`: one simulated step, then the later values."""
    table = np.zeros_like(guide)
    for t, drawn in draws_backward(problem, paths, rng):
        table[t] = _simulate_period(problem._driving.rules, guide, table, t, drawn)
    return table


def _policy_values(
    problem: RideShareSimulator, policy: Policy, paths: int, rng: np.random.Generator
) -> Floats:
    """The readable twin of `_greedy_values`, for any policy."""
    table, own_rng = np.zeros((problem.horizon + 1, problem.cells)), rng.spawn(1)[0]
    for t, drawn in draws_backward(problem, paths, rng):
        for requests in Requests(drawn):
            for cell in range(problem.cells):
                state = Idle(cell, requests)
                begin(policy, own_rng)
                action = ask(problem, policy, t, state, own_rng)
                reward, arrival, end = problem._driving.journey(t, state, action)
                table[t, cell] += (reward + table[arrival, end]) / paths
    return table


@kernel
def _mean_best(rules: Rules, table: Floats, t: int, drawn: Ints) -> Floats:
    """The mean, over the draws of requests, of each cell's best action."""
    total, moves, best = np.zeros((3, table.shape[1]))
    best_moves(rules, table[t + 1], moves)
    for requests in drawn:
        for cell in range(len(best)):
            best[cell] = moves[cell]
        admit_requests(rules, table, t, requests, best)
        for cell in range(len(best)):
            total[cell] += best[cell]
    return total / len(drawn)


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
