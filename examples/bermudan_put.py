"""A Bermudan put: the first case of Longstaff and Schwartz (2001). Its value is 4.4778."""

import math

from relaxations import Problem, fit

SPOT, STRIKE, RATE, VOLATILITY, DATES = 36.0, 40.0, 0.06, 0.2, 50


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


if __name__ == "__main__":
    print(fit(Put(), seed=1).certify())
