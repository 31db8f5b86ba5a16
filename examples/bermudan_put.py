"""A Bermudan put by the generic route: continuous outcomes, features and nested samples.

This is the first case of Longstaff and Schwartz (2001). Its value is 4.4778.
"""

import math

import numpy as np

from relaxations import FlowOracle, GreedyPolicy, Problem, ValuePenalty, certify, fit_values

SPOT, STRIKE, RATE, VOLATILITY, DATES = 36.0, 40.0, 0.06, 0.2, 50
KNOTS = np.array([0, 32, 34, 36, 38, 40, 42, 44, 47, 51])


class Put(Problem):
    """The state is the price, or None once the put is exercised. Rewards are discounted to now."""

    horizon = DATES + 1

    def initial_state(self, rng):
        return SPOT

    def actions(self, t, price):
        return () if price is None else ("hold", "exercise") if price < STRIKE else ("hold",)

    def sample(self, t, rng):
        return math.exp(rng.normal((RATE - VOLATILITY**2 / 2) / DATES, VOLATILITY / DATES**0.5))

    def step(self, t, price, action, growth):
        if action == "exercise":
            return None, math.exp(-RATE * t / DATES) * (STRIKE - price)
        return price * growth, 0.0

    def features(self, t, price):
        return np.maximum(price - KNOTS, 0)  # A piecewise linear function of the price.


def certify_put(fit_paths=600, samples=100, paths=400):
    put = Put()
    values = fit_values(put, seed=1, rounds=1, paths=fit_paths)

    # Nested samples are cheap when they are evaluated as a batch.
    grid = np.linspace(10, 100, 361)
    on_grid = [[values(t, price) for price in grid] for t in range(put.horizon + 1)]

    def batch(t, price, action, growths):
        if action == "exercise":
            return np.full(len(growths), put.step(t, price, action, 1.0)[1])
        return np.interp(price * np.array(growths), grid, on_grid[t + 1])

    oracle = FlowOracle(put, ValuePenalty(put, values, samples, batch=batch))
    return certify(oracle, GreedyPolicy(put, values, batch=batch), paths, seed=2)


if __name__ == "__main__":
    print(certify_put())
