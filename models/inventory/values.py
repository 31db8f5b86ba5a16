"""Value estimates that add up over the items."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models.inventory.simulator import InventorySimulator, Units
from models.inventory.stage import Stage
from relaxations import InputError, ModelValues


class ItemValues(ModelValues):
    """The sum over the items of `tables[t, item, stock]`: its share of the cost still to come.

    The tables are as wide as the largest shelf. Any such tables give a valid penalty.
    """

    problem: InventorySimulator

    def __init__(self, problem: InventorySimulator, tables: ArrayLike) -> None:
        self.problem, self._stage = problem, (stage := Stage(problem))
        shape = (problem.horizon, len(problem.items), len(stage.levels))
        try:
            given = np.array(tables, dtype=float)
        except (TypeError, ValueError, OverflowError):
            given = np.zeros(0)
        if given.shape != shape or not np.isfinite(given).all():
            raise InputError(f"The tables must be finite, with shape {shape}: period, item, stock.")
        self.tables = np.concatenate([given, np.zeros((1, *shape[1:]))])
        #: `[t, item, level, demand]`: a period's cost beyond set-ups, and the value that follows.
        self.outlook = np.array([stage.outlook(after) for after in self.tables[1:]])
        #: `[t, item, level]`: its mean.
        self.prospects = np.array([stage.prospects(*pair) for pair in enumerate(self.tables[1:])])
        self._offers = np.array([stage.offers(prospects) for prospects in self.prospects])
        self._items = np.arange(len(problem.items))

    def __call__(self, t: int, state: Units) -> float:
        return float(self.tables[t, self._items, state].sum())

    def expected(self, t: int, state: Units, action: Units) -> float:
        return float(self._offers[t, self._items, state, action].sum())

    def expected_start(self) -> float:
        return self(0, tuple(item.stock for item in self.problem.items))

    def greedy(self, t: int, state: Units) -> Units:
        offers = self._offers[t, self._items, state]
        return tuple(self._stage.share(offers[:, None]).ravel().tolist())

    def content(self) -> dict[str, Any]:
        return {"tables": self.tables[:-1].tolist()}
