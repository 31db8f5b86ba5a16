"""A ride-share driver who chooses between requests and moves, in a city made from real trips."""

from models.rideshare.city import City
from models.rideshare.driving import Fares
from models.rideshare.problem import RideShare
from models.rideshare.states import Accept, Busy, Drive, Idle, Move
from models.rideshare.trips import TripOptions, Trips, read_trips
from models.rideshare.values import TableValues

__all__ = [
    "Accept",
    "Busy",
    "City",
    "Drive",
    "Fares",
    "Idle",
    "Move",
    "RideShare",
    "TableValues",
    "TripOptions",
    "Trips",
    "read_trips",
]
