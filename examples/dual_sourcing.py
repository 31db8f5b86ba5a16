"""A cheap supplier takes four periods, and a dear one delivers at once. What is short is owed.

The least long-run cost is 20.612232 a period. The usual heuristic is a dual-index rule, and the
best of those costs 21.685102.
"""

from itertools import product

from relaxations import Endless, Problem, certify, evaluate_policy, fit

PREMIUM, HOLDING, BACKLOG, MOST = 10, 5, 495, 4
STOCKS = -4, 12  # The least and the most that is carried on.


class DualSourcing(Problem):
    """The state is the stock, and then the regular orders on their way, the oldest first."""

    horizon, sense = Endless(), "min"

    def initial_state(self, rng):
        return 0, 0, 0, 0

    def actions(self, t, state):
        return list(product(range(MOST + 1), repeat=2))  # Express, and regular.

    def sample(self, t, rng):
        return int(rng.integers(MOST + 1))

    def outcomes(self, t):
        return dict.fromkeys(range(MOST + 1), 1 / (MOST + 1))

    def step(self, t, state, orders, demand):
        (stock, arriving, *coming), (express, regular) = state, orders
        left = stock + express - demand
        cost = PREMIUM * express + max(HOLDING * left, -BACKLOG * left)
        return (min(max(left + arriving, STOCKS[0]), STOCKS[1]), *coming, regular), cost


def dual_index(near, far):
    """Express orders bring the stock up to `near`, and regular ones stock and orders to `far`."""

    def rule(t, state, rng):
        express = min(max(near - state[0], 0), MOST)
        return express, min(max(far - sum(state) - express, 0), MOST)

    return rule


if __name__ == "__main__":
    fitted = fit(problem := DualSourcing(), seed=1)
    costs = {
        levels: evaluate_policy(problem, dual_index(*levels), paths=2, seed=1).mean
        for levels in product(range(3, 6), range(10, 13))
    }
    print("The best dual-index rule has the levels", best := min(costs, key=costs.get))
    print(proof := certify(fitted.oracle, dual_index(*best), paths=20, seed=1))
    assert round(proof.bound.mean, 6) == 20.612232
