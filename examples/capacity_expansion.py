"""Which plants to build, and when, as demand grows. A plant runs from the year after."""

import pyomo.environ as pyo

from relaxations import MarkovChain, Periods, StageProblem, fit

# Each plant's capacity, the cost of building it, and that of a unit of its output.
PLANTS = {
    "dam": (150, 5200, 1),
    "coal": (110, 2600, 8),
    "gas": (70, 1300, 13),
    "wind": (45, 1500, 0),
    "sun": (30, 900, 0),
    "diesel": (25, 300, 24),
}
IMPORTS = 32
OPTIMUM = 6169.61  # By a dynamic program on the 64 sets of plants.
GROWTH = MarkovChain([4, 10, 22], [[0.8, 0.2, 0], [0.2, 0.6, 0.2], [0, 0.2, 0.8]], [0.3, 0.4, 0.3])


class CapacityExpansion(StageProblem):
    horizon, sense, noise = Periods(10, discount=0.95), "min", GROWTH
    carried = {"built": dict.fromkeys(PLANTS, 0)}

    def stage(self, model, t, before, seen):
        model.built = pyo.Var(list(PLANTS), domain=pyo.Binary)
        model.output = pyo.Var(list(PLANTS), bounds=(0, None))
        model.imports, model.rules = pyo.Var(bounds=(0, None)), pyo.ConstraintList()
        cost = IMPORTS * model.imports
        for name, (capacity, building, running) in PLANTS.items():
            was_built = before["built"][name]
            model.rules.add(model.built[name] >= was_built)
            model.rules.add(model.output[name] <= capacity * was_built)
            cost += building * (model.built[name] - was_built) + running * model.output[name]
        supply = sum(model.output.values()) + model.imports
        model.demand = pyo.Constraint(expr=supply == 20 + seen * t)
        model.cost = pyo.Objective(expr=cost)


if __name__ == "__main__":
    fitted = fit(CapacityExpansion(), seed=1)
    print(fitted)
    print(fitted.certify())
