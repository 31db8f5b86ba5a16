"""The airline as a coupled problem, which gives it its method."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from models.airline.hindsight import HindsightNetworks
from models.airline.market import Itinerary
from models.airline.simulator import AirlineSimulator
from models.airline.values import LegValues
from relaxations import CoupledProblem, Penalty, SolverOptions
from relaxations.inner import CoupledMethod, Networks, Request, Values, digest


class _AirlineMethod(CoupledMethod["Airline"]):
    def identity(self) -> str:
        return self.problem._identity

    def outcomes(self, rng: np.random.Generator) -> tuple[Itinerary | None, ...]:
        passed = self.problem._cumulative[1:] <= rng.random((self.problem.horizon, 1))
        return tuple([self.problem._requests[number] for number in passed.sum(axis=1).tolist()])

    def values(self, request: Request) -> Values | None:
        """The pilot scenarios are always the same, so an airline's fit needs no seed to repeat."""
        return super().values(replace(request, seed=0))

    def solver(self) -> SolverOptions:
        """Over a long horizon a few MILPs take minutes, and are hardly tighter than their LP."""
        return SolverOptions(relax=self.problem.horizon > 100)

    def networks(self, penalty: Penalty) -> Networks | None:
        return super().networks(penalty) if penalty.terms else HindsightNetworks(self.problem)


class Airline(CoupledProblem, AirlineSimulator, method=_AirlineMethod):
    __doc__ = AirlineSimulator.__doc__

    values_class = LegValues

    @cached_property
    def _identity(self) -> str:
        routes = [[*route, -1][:2] for route in self.routes.values()]
        fares = list(self.market.fares.values())
        return digest(self.legs, self.itineraries, self._seats, routes, fares, self._chances)
