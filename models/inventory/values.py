"""The items' values, as tables by period, item and stock."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from models.inventory.simulator import InventorySimulator
from relaxations import InputError
from relaxations.inner import Floats, PartValues, by_node


class ItemValues(PartValues):
    """The sum over the items of `tables[t, item, stock]`: its share of the cost still to come.

    The tables are as wide as the largest shelf. Any such tables give a valid penalty. A fit also
    gives the `prices` of capacity, and a `guide` for the policy, as `PartValues` has them.
    """

    def __init__(
        self,
        problem: InventorySimulator,
        tables: ArrayLike,
        *,
        prices: ArrayLike | None = None,
        guide: ArrayLike | None = None,
    ) -> None:
        shape = (problem.horizon, len(problem.items), max(i.shelf for i in problem.items) + 1)
        try:
            given = np.array(tables, dtype=float)
        except (TypeError, ValueError, OverflowError):
            given = np.zeros(0)
        if given.shape != shape or not np.isfinite(given).all():
            raise InputError(f"The tables must be finite, with shape {shape}: period, item, stock.")
        self.tables = np.concatenate([given, np.zeros((1, *shape[1:]))])
        self._is_fitted = prices is not None
        super().__init__(problem, prices, by_node(problem, self.tables), guide)

    @classmethod
    def of_fit(cls, problem: Any, prices: Floats | None, guide: Floats | None) -> Self:
        return cls(problem, PartValues(problem, prices).grid()[:-1], prices=prices, guide=guide)

    @classmethod
    def from_content(cls, problem: Any, content: Mapping[str, Any]) -> Self:
        prices, guide = content.get("prices"), content.get("guide")
        return cls(problem, content["tables"], prices=prices, guide=guide)

    def content(self) -> dict[str, Any]:
        fitted = {k: v for k, v in super().content().items() if k != "levels" and self._is_fitted}
        return {"tables": self.tables[:-1].tolist(), **fitted}
