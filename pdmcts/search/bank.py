"""Numbered scenarios, kept as far as memory allows."""

import sys
from collections import OrderedDict
from typing import Any

import numpy as np

from relaxations import Problem, Scenario
from relaxations.inner import draw_outcomes

BANK_BYTES = 64 * 2**20
_JUMP = (
    0x9E3779B97F4A7C15F39CC0605CEDC835  # The golden ratio's share of the period, as NumPy jumps.
)


class ScenarioBank:
    """Scenario k of one seed. Numbers never wrap round: what was evicted is drawn again."""

    def __init__(self, problem: Problem, seed: int, budget: int = BANK_BYTES) -> None:
        self._problem, self._seed, self._budget = problem, seed, budget
        self._kept: OrderedDict[int, Scenario] = OrderedDict()
        self._room = 0

    def __getitem__(self, index: int) -> Scenario:
        scenario = self._kept.get(index)
        if scenario is not None:
            self._kept.move_to_end(index)
            return scenario
        scenario = self._kept[index] = self._draw(index)
        self._room = self._room or max(
            1, self._budget // (500 + sum(map(_bytes, scenario.outcomes)))
        )
        if len(self._kept) > self._room:
            self._kept.popitem(last=False)
        return scenario

    def __len__(self) -> int:
        return len(self._kept)

    def _draw(self, index: int) -> Scenario:
        return Scenario.draw(self._problem, self._seed, index)


class RolloutBank(ScenarioBank):
    """Scenarios without a start, from jumps along one generator.

    Nearly every iteration draws one, and seeding a new generator would cost more than the rollout.
    """

    def __init__(self, problem: Problem, seed: int, budget: int = BANK_BYTES) -> None:
        super().__init__(problem, seed, budget)
        self._bits = np.random.PCG64DXSM(seed)
        self._origin, self._rng = self._bits.state, np.random.Generator(self._bits)

    def _draw(self, index: int) -> Scenario:
        self._bits.state = self._origin
        self._bits.advance(index * _JUMP % 2**128)
        return Scenario(draw_outcomes(self._problem, self._rng), None, self._seed, index)


def _bytes(value: Any, depth: int = 4) -> int:
    """About how much memory an outcome holds."""
    own = max(sys.getsizeof(value), getattr(value, "nbytes", 0))
    contents = getattr(value, "__dict__", value)
    if isinstance(contents, dict):
        contents = list(contents.values())
    if depth and isinstance(contents, tuple | list | set | frozenset):
        own += sum(_bytes(part, depth - 1) for part in contents)
    return own
