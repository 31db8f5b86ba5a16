"""True regret on Austin: our search beside vanilla MCTS and beside having no search."""

import argparse
from functools import partial

import numpy as np
from measuring import austin, mean, roots, show, timed

from pdmcts import Planner, Settings
from relaxations import Scenario, SweepOracle, fit, fit_values, solve_exact
from relaxations.runtime.workers import in_order


def with_fitted_values(problem, fitted, where, seed):
    root = where[seed]

    def plan(oracle, settings=None, **budget):
        return Planner(problem, oracle, fitted.policy, settings=settings, seed=seed).plan(
            *root, **budget
        )

    plan(fitted.oracle, iterations=2)
    seconds, ours = timed(plan, fitted.oracle, iterations=1000)
    actions, hindsight = problem.actions(*root), SweepOracle(problem)
    total = sum(
        hindsight.bounds(*root, actions, Scenario.draw(problem, seed, n)) for n in range(100)
    )
    return {
        "ours": ours.action,
        "vanilla, equal iterations": plan(None, iterations=1000).action,
        "vanilla, equal time": plan(None, seconds=seconds).action,
        "the paper's vanilla, equal time": plan(None, Settings.paper(), seconds=seconds).action,
        "default policy alone": fitted.policy(*root),
        "mean hindsight, 100 scenarios": actions[np.argmax(total)],
    }, sum(report.expanded for report in ours.actions)


def with_coarse_values(problem, fitted, where, seed):
    root = where[seed]
    planner = Planner(problem, fitted.oracle, fitted.policy, seed=seed)
    early, late = planner.plan(*root, 1000), planner.plan(*root, 9000)
    return {
        "default policy alone": fitted.policy(*root),
        "ours, 1,000 iterations": early.action,
        "ours, 10,000 iterations": late.action,
    }, sum(report.expanded for report in late.actions)


def study(decide, rounds, options):
    table = {}
    for instance in ("D5", "D10", "D15"):
        problem = austin(instance)
        exact, where = solve_exact(problem), roots(problem, options.roots)
        fitted = fit(problem, 0, values=fit_values(problem, seed=0, rounds=rounds))
        job = partial(decide, problem, fitted, where)
        runs = list(in_order(job, range(len(where)), options.workers))
        regrets = {
            method: [
                exact.state_value(*root) - exact.action_value(*root, actions[method])
                for root, (actions, _) in zip(where, runs, strict=True)
            ]
            for method in runs[0][0]
        }
        if rounds == 0:
            regrets["gain at 10,000"] = np.subtract(
                regrets["default policy alone"], regrets["ours, 10,000 iterations"]
            )
        regrets["root actions that ours expands"] = [expanded for _, expanded in runs]
        for method, samples in regrets.items():
            table.setdefault(method, {"method": method})[instance] = mean(np.round(samples, 10))
    return list(table.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--roots", type=int, default=150)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    title = f"Mean regret in dollars over {options.roots} roots"
    show(f"{title}: fitted values, 1,000 iterations", study(with_fitted_values, None, options))
    show(f"{title}: mean hindsight values", study(with_coarse_values, 0, options))
