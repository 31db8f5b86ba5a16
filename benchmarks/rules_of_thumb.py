"""What the search adds to a user's rule, beside a one-step rollout with common random numbers.

A planner's gain on a rule is the expected sum, along the planner's own episodes, of the rule's
advantages `Q(s, a) - V(s)`. Those are worked out exactly, so little noise is left.
"""

import argparse
import itertools
import time
from functools import cache

import numpy as np
from measuring import mean, show

from pdmcts import Planner, Settings
from relaxations import Problem, Scenario, SweepOracle
from relaxations.inner import offered, sign
from relaxations.penalties.episodes import walk


class Knapsack(Problem):
    """Pack 25 items of uncertain size into a room of 40. The first that overflows ends it."""

    horizon = 25

    def __init__(self):
        rng = np.random.default_rng(0)
        usual = rng.integers(3, 13, 25)
        self.worth = np.round(usual * rng.uniform(0.8, 1.3, 25), 2).tolist()
        spreads = [int(rng.integers(size)) for size in usual]
        self.sizes = [(m - d, m, m + d) for m, d in zip(usual.tolist(), spreads, strict=True)]

    def initial_state(self, rng):
        return frozenset(range(25)), 40

    def actions(self, t, state):
        return [] if state is None else sorted(state[0])

    def sample(self, t, rng):
        return int(rng.integers(3))

    def outcomes(self, t):
        return dict.fromkeys(range(3), 1 / 3)

    def step(self, t, state, item, which):
        left, room = state[0], state[1] - self.sizes[item][which]
        return ((left - {item}, room), self.worth[item]) if room >= 0 else (None, 0.0)

    def plain(self, t, state, rng):
        """The most worth for its usual size."""
        return max(state[0], key=lambda item: self.worth[item] / self.sizes[item][1])

    def careful(self, t, state, rng):
        """The most expected worth for the room that it is expected to take."""
        left, room = state

        def density(item):
            fits = sum(size <= room for size in self.sizes[item])
            taken = sum(min(size, room) for size in self.sizes[item])
            return self.worth[item] * fits / (taken + 1e-9)

        return max(left, key=density)


class Deliveries(Problem):
    """Two products share the fixed cost of a delivery. There are up to 49 orders to choose from."""

    horizon, sense = 10, "min"

    def initial_state(self, rng):
        return 0, 0

    def actions(self, t, stocks):
        return list(itertools.product(*(range(min(7, 10 - stock)) for stock in stocks)))

    def sample(self, t, rng):
        return divmod(int(rng.integers(20)), 5)

    def outcomes(self, t):
        return dict.fromkeys(itertools.product(range(4), range(5)), 1 / 20)

    def step(self, t, stocks, orders, demands):
        a, b = stocks[0] + orders[0] - demands[0], stocks[1] + orders[1] - demands[1]
        return (max(a, 0), max(b, 0)), 15 * any(orders) + max(a, -9 * a) + max(b, -9 * b)

    def top_up(self, t, stocks, rng):
        """Back to the highest demand, every period."""
        return max(3 - stocks[0], 0), max(4 - stocks[1], 0)

    def can_order(self, t, stocks, rng):
        """Order both, once the two together run low."""
        is_low = min(stocks[0], 3) + min(stocks[1], 4) <= 2
        return (max(5 - stocks[0], 0), max(6 - stocks[1], 0)) if is_low else (0, 0)


class Jobs(Problem):
    """Twelve jobs for one machine. Each may take three times as long, and costs while overdue."""

    horizon, sense = 12, "min"

    def __init__(self):
        rng = np.random.default_rng(1)
        self.hours, self.weights = rng.integers(1, 7, (2, 12)).tolist()
        self.due = rng.integers(5, 45, 12).tolist()

    def initial_state(self, rng):
        return tuple(range(12)), 0

    def actions(self, t, state):
        return state[0]

    def sample(self, t, rng):
        return 3 if rng.random() < 0.15 else 1

    def outcomes(self, t):
        return {1: 0.85, 3: 0.15}

    def step(self, t, state, job, factor):
        now = state[1] + factor * self.hours[job]
        left = tuple(other for other in state[0] if other != job)
        return (left, now), self.weights[job] * max(now - self.due[job], 0)

    def by_date(self, t, state, rng):
        return min(state[0], key=self.due.__getitem__)

    def by_urgency(self, t, state, rng):
        """Weight for each hour until the job is due or done, whichever is later."""
        return min(
            state[0], key=lambda j: max(self.hours[j], self.due[j] - state[1]) / self.weights[j]
        )


