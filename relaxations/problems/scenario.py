"""Draws of the future, and a cache for work done on them. No other file draws a scenario.

A discount is a chance of ending (Brown and Haugh, 2017), so a scenario of an endless problem is a
finite one of random length. Its first periods are discounted, and chance ends only the rest.
"""

import math
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import Any, Generic, TypeVar

import numpy as np

from relaxations.problems.horizon import (
    MAX_HORIZON,
    discount_of,
    ends_by_chance,
    is_average,
    is_endless,
    period_count,
)
from relaxations.problems.method import method_of
from relaxations.problems.nested import draw_many
from relaxations.problems.problem import Outcome, Problem, State, require_hashable
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import TooLargeError, whole_number
from relaxations.runtime.randomness import Stream, fresh_seed, generator
from relaxations.runtime.stratified import Stratified

T = TypeVar("T")

_JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835  # The golden ratio's share of the period, as in NumPy.
_BLOCK = 32  # Outcomes that are drawn at once. Seeding them takes as long as drawing a dozen.
# The periods that are sure to come, in mean lifetimes. More would make every inner problem longer,
# and an estimator takes out most of the noise that the length brings.
_SURE = 0.5
_SHOWN = 20, 100  # Longer episodes would be too few, and show too few starts.
_WINDOW = 100  # Periods of a scenario of the long-run average. Its bound errs as one over this.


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
    def draw(cls, problem: Problem, seed: int, index: int) -> "Scenario":
        """Scenario number `index` of `seed`: the same in every process, for every oracle."""
        seed, index = whole_number("seed", seed), whole_number("index", index)
        rng = generator(seed, Stream.WORLD, index)
        if not is_endless(problem):
            return cls(*draw_future(problem, rng), seed, index)
        outcomes = _Unending(problem, (seed, index), length_of(problem, seed, index), {})
        return _Open(outcomes, _start(problem, rng), seed, index)

    def __str__(self) -> str:
        return f"scenario {self.index} of seed {self.seed}"


@dataclass(frozen=True, eq=False)
class _Unending(Sequence[Outcome]):
    """Any period's outcome, drawn when it is first asked for. The scenario ends at `length`."""

    problem: Problem
    name: tuple[int, int]
    length: int
    blocks: dict[int, list[Outcome]]

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Outcome]:
        return map(self.__getitem__, range(self.length))

    def __getitem__(self, t: Any) -> Any:
        if isinstance(t, slice):
            return tuple(map(self.__getitem__, range(self.length)[t]))
        block, place = divmod(t if t >= 0 else t + self.length, _BLOCK)
        if block not in self.blocks:
            rng = generator(self.name[0], Stream.WORLD, self.name[1], block)
            periods = range(block * _BLOCK, (block + 1) * _BLOCK)
            self.blocks[block] = [self.problem.sample(u, rng) for u in periods]
        return self.blocks[block][place]


@dataclass(frozen=True)
class _Open(Scenario):
    """Of an endless problem. Its length counts from the period at which it is entered."""

    outcomes: _Unending
    entries: dict[int, Scenario] = field(default_factory=dict, repr=False, compare=False)


@dataclass(frozen=True)
class _Entered(Scenario):
    """It has an end, which chance may bring after period `sure` or any later one."""

    sure: int = 0


@dataclass(frozen=True)
class Replay(Scenario):
    """An episode of a history. Every period counts in full, whatever the problem's discount."""


def draw_future(problem: Problem, rng: np.random.Generator) -> tuple[Sequence[Outcome], State]:
    """An outcome for each period of a finite horizon, and an initial state."""
    return method_of(problem).outcomes(rng), _start(problem, rng)


def _start(problem: Problem, rng: np.random.Generator) -> State:
    require_hashable(start := problem.initial_state(rng), "initial_state() returned")
    return start


def _sure(problem: Problem) -> int:
    return int(_SURE / (1 - discount)) if (discount := discount_of(problem)) < 1 else 0


def length_of(problem: Problem, seed: int, index: int) -> int:
    """The number of periods in a scenario of an endless problem."""
    if ends_by_chance(problem):
        return MAX_HORIZON
    if is_average(problem):
        return period_count(problem) * math.ceil(_WINDOW / period_count(problem))
    ending = generator(seed, Stream.ENDING, index)
    return _sure(problem) + int(ending.geometric(1 - discount_of(problem)))


def mean_length(problem: Problem) -> float:
    """The periods of a scenario on average, or a guess where a graph decides that."""
    if not is_endless(problem) or discount_of(problem) == 1:
        return max(period_count(problem), _WINDOW * is_endless(problem))
    return _sure(problem) + 1 / (1 - discount_of(problem))


