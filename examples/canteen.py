"""Ordering against a demand that has seasons and a past, beside ordering for its forecast."""

import numpy as np
import pyomo.environ as pyo

from relaxations import Endless, StageProblem, backtest, fit, fit_process


class Canteen(StageProblem):
    """An order arrives next period. A lost sale costs 6, and a unit kept 1. A fifth spoils."""

    sense, carried = "min", {"stock": 0}

    def __init__(self, horizon, demand):
        self.horizon, self.noise = horizon, demand

    def stage(self, model, t, before, demand):
        model.order, model.left, model.stock = (pyo.Var(bounds=(0, None)) for _ in range(3))
        model.sold = pyo.Var(bounds=(0, demand))
        model.selling = pyo.Constraint(expr=model.left == before["stock"] - model.sold)
        model.ordering = pyo.Constraint(expr=model.stock == 0.8 * model.left + model.order)
        model.cost = pyo.Objective(expr=6 * (demand - model.sold) + model.left)


def made_up_demand(days, seed=0):
    """Quiet weekends, and busy and slow spells that last for weeks."""
    rng, mood, demand = np.random.default_rng(seed), 0.0, []
    for day in range(days):
        mood = 0.9 * mood + rng.normal(0, 0.12)
        usual = (90, 100, 105, 110, 130, 55, 35)[day % 7]
        demand.append(int(rng.poisson(usual * np.exp(mood))))
    return demand


if __name__ == "__main__":
    demand = made_up_demand(3 * 364)
    process = fit_process(demand[:728], cycle=7)
    print(process)
    canteen = Canteen(Endless(0.95, cycle=7), process)
    fitted = fit(canteen, seed=1, seconds=20)
    print(fitted.certify(50))
    print(backtest(canteen, {"fitted": fitted.policy}, demand[728:], seed=1))
