"""Several ride-share drivers who see the same requests, each of which goes to at most one."""

from models.fleet.problem import Fleet
from models.fleet.states import FleetState

__all__ = ["Fleet", "FleetState"]
