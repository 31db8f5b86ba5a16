"""Sell 100 tonnes of grain now or later, with an eye on the worst fifth of revenues.

Today's price is 10. Each month it rises by 3 with a chance of 0.6, or else falls by 3. Waiting pays
on average, so a seller who wants only the mean waits to the end, for 1,120.
"""

import pyomo.environ as pyo

from relaxations import CVaR, Process, StageProblem, fit


class Price(Process):
    def start(self):
        return 10

    def outcomes(self, t, price):
        return [(price + 3, 0.6), (price - 3, 0.4)] if t else [(price, 1)]

    def update(self, t, price, seen):
        return seen


class Seller(StageProblem):
    horizon, sense, carried = 3, "max", {"stock": 100}
    noise = Price()
    risk = CVaR(tail=0.2, weight=0.15)

    def stage(self, model, t, before, price):
        model.stock, model.sold = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, None))
        model.left = pyo.Constraint(expr=model.stock == before["stock"] - model.sold)
        model.revenue = pyo.Objective(expr=price * model.sold, sense=pyo.maximize)


# The best plan waits, and sells at 7 if the price first falls. It earns 700, 1,000 or 1,600, with
# the chances 0.4, 0.24 and 0.36: a mean of 1,096, and 700 in the worst fifth.
OPTIMUM = 0.85 * 1096 + 0.15 * 700

if __name__ == "__main__":
    problem = Seller()
    averse, neutral = fit(problem, seed=1), fit(problem.risk_neutral(), seed=1)
    print(averse.certify())
    print(problem.compare_risk({"neutral": neutral.policy, "averse": averse.policy}, seed=1))
    print(f"The optimum is {OPTIMUM:,.1f}, and the cuts' bound {averse.values.bound:,.1f}.")
