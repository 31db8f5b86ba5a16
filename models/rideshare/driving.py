"""What a driver's choices earn in a city, in the tables that one driver and a fleet share."""

import itertools
from dataclasses import astuple, dataclass, fields
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from models.rideshare.city import City
from models.rideshare.periods import Rules
from models.rideshare.roads import Roads, nearest_cells
from models.rideshare.states import Accept, Busy, Idle, Move
from relaxations import InputError
from relaxations.inner import (
    Ints,
    digest,
    finite_number,
)


@dataclass(frozen=True, kw_only=True)
class Fares:
    """Dollars: `base` and `per_mile` are earned on a trip, and `cost_per_mile` paid on any road."""

    base: float = 2.40
    per_mile: float = 2.02
    cost_per_mile: float = 0.05

    def __post_init__(self) -> None:
        for field in fields(self):
            finite_number(f"The fare's {field.name}", getattr(self, field.name))


class _Shift(Protocol):
    city: City
    fares: Fares
    horizon: int
    cells: int
    moves: int
    requests: int


class Driving:
    """The roads, moves and fares of a shift. `rules` has them as arrays, for kernels."""

    def __init__(self, shift: _Shift) -> None:
        self._shift = shift
        self.roads = Roads(shift.city)
        self.nearest = nearest_cells(shift.city, shift.moves)
        self.moves = [tuple(map(Move, row)) for row in self.nearest.tolist()]
        self.base = float(shift.fares.base)
        self.per_cell = float(shift.fares.per_mile * shift.city.cell_miles)
        self.cost = float(shift.fares.cost_per_mile * shift.city.cell_miles)

    def draw(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> Ints:
        trips = self._shift.city.trips
        return trips.take((rng.random(shape) * len(trips)).astype(np.int64), axis=0)

    def fare(self, origin: int, destination: int) -> float:
        return self.base + self.per_cell * self.roads.distance(destination, origin)

    def requests_at(self, t: int, state: Idle) -> Ints:
        """A state's requests for a kernel, which checks no index itself."""
        cells = [state.location, *itertools.chain.from_iterable(state.requests)]
        if not 0 <= t < self._shift.horizon or min(cells) < 0 or max(cells) >= self._shift.cells:
            raise InputError(f"{state!r} at t={t} is no decision of this city and horizon.")
        return np.array(cells[1:], np.int64).reshape(-1, 2)

    def action(self, cell: int, choice: int, requests: Ints) -> Move | Accept:
        """The action that a kernel names by its number: moves first, then requests."""
        moves = self.moves[cell]
        if choice < len(moves):
            return moves[choice]
        return Accept(*requests[choice - len(moves)].tolist())

    def journey(self, t: int, state: Idle | Busy, action: object) -> tuple[float, int, int]:
        """All that an action earns until the driver is next idle, and when and where that is."""
        distance, location = self.roads.distance, state.location
        if isinstance(action, Move):
            return 0.0 if action.to == location else -self.cost, t + 1, action.to
        if isinstance(state, Busy):
            fare, pickup, destination = 0.0, state.pickup, state.destination
        else:
            assert isinstance(action, tuple)
            pickup, destination = action
            fare = self.fare(action[0], destination)
        if pickup is None:
            roads = distance(location, destination)
        else:
            roads = distance(location, pickup) + distance(destination, pickup)
        driven = min(roads, self._shift.horizon - t)
        return fare - self.cost * driven, t + max(1, driven), destination

    @cached_property
    def distinct_trips(self) -> tuple[Ints, Any]:
        codes, times = np.unique(
            self._shift.city.trips @ [self._shift.cells, 1], return_counts=True
        )
        return np.column_stack(np.divmod(codes, self._shift.cells)), times / times.sum()

    @cached_property
    def trips_by_length(self) -> Ints:
        lengths = [self.roads.distance(j, i) for i, j in self.distinct_trips[0].tolist()]
        return np.argsort(lengths, kind="stable")

    @cached_property
    def rules(self) -> Rules:
        moves = np.ascontiguousarray(self.nearest.T, dtype=np.uint32)
        return Rules(
            self.roads.graph, moves, self._shift.horizon, self.base, self.per_cell, self.cost
        )

    @cached_property
    def identity(self) -> str:
        city = self._shift.city
        trips, chances = self.distinct_trips
        roads = np.unique(np.sort(city.roads, axis=1), axis=0)
        settings = [
            self._shift.moves,
            self._shift.requests,
            self._shift.horizon,
            *map(float, astuple(self._shift.fares)),
        ]
        return digest(city.locations, roads, trips, chances, city.start, city.cell_miles, settings)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "rules"}
