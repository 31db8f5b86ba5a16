"""A battery of four units trades once an hour, at a price that is drawn back toward 50.

A dynamic program on 2,001 prices gives it a value of 53.096.
"""

from pdmcts import Planner
from relaxations import Problem, fit


class Battery(Problem):
    horizon = 24

    def initial_state(self, rng):
        return 0, 50.0  # The units stored, and the price.

    def actions(self, t, state):
        return ["wait"] + ["buy"] * (state[0] < 4) + ["sell"] * (state[0] > 0)

    def sample(self, t, rng):
        return rng.normal(0, 10)

    def step(self, t, state, action, shock):
        units, price = state
        change, cash = {"wait": (0, 0.0), "buy": (1, -price), "sell": (-1, 0.9 * price)}[action]
        return (units + change, 10 + 0.8 * price + shock), cash


if __name__ == "__main__":
    fitted = fit(battery := Battery(), seed=1)
    print(fitted.certify())
    print(Planner(battery, fitted.oracle, fitted.policy, seed=1).plan(8, (2, 41.0), 300))
