"""Small problems in stages, and judges of them that share no code with the form."""

import itertools
import math
from functools import cache

import numpy as np
import pyomo.environ as pyo

from relaxations import Scenario, StageProblem, fit


class Reservoir(StageProblem):
    horizon, sense = 3, "min"
    carried = {"volume": 200}
    prices, most_fuel = (50, 100, 150), None

    def noise(self, t):
        return [(0, 1 / 3), (50, 1 / 3), (100, 1 / 3)]

    def stage(self, model, t, before, seen):
        model.volume = pyo.Var(bounds=(0, 200))
        model.hydro, model.spill = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        model.fuel = pyo.Var(bounds=(0, self.most_fuel))
        left = before["volume"] + seen - model.hydro - model.spill
        model.water = pyo.Constraint(expr=model.volume == left)
        model.demand = pyo.Constraint(expr=model.hydro + model.fuel == 150)
        model.cost = pyo.Objective(expr=self.prices[t] * model.fuel)


class Lots(StageProblem):
    """Lot sizing, whose set-up cost the LP relaxation all but hides."""

    horizon, sense = 4, "min"
    carried = {"stock": 0}

    def noise(self, t):
        return [(15, 0.5), (25, 0.5)]

    def stage(self, model, t, before, seen):
        model.stock, model.made = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, None))
        model.setup = pyo.Var(domain=pyo.Binary)
        model.flow = pyo.Constraint(expr=model.stock == before["stock"] + model.made - seen)
        model.switch = pyo.Constraint(expr=model.made <= 150 * model.setup)
        model.cost = pyo.Objective(expr=100 * model.setup + model.stock)


class Scrambled(StageProblem):
    """A random model whose noise sets right-hand sides, bounds, costs and coefficients."""

    horizon = 3

    def __init__(self, seed, sense, whole):
        rng = np.random.default_rng(seed)
        self.sense, self.whole = sense, whole
        self.carried = {"x": rng.integers(0, 4, 2).tolist()}
        self.rows = rng.integers(-3, 4, (3, 2, 6)).tolist()
        self.costs = rng.integers(-5, 6, (3, 6)).tolist()
        self.listed = []
        for _ in range(self.horizon):
            chances = rng.dirichlet(np.ones(rng.integers(1, 4))).tolist()
            self.listed.append(
                [(tuple(rng.uniform(0, 3, 5).round(2).tolist()), p) for p in chances]
            )

    def noise(self, t):
        return self.listed[t]

    def stage(self, model, t, before, seen):
        side, bound, price, growth, use = seen
        domain = pyo.Integers if self.whole else pyo.Reals
        model.x = pyo.Var([0, 1], bounds=(-1, 5))
        model.x[0].domain = domain
        model.y = pyo.Var(domain=domain, bounds=(0, 3))
        model.z = pyo.Var(bounds=(-bound, bound))
        model.over, model.under = (pyo.Var([0, 1], bounds=(0, None)) for _ in range(2))
        terms = [
            model.x[0],
            model.x[1],
            use * model.y,
            model.z,
            growth * before["x"][0],
            before["x"][1],
        ]
        model.rows = pyo.ConstraintList()
        for i, row in enumerate(self.rows[t]):
            total = sum(weight * term for weight, term in zip(row, terms, strict=True))
            model.rows.add(total + model.under[i] - model.over[i] == side * (i + 1))
        cost = sum(weight * term for weight, term in zip(self.costs[t], terms, strict=True))
        cost += (
            price * model.x[1] + side + 7 * sum(model.over.values()) + 4 * sum(model.under.values())
        )
        if self.sense == "min":
            model.cost = pyo.Objective(expr=cost)
        else:
            model.gain = pyo.Objective(expr=-cost, sense=pyo.maximize)


def solved(model):
    """A Pyomo model's optimum, by Pyomo's own link to HiGHS."""
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))


def extensive_optimum(problem):
    """The optimum of the whole tree of outcomes as one model."""
    tree, costs, layer = pyo.ConcreteModel(), [], [(problem.carried, 1.0)]
    for t in range(problem.horizon):
        onward = []
        for (before, reach), (seen, chance) in itertools.product(layer, problem.noise(t)):
            problem.stage(node := pyo.ConcreteModel(), t, before, seen)
            tree.add_component(f"node{len(costs)}", node)
            (objective,) = node.component_data_objects(pyo.Objective)
            objective.deactivate()
            costs.append(reach * chance * objective.expr)
            onward.append(({name: node.component(name) for name in before}, reach * chance))
        layer = onward
    tree.total = pyo.Objective(expr=sum(costs), sense=objective.sense)
    return solved(tree)


def every_scenario(problem):
    """Each scenario of a problem with listed noise, and its probability."""
    listed = [problem.initial_states(), *map(problem.outcomes, range(problem.horizon))]
    for index, path in enumerate(itertools.product(*listed)):
        (start, *outcomes), chances = zip(*path, strict=True)
        yield Scenario(outcomes, start, 0, index), math.prod(chances)


def path_bound(oracle, scenario):
    return oracle.solve(0, scenario.start, scenario).value - oracle.penalty.at_start(scenario)


def exact_bound(oracle):
    return sum(p * path_bound(oracle, one) for one, p in every_scenario(oracle.problem))


def played(problem, policy, scenario, penalty=None):
    """A policy's total on one scenario, less a penalty's charges."""
    state, total = scenario.start, -penalty.at_start(scenario) if penalty else 0.0
    charge, rng = penalty.on(scenario) if penalty else lambda *_: 0.0, np.random.default_rng(0)
    for t, outcome in enumerate(scenario.outcomes):
        if not len(problem.actions(t, state)):
            break
        action = policy(t, state, rng)
        assert action in problem.actions(t, state)
        total -= charge(t, state, action, outcome)
        state, reward = problem.step(t, state, action, outcome)
        total += reward
    return total


def exact_value(problem, policy, penalty=None):
    return sum(p * played(problem, policy, one, penalty) for one, p in every_scenario(problem))


@cache
def fitted(kind):
    return fit(kind(), seed=1)
