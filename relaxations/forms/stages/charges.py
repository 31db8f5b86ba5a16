"""A penalty's charges along a scenario, as costs of a chain's columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from relaxations.forms.stages.knots.penalty import KnotPenalty
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.model import Model
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.noise import Arrival
from relaxations.forms.stages.periods.penalty import LinePenalty
from relaxations.forms.stages.periods.state import StageState
from relaxations.oracles.formulation.penalty import LinearPenalty
from relaxations.oracles.formulation.tracing import quiet_pyomo
from relaxations.penalties.penalty import Penalty
from relaxations.problems.scenario import Scenario
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import ModelError
from relaxations.solver.pyomo_models import PYOMO


def charges(
    model: Model,
    penalty: Penalty,
    root: tuple[int, StageState],
    scenario: Scenario,
    arrivals: list[Arrival],
    chain: Chain,
) -> Floats:
    """All charges from the root on, as a cost `line @ (1, columns)`.

    `arrivals` are those of the chain's periods, and then the end.
    """
    total = np.zeros(1 + len(chain.cost))
    for weight, part in penalty.terms:
        if isinstance(part, LinePenalty):
            for k, line in enumerate(part.lines(*root, arrivals[1:], scenario)):
                total[np.append(0, 1 + chain.outgoing(k))] += weight * chain.weights[k] * line
        elif not isinstance(part, KnotPenalty):  # That needs columns of its own.
            total += weight * model.flip * _traced(model, part, root, scenario, arrivals, chain)
    return total


def _traced(
    model: Model,
    penalty: Penalty,
    root: tuple[int, StageState],
    scenario: Scenario,
    arrivals: list[Arrival],
    chain: Chain,
) -> Floats:
    """A user's penalty is called with variables in place of a decision's numbers."""
    (first, state), carried = root, len(model.carried)
    with PYOMO, quiet_pyomo():
        columns = pyo.Var(range(len(chain.cost)))
        columns.construct()
        steps = []
        for t, (period, places) in enumerate(zip(chain.periods, chain.places, strict=True), first):
            variables = [columns[place] for place in places.tolist()]
            at = state if t == first else model.state(variables[:carried], arrivals[t - first])
            steps.append((t, at, Named(period.names, variables[carried:])))
        try:
            form = generate_standard_repn(
                _total(penalty, steps, chain.weights, scenario), quadratic=False
            )
        except ModelError:
            raise
        except Exception as error:
            raise _not_linear(penalty, f"it raised {type(error).__name__}: {error}") from error
        if not form.is_linear():
            raise _not_linear(penalty, "its result was not linear")
        line = np.zeros(1 + len(chain.cost))
        line[[0, *(1 + one.index() for one in form.linear_vars)]] = (
            form.constant,
            *form.linear_coefs,
        )
    if not np.isfinite(line).all():
        raise ModelError(f"The penalty is not a finite number on {scenario}.")
    return line


def _total(
    penalty: Penalty,
    steps: list[tuple[int, StageState, Named]],
    weights: Sequence[float],
    scenario: Scenario,
) -> Any:
    if not isinstance(penalty, LinearPenalty):
        charge = penalty.on(scenario)
        charged = (charge(t, state, action, scenario.outcomes[t]) for t, state, action in steps)
        return sum(weight * one for weight, one in zip(weights, charged, strict=True))
    total = 0.0
    for weight, (t, state, action) in zip(weights, steps, strict=True):
        if (u := t + penalty.lag) < penalty.problem.horizon:
            quantities = penalty.quantity(t, state, action)
            listed = (
                quantities if isinstance(quantities, list | tuple | np.ndarray) else [quantities]
            )
            surprises = (weight * penalty.surprise(u, scenario.outcomes[u])).tolist()
            total += sum(s * quantity for s, quantity in zip(surprises, listed, strict=True))
    return total


def _not_linear(penalty: Penalty, what: str) -> ModelError:
    what = what.strip().splitlines()[0].rstrip(".")
    return ModelError(
        "A StageProblem's penalty must be linear in the action's values and in state.before. This "
        f"{type(penalty).__name__} was given Pyomo variables for them, and {what}. Multiply those "
        "values by centred noise, or use the penalty of fit(problem)."
    )
