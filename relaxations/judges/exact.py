"""Backward induction over the reachable states."""

import math
from array import array
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from relaxations.penalties.values import FittedValues
from relaxations.problems.choices import MAX_LISTED_ACTIONS, as_offered
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.guards.guard import guarded
from relaxations.problems.guards.versions import Version, version_of
from relaxations.problems.problem import (
    Action,
    Problem,
    State,
    Values,
    check_root,
    count,
    final_value,
    is_illegal,
    listed_actions,
    listed_outcomes,
    listed_starts,
    offered,
    require_hashable,
    sign,
    take_step,
    validate,
)
from relaxations.problems.shortcuts import own
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, ModelError, TooLargeError, whole_number
from relaxations.runtime.progress import track
from relaxations.runtime.randomness import draws_nothing
from relaxations.runtime.results import Result, Row, hidden

MAX_STATES = 1_000_000
TRANSITIONS_PER_STATE = 100
_BLOCK = 64  # States listed at once.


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
    """Solve a problem with finite outcomes: `V*` and `Q*`.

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
    value = sum(chance * induction.look_up(0, state) for state, chance in starts)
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


def _outcomes(problem: Problem, t: int) -> list[tuple[Any, float]]:
    outcomes = listed_outcomes(problem, t)
    if outcomes is None:
        raise ModelError(
            f"solve_exact needs outcomes(t), a list of (outcome, probability), and "
            f"{type(problem).__name__} gives none at t={t}. Bound it with certify instead."
        )
    return outcomes


class _Numbering(dict[State, int]):
    """Gives a state the next number when it is first looked up."""

    def __missing__(self, state: State) -> int:
        self[state] = number = len(self)
        return number


class _Transitions:
    """The transitions out of some states, with their successors numbered by `index`."""

    def __init__(self, problem: Problem, t: int, index: _Numbering) -> None:
        self._problem, self._t, self._index = problem, t, index
        pairs = _outcomes(problem, t)
        self._outcomes = [outcome for outcome, _ in pairs]
        self._chances = np.array([chance for _, chance in pairs])
        self._successors, self._rewards = array("i"), array("d")
        self._choices: list[int] = []
        self._ends: list[float] = []

    def __len__(self) -> int:
        return len(self._successors)

    @property
    def found(self) -> int:
        return len(self._index)

    def add(self, states: Sequence[State], room: int) -> bool:
        """List the transitions of the next states, unless there are more than `room`."""
        problem, t, outcomes = self._problem, self._t, self._outcomes
        offers = [offered(problem, t, state) for state in states]
        choices = list(map(count, offers))
        if (most := max(choices)) > MAX_LISTED_ACTIONS:
            listed_actions(problem, t, states[choices.index(most)], "solve_exact")  # Refuses.
        if (size := sum(choices) * len(outcomes)) > room:
            return False
        self._choices += choices
        self._ends += [
            final_value(problem, s) for s, n in zip(states, choices, strict=True) if not n
        ]
        step, results = problem.step, list[Any]()
        try:  # The hot loop is unchecked. After any fault it is run again, with checks.
            for state, actions in zip(states, offers, strict=True):
                for action in actions:
                    for outcome in outcomes:
                        results += step(t, state, action, outcome)
            numbers = list(map(self._index.__getitem__, results[::2]))
            rewards = array("d", results[1::2])
            is_plain = len(results) == 2 * size and math.isfinite(sum(rewards))
        except (TypeError, ValueError):
            is_plain = False
        if not is_plain:
            steps = [
                take_step(problem, t, state, action, outcome)
                for state, actions in zip(states, offers, strict=True)
                for action, outcome in product(actions, outcomes)
            ]
            numbers = [self._index[successor] for successor, _ in steps]
            rewards = array("d", [reward for _, reward in steps])
            if not math.isfinite(sum(rewards)):
                raise ModelError(f"The rewards at t={t} are too large to add up.")
        self._successors.fromlist(numbers)
        self._rewards += rewards
        return True

    def backup(self) -> Callable[[Floats], Floats]:
        """The Bellman operator, from the successors' values to those of the added states."""
        from scipy.sparse import csr_array

        width, direction = len(self._chances), sign(self._problem.sense)
        rewards = np.asarray(self._rewards).reshape(-1, width) @ self._chances
        moves = csr_array(
            (
                np.tile(self._chances, len(rewards)),
                np.asarray(self._successors),
                np.arange(0, len(self) + 1, width),
            ),
            shape=(len(rewards), len(self._index)),
        )
        choices = np.array(self._choices, dtype=np.int64)
        live = choices > 0
        firsts = (np.cumsum(choices) - choices)[live]
        ends = np.array(self._ends)

        def back_up(after: Floats) -> Floats:
            values = np.empty(len(choices))
            values[~live] = ends
            scores = direction * (rewards + moves @ after)
            values[live] = direction * np.maximum.reduceat(scores, firsts)
            return values

        return back_up


