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
from relaxations.inner import (
    Action,
    Columns,
    HasMethod,
    Method,
    Networks,
    Policy,
    Request,
    Rollout,
    State,
    Values,
)


class _RideShareMethod(Method[RideShareSimulator]):
    def identity(self) -> str:
        return self.problem._driving.identity

    def outcomes(self, rng: np.random.Generator) -> Requests:
        return Requests(
            self.problem._driving.draw(rng, (self.problem.horizon, self.problem.requests))
        )

    def networks(self, penalty: Penalty) -> Networks | None:
        return compact_networks(self.problem, penalty)

    def rollout(self, policy: Policy, penalty: Penalty) -> Rollout | None:
        return compiled_rollout(self.problem, policy, penalty)

    def values(self, request: Request) -> Values:
        return fit_table(self.problem, request)

    def values_from(self, content: Mapping[str, Any]) -> Values:
        return TableValues(self.problem, content["table"])

    def columns(self, t: int, state: State, action: Action) -> Columns:
        known, parts, variables, _ = Columns.of(state, action)
        kind = {"action.kind": type(action).__name__.lower()}
        return Columns(known, parts | kind, [*kind, *(one for one in variables if one != "action")])

    def exact(self) -> ExactSolution:
        return solve(self.problem)


class RideShare(RideShareSimulator, HasMethod, method=_RideShareMethod):
    __doc__ = RideShareSimulator.__doc__
