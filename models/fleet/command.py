"""The fleet model on the command line."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from models.fleet.drawing import draw_fleet
from models.fleet.problem import Fleet
from models.fleet.simulator import DRIVERS
from models.fleet.states import FleetState, JointAction
from models.rideshare.command import CityOptions, RideShareCommand
from models.rideshare.states import Busy, Idle
from relaxations import InputError, ModelCommand


@dataclass(frozen=True, kw_only=True)
class FleetCommand(CityOptions, ModelCommand):
    """Several drivers who see the same requests, each of which goes to at most one.

    Parameters
    ----------
    drivers
        The number of drivers: 3 if left out, or as many as --locations names.
    locations
        The cell in which each driver is idle, as in 564,564,861. All are at the city's start if
        left out.
    """

    drivers: int | None = None
    locations: str | None = None

    def build(self) -> Fleet:
        named = self._given_locations()
        drivers = len(named) if named else DRIVERS
        drivers = drivers if self.drivers is None else self.drivers
        return Fleet(self.load_city(), drivers, self.instance or "D5", self.horizon, self.fares())

    def _given_locations(self) -> list[int] | None:
        if self.locations is None:
            return None
        parts = self.locations.split(",")
        if not all(re.fullmatch(r"\s*\d{1,9}\s*", part) for part in parts):
            raise InputError(
                f"--locations takes a cell for each driver, as in 564,564,861, "
                f"not {self.locations!r}."
            )
        return [int(part) for part in parts]

    def state(self, problem: Fleet, t: int, rng: np.random.Generator) -> FleetState | None:
        cells, requests = self._given_locations(), self.given_requests()
        if cells is None and requests is None:
            return None
        cells = cells or [problem.city.start] * problem.drivers
        return problem.state(cells, problem.sample(t, rng) if requests is None else requests)

    def root(self, problem: Fleet, rng: np.random.Generator) -> tuple[int, FleetState]:
        """Each driver idle at the pickup of a random trip, at a time drawn as for one driver."""
        roots = [RideShareCommand().root(problem._lone, rng) for _ in range(problem.drivers)]
        t, first = roots[0]
        return t, problem.state([idle.location for _, idle in roots], first.requests)

    def describe(self, problem: Fleet, state: FleetState) -> str:
        idle = [str(driver) for driver in state.drivers if not isinstance(driver, Busy)]
        requests = ", ".join(f"{origin}-{destination}" for origin, destination in state.requests)
        where = f" at {', '.join(idle)}" if idle else ""
        seeing = f"requests {requests}" if requests else "no requests"
        return f"{len(idle)} of {problem.drivers} drivers idle{where}, with {seeing}"

    def advise(self, problem: Fleet, state: FleetState, action: JointAction) -> str:
        lines = []
        for number, (driver, own) in enumerate(zip(state.drivers, action, strict=True), 1):
            if not isinstance(driver, Busy):
                advice = RideShareCommand().advise(problem._lone, Idle(driver, ()), own)
                lines.append(f"Driver {number}, at {driver}: {advice}")
        return "\n".join(lines) or "All drivers drive on."

    def plot(self, axes: Any, problem: Fleet, state: FleetState, action: JointAction) -> bool:
        draw_fleet(axes, problem.city, state, action)
        return True
