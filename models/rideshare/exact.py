"""The exact solution. It is the judge: no policy, fitted value or search calls it."""

import numpy as np

from models.rideshare.order_statistics import BestOfRequests
from models.rideshare.simulator import RideShareSimulator
from models.rideshare.values import TableValues
from relaxations import ExactSolution
from relaxations.inner import Action, State, require_action, tracked


def solve(problem: RideShareSimulator) -> ExactSolution:
    """Backward induction on the value of being idle before the requests are seen."""
    values = TableValues(problem, np.zeros((problem.horizon, problem.cells)))
    best_of = BestOfRequests(problem)
    for t in tracked("Solving", range(problem.horizon)[::-1]):
        values.table[t] = best_of(values.table, t)
    values.means = values.table  # The optimal table is its own mean.

    def action_value(t: int, state: State, action: Action) -> float:
        require_action(problem, t, state, action)
        return values.expected(t, state, action)

    return ExactSolution(values.expected_start(), values, action_value)
