"""Errors for a period that has no solution: where, why, its LP file, and the cure."""

from dataclasses import replace

import pyomo.environ as pyo

from relaxations.forms.stages.periods.model import Model, StageState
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
    node = f" (node {state.node!r})" if state.node else ""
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
