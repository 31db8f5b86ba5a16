"""True regret on the inventory, at states that its default policy meets."""

import argparse

import numpy as np
from inventory_judge import InventoryJudge
from measuring import mean, show

from models.inventory import Inventory
from pdmcts import Planner
from relaxations import Scenario, fit
from relaxations.penalties.episodes import walk
from relaxations.runtime.workers import in_order

SEARCHES = {"vanilla, 1 s": (False, 1.0), "ours, 0.2 s": (True, 0.2), "ours, 1 s": (True, 1.0)}


def regrets(problem, options):
    fitted, judge = fit(problem, options.seed), InventoryJudge(problem)
    scenarios = [Scenario.draw(problem, options.seed, index) for index in range(options.episodes)]
    roots = [
        step[:2]
        for one in scenarios
        for step in walk(problem, fitted.policy, (0, one.start), one, None)
    ]

    def decide(number):
        actions = [fitted.policy(*roots[number])]
        Planner(problem, fitted.oracle, fitted.policy, seed=0).plan(*roots[number], 2)  # Warms up.
        for is_bounded, seconds in SEARCHES.values():
            oracle = fitted.oracle if is_bounded else None
            planner = Planner(problem, oracle, fitted.policy, seed=number)
            actions.append(planner.plan(*roots[number], seconds=seconds).action)
        return actions

    chosen = in_order(decide, range(len(roots)), options.workers)
    found = [
        [judge.regret(*root, a) for a in each] for root, each in zip(roots, chosen, strict=True)
    ]
    return dict(zip(["default policy", *SEARCHES], np.transpose(found), strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--capacities", type=int, nargs="+", default=[9, 7])
    parser.add_argument("--episodes", type=int, default=30, help="each gives 12 states")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    options, table = parser.parse_args(), {}
    for capacity in options.capacities:
        found = regrets(Inventory(capacity=capacity), options)
        ours = found["ours, 1 s"]
        found |= {
            "a quarter of the default's, less ours": found["default policy"] / 4 - ours,
            "half of vanilla's, less ours": found["vanilla, 1 s"] / 2 - ours,
            "ours at 0.2 s, less ours at 1 s": found["ours, 0.2 s"] - ours,
        }
        for name, samples in found.items():
            table.setdefault(name, {"": name})[f"capacity {capacity}"] = mean(samples)
    show(f"Mean regret of a decision, at {len(ours)} states", list(table.values()))
