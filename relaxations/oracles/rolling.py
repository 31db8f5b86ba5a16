"""The policy that asks an oracle about one drawn future."""

import numpy as np

from relaxations.oracles.contract import BoundOracle
from relaxations.oracles.sweep import NetworkOracle
from relaxations.penalties.preparation import refresh
from relaxations.problems.problem import (
    Action,
    State,
    check_root,
    count,
    random_action,
    sign,
)
from relaxations.problems.scenario import Scenario

_PRICED = 16


class RollingHorizonPolicy:
    """Draw one future, solve it with hindsight, and take the first action.

    This is the paper's default policy. A network without side rows is solved by a sweep, also
    when the oracle is a FlowOracle. Where a relaxed solution is fractional, the policy takes the
    best of up to 16 first actions.
    """

    def __init__(self, oracle: BoundOracle) -> None:
        self.oracle = oracle

    def refresh(self) -> None:
        """Have the oracle follow a problem that has changed. Each run begins with this."""
        refresh(self.oracle.problem, [self.oracle])

    def __call__(self, t: int, state: State, rng: np.random.Generator) -> Action:
        oracle, problem = self.oracle, self.oracle.problem
        actions = check_root(problem, t, state)
        if count(actions) == 1:
            return actions[0]
        future = Scenario.draw(problem, int(rng.integers(2**63)), 0)
        swept = oracle.sweep(t, state, future) if isinstance(oracle, NetworkOracle) else None
        solution = swept or oracle.solve(t, state, future)
        if solution.actions:
            return solution.actions[0]
        # A fractional solution names no action, so some are priced.
        if count(actions) > _PRICED:
            actions = [random_action(actions, rng) for _ in range(_PRICED)]
        bounds = oracle.bounds(t, state, actions, future)
        return actions[int(np.argmax(sign(problem.sense) * bounds))]
