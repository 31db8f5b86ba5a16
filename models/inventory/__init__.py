"""Lot sizing with set-up costs, for several items that share one machine."""

from models.inventory.problem import Inventory
from models.inventory.simulator import Item
from models.inventory.values import ItemValues

__all__ = ["Inventory", "Item", "ItemValues"]
