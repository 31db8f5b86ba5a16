"""One draw of the future, and a cache for work done on it."""

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar

import numpy as np

from relaxations.problems.problem import Outcome, Problem, State, require_hashable
from relaxations.problems.shortcuts import own
from relaxations.runtime.errors import whole_number
from relaxations.runtime.randomness import Stream, fresh_seed, generator

T = TypeVar("T")


@dataclass(frozen=True)
class Scenario:
    """An outcome for each period, and an initial state.

    `seed` and `index` name the scenario and seed its nested samples. One that is written by hand
    takes a fresh seed, because nested samples shared between scenarios would bias a bound.
    """

    outcomes: Sequence[Outcome]
    start: State = None
    seed: int = field(default_factory=fresh_seed)
    index: int = 0

    @classmethod
    def draw(cls, problem: Problem, seed: int, index: int) -> Self:
        """Scenario number `index` of `seed`: the same in every process, for every oracle."""
        seed, index = whole_number("seed", seed), whole_number("index", index)
        rng = generator(seed, Stream.WORLD, index)
        outcomes, start = draw_outcomes(problem, rng), problem.initial_state(rng)
        require_hashable(start, "initial_state() returned")
        return cls(outcomes, start, seed, index)

    def __str__(self) -> str:
        return f"scenario {self.index} of seed {self.seed}"


def draw_outcomes(problem: Problem, rng: np.random.Generator) -> Sequence[Outcome]:
    """One outcome for each period."""
    if draw_all := own(problem, "outcomes"):
        outcomes: Sequence[Outcome] = draw_all(rng)
        return outcomes
    return tuple([problem.sample(t, rng) for t in range(problem.horizon)])


class ScenarioCache(Generic[T]):
    """Work on the scenarios used most lately, within a budget of bytes. It pickles as empty."""

    def __init__(self, budget: int = 128 * 2**20) -> None:
        self._budget = budget
        self._used = 0
        # Keyed by identity, since outcomes need not be hashable. An entry keeps its scenario
        # alive, so the id cannot pass to another.
        self._entries: OrderedDict[int, tuple[Scenario, T, int]] = OrderedDict()

    def get(self, scenario: Scenario) -> T | None:
        entry = self._entries.pop(id(scenario), None)
        if entry is None:
            return None
        self._entries[id(scenario)] = entry
        return entry[1]

    def put(self, scenario: Scenario, work: T, size: int) -> None:
        if replaced := self._entries.pop(id(scenario), None):
            self._used -= replaced[2]
        size += 1000 + 100 * len(scenario.outcomes)
        self._entries[id(scenario)] = (scenario, work, size)
        self._used += size
        while len(self._entries) > 1 and (self._used > self._budget or len(self._entries) > 512):
            self._used -= self._entries.popitem(last=False)[1][2]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._budget,)
