"""One driver's shift: the model of section 5 of Jiang, Al-Kanj and Powell."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from models.rideshare.city import City
from models.rideshare.driving import Driving, Fares
from models.rideshare.states import Accept, Busy, Drive, Idle, Move, Request
from relaxations import InputError, Periods, Problem, TooLargeError
from relaxations.inner import (
    whole_number,
)

INSTANCES = {"D5": (3, 2), "D10": (6, 4), "D15": (10, 5)}  # Moves and requests.
MAX_HORIZON = 20_000
MAX_CELL_PERIODS = 20_000_000
MAX_CHOICES = 200
MAX_LISTED_OUTCOMES = 5_000

_DRIVE = (Drive(),)


class RideShareSimulator(Problem):
    """An idle driver sees a few requests each period, and accepts one or moves.

    `instance` is "D5", "D10", "D15" or a pair (moves, requests). With no city, a made-up one is
    used. An outcome is the requests of the next period.
    """

    def __init__(
        self,
        city: City | None = None,
        instance: str | tuple[int, int] = "D5",
        horizon: int = 40,
        fares: Fares | None = None,
    ) -> None:
        self.city = City.made_up() if city is None else city
        if not isinstance(self.city, City):
            raise InputError(f"Expected a City, such as City.load(path), not {city!r}.")
        self.moves, self.requests = _choices(instance)
        if isinstance(horizon, Periods) and horizon.discount < 1:
            raise InputError("A shift's fares are not discounted. Give its periods as a number.")
        self.horizon: int = whole_number("horizon", horizon, 1, MAX_HORIZON)
        self.fares = fares or Fares()
        self.cells = len(self.city.locations)
        if self.cells * horizon > MAX_CELL_PERIODS:
            raise TooLargeError(
                f"{self.cells:,} cells over {horizon:,} periods is above the limit of "
                f"{MAX_CELL_PERIODS:,} cell-periods. Use larger cells or a shorter horizon."
            )
        self._driving = Driving(self)

    def idle(self, location: int, requests: Iterable[Request] = ()) -> Idle:
        """The state of a free driver who sees these requests."""

        def cell(name: str, value: object) -> int:
            return whole_number(name, value, 0, self.cells - 1)

        try:
            pairs = [(origin, destination) for origin, destination in requests]
        except (TypeError, ValueError):
            raise InputError(
                f"requests must be (origin, destination) pairs: {requests!r}."
            ) from None
        seen = [
            (cell("A request's origin", i), cell("A request's destination", j)) for i, j in pairs
        ]
        return Idle(cell("The location", location), tuple(seen))

    def initial_state(self, rng: np.random.Generator) -> Idle:
        return Idle(self.city.start, self.sample(0, rng))

    def actions(self, t: int, state: Idle | Busy) -> Sequence[Move | Accept | Drive]:
        if isinstance(state, Busy):
            return _DRIVE
        if not isinstance(state, Idle) or not 0 <= state.location < self.cells:
            raise InputError(f"{state!r} is no state of this city. Make one with problem.idle().")
        return (
            *self._driving.moves[state.location],
            *map(Accept._make, dict.fromkeys(state.requests)),
        )

    def sample(self, t: int, rng: np.random.Generator) -> tuple[Request, ...]:
        return tuple(map(tuple, self._driving.draw(rng, self.requests).tolist()))

    def step(
        self, t: int, state: Idle | Busy, action: Move | Accept | Drive, outcome: Sequence[Request]
    ) -> tuple[Idle | Busy, float]:
        location = state.location
        if isinstance(state, Busy):
            pickup, destination, reward = state.pickup, state.destination, 0.0
        elif isinstance(action, Accept):
            pickup, destination = action
            reward = self._driving.fare(pickup, destination)
        else:
            assert isinstance(action, Move), f"an idle driver cannot {action}"
            return Idle(
                action.to, tuple(outcome)
            ), 0.0 if action.to == location else -self._driving.cost
        goal = destination if pickup is None or pickup == location else pickup
        if goal != location:
            pickup = None if pickup == location else pickup
            location = self._driving.roads.toward(location, goal)
            reward = reward - self._driving.cost
        pickup = None if pickup == location else pickup
        if pickup is None and location == destination:
            return Idle(location, tuple(outcome)), reward
        return Busy(location, pickup, destination), reward

    def outcomes(self, t: int) -> list[tuple[tuple[Request, ...], float]] | None:
        """Every draw of requests, in a city with so few distinct trips that they can be listed."""
        trips, chances = self._driving.distinct_trips
        if len(trips) ** self.requests > MAX_LISTED_OUTCOMES:
            return None
        weighted = list(zip(map(tuple, trips.tolist()), chances.tolist(), strict=True))
        return [
            (tuple(trip for trip, _ in draw), math.prod(chance for _, chance in draw))
            for draw in itertools.product(weighted, repeat=self.requests)
        ]

    def initial_states(self) -> list[tuple[Idle, float]] | None:
        draws = self.outcomes(0)
        return [(Idle(self.city.start, seen), chance) for seen, chance in draws] if draws else None


def _choices(instance: str | tuple[int, int]) -> tuple[int, int]:
    if isinstance(instance, str) and instance.upper() in INSTANCES:
        return INSTANCES[instance.upper()]
    if not isinstance(instance, tuple) or len(instance) != 2:
        raise InputError(f"The instance is D5, D10, D15 or (moves, requests), not {instance!r}.")
    moves, requests = instance
    return (
        whole_number("moves", moves, 1, MAX_CHOICES),
        whole_number("requests", requests, 1, MAX_CHOICES),
    )


def driving_of(problem: RideShareSimulator) -> Driving:
    """A driver's tables, for the models that are built on this one."""
    return problem._driving
