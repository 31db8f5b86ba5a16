"""Fitting the table of values by simulation, from every period and cell at once."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from models.rideshare.network import sweep
from models.rideshare.periods import Rules, admit_requests, best_moves, worth_by_approach
from models.rideshare.roads import distances_from
from models.rideshare.simulator import RideShareSimulator
from models.rideshare.states import Idle, Requests
from models.rideshare.values import TableValues
from relaxations.inner import (
    RAN_OUT,
    UNLIMITED,
    Budget,
    Floats,
    Ints,
    Policy,
    Request,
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
FIRST_PATHS = 8  # Where time is short, the first period shows what a path costs.
FITS_SHARE = 0.5  # Of the time. The exact means of the values need the rest.

Draws = Iterator[tuple[int, Ints]]


def fit_table(problem: RideShareSimulator, request: Request) -> TableValues:
    """A round works backward and is greedy on the later values that it has just fitted.

    It covers every period and cell, so it owes nothing to the values that it starts from. One
    round is enough, and further ones are averaged with it.
    """
    policy = request.policy
    rounds = request.rounds
    paths = request.paths
    budget = request.budget.share(FITS_SHARE)
    whole = request.budget.with_grace()
    for cell in whole.watch(range(problem.cells * whole.is_limited), "Finding the routes"):
        problem._driving.roads.distance(0, cell)
    rng = np.random.default_rng(request.seed)
    effort = paths or REQUESTS_A_PERIOD // problem.requests
    draws = partial(draws_backward, problem, rng=rng, budget=budget)
    guide = greedy_values(problem, policy, TableValues)
    if rounds != 0:
        turns = (n for n in range(rounds or 1) if not n or budget.left)
        table = np.mean([_improved_values(problem, draws(effort)) for _ in turns], axis=0)
    elif policy is None:
        table = _mean_hindsight(problem, paths or HINDSIGHT_PATHS, rng, budget)
    elif guide is not None:
        table = _greedy_values(problem, guide.means, draws(effort))
    else:
        affordable = int(np.clip(POLICY_CALLS // (problem.cells * problem.horizon), 5, effort))
        table = _policy_values(
            problem,
            policy,
            rng.spawn(1)[0],
            draws(paths or affordable),
            request.budget.with_grace(),
        )
    values = TableValues(problem, table)
    values.shortfalls += (RAN_OUT,) * (not budget.left)
    if whole.is_limited:
        values.means = values.averaged(whole)
    return values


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
    problem: RideShareSimulator, paths: int, rng: np.random.Generator, budget: Budget = UNLIMITED
) -> Draws:
    """Fewer paths in a period, where the last one took more than its share of the time."""
    size = min(paths, FIRST_PATHS) if budget.is_limited else paths
    for t in tracked("Fitting values", range(problem.horizon)[::-1]):
        began = time.monotonic()
        yield t, _draw_evenly(problem, size, rng)
        size = int(np.clip(size * budget.left / ((time.monotonic() - began) * t or 1e-9), 1, paths))


def _improved_values(problem: RideShareSimulator, draws: Draws) -> Floats:
    table = np.zeros((problem.horizon + 1, problem.cells))
    for t, drawn in draws:
        table[t] = _mean_best(problem._driving.rules, table, t, drawn)
    return table


def _mean_hindsight(
    problem: RideShareSimulator, paths: int, rng: np.random.Generator, budget: Budget
) -> Floats:
    free, driving = np.zeros((problem.horizon + 1, problem.cells)), problem._driving
    total, done = np.zeros_like(free), 0
    while done < paths and (budget.left or not done):
        total += sweep(
            driving.rules, driving.draw(rng, (problem.horizon, problem.requests)), free, 0
        )
        done += 1
    return total / done


def _greedy_values(problem: RideShareSimulator, guide: Floats, draws: Draws) -> Floats:
    """The values of acting greedily on `guide`: one simulated step, then the later values."""
    table = np.zeros_like(guide)
    for t, drawn in draws:
        table[t] = _simulate_period(problem._driving.rules, guide, table, t, drawn)
    return table


def _policy_values(
    problem: RideShareSimulator,
    policy: Policy,
    rng: np.random.Generator,
    draws: Draws,
    budget: Budget,
) -> Floats:
    """The readable twin of `_greedy_values`, for any policy."""
    table = np.zeros((problem.horizon + 1, problem.cells))
    for t, drawn in draws:
        for requests in budget.watch(Requests(drawn), "Asking the policy about every cell"):
            for cell in range(problem.cells):
                state = Idle(cell, requests)
                begin(policy, rng)
                action = ask(problem, policy, t, state, rng)
                reward, arrival, end = problem._driving.journey(t, state, action)
                table[t, cell] += (reward + table[arrival, end]) / len(drawn)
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
