"""Selling the seats of a hub-and-spoke network: the model of Topaloglu (2009)."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from models.airline.market import Booking, Itinerary, Market
from models.airline.reader import read_market
from relaxations import InputError, Problem, Scenario
from relaxations.inner import Floats, Ints, PathLike, digest, whole_number

ACCEPT = "accept"
REFUSE = "refuse"
NOTHING = -1  # In arrays: no request, or no second leg.


class Arrays(NamedTuple):
    """A market for kernels. `routes[itinerary]` has the numbers of its first and second leg."""

    seats: Ints
    routes: Ints
    fares: Floats
    chances: Floats


class AirlineSimulator(Problem):
    """At most one request arrives in a period. Accept it, if each leg has a seat, or refuse it.

    A state is a `Booking`. An outcome is the next period's request: an `Itinerary`, or None.
    With no market, a small made-up one is used.
    """

    def __init__(self, market: Market | None = None) -> None:
        self.market = Market.made_up() if market is None else market
        if not isinstance(self.market, Market):
            raise InputError(f"Expected a Market, not {market!r}. Read a file with Airline.load.")
        self.horizon = len(self.market.chances)
        self.legs = tuple(self.market.seats)
        self.itineraries = tuple(self.market.fares)
        self._seats = tuple(self.market.seats.values())
        self._requests = (*self.itineraries, None)
        self._numbers = {request: n for n, request in enumerate(self._requests)} | {None: NOTHING}
        place = {leg: n for n, leg in enumerate(self.legs)}
        self._routes = {trip: [place[leg] for leg in trip.legs] for trip in self.itineraries}
        chances = self.market.chances
        self._arrays = Arrays(
            np.array(self._seats),
            np.array([[*route, NOTHING][:2] for route in self._routes.values()]),
            np.array(list(self.market.fares.values())),
            chances / np.maximum(chances.sum(axis=1, keepdims=True), 1.0),  # Rounded in files.
        )
        # The row for the horizon is zero: nobody asks then.
        self._cumulative = np.pad(self._arrays.chances.cumsum(axis=1), ((0, 1), (0, 0)))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read an instance in the published format."""
        return cls(read_market(path))

    def booking(
        self, seats: Iterable[int] | None = None, request: tuple[int, ...] | None = None
    ) -> Booking:
        """The state with these seats left on `legs` (all, if left out), and this request."""
        left = tuple(self._seats if seats is None else seats)
        if len(left) != len(self.legs):
            raise InputError(
                f"Give the seats left on each of the {len(self.legs)} legs "
                f"({', '.join(map(str, self.legs))}), not on {len(left)}."
            )
        checked = [
            whole_number(f"The seats left on leg {leg}", number, 0, most)
            for leg, number, most in zip(self.legs, left, self._seats, strict=True)
        ]
        return Booking(tuple(checked), self._requests[self._numbered([request])[0]])

    def initial_state(self, rng: np.random.Generator) -> Booking:
        return Booking(self._seats, self._draw(0, rng))

    def actions(self, t: int, state: Booking) -> Sequence[str]:
        try:
            if state.request is not None and all(
                state.seats[leg] for leg in self._routes[state.request]
            ):
                return ACCEPT, REFUSE
        except (AttributeError, LookupError, TypeError):
            raise _no_state(state) from None
        return (REFUSE,)

    def sample(self, t: int, rng: np.random.Generator) -> Itinerary | None:
        return self._draw(t + 1, rng)

    def step(
        self, t: int, state: Booking, action: str, outcome: Itinerary | None
    ) -> tuple[Booking, float]:
        if action == REFUSE:
            return Booking(state.seats, outcome), 0.0
        if state.request is None or action not in self.actions(t, state):
            raise InputError(f"{action!r} is not on offer at t={t}, state={state!r}.")
        seats = list(state.seats)
        for leg in self._routes[state.request]:
            seats[leg] -= 1
        return Booking(tuple(seats), outcome), self.market.fares[state.request]

    def outcomes(self, t: int) -> list[tuple[Itinerary | None, float]]:
        return self._demand(t + 1)

    def initial_states(self) -> list[tuple[Booking, float]]:
        return [(Booking(self._seats, request), chance) for request, chance in self._demand(0)]

    def _draw(self, period: int, rng: np.random.Generator) -> Itinerary | None:
        passed = self._cumulative[period].searchsorted(rng.random(), side="right")
        return self._requests[int(passed)]

    def _demand(self, period: int) -> list[tuple[Itinerary | None, float]]:
        chances = np.diff(self._cumulative[period], prepend=0.0, append=1.0).tolist()
        return [pair for pair in zip(self._requests, chances, strict=True) if pair[1] > 0]

    def _numbered(self, requests: Iterable[Any]) -> Ints:
        try:
            return np.array([self._numbers[request] for request in requests], dtype=np.int64)
        except (KeyError, TypeError) as error:
            raise InputError(
                "A request is None or one of this airline's itineraries, as a tuple "
                f"(from, to, class), such as {tuple(self.itineraries[0])}. This is not: {error}."
            ) from None

    def _future(self, t: int, state: Booking, scenario: Scenario) -> tuple[Ints, Ints]:
        """The seats left, and the request of each period from `t` on, checked for kernels."""
        seats = np.array(state.seats)
        if seats.shape != (len(self.legs),) or seats.dtype.kind != "i":
            raise _no_state(state)
        if ((seats < 0) | (seats > self._arrays.seats)).any():
            raise _no_state(state)
        later = scenario.outcomes[t : self.horizon - 1]
        return seats.astype(np.int64), self._numbered([state.request, *later])

    @cached_property
    def _identity(self) -> str:
        return digest(self.legs, self.itineraries, *self._arrays)


def _no_state(state: object) -> InputError:
    return InputError(f"{state!r} is no state of this airline. Make one with problem.booking().")
