"""Backward induction over the reachable states."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from relaxations.penalties.values import FittedValues
from relaxations.problems.choices import as_offered
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.guards.guard import guarded
from relaxations.problems.guards.versions import Version, version_of
from relaxations.problems.nested import Weighted, listed
from relaxations.problems.problem import (
    Action,
    Problem,
    State,
    Values,
    check_root,
    final_value,
    is_illegal,
    listed_starts,
    offered,
    require_hashable,
    validate,
)
from relaxations.problems.shortcuts import own
from relaxations.problems.steps import own_transitions, take_steps
from relaxations.runtime.errors import InputError, ModelError, whole_number
from relaxations.runtime.randomness import draws_nothing
from relaxations.runtime.results import Result, Row, hidden
from relaxations.tables.table import Room, tabulate
from relaxations.tables.tabled import Tabled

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


def solve_exact(
    problem: Problem, *, max_states: int = MAX_STATES, guard: bool = True
) -> ExactSolution:
    """Solve a problem with listed outcomes or transitions: `V*` and `Q*`.

    It is refused above `max_states` pairs of period and state (plain states, if the problem is
    stationary), or 100 times as many transitions. A model's own solver has no such limit.
    """
    validate(problem)
    whole_number("max_states", max_states, 1)
    with guarded(problem, Reliance.EXACT, guard):
        solve = own(problem, "exact")
        solution = (solve and solve()) or _solve(problem, max_states)
        values, version = solution.state_value, version_of(problem)
    if not isinstance(values, FittedValues):
        return replace(solution, state_value=_OptimalValues(problem, values, version))
    values.is_exact, values.fitted_for = True, version
    return solution


@dataclass(frozen=True, eq=False)
class _OptimalValues:
    """`V*`, marked so that a certificate that is made with it knows itself to be exact."""

    problem: Problem
    value: Values
    fitted_for: Version | None
    is_exact = True

    def __call__(self, t: int, state: State) -> float:
        return self.value(t, state)


def _solve(problem: Problem, max_states: int) -> ExactSolution:
    starts = listed_starts(problem) or [(_fixed_start(problem), 1.0)]
    induction = _Induction(problem, max_states)
    induction.solve(0, [state for state, _ in starts])
    value = sum(chance * induction.state_value(0, state) for state, chance in starts)
    return ExactSolution(value, induction.state_value, induction.action_value)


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
            f"{type(problem).__name__} gives none at t={t}. Bound it with certify instead."
        )
    return outcomes


class _Induction:
    """Optimal values. A state that the start cannot reach is solved when it is asked about."""

    def __init__(self, problem: Problem, max_states: int) -> None:
        self._problem, self._solved = problem, list[Tabled]()
        limit = "the limit of solve_exact. Raise max_states, or bound it with certify instead"
        self._room = Room(max_states, TRANSITIONS_PER_STATE * max(max_states, 10_000), limit)

    def state_value(self, t: int, state: State) -> float:
        if whole_number("The time t", t, 0, self._problem.horizon) == self._problem.horizon:
            return final_value(self._problem, state)
        for tabled in self._solved:
            if (value := tabled.value(t, state)) is not None:
                return value
        self.solve(t, [state])
        return self.state_value(t, state)

    def action_value(self, t: int, state: State, action: Action) -> float:
        problem = self._problem
        require_action(problem, t, state, action)
        action = as_offered(action, offered(problem, t, state))
        if transitions := own_transitions(problem):
            chances, successors, rewards = transitions(t, state, action)
        else:
            over = _outcomes(problem, t)
            chances = over.chances.tolist()
            successors, rewards = take_steps(problem, t, [state], [action], over.outcomes)
        steps = zip(chances, successors, rewards, strict=True)
        return sum(chance * (earned + self.state_value(t + 1, s)) for chance, s, earned in steps)

    def solve(self, t: int, roots: Iterable[State]) -> None:
        problem, stationary = self._problem, self._problem.stationary
        at = cache(partial(_outcomes, problem))
        outcomes_at = (lambda _: at(t)) if stationary else at
        table = tabulate(problem, t, roots, outcomes_at, self._room, stationary=stationary)
        self._solved.append(solved := Tabled.best(table))
        if not np.isfinite(solved.values).all():
            raise ModelError("The rewards are too large to add up.")


def require_action(problem: Problem, t: int, state: State, action: Action) -> None:
    """Refuse a question about an action that is not on offer."""
    if is_illegal(action, check_root(problem, t, state)):
        raise InputError(f"The action {action!r} is not on offer at t={t}, state={state!r}.")
