"""Airline network revenue management: which requests should get the seats that are left?"""

from models.airline.market import Booking, Itinerary, Leg, Market
from models.airline.problem import Airline
from models.airline.simulator import ACCEPT, REFUSE

__all__ = ["ACCEPT", "REFUSE", "Airline", "Booking", "Itinerary", "Leg", "Market"]
