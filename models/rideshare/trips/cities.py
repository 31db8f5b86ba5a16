"""Telling apart the cities of a file that has several."""

import numpy as np

from models.rideshare.trips.geometry import Place, median_place, miles_between
from models.rideshare.trips.result import Town, list_cities
from relaxations import InputError
from relaxations.inner import Flags, Floats, Ints

#: How far a city reaches from its centre, unless the radius is larger. A smaller radius keeps less
#: of a city, and makes no more cities.
CITY_MILES = 20.0
MAX_CITIES = 200

_APART = 1.5  # In reaches: a centre that is nearer to a busier one is its suburb.
_SQUARES_A_REACH = 4
_MAX_SQUARES = 5000
_THIN = 0.005  # Of the busiest square's pickups: fewer do not join two cities.
_MINOR = 0.01  # Of the busiest city's trips: fewer are strays.
_MOST = 0.75  # Of a lone city's trips: the median of all pickups must keep that many.


def choose_city(places: Floats, reach: float, near: Place | None) -> tuple[Place, tuple[Town, ...]]:
    """The centre of the busiest city or of that `near` a place, and all cities if several."""
    towns = _find_cities(places, reach)
    chosen = towns[0] if towns else None
    if near is not None:
        miles = miles_between(near, np.array([town.centre for town in towns]).reshape(-1, 2))
        if (miles <= _APART * reach).any():
            chosen = towns[miles.argmin()]
        elif chosen := _city_at(near, places, reach):
            towns.append(chosen)
        else:
            cure = f"Give {list_cities(towns)}" if towns else "Leave it out"
            raise InputError(
                f"No trip lies within {reach:g} miles of --near={near[0]:g},{near[1]:g}, which is "
                f"a latitude and then a longitude. {cure}."
            )
    centre = chosen.centre if chosen else median_place(places[:, :2])
    return centre, tuple(towns) if len(towns) > 1 else ()


def _find_cities(places: Floats, reach: float) -> list[Town]:
    """The cities of some trips, busiest first, whatever the order of the rows."""
    (main, _), *others = _candidates(places[:, :2], reach)
    whole = median_place(places[:, :2])
    lone = Town(whole, int(within(whole, places, reach).sum()))
    if not others and lone.trips >= _MOST * len(places):
        return [lone]
    found = [_city_at(main, places, reach)]
    for middle, pickups in others:
        # On the fringe of a sprawling city, most trips in reach belong to that city's patch.
        if (town := _city_at(middle, places, reach)) and 2 * pickups >= town.trips:
            found.append(town)
    towns = sorted((town for town in found if town), key=lambda town: (-town.trips, town.centre))
    least = max(min(2, towns[0].trips), _MINOR * towns[0].trips) if towns else 0
    towns = [town for town in towns if town.trips >= least]
    # A lone city's centre is the median of all pickups, unless strays drag that out of it.
    return [lone] if len(towns) == 1 and lone.trips >= _MOST * towns[0].trips else towns


def _candidates(pickups: Floats, reach: float) -> list[tuple[Place, float]]:
    """The middle of each patch that is no suburb of a larger one, and the pickups it speaks for."""
    middles, sizes = _patches(pickups, reach / _SQUARES_A_REACH)
    taken = np.zeros(len(middles), dtype=bool)
    found = []
    for patch, (lat, lon) in enumerate(middles.tolist()):
        if not taken[patch]:
            miles = miles_between((lat, lon), middles)
            own = float(sizes[(miles <= reach) & ~taken].sum())
            found += [((lat, lon), own)] if own >= _MINOR * sizes[0] / 2 else []
            taken |= miles <= _APART * reach
    return found[:MAX_CITIES]


def _city_at(place: Place, places: Floats, reach: float) -> Town | None:
    """The city of the pickups within reach of a place, if any trip stays inside it."""
    band = places[np.abs(places[:, 0] - place[0]) <= 2 * reach / 69]
    pickups = band[miles_between(place, band[:, :2]) <= reach, :2]
    if not len(pickups):
        return None
    centre = median_place(pickups)
    trips = int(within(centre, band, reach).sum())
    return Town(centre, trips) if trips else None


def within(centre: Place, places: Floats, miles: float) -> Flags:
    """Whether both ends of each trip are that near to the centre."""
    pickups, dropoffs = (miles_between(centre, p) <= miles for p in (places[:, :2], places[:, 2:]))
    return pickups & dropoffs


def _patches(pickups: Floats, miles: float) -> tuple[Floats, Floats]:
    """The middle and the number of pickups of each patch of well-used squares, largest first."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    side = min(miles / 69, 1.0)  # In degrees, so squares narrow toward the poles.
    across = int(360 / side) + 1
    keys = np.rint((pickups[:, 0] + 90) / side).astype(np.int64) * across
    keys += ((pickups[:, 1] + 180) / side).astype(np.int64)
    keys, counts = np.unique(keys, return_counts=True)
    used = np.argsort(-counts, kind="stable")[:_MAX_SQUARES]
    used = used[counts[used] >= _THIN * counts.max()]
    rows, columns = np.divmod(keys[used], across)
    middles = np.column_stack([rows * side - 90, (columns + 0.5) * side - 180])
    counts = counts[used]

    north, east = np.radians(middles.T)
    globe = np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
    pairs = KDTree(globe).query_pairs(1.5 * np.radians(side), output_type="ndarray")
    touching = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(used), len(used)))
    patch = connected_components(touching, directed=False)[1]
    sizes = np.bincount(patch, counts).astype(float)
    order = np.argsort(-sizes, kind="stable")
    centres = [_middle(middles[patch == one], counts[patch == one]) for one in order]
    return np.array(centres), sizes[order]


def _middle(squares: Floats, counts: Ints) -> Place:
    """The median pickup of a patch, to the nearest square."""
    shares = np.ceil(counts * min(1, 10_000 / counts.sum())).astype(np.int64)
    return median_place(np.repeat(squares, shares, axis=0))
