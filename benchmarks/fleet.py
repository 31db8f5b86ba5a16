"""A fleet's bounds and policies, and one decision made on a budget of seconds."""

import argparse
import resource
import sys
import time
from pathlib import Path

import numpy as np
from measuring import DATA
from scipy.optimize import linear_sum_assignment

from models.fleet import Fleet
from models.rideshare import Accept, Busy, City, Drive, Move
from pdmcts import Planner
from relaxations import Estimate, FlowOracle, Penalty, Scenario, estimate_bound, fit
from relaxations.penalties.episodes import Player
from relaxations.problems.problem import count

AUSTIN = DATA / "cities" / "austin.json"


def myopic(problem):
    """The assignment with the most fares less driving. Drivers without a request stay."""

    def policy(t, state, rng):
        action = [Drive() if isinstance(cell, Busy) else Move(cell) for cell in state.drivers]
        idle = [number for number, own in enumerate(action) if isinstance(own, Move)]
        earned = np.zeros((len(idle), len(state.requests)))
        for row, k in np.ndindex(earned.shape):
            earned[row, k] = problem._journey(t, state.drivers[idle[row]], state.requests[k])[0]
        for row, k in zip(*linear_sum_assignment(earned.clip(0), maximize=True), strict=True):
            if earned[row, k] > 0:
                action[idle[row]] = Accept(*state.requests[k])
        return tuple(action)

    return policy


def report_plan(problem, fitted, options):
    planner = Planner(problem, fitted.oracle, fitted.policy, seed=options.seed)
    state, began = Scenario.draw(problem, options.seed, 0).start, time.perf_counter()
    decision = planner.plan(0, state, seconds=options.seconds)
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    peak /= 2**10 if sys.platform == "darwin" else 1  # There it is in bytes, elsewhere in KiB.
    print(
        f"plan among {count(problem.actions(0, state)):,} actions: {seconds:.1f} s, "
        f"{decision.iterations:,} iterations, {peak:,.0f} MiB at the peak"
    )


def report_bounds(problem, fitted, options):
    paths, seed = options.paths, options.seed
    began = time.process_time()
    proof = fitted.certify(paths)
    each = (time.process_time() - began) / paths
    plain = FlowOracle(problem)
    hindsight = estimate_bound(plain, paths, seed).samples
    player = Player(problem, myopic(problem), Penalty())
    scenarios = (Scenario.draw(problem, seed, index) for index in range(paths))
    simple = [player(0, scenario.start, scenario, None) for scenario in scenarios]

    def percent(bound):
        """The gap as a share of the bound, with its interval by the delta method."""
        ratio = proof.policy.mean / bound.mean()
        noise = (proof.policy.samples - ratio * bound) / bound.mean()
        return Estimate.of(100 * (1 - ratio - noise))

    rows = {
        "plain hindsight": Estimate.of(hindsight),
        "penalised bound": proof.bound,
        "fitted policy": proof.policy,
        "myopic assignment": Estimate.of(simple),
        "certified gap": proof.gap,
        "certified gap, % of the bound": percent(proof.bound.samples),
        "gap by hindsight, % of it": percent(hindsight),
    }
    form = "LP" if fitted.oracle.solver.relax else "MILP"
    print(f"{paths:,} paths, seed {seed}, 95% intervals; {form}, {each:.2f} CPU s a certified path")
    for name, estimate in rows.items():
        print(f"{name:32}{estimate.brief()}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--city", type=Path, default=AUSTIN)
    parser.add_argument("--made-up", action="store_true", help="use the built-in city")
    parser.add_argument("--drivers", type=int, default=10)
    parser.add_argument("--instance", default="D15")
    parser.add_argument("--paths", type=int, default=200, help="0 for no bounds")
    parser.add_argument("--seconds", type=float, default=10, help="0 for no plan")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if not options.made_up and not options.city.exists():
        sys.exit(f"There is no city file {options.city}. Give --city FILE or --made-up.")
    city = None if options.made_up else City.load(options.city)
    problem, began = Fleet(city, options.drivers, options.instance), time.process_time()
    fitted = fit(problem, options.seed)
    print(
        f"{problem.city!r}, {options.drivers} drivers, {options.instance}: "
        f"fitted in {time.process_time() - began:.1f} CPU s"
    )
    if options.seconds:
        report_plan(problem, fitted, options)
    if options.paths:
        report_bounds(problem, fitted, options)


if __name__ == "__main__":
    main()
