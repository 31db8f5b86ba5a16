"""Outcomes that a model can tell apart are never merged, nor served by one template."""

import copy
import enum
import math
from collections import OrderedDict, defaultdict, deque, namedtuple
from dataclasses import dataclass, field
from fractions import Fraction
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from relaxations import PyomoOracle, Scenario, StageProblem, estimate_bound, fit_values
from tests.problems import Finite

Sale, Refund = namedtuple("Sale", "size"), namedtuple("Refund", "size")
Level = enum.IntEnum("Level", "LOW HIGH")
SIZES = range(1, 9)  # Enough outcomes for a template to be worth making.


@dataclass
class Crates:
    count: float
    bottles: float = field(init=False)

    def __post_init__(self):
        self.count, self.bottles = self.count + 1, 6 * self.count


@dataclass(frozen=True)
class Tagged:
    size: int
    tag: int = field(compare=False)


def times(factor):
    return lambda x: factor * x


def road(length):
    return nx.Graph([("a", "b", {"length": length})])


def taken(seen):
    seen["queue"].sort()
    return seen["queue"].pop() + 10 * len(seen["queue"])


def doubled(seen):
    seen *= 2
    return seen[0]


def marked_up(seen):
    seen["load"] += 5
    return seen["load"].sum()


def widened(seen):
    seen["a"]["b"]["length"] += 5
    return seen["a"]["b"]["length"]


def noted(seen):
    seen.extra = getattr(seen, "extra", 0) + 1
    return seen.size + seen.extra


#: The outcomes, and the amount that each stands for.
CASES = {
    "named tuples": ([Sale(3), Refund(3), (3,)], lambda s: s[0] * (1 + 4 * isinstance(s, Refund))),
    "equal numbers": ([1, 1.0, True, Level.LOW, Fraction(1)], lambda s: len(type(s).__name__)),
    "a list and a tuple": ([[2], (2,)], lambda s: 7 if isinstance(s, list) else 1),
    "the order of keys": ([{"a": 1, "b": 5}, {"b": 5, "a": 1}], lambda s: next(iter(s.values()))),
    "kinds of dict": ([{1: 2}, OrderedDict({1: 2})], lambda s: len(type(s).__name__)),
    "a dict's default": ([defaultdict(lambda: 1), defaultdict(lambda: 4)], lambda s: s["any"]),
    "a frame's index": (
        [pd.DataFrame({"load": [1, 8]}, index=list(order)) for order in ("ab", "ba")],
        lambda s: s.loc["a", "load"],
    ),
    "the name of an index": (
        [pd.Series([1.0], pd.Index([0], name=name)) for name in ("day", "fortnight")],
        lambda s: len(s.index.name),
    ),
    "a frame's attrs": (
        [pd.Series([1.0]).pipe(lambda s, n=n: s.attrs.update(unit=n) or s) for n in (1, 9)],
        lambda s: s.attrs["unit"],
    ),
    "a series' name": ([pd.Series([2.0], name=n) for n in (1, 6)], lambda s: s.name * s.iloc[0]),
    "closures": ([times(n) for n in SIZES], lambda s: s(3)),
    "graphs": ([road(2), road(11)], lambda s: s["a"]["b"]["length"]),
    "a field that is not compared": ([Tagged(1, n) for n in SIZES], lambda s: s.size + s.tag),
    "__post_init__": ([Crates(n) for n in SIZES], lambda s: s.count + s.bottles),
    "isinstance": ([*SIZES, *(n + 0.5 for n in SIZES)], lambda s: s * (1 + isinstance(s, float))),
    "type is": ([*SIZES], lambda s: 3 * s if type(s) is int else s),
    "isscalar": ([*map(float, SIZES)], lambda s: s if np.isscalar(s) else 0),
    "NaN": ([*((n, 1.0) for n in SIZES), (2, math.nan)], lambda s: np.nanmax(s)),
    "NaN that is not read": ([(n, math.nan) for n in SIZES], lambda s: s[0]),
    "masks": (
        [np.ma.array([n, 9.0], mask=[False, n % 2]) for n in SIZES],
        lambda s: float(s.sum()),
    ),
    "signed zeros": ([0.0, -0.0], lambda s: 2 + math.copysign(1, s)),
    "0-d arrays": ([np.array(float(n)) for n in SIZES], lambda s: 2 * s),
    "a list that is changed": ([{"queue": [n, 4, 2]} for n in SIZES], taken),
    "a deque that is changed": ([deque([9, n]) for n in (1, 2)], deque.pop),
    "an array that is changed": ([np.array([n, 0.0]) for n in SIZES], doubled),
    "a frame that is changed": ([pd.DataFrame({"load": [n]}) for n in (1, 2)], marked_up),
    "a graph that is changed": ([road(2), road(11)], widened),
    "an attribute that is added": ([SimpleNamespace(size=n) for n in (1, 2)], noted),
}


