"""Plain simulators with many actions, or with too many states for a bound.

Name some of the parts `joint`, `exact` and `sets` to run only those.
"""

import itertools
import math
import sys
from functools import cache

import numpy as np
from measuring import cpu, example, mean, ratio, rounded, show
from scipy.stats import poisson

from relaxations import Problem, evaluate_policy, fit, solve_exact

SEED = 1


def joint_optimum(shop):
    """By a dynamic program that knows the products' demands to be independent."""
    levels, demands = np.arange(shop.SHELF + 1), np.arange(60)
    left = levels[:, None] - demands
    chances = [poisson.pmf(demands, rate) for rate in shop.MEAN_DEMANDS]
    moves = [(np.maximum(left, 0)[:, None] == levels[:, None]) @ p for p in chances]
    costs = [np.maximum(shop.HOLDING * left, -shop.SHORTAGE * left) @ p for p in chances]
    values = np.zeros((len(levels),) * 3)
    for _ in range(shop.JointOrders.horizon):
        after = sum(np.ix_(*costs)) + np.einsum("ia,jb,kc,abc->ijk", *moves, values, optimize=True)
        values = after.copy()
        for orders in itertools.product(range(shop.LARGEST_ORDER + 1), repeat=3):
            fee = shop.DELIVERY * any(orders) + shop.HANDLING * np.count_nonzero(orders)
            can = values[tuple(slice(len(levels) - order) for order in orders)]
            np.minimum(can, fee + after[tuple(slice(order, None) for order in orders)], out=can)
    return values[0, 0, 0]


class Trucks(Problem):
    """Two products fill trucks of 15 units, with backorders and a random first stock."""

    horizon, sense, stationary = 20, "min", True

    def initial_state(self, rng):
        return tuple(rng.integers(10, size=2).tolist())

    def actions(self, t, stocks):
        return list(itertools.product(*(range(26 - stock) for stock in stocks)))

    def sample(self, t, rng):
        return int(rng.poisson(6)), int(rng.negative_binomial(3, 0.4))

    def step(self, t, stocks, orders, demands):
        left = [s + o - d for s, o, d in zip(stocks, orders, demands, strict=True)]
        cost = 60 * math.ceil(sum(orders) / 15) + sum(max(one, -9 * one) for one in left)
        return tuple(max(one, -8) for one in left), cost


def joint():
    shop, rows = example("joint_orders"), []
    undeclared = type("Undeclared", (shop.JointOrders,), {"stationary": False})
    problems = {"joint orders": shop.JointOrders, "not stationary": undeclared, "trucks": Trucks}
    for name, make in problems.items():
        fitting, fitted = cpu(fit, make(), SEED)
        certifying, proof = cpu(fitted.certify)
        share = 100 / proof.bound.mean
        found = {"policy": proof.policy.brief(), "bound": proof.bound.brief()}
        gap = f"{rounded(share * proof.gap.mean, 2)} (to {rounded(share * proof.gap.high, 2)})"
        times = {"fit": rounded(fitting, 2), "certify": rounded(certifying, 2)}
        rows.append({"problem": name, **found, "gap, %": gap, **times})
    show(f"Many actions, in CPU seconds. Joint orders cost {joint_optimum(shop):.3f}", rows)


def exact():
    problem = example("perishable").Perishable(lead=2)
    problem.horizon, problem.stationary = 20, True

    def certified(problem):
        assert fit(problem, SEED).certify().gap.exact

    certified(example("shop").Shop())  # Loads the solvers.
    solved, ours = np.array(
        [[cpu(work, problem)[0] for work in (solve_exact, certified)] for _ in range(5)]
    ).T
    row = {"solve_exact": mean(solved), "fit and certify": mean(ours), "ratio": ratio(ours, solved)}
    show("Perishable goods with a lead of 2 over 20 days, in CPU seconds", [row])


class Knapsack(Problem):
    """An item's size shows when it is packed. The first that does not fit ends the episode."""

    horizon, LUCKS = 25, (-1, 0, 1)

    def __init__(self):
        rng = np.random.default_rng(0)
        means = rng.integers(3, 13, self.horizon)
        self.gains = (means * rng.uniform(0.8, 1.3, self.horizon)).round(2).tolist()
        self.sizes = [(one + rng.integers(one) * np.array(self.LUCKS)).tolist() for one in means]

    def initial_state(self, rng):
        return frozenset(range(self.horizon)), 40

    def actions(self, t, state):
        return [] if state is None else sorted(state[0])

    def sample(self, t, rng):
        return int(rng.integers(3))

    def outcomes(self, t):
        return [(luck, 1 / 3) for luck in range(3)]

    def step(self, t, state, item, luck):
        items, room = state[0] - {item}, state[1] - self.sizes[item][luck]
        return ((items, room), self.gains[item]) if room >= 0 else (None, 0.0)

    def rule(self, t, state, rng):
        """The best expected gain for the room that it is expected to use."""

        def rate(item):
            used = sum(min(size, state[1]) for size in self.sizes[item]) or 1e-9
            return self.gains[item] * sum(size <= state[1] for size in self.sizes[item]) / used

        return max(state[0], key=rate)


class Tardiness(Problem):
    """One machine works through jobs of uncertain length, and each is fined while it is late."""

    horizon, sense = 18, "min"

    def __init__(self):
        rng = np.random.default_rng(1)
        self.hours, self.fines = (rng.integers(*ends, 18).tolist() for ends in ((2, 12), (1, 6)))
        self.due = (sum(self.hours) * rng.uniform(0.15, 0.75, 18)).round().tolist()

    def initial_state(self, rng):
        return frozenset(range(self.horizon)), 0.0

    def actions(self, t, state):
        return sorted(state[0])

    def sample(self, t, rng):
        return rng.uniform(0.5, 1.5)

    def step(self, t, state, job, pace):
        clock = state[1] + pace * self.hours[job]
        return (state[0] - {job}, clock), self.fines[job] * max(clock - self.due[job], 0)

    def rule(self, t, state, rng):
        """The apparent tardiness cost, which looks two mean jobs ahead."""

        def urgency(job):
            slack = max(self.due[job] - self.hours[job] - state[1], 0)
            return self.fines[job] / self.hours[job] * math.exp(-slack / 13)

        return max(state[0], key=urgency)


def value_of(problem, policy):
    """Exact where outcomes are listed, and else one for each of 400 common scenarios."""
    if problem.outcomes(0) is None:
        return evaluate_policy(problem, policy, 400, SEED).samples

    @cache
    def value(t, state):
        if t == problem.horizon or not problem.actions(t, state):
            return 0.0
        action = policy(t, state, None)
        steps = [(p, *problem.step(t, state, action, luck)) for luck, p in problem.outcomes(t)]
        return sum(p * (reward + value(t + 1, after)) for p, after, reward in steps)

    return value(0, problem.initial_state(None))


def sets():
    def text(values):
        return mean(values) if np.ndim(values) else f"{values:.4f}"

    rows = []
    for problem, is_given in itertools.product((Knapsack(), Tardiness()), (False, True)):
        seconds, fitted = cpu(fit, problem, SEED, policy=problem.rule if is_given else None)
        ours, rule = (value_of(problem, policy) for policy in (fitted.policy, problem.rule))
        found = {"rule": text(rule), "fitted": text(ours), "difference": text(ours - rule)}
        named = {"problem": type(problem).__name__, "policy=": "rule" if is_given else "-"}
        rows.append({**named, **found, "CPU seconds": rounded(seconds, 2)})
    show("Policies where there is no bound", rows)


if __name__ == "__main__":
    for part in (joint, exact, sets):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
