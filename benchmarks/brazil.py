"""Brazil's hydro-thermal system: four regions, and a fifth node that only passes energy on.

The data is that of the package msppy (BSD 3-Clause, Lingquan Ding), in ../shared/data/hydro.
"""

import numpy as np
import pyomo.environ as pyo

from relaxations import Endless, StageProblem

REGIONS, NODES = range(4), range(5)
DISCOUNT, SPILL_COST = 0.9906, 0.001


def table(path, separator=","):
    """A file's numbers, without its first row and column. A missing one is NaN."""
    return np.genfromtxt(path, delimiter=separator, skip_header=1, encoding="utf-8-sig")[:, 1:]


class Brazil(StageProblem):
    """`months` is a number, or `Endless(DISCOUNT, cycle=12)`, whose first inflows are drawn too."""

    sense = "min"

    def __init__(self, folder, months=12, first_inflows=None):
        self.horizon = months
        self.demand, self.tiers = table(folder / "demand.csv"), table(folder / "deficit.csv")
        self.lines = table(folder / "exchange.csv")
        self.line_costs = table(folder / "exchange_cost.csv")
        self.plants = [table(folder / f"thermal_{i}.csv") for i in REGIONS]
        limits, first = table(folder / "hydro.csv").T
        self.room, self.turbines = limits[:4], limits[8:]
        self.carried = {"stored": first[:4].tolist()}
        self.first_inflows = tuple(first_inflows or first[4:8].tolist())
        years = np.stack([table(folder / f"hist_{i}.csv", ";") for i in REGIONS], axis=2)
        self.years = years[np.isfinite(years).all(axis=(1, 2))]

    def noise(self, t):
        if t == 0 and not isinstance(self.horizon, Endless):
            return [(self.first_inflows, 1.0)]
        return [(tuple(year[t % 12].tolist()), 1 / len(self.years)) for year in self.years]

    def stage(self, model, t, before, seen):
        demand = self.demand[t % 12]
        plants = [(i, k) for i in REGIONS for k in range(len(self.plants[i]))]
        tiers = [(i, k) for i in REGIONS for k in range(len(self.tiers))]
        lines = [(i, j) for i in NODES for j in NODES if self.lines[i, j]]
        model.stored = pyo.Var(REGIONS, bounds=lambda _, i: (0, self.room[i]))
        model.hydro = pyo.Var(REGIONS, bounds=lambda _, i: (0, self.turbines[i]))
        model.spill = pyo.Var(REGIONS, bounds=(0, None))
        model.thermal = pyo.Var(plants, bounds=lambda _, i, k: tuple(self.plants[i][k, :2]))
        model.deficit = pyo.Var(tiers, bounds=lambda _, i, k: (0, demand[i] * self.tiers[k, 1]))
        model.sent = pyo.Var(lines, bounds=lambda _, i, j: (0, self.lines[i, j]))

        def water(m, i):
            return m.stored[i] == before["stored"][i] + seen[i] - m.hydro[i] - m.spill[i]

        def balance(m, i):
            imports = sum(m.sent[a, b] * ((b == i) - (a == i)) for a, b in lines if i in (a, b))
            if i not in REGIONS:
                return imports == 0
            made = m.hydro[i] + sum(m.thermal[plant] for plant in plants if plant[0] == i)
            return made + sum(m.deficit[i, :]) + imports == demand[i]

        model.water = pyo.Constraint(REGIONS, rule=water)
        model.balance = pyo.Constraint(NODES, rule=balance)
        cost = SPILL_COST * sum(model.spill.values())
        cost += sum(self.plants[i][k, 2] * model.thermal[i, k] for i, k in plants)
        cost += sum(self.tiers[k, 0] * model.deficit[i, k] for i, k in tiers)
        cost += sum(self.line_costs[line] * model.sent[line] for line in lines)
        model.cost = pyo.Objective(
            expr=(1 if isinstance(self.horizon, Endless) else DISCOUNT**t) * cost
        )
