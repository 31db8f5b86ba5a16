"""The lookahead `r + discount * nu(t+1, s')` of many steps on many outcomes."""

import gc
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from relaxations.penalties.values import ArrayValues
from relaxations.problems.batch import (
    batch_method,
    batches_of,
    has_arrays,
    stack_states,
    take_batch,
    tiled,
    unstack,
)
from relaxations.problems.horizon import discount_of, phase
from relaxations.problems.nested import Weighted
from relaxations.problems.problem import (
    Action,
    Outcome,
    Problem,
    State,
    Values,
    as_number,
    count,
    final_value,
    offered,
    take_step,
)
from relaxations.problems.steps import choices, distinct, take_steps_into
from relaxations.runtime.budget import UNLIMITED
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.errors import ModelError

Batch: TypeAlias = Callable[[int, State, Action, Sequence[Outcome]], ArrayLike]


class Lookahead:
    """A state whose episode is over counts as its terminal value, unless `as_given`.

    A penalty has mean zero because one and the same function gives its realised lookahead and
    those that are averaged. So where the batch form serves the one, it serves the other too.
    """

    def __init__(
        self, problem: Problem, values: Values, batch: Batch | None, *, as_given: bool
    ) -> None:
        self._problem, self._values, self._batch, self._as_given = problem, values, batch, as_given
        self._arrays = values if isinstance(values, ArrayValues) else None
        self.discount = discount_of(problem)
        #: Set for a fit's own use. Its end raises an OutOfTimeError.
        self.budget = UNLIMITED
        is_tabled = self._arrays is not None and self._arrays.tabled is not None
        self.in_batches = bool(batch_method(problem, "step")) and not (is_tabled or as_given)
        #: Whether a lookahead is the plain step's reward plus the value of its successor.
        self.is_plain = not batch and not self.in_batches

    def value(self, t: int, state: State) -> float:
        t = phase(self._problem, t)  # Means are kept by phase, so no values may tell more apart.
        if not self._as_given and not count(offered(self._problem, t, state)):
            return final_value(self._problem, state)
        value = self._values(t, state)
        if not math.isfinite(number := as_number(value)):
            raise ModelError(f"values(t={t}, state={state!r}) is {value!r}, not a finite number.")
        return number

    def values(self, t: int, states: Sequence[State]) -> Floats:
        """The value of each state. One that repeats is asked about once."""
        return self._spread(t, *distinct(states))

    def _spread(self, t: int, states: list[State], places: Ints | None) -> Floats:
        found = self._values_of_distinct(phase(self._problem, t), states)
        return found if places is None else found[places]

    def _values_of_distinct(self, t: int, states: list[State]) -> Floats:
        at_once = getattr(self._values, "batch", None)
        if at_once is None or self._as_given or len(states) < (2 if self._arrays else 4):
            return np.array([self.value(t, state) for state in states], float)
        offers = choices(self._problem, t, states)
        if all(offers):
            found = np.array(at_once(t, states), float)
        else:
            pairs, found = list(zip(states, offers, strict=True)), np.empty(len(states))
            is_live = np.array(offers, bool)
            found[~is_live] = [final_value(self._problem, state) for state, n in pairs if not n]
            if live := [state for state, n in pairs if n]:
                found[is_live] = at_once(t, live)
        if not math.isfinite(found.sum()):
            for place in np.flatnonzero(~np.isfinite(found)).tolist():
                found[place] = self.value(t, states[place])
        return found

    def __call__(
        self, t: int, states: Sequence[State], actions: Sequence[Action], over: Weighted
    ) -> Floats:
        """A row for each state with its action, and a column for each outcome."""
        t = phase(self._problem, t)
        if self._batch:
            pairs = zip(states, actions, strict=True)
            return np.array([self._by_the_user(t, *pair, over.outcomes) for pair in pairs])
        if self.in_batches:
            return self._by_batches(t, states, actions, over)
        with _uncollected():
            after, rewards = take_steps_into(
                distinct, self._problem, t, states, actions, over.outcomes, self.budget
            )
            later = self.discount * self._spread(t + 1, *after)
            del after
        return (np.frombuffer(rewards) + later).reshape(len(states), -1)

    def one(self, t: int, state: State, action: Action, outcome: Outcome) -> float:
        """The lookahead of one step on one outcome."""
        if not self.is_plain:
            return float(self(t, [state], [action], Weighted([outcome]))[0, 0])
        successor, reward = take_step(self._problem, t, state, action, outcome)
        return reward + self.discount * self.value(t + 1, successor)

    def _by_the_user(
        self, t: int, state: State, action: Action, outcomes: Sequence[Outcome]
    ) -> Floats:
        assert self._batch
        lookaheads = np.asarray(self._batch(t, state, action, list(outcomes)), dtype=float)
        if lookaheads.shape != (len(outcomes),):
            raise ModelError(
                f"batch(t={t}, state={state!r}, action={action!r}) returned shape "
                f"{lookaheads.shape} for {len(outcomes)} outcomes. Return one number for each."
            )
        finite_mean(lookaheads.sum(), t, state, action)
        return lookaheads

    def _by_batches(
        self, t: int, states: Sequence[State], actions: Sequence[Action], over: Weighted
    ) -> Floats:
        width = len(over.chances)
        lookaheads = np.empty((len(states), width))
        for places in self.budget.watch(batches_of(states, actions)):
            state, size = stack_states([states[n] for n in places], width), len(places) * width
            outcome = tiled(over.stacked, len(places))
            after, rewards = take_batch(self._problem, t, state, actions[places[0]], outcome, size)
            later = self.discount * self._of_batch(phase(self._problem, t + 1), after, size)
            lookaheads[places] = (rewards + later).reshape(-1, width)
        return lookaheads

    def _of_batch(self, t: int, state: Any, size: int) -> Floats | float:
        problem = self._problem
        if not has_arrays(state):
            return self.value(t, unstack(state, 1)[0])
        if t == problem.horizon and type(problem).terminal_value is Problem.terminal_value:
            return 0.0
        found = self._arrays.of_batch_form(t, state, size) if self._arrays else None
        return self.values(t, unstack(state, size)) if found is None else found


@contextmanager
def _uncollected() -> Iterator[None]:
    """Successors that are sets, and are soon dropped, cost the garbage collector half the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def finite_mean(mean: Any, t: int, state: State, action: Action) -> float:
    if not math.isfinite(number := as_number(mean)):
        raise ModelError(
            f"The expectation at t={t}, state={state!r}, action={action!r} is {mean!r}. "
            "It must be a finite number."
        )
    return number
