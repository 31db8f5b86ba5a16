"""How much of the distance between hindsight and the policy the inventory penalty removes."""

import argparse
import itertools
from dataclasses import replace
from functools import partial

import numpy as np

from models.inventory import Inventory
from relaxations import (
    Estimate,
    FlowOracle,
    GreedyPolicy,
    Scenario,
    SolverOptions,
    estimate_bound,
    fit,
    fit_values,
)
from relaxations.penalties.episodes import Player, walk
from relaxations.runtime.randomness import Stream, derive

PILOT_PATHS = 200


def order_up_to(problem, levels, t, stock, rng):
    """The (s, S) rule. Items furthest below s go first, and the last periods' lots are trimmed."""
    order, free = [0] * len(stock), problem.capacity
    for i in sorted(range(len(stock)), key=lambda i: stock[i] - levels[i][0]):
        low, high = levels[i]
        if t >= problem.horizon - 2:
            high = min(high, low + problem.horizon - t)
        if stock[i] <= low:
            order[i] = min(high - stock[i], free)
            free -= order[i]
    return tuple(order)


def costs(problem, policy, penalty, seed, paths):
    """Each path's cost less the penalty, which has mean zero and removes most of the noise."""
    play = Player(problem, policy, penalty)
    scenarios = (Scenario.draw(problem, seed, index) for index in range(paths))
    return np.array([play(0, scenario.start, scenario, None) for scenario in scenarios])


def tuned_order_up_to(problem, penalty, seed):
    """Move one item's s or S by a unit for as long as that helps on pilot scenarios."""

    def cost(levels):
        policy = partial(order_up_to, problem, levels)
        return costs(problem, policy, penalty, derive(seed, Stream.PILOT), PILOT_PATHS).mean()

    levels = [(item.shelf // 4, 3 * item.shelf // 4 + 1) for item in problem.items]
    best, before = cost(levels), np.inf
    while best < before:
        before = best
        for i, move in itertools.product(range(len(levels)), [(1, 0), (-1, 0), (0, 1), (0, -1)]):
            low, high = levels[i][0] + move[0], levels[i][1] + move[1]
            trial = [*levels[:i], (low, high), *levels[i + 1 :]]
            if 0 <= low < high <= problem.items[i].shelf and (found := cost(trial)) < best:
                best, levels = found, trial
    return partial(order_up_to, problem, levels)


def at_capacity(problem, policy, seed, paths):
    """The percentage of periods in which the policy uses the whole capacity."""
    scenarios = (Scenario.draw(problem, seed, index) for index in range(paths))
    episodes = (walk(problem, policy, (0, each.start), each, None) for each in scenarios)
    full = [[sum(step.action) == problem.capacity for step in steps] for steps in episodes]
    return Estimate.of(100 * np.mean(full, axis=1))


def share(part, whole):
    """A ratio of paired means in percent, with its interval by the delta method."""
    ratio = part.mean() / whole.mean()
    return Estimate.of(100 * (ratio + (part - ratio * whole) / whole.mean()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=5)
    parser.add_argument("--horizon", type=int, default=12)
    parser.add_argument("--capacity", type=int)
    parser.add_argument("--paths", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    problem = Inventory(options.items, options.horizon, options.capacity)
    paths, seed = options.paths, options.seed

    fitted = fit(problem, seed)
    hindsight = estimate_bound(
        FlowOracle(problem, solver=SolverOptions(relax=True)), paths, seed
    ).samples
    bound = estimate_bound(fitted.oracle, paths, seed).samples
    policy, alone, simple = (
        costs(problem, each, fitted.penalty, seed, paths)
        for each in (
            fitted.policy,
            GreedyPolicy(problem, fit_values(problem, rounds=0, seed=seed)),
            tuned_order_up_to(problem, fitted.penalty, seed),
        )
    )
    roomy = Inventory(problem.items, problem.horizon, sum(item.shelf for item in problem.items))

    rows = {
        "Lagrangian bound": replace(Estimate.of([fitted.values.lagrangian_bound]), exact=True),
        "plain hindsight, by LP": Estimate.of(hindsight),
        "penalised bound": Estimate.of(bound),
        "fitted policy": Estimate.of(policy),
        "items valued alone": Estimate.of(alone),
        "tuned (s, S) rule": Estimate.of(simple),
        "saving over the better of those two": Estimate.of(
            min(alone, simple, key=np.mean) - policy
        ),
        "certified gap": Estimate.of(policy - bound),
        "certified gap, % of the bound": share(policy - bound, bound),
        "share of the distance removed, %": share(bound - hindsight, policy - hindsight),
        "periods at full capacity, %": at_capacity(problem, fitted.policy, seed, paths),
    }
    print(
        f"{options.items} items, {problem.horizon} periods, capacity {problem.capacity}; ", end=""
    )
    print(f"{paths:,} paths, seed {seed}, 95% intervals")
    for name, estimate in rows.items():
        print(f"{name:38}{estimate.brief()}")
    unlimited = fit_values(roomy, rounds=0, seed=seed).expected_start()
    print(f"{'exact optimum with no capacity':38}{unlimited:.3f}")


if __name__ == "__main__":
    main()
