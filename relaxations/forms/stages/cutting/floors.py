"""A bound that needs no passes: each period at its best, from whatever may be carried into it."""

from collections.abc import Hashable, Mapping

import numpy as np
from scipy.sparse import coo_array, eye_array
from scipy.sparse.linalg import spsolve

from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.effort import solve_for_decision
from relaxations.forms.stages.periods.failures import UNBOUNDED, period_failure
from relaxations.forms.stages.periods.model import Model
from relaxations.forms.stages.periods.noise import Arrival, Branches, Place
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Floats


def floors(
    model: Model, branches: Mapping[Place, Branches], slopes: Mapping[Place, Floats], budget: Budget
) -> dict[Place, Floats]:
    """For each node and branch, the constant of a piece with these slopes, or minus infinity.

    Any slopes are valid. They are prices at which a period buys what it takes in and sells what it
    carries on, so the periods come apart, and their sum round a cycle is a system of equations.
    """
    number, known = {place: n for n, place in enumerate(branches)}, dict[Hashable, float]()
    prices = {place: each.chances @ slopes[place] for place, each in branches.items()}
    own, onward = dict[Place, Floats](), dict[Place, list[int]]()
    for (t, node), each in branches.items():
        later, costs = model.phase(t + 1), []
        for arrival, slope in zip(budget.watch(each.arrivals), slopes[t, node], strict=True):
            if (key := (later, id(arrival), slope.tobytes())) not in known:
                known[key] = _least(model, t + 1, arrival, slope, prices.get((later, arrival.node)))
            costs.append(known[key])
        own[t, node] = np.array(costs)
        onward[t, node] = [number.get((later, to), len(number)) for to, _ in each.arrivals]
    means = np.array([*(branches[at].chances @ costs for at, costs in own.items()), 0.0])
    chances = np.concatenate([each.chances for each in branches.values()])
    rows = np.repeat(np.arange(len(number)), [len(each) for each in branches.values()])
    chain = coo_array((chances, (rows, np.concatenate([*onward.values()]))), (len(means),) * 2)
    system, is_open = (eye_array(len(means)) - model.discount * chain).tocsc(), np.isinf(means)
    totals = spsolve(system, np.where(is_open, 0.0, means))
    totals[spsolve(system, 1.0 * is_open) > 0] = -np.inf
    return {at: costs + model.discount * totals[onward[at]] for at, costs in own.items()}


def _least(model: Model, t: int, arrival: Arrival, bought: Floats, sold: Floats | None) -> float:
    if arrival.node is None:
        return 0.0
    first = model.carried.first
    chain = Chain([model.period(t, arrival)], np.array(first))
    chain.lower[: len(first)], chain.upper[: len(first)] = model.bounds(t)
    chain.cost[: len(first)] -= bought
    if sold is not None:
        chain.cost[chain.outgoing(0)] += model.discount * sold
    answer = solve_for_decision(chain.scaled(chain.program()), relax=True)
    if answer.x is None and answer.status != UNBOUNDED:
        raise period_failure(model, t, model.state(first, arrival), answer.status)
    return -np.inf if answer.x is None else answer.bound