def cover(model, amount):
    model.made = pyo.Var(bounds=(0, None))
    model.covered = pyo.Constraint(expr=model.made >= amount)
    model.cost = pyo.Objective(expr=model.made)


def chances(listed):
    """They differ, so that errors in the two periods cannot cancel."""
    weights = np.sqrt(np.arange(2, len(listed) + 2))
    return weights / weights.sum()


class Covering(StageProblem):
    horizon, sense = 2, "min"

    def __init__(self, listed, amount):
        self.listed, self.amount = listed, amount

    def noise(self, t):
        return list(zip(self.listed, chances(self.listed), strict=True))

    def stage(self, model, t, before, seen):
        cover(model, self.amount(seen))


class Paying(Finite):
    horizon, sense = 1, "min"

    def __init__(self, listed, amount):
        self.listed, self.amount = listed, amount

    def initial_state(self, rng):
        return 0

    def actions(self, t, state):
        return [0]

    def outcomes(self, t):
        return [(seen, 1 / len(self.listed)) for seen in self.listed]

    def step(self, t, state, action, outcome):
        return 0, float(self.amount(copy.deepcopy(outcome)))

    def build(self, t, state, scenario):
        cover(model := pyo.ConcreteModel(), self.amount(scenario.outcomes[0]))
        model.nothing = pyo.Var(bounds=(0, 0), domain=pyo.Integers)
        return model


@pytest.mark.parametrize("case", CASES)
def test_a_stage_problem_costs_the_mean_of_what_its_outcomes_ask(case):
    listed, amount = copy.deepcopy(CASES[case])
    truth = 2 * chances(listed) @ [amount(seen) for seen in copy.deepcopy(listed)]
    values = fit_values(Covering(listed, amount), seed=1, rounds=2, guard=False)
    assert values.bound == pytest.approx(truth)


@pytest.mark.parametrize("case", CASES)
def test_a_pyomo_oracle_gives_each_scenario_its_own_cost(case):
    problem, judge = (Paying(*copy.deepcopy(CASES[case])) for _ in range(2))
    truths = [judge.step(0, 0, 0, Scenario.draw(judge, 1, n).outcomes[0])[1] for n in range(25)]
    oracle = PyomoOracle(problem, problem.build, lambda model, t: model.nothing)
    assert len(set(truths)) > 1
    assert estimate_bound(oracle, 25, 1, guard=False).samples == pytest.approx(truths)


@pytest.mark.parametrize("as_bound", [False, True])
def test_an_infinite_limit_among_finite_ones_limits_nothing(as_bound):
    def fill(model, limit):
        model.sold = pyo.Var(bounds=(0, limit if as_bound else None))
        model.limit = pyo.Constraint(expr=model.sold <= (99 if as_bound else limit))
        model.shelf = pyo.Constraint(expr=model.sold <= 20)
        model.cost = pyo.Objective(expr=-model.sold)

    class Selling(Covering):
        def stage(self, model, t, before, seen):
            fill(model, seen)

    def build(t, state, scenario):
        fill(model := pyo.ConcreteModel(), scenario.outcomes[0])
        model.nothing = pyo.Var(bounds=(0, 0), domain=pyo.Integers)
        return model

    limits = [*map(float, SIZES), math.inf]
    values = fit_values(Selling(limits, None), seed=1, rounds=2)
    assert values.bound == pytest.approx(-2 * chances(limits) @ [*SIZES, 20])
    problem = Paying(limits, lambda limit: -min(limit, 20))
    bound = estimate_bound(PyomoOracle(problem, build, lambda model, t: model.nothing), 60, 1)
    truths = [-min(Scenario.draw(problem, 1, n).outcomes[0], 20) for n in range(60)]
    assert -20 in truths
    assert bound.samples == pytest.approx(truths)
