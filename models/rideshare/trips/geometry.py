"""Miles on a flat map of one city. Places are rows of latitude and longitude, in degrees."""

import math

import numpy as np

from relaxations.inner import Floats

Place = tuple[float, float]

_MILES_A_DEGREE_NORTH = 69.0
_MILES_A_DEGREE_EAST = 69.172  # At the equator.


def median_place(places: Floats) -> Place:
    """The median latitude and longitude, also of a city that straddles the date line."""
    latitude, longitudes = float(np.median(places[:, 0])), places[:, 1]
    if np.median(np.abs(longitudes)) < 170:
        return latitude, float(np.median(longitudes))
    longitude = float(np.median(longitudes % 360))
    return latitude, longitude - 360 * (longitude > 180)


def miles_from(centre: Place, places: Floats) -> tuple[Floats, Floats]:
    """How far east and how far north of `centre` each place lies."""
    east = places[:, 1] - centre[1]
    east[east > 180] -= 360
    east[east < -180] += 360
    east *= _MILES_A_DEGREE_EAST * math.cos(math.radians(centre[0]))
    return east, (places[:, 0] - centre[0]) * _MILES_A_DEGREE_NORTH


def miles_between(centre: Place, places: Floats) -> Floats:
    with np.errstate(over="ignore"):  # Rows that are dropped may hold any number.
        return np.asarray(np.hypot(*miles_from(centre, places)))
