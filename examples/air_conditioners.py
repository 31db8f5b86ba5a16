"""Make air conditioners for three months, as in SDDP.jl's manual. The least cost is 62,500."""

import pyomo.environ as pyo

from relaxations import StageProblem, fit


class AirConditioners(StageProblem):
    horizon, sense = 3, "min"
    carried = {"stock": 0}

    def noise(self, t):
        return {100: 0.5, 300: 0.5} if t else {100: 1.0}

    def stage(self, model, t, before, seen):
        model.stock = pyo.Var(domain=pyo.Integers, bounds=(0, 100))
        model.made = pyo.Var(domain=pyo.Integers, bounds=(0, 200))
        model.overtime = pyo.Var(domain=pyo.NonNegativeIntegers)
        supply = before["stock"] + model.made + model.overtime
        model.balance = pyo.Constraint(expr=model.stock == supply - seen)
        model.cost = pyo.Objective(expr=100 * model.made + 300 * model.overtime + 50 * model.stock)


if __name__ == "__main__":
    print(fit(AirConditioners(), seed=1).certify())
