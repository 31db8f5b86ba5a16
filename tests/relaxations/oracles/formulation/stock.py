"""Puterman's stock problem as a MILP, with switches that break it in known ways."""

import pyomo.environ as pyo

from relaxations.oracles.formulation.oracle import PyomoOracle
from relaxations.oracles.formulation.penalty import LinearPenalty
from tests.problems import Stock


def build(t, stock, scenario, *, lot=3, holding=1, shelf=3):
    periods = range(t, Stock.horizon)
    model = pyo.ConcreteModel()
    model.order = pyo.Var(periods, domain=pyo.NonNegativeIntegers)
    model.setup = pyo.Var(periods, domain=pyo.Binary)
    model.sold_out = pyo.Var(periods, domain=pyo.Binary)
    model.sales = pyo.Var(periods, bounds=lambda _, u: (0, scenario.outcomes[u]))
    model.held = pyo.Var(periods, bounds=(0, shelf))
    model.closing = pyo.Var(periods, bounds=(0, None))
    model.rows = pyo.ConstraintList()
    for u in periods:
        model.rows.add(model.held[u] == stock + model.order[u])
        model.rows.add(model.order[u] <= lot * model.setup[u])
        model.rows.add(model.closing[u] == model.held[u] - model.sales[u])
        model.rows.add(model.closing[u] <= shelf * (1 - model.sold_out[u]))
        model.rows.add(model.sales[u] >= scenario.outcomes[u] * (1 - model.sold_out[u]))
        stock = model.closing[u]
    profit = sum(
        8 * model.sales[u] - 4 * model.setup[u] - 2 * model.order[u] - holding * model.held[u]
        for u in periods
    )
    model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return model


def order(model, t):
    return model.order[t]


def demand(u, outcome):
    return outcome


def on_held(lag=0):
    return LinearPenalty(
        Stock(), lambda model, t: model.held[t], lambda t, s, a: s + a, demand, lag=lag
    )


def oracle_of(penalty=None, build=build, **options):
    return PyomoOracle(Stock(), build, order, penalty, **options)


def edited(edit):
    """The model, after `edit(model, t, state, scenario)`."""

    def build_edited(t, state, scenario):
        model = build(t, state, scenario)
        edit(model, t, state, scenario)
        return model

    return build_edited
