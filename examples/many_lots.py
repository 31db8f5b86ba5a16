"""Many products with set-up costs share a machine. Only its capacity joins them."""

import numpy as np
import pyomo.environ as pyo

from relaxations import StageProblem, fit

# For each of four products: its set-up cost, its first stock, and its demand in eight markets.
PRODUCTS = [
    (90, 20, (35, 5, 5, 20, 20, 5, 10, 30)),
    (60, 0, (20, 0, 30, 20, 20, 30, 35, 30)),
    (120, 10, (20, 0, 20, 35, 20, 30, 20, 35)),
    (75, 0, (5, 0, 35, 30, 35, 0, 0, 5)),
]
LOT, SHORTAGE, CAPACITY_EACH = 80, 12, 35


class ManyLots(StageProblem):
    """Further products are like the first four, with their demands in another order."""

    sense = "min"

    def __init__(self, products=4, periods=8):
        self.horizon, rng = periods, np.random.default_rng(0)
        self.setups, stocks, demands = zip(*(PRODUCTS[n % 4] for n in range(products)), strict=True)
        self.markets = np.transpose([*demands[:4], *map(rng.permutation, demands[4:])])
        self.carried = {"stock": list(stocks)}

    def noise(self, t):
        return [(market, 1 / len(self.markets)) for market in self.markets.tolist()]

    def stage(self, model, t, before, seen):
        products = range(len(seen))
        model.runs = pyo.Var(products, domain=pyo.Binary)
        model.made, model.stock = (pyo.Var(products, bounds=(0, LOT)) for _ in range(2))
        model.short = pyo.Var(products, bounds=lambda _, n: (0, seen[n]))

        def balance(m, n):
            return m.stock[n] + seen[n] == before["stock"][n] + m.made[n] + m.short[n]

        model.balance = pyo.Constraint(products, rule=balance)
        model.lot = pyo.Constraint(products, rule=lambda m, n: m.made[n] <= LOT * m.runs[n])
        capacity = CAPACITY_EACH * len(products)
        model.machine = pyo.Constraint(expr=sum(model.made.values()) <= capacity)
        setups = sum(self.setups[n] * model.runs[n] for n in products)
        shortage = SHORTAGE * sum(model.short.values())
        model.cost = pyo.Objective(expr=setups + sum(model.stock.values()) + shortage)


if __name__ == "__main__":
    fitted = fit(ManyLots(), seed=1)
    print(fitted)
    print(fitted.certify())
