"""One period in arrays: what each stock level leads to, and how best to share the capacity.

The arrays are as wide as the largest shelf and the largest demand.
"""

import numpy as np

from models.inventory.simulator import InventorySimulator
from relaxations.inner import Floats, Ints


class Stage:
    def __init__(self, problem: InventorySimulator) -> None:
        items = problem.items
        self.capacity = problem.capacity
        self.levels = np.arange(max(item.shelf for item in items) + 1)
        demands = np.arange(max(item.most for item in items) + 1)
        self._shelves = np.array([item.shelf for item in items])
        self._left = np.maximum(self.levels[:, None] - demands, 0)
        self._costs = np.empty((len(items), *self._left.shape))
        for i, level, demand in np.ndindex(self._costs.shape):
            self._costs[i, level, demand] = items[i].cost(level, demand)
        self._orders = self.levels[: self.capacity + 1]
        self._setups = np.outer([item.setup for item in items], self._orders > 0)
        self._chances = np.zeros((problem.horizon, len(items), 1, len(demands)))
        for t, i in np.ndindex(problem.horizon, len(items)):
            self._chances[t, i, 0, : items[i].most + 1] = problem.chances(t, i)

    def outlook(self, after: Floats) -> Floats:
        """`[item, level, demand]`: the period's cost, plus the value `after` of what is left."""
        return self._costs + after[:, self._left]

    def prospects(self, t: int, after: Floats) -> Floats:
        """`[item, level]`: the mean of the outlook over the demand."""
        prospects: Floats = (self.outlook(after) * self._chances[t]).sum(axis=2)
        return prospects

    def offers(self, prospects: Floats) -> Floats:
        """`[item, stock, order]`: set-up plus prospects, and infinity where the shelf overflows."""
        level = self.levels[:, None] + self._orders
        costs = self._setups[:, None] + prospects[:, np.minimum(level, self.levels[-1])]
        # An order of nothing stays finite in the padding too, so that no table holds infinity.
        return np.where(
            (level <= self._shelves[:, None, None]) | (self._orders == 0), costs, np.inf
        )

    def least_costs(self, offers: Floats) -> list[Floats]:
        """For `offers[item, ..., order]`, entry `i` is the least cost of the first `i` items.

        Its last axis is the capacity that they may use. This is the knapsack recursion.
        """
        least = [np.zeros((*offers.shape[1:-1], self.capacity + 1))]
        for offer in offers:
            best = least[-1] + offer[..., :1]
            for order in self._orders[1:].tolist():
                taken = least[-1][..., :-order] + offer[..., order, None]
                np.minimum(best[..., order:], taken, out=best[..., order:])
            least.append(best)
        return least

    def share(self, offers: Floats) -> Ints:
        """The cheapest orders `[item, case]` that fit, for `offers[item, case, order]`."""
        orders: Ints = offers.argmin(axis=2)
        if orders.sum(axis=0).max() <= self.capacity:
            return orders
        cases = np.arange(offers.shape[1])[:, None]
        least, free = self.least_costs(offers), np.full(len(cases), self.capacity)
        for i in reversed(range(len(offers))):
            rest = free[:, None] - self._orders
            totals = np.where(rest >= 0, offers[i] + least[i][cases, rest], np.inf)
            orders[i] = totals.argmin(axis=1)
            free -= orders[i]
        return orders
