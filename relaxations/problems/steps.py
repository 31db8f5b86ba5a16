"""Many calls of a problem's plain methods at once, with as little as possible around each."""

import math
from array import array
from collections.abc import Callable, Sequence
from itertools import chain, repeat
from typing import Any, NamedTuple, TypeVar

import numpy as np

from relaxations.problems.problem import (
    Action,
    Outcome,
    Problem,
    State,
    count,
    listed_actions,
    offered,
    take_step,
)
from relaxations.runtime.budget import UNLIMITED, Budget, OutOfTimeError
from relaxations.runtime.compiled import Ints

T = TypeVar("T")


def take_steps(
    problem: Problem,
    t: int,
    states: Sequence[State],
    actions: Sequence[Action],
    outcomes: Sequence[Outcome],
    budget: Budget = UNLIMITED,
) -> tuple[list[State], "array[float]"]:
    """The successors and rewards of each state with its action, on every outcome in turn."""
    return take_steps_into(_hashable, problem, t, states, actions, outcomes, budget)


def take_steps_into(
    use: Callable[[list[State]], T],
    problem: Problem,
    t: int,
    states: Sequence[State],
    actions: Sequence[Action],
    outcomes: Sequence[Outcome],
    budget: Budget = UNLIMITED,
) -> tuple[T, "array[float]"]:
    """The same, with what `use` makes of the successors. It must hash them, which can be dear."""
    return take_own_steps(use, problem, t, states, actions, [outcomes] * len(states), budget)


def take_own_steps(
    use: Callable[[list[State]], T],
    problem: Problem,
    t: int,
    states: Sequence[State],
    actions: Sequence[Action],
    outcomes: Sequence[Sequence[Outcome]],
    budget: Budget,
) -> tuple[T, "array[float]"]:
    """The same, where each state and action has outcomes of its own, all equally many.

    The hot loop is unchecked. After anything unusual it is run again, through `take_step`.
    """
    step, results = problem.step, list[Any]()
    size = len(states) and len(states) * len(outcomes[0])
    try:
        for some in budget.slices(len(states), len(states)):
            for state, action, own in zip(states[some], actions[some], outcomes[some], strict=True):
                for outcome in own:
                    results += step(t, state, action, outcome)
        rewards = results[1::2]
        if len(results) == 2 * size and math.isfinite(sum(rewards)):
            return use(results[::2]), array("d", rewards)
    except OutOfTimeError:
        raise
    except (OverflowError, TypeError, ValueError):
        pass
    pairs = zip(states, actions, outcomes, strict=True)
    checked = [
        take_step(problem, t, state, action, one) for state, action, own in pairs for one in own
    ]
    return use([state for state, _ in checked]), array("d", [reward for _, reward in checked])


def _hashable(states: list[State]) -> list[State]:
    hash(tuple(states))
    return states


def distinct(states: Sequence[State]) -> tuple[list[State], Ints | None]:
    """The states without repeats, and if there were any, the place among them of each one."""
    first: dict[State, int] = {}
    firsts = list(map(first.setdefault, states, range(len(states))))
    if len(first) == len(states):
        return list(first), None
    places = np.empty(len(states), np.int64)
    places[list(first.values())] = np.arange(len(first))
    return list(first), places[firsts]


def choices(problem: Problem, t: int, states: Sequence[State]) -> list[int]:
    """How many actions each state has. With none, its episode is over."""
    if t >= problem.horizon:
        return [0] * len(states)
    try:
        return list(map(len, map(problem.actions, repeat(t), states)))
    except (OverflowError, TypeError):
        return [count(offered(problem, t, state)) for state in states]


class Numbering(dict[State, int]):
    """Gives a state the next number when it is first looked up, counting from `first`."""

    def __init__(self, first: int = 0) -> None:
        self.first = first

    def __missing__(self, state: State) -> int:
        self[state] = number = self.first + len(self)
        return number

    def of(self, states: Sequence[State]) -> list[int]:
        return list(map(self.__getitem__, states))


class Transitions(NamedTuple):
    """What may follow one state and action. Chances are positive, and add up to 1."""

    chances: Sequence[float]
    successors: Sequence[State]
    rewards: Sequence[float]


def pairs_of(
    problem: Problem, t: int, states: Sequence[State], purpose: str
) -> tuple[list[State], list[Action], list[int]]:
    """Each state once for each of its actions, those actions, and how many each state has."""
    offers = [listed_actions(problem, t, state, purpose) for state in states]
    counts = list(map(len, offers))
    return list(chain.from_iterable(map(repeat, states, counts))), list(chain(*offers)), counts
