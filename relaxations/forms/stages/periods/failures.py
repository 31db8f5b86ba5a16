"""Errors for a period that has no solution: where, why, its LP file, and the cure."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import eye_array, hstack

from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.model import Model
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.noise import Arrival
from relaxations.forms.stages.periods.state import StageState
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import SolverError
from relaxations.solver.options import INFEASIBLE, SolverOptions
from relaxations.solver.program import Answer, Program
from relaxations.solver.pyomo_models import PYOMO, failure
from relaxations.solver.solving import Solver

UNBOUNDED = "unbounded"
_NAMED = 8

_CURES = {
    INFEASIBLE: "An earlier decision, or the state that was given, has left it no solution. A fit "
    "keeps out of such values as far as its noise is listed and the LP relaxation shows them. Add "
    "a slack variable with a high cost to the constraint that cannot be met.",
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
    rows, width = program.matrix.shape
    x = Solver(SolverOptions()).solve(_elastic(period.scaled(program).program)).x
    names = model.compiler(t, state.node).row_names(state.seen)
    misses = np.zeros(0) if x is None else x[width:].reshape(2, rows).sum(axis=0)
    worst = [
        f"{names[n]} by {misses[n] / period.scaling[1][n]:g}" for n in np.flatnonzero(misses > 1e-7)
    ]
    return f"It breaks the constraint {', '.join(worst[:4])}." if worst else ""


def _elastic(program: Program) -> Program:
    """Each row may be missed, at a cost of 1 for each unit."""
    rows, width = program.matrix.shape
    return replace(
        program,
        cost=np.repeat([0.0, 1.0], [width, 2 * rows]),
        matrix=hstack([program.matrix, eye_array(rows), -eye_array(rows)], "csc"),
        lower=np.pad(program.lower, (0, 2 * rows)),
        upper=np.pad(program.upper, (0, 2 * rows), constant_values=np.inf),
        integer=np.pad(program.integer, (0, 2 * rows)),
    )


def conflict_in(program: Program) -> tuple[Floats, Floats]:
    """Weights on an infeasible LP's rows and bounds, under which they contradict one another."""
    duals = Solver(SolverOptions()).solve(_elastic(program), relax=True).duals
    if duals is None:  # Its bounds cross.
        return np.zeros(len(program.row_lower)), (program.lower > program.upper).astype(float)
    return duals, program.matrix.T @ duals


def named_in(model: Model, t: int, arrival: Arrival, on_rows: Floats, on_bounds: Floats) -> str:
    """A period and its noise, with the rows and bounds that have a weight."""
    period, rows = model.period(t, arrival), model.compiler(t, arrival.node).row_names(arrival.seen)
    on_own = on_bounds[period.carried : len(period.program.cost)]
    names = [rows[k] for k in np.flatnonzero(np.abs(on_rows) > 1e-9)]
    names += [
        f"the bounds of {period.names.flat[k]}" for k in np.flatnonzero(np.abs(on_own) > 1e-9)
    ]
    node = f" (node {arrival.node!r})" if isinstance(arrival.node, str) and arrival.node else ""
    noise = "" if arrival.seen is None else f", with the noise {arrival.seen!r}"
    return f"period {t}{node}{noise}: {_some(names, ', ') or 'what it hands on'}"


def no_policy(reasons: Sequence[str], started: Model | None = None) -> SolverError:
    first = started and Named(started.carried.names, started.carried.first)
    return SolverError(
        f"The problem is infeasible: no policy can satisfy it{f' from {first!r}' if first else ''}"
        f". These conflict. In {_some(reasons, '. In ')}. Loosen one of them, or add a slack "
        "variable with a high cost."
    )


def _some(texts: Sequence[str], joint: str) -> str:
    more = [f"{len(texts) - _NAMED:,} more"]
    return joint.join(
        texts if len(texts) <= _NAMED + 1 else [*texts[: _NAMED - 2], *more, *texts[-2:]]
    )
