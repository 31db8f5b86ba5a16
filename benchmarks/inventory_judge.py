"""The exact solution of the inventory model, to judge decisions by. No search may call it.

Demands are independent, so the expectation is one small matrix product for each item. The best
order is a knapsack over the items, on arrays that hold every state.
"""

import numpy as np


class InventoryJudge:
    def __init__(self, problem):
        self.problem = problem
        values = np.zeros([item.shelf + 1 for item in problem.items])
        self._values, self._prospects = {problem.horizon: values}, {}
        for t in reversed(range(problem.horizon)):
            self._prospects[t] = self._expected(t, values)
            self._values[t] = values = self._best_orders(self._prospects[t])

    def state_value(self, t, stock):
        return float(self._values[t][tuple(stock)])

    def action_value(self, t, stock, order):
        setups = sum(item.setup for item, n in zip(self.problem.items, order, strict=True) if n)
        return setups + float(self._prospects[t][tuple(np.add(stock, order))])

    def regret(self, t, stock, order):
        return round(self.action_value(t, stock, order) - self.state_value(t, stock), 9)

    def _expected(self, t, after):
        """By the levels on the shelves before demand: the period's mean cost and all later ones."""
        total, costs = after, np.zeros(after.shape)
        for i, item in enumerate(self.problem.items):
            moves, cost = np.zeros((item.shelf + 1,) * 2), np.zeros(item.shelf + 1)
            for level in range(item.shelf + 1):
                for demand, chance in enumerate(self.problem.chances(t, i)):
                    moves[level, max(level - demand, 0)] += chance
                    cost[level] += chance * item.cost(level, demand)
            total = np.moveaxis(np.tensordot(moves, total, (1, i)), 0, i)
            costs += cost.reshape([-1 if axis == i else 1 for axis in range(after.ndim)])
        return total + costs

    def _best_orders(self, prospects):
        """`least[c]` is the least cost when the items so far may use `c` units of capacity."""
        least = np.stack([prospects] * (self.problem.capacity + 1))
        for axis, item in enumerate(self.problem.items, 1):
            before = np.moveaxis(least, axis, 1)
            best = before.copy()
            for n in range(1, min(item.shelf, self.problem.capacity) + 1):
                best[n:, :-n] = np.minimum(best[n:, :-n], item.setup + before[:-n, n:])
            least = np.moveaxis(best, 1, axis)
        return least[-1]
