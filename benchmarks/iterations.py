"""The cost of an iteration on Austin D15: beside vanilla, and beside the paper's 13.86 s."""

import numpy as np
from measuring import austin, in_fresh_process, mean, ratio, roots, rounded, show, timed

from pdmcts import Planner, Settings
from relaxations import FlowOracle, RollingHorizonPolicy, SweepOracle, fit

ITERATIONS, PAPERS_ITERATIONS, PAPERS_SECONDS = 10_000, 25_000, 13.86


def defaults():
    problem = austin("D15")
    fitted, times = fit(problem, 0), []
    for seed, root in enumerate(roots(problem, 9)):
        oracles = (None, SweepOracle(problem, fitted.penalty), FlowOracle(problem, fitted.penalty))
        planners = [Planner(problem, oracle, fitted.policy, seed=seed) for oracle in oracles]
        times.append([timed(planner.plan, *root, ITERATIONS)[0] for planner in planners])
    columns = np.array(times[1:]).T / ITERATIONS  # The first root warms up.
    rows = [
        {"search": name, "µs an iteration": mean(column, 1e6), "cost": ratio(column, columns[0])}
        for name, column in zip(("vanilla", "SweepOracle", "FlowOracle"), columns, strict=True)
    ]
    show(f"Default settings, {ITERATIONS:,} iterations; the target for SweepOracle is 2", rows)


def papers_run():
    problem = austin("D15")
    oracle, state = FlowOracle(problem), problem.initial_state(np.random.default_rng(0))
    parts = (problem, oracle, RollingHorizonPolicy(oracle))
    Planner(*parts, settings=Settings.paper(), seed=1).plan(0, state, 20)
    planner = Planner(*parts, settings=Settings.paper(), seed=0)
    return timed(planner.plan, 0, state, PAPERS_ITERATIONS)[0], oracle.solves


if __name__ == "__main__":
    defaults()
    (seconds, solves), peak = in_fresh_process(papers_run)
    row = {
        "seconds": rounded(seconds),
        "ms an iteration": rounded(1e3 * seconds / PAPERS_ITERATIONS),
        "times under the paper": rounded(PAPERS_SECONDS * PAPERS_ITERATIONS / seconds),
        "HiGHS solves": solves,
        "peak MB": round(peak),
    }
    show(
        f"The paper's settings with FlowOracle, one run of {PAPERS_ITERATIONS:,} iterations", [row]
    )
