"""A model is compiled once where that is safe, and no number is ever stale."""

import contextlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import pytest

from relaxations import Problem, Scenario
from relaxations.oracles.formulation.oracle import PyomoOracle
from relaxations.runtime.snapshots import running


class Free(Problem):
    """One decision of 0 or 1. The tests give it a reward through the model alone."""

    horizon = 1

    def initial_state(self, rng):
        return 0

    def actions(self, t, state):
        return [0, 1]

    def sample(self, t, rng):
        return 0

    def step(self, t, state, action, outcome):
        return state, 0.0


def values_and_builds(reward, questions):
    """The optimum of `reward(model, state, outcome, scenario) * x` with `x = 1`, for each.

    Beside it, the builds that the questions take once a run has met them all.
    """
    builds = []

    def build(t, state, scenario):
        builds.append(t)
        model = pyo.ConcreteModel()
        model.x = pyo.Var(domain=pyo.Binary)
        worth = reward(model, state, scenario.outcomes[0], scenario)
        model.total = pyo.Objective(expr=worth * model.x, sense=pyo.maximize)
        return model

    oracle = PyomoOracle(Free(), build, lambda model, t: model.x)
    with running(oracle.problem):
        for _ in range(4):  # A template is made once a shape has been met a few times.
            builds.clear()
            values = [
                oracle.bounds(0, state, [1], Scenario([outcome], seed=0, index=n))[0]
                for n, (state, outcome) in enumerate(questions)
            ]
    return values, len(builds)


NUMBERS = [(1, 0), (2, 3), (0, 2), (5, -1), (3, 7), (2, 2)]


def mutable(model, number):
    model.p = pyo.Param(initialize=number, mutable=True)
    return model.p


def frozen(model, number):
    model.p = pyo.Param(initialize=number, domain=pyo.Reals)
    return model.p


def fixed(model, number):
    model.y = pyo.Var()
    model.y.fix(number)
    return model.y


def swallowed(number):
    with contextlib.suppress(Exception):
        return 10 if number > 2 else 0
    return 0


@pytest.mark.parametrize(
    ("formula", "plain"),
    [
        (lambda s, d: s * d - 3 * d + s / 2, None),
        (lambda s, d: abs(d - s) + 2**d, None),
        (
            lambda s, d: pyo.Expr_if(d > 2, d - 2, 0) * pyo.exp(s),
            lambda s, d: max(d - 2, 0) * np.exp(s),
        ),
        (lambda s, d: pyo.sin(d) + pyo.cos(d), lambda s, d: np.sin(d) + np.cos(d)),
        (
            lambda s, d: pyo.Expr_if(d < s, 1, 0) + pyo.Expr_if(d <= s, 10, d),
            lambda s, d: (d < s) + (10 if d <= s else d),
        ),
    ],
)
def test_arithmetic_on_the_numbers_is_compiled_once(formula, plain):
    values, builds = values_and_builds(lambda m, s, d, _: formula(s, d), NUMBERS)
    assert values == pytest.approx([(plain or formula)(*pair) for pair in NUMBERS])
    assert builds == 0  # Once with unknowns, and once with numbers to compare.


@pytest.mark.parametrize(
    "formula",
    [
        lambda d: max(d, 1),
        lambda d: 5 if d else 1,
        lambda d: pyo.value(d),
        lambda d: {3: 9}.get(d, 0),
        lambda d: [4, 5, 6, 7, 8, 9, 1, 2][d],
        lambda d: 9 * (str(d) == "3"),
        lambda d: 9 * (f"{d}" == "3"),
        lambda d: d + 1 if isinstance(d, int) else 0,
        lambda d: float(np.maximum(d, 1)),
        swallowed,
    ],
)
def test_a_number_that_is_looked_at_is_never_stale(formula, caplog):
    values, _ = values_and_builds(lambda m, s, d, _: formula(d), NUMBERS)
    assert values == pytest.approx([formula(d) for _, d in NUMBERS])
    assert not caplog.records


@pytest.mark.parametrize("store", [mutable, frozen, fixed])
def test_a_number_in_a_parameter_or_fixed_variable_is_never_stale(store):
    values, _ = values_and_builds(lambda m, s, d, _: store(m, d), NUMBERS)
    assert values == pytest.approx([d for _, d in NUMBERS])


def test_the_scenarios_own_number_is_never_stale():
    values, _ = values_and_builds(lambda m, s, d, scenario: scenario.index, NUMBERS)
    assert values == pytest.approx(range(len(NUMBERS)))


def test_a_state_that_is_no_number_is_compiled_once_for_each_state():
    questions = [(word, d) for d in range(5) for word in ("a", "abc")]
    values, builds = values_and_builds(lambda m, s, d, _: len(s) * d, questions)
    assert values == pytest.approx([len(word) * d for word, d in questions])
    assert builds == 0


class Pair(NamedTuple):
    price: float
    units: int


@dataclass(frozen=True)
class Record:
    price: float
    units: int


@pytest.mark.parametrize(
    ("pack", "product"),
    [
        (Pair, lambda o: o.price * o.units),
        (Record, lambda o: o.price * o.units),
        (lambda p, u: {"price": p, "units": [u]}, lambda o: o["price"] * o["units"][0]),
        (lambda p, u: np.array([[p, 0], [u, 1]]).T, lambda o: o[0].prod()),
    ],
)
def test_numbers_inside_containers_are_compiled_once(pack, product):
    questions = [(0, pack(*pair)) for pair in NUMBERS]
    values, builds = values_and_builds(lambda m, s, o, _: product(o), questions)
    assert values == pytest.approx([p * u for p, u in NUMBERS])
    assert builds == 0


def test_outcomes_of_another_length_get_a_model_of_their_own():
    outcomes = [(1,), (1, 2), (), (5, 6), (4,)]
    values, _ = values_and_builds(lambda m, s, o, _: sum(o), [(0, o) for o in outcomes])
    assert values == pytest.approx(list(map(sum, outcomes)))


def test_an_action_whose_variable_is_unused_can_still_be_fixed():
    assert values_and_builds(lambda *_: 0, NUMBERS[:1])[0] == [0]
