"""The shift of a fleet: the ride-share model, for several drivers at once."""

from collections.abc import Iterable, Sequence

import numpy as np

from models.fleet.states import DRIVE, FleetState, JointAction, JointActions
from models.rideshare.city import City
from models.rideshare.driving import Fares
from models.rideshare.simulator import RideShareSimulator, driving_of
from models.rideshare.states import Busy, Idle, Request
from relaxations import InputError, Problem
from relaxations.inner import Floats, Ints, whole_number

DRIVERS = 3
MAX_DRIVERS = 200


class FleetSimulator(Problem):
    """`drivers` ride-share drivers see the same requests, and each request goes to at most one.

    All begin at the city's start. An action is a tuple with each driver's `Move`, `Accept` or
    `Drive`, and its reward is the sum of theirs. The other arguments are those of `RideShare`.
    """

    def __init__(
        self,
        city: City | None = None,
        drivers: int = DRIVERS,
        instance: str | tuple[int, int] = "D5",
        horizon: int = 40,
        fares: Fares | None = None,
    ) -> None:
        self.drivers = whole_number("drivers", drivers, 1, MAX_DRIVERS)
        self._lone = RideShareSimulator(city, instance, horizon, fares)
        self._driving = driving_of(self._lone)
        self.city, self.fares = self._lone.city, self._lone.fares
        self.horizon: int = self._lone.horizon

    def state(self, drivers: Iterable[int | Busy], requests: Iterable[Request] = ()) -> FleetState:
        """The state in which each driver is idle in a cell, or `Busy`, and sees these requests."""
        given = tuple(drivers) if isinstance(drivers, Iterable) else ()
        if len(given) != self.drivers:
            raise InputError(
                f"Give a location for each of the {self.drivers} drivers, not {given or drivers!r}."
            )

        def cell(value: object) -> int:
            return whole_number("A driver's location", value, 0, self._lone.cells - 1)

        def checked(driver: int | Busy) -> int | Busy:
            if not isinstance(driver, Busy):
                return cell(driver)
            pickup = None if driver.pickup is None else cell(driver.pickup)
            return Busy(cell(driver.location), pickup, cell(driver.destination))

        return FleetState(tuple(map(checked, given)), self._lone.idle(0, requests).requests)

    def initial_state(self, rng: np.random.Generator) -> FleetState:
        return self._start(self.sample(0, rng))

    def actions(self, t: int, state: FleetState) -> Sequence[JointAction]:
        self._require_state(state)
        moves = self._driving.moves
        own = tuple([() if isinstance(driver, Busy) else moves[driver] for driver in state.drivers])
        return JointActions(own, state.requests)

    def sample(self, t: int, rng: np.random.Generator) -> tuple[Request, ...]:
        return self._lone.sample(t, rng)

    def step(
        self, t: int, state: FleetState, action: JointAction, outcome: Sequence[Request]
    ) -> tuple[FleetState, float]:
        drivers, total = [], 0.0
        for driver, own in zip(state.drivers, action, strict=True):
            after, reward = self._lone.step(t, alone(driver), own, ())
            drivers.append(after if isinstance(after, Busy) else after.location)
            total += reward
        # The requests stay in the state when all are busy too. Otherwise the part of a penalty
        # that is their prices would depend on all drivers at once, and fit on no arc.
        return FleetState(tuple(drivers), tuple(outcome)), total

    def outcomes(self, t: int) -> list[tuple[tuple[Request, ...], float]] | None:
        """Every draw of requests, in a city with so few distinct trips that they can be listed."""
        return self._lone.outcomes(t)

    def initial_states(self) -> list[tuple[FleetState, float]] | None:
        draws = self.outcomes(0)
        return [(self._start(seen), chance) for seen, chance in draws] if draws else None

    def _start(self, requests: tuple[Request, ...]) -> FleetState:
        return FleetState((self.city.start,) * self.drivers, requests)

    def _require_state(self, state: FleetState) -> None:
        """Kernels do not check their indices, so a cell outside the city must not reach them."""
        if isinstance(state, FleetState) and len(state.drivers) == self.drivers:
            cells = [driver for driver in state.drivers if not isinstance(driver, Busy)]
            cells += [cell for request in state.requests for cell in request]
            if min(cells, default=0) >= 0 and max(cells, default=0) < self._lone.cells:
                return
        raise InputError(f"{state!r} is no state of this fleet. Make one with problem.state().")

    def _journey(self, t: int, driver: int | Busy, action: object) -> tuple[float, int, int]:
        """All that one driver earns until it is next idle, and when and where that is."""
        return self._driving.journey(t, alone(driver), action)

    def _next_idle(self, t: int, state: FleetState) -> tuple[Floats, Ints, Ints]:
        """For each driver: what it earns until it is idle, and that period and cell."""
        self._require_state(state)
        journeys = [
            self._journey(t, driver, DRIVE) if isinstance(driver, Busy) else (0.0, t, driver)
            for driver in state.drivers
        ]
        earned, periods, cells = zip(*journeys, strict=True)
        return np.array(earned), np.array(periods, np.int64), np.array(cells, np.int64)


def alone(driver: int | Busy, requests: tuple[Request, ...] = ()) -> Idle | Busy:
    """A driver's state in the ride-share model."""
    return driver if isinstance(driver, Busy) else Idle(driver, requests)
