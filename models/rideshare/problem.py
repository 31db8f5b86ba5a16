"""The ride-share model: its simulator, with its fast methods attached."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from models.rideshare.exact import solve
from models.rideshare.fitting import fit_table
from models.rideshare.network import compact_networks
from models.rideshare.rollout import compiled_rollout
from models.rideshare.simulator import RideShareSimulator
from models.rideshare.states import Requests
from models.rideshare.values import TableValues
from relaxations import ExactSolution, Penalty
from relaxations.inner import Networks, Policy, Rollout, Values


class RideShare(RideShareSimulator):
    __doc__ = RideShareSimulator.__doc__

    def own_identity(self) -> str:
        return self._driving.identity

    def own_outcomes(self, rng: np.random.Generator) -> Requests:
        return Requests(self._driving.draw(rng, (self.horizon, self.requests)))

    def own_networks(self, penalty: Penalty) -> Networks | None:
        return compact_networks(self, penalty)

    def own_rollout(self, policy: Policy, penalty: Penalty) -> Rollout | None:
        return compiled_rollout(self, policy, penalty)

    def own_values(
        self, policy: Policy | None, rounds: int | None, paths: int | None, seed: int
    ) -> Values:
        return fit_table(self, policy, rounds, paths, seed)

    def own_values_from(self, content: Mapping[str, Any]) -> Values:
        return TableValues(self, content["table"])

    def own_exact(self) -> ExactSolution:
        return solve(self)
