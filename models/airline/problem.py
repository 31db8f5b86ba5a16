"""The airline as a coupled problem, which gives it its method."""

from functools import cached_property

import numpy as np

from models.airline.hindsight import HindsightNetworks
from models.airline.market import Itinerary
from models.airline.simulator import AirlineSimulator
from models.airline.values import LegValues
from relaxations import CoupledProblem, Penalty, SolverOptions
from relaxations.inner import Networks, Policy, Values, digest


class Airline(CoupledProblem, AirlineSimulator):
    __doc__ = AirlineSimulator.__doc__

    values_class = LegValues

    @cached_property
    def _identity(self) -> str:
        routes = [[*route, -1][:2] for route in self.routes.values()]
        fares = list(self.market.fares.values())
        return digest(self.legs, self.itineraries, self._seats, routes, fares, self._chances)

    def own_identity(self) -> str:
        return self._identity

    def own_outcomes(self, rng: np.random.Generator) -> tuple[Itinerary | None, ...]:
        passed = self._cumulative[1:] <= rng.random((self.horizon, 1))
        return tuple([self._requests[number] for number in passed.sum(axis=1).tolist()])

    def own_values(
        self, policy: Policy | None, rounds: int | None, paths: int | None, seed: int
    ) -> Values | None:
        """The pilot scenarios are always the same, so an airline's fit needs no seed to repeat."""
        return super().own_values(policy, rounds, paths, 0)

    def own_solver(self) -> SolverOptions:
        """Over a long horizon a few MILPs take minutes, and are hardly tighter than their LP."""
        return SolverOptions(relax=self.horizon > 100)

    def own_networks(self, penalty: Penalty) -> Networks | None:
        return super().own_networks(penalty) if penalty.terms else HindsightNetworks(self)
