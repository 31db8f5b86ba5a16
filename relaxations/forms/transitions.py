"""A problem whose probabilities depend on the state and the action."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from relaxations.forms.arrays import DecisionArrays, of_pairs
from relaxations.problems.horizon import Endless
from relaxations.problems.method import HasMethod, Method
from relaxations.problems.problem import Action, State, as_number, require_hashable, validate
from relaxations.problems.steps import Transitions
from relaxations.runtime.errors import ModelError

_ROUNDING = 1e-6


class _Listed(Method["TransitionProblem"]):
    relies_on = frozenset({"step", "sample"})
    discounts = True

    def transitions(self) -> Callable[[int, State, Action], Transitions]:
        return self.problem.own_transitions


class TransitionProblem(HasMethod, method=_Listed):
    """Write `transitions` in place of `sample` and `step`. Expectations are then exact.

    A period's outcome is one uniform number. It picks a transition by cumulative probability, in
    the order in which they are listed, so hindsight knows the luck of every action.
    """

    @abstractmethod
    def transitions(
        self, t: int, state: State, action: Action
    ) -> Iterable[tuple[float, State, float]]:
        """Every `(probability, next_state, reward)`. A next state may appear more than once."""

    @staticmethod
    def from_arrays(
        P: Any,
        R: Any,
        horizon: int | Endless,
        start: Any = 0,
        *,
        sense: str = "max",
        axes: str | None = None,
        s_indices: Any = None,
        a_indices: Any = None,
    ) -> "TransitionProblem":
        """The problem with chances `P[action][state, next]` and rewards `R[state, action]`.

        That is pymdptoolbox's order, and each `P[action]` may be sparse. QuantEcon's
        `Q[state, action, next]` is read too, and so are its rows for the pairs that `s_indices` and
        `a_indices` name. Where the shapes fit both orders, `axes` says which: "action, state, next"
        or "state, action, next". An infinite loss forbids an action. `start` is a state, or a
        probability for each.
        """
        if s_indices is not None or a_indices is not None:
            P, R = of_pairs(P, R, s_indices, a_indices, sense)
        validate(problem := ArrayProblem(DecisionArrays(P, R, sense, axes), horizon, start))
        return problem

    def sample(self, t: int, rng: np.random.Generator) -> float:
        return rng.random()

    def step(self, t: int, state: State, action: Action, outcome: float) -> tuple[State, float]:
        chances, successors, rewards = self.own_transitions(t, state, action)
        place, total = 0, chances[0]
        while total <= outcome and place + 1 < len(chances):
            place += 1
            total += chances[place]
        return successors[place], rewards[place]

    def own_transitions(self, t: int, state: State, action: Action) -> Transitions:
        """Those that can happen, once they are known to be sound."""
        given = self.transitions(t, state, action)
        given = list(given) if isinstance(given, Iterable) else given
        try:
            chances, successors, rewards = zip(*given, strict=True)
            total, _ = math.fsum(chances), hash(successors)
            is_plain = abs(total - 1) <= _ROUNDING and math.isfinite(math.fsum(rewards))
            if is_plain and min(chances) > 0:
                return Transitions([float(c) / total for c in chances], successors, rewards)
        except (OverflowError, TypeError, ValueError):
            pass
        return _examined(given, f"transitions(t={t}, state={state!r}, action={action!r})")


def _examined(given: object, call: str) -> Transitions:
    """The slow way, which drops what cannot happen and names any fault."""
    if not isinstance(given, list) or not given:
        raise ModelError(
            f"{call} returned {given!r}. Return a list of (probability, next_state, reward). "
            "To end the episode, go to a state that has no actions."
        )
    kept = []
    for entry in given:
        if not isinstance(entry, tuple | list | np.ndarray) or len(entry) != 3:
            raise ModelError(f"{call} lists {entry!r}. List (probability, next_state, reward).")
        chance, successor, reward = as_number(entry[0]), entry[1], as_number(entry[2])
        if not chance >= 0:
            raise ModelError(f"{call} lists {entry!r}. Begin with a probability, of at least 0.")
        if chance:
            require_hashable(successor, f"{call} lists the state")
            if math.isnan(reward):
                raise ModelError(
                    f"{call} lists the reward {entry[2]!r}. It must be a finite number."
                )
            kept.append((chance, successor, reward))
    total = math.fsum(chance for chance, _, _ in kept)
    if abs(total - 1) > _ROUNDING:
        raise ModelError(
            f"The probabilities of {call} add up to {total:.8g}. Make them add up to 1."
        )
    chances, successors, rewards = zip(*kept, strict=True)
    return Transitions([chance / total for chance in chances], successors, rewards)


class ArrayProblem(TransitionProblem):
    """The problem of `from_arrays`. States and actions are numbers from 0."""

    stationary = True

    def __init__(self, arrays: DecisionArrays, horizon: int | Endless, start: Any) -> None:
        self._arrays, self.horizon, self.sense = arrays, horizon, arrays.sense
        self._starts = arrays.starts(start)

    def initial_states(self) -> list[tuple[int, float]]:
        return self._starts

    def initial_state(self, rng: np.random.Generator) -> int:
        states, chances = zip(*self._starts, strict=True)
        return int(states[0] if len(states) == 1 else rng.choice(states, p=chances))

    def actions(self, t: int, state: int) -> list[int]:
        return self._arrays.actions(state)

    def transitions(self, t: int, state: int, action: int) -> Iterable[tuple[float, int, float]]:
        return self._arrays.transitions(state, action)
