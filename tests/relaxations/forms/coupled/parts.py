"""Small coupled problems, and brute force that reads their methods and none of the toolkit's."""

import itertools
import math
from functools import cache

import numpy as np

from relaxations import CoupledProblem
from relaxations.inner import PartValues

KINDS = ["at most", "at least", "range", "equal", "two"]


class RandomParts(CoupledProblem):
    """Parts that differ. Some action always fits, and a period's signal moves the limits."""

    def __init__(self, seed, *, horizon=3, parts=3, steady=None):
        rng = np.random.default_rng(seed)
        self.horizon, self.parts = horizon, [f"part {n}" for n in range(parts)]
        self.sense, self.kind = ("max", "min")[seed % 2], KINDS[seed % 5]
        self.parts_stationary = seed % 3 == 0 if steady is None else steady
        self.sizes = dict(zip(self.parts, rng.integers(1, 4, parts).tolist(), strict=True))
        self.chances = rng.dirichlet(np.ones(1 + (seed % 4 > 0)), horizon).tolist()
        self.unit, self.seed = (1, 0.1)[seed % 7 == 3], seed

    def _dice(self, t, part, *numbers):
        when = 0 if self.parts_stationary else t
        return np.random.default_rng([self.seed, when, self.parts.index(part), *numbers])

    def signals(self, t):
        return list(zip(["calm", "busy"], self.chances[t], strict=False))

    def part_start(self, part):
        return 0

    def part_actions(self, t, part, state, signal):
        return [1, 0, 2][: 2 + int(self._dice(t, part, state).random() < 0.6)]

    def part_transitions(self, t, part, state, action, signal):
        rng = self._dice(t, part, state, action, signal == "busy")
        chance, (one, other) = rng.choice([1, 0.3, 0.6]), rng.integers(self.sizes[part], size=2)
        first, second = (rng.normal(size=2) * 3).tolist()
        return [(chance, int(one), first), (1 - chance, int(other), second)]

    def part_usage(self, t, part, state, action, signal):
        extra = (
            {"room": (action == 2) * (1 + state) - (action == 1) / 2} if self.kind == "two" else {}
        )
        return {"load": self.unit * action, **extra} if action else {}

    def limits(self, t, signal):
        level = self.unit * (1 + (t + (signal == "busy")) % 3)
        return {
            "at most": {"load": level},
            "at least": {"load": (level, None)},
            "range": {"load": (level, level + self.unit)},
            "equal": {"load": (level, level)},
            "two": {"load": (level, math.inf), **({"room": 1} if t else {})},
        }[self.kind]

    def part_terminal_value(self, part, state):
        return float(self._dice(0, part, state, 9).normal())


class Machines(CoupledProblem):
    """Machines wear through five states, and a crew makes one as good as new."""

    def __init__(self, machines=4, crews=1, horizon=5):
        self.parts, self.crews, self.horizon = range(machines), crews, horizon
        self.output = [10.0, 9.0, 7.0, 4.0, 0.0]

    def part_start(self, part):
        return part % 3

    def part_actions(self, t, part, wear, signal):
        return ["run", "repair"]

    def part_transitions(self, t, part, wear, action, signal):
        if action == "repair":
            return [(1.0, 0, -3.0)]
        chance, output = 0.25 + part % 4 / 10, self.output[wear]
        return [(1 - chance, wear, output), (chance, min(wear + 1, 4), output)]

    def part_usage(self, t, part, wear, action, signal):
        return {"crews": 1} if action == "repair" else {}

    def limits(self, t, signal):
        return {"crews": self.crews}


class Budgeted(Machines):
    """Every repair has its own odd cost, so the totals within the budget are too many to list."""

    def part_usage(self, t, part, wear, action, signal):
        return {"crews": 1 + math.sqrt(2 + part) % 1 + wear / 7} if action == "repair" else {}


def fits(problem, t, parts, signal, action):
    uses = [
        problem.part_usage(t, *each, signal)
        for each in zip(problem.parts, parts, action, strict=True)
    ]
    for limit, bound in problem.limits(t, signal).items():
        least, most = bound if isinstance(bound, tuple) else (None, bound)
        total = sum(use.get(limit, 0) for use in uses)
        if (least is not None and total < least - 1e-9) or (
            most is not None and total > most + 1e-9
        ):
            return False
    return True


def joint_actions(problem, t, parts, signal):
    each = [
        problem.part_actions(t, *pair, signal) for pair in zip(problem.parts, parts, strict=True)
    ]
    return [
        action for action in itertools.product(*each) if fits(problem, t, parts, signal, action)
    ]


def lookahead(problem, values, t, parts, signal, action):
    """The mean of the reward and of `values(t + 1, (parts, signal))`."""
    each = [
        problem.part_transitions(t, *triple, signal)
        for triple in zip(problem.parts, parts, action, strict=True)
    ]
    signals, total = problem.signals(t + 1) if t + 1 < problem.horizon else [(None, 1.0)], 0.0
    for branches in itertools.product(*each):
        chances, after, rewards = zip(*branches, strict=True)
        for seen, chance in signals if math.prod(chances) else ():
            total += math.prod(chances) * chance * (sum(rewards) + values(t + 1, (after, seen)))
    return total


def true_values(problem, policy=None):
    """V*, or a policy's values, by plain recursion."""

    @cache
    def value(t, state):
        if t == problem.horizon:
            return sum(map(problem.part_terminal_value, problem.parts, state[0]))
        actions = [policy(t, state, None)] if policy else joint_actions(problem, t, *state)
        q_values = [lookahead(problem, value, t, *state, action) for action in actions]
        return max(q_values) if problem.sense == "max" else min(q_values)

    return value


def at_start(problem, values):
    starts = tuple(map(problem.part_start, problem.parts))
    return sum(chance * values(0, (starts, signal)) for signal, chance in problem.signals(0))


def any_root(problem, rng):
    """Any period and state, also one that the start does not lead to."""
    t = int(rng.integers(problem.horizon))
    signals = [signal for signal, _ in problem.signals(t)]
    parts = tuple(int(rng.integers(problem.sizes[part])) for part in problem.parts)
    return t, (parts, signals[rng.integers(len(signals))])


def poor_values(problem, seed):
    """Random prices and levels: the penalty must be valid however poor they are."""
    rng, good = np.random.default_rng(seed), PartValues(problem)
    nodes = good.laid_on(good._plain).guide.shape[1]
    return PartValues(problem, rng.normal(size=good.prices.table.shape), rng.normal(size=nodes))
