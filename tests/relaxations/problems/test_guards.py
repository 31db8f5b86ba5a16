"""Every run examines its problem: faults are refused where they matter, and sound models never."""

import random
import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pytest

from pdmcts import Planner
from relaxations import (
    FlowOracle,
    GreedyPolicy,
    ModelError,
    Scenario,
    SweepOracle,
    ValuePenalty,
    certify,
    check_problem,
    estimate_bound,
    evaluate_policy,
    fit,
    fit_values,
    solve_exact,
)
from tests.problems import Coin, Random, Stock, Unlisted, brute_value, exact_bound, within

RUNS = {
    "fit": lambda p, **o: fit(p, 1, **o),
    "bound": lambda p, **o: estimate_bound(SweepOracle(p), 5, 1, **o),
    "value": lambda p, **o: evaluate_policy(p, lambda t, s, rng: p.actions(t, s)[0], 5, 1, **o),
    "exact": solve_exact,
    "plan": lambda p, **o: Planner(p, SweepOracle(p), seed=1, **o).plan(
        0, p.initial_state(np.random.default_rng(0)), 5
    ),
}


class DrawsInStep(Stock):
    def step(self, t, stock, order, demand):
        return super().step(t, stock, order, random.randrange(3))


class DrawsLate(Stock):
    def __init__(self):
        self.start, self.dice = 0, np.random.default_rng(0)

    def step(self, t, stock, order, demand):
        left, reward = super().step(t, stock, order, demand)
        return left, reward - 50 * (t == 2 and self.dice.random() < 0.05)


class Shelf:
    def __init__(self, units):
        self.units = units


class Boxed(Stock):
    box = Shelf

    def initial_state(self, rng):
        return self.box(0)

    def actions(self, t, shelf):
        return range(4 - shelf.units)

    def step(self, t, shelf, order, demand):
        left, reward = super().step(t, shelf.units, order, demand)
        return self.box(left), reward


class Overwrites(Boxed):
    def step(self, t, shelf, order, demand):
        shelf.units, reward = Stock.step(self, t, shelf.units, order, demand)
        return shelf, reward


@dataclass(frozen=True)
class Blind:
    units: int = field(compare=False)


class Blurred(Boxed):
    box = Blind


class Heads(NamedTuple):
    stake: int


class Tails(NamedTuple):
    stake: int


class Bets(Coin):
    def actions(self, t, state):
        return [Heads(1), Tails(1)]

    def step(self, t, state, bet, coin):
        return 0, float(isinstance(bet, Heads) == coin)


class Lopsided(Stock):
    def sample(self, t, rng):
        return int(rng.choice(3, p=[0.35, 0.4, 0.25]))


class Reseeded(Stock):
    def sample(self, t, rng):
        return super().sample(t, np.random.default_rng(t))


class SeedsGlobally(Stock):
    def sample(self, t, rng):
        random.seed(7)
        return super().sample(t, random)


class GlobalDice(Stock):
    def sample(self, t, rng):
        return super().sample(t, random)


class NotStationary(Stock):
    stationary = True

    def outcomes(self, t):
        return [(t, 1.0)]


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(
    ("make", "fault", "spoilt"),
    [
        (DrawsInStep, "step is random", "fit bound exact plan"),
        (DrawsLate, "step is random", "fit bound exact plan"),
        (Overwrites, "changes its arguments", "fit bound exact plan"),
        (Blurred, "different states compare equal", "fit bound exact plan"),
        (Boxed, "never compare equal", "fit"),
        (Bets, "different actions compare equal", "fit plan"),
        (Lopsided, "sample and outcomes disagree", "fit exact"),
        (Reseeded, "seeds a generator", "fit bound value plan"),
        (SeedsGlobally, "seeds a generator", "fit bound value plan"),
        (GlobalDice, "another generator", ""),
        (NotStationary, "not stationary", "exact"),
    ],
)
def test_a_fault_is_refused_where_it_spoils_the_numbers_and_else_named(make, fault, spoilt, run):
    with pytest.raises(ModelError, match=fault) if run in spoilt else pytest.warns() as caught:
        RUNS[run](make())
    assert run in spoilt or any(fault in str(one.message) for one in caught)


@pytest.mark.parametrize("make", [Blurred, Boxed, Bets, Reseeded, GlobalDice])
def test_check_problem_finds_all_that_a_run_does(make):
    assert not check_problem(make(), seed=0, steps=300).ok


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.filterwarnings("error")
def test_the_guards_can_be_switched_off(run):
    with pytest.raises(ModelError):
        fit(problem := DrawsInStep(), 1)
    assert RUNS[run](problem, guard=False) is not None


def test_a_generator_of_its_own_keeps_its_draws_and_is_not_copied_to_workers():
    class Own(Unlisted):
        def __init__(self):
            self.inner, self.horizon, self.dice = Coin(), 1, np.random.default_rng(3)

        def sample(self, t, rng):
            return self.dice.random()

        def step(self, t, state, call, draw):
            return 0, draw

    with pytest.warns(UserWarning, match="generator"):
        bound = estimate_bound(SweepOracle(Own()), 50, 0, workers=2)
    assert bound.samples.tolist() == np.random.default_rng(3).random(50).tolist()


class Rare(Stock):
    def outcomes(self, t):
        return [(0, 0.25), (1, 0.5 - 1e-4), (2, 0.25), (3, 1e-4)]


class Certain(Stock):
    def outcomes(self, t):
        return [(1, 1.0)]

    def sample(self, t, rng):
        return 1


