"""A few orders that are worth a lookahead."""

import numpy as np

from models.inventory.simulator import InventorySimulator, Units
from relaxations.inner import Policy, random_action

_ANY_ORDER = 0.1


def candidates(
    problem: InventorySimulator, t: int, stock: Units, policy: Policy, rng: np.random.Generator
) -> list[Units]:
    """The policy's order, and what it would order if one or two stocks were a little different.

    Now and then any order at all is added, so that the search can reach every one.
    """
    orders = problem.actions(t, stock)
    found = [policy(t, stock, rng)]
    for _ in range(6):
        imagined = list(stock)
        for i in rng.integers(len(stock), size=2).tolist():
            moved = imagined[i] + (1 if rng.random() < 0.5 else -1)
            imagined[i] = min(max(moved, 0), problem.items[i].shelf)
        order = policy(t, tuple(imagined), rng)
        if order in orders and order not in found:
            found.append(order)
        if len(found) == 3:
            break
    if rng.random() < _ANY_ORDER:
        found.append(random_action(orders, rng))
    return found
