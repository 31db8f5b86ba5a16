"""Small problems with a discount or no end, and dynamic programs that judge them."""

from functools import cache

import numpy as np

from relaxations import Endless, Periods, Problem, TransitionProblem
from tests.problems import Finite, Random, Unlisted, best_of, within

HORIZONS = [Periods(4, 0.7), Endless(0.8), Endless(0.7, cycle=3), Endless(0.4, cycle=2)]
FAR = 1_000_003


def cycle_of(horizon):
    return horizon.cycle if isinstance(horizon, Endless) else int(horizon)


def way(problem):
    return 1 if problem.sense == "max" else -1


class Cyclic(Finite):
    """Random tables that repeat, with forced steps, early ends, terminal values and two starts."""

    def __init__(self, seed, horizon, *, ends=True):
        self.horizon, self.sense = horizon, ("max", "min")[seed % 2]
        self.cycle = cycle_of(horizon)
        self.tables = tables = Random(seed, self.sense, self.cycle, states=5)
        tables.choices = [[max(n, 1) for n in row] for row in tables.choices]
        tables.choices[-1][4] = 0 if ends else 2
        tables.rewards = (np.array(tables.rewards) + 1).tolist()  # A lost tail then shows.

    def initial_state(self, rng):
        return self.tables.initial_state(rng)

    def initial_states(self):
        return self.tables.initial_states()

    def actions(self, t, state):
        return self.tables.actions(t % self.cycle, state)

    def outcomes(self, t):
        return self.tables.outcomes(t % self.cycle)

    def step(self, t, state, action, outcome):
        return self.tables.step(t % self.cycle, state, action, outcome)

    def terminal_value(self, state):
        return self.tables.terminal_value(state)


class ByTransitions(TransitionProblem):
    """A listed problem in the other form."""

    def __init__(self, inner):
        self.inner, self.horizon, self.sense = inner, inner.horizon, inner.sense

    def initial_state(self, rng):
        return self.inner.initial_state(rng)

    def initial_states(self):
        return self.inner.initial_states()

    def actions(self, t, state):
        return self.inner.actions(t, state)

    def transitions(self, t, state, action):
        return branches_of(self.inner, t, state, action)

    def terminal_value(self, state):
        return self.inner.terminal_value(state)


FORMS = {"listed": lambda problem: problem, "drawn": Unlisted, "transitions": ByTransitions}


class Wear(Finite):
    """A machine wears through five states, and may be renewed."""

    def __init__(self, horizon=None):
        self.horizon = horizon or Endless(0.8)

    def initial_state(self, rng):
        return 0

    def actions(self, t, wear):
        return ["run", "renew"]

    def outcomes(self, t):
        return [(0, 0.5), (1, 0.5)]

    def step(self, t, wear, action, worn):
        return (0, -2.0) if action == "renew" else (min(wear + worn, 4), 10.0 - 2.5 * wear - worn)


class Perpetual(Problem):
    """An option on a price whose logarithm walks in steps, for ever. Its strike is 1."""

    horizon, STEP = Endless(0.9), 0.1

    def initial_state(self, rng):
        return 0, False

    def actions(self, t, state):
        return [] if state[1] else ["wait", "exercise"]

    def sample(self, t, rng):
        return 1 if rng.random() < 0.5 else -1

    def step(self, t, state, action, move):
        return ((state[0], True) if action == "exercise" else (state[0] + move, False)), 0.0

    def terminal_value(self, state):
        return max(1 - float(np.exp(self.STEP * state[0])), 0.0)


def branches_of(problem, t, state, action):
    return [(p, *problem.step(t, state, action, outcome)) for outcome, p in problem.outcomes(t)]


class Judge:
    """`V*`, or a deterministic policy's values, by recursion or by value iteration."""

    def __init__(self, problem, policy=None):
        self.problem, self.policy, self.horizon = problem, policy, problem.horizon
        self.discount, self._values = getattr(problem.horizon, "discount", 1.0), {}
        self._options = cache(self._listed)

    def actions(self, t, state):
        return self.problem.actions(t, state)

    def branches(self, t, state, action):
        return branches_of(self.problem, t, state, action)

    def terminal_value(self, state):
        return self.problem.terminal_value(state)

    def _place(self, t, state):
        return t % self.horizon.cycle if isinstance(self.horizon, Endless) else t, state

    def _listed(self, t, state):
        actions = self.actions(t, state) if t < self.horizon else []
        if self.policy and actions:
            actions = [self.policy(t, state, np.random.default_rng(0))]
        return [
            [(p, self._place(t + 1, after), r) for p, after, r in self.branches(t, state, action)]
            for action in actions
        ]

    def _reach(self, root):
        places = [root]
        for place in places:
            onward = {after for option in self._options(*place) for _, after, _ in option}
            places += [after for after in onward if after not in places]
        return places

    def _arrays(self, places):
        """Each pair's chances and mean reward, and each place's first pair."""
        number = {place: n for n, place in enumerate(places)}
        rows, rewards, firsts = [], [], []
        for place in places:
            firsts.append(len(rows))
            for option in self._options(*place) or [[]]:
                rows.append(row := np.zeros(len(places)))
                for chance, after, _ in option:
                    row[number[after]] += chance
                mean = sum(chance * reward for chance, _, reward in option)
                rewards.append(mean if option else self.terminal_value(place[1]))
        return np.array(rows), np.array(rewards), firsts

    def _sweeps(self, places, times, lazy=0.0):
        (chances, rewards, firsts), values = self._arrays(places), np.zeros(len(places))
        best = np.maximum if best_of(self.problem) is max else np.minimum
        for _ in range(times):
            change = best.reduceat(rewards + self.discount * chances @ values, firsts) - values
            values = values + (1 - lazy) * change
        return values, change

    def __call__(self, t, state):
        if (root := self._place(t, state)) not in self._values:
            places = self._reach(root)
            times = self.horizon + 1 if self.horizon < FAR else int(35 / (1 - self.discount))
            values, _ = self._sweeps(places, times)
            self._values.update(zip(places, values.tolist(), strict=True))
        return self._values[root]

    def q_value(self, t, state, action):
        branches = self.branches(t, state, action)
        return sum(p * (r + self.discount * self(t + 1, after)) for p, after, r in branches)

    def at_start(self):
        starts = self.problem.initial_states() or [(self.problem.initial_state(None), 1.0)]
        return sum(chance * self(0, state) for state, chance in starts)

    def gain(self, state):
        """The long-run average from a state: what one more sweep adds, in the end."""
        return self._sweeps(self._reach((0, state)), 1500, lazy=0.5)[1][0]


def first_action(problem):
    return lambda t, state, rng: problem.actions(t, state)[0]


def is_valid(bound, problem, optimum):
    """Whether a bound is not beyond the optimum by more than four standard errors."""
    return way(problem) * (bound.mean - optimum) >= -4 * bound.stderr - 1e-7 * (1 + abs(optimum))


def covers(estimate, truth):
    """Within four standard errors, or in the interval, which allows for paths that none met."""
    return within(estimate, truth) or estimate.low <= truth <= estimate.high
