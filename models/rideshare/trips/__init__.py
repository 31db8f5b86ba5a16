"""Reading trip files as their publishers give them. Polars is loaded by the first read."""

from models.rideshare.trips.opening import read_trips
from models.rideshare.trips.options import TripOptions
from models.rideshare.trips.result import Trips

__all__ = ["TripOptions", "Trips", "read_trips"]
