"""Goods keep for three days, in a shop without end (after De Moor, Gijsbrechts and Boute, 2022).

At a discount of 0.99 the least cost is 1,542.6981 with a lead of 1, and 1,576.9120 with one of 2.
"""

import numpy as np
from scipy import stats

from relaxations import Endless, Problem, fit

PRICE, HOLDING, SHORTAGE, WASTE, MOST_ORDERED, MOST_DEMAND = 3, 1, 5, 7, 10, 30
# Demand is gamma with a mean of 4, rounded to whole units.
CHANCES = np.diff(stats.gamma.cdf(np.arange(MOST_DEMAND) + 0.5, 4), prepend=0, append=1)


class Perishable(Problem):
    """The state is each order that is still on its way, and then the stock from new to old."""

    horizon, sense = Endless(0.99), "min"

    def __init__(self, lead=1):
        self.lead = lead

    def initial_state(self, rng):
        return (0,) * (self.lead - 1) + (0, 0, 0)

    def actions(self, t, state):
        return range(MOST_ORDERED + 1)

    def sample(self, t, rng):
        return min(round(rng.gamma(4)), MOST_DEMAND)

    def outcomes(self, t):
        return dict(enumerate(CHANCES.tolist()))

    def step(self, t, state, order, demand, larger=max):
        *coming, new, middling, old = state
        # Customers take the newest first, so this is what each age and all newer ones have left.
        fresh = larger(new - demand, 0)
        kept = larger(new + middling - demand, 0)
        unsold = larger(new + middling + old - demand, 0)
        short = larger(demand - new - middling - old, 0)
        cost = PRICE * order + HOLDING * kept + WASTE * (unsold - kept) + SHORTAGE * short
        return (order, *coming, fresh, kept - fresh), cost


class BatchPerishable(Perishable):
    def step_batch(self, t, states, order, demands):
        return self.step(t, states, order, demands, np.maximum)


if __name__ == "__main__":
    print(proof := fit(BatchPerishable(), seed=1).certify(20))
    assert round(proof.policy.mean, 4) == 1542.6981
