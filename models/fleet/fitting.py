"""Fitting a fleet's values: the market for the penalty, and then the guide for the policy."""

from dataclasses import replace

import numpy as np

from models.fleet.clearing import clear_market, empty_market, mean_best, trip_length
from models.fleet.dispatch import Guide, assign, list_options, play, worths_of
from models.fleet.simulator import FleetSimulator
from models.fleet.values import Crowding, FleetValues
from models.rideshare.fitting import FITS_SHARE, draws_backward, fit_table
from models.rideshare.periods import Rules
from models.rideshare.simulator import driving_of
from models.rideshare.values import TableValues
from relaxations import GreedyPolicy
from relaxations.inner import (
    RAN_OUT,
    Budget,
    Floats,
    Ints,
    Request,
    greedy_values,
    kernel,
    track,
)

ROUNDS = 8
PATHS = 600
SHIFTS_A_ROUND = 1500  # Of one driver.
DAMPING = 0.4
# What two drivers in one place cost each other, in periods of a driver's earnings, and how fast
# that fades over periods and over roads, in mean trip lengths.
CROWDING = Crowding(cost=0.3, periods=0.3, roads=0.6)
_MOST_ROUNDS = 4 * ROUNDS  # Damped steps have by then forgotten where they began.


def fit_fleet(problem: FleetSimulator, request: Request) -> FleetValues | None:
    """A policy that is greedy on a fleet's values is improved further, and keeps its market."""
    policy = request.policy
    rounds = request.rounds
    paths = request.paths
    budget = request.budget.share(FITS_SHARE)
    start = greedy_values(problem, policy, FleetValues)
    if policy is not None and start is None:
        return None
    goes_on = isinstance(request.start, FleetValues)
    start = request.start if isinstance(request.start, FleetValues) else start
    if problem.drivers == 1:
        return _fit_alone(problem, start, request)
    is_long = request.gap or (goes_on and budget.is_limited)
    rounds = (_MOST_ROUNDS if is_long else ROUNDS) if rounds is None else rounds
    rng = np.random.default_rng([request.seed, 1] if goes_on else request.seed)
    if start is None:
        market = clear_market(problem, paths or PATHS, rng, budget.share(0.5))
        start = FleetValues(problem, market, market.table, _crowding(problem, market.table))
    guide, visits = start.guide, []
    with track("Fitting values", rounds) as advance:
        for done in range(rounds):
            if not budget.left:
                break
            visits.append(_simulate(problem, guide, rng, budget.share(0.3)))
            # Older crowds are kept and the step is damped, or the table would chase its own tail.
            recent = np.concatenate(visits[done // 2 :], axis=1)
            added = _marginal_values(problem, recent, -(-(paths or PATHS) // 2), rng, budget)
            share = DAMPING if done or goes_on else 1.0
            guide = guide._replace(table=guide.table + share * (added - guide.table))
            advance(1)
            if request.watch(FleetValues(problem, start.market, guide.table, start.crowding)):
                break
    values = FleetValues(problem, start.market, guide.table, start.crowding)
    values.shortfalls += (RAN_OUT,) * (not budget.left)
    if budget.is_limited:
        values.means = values.averaged(request.budget.with_grace())
    return values


def _fit_alone(problem: FleetSimulator, start: FleetValues | None, request: Request) -> FleetValues:
    """One driver has no rivals, and its values are those of the ride-share model."""
    lone = problem._lone
    policy = GreedyPolicy(lone, TableValues(lone, start.market.table)) if start else None
    fitted = fit_table(lone, replace(request, policy=policy))
    market = empty_market(problem)._replace(table=fitted.table, moves=fitted.best_moves)
    values = FleetValues(problem, market, fitted.means, Crowding(0.0, 1.0, 1.0))
    values.shortfalls = fitted.shortfalls
    return values


def _crowding(problem: FleetSimulator, table: Floats) -> Crowding:
    length = max(1.0, trip_length(problem))
    earnings = max(0.0, float(table[0, problem.city.start])) / problem.horizon
    return Crowding(CROWDING.cost * earnings, CROWDING.periods * length, CROWDING.roads * length)


def _simulate(
    problem: FleetSimulator, guide: Guide, rng: np.random.Generator, budget: Budget
) -> Ints:
    """By period, episode and driver: the cell in which it is idle, or -1."""
    lone = problem._lone
    periods = np.zeros(problem.drivers, np.int64)
    cells = np.full_like(periods, problem.city.start)
    episodes = [
        play(
            driving_of(lone).rules,
            guide,
            0,
            driving_of(lone).draw(rng, (lone.horizon, lone.requests)),
            periods,
            cells,
        )[1]
        for n in range(SHIFTS_A_ROUND // problem.drivers)
        if not n or budget.left
    ]
    return np.stack(episodes, axis=1)


def _marginal_values(
    problem: FleetSimulator, visits: Ints, paths: int, rng: np.random.Generator, budget: Budget
) -> Floats:
    """Backward in time, what a driver adds to the assignment of a simulated rest of the fleet."""
    lone = problem._lone
    table = np.zeros((lone.horizon + 1, lone.cells))
    for t, drawn in draws_backward(lone, paths, rng, budget):
        fleets = visits[t, np.resize(rng.permutation(visits.shape[1]), len(drawn))]
        others = rng.permuted(fleets, axis=1)[:, 1:].copy()
        losses = _losses(driving_of(lone).rules, table, t, drawn, others)
        table[t] = mean_best(driving_of(lone).rules, table, t, drawn, losses)
    return table


@kernel
def _losses(rules: Rules, table: Floats, t: int, drawn: Ints, others: Ints) -> Floats:
    """By path and request: what the other drivers lose if that request is taken from them."""
    losses = np.empty(drawn.shape[:2])
    for path in range(len(drawn)):
        options = list_options(rules, t, others[path][others[path] >= 0], drawn[path])
        losses[path] = assign(worths_of(options, table), len(rules.moves))[1]
    return losses