class _Induction:
    """Optimal values. A state that the start cannot reach is solved when it is asked about."""

    def __init__(self, problem: Problem, max_states: int) -> None:
        self._problem, self._max_states = problem, max_states
        self._solved: dict[int, list[tuple[dict[State, int], Floats]]] = {}

    def state_value(self, t: int, state: State) -> float:
        if whole_number("The time t", t, 0, self._problem.horizon) == self._problem.horizon:
            return final_value(self._problem, state)
        return self.look_up(t, state)

    def look_up(self, t: int, state: State) -> float:
        for index, values in self._solved.get(t, ()):
            if (number := index.get(state, len(values))) < len(values):
                return float(values[number])
        self.solve(t, [state])
        return self.look_up(t, state)

    def action_value(self, t: int, state: State, action: Action) -> float:
        require_action(self._problem, t, state, action)
        action = as_offered(action, offered(self._problem, t, state))
        total = 0.0
        for outcome, chance in _outcomes(self._problem, t):
            successor, reward = take_step(self._problem, t, state, action, outcome)
            total += chance * (reward + self.state_value(t + 1, successor))
        return total

    def solve(self, t: int, roots: Iterable[State]) -> None:
        index = _Numbering((state, number) for number, state in enumerate(dict.fromkeys(roots)))
        solve = self._solve_stationary if self._problem.stationary else self._solve_by_period
        for period, solved in solve(t, index):
            self._solved.setdefault(period, []).append(solved)

    def _solve_by_period(self, start: int, index: _Numbering) -> Iterable[tuple[int, Any]]:
        layers, states, transitions = [], len(index), 0
        with track("Listing states", self._problem.horizon - start) as advance:
            for t in range(start, self._problem.horizon):
                following = _Numbering()
                layer = _Transitions(self._problem, t, following)
                self._grow(layer, list(index), states, transitions)
                layers.append((t, index, layer.backup()))
                index, states = following, states + len(following)
                transitions += len(layer)
                advance(1)
        values = np.array([final_value(self._problem, state) for state in index])
        for t, index, back_up in reversed(layers):
            values = back_up(values)
            yield t, (index, values)

    def _solve_stationary(self, start: int, index: _Numbering) -> Iterable[tuple[int, Any]]:
        """States are numbered as they are found, so those reached by a period come first."""
        layer, reached = _Transitions(self._problem, start, index), [0]
        for _ in range(start, self._problem.horizon):
            found = list(index)[reached[-1] :] if len(index) > reached[-1] else []
            reached.append(len(index))
            self._grow(layer, found, 0, 0)
        values = np.array([final_value(self._problem, state) for state in index])
        back_up = layer.backup()
        for t in reversed(range(start, self._problem.horizon)):
            values[: reached[-1]] = back_up(values)
            yield t, (index, values[: reached[t - start + 1]].copy())

    def _grow(self, layer: _Transitions, new: list[State], states: int, transitions: int) -> None:
        """Add states to a layer, given how many states and transitions other layers hold."""
        limit = TRANSITIONS_PER_STATE * max(self._max_states, 10_000)
        for first in range(0, len(new), _BLOCK):
            fits = layer.add(new[first : first + _BLOCK], limit - transitions - len(layer))
            if not fits or states + layer.found > self._max_states:
                raise TooLargeError(
                    f"The problem has more than {self._max_states:,} states or {limit:,} "
                    "transitions, the limit of solve_exact. Raise max_states, or bound it with "
                    "certify instead."
                )


def require_action(problem: Problem, t: int, state: State, action: Action) -> None:
    """Refuse a question about an action that is not on offer."""
    if is_illegal(action, check_root(problem, t, state)):
        raise InputError(f"The action {action!r} is not on offer at t={t}, state={state!r}.")
