"""Errors for a period that has no solution: where, why, its LP file, and the cure."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import eye_array, hstack

from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.model import Model
from relaxations.forms.stages.periods.state import StageState
from relaxations.runtime.errors import SolverError
from relaxations.solver.options import INFEASIBLE, SolverOptions
from relaxations.solver.program import Answer, Program
from relaxations.solver.pyomo_models import PYOMO, failure
from relaxations.solver.solving import Solver

UNBOUNDED = "unbounded"

_CURES = {
    INFEASIBLE: "Every period needs a solution for all that can be carried into it and seen. Add "
    "a slack variable with a high cost to the constraint that cannot be met, or bound what the "
    "period before may carry on.",
    UNBOUNDED: "Some variable can grow for ever at a profit. Give it a bound, and check the signs "
    "in the objective.",
}


def diagnosis(program: Program, answer: Answer) -> str:
    """Why there is no solution. HiGHS often knows only that it is infeasible or unbounded."""
    if INFEASIBLE not in answer.status and UNBOUNDED not in answer.status:
        return answer.status
    costless = Solver(SolverOptions()).solve(replace(program, cost=0 * program.cost))
    return UNBOUNDED if costless.is_bound else INFEASIBLE


def period_failure(
    model: Model, t: int, state: StageState, status: str, *, write: bool = True
) -> SolverError:
    path = _written(model, t, state) if write else None
    node = f" (node {state.node!r})" if state.name else ""
    sentences = [
        f"Period {t}{node} is {status}, with the carried values {state.before!r} and the noise "
        f"{state.seen!r}.",
        _CURES.get(status, "Look for very large or very small numbers in it, and rescale them."),
        f"Its model is in the LP file {path}." if path else "",
    ]
    return SolverError(" ".join(filter(None, sentences)), path)


def _written(model: Model, t: int, state: StageState) -> str | None:
    assert state.node is not None
    with PYOMO:
        whole, names = pyo.ConcreteModel(), state.before.names.flat
        whole.before = pyo.Var(names, bounds=lambda _, name: (state.before[name],) * 2)
        whole.period = (
            model.compiler(t, state.node).fill([*whole.before.values()], state.seen).model
        )
        return failure(whole, "", "").lp_file


def broken_rule(model: Model, t: int, state: StageState, given: Mapping[int, float]) -> str:
    """A sentence on the bound or the rows that no decision with these values keeps to."""
    period, before = model.period(t, state.arrival), state.before.vector()
    program = Chain([period], before).program()
    for place, value in given.items():
        column, name = period.carried + place, period.names.flat[place]
        lower, upper = program.lower[column], program.upper[column]
        if not lower <= value <= upper:
            return f"{name} = {value:g} is outside its bounds, {lower:g} to {upper:g}."
        if program.integer[column] and value != round(value):
            return f"{name} = {value:g} must be a whole number."
        program.lower[column] = program.upper[column] = value
    program = period.scaled(program).program
    rows, width = program.matrix.shape
    elastic = replace(
        program,
        cost=np.repeat([0.0, 1.0], [width, 2 * rows]),
        matrix=hstack([program.matrix, eye_array(rows), -eye_array(rows)], "csc"),
        lower=np.pad(program.lower, (0, 2 * rows)),
        upper=np.pad(program.upper, (0, 2 * rows), constant_values=np.inf),
        integer=np.pad(program.integer, (0, 2 * rows)),
    )
    x = Solver(SolverOptions()).solve(elastic).x
    names = model.compiler(t, state.node).row_names(state.seen)
    misses = np.zeros(0) if x is None else x[width:].reshape(2, rows).sum(axis=0)
    worst = [
        f"{names[n]} by {misses[n] / period.scaling[1][n]:g}" for n in np.flatnonzero(misses > 1e-7)
    ]
    return f"It breaks the constraint {', '.join(worst[:4])}." if worst else ""
