"""A dynamic program for each item, which pays for capacity what the other items would lose."""

import numpy as np

from models.inventory.simulator import InventorySimulator
from models.inventory.stage import Stage
from models.inventory.values import ItemValues
from relaxations import Scenario
from relaxations.inner import Floats, Ints, Stream, derive, track

ROUNDS = 6
PATHS = 500


def fit_items(
    problem: InventorySimulator, rounds: int | None, paths: int | None, seed: int
) -> ItemValues:
    """Values for each item, which at first has the machine to itself.

    Each round plays the greedy policy on pilot scenarios, and solves every item again beside the
    stocks that the others had.
    """
    rounds, paths = ROUNDS if rounds is None else rounds, paths or PATHS
    stage, pilot = Stage(problem), derive(seed, Stream.PILOT)
    tables = np.zeros((problem.horizon + 1, len(problem.items), len(stage.levels)))
    for t in reversed(range(problem.horizon)):
        tables[t] = _offers(stage, tables, t).min(axis=2)
    scenarios = [Scenario.draw(problem, pilot, index) for index in range(paths if rounds else 0)]
    with track("Fitting values", rounds) as advance:
        for _ in range(rounds):
            stocks = _play(stage, tables, scenarios)
            for t in reversed(range(problem.horizon)):
                tables[t] = _beside_others(stage, _offers(stage, tables, t), stocks[t])
            advance(1)
    return ItemValues(problem, tables[:-1])


def _offers(stage: Stage, tables: Floats, t: int) -> Floats:
    return stage.offers(stage.prospects(t, tables[t + 1]))


def _at(offers: Floats, stocks: Ints) -> Floats:
    return np.take_along_axis(offers, stocks[:, :, None], axis=1)


def _play(stage: Stage, tables: Floats, scenarios: list[Scenario]) -> list[Ints]:
    """The greedy policy's stocks `[item, scenario]` in each period."""
    demands = np.array([scenario.outcomes for scenario in scenarios]).transpose(1, 2, 0)
    stocks = [np.array([scenario.start for scenario in scenarios]).T]
    for t, demand in enumerate(demands[:-1]):
        orders = stage.share(_at(_offers(stage, tables, t), stocks[t]))
        stocks.append(np.maximum(stocks[t] + orders - demand, 0))
    return stocks


def _beside_others(stage: Stage, offers: Floats, stocks: Ints) -> Floats:
    """`[item, stock]`: the mean least cost of all items, with this one's stock put in each sample.

    Each item's row holds the cost of all, so the rows are shifted until they add up to it once.
    """
    sampled = _at(offers, stocks)
    before, after = stage.least_costs(sampled), stage.least_costs(sampled[::-1])[::-1]
    table = np.empty(offers.shape[:2])
    for i, offer in enumerate(offers):
        others = [
            (before[i][:, : free + 1] + after[i + 1][:, free::-1]).min(axis=1)
            for free in stage.capacity - np.arange(offer.shape[1])
        ]
        table[i] = (offer[:, :, None] + np.array(others)).min(axis=1).mean(axis=1)
    table -= before[-1][:, -1].mean() * (1 - 1 / len(offers))
    return table
