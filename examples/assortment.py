"""A Bayesian bandit: show three of twelve products each week, while learning which of them sell.

A product's state is a Beta distribution for its chance of a sale: its sales and misses so far,
with the prior's.
"""

from relaxations import CoupledProblem, fit

MARGINS = {f"product {number}": 8 + number % 4 for number in range(12)}


class Assortment(CoupledProblem):
    horizon, stationary = 15, True
    parts = list(MARGINS)

    def part_start(self, product):
        return 1, 1 + MARGINS[product] // 5  # Dear products are thought to sell less.

    def part_actions(self, t, product, belief, signal):
        return ["hide", "show"]

    def part_transitions(self, t, product, belief, action, signal):
        if action == "hide":
            return [(1.0, belief, 0)]
        sales, misses = belief
        chance = sales / (sales + misses)
        sold, unsold = (sales + 1, misses), (sales, misses + 1)
        return [(chance, sold, MARGINS[product]), (1 - chance, unsold, 0)]

    def part_usage(self, t, product, belief, action, signal):
        return {"window": action == "show"}

    def limits(self, t, signal):
        return {"window": (3, 3)}


if __name__ == "__main__":
    fitted = fit(Assortment(), seed=1)
    print(fitted)
    print(fitted.certify())