@dataclass(frozen=True)
class Noted:
    units: int
    note: object = field(default_factory=object, compare=False)


class Annotated(Boxed):
    box = Noted


OVER = object()


class Counting(Stock):
    calls = 0

    def actions(self, t, stock):
        return () if stock is OVER else super().actions(t, stock)

    def step(self, t, stock, order, demand):
        self.calls += 1
        return (OVER, 0.0) if order == 1 else super().step(t, stock, order, demand)


@pytest.mark.parametrize("make", [Rare, Certain, Annotated, Counting])
@pytest.mark.filterwarnings("error")
def test_an_unusual_sound_model_raises_no_alarm(make):
    problem = make()
    fitted = fit(problem, 1)
    for seed in range(3):
        proof = certify(fitted.oracle, fitted.policy, 30, seed)
        assert proof.policy.low - 1e-9 <= solve_exact(problem).value <= proof.bound.high + 1e-9


@pytest.mark.filterwarnings("error")
def test_random_sound_models_raise_no_alarm():
    for seed in range(25):
        problem = Random(seed, ("max", "min")[seed % 2], scale=10.0 ** (seed - 12))
        penalty = ValuePenalty(problem, lambda t, s, unit=10.0 ** (seed - 12): unit * s)
        proof = certify(SweepOracle(problem, penalty), lambda *_: 0, 20, seed)
        assert proof.bound.paths == 20


def test_a_listing_may_stand_for_draws_that_step_treats_alike():
    class Uniform(Coin):
        def sample(self, t, rng):
            return rng.random()

        def step(self, t, state, call, spot):
            return 0, float(call == (spot >= 0.5))

    with pytest.warns(UserWarning, match="not listed"):
        assert fit(Uniform(), 1).certify(30).bound.mean == pytest.approx(0.5)


PRICES = {"sale": 8}


class Shop(Stock):
    bonus = 0

    def __init__(self, most=3):
        self.start, self.demands = 0, list(range(most))

    def outcomes(self, t):
        return [(demand, 1 / len(self.demands)) for demand in self.demands]

    def step(self, t, stock, order, demand):
        sold = min(demand, stock + order)
        lucky = self.bonus * ((t, stock, order, demand) == (2, 3, 0, 0))
        return stock + order - sold, PRICES["sale"] * sold - 3 * order + lucky


@pytest.mark.parametrize(
    "change",
    [
        lambda shop, patch: setattr(shop, "bonus", 90),
        lambda shop, patch: patch.setattr(Shop, "bonus", 90),
        lambda shop, patch: patch.setitem(PRICES, "sale", 20),
        lambda shop, patch: shop.demands.append(3),
    ],
    ids=["attribute", "class", "global", "in place"],
)
@pytest.mark.filterwarnings("ignore:Shop has changed")
def test_a_fit_follows_a_change_of_its_problem(change, monkeypatch):
    fitted = fit(shop := Shop(), 1)
    fitted.certify(40)
    change(shop, monkeypatch)
    proof = fitted.certify(40)
    fresh = fitted.scale * ValuePenalty(shop, lambda t, s: fitted.values(t, s))
    assert proof.bound.samples == pytest.approx(
        estimate_bound(SweepOracle(shop, fresh), 40, 1).samples
    )
    assert exact_bound(fitted.oracle) >= brute_value(shop, 0, 0) - 1e-9
    assert not proof.bound.exact


def test_a_change_is_announced_also_to_one_who_calls_the_oracle_directly():
    fitted, scenario = fit(shop := Shop(), 1), Scenario((2, 1, 0), 0)
    fitted.oracle.solve(0, 0, scenario)
    shop.demands = [0, 1, 2, 3, 3]
    with pytest.warns(UserWarning, match="Fit again"):
        found = fitted.oracle.solve(0, 0, scenario)
    fresh = fitted.scale * ValuePenalty(shop, lambda t, s: fitted.values(t, s))
    assert found.value == pytest.approx(SweepOracle(shop, fresh).solve(0, 0, scenario).value)


def test_a_planner_starts_afresh_when_its_problem_changes(monkeypatch):
    planner = Planner(shop := Shop(), SweepOracle(shop), seed=1)
    assert planner.plan(0, 0, 300).value > 0
    monkeypatch.setitem(PRICES, "sale", 0)
    assert planner.plan(0, 0, 300).value <= 0
    assert planner.tree.iterations == 300


def test_values_in_a_models_own_form_are_refused_after_a_change():
    from models.rideshare import City, RideShare

    fitted = fit(problem := RideShare(City.made_up(0, 20, 40), "D5", 4), 1)
    problem.requests = 4
    for use in (fitted.certify, lambda: ValuePenalty(problem, fitted.values)):
        with pytest.raises(ModelError, match="Fit again"):
            use()


def test_parts_of_another_instance_are_refused_if_it_draws_or_steps_otherwise():
    fitted, richer = fit(Shop(3), 1), Stock()
    with pytest.raises(ModelError, match="penalty was made for another problem"):
        FlowOracle(Shop(6), fitted.penalty)
    with pytest.raises(ModelError, match="oracle was made for another problem"):
        Planner(richer, fitted.oracle)


def test_a_penalty_serves_an_instance_that_only_starts_elsewhere():
    with warnings.catch_warnings(action="error"):
        values = fit_values(Stock(0), seed=1)
        oracle = SweepOracle(Stock(2), ValuePenalty(Stock(0), values))
        assert exact_bound(oracle) == pytest.approx(Stock.optimal[2])
        assert within(certify(oracle, GreedyPolicy(Stock(0), values), 20, 1).policy, 194 / 16)
