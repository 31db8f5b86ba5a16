"""Draws of the future, and a cache for work done on them. No other file draws a scenario."""

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any, Generic, Self, TypeVar

import numpy as np

from relaxations.problems.method import method_of
from relaxations.problems.nested import draw_many
from relaxations.problems.problem import Outcome, Problem, State, require_hashable
from relaxations.runtime.budget import Budget
from relaxations.runtime.errors import whole_number
from relaxations.runtime.randomness import Stream, fresh_seed, generator
from relaxations.runtime.stratified import Stratified

T = TypeVar("T")

_JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835  # The golden ratio's share of the period, as in NumPy.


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
        return cls(*draw_future(problem, generator(seed, Stream.WORLD, index)), seed, index)

    def __str__(self) -> str:
        return f"scenario {self.index} of seed {self.seed}"


def draw_future(problem: Problem, rng: np.random.Generator) -> tuple[Sequence[Outcome], State]:
    """An outcome for each period, and an initial state."""
    outcomes, start = method_of(problem).outcomes(rng), problem.initial_state(rng)
    require_hashable(start, "initial_state() returned")
    return outcomes, start


class JumpingScenarios:
    """Numbered scenarios without a start, from jumps along one generator.

    A search draws one at nearly every iteration, and seeding would cost more than its rollout.
    """

    def __init__(self, problem: Problem, seed: int) -> None:
        self._method, self._seed, self._bits = method_of(problem), seed, np.random.PCG64DXSM(seed)
        self._origin, self._rng = self._bits.state, np.random.Generator(self._bits)

    def __call__(self, index: int) -> Scenario:
        self._bits.state = self._origin
        self._bits.advance(index * _JUMP % 2**128)
        return Scenario(self._method.outcomes(self._rng), None, self._seed, index)


def spread_scenarios(
    problem: Problem, rng: np.random.Generator, size: int, stress: float, budget: Budget
) -> list[Scenario]:
    """Scenarios for fitting, which cover the outcomes evenly, and more widely with `stress`."""
    starts = Stratified(rng, size, stress).one_by_one(problem.initial_state)
    require_hashable(starts[0], "initial_state() returned")
    periods = [
        draw_many(problem, t, size, rng, stress)[0] for t in budget.watch(range(problem.horizon))
    ]
    return list(map(Scenario, zip(*periods, strict=True), starts, repeat(0)))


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
