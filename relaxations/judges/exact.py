"""The optimal values of all reachable states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from relaxations.penalties.preparation import afresh
from relaxations.penalties.values import FittedValues, OwnValues
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.guards.probe import probe_of
from relaxations.problems.horizon import USE_A_DISCOUNT, check_time, discount_of, is_average, phase
from relaxations.problems.method import method_of
from relaxations.problems.nested import Weighted, listed
from relaxations.problems.problem import (
    Action,
    Problem,
    State,
    Values,
    check_root,
    final_value,
    listed_starts,
    require_hashable,
    require_offered,
    validate,
)
from relaxations.problems.steps import take_steps
from relaxations.runtime.errors import InputError, ModelError, whole_number
from relaxations.runtime.randomness import draws_nothing
from relaxations.runtime.results import Result, Row, hidden
from relaxations.runtime.snapshots import Snapshot, compiled_of
from relaxations.tables.induction import Induction
from relaxations.tables.listing import Room, tabulate

MAX_STATES = 1_000_000
TRANSITIONS_PER_STATE = 100


@dataclass(frozen=True)
class ExactSolution(Result):
    """The optimal `value`, with `state_value(t, state)` and `action_value(t, state, action)`."""

    value: float
    state_value: Values = hidden()
    action_value: Callable[[int, State, Action], float] = hidden()

    def _headline(self) -> str:
        return f"Optimal value: {self.value:,.6f}"

    def _shown_rows(self) -> list[Row]:
        return []


@dataclass(frozen=True, kw_only=True)
class LongRunSolution(ExactSolution):
    """`value` is the optimal long-run average, and the values of states are relative to the start.

    It is proved to lie from `low` to `high`: the least and the most that one more period adds.
    """

    low: float
    high: float

    def _headline(self) -> str:
        return (
            f"Optimal long-run average: {self.value:,.6f} a period, proved to within "
            f"{self.high - self.low:.1g}"
        )


def solve_exact(
    problem: Problem, *, max_states: int = MAX_STATES, guard: bool = True
) -> ExactSolution:
    """Solve a problem with listed outcomes or transitions: `V*` and `Q*`.

    It is refused above `max_states` pairs of period and state (plain states, if the problem is
    stationary), or 100 times as many transitions. A model's own solver has no such limit.
    """
    validate(problem)
    whole_number("max_states", max_states, 1)
    with afresh(problem, Reliance.EXACT, guard):
        solution = method_of(problem).exact() or _solve(problem, max_states)
        if not isinstance(values := solution.state_value, FittedValues):
            solution = replace(solution, state_value=(values := _OptimalValues(problem, values)))
        values.is_exact, values.fitted_for = True, probe_of(problem)
    return solution


class _OptimalValues(OwnValues):
    """`V*`, marked so that a certificate that is made with it knows itself to be exact."""

    def __init__(self, problem: Problem, value: Values, tables: Sequence[Snapshot] = ()) -> None:
        self.problem, self._value = problem, value
        self._snapshots = tables or compiled_of(problem)

    def __call__(self, t: int, state: State) -> float:
        return self._value(t, state)

    def snapshots(self) -> Sequence[Snapshot]:
        return self._snapshots

    def content(self) -> dict[str, Any]:
        raise InputError("An exact solution cannot be saved. Save the values of fit(problem).")


def _solve(problem: Problem, max_states: int) -> ExactSolution:
    """A state that the start cannot reach is solved when it is asked about."""
    starts = listed_starts(problem) or [(_fixed_start(problem), 1.0)]
    limit = "the limit of solve_exact. Raise max_states, or bound it with certify instead"
    room = Room(max_states, TRANSITIONS_PER_STATE * max(max_states, 10_000), limit)
    if is_average(problem):
        room = replace(room, limit=f"the limit of solve_exact. {USE_A_DISCOUNT.rstrip('.')}")
    at, stationary = cache(partial(_outcomes, problem)), problem.stationary
    outcomes_at = (lambda _: at(0)) if stationary else at
    table = tabulate(problem, 0, [s for s, _ in starts], outcomes_at, room, stationary=stationary)
    induction = Induction(table, room)
    discount, gain = discount_of(problem), induction.tabled.gain

    def state_value(t: int, state: State) -> float:
        if check_time(problem, t) == problem.horizon:
            return final_value(problem, state)
        while (value := induction.known(t, state)) is None:
            induction.extend(t, [state], room)
        return value

    def action_value(t: int, state: State, action: Action) -> float:
        action, t = require_action(problem, t, state, action), phase(problem, t)
        if transitions := method_of(problem).transitions():
            chances, successors, rewards = transitions(t, state, action)
        else:
            chances = at(t).chances.tolist()
            successors, rewards = take_steps(problem, t, [state], [action], at(t).outcomes)
        steps = zip(chances, successors, rewards, strict=True)
        return sum(p * (r + discount * state_value(t + 1, s)) for p, s, r in steps) - gain

    values = _OptimalValues(problem, state_value, induction.tables)
    if is_average(problem):
        values.gain = gain
        low, high = induction.tabled.span
        return LongRunSolution(gain, values, action_value, low=low, high=high)
    value = sum(chance * state_value(0, state) for state, chance in starts)
    return ExactSolution(value, values, action_value)


def _fixed_start(problem: Problem) -> State:
    rng = np.random.default_rng(0)
    start = problem.initial_state(rng)
    require_hashable(start, "initial_state() returned")
    if not draws_nothing(problem.initial_state) and any(
        problem.initial_state(rng) != start for _ in range(10_000)
    ):
        raise ModelError(
            "initial_state() is random, so solve_exact needs initial_states(): "
            "a list of (state, probability)."
        )
    return start


def _outcomes(problem: Problem, t: int) -> Weighted:
    outcomes = listed(problem, t)
    if outcomes is None:
        raise ModelError(
            f"solve_exact needs outcomes(t), a list of (outcome, probability), and "
            f"{type(problem).__name__} gives none at t={t}. "
            + (USE_A_DISCOUNT if is_average(problem) else "Bound it with certify instead.")
        )
    return outcomes


def require_action(problem: Problem, t: int, state: State, action: Action) -> Action:
    """Refuse a question about an action that is not on offer."""
    return require_offered(action, check_root(problem, t, state), t, state)
