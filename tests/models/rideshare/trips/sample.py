"""A small made-up trip table, and ways to write it."""

import numpy as np

from models.rideshare.trips import TripOptions, read_trips

NAMES = ["pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon"]
HEADER = ",".join(NAMES)
TRIP = "40.75,-73.98,40.76,-73.97"


def places(lat=40.75, lon=-73.98, count=12):
    spread = np.random.default_rng(1).uniform(-0.05, 0.05, (count, 4))
    return (spread + np.array([lat, lon, lat, lon])).round(6)


PLACES = places()


def csv(rows=PLACES, names=NAMES, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in [names, *rows])


def read(folder, content, **options):
    path = folder / "trips.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_trips(path, TripOptions(**options))


def assert_whole(trips, expected=PLACES):
    np.testing.assert_allclose(trips.places, expected, atol=1e-9, rtol=0)
    assert (trips.rows, trips.kept, trips.dropped) == (len(expected), len(expected), {})
