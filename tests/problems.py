"""Small problems with known answers, and brute force to judge the toolkit by."""

import itertools
import math

import numpy as np

from relaxations import Problem, Scenario


class Finite(Problem):
    def sample(self, t, rng):
        spot = rng.random()
        for outcome, chance in self.outcomes(t):
            spot -= chance
            if spot < 0:
                return outcome
        return outcome


class Stock(Finite):
    """Puterman, Markov Decision Processes, section 3.2."""

    horizon = 3
    optimal = (67 / 16, 129 / 16, 194 / 16, 227 / 16)

    def __init__(self, start=0):
        self.start = start

    def initial_state(self, rng):
        return self.start

    def actions(self, t, stock):
        return range(4 - stock)

    def outcomes(self, t):
        return [(0, 0.25), (1, 0.5), (2, 0.25)]

    def step(self, t, stock, order, demand):
        held = stock + order
        sold = min(demand, held)
        return held - sold, 8 * sold - (4 + 2 * order if order else 0) - held


class AirConditioners(Finite):
    """The example of SDDP.jl's manual. The state is (stock, this month's demand)."""

    horizon, sense = 3, "min"

    def initial_state(self, rng):
        return 0, 100

    def actions(self, t, state):
        stock, demand = state
        return [made for made in range(0, 401, 100) if 0 <= stock + made - demand <= 100]

    def outcomes(self, t):
        return [(100, 0.5), (300, 0.5)] if t < 2 else [(0, 1.0)]

    def step(self, t, state, made, next_demand):
        left = state[0] + made - state[1]
        return (left, next_demand), 100 * min(made, 200) + 300 * max(made - 200, 0) + 50 * left


class Random(Finite):
    """Random tables, with random rewards, forced steps, early ends, terminal values and start."""

    def __init__(self, seed, sense="max", horizon=3, states=4, scale=1.0):
        rng = np.random.default_rng(seed)
        self.sense, self.horizon, self.states = sense, horizon, states
        self.choices = rng.choice(4, (horizon, states), p=[0.1, 0.25, 0.3, 0.35]).tolist()
        self.choices[0] = [max(1, n) for n in self.choices[0]]
        self.choices[0][0] = 3
        self.successors = rng.integers(states, size=(horizon, states, 3, 2)).tolist()
        self.rewards = (scale * rng.normal(size=(horizon, states, 3, 2))).tolist()
        self.ends = (scale * rng.normal(size=states)).tolist()
        self.chances = rng.uniform(0.2, 0.8, horizon).tolist()

    def initial_state(self, rng):
        return int(rng.random() < 0.3)

    def initial_states(self):
        return [(0, 0.7), (1, 0.3)]

    def actions(self, t, state):
        assert t < self.horizon, "asked for actions after the end"
        return list(range(self.choices[t][state]))

    def outcomes(self, t):
        return [(0, self.chances[t]), (1, 1 - self.chances[t])]

    def step(self, t, state, action, outcome):
        assert action in self.actions(t, state), "an illegal action, or a step after the end"
        return self.successors[t][state][action][outcome], self.rewards[t][state][action][outcome]

    def terminal_value(self, state):
        return self.ends[state]


class Unlisted(Problem):
    """Another problem, with only the four required methods."""

    def __init__(self, inner):
        self.inner, self.horizon, self.sense = inner, inner.horizon, inner.sense

    def initial_state(self, rng):
        return self.inner.initial_state(rng)

    def actions(self, t, state):
        return self.inner.actions(t, state)

    def sample(self, t, rng):
        return self.inner.sample(t, rng)

    def step(self, t, state, action, outcome):
        return self.inner.step(t, state, action, outcome)

    def terminal_value(self, state):
        return self.inner.terminal_value(state)


class Listed(Unlisted):
    """Another problem, without its shortcuts."""

    def outcomes(self, t):
        return self.inner.outcomes(t)

    def initial_states(self):
        return self.inner.initial_states()


class Coin(Finite):
    """Call a fair coin, for one point. No policy beats a half a period."""

    def __init__(self, horizon=1):
        self.horizon = horizon

    def initial_state(self, rng):
        return 0

    def actions(self, t, state):
        return [0, 1]

    def outcomes(self, t):
        return [(0, 0.5), (1, 0.5)]

    def step(self, t, state, call, coin):
        return 0, float(call == coin)


def best_of(problem):
    return max if problem.sense == "max" else min


def brute_hindsight(problem, t, state, scenario, charge=None, first=None):
    """The best total over every sequence of actions."""
    actions = problem.actions(t, state) if t < problem.horizon else []
    totals = []
    for action in actions if first is None else [first]:
        outcome = scenario.outcomes[t]
        successor, reward = problem.step(t, state, action, outcome)
        reward -= charge(t, state, action, outcome) if charge else 0
        totals.append(reward + brute_hindsight(problem, t + 1, successor, scenario, charge))
    return best_of(problem)(totals) if totals else problem.terminal_value(state)


def brute_value(problem, t, state, policy=None):
    """V*, or a deterministic policy's value, by plain recursion."""
    actions = problem.actions(t, state) if t < problem.horizon else []
    if not len(actions):
        return problem.terminal_value(state)
    totals = []
    for action in [policy(t, state, None)] if policy else actions:
        steps = [(problem.step(t, state, action, o), p) for o, p in problem.outcomes(t)]
        totals.append(sum(p * (r + brute_value(problem, t + 1, s, policy)) for (s, r), p in steps))
    return best_of(problem)(totals)


def replay(problem, t, state, scenario, actions, charge=None):
    """The total of a sequence of actions, which must be legal and reach the end."""
    total = 0.0
    for action in actions:
        assert action in problem.actions(t, state)
        total -= charge(t, state, action, scenario.outcomes[t]) if charge else 0
        state, reward = problem.step(t, state, action, scenario.outcomes[t])
        t, total = t + 1, total + reward
    assert t == problem.horizon or not len(problem.actions(t, state))
    return total + problem.terminal_value(state)


def all_scenarios(problem):
    """Every scenario with its probability."""
    starts = problem.initial_states() or [(problem.initial_state(np.random.default_rng(0)), 1.0)]
    for (start, chance), *path in itertools.product(
        starts, *(problem.outcomes(t) for t in range(problem.horizon))
    ):
        yield Scenario(tuple(o for o, _ in path), start), chance * math.prod(p for _, p in path)


def exact_bound(oracle):
    """The mean of the bound over all scenarios."""
    return sum(
        chance * (oracle.solve(0, s.start, s).value - oracle.penalty.at_start(s))
        for s, chance in all_scenarios(oracle.problem)
    )


def within(estimate, truth, errors=4):
    """Whether a known value lies within so many standard errors."""
    return abs(estimate.mean - truth) <= errors * estimate.stderr + 1e-9
