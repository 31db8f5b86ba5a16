"""A reservoir and a thermal plant meet a demand of 150, while fuel gets dearer.

The problem is that of SDDP.jl's first tutorial. Its least expected cost is 8,333.33.
"""

import pyomo.environ as pyo

from relaxations import StageProblem, fit


class Reservoir(StageProblem):
    horizon, sense = 3, "min"
    carried = {"volume": 200}

    def noise(self, t):
        return [(0, 1 / 3), (50, 1 / 3), (100, 1 / 3)]

    def stage(self, model, t, before, seen):
        model.volume = pyo.Var(bounds=(0, 200))
        model.hydro, model.spill, model.fuel = (pyo.Var(bounds=(0, None)) for _ in range(3))
        used = model.hydro + model.spill
        model.water = pyo.Constraint(expr=model.volume == before["volume"] + seen - used)
        model.demand = pyo.Constraint(expr=model.hydro + model.fuel == 150)
        model.cost = pyo.Objective(expr=(50, 100, 150)[t] * model.fuel)


if __name__ == "__main__":
    problem = Reservoir()
    fitted = fit(problem, seed=1)
    print(fitted)
    print(fitted.certify())
    print(problem.episodes(fitted.policy, seed=1))
