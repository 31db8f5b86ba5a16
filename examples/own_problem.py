"""A problem of your own: order stock before the day's demand is known."""

from pdmcts import Planner
from relaxations import Problem, certify


class Bakery(Problem):
    horizon = 7

    def initial_state(self, rng):
        return 0

    def actions(self, t, stock):
        return range(9 - stock)  # The shelf holds eight.

    def sample(self, t, rng):
        return int(rng.poisson(5 if t >= 5 else 2))

    def step(self, t, stock, order, demand):
        sold = min(stock + order, demand)
        left = stock + order - sold
        return left, 6 * sold - 2 * order - 3 * (order > 0) - 0.5 * left


if __name__ == "__main__":
    planner = Planner.fit(Bakery(), seed=1)
    print(planner.plan(0, 0, iterations=300))
    print(certify(planner.oracle, planner.policy, paths=50, seed=2))
