"""Reading trip files as their publishers give them. Polars is loaded by the first read."""

from models.rideshare.trips.options import TripOptions
from models.rideshare.trips.result import Trips, read_trips

__all__ = ["TripOptions", "Trips", "read_trips"]
