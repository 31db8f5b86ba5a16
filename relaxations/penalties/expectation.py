"""The one-step lookahead `r + nu(t+1, s')` and its mean, for penalties and greedy policies."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from relaxations.penalties.nested import Weighted
from relaxations.penalties.values import closed_form
from relaxations.problems.guards.versions import Version, is_inside_a_run, version_of
from relaxations.problems.problem import (
    Action,
    Outcome,
    Problem,
    State,
    Values,
    count,
    final_value,
    is_finite,
    listed_outcomes,
    offered,
    take_step,
    validate,
)
from relaxations.runtime.errors import InputError, ModelError
from relaxations.runtime.randomness import draws_nothing

Expectation: TypeAlias = Callable[[int, State, Action], float]
Batch: TypeAlias = Callable[[int, State, Action, Sequence[Outcome]], ArrayLike]

_REMEMBERED = 200_000


class OneStep:
    """What a step is worth under value estimates `nu`: on one outcome, and on average."""

    def __init__(
        self,
        problem: Problem,
        values: Values,
        expectation: Expectation | None = None,
        batch: Batch | None = None,
    ) -> None:
        validate(problem)
        if expectation and batch:
            raise InputError("Give expectation= or batch=, not both.")
        self.problem = problem
        self.values = values
        self.has_users_forms = bool(expectation or batch)
        self.model_values = closed_form(problem, values)
        self._expectation = expectation or (self.model_values and self.model_values.expected)
        #: The model's values, where they may also answer for the charge and the greedy action.
        self.shortcut = self.model_values if expectation is None else None
        self._batch = None if self._expectation else batch
        self._listed: dict[int, Weighted | None] = {}
        self._exact: dict[tuple[int, State, Action], float] = {}
        self._version: Version | None = version_of(problem)
        if getattr(values, "problem", None) is problem:
            self._version = getattr(values, "fitted_for", None) or self._version
        #: Whether the problem is known to have changed since the values were made.
        self.is_outdated = self._may_have_changed = False
        self.refresh()

    def refresh(self) -> bool:
        """Forget what was worked out for the problem if that may have changed, and say so."""
        now = version_of(self.problem)
        if now is None or now is self._version:
            return False
        self.is_outdated |= bool(self._version and self._version.differences(self.problem))
        self._may_have_changed |= self._version is not None
        self._version, self._listed, self._exact = now, {}, {}
        return True

    def needs_a_look(self) -> bool:
        """Outside a run, whether an attribute of the problem has been set anew."""
        if self._version is None or is_inside_a_run():
            return False
        return not self._version.seems_to_describe(self.problem)

    def is_optimal(self) -> bool:
        """Whether the values are known to be optimal, and every mean of them is exact."""
        problem, values = self.problem, self.values
        if not getattr(values, "is_exact", False) or self._may_have_changed:
            return False
        if getattr(values, "problem", None) is not problem:
            return False
        if self.shortcut:
            return True
        is_listed = all(problem.outcomes(t) is not None for t in range(problem.horizon))
        has_start = problem.initial_states() is not None or draws_nothing(problem.initial_state)
        return is_listed and has_start and not self.has_users_forms

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_listed": {}, "_exact": {}}

    def value(self, t: int, state: State) -> float:
        """`nu(t, state)`, or the terminal value where the episode is over."""
        # A closed form is the mean of `values` as they are, so those are not corrected.
        if not self._expectation and not count(offered(self.problem, t, state)):
            return final_value(self.problem, state)
        value = self.values(t, state)
        if not is_finite(value):
            raise ModelError(f"values(t={t}, state={state!r}) is {value!r}, not a finite number.")
        return value

    def realised(self, t: int, state: State, action: Action, outcome: Outcome) -> float:
        """`r + nu(t+1, s')` on one outcome."""
        if self._batch:
            return self._each(t, state, action, [outcome])[0]
        successor, reward = take_step(self.problem, t, state, action, outcome)
        return reward + self.value(t + 1, successor)

    def exact(self, t: int, state: State, action: Action) -> float | None:
        """`E[r + nu(t+1, s')]` from a closed form or listed outcomes, or None without either."""
        if self._expectation:
            return self._finite(self._expectation(t, state, action), t, state, action)
        if t not in self._listed:
            pairs = listed_outcomes(self.problem, t)
            self._listed[t] = Weighted(*zip(*pairs, strict=True)) if pairs else None
        if (listed := self._listed[t]) is None:
            return None
        mean = self._exact.get((t, state, action))
        if mean is None:
            if len(self._exact) >= _REMEMBERED:
                self._exact.clear()
            mean = self._exact[t, state, action] = self.mean(t, state, action, listed)
        return mean

    def mean(self, t: int, state: State, action: Action, over: Weighted) -> float:
        """The mean of `r + nu(t+1, s')` over some outcomes. That of equal numbers is exact."""
        worths = self._each(t, state, action, over.outcomes)
        first, pairs = worths[0], zip(worths, over.chances, strict=True)
        return first + sum([(worth - first) * chance for worth, chance in pairs])

    def _each(
        self, t: int, state: State, action: Action, outcomes: Sequence[Outcome]
    ) -> list[float]:
        if self._batch:
            worths = np.asarray(self._batch(t, state, action, list(outcomes)), dtype=float)
            if worths.shape != (len(outcomes),):
                raise ModelError(
                    f"batch(t={t}, state={state!r}, action={action!r}) returned shape "
                    f"{worths.shape} for {len(outcomes)} outcomes. Return one number for each."
                )
            self._finite(worths.sum(), t, state, action)
            return list(worths.tolist())
        steps = [take_step(self.problem, t, state, action, outcome) for outcome in outcomes]
        after = self._values_of(t + 1, list({successor: None for successor, _ in steps}))
        return [reward + after[successor] for successor, reward in steps]

    def _values_of(self, t: int, states: list[State]) -> dict[State, float]:
        at_once = getattr(self.values, "batch", None)
        if at_once is None or len(states) < 4:
            return {state: self.value(t, state) for state in states}
        live = [state for state in states if count(offered(self.problem, t, state))]
        found = dict(zip(live, np.asarray(at_once(t, live)).tolist(), strict=True)) if live else {}
        return {s: found[s] if is_finite(found.get(s)) else self.value(t, s) for s in states}

    @staticmethod
    def _finite(mean: float, t: int, state: State, action: Action) -> float:
        if not is_finite(mean):
            raise ModelError(
                f"The expectation at t={t}, state={state!r}, action={action!r} is {mean!r}. "
                "It must be a finite number."
            )
        return float(mean)
