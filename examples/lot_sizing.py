"""Two products share a machine, and each lot has a set-up cost that an LP all but hides."""

import pyomo.environ as pyo

from relaxations import StageProblem, fit

SETUP = {"bolts": 90, "nuts": 60}
CAPACITY, SHORTAGE = 80, 12


class LotSizing(StageProblem):
    horizon, sense = 6, "min"
    carried = {"stock": {"bolts": 20, "nuts": 0}}

    def noise(self, t):
        return [({"bolts": b, "nuts": n}, 1 / 9) for b in (5, 20, 35) for n in (0, 10, 30)]

    def stage(self, model, t, before, seen):
        model.setup = pyo.Var(list(SETUP), domain=pyo.Binary)
        model.made, model.stock, model.lost = (
            pyo.Var(list(SETUP), bounds=(0, CAPACITY)) for _ in range(3)
        )
        model.rules, cost = pyo.ConstraintList(), 0
        for name, setup in SETUP.items():
            supply = before["stock"][name] + model.made[name] + model.lost[name]
            model.rules.add(model.stock[name] == supply - seen[name])
            model.rules.add(model.made[name] <= CAPACITY * model.setup[name])
            model.rules.add(model.lost[name] <= seen[name])
            cost += setup * model.setup[name] + model.stock[name] + SHORTAGE * model.lost[name]
        model.rules.add(sum(model.made.values()) <= CAPACITY)
        model.cost = pyo.Objective(expr=cost)


if __name__ == "__main__":
    fitted = fit(LotSizing(), seed=1)
    print(fitted)
    print(fitted.certify())
