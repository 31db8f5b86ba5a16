"""A Bermudan call on the dearest of several assets, in the plain form and in the batch form.

With 2 assets it is worth 13.902, and with 5 from 26.14 to 26.17 (Becker, Cheridito and Jentzen).
"""

import math

import numpy as np

from relaxations import Problem, fit

STRIKE, RATE, DIVIDEND, VOLATILITY, YEARS_A_PERIOD = 100.0, 0.05, 0.1, 0.2, 1 / 3
DRIFT = (RATE - DIVIDEND - VOLATILITY**2 / 2) * YEARS_A_PERIOD
SPREAD = VOLATILITY * math.sqrt(YEARS_A_PERIOD)


class MaxCall(Problem):
    """The state is the prices, or None once the call is exercised."""

    horizon = 10

    def __init__(self, assets=5):
        self.assets = assets

    def initial_state(self, rng):
        return (STRIKE,) * self.assets

    def actions(self, t, prices):
        return [] if prices is None else ["hold"] + ["exercise"] * (max(prices) > STRIKE)

    def sample(self, t, rng):
        return rng.lognormal(DRIFT, SPREAD, self.assets).tolist()

    def step(self, t, prices, action, growths):
        if action == "hold":
            return tuple([p * growth for p, growth in zip(prices, growths, strict=True)]), 0.0
        return None, (max(prices) - STRIKE) * math.exp(-RATE * YEARS_A_PERIOD * t)


class BatchMaxCall(MaxCall):
    """The same methods again, with an array in place of each number."""

    def sample_batch(self, t, rng, size):
        return rng.lognormal(DRIFT, SPREAD, (self.assets, size))

    def step_batch(self, t, prices, action, growths):
        if action == "hold":
            return tuple(p * growth for p, growth in zip(prices, growths, strict=True)), 0.0
        return None, (np.max(prices, axis=0) - STRIKE) * math.exp(-RATE * YEARS_A_PERIOD * t)


if __name__ == "__main__":
    print(fit(BatchMaxCall(), seed=1).certify())
