"""Bound a workshop's costs with your own Pyomo model and a penalty that keeps it linear."""

import pyomo.environ as pyo

from relaxations import (
    LinearPenalty,
    Problem,
    PyomoOracle,
    estimate_bound,
    solve_exact,
    tune_penalty,
)

SETUP, HOLDING, BACKLOG, LOT = 4, 1, 6, 5


class Workshop(Problem):
    """Make up to LOT units, then see the demand. What is short is owed."""

    horizon, sense = 3, "min"

    def initial_state(self, rng):
        return 0

    def actions(self, t, stock):
        return range(LOT + 1)

    def sample(self, t, rng):
        return int(rng.integers(5))

    def outcomes(self, t):
        return [(demand, 0.2) for demand in range(5)]

    def step(self, t, stock, order, demand):
        left = stock + order - demand
        return left, SETUP * (order > 0) + max(HOLDING * left, -BACKLOG * left)


def build(t, stock, scenario):
    """The cheapest plan from period t on, for one who knows every demand."""
    periods = range(t, Workshop.horizon)
    model = pyo.ConcreteModel()
    model.order = pyo.Var(periods, domain=pyo.NonNegativeIntegers)
    model.setup = pyo.Var(periods, domain=pyo.Binary)
    model.level = pyo.Var(periods)  # After the order, and before demand.
    model.cost = pyo.Var(periods)
    model.rows = pyo.ConstraintList()
    for u in periods:
        model.rows.add(model.order[u] <= LOT * model.setup[u])
        model.rows.add(model.level[u] == stock + model.order[u])
        stock = model.level[u] - scenario.outcomes[u]
        model.rows.add(model.cost[u] >= HOLDING * stock)
        model.rows.add(model.cost[u] >= -BACKLOG * stock)
    model.total = pyo.Objective(expr=sum(SETUP * model.setup[u] + model.cost[u] for u in periods))
    return model


def make_oracle(problem, penalty=None):
    return PyomoOracle(problem, build, lambda model, t: model.order[t], penalty)


problem = Workshop()
print("Faults in the formulation:", make_oracle(problem).check(paths=4, seed=0))

# The level is settled before demand is seen, so it may multiply that demand's surprise.
stocking_up = LinearPenalty(
    problem,
    variable=lambda model, t: model.level[t] - 4,
    quantity=lambda t, stock, order: stock + order - 4,
    signal=lambda t, demand: demand,
)
tuning = tune_penalty(problem, stocking_up, paths=10, seed=1, oracle=make_oracle)

print("Plain hindsight:", estimate_bound(make_oracle(problem), paths=30, seed=2))
print("With the penalty:", estimate_bound(make_oracle(problem, tuning.penalty), paths=30, seed=2))
print(solve_exact(problem))
