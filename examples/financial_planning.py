"""Split 55 between stocks and bonds, three times, to have 80 at the end.

The problem is Birge and Louveaux's. Each unit short costs 4 and each unit above earns 1, and the
least expected cost is 1.514. The noise multiplies what is carried.
"""

import pyomo.environ as pyo

from relaxations import StageProblem, fit

ASSETS = ("stocks", "bonds")


class FinancialPlanning(StageProblem):
    horizon, sense = 4, "min"
    carried = {"held": {"stocks": 0, "bonds": 55}}

    def noise(self, t):
        if t == 0:
            return [({"stocks": 1, "bonds": 1}, 1)]
        return [({"stocks": 1.25, "bonds": 1.14}, 0.5), ({"stocks": 1.06, "bonds": 1.12}, 0.5)]

    def stage(self, model, t, before, seen):
        wealth = sum(seen[asset] * before["held"][asset] for asset in ASSETS)
        if t < 3:
            model.held = pyo.Var(ASSETS, bounds=(0, None))
            model.budget = pyo.Constraint(expr=sum(model.held.values()) == wealth)
        else:
            model.short, model.above = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
            model.goal = pyo.Constraint(expr=wealth + model.short - model.above == 80)
            model.cost = pyo.Objective(expr=4 * model.short - model.above)


if __name__ == "__main__":
    problem = FinancialPlanning()
    fitted = fit(problem, seed=1)
    print(fitted.certify())
    print("Begin with", fitted.policy(0, problem.state(seen={"stocks": 1, "bonds": 1})))
