"""Three products share a delivery. The least cost over twelve weeks is 307.503.

`python benchmarks/large_simulators.py joint` finds that value by a dynamic program of its own.
"""

from itertools import product

from relaxations import Problem, fit

DELIVERY, HANDLING, HOLDING, SHORTAGE = 20, 3, 1, 12
MEAN_DEMANDS, SHELF, LARGEST_ORDER = (1.5, 2.0, 2.5), 10, 6


class JointOrders(Problem):
    """There are 1,331 states, with up to 343 actions each. Orders arrive at once."""

    horizon, sense, stationary = 12, "min", True

    def initial_state(self, rng):
        return 0, 0, 0

    def actions(self, t, stocks):
        sizes = [range(min(LARGEST_ORDER, SHELF - stock) + 1) for stock in stocks]
        return list(product(*sizes))

    def sample(self, t, rng):
        return tuple(rng.poisson(MEAN_DEMANDS).tolist())

    def step(self, t, stocks, orders, demands):
        cost, after = DELIVERY if any(orders) else 0, []
        for stock, order, demand in zip(stocks, orders, demands, strict=True):
            left = stock + order - demand
            cost += HANDLING * (order > 0) + (HOLDING * left if left > 0 else -SHORTAGE * left)
            after.append(max(left, 0))
        return tuple(after), cost


if __name__ == "__main__":
    print(fit(JointOrders(), seed=1).certify())