RULES = {
    "knapsack, plain": (Knapsack, "plain"),
    "knapsack, careful": (Knapsack, "careful"),
    "deliveries, top up": (Deliveries, "top_up"),
    "deliveries, can order": (Deliveries, "can_order"),
    "jobs, by date": (Jobs, "by_date"),
    "jobs, by urgency": (Jobs, "by_urgency"),
}


def exact_values(problem, rule):
    """The rule's `V(t, state)` and `Q(t, state, action)`, as scores."""

    @cache
    def value(t, state):
        return q_value(t, state, rule(t, state, None)) if offered(problem, t, state) else 0.0

    def q_value(t, state, action):
        steps = ((p, *problem.step(t, state, action, w)) for w, p in problem.outcomes(t).items())
        return sum(p * (direction * reward + value(t + 1, after)) for p, after, reward in steps)

    direction = sign(problem.sense)
    return value, q_value


def in_fair_order(problem, rule, t, state, rng):
    """The rule's action wins a tie, and other ties owe nothing to the order of the list."""
    actions = problem.actions(t, state)
    shuffled = [actions[place] for place in rng.permutation(len(actions))]
    return list(dict.fromkeys([rule(t, state, rng), *shuffled]))


def one_step_rollout(problem, rule, seconds):
    """Every action and then the rule, on one scenario after another. It checks nothing."""

    def total(t, state, action, outcomes, rng):
        state, earned = problem.step(t, state, action, outcomes[t])
        while (t := t + 1) < problem.horizon and problem.actions(t, state):
            state, reward = problem.step(t, state, rule(t, state, rng), outcomes[t])
            earned += reward
        return earned

    def policy(t, state, rng):
        deadline = time.perf_counter() + seconds
        actions = in_fair_order(problem, rule, t, state, rng)
        totals = np.zeros(len(actions))
        while len(actions) > 1 and time.perf_counter() < deadline:
            outcomes = {u: problem.sample(u, rng) for u in range(t, problem.horizon)}
            totals += [total(t, state, action, outcomes, rng) for action in actions]
        return actions[np.argmax(sign(problem.sense) * totals)]

    return policy


def gains(problem, values, policy, episodes, seed):
    (value, q_value), found = values, []
    for index in range(episodes):
        scenario, rng = Scenario.draw(problem, seed, index), np.random.default_rng([seed, index])
        steps = list(walk(problem, policy, (0, scenario.start), scenario, rng))
        found.append(sum(q_value(*step[:3]) - value(*step[:2]) for step in steps))
    return np.round(found, 9)


def row_of(name, seconds, options):
    problem = RULES[name][0]()
    rule = getattr(problem, RULES[name][1])
    value, q_value = values = exact_values(problem, rule)
    oracle = SweepOracle(problem) if options.oracle else None
    policies = {
        "exact step": lambda t, s, rng: max(
            in_fair_order(problem, rule, t, s, rng), key=lambda a: round(q_value(t, s, a), 9)
        ),
        "rollout": one_step_rollout(problem, rule, seconds),
        "search": Planner(problem, oracle, rule, settings=Settings(seconds=seconds)),
    }
    episodes = options.episodes or (100 if seconds < 1 else 12)
    found = {key: gains(problem, values, p, episodes, options.seed) for key, p in policies.items()}
    found["search less rollout"] = found["search"] - found["rollout"]
    own = sign(problem.sense) * value(0, problem.initial_state(None))
    row = {"rule": name, "value": own, "seconds": seconds, "episodes": episodes}
    return row | {key: mean(samples) for key, samples in found.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", default=[""], help="the first letters of some rules")
    parser.add_argument("--seconds", type=float, nargs="+", default=[0.05, 1.0])
    parser.add_argument("--episodes", type=int, help="100, or 12 from a second a decision")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--oracle", action="store_true", help="plain hindsight; not for knapsacks")
    options = parser.parse_args()
    time.perf_counter = time.process_time  # Budgets in CPU seconds are equal on a busy machine too.
    names = [name for name in RULES if name.startswith(tuple(options.rules))]
    for seconds in options.seconds:
        show("Gain on the rule in an episode", [row_of(name, seconds, options) for name in names])
