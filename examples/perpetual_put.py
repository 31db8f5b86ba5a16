"""An American put that never expires, on a binomial lattice with one step a month.

Its value has a closed form, which is 5.775713 here.
"""

import math

from relaxations import Endless, Problem, fit

SPOT, STRIKE, RATE, VOLATILITY = 36.0, 40.0, 0.06, 0.2
UP, DISCOUNT = math.exp(VOLATILITY / math.sqrt(12)), math.exp(-RATE / 12)
RISES = (1 / DISCOUNT - 1 / UP) / (UP - 1 / UP)  # The risk-neutral chance of a step up.
EDGE = 150  # The lattice stops so many steps from the spot, which changes no printed digit.


class PerpetualPut(Problem):
    """The state is the net number of steps up, or None once the put is exercised."""

    horizon = Endless(DISCOUNT)

    def initial_state(self, rng):
        return 0

    def actions(self, t, level):
        return () if level is None else ("hold", "exercise")

    def sample(self, t, rng):
        return 1 if rng.random() < RISES else -1

    def outcomes(self, t):
        return {1: RISES, -1: 1 - RISES}

    def step(self, t, level, action, move):
        if action == "exercise":
            return None, max(STRIKE - SPOT * UP**level, 0.0)
        return min(max(level + move, -EDGE), EDGE), 0.0


def closed_form():
    """Wait for the best number of steps down.

    A dollar paid one step down is worth the lesser root of `x = DISCOUNT (1 - RISES + RISES x^2)`.
    """
    x = (1 - RISES) / (RISES * UP)
    return max(x**down * (STRIKE - SPOT / UP**down) for down in range(EDGE))


if __name__ == "__main__":
    print(proof := fit(PerpetualPut(), seed=1).certify(20))
    assert math.isclose(proof.policy.mean, closed_form())
