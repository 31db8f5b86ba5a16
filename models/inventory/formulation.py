"""The inner problem as a Pyomo model, and a penalty that is linear in its variables.

A shelf is a row of slots that fills from slot 0, and demand shifts it down. So any function of an
item's stock, such as its value, is linear in the 0-1 variables that say which slots are full.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from models.inventory.simulator import InventorySimulator, Units
from models.inventory.values import ItemValues
from relaxations import InputError, LinearPenalty, Penalty, PyomoOracle, Scenario, SolverOptions
from relaxations.inner import Values, require_fit, with_defaults

#: Above so many binary variables, HiGHS needs far longer for the MILP than for its relaxation.
QUICK_MILP = 100


def build(problem: InventorySimulator, start: int, stock: Units, scenario: Scenario) -> Any:
    """The cheapest plan from period `start` on, for one who knows every demand."""
    periods, items = range(start, problem.horizon), range(len(problem.items))
    slots = [(t, i, k) for t in periods for i in items for k in range(problem.items[i].shelf)]

    model = pyo.ConcreteModel(name="lot_sizing")
    model.setup = pyo.Var(periods, items, domain=pyo.Binary)
    model.full = pyo.Var(slots, domain=pyo.Binary)  # After the lot is made, and before demand.
    model.made = pyo.Var(slots, bounds=(0, 1))  # This period's lot fills the slot.

    # Expr_if stands where Python's `if` would, so that one compiled model serves all scenarios.
    def carried(t: int, i: int, k: int) -> Any:
        if t == start:
            return pyo.Expr_if(stock[i] > k, 1, 0)
        item, demand = problem.items[i], scenario.outcomes[t - 1][i]
        above = range(k, min(k + item.most + 1, item.shelf))
        return sum(pyo.Expr_if(demand == j - k, 1, 0) * model.full[t - 1, i, j] for j in above)

    def lot(_: Any, t: int, i: int) -> Any:
        return sum(model.made[t, i, k] for k in range(problem.items[i].shelf))

    def cost(t: int, i: int) -> Any:
        item, demand = problem.items[i], scenario.outcomes[t][i]
        # With an empty shelf all demand is lost. Each unit on it is then either sold or held.
        fixed = item.setup * model.setup[t, i] + item.shortage * demand
        return fixed + sum(
            pyo.Expr_if(k < demand, -item.shortage, item.holding) * model.full[t, i, k]
            for k in range(item.shelf)
        )

    model.order = pyo.Expression(periods, items, rule=lot)
    model.balance = pyo.Constraint(
        slots, rule=lambda m, t, i, k: m.full[t, i, k] == carried(t, i, k) + m.made[t, i, k]
    )
    model.no_holes = pyo.Constraint(
        [(t, i, k) for t, i, k in slots if k],
        rule=lambda m, t, i, k: m.full[t, i, k] <= m.full[t, i, k - 1],
    )
    model.needs_setup = pyo.Constraint(
        slots, rule=lambda m, t, i, k: m.made[t, i, k] <= m.setup[t, i]
    )
    model.capacity = pyo.Constraint(
        periods, rule=lambda m, t: sum(m.order[t, i] for i in items) <= problem.capacity
    )
    model.cost = pyo.Objective(expr=sum(cost(t, i) for t in periods for i in items))
    return model


def lot_sizing_oracle(
    problem: InventorySimulator, penalty: Penalty, solver: SolverOptions
) -> PyomoOracle:
    """Unless `solver.relax` says otherwise, a large model is solved as its LP relaxation."""
    binaries = problem.horizon * sum(item.shelf + 1 for item in problem.items)
    solver = with_defaults(solver, SolverOptions(relax=binaries > QUICK_MILP))
    if solver.relax:  # On these LPs presolve costs more than it saves.
        solver = replace(solver, highs={"presolve": "off", **solver.highs})

    return PyomoOracle(
        problem, partial(build, problem), lambda model, t: model.order[t, :], penalty, solver=solver
    )


def slot_penalty(problem: InventorySimulator, values: Values) -> LinearPenalty:
    """The value penalty of the items' values, written as a sum over the slots that are full.

    A full slot is settled by the order, before demand. It multiplies the slope of the item's cost
    and value at that slot, which depends on the demand. A constant 1 carries the empty shelf's.
    """
    if not isinstance(values, ItemValues):
        raise InputError(
            "The inventory model's penalty needs a value for each item on its own. "
            "Use fit_values(problem) with no policy, or ItemValues(problem, tables)."
        )
    require_fit(problem, values.problem, "table of values")
    pairs = [(i, level) for i, item in enumerate(problem.items) for level in range(item.shelf + 1)]
    owner, level = np.array(pairs).T
    slopes = np.diff(values.outlook, axis=2, prepend=0.0)
    means = np.diff(values.prospects, axis=2, prepend=0.0)

    return LinearPenalty(
        problem,
        variable=lambda model, t: [model.full[t, i, n - 1] if n else 1 for i, n in pairs],
        quantity=lambda t, stock, order: np.add(stock, order)[owner] >= level,
        signal=lambda t, demand: slopes[t, owner, level, np.array(demand)[owner]],
        mean=lambda t: means[t, owner, level],
    )
