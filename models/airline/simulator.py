"""Selling the seats of a hub-and-spoke network: the model of Topaloglu (2009)."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from operator import index, le
from typing import Any, Self

import numpy as np

from models.airline.market import HUB, Booking, Itinerary, Leg, Market
from models.airline.reader import read_market
from relaxations import InputError
from relaxations.inner import CoupledSimulator, PathLike, whole_number

ACCEPT = "accept"
REFUSE = "refuse"
_AGREEMENT = "a first leg's sale over the second's"


class AirlineSimulator(CoupledSimulator):
    """At most one request arrives in a period. Accept it, if each leg has a seat, or refuse it.

    A state is a `Booking`. An outcome is the next period's request: an `Itinerary`, or None.
    With no market, a small made-up one is used.
    """

    parts_stationary = True

    def __init__(self, market: Market | None = None) -> None:
        self.market = Market.made_up() if market is None else market
        if not isinstance(self.market, Market):
            raise InputError(f"Expected a Market, not {market!r}. Read a file with Airline.load.")
        self.horizon: int = len(self.market.chances)
        self.parts = self.legs = tuple(self.market.seats)
        self.itineraries = tuple(self.market.fares)
        self._seats = tuple(self.market.seats.values())
        self._requests = (*self.itineraries, None)
        place = {leg: n for n, leg in enumerate(self.legs)}
        self.routes = {trip: [place[leg] for leg in trip.legs] for trip in self.itineraries}
        rounded = self.market.chances  # As files give them, they may add up to a little over 1.
        self._chances = rounded / np.maximum(rounded.sum(axis=1, keepdims=True), 1.0)
        # The row for the horizon is zero: nobody asks then.
        self._cumulative = np.pad(self._chances.cumsum(axis=1), ((0, 1), (0, 0)))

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
        if not isinstance(request, tuple | None) or request not in self._requests:
            raise InputError(
                "A request is None or one of this airline's itineraries, as a tuple "
                f"(from, to, class), such as {tuple(self.itineraries[0])}, not {request!r}."
            )
        return Booking(tuple(checked), self._requests[self._requests.index(request)])

    def initial_state(self, rng: np.random.Generator) -> Booking:
        return Booking(self._seats, self._draw(0, rng))

    def actions(self, t: int, state: Booking) -> Sequence[str]:
        try:
            if state.request is not None and all(
                state.seats[leg] for leg in self.routes[state.request]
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
        for leg in self.routes[state.request]:
            seats[leg] -= 1
        return Booking(tuple(seats), outcome), self.market.fares[state.request]

    def outcomes(self, t: int) -> list[tuple[Itinerary | None, float]]:
        return [(request, chance) for request, chance in self.signals(t + 1) if chance]

    def initial_states(self) -> list[tuple[Booking, float]]:
        return [(Booking(self._seats, request), chance) for request, chance in self.outcomes(-1)]

    def _draw(self, period: int, rng: np.random.Generator) -> Itinerary | None:
        passed = self._cumulative[period].searchsorted(rng.random(), side="right")
        return self._requests[int(passed)]

    # The same, leg by leg. Each leg of a trip earns half of its fare, and the two must agree.

    def signals(self, t: int) -> list[tuple[Itinerary | None, float]]:
        chances = np.diff(self._cumulative[t], prepend=0.0, append=1.0).clip(min=0.0).tolist()
        return list(zip(self._requests, chances, strict=True))

    def part_start(self, part: Leg) -> int:
        return min(self.market.seats[part], self.horizon)  # More could never be sold.

    def part_states(self, part: Leg) -> range:
        return range(self.part_start(part) + 1)

    def part_signal(self, part: Leg, signal: Itinerary | None) -> Itinerary | None:
        return signal if signal and part in signal.legs else None

    def part_actions(self, t: int, part: Leg, state: int, signal: Any) -> Sequence[str]:
        return (ACCEPT, REFUSE) if signal and state else (REFUSE,)

    def part_transitions(
        self, t: int, part: Leg, state: int, action: str, signal: Any
    ) -> list[tuple[float, int, float]]:
        if action == REFUSE:
            return [(1.0, state, 0.0)]
        return [(1.0, state - 1, self.market.fares[signal] / len(self.routes[signal]))]

    def part_usage(self, t: int, part: Leg, state: int, action: str, signal: Any) -> dict[str, int]:
        if action == REFUSE or len(self.routes[signal]) == 1:
            return {}
        return {_AGREEMENT: 1 if part.destination == HUB else -1}

    def limits(self, t: int, signal: Itinerary | None) -> dict[str, tuple[int, int]]:
        return {_AGREEMENT: (0, 0)}

    def state_of_parts(self, state: Booking) -> tuple[Sequence[int], Itinerary | None]:
        with suppress(TypeError, ValueError):
            seats, request = state
            fit = len(seats) == len(self._seats) and all(map(le, seats, self._seats))
            if fit and min(map(index, seats)) >= 0:
                is_plenty = max(seats) > self.horizon
                return [min(left, self.horizon) for left in seats] if is_plenty else seats, request
        raise _no_state(state)

    def action_of_parts(self, state: Booking, action: str) -> list[str]:
        answers = [REFUSE] * len(self.legs)
        for leg in self.routes[state.request] if state.request else range(len(answers)):
            answers[leg] = action
        return answers

    def action_from_parts(self, actions: tuple[str, ...]) -> str:
        return ACCEPT if ACCEPT in actions else REFUSE

    def outcomes_of_parts(self, outcomes: Sequence[Any]) -> tuple[None, Sequence[Any]]:
        return None, outcomes


def _no_state(state: object) -> InputError:
    return InputError(f"{state!r} is no state of this airline. Make one with problem.booking().")
