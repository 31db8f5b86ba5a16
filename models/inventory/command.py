"""The inventory model on the command line."""

import re
from dataclasses import dataclass

import numpy as np

from models.inventory.problem import Inventory
from models.inventory.simulator import Units
from relaxations import InputError, ModelCommand


@dataclass(frozen=True, kw_only=True)
class InventoryCommand(ModelCommand):
    """Lot sizing with set-up costs, for made-up items that share one machine.

    Parameters
    ----------
    items
        The number of items.
    horizon
        The number of periods.
    capacity
        The units that can be made in a period. It is a fifth above mean demand if left out.
    stock
        The units of each item that are on the shelf, as in 2,5,0,3,4.
    """

    items: int = 5
    horizon: int = 12
    capacity: int | None = None
    stock: str | None = None

    def build(self) -> Inventory:
        return Inventory(self.items, self.horizon, self.capacity)

    def state(self, problem: Inventory, t: int, rng: np.random.Generator) -> Units | None:
        if self.stock is None:
            return None
        if not re.fullmatch(r"\s*\d{1,9}\s*(,\s*\d{1,9}\s*)*", self.stock):
            raise InputError(f"--stock takes whole numbers, as in 2,5,0,3,4, not {self.stock!r}.")
        stock = tuple(map(int, self.stock.split(",")))
        problem.actions(t, stock)  # Refuses a stock that does not fit the shelves.
        return stock

    def root(self, problem: Inventory, rng: np.random.Generator) -> tuple[int, Units]:
        """Shelves that are at most half full, in the first half of the horizon."""
        t = int(rng.integers(max(1, problem.horizon // 2)))
        return t, tuple(int(rng.integers(item.shelf // 2 + 1)) for item in problem.items)

    def describe(self, problem: Inventory, state: Units) -> str:
        return f"stocks of {', '.join(map(str, state))}"

    def advise(self, problem: Inventory, state: Units, action: Units) -> str:
        lots = [f"{units} of item {i}" for i, units in enumerate(action) if units]
        if not lots:
            return "Make nothing."
        return f"Make {', '.join(lots)}, using {sum(action)} of a capacity of {problem.capacity}."
