"""Value estimates from a table over period and cell."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models.rideshare.order_statistics import BestOfRequests
from models.rideshare.periods import best_choice, best_moves
from models.rideshare.simulator import RideShareSimulator
from models.rideshare.states import Accept, Busy, Drive, Idle, Move, Request
from relaxations import InputError, ModelValues
from relaxations.inner import UNLIMITED, Budget, Floats, OwnValues, tracked


class TableValues(OwnValues, ModelValues):
    """Values from `table[t, cell]`: the worth of being idle there before the requests are seen.

    An idle state is worth the best of `reward + table[arrival]` over its actions. The table has
    a row for each period, and may have one more for the horizon, which must be zero. Any table
    gives a valid penalty, with an exact expectation, at the speed of a fitted one.
    """

    problem: RideShareSimulator

    def __init__(self, problem: RideShareSimulator, table: ArrayLike) -> None:
        horizon, cells = problem.horizon, problem.cells
        try:
            given = np.array(table, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise InputError("The table must be a rectangle of numbers.") from None
        if given.shape not in ((horizon, cells), (horizon + 1, cells)):
            raise InputError(
                f"The table needs {horizon} rows (periods) of {cells} cells, not {given.shape}."
            )
        if not np.isfinite(given).all() or given[horizon:].any():
            raise InputError("The table must be finite, and zero in a row for the horizon.")
        self.problem = problem
        self.table = np.zeros((horizon + 1, cells))
        self.table[:horizon] = given[:horizon]

    @cached_property
    def best_moves(self) -> Floats:
        best = np.zeros_like(self.table)
        for t in range(self.problem.horizon):
            best_moves(self.problem._driving.rules, self.table[t + 1], best[t])
        return best

    @cached_property
    def means(self) -> Floats:
        """The mean of these values over the requests, for each period and cell."""
        return self.averaged(UNLIMITED)

    def averaged(self, budget: Budget) -> Floats:
        means, best_of = np.zeros_like(self.table), BestOfRequests(self.problem)
        for t in tracked("Averaging over requests", range(self.problem.horizon)):
            means[t] = best_of(self.table, t, None, budget)
        return means

    def __call__(self, t: int, state: Idle | Busy) -> float:
        if t >= self.problem.horizon:
            return 0.0
        if isinstance(state, Busy):
            return self.expected(t, state, Drive())
        requests = self.problem._driving.requests_at(t, state)
        _, reward, arrival, cell = best_choice(
            self.problem._driving.rules, self.table, t, state.location, requests
        )
        return reward + float(self.table.item(arrival, cell))

    def expected(self, t: int, state: Idle | Busy, action: Move | Accept | Drive) -> float:
        reward, arrival, cell = self.problem._driving.journey(t, state, action)
        return reward + float(self.means.item(arrival, cell))

    def expected_start(self) -> float:
        return float(self.means[0, self.problem.city.start])

    def charge(
        self, t: int, state: Idle | Busy, action: Move | Accept | Drive, outcome: Sequence[Request]
    ) -> float:
        """Only a step after which the driver is idle depends on the outcome."""
        _, arrival, cell = self.problem._driving.journey(t, state, action)
        if arrival > t + 1:
            return 0.0
        return self(arrival, Idle(cell, tuple(outcome))) - float(self.means.item(arrival, cell))

    def greedy(self, t: int, state: Idle | Busy) -> Move | Accept | Drive:
        if isinstance(state, Busy):
            return Drive()
        requests = self.problem._driving.requests_at(t, state)
        choice = best_choice(self.problem._driving.rules, self.means, t, state.location, requests)[
            0
        ]
        return self.problem._driving.action(state.location, choice, requests)

    def content(self) -> dict[str, Any]:
        return {"table": self.table[:-1].tolist()}
