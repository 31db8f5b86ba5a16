"""A bound that needs no cuts: each period at its best, from whatever may be carried into it."""

from collections.abc import Mapping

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


def floors(model: Model, branches: Mapping[Place, Branches], budget: Budget) -> dict[Place, Floats]:
    """For each node and branch, the least that the future can cost. It may be minus infinity."""
    number = {place: n for n, place in enumerate(branches)}
    own, onward = dict[Place, Floats](), dict[Place, list[int]]()
    for (t, node), each in branches.items():
        own[t, node] = np.array([_least(model, t + 1, one) for one in budget.watch(each.arrivals)])
        onward[t, node] = [
            number.get((model.phase(t + 1), to), len(number)) for to, _ in each.arrivals
        ]
    means = np.array([*(branches[at].chances @ costs for at, costs in own.items()), 0.0])
    chances = np.concatenate([each.chances for each in branches.values()])
    rows = np.repeat(np.arange(len(number)), [len(each) for each in branches.values()])
    chain = coo_array((chances, (rows, np.concatenate([*onward.values()]))), (len(means),) * 2)
    system, is_open = (eye_array(len(means)) - model.discount * chain).tocsc(), np.isinf(means)
    later = spsolve(system, np.where(is_open, 0.0, means))
    later[spsolve(system, 1.0 * is_open) > 0] = -np.inf
    return {at: costs + model.discount * later[onward[at]] for at, costs in own.items()}


def _least(model: Model, t: int, arrival: Arrival) -> float:
    if arrival.node is None:
        return 0.0
    chain, carried = (
        Chain([model.period(t, arrival)], np.array(model.carried.first)),
        len(model.carried),
    )
    chain.lower[:carried], chain.upper[:carried] = model.bounds(t)
    answer = solve_for_decision(chain.scaled(chain.program()), relax=True)
    if answer.x is None and answer.status != UNBOUNDED:
        raise period_failure(model, t, model.state(model.carried.first, arrival), answer.status)
    return -np.inf if answer.x is None else answer.bound


def least_of(chain: Chain) -> float:
    answer = solve_for_decision(chain.scaled(chain.program()), relax=True)
    return -np.inf if answer.x is None else answer.bound
