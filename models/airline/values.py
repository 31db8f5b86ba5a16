"""Value estimates that add up over the legs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models.airline.legs import Terms, shares_of, solve_legs
from models.airline.market import Booking
from models.airline.problem import ACCEPT, REFUSE, Airline
from relaxations.errors import InputError
from relaxations.penalties import Penalty, model_terms
from relaxations.protocols import ModelValues


class LegValues(ModelValues):
    """The values of legs that each sell their own seats, for their shares of the fares.

    `split[t, itinerary]` is the part of a two-leg fare that goes to its first leg. With `v` a leg's
    value before a request is seen, the leg is worth `max(share + v(t+1, seats-1), v(t+1, seats))`
    once it is asked for, and `v(t+1, seats)` if it is full or not asked for. The mean of that is
    `v(t, seats)`. For any split, `expected_start()` is a Lagrangian bound on the optimum.
    """

    problem: Airline

    def __init__(self, problem: Airline, split: ArrayLike) -> None:
        market, given = problem._arrays, np.array(split, dtype=float)
        if given.shape != market.chances.shape or not ((given >= 0) & (given <= 1)).all():
            raise InputError("A split needs a number from 0 to 1 for each period and itinerary.")
        self.problem = problem
        self.split = np.ascontiguousarray(given)
        self.shares = shares_of(market, self.split)
        self.table = solve_legs(market, self.shares)

    def __call__(self, t: int, state: Booking) -> float:
        if t >= self.problem.horizon:
            return 0.0
        value = self._before_request(t + 1, state.seats)
        if state.request is not None:
            for hop, leg in enumerate(self.problem._routes[state.request]):
                if state.seats[leg]:
                    share = self.shares.item(t, self.problem._numbers[state.request], hop)
                    value += max(share - self._price(t, leg, state.seats[leg]), 0.0)
        return value

    def expected(self, t: int, state: Booking, action: str) -> float:
        gain = self._margin(t, state) if action == ACCEPT else 0.0
        return self._before_request(t + 1, state.seats) + gain

    def expected_start(self) -> float:
        return self._before_request(0, self.problem._seats)

    def greedy(self, t: int, state: Booking) -> str:
        sells = ACCEPT in self.problem.actions(t, state) and self._margin(t, state) >= 0
        return ACCEPT if sells else REFUSE

    def content(self) -> dict[str, Any]:
        return {"split": self.split.tolist()}

    def _before_request(self, t: int, seats: Sequence[int]) -> float:
        edge, entry = self.table.shape[2] - 1, self.table.item
        return float(sum([entry(t, leg, min(left, edge)) for leg, left in enumerate(seats)]))

    def _price(self, t: int, leg: int, seats: int) -> float:
        if seats >= self.table.shape[2]:
            return 0.0
        return float(self.table.item(t + 1, leg, seats) - self.table.item(t + 1, leg, seats - 1))

    def _margin(self, t: int, state: Booking) -> float:
        """The request's fare, less the prices of the seats that it takes."""
        assert state.request is not None
        margin = self.problem.market.fares[state.request]
        for leg in self.problem._routes[state.request]:
            margin -= self._price(t, leg, state.seats[leg])
        return margin


def leg_terms(problem: Airline, penalty: Penalty) -> Terms | None:
    """A penalty as arrays for kernels, or None if it is not made of leg values."""
    terms = model_terms(problem, penalty)
    if terms is None:
        return None
    # A subclass may have changed the values, and so the penalty.
    parts = [values for _, values in terms if type(values) is LegValues]
    if len(parts) != len(terms):
        return None
    return Terms(
        np.array([weight for weight, _ in terms], dtype=float),
        np.array([values.shares for values in parts] or np.zeros((0, 1, 1, 1))),
        np.array([values.table for values in parts] or np.zeros((0, 1, 1, 1))),
    )
