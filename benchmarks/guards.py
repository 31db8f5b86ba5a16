"""What the guards cost, and how often the gap's interval covers the truth."""

import time

import numpy as np
from measuring import austin, mean, show
from scipy.stats import binomtest

from models.airline import Airline
from models.inventory import Inventory
from models.rideshare import RideShare
from models.shortest_path import ShortestPath
from pdmcts import Planner
from relaxations import Estimate, SweepOracle, certify, fit

POOL, RUNS = 8000, 4000


def cost():
    """A one-iteration plan is nearly all guard, so the difference is the guard's own time."""
    rows = []
    for make in (ShortestPath, RideShare, Airline, Inventory):
        extra = {"first run, ms": [], "each later run, ms": []}
        for _ in range(11):
            problem = make()
            start, seconds = problem.initial_state(np.random.default_rng(0)), []
            for guard in (False, True, True, False):
                began = time.process_time()
                Planner(problem, seed=0, guard=guard).plan(0, start, 1)
                seconds.append(time.process_time() - began)
            for times, guarded in zip(extra.values(), seconds[1:3], strict=True):
                times.append(guarded - seconds[3])
        rows.append({"model": make.__name__} | {k: mean(v[1:], 1e3) for k, v in extra.items()})
    show("CPU time of the guards", rows)


def coverage():
    """Runs are drawn from a large pool of real gaps, whose mean stands for the truth."""
    rows, rng = [], np.random.default_rng(0)
    for instance in ("D5", "D15"):
        fitted = fit(problem := austin(instance), 1)
        pool = certify(SweepOracle(problem, fitted.penalty), fitted.policy, POOL, 2).gap.samples
        for paths in (10, 20, 50, 200):
            plain = [Estimate.of(run) for run in rng.choice(pool, (RUNS, paths))]
            ours = [one.allowing_for_rare_paths(pool.max(), is_gap=True) for one in plain]
            rows.append(
                {"instance": instance, "paths": paths}
                | {"Student's t": covered(plain, pool.mean()), "ours": covered(ours, pool.mean())}
            )
    show("How often a 95% interval covers the gap, in percent", rows)


def covered(estimates, truth):
    hits = sum(one.low <= truth <= one.high for one in estimates)
    low, high = binomtest(int(hits), len(estimates)).proportion_ci()
    return f"{100 * hits / len(estimates):.1f} ± {50 * (high - low):.1f}"


if __name__ == "__main__":
    cost()
    coverage()
