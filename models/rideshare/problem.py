"""One driver's shift: the model of section 5 of Jiang, Al-Kanj and Powell."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from models.rideshare.city import City
from models.rideshare.periods import Rules
from models.rideshare.roads import Roads, nearest_cells
from models.rideshare.states import Accept, Busy, Drive, Idle, Move, Request, Requests
from relaxations.compiled import Ints
from relaxations.errors import InputError, TooLargeError, finite_number, whole_number
from relaxations.exact import ExactSolution
from relaxations.identity import digest
from relaxations.penalties import Penalty
from relaxations.problem import Policy, Problem, Values
from relaxations.protocols import Networks, Rollout

INSTANCES = {"D5": (3, 2), "D10": (6, 4), "D15": (10, 5)}  # Moves and requests.
MAX_HORIZON = 20_000
MAX_CELL_PERIODS = 20_000_000
MAX_CHOICES = 200
MAX_LISTED_OUTCOMES = 5_000

_DRIVE = (Drive(),)


@dataclass(frozen=True, kw_only=True)
class Fares:
    """Dollars: `base` and `per_mile` are earned on a trip, and `cost_per_mile` paid on any road."""

    base: float = 2.40
    per_mile: float = 2.02
    cost_per_mile: float = 0.05

    def __post_init__(self) -> None:
        for field in fields(self):
            finite_number(f"The fare's {field.name}", getattr(self, field.name))


class RideShare(Problem):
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
        self.horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
        self.fares = fares or Fares()
        self.cells = len(self.city.locations)
        if self.cells * horizon > MAX_CELL_PERIODS:
            raise TooLargeError(
                f"{self.cells:,} cells over {horizon:,} periods is above the limit of "
                f"{MAX_CELL_PERIODS:,} cell-periods. Use larger cells or a shorter horizon."
            )
        self._roads = Roads(self.city)
        self._nearest = nearest_cells(self.city, self.moves)
        self._moves = [tuple(map(Move, row)) for row in self._nearest.tolist()]
        self._base = float(self.fares.base)
        self._per_cell = float(self.fares.per_mile * self.city.cell_miles)
        self._cost = float(self.fares.cost_per_mile * self.city.cell_miles)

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
        return (*self._moves[state.location], *map(Accept._make, dict.fromkeys(state.requests)))

    def sample(self, t: int, rng: np.random.Generator) -> tuple[Request, ...]:
        return tuple(map(tuple, self._draw(rng, self.requests).tolist()))

    def step(
        self, t: int, state: Idle | Busy, action: Move | Accept | Drive, outcome: Sequence[Request]
    ) -> tuple[Idle | Busy, float]:
        location = state.location
        if isinstance(state, Busy):
            pickup, destination, reward = state.pickup, state.destination, 0.0
        elif isinstance(action, Accept):
            pickup, destination = action
            reward = self._fare(pickup, destination)
        else:
            assert isinstance(action, Move), f"an idle driver cannot {action}"
            return Idle(action.to, tuple(outcome)), 0.0 if action.to == location else -self._cost
        goal = destination if pickup is None or pickup == location else pickup
        if goal != location:
            pickup = None if pickup == location else pickup
            location, reward = self._roads.toward(location, goal), reward - self._cost
        pickup = None if pickup == location else pickup
        if pickup is None and location == destination:
            return Idle(location, tuple(outcome)), reward
        return Busy(location, pickup, destination), reward

    def outcomes(self, t: int) -> list[tuple[tuple[Request, ...], float]] | None:
        """Every draw of requests, in a city with so few distinct trips that they can be listed."""
        trips, chances = self._distinct_trips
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

    def _draw(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> Ints:
        trips = self.city.trips
        return trips.take((rng.random(shape) * len(trips)).astype(np.int64), axis=0)

    def _fare(self, origin: int, destination: int) -> float:
        return self._base + self._per_cell * self._roads.distance(destination, origin)

    def _requests_at(self, t: int, state: Idle) -> Ints:
        """A state's requests for a kernel, which checks no index itself."""
        cells = [state.location, *itertools.chain.from_iterable(state.requests)]
        if not 0 <= t < self.horizon or min(cells) < 0 or max(cells) >= self.cells:
            raise InputError(f"{state!r} at t={t} is no decision of this city and horizon.")
        return np.array(cells[1:], np.int64).reshape(-1, 2)

    def _action(self, cell: int, choice: int, requests: Ints) -> Move | Accept:
        """The action that a kernel names by its number: moves first, then requests."""
        moves = self._moves[cell]
        if choice < len(moves):
            return moves[choice]
        return Accept(*requests[choice - len(moves)].tolist())

    def _journey(self, t: int, state: Idle | Busy, action: object) -> tuple[float, int, int]:
        """All that an action earns until the driver is next idle, and when and where that is."""
        distance, location = self._roads.distance, state.location
        if isinstance(action, Move):
            return 0.0 if action.to == location else -self._cost, t + 1, action.to
        if isinstance(state, Busy):
            fare, pickup, destination = 0.0, state.pickup, state.destination
        else:
            assert isinstance(action, tuple)
            pickup, destination = action
            fare = self._fare(action[0], destination)
        if pickup is None:
            roads = distance(location, destination)
        else:
            roads = distance(location, pickup) + distance(destination, pickup)
        driven = min(roads, self.horizon - t)
        return fare - self._cost * driven, t + max(1, driven), destination

    @cached_property
    def _distinct_trips(self) -> tuple[Ints, Any]:
        codes, times = np.unique(self.city.trips @ [self.cells, 1], return_counts=True)
        return np.column_stack(np.divmod(codes, self.cells)), times / times.sum()

    @cached_property
    def _trips_by_length(self) -> Ints:
        lengths = [self._roads.distance(j, i) for i, j in self._distinct_trips[0].tolist()]
        return np.argsort(lengths, kind="stable")

    @cached_property
    def _rules(self) -> Rules:
        moves = np.ascontiguousarray(self._nearest.T, dtype=np.uint32)
        return Rules(self._roads.graph, moves, self.horizon, self._base, self._per_cell, self._cost)

    @cached_property
    def _identity(self) -> str:
        city = self.city
        trips, chances = self._distinct_trips
        roads = np.unique(np.sort(city.roads, axis=1), axis=0)
        settings = [self.moves, self.requests, self.horizon, *map(float, astuple(self.fares))]
        return digest(city.locations, roads, trips, chances, city.start, city.cell_miles, settings)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_rules"}

    # The shortcuts of relaxations.protocols. Their modules import this one.

    def own_identity(self) -> str:
        return self._identity

    def own_outcomes(self, rng: np.random.Generator) -> Requests:
        return Requests(self._draw(rng, (self.horizon, self.requests)))

    def own_networks(self, penalty: Penalty) -> Networks | None:
        from models.rideshare.network import compact_networks

        return compact_networks(self, penalty)

    def own_rollout(self, policy: Policy, penalty: Penalty) -> Rollout | None:
        from models.rideshare.rollout import compiled_rollout

        return compiled_rollout(self, policy, penalty)

    def own_values(
        self, policy: Policy | None, rounds: int | None, paths: int | None, seed: int
    ) -> Values:
        from models.rideshare.fitting import fit_table

        return fit_table(self, policy, rounds, paths, seed)

    def own_values_from(self, content: Mapping[str, Any]) -> Values:
        from models.rideshare.values import TableValues

        return TableValues(self, content["table"])

    def own_exact(self) -> ExactSolution:
        from models.rideshare.exact import solve

        return solve(self)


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
