"""The greedy policy's decision: an assignment on fitted values, with the drivers kept apart.

On values of period and cell alone, all drivers head for the same best place. So each pair pays for
being idle next at about the same time and place.
"""

from typing import NamedTuple

import numpy as np

from models.fleet.matching import match
from models.rideshare.periods import Rules, ride
from models.rideshare.roads import distances_from
from relaxations.inner import Floats, Ints, kernel, signed

_PASSES = 2


class Guide(NamedTuple):
    """`table[t, cell]` is what a driver adds to the fleet by being idle there.

    Two drivers cost each other `by_periods[periods apart] * by_roads[roads apart]`.
    """

    table: Floats
    by_periods: Floats
    by_roads: Floats


class Options(NamedTuple):
    """By driver and choice, moves first: the reward, and when and where it is idle again."""

    reward: Floats
    arrival: Ints
    end: Ints


@kernel
def list_options(rules: Rules, t: int, cells: Ints, requests: Ints) -> Options:
    moves = len(rules.moves)
    reward = np.full((len(cells), moves + len(requests)), -np.inf)
    arrival, end = np.full(reward.shape, t + 1, np.int64), np.zeros(reward.shape, np.int64)
    for driver in range(len(cells)):
        for k in range(moves):
            reward[driver, k], end[driver, k] = -rules.cost * (k > 0), rules.moves[k, cells[driver]]
        for k in range(len(requests)):
            if requests[k, 0] >= 0:
                earned, free = ride(rules, t, cells[driver], requests[k, 0], requests[k, 1])
                reward[driver, moves + k], arrival[driver, moves + k] = earned, free
                end[driver, moves + k] = requests[k, 1]
    return Options(reward, arrival, end)


@kernel
def worths_of(options: Options, table: Floats) -> Floats:
    worths = options.reward.copy()
    for driver in range(worths.shape[0]):
        for k in range(worths.shape[1]):
            worths[driver, k] += table[options.arrival[driver, k], options.end[driver, k]]
    return worths


@kernel
def assign(worths: Floats, moves: int) -> tuple[Ints, Floats]:
    """The choices with the highest total worth, and what each request adds to that total."""
    choices = np.empty(len(worths), np.int64)
    gains = np.empty((worths.shape[1] - moves, len(worths)))
    for driver in range(len(worths)):
        choices[driver] = worths[driver, :moves].argmax()
        for k in range(len(gains)):
            gains[k, driver] = worths[driver, moves + k] - worths[driver, choices[driver]]
    taken, prices = match(gains)
    for driver in range(len(worths)):
        if taken[driver] >= 0:
            choices[driver] = moves + taken[driver]
    return choices, prices


@kernel
def _keep_away(
    rules: Rules, guide: Guide, period: int, cell: int, arrival: Ints, end: Ints, worth: Floats
) -> None:
    """Lower one driver's worths for another driver who is next idle at `period` and `cell`."""
    if period < rules.horizon:
        away = distances_from(rules.graph, cell)
        for k in range(len(worth)):
            if arrival[k] < rules.horizon:
                apart = abs(arrival[k] - period)
                worth[k] -= guide.by_periods[apart] * guide.by_roads[signed(away[end[k]])]


@kernel
def decide(
    rules: Rules, guide: Guide, options: Options, worths: Floats, periods: Ints, cells: Ints
) -> Ints:
    """The idle drivers' choices. `periods` and `cells` say when and where the others are idle."""
    (_, arrival, end), moves, worths = options, len(rules.moves), worths.copy()
    for driver in range(len(worths)):
        for other in range(len(periods)):
            own = worths[driver]
            _keep_away(
                rules, guide, periods[other], cells[other], arrival[driver], end[driver], own
            )
    choices, _ = assign(worths, moves)
    # What the idle drivers cost each other fits in no assignment, so each then answers the rest.
    for _ in range(_PASSES if len(worths) > 1 else 0):
        for driver in range(len(worths)):
            own = worths[driver].copy()
            for other, k in enumerate(choices):
                if other != driver:
                    period, cell = arrival[other, k], end[other, k]
                    _keep_away(rules, guide, period, cell, arrival[driver], end[driver], own)
                    if k >= moves:
                        own[k] = -np.inf
            if own.max() > own[choices[driver]]:
                choices[driver] = own.argmax()
    return choices


@kernel
def play(
    rules: Rules, guide: Guide, start: int, seen: Ints, periods: Ints, cells: Ints
) -> tuple[float, Ints]:
    """Follow the guide from period `start`, for drivers first idle at `periods` and `cells`.

    Returns the rewards, and by period and driver the cell in which it is idle, or -1.
    """
    periods, cells = periods.copy(), cells.copy()
    total, visits = 0.0, np.full((rules.horizon, len(cells)), -1, np.int64)
    for t in range(start, rules.horizon):
        idle, busy = np.flatnonzero(periods == t), np.flatnonzero(periods != t)
        if len(idle):
            options = list_options(rules, t, cells[idle], seen[t])
            worths = worths_of(options, guide.table)
            choices = decide(rules, guide, options, worths, periods[busy], cells[busy])
            for number, k in enumerate(choices):
                driver = idle[number]
                visits[t, driver], total = cells[driver], total + options.reward[number, k]
                periods[driver], cells[driver] = options.arrival[number, k], options.end[number, k]
    return total, visits