def shown_periods(problem: Problem) -> int:
    """The periods of an episode that is played to be looked at, or to be learned from."""
    if ends_by_chance(problem):
        return MAX_HORIZON
    if not is_endless(problem):
        return period_count(problem)
    lifetime = 1 / max(1 - discount_of(problem), 1 / _SHOWN[1])
    return max(round(lifetime), _SHOWN[0], 2 * period_count(problem))


def entered(problem: Problem, t: int, scenario: Scenario) -> Scenario:
    """The scenario of an episode that begins in period `t`. It keeps its end from then on."""
    if type(scenario) is not _Open or ends_by_chance(problem):
        return scenario
    if t not in scenario.entries:
        if mean_length(problem) > MAX_HORIZON:
            raise TooLargeError(
                f"A scenario of {problem.horizon!r} has about {mean_length(problem):,.0f} periods, "
                f"and at most {MAX_HORIZON:,} are played. Use a smaller discount, or solve_exact."
            )
        outcomes = replace(scenario.outcomes, length=t + len(scenario.outcomes))
        named = scenario.start, scenario.seed, scenario.index
        scenario.entries[t] = _Entered(outcomes, *named, t + _sure(problem))
    return scenario.entries[t]


def end_of(scenario: Scenario) -> float:
    """The period after its last."""
    return math.inf if type(scenario) is _Open else len(scenario.outcomes)


def _discount_on(problem: Problem, scenario: Scenario) -> float:
    return 1.0 if type(scenario) is Replay else discount_of(problem)


def factors_of(problem: Problem, scenario: Scenario) -> Callable[[int], float]:
    """For each period, the weight of the next one as a share of its own. Its mean is the discount.

    It is 1 where chance lets an endless scenario go on, and 0 where that ends.
    """
    discount, last = _discount_on(problem, scenario), end_of(scenario) - 1
    if not is_endless(problem):
        return lambda t: discount
    sure = scenario.sure if type(scenario) is _Entered else math.inf
    return lambda t: 0.0 if t >= last else discount if t < sure else 1.0


def factors_from(problem: Problem, t: int, scenario: Scenario, end: int | None = None) -> Floats:
    """Those factors for the periods from `t` up to `end`, by default the scenario's own."""
    periods = range(t, len(scenario.outcomes) if end is None else end)
    if not is_endless(problem):
        return np.full(len(periods), _discount_on(problem, scenario))
    return np.fromiter(map(factors_of(problem, scenario), periods), float, len(periods))


def weights_of(factors: Floats) -> Floats:
    """What a reward counts in the first period, in each later one, and at the end."""
    return np.cumprod(np.append(1.0, factors))


class JumpingScenarios:
    """Numbered scenarios without a start, from jumps along one generator.

    A search draws one at nearly every iteration, and seeding would cost more than its rollout.
    """

    def __init__(self, problem: Problem, seed: int) -> None:
        self._method, self._seed, self._bits = method_of(problem), seed, np.random.PCG64DXSM(seed)
        self._origin, self._rng = self._bits.state, np.random.Generator(self._bits)

    def __call__(self, index: int) -> Scenario:
        if is_endless(problem := self._method.problem):
            return Scenario.draw(problem, self._seed, index)
        self._bits.state = self._origin
        self._bits.advance(index * _JUMP % 2**128)
        return Scenario(self._method.outcomes(self._rng), None, self._seed, index)


class _AsAsked(dict[int, Outcome]):
    """The outcomes of a finite horizon, each drawn when it is first asked for."""

    __slots__ = ("problem", "rng")
    problem: Problem
    rng: np.random.Generator

    def __missing__(self, t: int) -> Outcome:
        outcome = self[t] = self.problem.sample(t, self.rng)
        return outcome

    def __len__(self) -> int:
        return period_count(self.problem)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))


def lazy_scenario(problem: Problem, rng: np.random.Generator, index: int) -> Scenario:
    """One without a start, for rollouts that use few of its periods. `index` only names it."""
    outcomes: Any = _AsAsked()
    outcomes.problem, outcomes.rng = problem, rng
    return Scenario(outcomes, None, 0, index)


def spread_scenarios(
    problem: Problem, rng: np.random.Generator, size: int, end: int, stress: float, budget: Budget
) -> list[Scenario]:
    """Scenarios for fitting, which cover the outcomes evenly, and more widely with `stress`."""
    starts = Stratified(rng, size, stress).one_by_one(problem.initial_state)
    require_hashable(starts[0], "initial_state() returned")
    periods = [draw_many(problem, t, size, rng, stress)[0] for t in budget.watch(range(end))]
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
        size += 1000 + 100 * min(len(scenario.outcomes), 10_000)
        self._entries[id(scenario)] = (scenario, work, size)
        self._used += size
        while len(self._entries) > 1 and (self._used > self._budget or len(self._entries) > 512):
            self._used -= self._entries.popitem(last=False)[1][2]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._budget,)
