"""Compiled rollouts of a greedy policy."""

import numpy as np

from models.fleet.dispatch import play
from models.fleet.market import Market, request_prices
from models.fleet.simulator import FleetSimulator
from models.fleet.states import FleetState, requests_seen
from models.fleet.sweeps import best_priced
from models.fleet.values import FleetValues, Means
from models.rideshare.periods import Rules
from relaxations import Penalty, Scenario
from relaxations.inner import Ints, Policy, Rollout, greedy_values, kernel, model_terms


def compiled_rollout(problem: FleetSimulator, policy: Policy, penalty: Penalty) -> Rollout | None:
    greedy = greedy_values(problem, policy, FleetValues)
    terms = model_terms(problem, penalty, FleetValues)
    if greedy is None or terms is None:
        return None
    parts = [(weight, values.market, values.means) for weight, values in terms]

    def roll_out(t: int, state: FleetState, scenario: Scenario, rng: np.random.Generator) -> float:
        if t >= problem.horizon:
            return 0.0
        rules, (earned, periods, cells) = problem._driving.rules, problem._next_idle(t, state)
        seen = requests_seen(t, state, scenario, problem._lone.cells)
        total, visits = play(rules, greedy.guide, t, seen, periods, cells)
        for weight, market, means in parts:
            total -= weight * _charges(rules, market, means, t + 1, seen, visits)
        return float(earned.sum()) + total

    return roll_out


@kernel
def _charges(
    rules: Rules, market: Market, means: Means, start: int, seen: Ints, visits: Ints
) -> float:
    """One value penalty's charges for the requests of the periods from `start` on."""
    total = 0.0
    for t in range(start, rules.horizon):
        prices = request_prices(rules, market, t, seen[t])
        total += prices.sum() - means.prices[t]
        for cell in visits[t]:
            if cell >= 0:
                total += best_priced(rules, market.table, t, cell, seen[t], prices)[0]
                total -= means.own[t, cell]
    return total
