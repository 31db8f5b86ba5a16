"""The fleet: its simulator, with its fast methods attached."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from models.fleet.candidates import candidates
from models.fleet.fitting import fit_fleet
from models.fleet.network import fleet_networks, fleet_solver
from models.fleet.rollout import compiled_rollout
from models.fleet.simulator import FleetSimulator, alone
from models.fleet.states import FleetState, JointAction
from models.fleet.values import FleetValues
from models.rideshare.exact import solve
from models.rideshare.states import Requests
from relaxations import ExactSolution, Penalty, SolverOptions, ValuePenalty
from relaxations.inner import Networks, Policy, Rollout, Values, digest, require_action


class Fleet(FleetSimulator):
    __doc__ = FleetSimulator.__doc__

    def own_identity(self) -> str:
        return digest("fleet", self.drivers, self._driving.identity)

    def own_outcomes(self, rng: np.random.Generator) -> Requests:
        return Requests(self._driving.draw(rng, (self.horizon, self._lone.requests)))

    def own_networks(self, penalty: Penalty) -> Networks | None:
        return fleet_networks(self, penalty)

    def own_solver(self) -> SolverOptions:
        return fleet_solver(self)

    def own_rollout(self, policy: Policy, penalty: Penalty) -> Rollout | None:
        return compiled_rollout(self, policy, penalty)

    def own_candidates(
        self, t: int, state: FleetState, policy: Policy, rng: np.random.Generator
    ) -> list[JointAction]:
        return candidates(self, t, state, policy, rng)

    def own_values(
        self, policy: Policy | None, rounds: int | None, paths: int | None, seed: int
    ) -> Values | None:
        return fit_fleet(self, policy, rounds, paths, seed)

    def own_values_from(self, content: Mapping[str, Any]) -> Values:
        return FleetValues.from_content(self, content)

    def own_penalty(self, values: Values) -> Penalty:
        return ValuePenalty(self, values)

    def own_exact(self) -> ExactSolution | None:
        if self.drivers > 1:
            return None
        exact = solve(self._lone)

        def state_value(t: int, state: FleetState) -> float:
            self._require_state(state)
            return exact.state_value(t, alone(state.drivers[0], state.requests))

        def action_value(t: int, state: FleetState, action: JointAction) -> float:
            require_action(self, t, state, action)
            return exact.action_value(t, alone(state.drivers[0], state.requests), action[0])

        return ExactSolution(exact.value, state_value, action_value)
