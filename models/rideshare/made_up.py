"""A made-up city with a downtown, suburbs and an airport, for use without a trip file."""

import heapq
import math
from itertools import product

import numpy as np

from models.rideshare.grid import MAX_CELLS, Layout, Pairs, cells_between, touching
from relaxations.inner import Floats, whole_number

MAX_TRIPS = 10_000_000
_SUBURBS = 5
_AIRPORT_SHARE = 0.06  # Of pickups, and again of drop-offs.
_DESTINATIONS_WEIGHED = 4


def made_up_layout(seed: int, cells: int, trips: int) -> Layout:
    """A city of exactly `cells` cells and `trips` trips. Downtown is cell [0, 0]."""
    rng = np.random.default_rng(whole_number("seed", seed))
    cells = whole_number("cells", cells, 1, MAX_CELLS)
    trips = whole_number("trips", trips, 1, MAX_TRIPS)

    radius = math.sqrt(cells / math.pi)
    turns = rng.random() + (np.arange(_SUBURBS + 1) + rng.uniform(0, 0.5, _SUBURBS + 1)) / (
        _SUBURBS + 1
    )
    reaches = radius * np.append(rng.uniform(0.7, 1.1, _SUBURBS), 1.5)
    sites = reaches * np.exp(2j * np.pi * turns)
    centres = np.rint(np.column_stack([sites.real, sites.imag])).astype(np.int64)
    suburbs, airport = centres[:-1], centres[-1]

    locations = _grow(cells, suburbs, airport, radius, rng)
    demand = _density(locations, suburbs, radius) * rng.lognormal(0, 0.4, cells)
    demand *= (1 - _AIRPORT_SHARE) / demand.sum()
    demand[np.linalg.norm(locations - airport, axis=1).argmin()] += _AIRPORT_SHARE
    journeys = _draw_trips(locations, demand, trips, radius, rng)
    downtown = int(np.abs(locations).sum(axis=1).argmin())
    return locations, touching(locations), journeys, downtown


def _density(cells: Pairs, suburbs: Pairs, radius: float) -> Floats:
    """How busy each cell is: a peak downtown, and a lower one in each suburb."""
    density = np.exp(-np.linalg.norm(cells, axis=-1) / (0.22 * radius))
    for suburb in suburbs:
        density += 0.12 * np.exp(-np.linalg.norm(cells - suburb, axis=-1) / (0.16 * radius))
    return np.asarray(density)


def _grow(
    count: int, suburbs: Pairs, airport: Pairs, radius: float, rng: np.random.Generator
) -> Pairs:
    """Build outward from downtown, the highways first and then the busiest adjoining land."""
    edge = math.ceil(2 * radius) + 1
    land = np.moveaxis(np.mgrid[-edge : edge + 1, -edge : edge + 1], 0, -1)
    appeal = _density(land, suburbs, radius) * rng.lognormal(0, 0.5, land.shape[:2])
    for end in (*suburbs, airport):
        highway = np.vstack([cells_between(np.zeros_like(end), end), end]) + edge
        appeal[highway[:, 0], highway[:, 1]] = np.inf

    built: list[tuple[int, int]] = []
    frontier, seen = [(0.0, edge, edge)], {(edge, edge)}
    while len(built) < count:
        _, x, y = heapq.heappop(frontier)
        built.append((x - edge, y - edge))
        for near in product((x - 1, x, x + 1), (y - 1, y, y + 1)):
            if near not in seen and min(near) >= 0 and max(near) <= 2 * edge:
                seen.add(near)
                heapq.heappush(frontier, (-float(appeal[near]), *near))
    return np.array(sorted(built), dtype=np.int64)


def _draw_trips(
    locations: Pairs, demand: Floats, count: int, radius: float, rng: np.random.Generator
) -> Pairs:
    """Each rider weighs a few busy places, and leans to one that is near but not their own."""
    origins = rng.choice(len(locations), count, p=demand)
    destinations, best = origins, np.full(count, -np.inf)
    for _ in range(_DESTINATIONS_WEIGHED):
        places = rng.choice(len(locations), count, p=demand)
        distance = np.linalg.norm(locations[places] - locations[origins], axis=1)
        liking = rng.gumbel(size=count) - distance / (2 * radius) - 3 * (distance == 0)
        destinations = np.where(liking > best, places, destinations)
        best = np.maximum(liking, best)
    return np.column_stack([origins, destinations])
