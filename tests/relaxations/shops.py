"""One small shop in every form, and its optimum by a recursion that uses none of them.

Each period the shop buys up to 2 at `price(t)`, keeps up to `room` at 1 each, and pays 9 for each
unit of demand that it cannot meet. In the stage form the demand is seen before buying.
"""

from functools import cache

import pyomo.environ as pyo

from relaxations import CoupledProblem, StageProblem, TransitionProblem
from tests.problems import Finite

DEMANDS = [(0, 0.25), (1, 0.25), (3, 0.5)]


class Shop:
    horizon, sense, room = 4, "min", 12

    def __init__(self, price=lambda t: 2.0 + t % 3, demands=lambda t: DEMANDS):
        self.price, self.demands = price, demands

    def orders(self, stock):
        return range(min(2, self.room - stock) + 1)

    def day(self, t, stock, order, demand):
        left = stock + order - demand
        return max(left, 0), self.price(t) * order + max(left, -9 * left)

    def optimum(self, t=0, stock=0):
        @cache
        def value(t, stock):
            def mean(order):
                days = [(p, *self.day(t, stock, order, d)) for d, p in self.demands(t)]
                return sum(p * (cost + value(t + 1, left)) for p, left, cost in days)

            return min(map(mean, self.orders(stock))) if t < self.horizon else 0.0

        return value(t, stock)


class PlainShop(Shop, Finite):
    def initial_state(self, rng):
        return 0

    def actions(self, t, stock):
        return self.orders(stock)

    def outcomes(self, t):
        return self.demands(t)

    def step(self, t, stock, order, demand):
        return self.day(t, stock, order, demand)


class MarkovShop(Shop, TransitionProblem):
    def initial_state(self, rng):
        return 0

    def actions(self, t, stock):
        return list(self.orders(stock))

    def transitions(self, t, stock, order):
        return [(p, *self.day(t, stock, order, demand)) for demand, p in self.demands(t)]


class CoupledShop(Shop, CoupledProblem):
    """Two shops, whose van can bring all that they may buy."""

    parts, van = ("north", "south"), 4

    def part_start(self, part):
        return 0

    def part_actions(self, t, part, stock, signal):
        return self.orders(stock)

    def part_transitions(self, t, part, stock, order, signal):
        return [(p, *self.day(t, stock, order, demand)) for demand, p in self.demands(t)]

    def part_usage(self, t, part, stock, order, signal):
        return {"van": order}

    def limits(self, t, signal):
        return {"van": self.van}

    def optimum(self, t=0, stock=0):
        return len(self.parts) * super().optimum(t, stock)


class StageShop(Shop, StageProblem):
    carried = {"stock": 0}

    def noise(self, t):
        return self.demands(t)

    def stage(self, model, t, before, seen):
        model.stock, model.bought = pyo.Var(bounds=(0, self.room)), pyo.Var(bounds=(0, 2))
        model.short = pyo.Var(bounds=(0, None))
        arrived = before["stock"] + model.bought + model.short
        model.balance = pyo.Constraint(expr=model.stock == arrived - seen)
        model.cost = pyo.Objective(
            expr=self.price(t) * model.bought + model.stock + 9 * model.short
        )

    def optimum(self, t=0, stock=0, seen=None):
        """The data are whole, so whole decisions suffice."""

        @cache
        def mean(t, stock):
            listed = self.demands(t) if t < self.horizon else ()
            return sum(p * value(t, stock, demand) for demand, p in listed)

        def value(t, stock, demand):
            days = [self.day(t, stock, order, demand) for order in range(3)]
            return min(cost + mean(t + 1, left) for left, cost in days if left <= self.room)

        return mean(t, stock) if seen is None else value(t, stock, seen)


FORMS = [PlainShop, MarkovShop, CoupledShop, StageShop]
