"""A Pyomo model of your own, at full size: one tanker serves eight depots for twenty days.

Each day it takes a full load to one depot, or stays at home, and then demand is seen. What is short
is owed. The depots' stocks have far too many combinations to list.
"""

import numpy as np
import pyomo.environ as pyo

from relaxations import LinearPenalty, Problem, PyomoOracle, certify, tune_penalty

DEMAND = np.array([1.0, 1.5, 2.0, 2.0, 2.5, 3.0, 3.5, 4.5])  # The mean of each depot's day.
DEPOTS, LOAD, TRIP, HOLDING, OWING = range(len(DEMAND)), 24, 20, 1, 9


class Depots(Problem):
    horizon, sense = 20, "min"

    def initial_state(self, rng):
        return tuple(round(mean * (2 + depot)) for depot, mean in enumerate(DEMAND.tolist()))

    def actions(self, t, stocks):
        return [None, *DEPOTS]

    def sample(self, t, rng):
        return tuple(rng.poisson(DEMAND).tolist())

    def step(self, t, stocks, served, demands):
        left = [stocks[i] + LOAD * (i == served) - demands[i] for i in DEPOTS]
        cost = sum(max(HOLDING * stock, -OWING * stock) for stock in left)
        return tuple(left), cost + TRIP * (served is not None)


def most_urgent(t, stocks, rng):
    """Serve the depot that has least to spare beyond two days' demand, if it has nothing."""
    spare = np.array(stocks) - 2 * DEMAND
    return int(spare.argmin()) if spare.min() < 0 else None


def build(t, stocks, scenario):
    """The cheapest plan from day t on, for one who knows every demand."""
    days, model, stocks = range(t, Depots.horizon), pyo.ConcreteModel(), list(stocks)
    model.serve, model.home = pyo.Var(days, DEPOTS, domain=pyo.Binary), pyo.Var(days, bounds=(0, 1))
    model.level, model.cost = pyo.Var(days, DEPOTS), pyo.Var(days, DEPOTS)
    model.rows = pyo.ConstraintList()
    for day in days:
        model.rows.add(model.home[day] + sum(model.serve[day, :]) == 1)
        for i in DEPOTS:
            model.rows.add(model.level[day, i] == stocks[i] + LOAD * model.serve[day, i])
            stocks[i] = model.level[day, i] - scenario.outcomes[day][i]
            model.rows.add(model.cost[day, i] >= HOLDING * stocks[i])
            model.rows.add(model.cost[day, i] >= -OWING * stocks[i])
    model.total = pyo.Objective(expr=sum(model.cost.values()) + TRIP * sum(model.serve.values()))
    return model


def action(model, t):
    return {None: model.home[t], **{i: model.serve[t, i] for i in DEPOTS}}


def make_oracle(problem, penalty=None):
    return PyomoOracle(problem, build, action, penalty)


def stocking_up(problem, lag):
    """A depot's level is settled before demand, so it may multiply that demand's surprise."""
    return LinearPenalty(
        problem,
        variable=lambda model, t: [model.level[t, i] - LOAD / 2 for i in DEPOTS],
        quantity=lambda t, stocks, served: [
            stocks[i] + LOAD * (i == served) - LOAD / 2 for i in DEPOTS
        ],
        signal=lambda t, demands: demands,
        mean=lambda t: DEMAND,
        lag=lag,
    )


if __name__ == "__main__":
    problem = Depots()
    print("Faults in the formulation:", make_oracle(problem).check(paths=1, seed=0))
    print(certify(make_oracle(problem), most_urgent, paths=20, seed=2))
    tuning = tune_penalty(problem, stocking_up(problem, 0), paths=8, seed=1, oracle=make_oracle)
    print(certify(make_oracle(problem, tuning.penalty), most_urgent, paths=20, seed=2))
