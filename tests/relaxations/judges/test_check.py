import math
import random
from dataclasses import dataclass

import pytest

from models.rideshare import City, RideShare
from models.shortest_path import ShortestPath
from relaxations import ValuePenalty, check_problem, fit_values
from tests.problems import AirConditioners, Random, Stock, Unlisted


class Unhashable(Stock):
    def actions(self, t, state):
        return [0, 1]

    def step(self, t, state, action, outcome):
        return [action], 0.0


@dataclass(unsafe_hash=True)
class Shelf:
    stock: int


class Mutating(Unhashable):
    def initial_state(self, rng):
        return Shelf(0)

    def step(self, t, shelf, action, outcome):
        shelf.stock += action
        return shelf, 0.0


class OwnDice(Stock):
    def step(self, t, state, action, outcome):
        return 0, float(random.random() < 1e-9)


class BadChances(Stock):
    def outcomes(self, t):
        return [(0, 0.5), (1, 0.4)] if t == 1 else super().outcomes(t)


class Disagreeing(Stock):
    def sample(self, t, rng):
        return int(rng.integers(3))


class Infinite(Stock):
    def step(self, t, state, action, outcome):
        return (0, math.inf) if (t, action) == (2, 3) else super().step(t, state, action, outcome)


class Moving(Stock):
    stationary = True

    def step(self, t, state, action, outcome):
        return 0, float(t)


class Raising(Stock):
    def step(self, t, state, action, outcome):
        return 0, 1 / (2 - t)


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (Unhashable, "unhashable state"),
        (Mutating, "step changes its arguments"),
        (OwnDice, "step is random"),
        (BadChances, "probabilities"),
        (Disagreeing, "sample and outcomes disagree"),
        (Infinite, "reward not finite"),
        (Moving, "not stationary"),
        (Raising, "error"),
    ],
)
def test_each_fault_is_found_alone_with_its_place_and_cure(make, kind):
    (finding,) = check_problem(make(), seed=0, steps=500)
    assert finding.kind == kind
    assert None not in (finding.t, finding.state, finding.action)
    assert finding.cure in str(finding)


def test_a_finding_names_the_very_step():
    (finding,) = check_problem(Infinite(), seed=0)
    assert (finding.t, finding.state, finding.action) == (2, 0, 3)


@pytest.mark.parametrize("problem", [Stock(), Unlisted(Stock())], ids=["listed", "sampled"])
def test_a_penalty_is_faulted_only_if_its_mean_is_not_zero(problem):
    assert check_problem(problem, lambda t, s, order, demand: order * (demand - 1), 0, steps=200).ok
    (finding,) = check_problem(problem, lambda t, s, order, demand: order * (demand - 0.8), 0)
    assert finding.kind == "penalty mean is not zero"
    assert finding.action > 0


@pytest.mark.parametrize(
    "problem",
    [
        AirConditioners(),
        Random(0, "min"),
        ShortestPath(),
        RideShare(City.made_up(0, 20, 40), "D5", 6),
    ],
)
def test_sound_problems_and_value_penalties_raise_no_alarm(problem):
    penalty = ValuePenalty(problem, fit_values(problem, seed=0, paths=20), samples=2)
    assert list(check_problem(problem, penalty, seed=0, steps=200)) == []
