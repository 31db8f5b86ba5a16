"""Three plants with start-up costs, and a battery, meet a day's load less a wind that is drawn."""

import pyomo.environ as pyo

from relaxations import StageProblem, estimate_bound, fit

# The least and most output, the cost of a unit of it, of being on, and of starting.
PLANTS = {
    "coal": (40, 100, 20, 300, 1500),
    "gas": (20, 60, 45, 150, 400),
    "oil": (5, 40, 90, 50, 60),
}
LOAD = (60, 50, 90, 130, 120, 150, 180, 100)


class UnitCommitment(StageProblem):
    horizon, sense = len(LOAD), "min"
    carried = {"charge": 20, "on": dict.fromkeys(PLANTS, 0)}

    def draw(self, t, rng):
        return 60 * rng.beta(2, 3)

    def stage(self, model, t, before, seen):
        model.on = pyo.Var(list(PLANTS), domain=pyo.Binary)
        model.start, model.output = (pyo.Var(list(PLANTS), bounds=(0, None)) for _ in range(2))
        model.charge = pyo.Var(bounds=(0, 60))
        model.into, model.out = pyo.Var(bounds=(0, 25)), pyo.Var(bounds=(0, 25))
        model.wind, model.shed = pyo.Var(bounds=(0, seen)), pyo.Var(bounds=(0, None))
        model.spilt = pyo.Var(bounds=(0, None))

        model.rules = pyo.ConstraintList()
        cost = 1000 * model.shed
        for name, (least, most, fuel, running, starting) in PLANTS.items():
            on, output = model.on[name], model.output[name]
            model.rules.add(output >= least * on)
            model.rules.add(output <= most * on)
            model.rules.add(model.start[name] >= on - before["on"][name])
            cost += fuel * output + running * on + starting * model.start[name]
        model.rules.add(model.charge == before["charge"] + 0.9 * model.into - model.out)
        supply = sum(model.output.values()) + model.wind + model.out + model.shed
        model.rules.add(supply == LOAD[t] + model.into + model.spilt)
        model.cost = pyo.Objective(expr=cost)


if __name__ == "__main__":
    problem = UnitCommitment()
    fitted = fit(problem, seed=1)
    print(fitted)
    print(fitted.certify(paths=50))
    print("Plain hindsight:", estimate_bound(problem.oracle(), paths=50, seed=1))
