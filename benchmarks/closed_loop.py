"""Whole episodes with a search at every step, beside the default policy on the same scenarios."""

import argparse

from measuring import austin, show, timed

from models.airline import Airline
from models.fleet import Fleet
from models.inventory import Inventory
from pdmcts import Planner, Settings, simulate

# The problem, the number of episodes, and the iterations of a decision.
CASES = {
    "ride-share, Austin D15": (lambda: austin("D15"), 30, 200),
    "airline, built-in": (Airline, 40, 100),
    "fleet, built-in": (Fleet, 20, 50),
    "inventory, built-in": (Inventory, 30, 100),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=[""], help="the first letters of some cases")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    for name, (make, episodes, iterations) in CASES.items():
        if name.startswith(tuple(options.models)):
            planner = Planner.fit(make(), 0, settings=Settings(iterations=iterations))
            seconds, result = timed(simulate, planner, episodes, 0, workers=options.workers)
            parts = ("bound", "policy", "default_policy", "improvement")
            row = {part: getattr(result, part).brief() for part in parts}
            show(f"{name}: {episodes} episodes, {iterations} iterations, {seconds:.0f} s", [row])
