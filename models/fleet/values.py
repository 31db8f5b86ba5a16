"""A fleet's values: each driver's own under fares less prices, and the prices themselves."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from models.fleet.dispatch import Guide, decide, list_options, worths_of
from models.fleet.market import GAINS, RIVALS, Market, request_prices
from models.fleet.simulator import FleetSimulator
from models.fleet.states import DRIVE, FleetState, JointAction
from models.fleet.sweeps import best_priced
from models.rideshare.order_statistics import BestOfRequests
from models.rideshare.simulator import driving_of
from models.rideshare.states import Accept, Busy, Drive, Move, Request
from models.rideshare.values import TableValues
from relaxations import InputError, ModelValues
from relaxations.inner import (
    UNLIMITED,
    Budget,
    Floats,
    Ints,
    OwnValues,
    finite_number,
    track,
    whole_number,
)


class Means(NamedTuple):
    """Exact means over a period's requests: of a driver's own value, and of the sum of prices."""

    own: Floats
    prices: Floats


class Crowding(NamedTuple):
    """Two drivers cost each other `cost * exp(-periods apart / periods - roads apart / roads)`."""

    cost: float
    periods: float
    roads: float


class FleetValues(OwnValues, ModelValues):
    """The sum of the drivers' values in a `market`, and of its prices, present and to come.

    An idle driver is worth the best of `reward - price + table[arrival]`. That sum separates by
    driver, as a penalty must to fit on arcs. A policy is not so bound, and `greedy` does better:
    it assigns requests on what a driver is `adding` to the fleet, less `crowding`.
    """

    problem: FleetSimulator

    def __init__(
        self, problem: FleetSimulator, market: Market, adding: Floats, crowding: Crowding
    ) -> None:
        self.problem, self.market, self.crowding = problem, market, crowding
        self.guide = Guide(
            adding,
            crowding.cost * np.exp(-np.arange(problem.horizon) / crowding.periods),
            np.exp(-np.arange(problem._driving.roads.graph.farthest + 1) / crowding.roads),
        )

    @property
    def can_go_on(self) -> bool:
        return self.problem.drivers > 1

    def prices(self, t: int, requests: Ints) -> Floats:
        return request_prices(self.problem._driving.rules, self.market, t, requests)

    @cached_property
    def means(self) -> Means:
        return self.averaged(UNLIMITED)

    def averaged(self, budget: Budget) -> Means:
        lone = self.problem._lone
        (trips, chances), best_of = driving_of(lone).distinct_trips, BestOfRequests(lone)
        means = Means(np.zeros_like(self.market.table), np.zeros(len(self.market.table)))
        with track("Averaging over requests", lone.horizon) as advance:
            for t in range(lone.horizon):
                prices = self.prices(t, trips)
                means.prices[t] = lone.requests * (prices @ chances)
                means.own[t] = best_of(self.market.table, t, prices, budget)
                advance(1)
        return means

    def __call__(self, t: int, state: FleetState) -> float:
        if whole_number("The time t", t) >= self.problem.horizon:
            return 0.0
        earned, periods, cells = self.problem._next_idle(t, state)
        rules, requests = self.problem._driving.rules, as_array(state.requests)
        prices, busy = self.prices(t, requests), periods > t
        total = earned.sum() + self.means.own[periods[busy], cells[busy]].sum()
        for cell in cells[~busy].tolist():
            total += best_priced(rules, self.market.table, t, cell, requests, prices)[0]
        return float(total + prices.sum() + self.means.prices[t + 1 :].sum())

    def expected(self, t: int, state: FleetState, action: JointAction) -> float:
        total = float(self.means.prices[t + 1 :].sum())
        for driver, own in zip(state.drivers, action, strict=True):
            reward, arrival, cell = self.problem._journey(t, driver, own)
            total += reward + self.means.own.item(arrival, cell)
        return total

    def expected_start(self) -> float:
        own = self.means.own[0, self.problem.city.start]
        return float(self.problem.drivers * own + self.means.prices.sum())

    def greedy(self, t: int, state: FleetState) -> JointAction:
        return self.action(state, self.choices(t, state))

    def choices(self, t: int, state: FleetState, bias: Floats | float = 0.0) -> Ints:
        """Each idle driver's choice, moves first, with `bias` added by idle driver and choice."""
        whole_number("The time t", t, 0, self.problem.horizon - 1)
        rules, (_, periods, cells) = self.problem._driving.rules, self.problem._next_idle(t, state)
        options = list_options(rules, t, cells[periods == t], as_array(state.requests))
        worths = worths_of(options, self.guide.table) + bias
        return decide(rules, self.guide, options, worths, periods[periods > t], cells[periods > t])

    def action(self, state: FleetState, choices: Ints) -> JointAction:
        numbers = iter(choices.tolist())

        def name(driver: int | Busy) -> Move | Accept | Drive:
            if isinstance(driver, Busy):
                return DRIVE
            moves, k = self.problem._driving.moves[driver], next(numbers)
            return moves[k] if k < len(moves) else Accept(*state.requests[k - len(moves)])

        return tuple(map(name, state.drivers))

    def content(self) -> dict[str, Any]:
        arrays = {
            name: getattr(self.market, name) for name in ("table", "idle", "rivals", "appeal")
        }
        return {
            **{name: array.tolist() for name, array in arrays.items()},
            "step": self.market.step,
            "adding": self.guide.table.tolist(),
            "crowding": self.crowding._asdict(),
        }

    @classmethod
    def from_content(cls, problem: FleetSimulator, content: Mapping[str, Any]) -> Self:
        def rows(name: str, *shape: int, below: float = np.inf) -> Floats:
            array = np.array(content[name], dtype=float)
            if (
                array.shape != (problem.horizon, *shape)
                or not ((array >= 0) & (array < below)).all()
            ):
                raise InputError(f"{name} has the wrong shape, or a number out of range.")
            return array

        own, adding = (TableValues(problem._lone, content[name]) for name in ("table", "adding"))
        rivals = rows("rivals", RIVALS, below=problem._lone.cells).astype(np.int64)
        step = finite_number("step", content["step"], positive=True)
        market = Market(
            own.table, own.best_moves, rows("idle"), rivals, rows("appeal", GAINS), step
        )
        crowding = [
            finite_number(name, content["crowding"][name], positive=name != "cost")
            for name in Crowding._fields
        ]
        return cls(problem, market, adding.table, Crowding(*crowding))


def as_array(requests: Sequence[Request]) -> Ints:
    return np.array(requests, np.int64).reshape(-1, 2)
