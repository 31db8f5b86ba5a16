"""The airline model: its simulator, with its fast methods attached."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from models.airline.fitting import fit_legs
from models.airline.market import Itinerary
from models.airline.network import compact_networks
from models.airline.rollout import compiled_rollout
from models.airline.simulator import AirlineSimulator
from models.airline.values import LegValues
from relaxations import Penalty, SolverOptions, ValuePenalty
from relaxations.inner import Networks, Policy, Rollout, Values


class Airline(AirlineSimulator):
    __doc__ = AirlineSimulator.__doc__

    def own_identity(self) -> str:
        return self._identity

    def own_outcomes(self, rng: np.random.Generator) -> tuple[Itinerary | None, ...]:
        passed = self._cumulative[1:] <= rng.random((self.horizon, 1))
        return tuple([self._requests[number] for number in passed.sum(axis=1).tolist()])

    def own_values(
        self, policy: Policy | None, rounds: int | None, paths: int | None, seed: int
    ) -> Values | None:
        return fit_legs(self, rounds) if policy is None else None

    def own_values_from(self, content: Mapping[str, Any]) -> Values:
        return LegValues(self, content["split"], content["means"])

    def own_solver(self) -> SolverOptions:
        """Over a long horizon a few MILPs take minutes, and are hardly tighter than their LP."""
        return SolverOptions(relax=self.horizon > 100)

    def own_penalty(self, values: Values) -> Penalty:
        return ValuePenalty(self, values)

    def own_networks(self, penalty: Penalty) -> Networks | None:
        return compact_networks(self, penalty)

    def own_rollout(self, policy: Policy, penalty: Penalty) -> Rollout | None:
        return compiled_rollout(self, policy, penalty)
