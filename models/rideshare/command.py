"""The ride-share model on the command line."""

import logging
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from models.rideshare import city_command
from models.rideshare.city import City
from models.rideshare.drawing import draw_decision
from models.rideshare.driving import Fares
from models.rideshare.problem import RideShare
from models.rideshare.simulator import INSTANCES, RideShareSimulator
from models.rideshare.states import Accept, Busy, Idle, Move, Request
from models.rideshare.trips import TripOptions
from relaxations import InputError, ModelCommand

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class CityOptions(TripOptions):
    """What the models of a city share.

    Parameters
    ----------
    city
        A city file. With neither this nor --trips, a made-up city is used.
    trips
        A file of trips to make the city from.
    instance
        D5, D10 or D15: 3, 6 or 10 moves, and 2, 4 or 5 requests.
    horizon
        The number of periods in a shift.
    base_fare
        Dollars earned for any trip.
    fare_per_mile
        Dollars earned for each mile with a passenger.
    cost_per_mile
        Dollars paid for each mile driven.
    requests
        The requests on offer, as in 861-613,633-564. They are drawn if left out.
    """

    city: Path | None = None
    trips: Path | None = None
    instance: str | None = None
    horizon: int = 40
    base_fare: float = Fares.base
    fare_per_mile: float = Fares.per_mile
    cost_per_mile: float = Fares.cost_per_mile
    requests: str | None = None

    def load_city(self) -> City:
        reading = TripOptions(**{f.name: getattr(self, f.name) for f in fields(TripOptions)})
        if self.trips is not None:
            if self.city is not None:
                raise InputError("Give --city or --trips, not both.")
            return City.from_trips(self.trips, reading)
        if reading != TripOptions():
            raise InputError("The options for reading trips, such as --zones, need --trips FILE.")
        if self.city is not None:
            return City.load(self.city)
        log.info("Using the built-in made-up city. Give --city or --trips for a real one.")
        return City.made_up()

    def fares(self) -> Fares:
        return Fares(
            base=self.base_fare, per_mile=self.fare_per_mile, cost_per_mile=self.cost_per_mile
        )

    def given_requests(self) -> list[Request] | None:
        if self.requests is None:
            return None
        parts = [part for part in self.requests.split(",") if part.strip()]
        matches = [re.fullmatch(r"\s*(\d{1,9})\s*-\s*(\d{1,9})\s*", part) for part in parts]
        if not all(matches):
            raise InputError(
                f"--requests takes origin-destination pairs, as in 861-613,633-564, "
                f"not {self.requests!r}."
            )
        return [(int(match[1]), int(match[2])) for match in matches if match]


@dataclass(frozen=True, kw_only=True)
class RideShareCommand(CityOptions, ModelCommand):
    """One driver who chooses between requests and moves.

    Parameters
    ----------
    location
        The cell in which the driver is idle. It is the city's start if left out.
    """

    location: int | None = None

    verbs: ClassVar[Mapping[str, Callable[..., Any]]] = {"city": city_command.city}

    def build(self) -> RideShare:
        return RideShare(self.load_city(), self.instance or "D5", self.horizon, self.fares())

    def instances(self) -> Mapping[str, RideShare]:
        city, names = self.load_city(), [self.instance] if self.instance else list(INSTANCES)
        return {name: RideShare(city, name, self.horizon, self.fares()) for name in names}

    def state(self, problem: RideShareSimulator, t: int, rng: np.random.Generator) -> Idle | None:
        requests = self.given_requests()
        if self.location is None and requests is None:
            return None
        location = problem.city.start if self.location is None else self.location
        return problem.idle(location, problem.sample(t, rng) if requests is None else requests)

    def root(self, problem: RideShareSimulator, rng: np.random.Generator) -> tuple[int, Idle]:
        """Idle at the pickup of a random trip, in the first five eighths of the shift."""
        t = int(rng.integers(max(1, 5 * problem.horizon // 8)))
        return t, problem.idle(problem.sample(t, rng)[0][0], problem.sample(t, rng))

    def describe(self, problem: RideShareSimulator, state: Idle | Busy) -> str:
        if isinstance(state, Busy):
            errand = "with a passenger" if state.pickup is None else f"fetching from {state.pickup}"
            return f"at {state.location}, {errand}, bound for {state.destination}"
        requests = ", ".join(f"{origin}-{destination}" for origin, destination in state.requests)
        return f"idle at {state.location}, with requests {requests or '(none)'}"

    def advise(self, problem: RideShareSimulator, state: Idle | Busy, action: object) -> str:
        if isinstance(action, Accept):
            miles = problem.city.cell_miles * problem._driving.roads.distance(
                state.location, action.origin
            )
            distance = f"{miles:g} mile{'s' * (miles != 1)}"
            return (
                f"Accept the trip from {action.origin} to {action.destination}: a fare of "
                f"${problem._driving.fare(*action):.2f}, with the pickup {distance} away."
            )
        if isinstance(action, Move):
            where = "stay at" if action.to == state.location else "move to"
            return f"Decline the requests and {where} {action.to}."
        return "Drive on."

    def plot(
        self, axes: Any, problem: RideShareSimulator, state: Idle | Busy, action: object
    ) -> bool:
        draw_decision(axes, problem.city, state, action)
        return True
