"""Our search beside pomdp-py's POUCT, and our exact solver beside QuantEcon's."""

import random
import warnings
from dataclasses import dataclass

import numpy as np
import pomdp_py
from measuring import austin, mean, ratio, roots, show, timed
from quantecon.markov import DiscreteDP, backward_induction
from scipy.sparse import csr_matrix

from pdmcts import Planner
from pdmcts.experiments.comparison import regret_of
from relaxations import Problem, fit, solve_exact

ROOTS, SECONDS = 100, 1.0


def wrapper(base):
    """pomdp-py wants states, actions and observations of its own classes."""

    class Wrapped(base):
        def __init__(self, content):
            self.content = content

        def __hash__(self):
            return hash(self.content)

        def __eq__(self, other):
            return isinstance(other, Wrapped) and self.content == other.content

    return Wrapped


Point, Choice, Sight = map(wrapper, (pomdp_py.State, pomdp_py.Action, pomdp_py.Observation))


class World(pomdp_py.BlackboxModel):
    def __init__(self, problem, seed):
        self.problem, self.rng = problem, np.random.default_rng(seed)

    def sample(self, point, choice):
        t, state = point.content
        state, reward = self.problem.step(
            t, state, choice.content, self.problem.sample(t, self.rng)
        )
        return Point((t + 1, state)), Sight(state), reward, 1


class Default(pomdp_py.RolloutPolicy):
    def __init__(self, problem, policy):
        self.problem, self.policy = problem, policy

    def get_all_actions(self, state=None, history=None):
        return [Choice(action) for action in self.problem.actions(*state.content)]

    def rollout(self, state, history=None):
        return Choice(self.policy(*state.content, None))


def pouct(problem, policy, root, seed):
    """Its exploration constant is about the deviation of a return, as ours is."""
    random.seed(seed)
    default, belief = Default(problem, policy), pomdp_py.Histogram({Point(root): 1.0})
    agent = pomdp_py.Agent(belief, default, blackbox_model=World(problem, seed))
    planner = pomdp_py.POUCT(
        max_depth=problem.horizon - root[0] - 1,
        planning_time=SECONDS,
        discount_factor=1.0,
        exploration_const=10.0,
        rollout_policy=default,
    )
    return planner.plan(agent).content, planner.last_num_sims


def searches():
    problem = austin("D15")
    fitted, exact, where = fit(problem, 0), solve_exact(problem), roots(problem, ROOTS)

    def ours(oracle, policy):
        def decide(root, seed):
            decision = Planner(problem, oracle, policy, seed=seed).plan(*root, seconds=SECONDS)
            return decision.action, decision.iterations

        return decide

    def in_python(t, state, rng):
        return fitted.policy(t, state, rng)

    methods = {
        "POUCT": lambda root, seed: pouct(problem, fitted.policy, root, seed),
        "our vanilla, rollouts in Python": ours(None, in_python),
        "our vanilla": ours(None, fitted.policy),
        "our primal-dual": ours(fitted.oracle, fitted.policy),
    }
    rows, theirs = [], None
    for name, decide in methods.items():
        decide(where[0], 0)
        some = where[:20] if "vanilla" in name else where
        actions, counts = zip(*(decide(root, n) for n, root in enumerate(some)), strict=True)
        theirs = theirs or counts
        rows.append(
            {
                "search": name,
                "roots": len(some),
                "iterations": mean(counts),
                "times POUCT's": ratio(counts, theirs[: len(some)]),
                "regret": mean(regret_of(exact, some, actions).samples),
            }
        )
    show(f"Austin D15, {SECONDS:g} s a decision, all with the fitted greedy default policy", rows)


@dataclass
class Warehouse(Problem):
    """Stock of 0 to size - 1. With a `season`, the price changes from period to period."""

    size: int
    horizon: int
    season: float
    stationary: bool

    def initial_state(self, rng):
        return int(rng.integers(self.size))

    def initial_states(self):
        return [(stock, 1 / self.size) for stock in range(self.size)]

    def actions(self, t, stock):
        return (0, 2, 4, 6, 8)

    def outcomes(self, t):
        return [(0, 0.1), (2, 0.2), (3, 0.4), (5, 0.2), (8, 0.1)]

    def sample(self, t, rng):
        return int(rng.choice([0, 2, 3, 5, 8], p=[0.1, 0.2, 0.4, 0.2, 0.1]))

    def step(self, t, stock, order, demand):
        held = min(stock + order, self.size - 1)
        sold = min(held, demand)
        return held - sold, (5 + self.season * t) * sold - 2 * order - 3 * (order > 0) - held / 1e3


def quantecon(problem):
    """Fill QuantEcon's arrays from the problem, once or for each period, and solve."""

    def arrays(t):
        rewards, states, actions, successors = [], [], [], []
        outcomes = problem.outcomes(t)
        for stock in range(problem.size):
            for number, order in enumerate(problem.actions(t, stock)):
                reward = 0.0
                for demand, chance in outcomes:
                    successor, earned = problem.step(t, stock, order, demand)
                    reward += chance * earned
                    successors.append(successor)
                rewards.append(reward)
                states.append(stock)
                actions.append(number)
        chances = np.tile([chance for _, chance in outcomes], len(rewards))
        starts = np.arange(0, len(chances) + 1, len(outcomes))
        moves = csr_matrix((chances, successors, starts), shape=(len(rewards), problem.size))
        return DiscreteDP(np.array(rewards), moves, 1.0, np.array(states), np.array(actions))

    if not problem.season:
        return backward_induction(arrays(0), problem.horizon)[0][0].mean()
    values = None
    for t in reversed(range(problem.horizon)):
        values = backward_induction(arrays(t), 1, values)[0][0]
    return values.mean()


def exact_solvers():
    cases = {
        "stationary, and declared so": Warehouse(10_000, 10, 0.0, True),
        "stationary, not declared": Warehouse(10_000, 10, 0.0, False),
        "changing with the period": Warehouse(10_000, 10, 0.1, False),
    }
    rows = []
    for name, problem in cases.items():
        runs = [(timed(solve_exact, problem), timed(quantecon, problem)) for _ in range(5)][1:]
        assert all(abs(mine[1].value - theirs[1]) < 1e-8 for mine, theirs in runs)
        mine, theirs = np.array([(mine[0], theirs[0]) for mine, theirs in runs]).T
        times = {"our s": mean(mine), "QuantEcon's s": mean(theirs)}
        rows.append({"problem": name, **times, "times faster": ratio(theirs, mine)})
    show("solve_exact: 10,000 states, 5 actions, 5 outcomes, 10 periods", rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "infinite horizon solution methods")
    exact_solvers()
    searches()
