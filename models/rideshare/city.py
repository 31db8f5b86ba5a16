"""A city: grid cells, the roads between them, and the trips that riders ask for."""

from __future__ import annotations

import json
from dataclasses import dataclass, fields
from itertools import chain
from numbers import Integral
from reprlib import repr as brief
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from models.rideshare.grid import MAX_CELLS, Pairs, connected_parts
from models.rideshare.gridding import layout_of
from models.rideshare.made_up import made_up_layout
from models.rideshare.trips import TripOptions, Trips, read_trips
from models.rideshare.trips.result import Frame
from relaxations import InputError, TooLargeError
from relaxations.inner import PathLike, finite_number, read_document, replacing, whole_number

if TYPE_CHECKING:
    import networkx as nx


FORMAT = 1
MAX_COORDINATE = 10**9  # Squared distances then fit in 64 bits.
_PAIRS_A_WRITE = 100_000


@dataclass(frozen=True, init=False, eq=False, repr=False)
class City:
    """The map of the ride-share model. Cities with the same content are equal.

    Parameters
    ----------
    locations
        Distinct grid cells `[x, y]`, each named by its index. At most 100,000.
    roads
        Pairs of locations. Roads run both ways, so a pair listed twice is kept once. They must
        connect all locations.
    trips
        Pairs `[origin, destination]` of locations. Repeats make a trip more likely.
    start
        The location at which a driver starts.
    cell_miles
        The side of a cell, and the length of a road.
    anchor
        Where the grid lies on the map, if anywhere: the latitude and longitude of the middle of
        cell `[0, 0]`. `x` runs east and `y` north.
    """

    locations: Pairs
    roads: Pairs
    trips: Pairs
    start: int
    cell_miles: float
    anchor: tuple[float, float] | None

    def __init__(
        self,
        locations: ArrayLike,
        roads: ArrayLike,
        trips: ArrayLike,
        start: int,
        cell_miles: float = 0.5,
        anchor: tuple[float, float] | None = None,
    ) -> None:
        cells = _locations(locations)
        checked = {
            "locations": cells,
            "roads": _roads(roads, len(cells)),
            "trips": _trips(trips, len(cells)),
            "start": whole_number("start", start, most=len(cells) - 1),
            "cell_miles": finite_number("cell_miles", cell_miles, positive=True),
            "anchor": _anchor(anchor),
        }
        for name, value in checked.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    @classmethod
    def load(cls, path: PathLike) -> City:
        """Read a city file. Keys that this version does not know are passed over."""
        document = read_document(path, "city file", FORMAT)
        for key in ("locations", "roads", "trips", "start"):
            if key not in document:
                raise InputError(f'The city file {path} has no "{key}". `pdmcts city` makes one.')
        try:
            return cls(
                **{key.name: document[key.name] for key in fields(cls) if key.name in document}
            )
        except (InputError, TooLargeError) as error:
            raise type(error)(f"In the city file {path}: {error}") from None

    @classmethod
    def from_trips(cls, source: PathLike | Frame, options: TripOptions | None = None) -> City:
        """The city of the trips that `read_trips` keeps from a file or a data frame."""
        return city_of(read_trips(source, options), (options or TripOptions()).cell_miles)

    @classmethod
    def made_up(cls, seed: int = 0, cells: int = 300, trips: int = 2000) -> City:
        """A plausible city with a downtown, suburbs and an airport, the same for the same seed."""
        return City(*made_up_layout(seed, cells, trips))

    def save(self, path: PathLike) -> None:
        """Write the city file, whole or not at all."""
        head: dict[str, Any] = {
            "format": FORMAT,
            "cell_miles": self.cell_miles,
            "start": self.start,
        }
        if self.anchor is not None:
            head["anchor"] = self.anchor
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8") as file:
            file.write(_compact(head).removesuffix("}"))
            for name in ("locations", "roads", "trips"):
                pairs = getattr(self, name)
                file.write(f',"{name}":[')
                # In pieces: ten million trips as Python lists would take over a gigabyte.
                for first in range(0, len(pairs), _PAIRS_A_WRITE):
                    piece = _compact(pairs[first : first + _PAIRS_A_WRITE].tolist())
                    file.write("," * (first > 0) + piece[1:-1])
                file.write("]")
            file.write("}\n")

    def to_networkx(self) -> nx.Graph:
        """The roads as a graph. A node has `pos`, `pickups` and `dropoffs`; an edge has `miles`."""
        import networkx as nx

        pickups, dropoffs = (
            np.bincount(end, minlength=len(self.locations)) for end in self.trips.T
        )
        graph = nx.Graph(start=self.start, cell_miles=self.cell_miles)
        for node, cell in enumerate(self.locations.tolist()):
            graph.add_node(
                node, pos=tuple(cell), pickups=int(pickups[node]), dropoffs=int(dropoffs[node])
            )
        graph.add_edges_from(self.roads.tolist(), miles=self.cell_miles)
        return graph

    def _content(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, City):
            return NotImplemented
        return all(map(np.array_equal, self._content(), other._content()))

    def __hash__(self) -> int:
        return hash((len(self.locations), len(self.roads), len(self.trips), self.start))

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, because a copied or unpickled array is writable again.
        return type(self), self._content()

    def __repr__(self) -> str:
        return (
            f"<City: {len(self.locations):,} cells of {self.cell_miles:g} miles, "
            f"{len(self.roads):,} roads, {len(self.trips):,} trips, start {self.start}>"
        )


