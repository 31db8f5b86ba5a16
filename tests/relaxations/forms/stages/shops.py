"""A random shop in stages, whose data are integers, and its dynamic program."""

import numpy as np
import pyomo.environ as pyo

from relaxations import StageProblem
from tests.horizons import Judge, cycle_of


class Shop(StageProblem):
    """It sees a price and a demand, buys and keeps up to 3, and pays 9 for each unit short."""

    carried = {"stock": 1}

    def __init__(self, seed, horizon, setup=0):
        rng, self.horizon, self.setup = np.random.default_rng(seed), horizon, setup
        self.sense, self.flip = (("min", 1), ("max", -1))[seed % 2]
        self.pairs = [
            [((int(rng.integers(1, 4)), low), 0.4), ((int(rng.integers(4, 9)), low + 3), 0.6)]
            for low in rng.integers(2, size=cycle_of(horizon)).tolist()
        ]

    def listed(self, t):
        return self.pairs[t % len(self.pairs)]

    def noise(self, t):
        return self.listed(t)

    def stage(self, model, t, before, seen):
        model.stock, model.bought = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 3))
        model.short, model.wasted = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        left = before["stock"] + model.bought + model.short - model.wasted - seen[1]
        model.balance = pyo.Constraint(expr=model.stock == left)
        cost = seen[0] * model.bought + model.stock + 9 * model.short + 2 * model.wasted - 4
        if self.setup:
            model.open = pyo.Var(domain=pyo.Binary)
            model.switch = pyo.Constraint(expr=model.bought <= 3 * model.open)
            cost += self.setup * model.open
        sense = pyo.minimize if self.sense == "min" else pyo.maximize
        model.total = pyo.Objective(expr=self.flip * cost, sense=sense)


class DrawnShop(Shop):
    def noise(self, t):
        return None

    def draw(self, t, rng):
        return self.listed(t)[rng.random() >= 0.4][0]


class ShopJudge(Judge):
    """A state is the stock and what is seen. Integer decisions suffice."""

    def actions(self, t, state):
        return [(bought, kept) for bought in range(4) for kept in range(4)]

    def branches(self, t, state, action):
        shop, (had, (price, demand)), (bought, kept) = self.problem, state, action
        short = kept + demand - had - bought
        cost = price * bought + kept + max(9 * short, -2 * short) - 4 + shop.setup * (bought > 0)
        return [(p, (kept, seen), shop.flip * cost) for seen, p in shop.listed(t + 1)]

    def terminal_value(self, state):
        return 0.0

    def at(self, t, state):
        return self(t, (round(state.before["stock"]), state.seen))

    def at_start(self):
        return sum(p * self(0, (1, seen)) for seen, p in self.problem.listed(0))
