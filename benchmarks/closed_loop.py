"""Whole episodes with a search at every step, beside the default policy on the same scenarios."""

import argparse

from measuring import austin, example, show, timed

from models.airline import Airline
from models.fleet import Fleet
from models.inventory import Inventory
from pdmcts import Planner, Settings, simulate
from relaxations import fit, fit_values

# The problem, the effort of its fit, the number of episodes, and the iterations of a decision.
CASES = {
    "lot sizing, in stages": (lambda: example("lot_sizing").LotSizing(), {}, 160, 60),
    "battery, fitted briefly": (
        lambda: example("battery").Battery(),
        {"rounds": 1, "paths": 10},
        100,
        100,
    ),
    "inventory, built-in": (Inventory, {}, 300, 600),
    "ride-share, Austin D15": (lambda: austin("D15"), {}, 30, 200),
    "airline, built-in": (Airline, {}, 40, 100),
    "fleet, built-in": (Fleet, {}, 20, 50),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=[""], help="the first letters of some cases")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--episodes", type=int, help="in place of each case's own number")
    options = parser.parse_args()
    for name, (make, effort, episodes, iterations) in CASES.items():
        if name.startswith(tuple(options.models)):
            episodes = options.episodes or episodes
            problem, settings = make(), Settings(iterations=iterations)
            fitted = fit(problem, 0, values=fit_values(problem, seed=0, **effort))
            planner = Planner(problem, fitted.oracle, fitted.policy, settings=settings, seed=0)
            # Brief values are no control variate, so a full fit scores their episodes.
            judge = fit(problem, 0).oracle if effort else None
            seconds, result = timed(
                simulate, planner, episodes, 0, oracle=judge, workers=options.workers
            )
            parts = ("bound", "policy", "default_policy", "improvement")
            row = {part: getattr(result, part).brief() for part in parts}
            show(f"{name}: {episodes} episodes, {iterations} iterations, {seconds:.0f} s", [row])
