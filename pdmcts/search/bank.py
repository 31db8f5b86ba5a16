"""Numbered scenarios, kept as far as memory allows."""

import sys
from collections import OrderedDict
from collections.abc import Callable
from itertools import islice
from typing import Any

from relaxations import Scenario

BANK_BYTES = 64 * 2**20
_MOST_PERIODS = 20_000  # An endless scenario draws only the periods that are asked for.


class ScenarioBank:
    """Scenario k of one seed. Numbers never wrap round: what was evicted is drawn again."""

    def __init__(self, draw: Callable[[int], Scenario], budget: int = BANK_BYTES) -> None:
        self._draw, self._budget = draw, budget
        self._kept: OrderedDict[int, Scenario] = OrderedDict()
        self._room = 0

    def __getitem__(self, index: int) -> Scenario:
        scenario = self._kept.get(index)
        if scenario is not None:
            self._kept.move_to_end(index)
            return scenario
        scenario = self._kept[index] = self._draw(index)
        if not self._room:
            size = sum(map(_bytes, islice(scenario.outcomes, _MOST_PERIODS)))
            self._room = max(1, self._budget // (500 + size))
        if len(self._kept) > self._room:
            self._kept.popitem(last=False)
        return scenario

    def __len__(self) -> int:
        return len(self._kept)


def _bytes(value: Any, depth: int = 4) -> int:
    """About how much memory an outcome holds."""
    own = max(sys.getsizeof(value), getattr(value, "nbytes", 0))
    contents = getattr(value, "__dict__", value)
    if isinstance(contents, dict):
        contents = list(contents.values())
    if depth and isinstance(contents, tuple | list | set | frozenset):
        own += sum(_bytes(part, depth - 1) for part in contents)
    return own
