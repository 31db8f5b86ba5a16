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
from relaxations.inner import (
    HasMethod,
    Method,
    Networks,
    Policy,
    Request,
    Rollout,
    Values,
    digest,
    require_action,
)


class _FleetMethod(Method[FleetSimulator]):
    def identity(self) -> str:
        return digest("fleet", self.problem.drivers, self.problem._driving.identity)

    def outcomes(self, rng: np.random.Generator) -> Requests:
        return Requests(
            self.problem._driving.draw(rng, (self.problem.horizon, self.problem._lone.requests))
        )

    def networks(self, penalty: Penalty) -> Networks | None:
        return fleet_networks(self.problem, penalty)

    def solver(self) -> SolverOptions:
        return fleet_solver(self.problem)

    def rollout(self, policy: Policy, penalty: Penalty) -> Rollout | None:
        return compiled_rollout(self.problem, policy, penalty)

    def candidates(
        self, t: int, state: FleetState, policy: Policy, rng: np.random.Generator
    ) -> list[JointAction]:
        return candidates(self.problem, t, state, policy, rng)

    def values(self, request: Request) -> Values | None:
        return fit_fleet(self.problem, request)

    def values_from(self, content: Mapping[str, Any]) -> Values:
        return FleetValues.from_content(self.problem, content)

    def penalty(self, values: Values) -> Penalty:
        return ValuePenalty(self.problem, values)

    def exact(self) -> ExactSolution | None:
        if self.problem.drivers > 1:
            return None
        exact = solve(self.problem._lone)

        def state_value(t: int, state: FleetState) -> float:
            self.problem._require_state(state)
            return exact.state_value(t, alone(state.drivers[0], state.requests))

        def action_value(t: int, state: FleetState, action: JointAction) -> float:
            require_action(self.problem, t, state, action)
            return exact.action_value(t, alone(state.drivers[0], state.requests), action[0])

        return ExactSolution(exact.value, state_value, action_value)


class Fleet(FleetSimulator, HasMethod, method=_FleetMethod):
    __doc__ = FleetSimulator.__doc__
