"""The data of an airline: its flights, its fares and its demand."""

import math
from collections.abc import Container, Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from relaxations import InputError, TooLargeError
from relaxations.inner import Floats, finite_number, whole_number

HUB = 0
MAX_PERIODS = 20_000
MAX_SEATS = 1_000_000
MAX_FARE = 1e12
MAX_ENTRIES = 20_000_000


class Leg(NamedTuple):
    """A flight into or out of the hub, which is place 0."""

    origin: int
    destination: int

    def __str__(self) -> str:
        return f"{self.origin}-{self.destination}"


class Itinerary(NamedTuple):
    """What a customer asks for. A trip between two spokes changes planes at the hub."""

    origin: int
    destination: int
    fare_class: int = 0

    @property
    def legs(self) -> tuple[Leg, ...]:
        both = Leg(self.origin, HUB), Leg(HUB, self.destination)
        return tuple(leg for leg in both if leg != (HUB, HUB))

    def __str__(self) -> str:
        return f"{self.origin}-{self.destination} in class {self.fare_class}"


class Booking(NamedTuple):
    """A state: the seats left on each leg, and the request that waits for an answer, if any."""

    seats: tuple[int, ...]
    request: Itinerary | None = None


class Market:
    """The `seats` of each leg, the `fares` of each itinerary, and the `chances` of a request.

    `chances` has a row for each period and a column for each itinerary, in the order of `fares`.
    What a row lacks of 1 is the chance that nobody asks.
    """

    def __init__(
        self,
        seats: Mapping[tuple[int, int], int],
        fares: Mapping[tuple[int, int, int], float],
        chances: ArrayLike,
    ) -> None:
        if not (isinstance(seats, Mapping) and isinstance(fares, Mapping) and seats and fares):
            raise InputError(
                "A market needs seats, as {(from, to): seats}, and fares, as "
                "{(from, to, class): fare}, each with at least one entry."
            )
        self.seats = dict(checked_leg(*entry) for entry in seats.items())
        self.fares = dict(checked_itinerary(*entry, self.seats) for entry in fares.items())
        try:
            table = np.array(chances, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise InputError("chances must be a rectangle of numbers.") from None
        if table.ndim != 2 or table.shape[1] != len(fares):
            raise InputError(
                f"chances needs a row for each period and {len(fares)} columns, one for each "
                f"itinerary, not the shape {table.shape}."
            )
        check_size(len(table), self.seats, len(fares))
        for period, row in enumerate(table):
            check_chances(period, row)
        table.flags.writeable = False
        self.chances: Floats = table

    @classmethod
    def made_up(cls) -> Self:
        """Three spokes over 60 periods, with too few seats. The cheap class books first."""
        cheap = {(0, 1): 40, (0, 2): 55, (0, 3): 70, (1, 2): 80, (1, 3): 90, (2, 3): 105}
        trips = {**cheap, **{(end, start): fare for (start, end), fare in cheap.items()}}
        fares = {
            (start, end, fare_class): float(markup * fare)
            for (start, end), fare in trips.items()
            for fare_class, markup in enumerate((1, 4))
        }
        popularity = np.array([3.0 if HUB in trip else 2.0 for trip in trips])
        dear = np.linspace(0.05, 0.65, 60)
        classes = np.column_stack([1 - dear, dear])
        chances = 0.95 * (popularity / popularity.sum())[:, None] * classes[:, None, :]
        seats = {(1, 0): 9, (2, 0): 11, (3, 0): 8, (0, 1): 10, (0, 2): 8, (0, 3): 11}
        return cls(seats, fares, chances.reshape(len(dear), -1))


def checked_leg(ends: object, seats: object) -> tuple[Leg, int]:
    leg = Leg(*_numbers(ends, "A leg", ("from", "to")))
    if (leg.origin == HUB) == (leg.destination == HUB):
        raise InputError(f"The leg {leg} must join the hub, place {HUB}, and a spoke.")
    return leg, whole_number(f"The seats of leg {leg}", seats, 0, MAX_SEATS)


def checked_itinerary(key: object, fare: object, legs: Container[Leg]) -> tuple[Itinerary, float]:
    itinerary = Itinerary(*_numbers(key, "An itinerary", ("from", "to", "class")))
    if itinerary.origin == itinerary.destination:
        raise InputError(f"The itinerary {itinerary} must end where it does not start.")
    for leg in itinerary.legs:
        if leg not in legs:
            raise InputError(f"The itinerary {itinerary} needs the leg {leg}. Add that leg.")
    amount = finite_number(f"The fare of {itinerary}", fare)
    if not 0 <= amount <= MAX_FARE:
        raise InputError(f"The fare of {itinerary} must be from 0 to {MAX_FARE:g}, not {fare}.")
    return itinerary, amount


def check_chances(period: int, chances: Floats) -> None:
    wrong = chances[~((chances >= 0) & (chances <= 1))]
    if len(wrong):
        raise InputError(f"A probability must be from 0 to 1, and period {period} has {wrong[0]}.")
    if (total := math.fsum(chances)) > 1 + 1e-6:
        raise InputError(
            f"The probabilities of period {period} add up to {total:.8g}. At most one request "
            "arrives in a period, so make them add up to at most 1."
        )


def check_size(periods: int, seats: Mapping[Leg, int], itineraries: int) -> None:
    """Refuse a market whose tables of demand or of leg values would not fit in memory."""
    whole_number("The number of periods", periods, 1, MAX_PERIODS)
    width = max(itineraries, len(seats) * (1 + min(periods, max(seats.values()))))
    if periods * width > MAX_ENTRIES:
        raise TooLargeError(
            f"This market needs a table of {periods * width:,} entries, and the limit is "
            f"{MAX_ENTRIES:,}. Use fewer periods, legs, seats or itineraries."
        )


def _numbers(key: object, what: str, names: tuple[str, ...]) -> list[int]:
    if not isinstance(key, tuple) or len(key) != len(names):
        raise InputError(f"{what} is a tuple ({', '.join(names)}), not {key!r}.")
    return [whole_number(f"{what}'s '{name}'", part) for name, part in zip(names, key, strict=True)]
