"""A battery on hourly prices: from a file to a certified and back-tested policy.

The prices are made up: a daily shape, sunny and dull spells, a drifting level and heavy tails.
"""

from pathlib import Path

import pyomo.environ as pyo

from relaxations import Endless, StageProblem, backtest, fit, fit_process

DATA = Path(__file__).parent / "data"


class Battery(StageProblem):
    """It holds 4 MWh, moves 1 MWh an hour, and loses 5% each way."""

    carried = {"level": 0}

    def __init__(self, horizon=None, prices=None):
        self.horizon = horizon or Endless(0.999, cycle=24)
        self.noise = prices or fit_process(DATA / "past_prices.csv", cycle=24)

    def stage(self, model, t, before, price):
        model.level = pyo.Var(bounds=(0, 4))
        model.stored, model.drawn = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
        moved = model.stored - model.drawn
        model.balance = pyo.Constraint(expr=model.level == before["level"] + moved)
        earned = (0.95 * price - 2) * model.drawn - price / 0.95 * model.stored
        model.profit = pyo.Objective(expr=earned, sense=pyo.maximize)


if __name__ == "__main__":
    battery = Battery()
    print(battery.noise)
    print(fit(Battery(48, battery.noise), seed=1).certify(50))
    policies = {"fitted": fit(battery, seed=1).policy}
    print(backtest(battery, policies, DATA / "later_prices.csv", seed=1))
