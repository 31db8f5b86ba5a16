"""Compiled rollouts of a greedy policy."""

import numpy as np

from models.rideshare.periods import Rules, best_choice
from models.rideshare.simulator import RideShareSimulator
from models.rideshare.states import Busy, Drive, Idle, request_array
from models.rideshare.values import TableValues
from relaxations import Penalty, Scenario
from relaxations.inner import Floats, Ints, Policy, Rollout, greedy_values, kernel, model_terms


def compiled_rollout(
    problem: RideShareSimulator, policy: Policy, penalty: Penalty
) -> Rollout | None:
    guide = greedy_values(problem, policy, TableValues)
    terms = model_terms(problem, penalty, TableValues)
    if guide is None or terms is None:
        return None
    shape = (len(terms), *guide.table.shape)
    stacked = (
        np.array([weight for weight, _ in terms], dtype=float),
        np.array([values.table for _, values in terms]).reshape(shape),
        np.array([values.means for _, values in terms]).reshape(shape),
    )

    def roll_out(t: int, state: Idle | Busy, scenario: Scenario, rng: np.random.Generator) -> float:
        if t >= problem.horizon:
            return 0.0
        first = Drive() if isinstance(state, Busy) else guide.greedy(t, state)
        reward, arrival, cell = problem._driving.journey(t, state, first)
        drawn = request_array(scenario.outcomes, problem.cells)
        return reward + _roll_out(
            problem._driving.rules, guide.means, stacked, drawn, arrival, cell
        )

    return roll_out


@kernel
def _roll_out(
    rules: Rules,
    guide: Floats,
    terms: tuple[Floats, Floats, Floats],
    drawn: Ints,
    t: int,
    cell: int,
) -> float:
    """Rewards less charges, from arriving idle at a cell."""
    weights, tables, means = terms
    total = 0.0
    while t < rules.horizon:
        for term in range(len(weights)):
            _, reward, arrival, end = best_choice(rules, tables[term], t, cell, drawn[t - 1])
            total -= weights[term] * (reward + tables[term, arrival, end] - means[term, t, cell])
        _, reward, t, cell = best_choice(rules, guide, t, cell, drawn[t - 1])
        total += reward
    return total