def city_of(trips: Trips, cell_miles: float) -> City:
    return City(*layout_of(trips, cell_miles), cell_miles, trips.centre)


def _compact(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def _locations(value: object) -> Pairs:
    cells = _pairs("locations", value)
    if not len(cells):
        raise InputError("locations is empty. A city needs at least one cell, such as [0, 0].")
    if len(cells) > MAX_CELLS:
        raise TooLargeError(
            f"The city has {len(cells):,} cells, and the limit is {MAX_CELLS:,}. Use larger cells."
        )
    _check_range("locations", cells, -MAX_COORDINATE, MAX_COORDINATE, "coordinates")
    _, firsts, same = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    earlier = firsts[same.ravel()]
    for row in np.flatnonzero(earlier != np.arange(len(cells)))[:1]:
        raise InputError(
            f"locations[{earlier[row]}] and locations[{row}] are both {cells[row].tolist()}. "
            "Remove the duplicate."
        )
    return cells


def _roads(value: object, count: int) -> Pairs:
    roads = _pairs("roads", value)
    _check_range("roads", roads, 0, count - 1, "location indices")
    for row in np.flatnonzero(roads[:, 0] == roads[:, 1])[:1]:
        raise InputError(f"roads[{row}] joins location {roads[row, 0]} to itself. Remove it.")
    _, firsts = np.unique(roads.min(axis=1) * count + roads.max(axis=1), return_index=True)
    parts = connected_parts(count, roads)
    for stranded in np.flatnonzero(parts != parts[0])[:1]:
        raise InputError(
            f"The roads do not connect location {stranded} to location 0: the city is in "
            f"{parts.max() + 1:,} disconnected parts. Add roads between them."
        )
    return roads[np.sort(firsts)]


def _trips(value: object, count: int) -> Pairs:
    trips = _pairs("trips", value)
    if not len(trips):
        raise InputError("The city has no trips. It needs at least one [origin, destination].")
    _check_range("trips", trips, 0, count - 1, "location indices")
    return trips


def _anchor(value: object) -> tuple[float, float] | None:
    if value is None:
        return None
    if isinstance(value, list | tuple) and len(value) == 2:
        latitude, longitude = (finite_number("each half of anchor", half) for half in value)
        if abs(latitude) <= 90 and abs(longitude) <= 180:
            return latitude, longitude
    raise InputError(f"anchor must be [latitude, longitude] in degrees, not {brief(value)}.")


def _pairs(name: str, value: object) -> Pairs:
    """A fresh array of the pairs. NumPy alone would take True as 1 and 2.5 as 2."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "i" and value.shape[1:] == (2,):
            return value.astype(np.int64, order="C")
        value = value.tolist()
    if not isinstance(value, list | tuple):
        raise InputError(f"{name} must be a list of pairs of whole numbers, not {brief(value)}.")
    if not _are_plain_pairs(value):
        for row, pair in enumerate(value):
            if not _is_whole_pair(pair):
                raise InputError(f"{name}[{row}] must be two whole numbers, not {brief(pair)}.")
    try:
        return np.fromiter(chain.from_iterable(value), np.int64, 2 * len(value)).reshape(-1, 2)
    except OverflowError:
        raise InputError(f"{name} holds a number too large to be a cell or an index.") from None


def _are_plain_pairs(pairs: list[Any] | tuple[Any, ...]) -> bool:
    """The usual case, checked without a Python step for each pair."""
    return (
        set(map(type, pairs)) <= {list, tuple}
        and set(map(len, pairs)) <= {2}
        and set(map(type, chain.from_iterable(pairs))) <= {int}
    )


def _is_whole_pair(pair: object) -> bool:
    halves = pair.tolist() if isinstance(pair, np.ndarray) else pair
    return (
        isinstance(halves, list | tuple)
        and len(halves) == 2
        and all(isinstance(half, Integral) and not isinstance(half, bool) for half in halves)
    )


def _check_range(name: str, pairs: Pairs, least: int, most: int, what: str) -> None:
    for row in np.flatnonzero(((pairs < least) | (pairs > most)).any(axis=1))[:1]:
        raise InputError(
            f"{name}[{row}] is {pairs[row].tolist()}, but {what} run from {least:,} to {most:,}."
        )
