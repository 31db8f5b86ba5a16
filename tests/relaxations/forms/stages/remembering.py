"""Problems in stages whose noise has a past, and judges that share no code with the form."""

import math

import numpy as np
import pyomo.environ as pyo

from relaxations import MarkovChain, Process, StageProblem
from tests.relaxations.forms.stages.problems import solved


class Store(StageProblem):
    carried = {"level": 0}

    def __init__(self, horizon, noise):
        self.horizon, self.noise = horizon, noise

    def stage(self, model, t, before, seen):
        model.level = pyo.Var(bounds=(0, 2))
        model.stored, model.drawn = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
        moved = model.stored - model.drawn
        model.balance = pyo.Constraint(expr=model.level == before["level"] + moved)
        earned = (0.9 * seen - 1) * model.drawn - seen * model.stored
        model.profit = pyo.Objective(expr=earned, sense=pyo.maximize)


def store_step(prices, later):
    """A Store's values by level, given those of what it carries on. Whole levels suffice."""
    gains = {
        (1, 0): -prices,
        (0, 0): 0 * prices,
        (0, 1): 0.9 * prices - 1,
        (1, 1): -prices / 10 - 1,
    }
    return np.array(
        [
            np.max([g + later[n + a - b] for (a, b), g in gains.items() if 0 <= n + a - b <= 2], 0)
            for n in range(3)
        ]
    )


def store_optimum(prices, matrix, first, periods, discount=1.0):
    values = np.zeros((3, len(prices)))
    for _ in range(periods):
        values = store_step(np.array(prices), discount * values @ np.transpose(matrix))
    return values[0] @ first


class Shop(StageProblem):
    """Its orders and stock have no limit, and the demand bounds a variable."""

    sense, carried = "min", {"stock": 5}

    def __init__(self, horizon, noise):
        self.horizon, self.noise = horizon, noise

    def stage(self, model, t, before, seen):
        model.order, model.left, model.stock = (pyo.Var(bounds=(0, None)) for _ in range(3))
        model.sold = pyo.Var(bounds=(0, seen))
        model.selling = pyo.Constraint(expr=model.left == before["stock"] - model.sold)
        model.ordering = pyo.Constraint(expr=model.stock == model.left + model.order)
        model.cost = pyo.Objective(expr=6 * (seen - model.sold) + model.left + model.order / 4)


class Lagged(Process):
    """Affine in its memory, which is the last value."""

    def __init__(self, shocks=(0.3, 2.1, 7.7), weight=0.7):
        self.shocks, self.weight = shocks, weight

    def start(self):
        return 10.0

    def outcomes(self, t, memory):
        return [(self.weight * memory + shock, 1 / len(self.shocks)) for shock in self.shocks]

    def update(self, t, memory, seen):
        return seen


class Bent(Lagged):
    def outcomes(self, t, memory):
        return [(3 * math.sqrt(seen), chance) for seen, chance in super().outcomes(t, memory)]


class Drawn(Lagged):
    def outcomes(self, t, memory):
        return None

    def draw(self, t, memory, rng):
        return (self.weight * memory + 3) * rng.uniform(0.4, 1.6)


def lattice(nodes):
    prices = np.linspace(20, 60, nodes)
    matrix = np.exp(-(((prices - (40 + 0.6 * (prices[:, None] - 40))) / 14) ** 2))
    return prices, matrix / matrix.sum(1, keepdims=True), np.full(nodes, 1 / nodes)


def chain(nodes):
    return MarkovChain(*lattice(nodes))


def tree_optimum(problem, onward, memory):
    """The whole tree as one model. `onward(t, memory)` has each (seen, next memory, chance)."""
    tree, costs, layer = pyo.ConcreteModel(), [], [(problem.carried, memory, 1.0)]
    for t in range(problem.horizon):
        nodes, layer = layer, []
        for before, memory, reach in nodes:
            for seen, after, chance in onward(t, memory):
                problem.stage(node := pyo.ConcreteModel(), t, before, seen)
                tree.add_component(f"node{len(costs)}", node)
                (objective,) = node.component_data_objects(pyo.Objective)
                objective.deactivate()
                costs.append(reach * chance * objective.expr)
                layer.append(
                    ({name: node.component(name) for name in before}, after, reach * chance)
                )
    tree.total = pyo.Objective(expr=sum(costs), sense=objective.sense)
    return solved(tree)


def process_optimum(problem):
    process = problem.noise

    def onward(t, memory):
        return [(s, process.update(t, memory, s), p) for s, p in process.outcomes(t, memory)]

    return tree_optimum(problem, onward, process.start())
