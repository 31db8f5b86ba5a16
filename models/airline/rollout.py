"""Compiled rollouts of a greedy policy."""

import numpy as np

from models.airline.legs import Terms, add_charges, seat_price
from models.airline.market import Booking
from models.airline.simulator import NOTHING, AirlineSimulator, Arrays
from models.airline.values import LegValues, leg_terms
from relaxations import Penalty, Scenario
from relaxations.inner import Floats, Ints, Policy, Rollout, greedy_values, kernel


def compiled_rollout(problem: AirlineSimulator, policy: Policy, penalty: Penalty) -> Rollout | None:
    guide, terms = greedy_values(problem, policy, LegValues), leg_terms(problem, penalty)
    if guide is None or terms is None:
        return None

    def roll_out(t: int, state: Booking, scenario: Scenario, rng: np.random.Generator) -> float:
        if t >= problem.horizon:
            return 0.0
        seats, requests = problem._future(t, state, scenario)
        return _roll_out(problem._arrays, guide.means, terms, seats, requests)

    return roll_out


@kernel
def _roll_out(market: Arrays, guide: Floats, terms: Terms, seats: Ints, requests: Ints) -> float:
    """Rewards less charges, over the last periods, whose requests are given."""
    _, routes, fares, chances = market
    start, horizon = len(chances) - len(requests), len(chances)
    rewards, charges = 0.0, np.zeros(1)
    unseen = np.full(len(seats), start + 1)  # The first period that each leg has not paid for.
    for t in range(start, horizon):
        request = requests[t - start]
        if request == NOTHING:
            continue
        margin, hops = fares[request], 1 if routes[request, 1] == NOTHING else 2
        for hop in range(hops):
            leg = routes[request, hop]
            margin -= seat_price(guide, t, leg, seats[leg])
            if t > start:
                add_charges(terms, leg, (unseen[leg], t), (request, hop), seats[leg], charges)
                unseen[leg] = t + 1
        if margin >= 0:
            rewards += fares[request]
            for hop in range(hops):
                seats[routes[request, hop]] -= 1
    for leg in range(len(seats)):
        add_charges(terms, leg, (unseen[leg], horizon - 1), (NOTHING, 0), seats[leg], charges)
    return float(rewards - charges[0])
