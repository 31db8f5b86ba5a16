"""Value estimates that add up over the legs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models.airline.legs import Terms, shares_of, solve_legs
from models.airline.market import Booking
from models.airline.simulator import ACCEPT, REFUSE, AirlineSimulator
from relaxations import InputError, ModelValues, Penalty
from relaxations.inner import Floats, model_terms


class LegValues(ModelValues):
    """A state's worth as a sum over the legs: a mean, and a surprise that the request brings.

    The surprise is that of legs which sell on their own, where `split[t, itinerary]` is the part of
    a two-leg fare that goes to its first leg. With `v` its `table`, such a leg is worth
    `max(share + v(t+1, seats-1), v(t+1, seats))` once it is asked for, `v(t+1, seats)` if it is
    full or not asked for, and `v(t, seats)` on average.

    `means[t, leg, seats]` may take the place of that average. The penalty depends on the split
    alone, and the greedy policy on the means alone.
    """

    problem: AirlineSimulator

    def __init__(
        self, problem: AirlineSimulator, split: ArrayLike, means: ArrayLike | None = None
    ) -> None:
        market, self.split = problem._arrays, np.array(split, dtype=float, order="C")
        if self.split.shape != market.chances.shape or not (abs(self.split - 0.5) <= 0.5).all():
            raise InputError("A split needs a number from 0 to 1 for each period and itinerary.")
        self.problem = problem
        self.shares = shares_of(market, self.split)
        self.table = solve_legs(market, self.shares)
        self.means = self.table if means is None else np.array(means, dtype=float, order="C")
        if self.means.shape != self.table.shape or not np.isfinite(self.means).all():
            raise InputError(f"The means must be finite, and of the shape {self.table.shape}.")
        if self.means[-1].any():
            raise InputError("The means must be zero at the horizon.")

    @property
    def lagrangian_bound(self) -> float:
        """What the legs would earn on their own. No policy earns more, whatever the split."""
        return _total(self.table, 0, self.problem._seats)

    def __call__(self, t: int, state: Booking) -> float:
        if t >= self.problem.horizon:
            return 0.0
        seats, request = state
        surprise = _total(self.table, t + 1, seats) - _total(self.table, t, seats)
        if request is not None:
            for hop, leg in enumerate(self.problem._routes[request]):
                share = self.shares.item(t, self.problem._numbers[request], hop)
                surprise += max(share - _price(self.table, t, leg, seats[leg]), 0.0)
        return _total(self.means, t, seats) + surprise

    def expected(self, t: int, state: Booking, action: str) -> float:
        gain = self._margin(t, state) if action == ACCEPT else 0.0
        return _total(self.means, t + 1, state.seats) + gain

    def expected_start(self) -> float:
        return _total(self.means, 0, self.problem._seats)

    def greedy(self, t: int, state: Booking) -> str:
        sells = ACCEPT in self.problem.actions(t, state) and self._margin(t, state) >= 0
        return ACCEPT if sells else REFUSE

    def content(self) -> dict[str, Any]:
        return {"split": self.split.tolist(), "means": self.means.tolist()}

    def _margin(self, t: int, state: Booking) -> float:
        """The request's fare, less the prices of the seats that it takes."""
        assert state.request is not None
        margin = self.problem.market.fares[state.request]
        for leg in self.problem._routes[state.request]:
            margin -= _price(self.means, t, leg, state.seats[leg])
        return margin


def _total(table: Floats, t: int, seats: Sequence[int]) -> float:
    edge = table.shape[2] - 1
    return float(sum([table.item(t, leg, min(left, edge)) for leg, left in enumerate(seats)]))


def _price(table: Floats, t: int, leg: int, seats: int) -> float:
    """`legs.seat_price`, without the cost of a call into compiled code."""
    if not 0 < seats < table.shape[2]:
        return 0.0 if seats else np.inf
    return float(table.item(t + 1, leg, seats) - table.item(t + 1, leg, seats - 1))


def leg_terms(problem: AirlineSimulator, penalty: Penalty) -> Terms | None:
    """A penalty as arrays for kernels, or None if it is not made of leg values."""
    terms = model_terms(problem, penalty, LegValues)
    if terms is None:
        return None
    parts = [values for _, values in terms]
    return Terms(
        np.array([weight for weight, _ in terms], dtype=float),
        np.array([values.shares for values in parts] or np.zeros((0, 1, 1, 1))),
        np.array([values.table for values in parts] or np.zeros((0, 1, 1, 1))),
    )
