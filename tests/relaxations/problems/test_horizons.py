"""Horizons, and the guards of a problem without end."""

import math
import pickle

import pytest

from relaxations import (
    Endless,
    InputError,
    ModelError,
    Periods,
    TooLargeError,
    check_problem,
    evaluate_policy,
    fit,
    solve_exact,
)
from tests.horizons import FORMS, HORIZONS, Cyclic, Wear, first_action, is_valid
from tests.problems import Coin, Finite, within


@pytest.mark.parametrize("discount", [0, -0.5, 1.01, 5, math.nan, math.inf, "0.9", True, [0.9]])
def test_a_discount_outside_0_to_1_is_refused(discount):
    for make in (Endless, lambda given: Periods(5, given)):
        with pytest.raises(InputError, match="discount"):
            make(discount)


@pytest.mark.parametrize("count", [0, -1, 2.5, math.inf, None])
def test_periods_and_cycles_are_counted_from_1(count):
    for make in (Periods, lambda given: Endless(0.9, given)):
        with pytest.raises(InputError):
            make(count)


@pytest.mark.parametrize("horizon", [math.inf, Endless, 0.99])
def test_other_ways_to_say_endless_are_shown_ours(horizon):
    with pytest.raises(InputError, match=r"Endless\(0.99\)"):
        fit(Coin(horizon))


def test_horizons_count_like_numbers_and_survive_pickling():
    assert list(range(Periods(3, 0.5))) == [0, 1, 2]
    assert Endless(0.9) > 10**18
    assert Endless(0.9) == Endless(0.9) != Endless(0.9, cycle=2)
    assert repr(pickle.loads(pickle.dumps(HORIZONS))) == repr(HORIZONS)


def test_an_attribute_named_discount_is_not_read_but_noted():
    problem = Coin(3)
    problem.discount = 0.5
    report = check_problem(problem, seed=0, steps=20)
    assert report.ok
    assert "does not read the attribute discount = 0.5" in str(report)
    assert solve_exact(problem).value == 1.5
    problem.horizon = Periods(3, 0.5)
    assert not check_problem(problem, seed=0, steps=20).notes


@pytest.mark.parametrize("horizon", [Endless(0.8, cycle=2), Endless()], ids=repr)
def test_a_check_passes_a_value_penalty_and_finds_a_biased_one(horizon):
    problem = Wear(horizon)
    assert check_problem(problem, fit(problem, 0).penalty, 0, steps=60).ok
    assert not check_problem(problem, lambda t, wear, action, worn: worn, 0, steps=60).ok


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_cycle_that_is_too_short_is_refused(form):
    inner = Cyclic(0, Endless(0.9, cycle=3), ends=False)
    inner.horizon = Endless(0.9, cycle=2)
    with pytest.raises(ModelError, match="Set cycle="):
        fit(form(inner), 0)
    assert "false cycle" in [found.kind for found in check_problem(form(inner), seed=0, steps=60)]


@pytest.mark.parametrize(
    "factor",
    [
        lambda t: 0.99**t,
        lambda t: t < 5000,
        lambda t: t % 52 != 51,
        lambda t: t > 0,
        [1, 1].__getitem__,
    ],
)
def test_rewards_that_change_with_the_period_are_refused(factor):
    class Changing(Wear):
        def step(self, t, wear, action, worn):
            after, reward = super().step(t, wear, action, worn)
            return after, factor(t) * reward

    with pytest.raises(ModelError, match="Set cycle="):
        solve_exact(Changing())


def test_a_cycle_that_repeats_up_to_rounding_is_accepted():
    class Seasonal(Coin):
        def step(self, t, state, call, coin):
            return 0, math.sin(2 * math.pi * t / 4)

    assert solve_exact(Seasonal(Endless(0.5, cycle=4))).value == pytest.approx(0.5 / 1.25)


class Growing(Finite):
    """A size that grows, and is earned or paid each period. It may be `reset` at a price."""

    horizon = Endless(0.8)

    def __init__(self, grown, sense="max", reset=None):
        self.grown, self.sense, self.reset = grown, sense, reset

    def initial_state(self, rng):
        return 1.0

    def actions(self, t, size):
        return ["wait"] if self.reset is None else ["wait", "reset"]

    def outcomes(self, t):
        return [(0, 1.0)]

    def step(self, t, size, action, outcome):
        return (self.grown(size), size) if action == "wait" else (1.0, self.reset)


@pytest.mark.parametrize(("sense", "rate"), [("max", 1.25), ("max", 1e6), ("min", 1.5)])
def test_a_total_that_grows_without_limit_is_refused(sense, rate):
    for solve in (fit, solve_exact):
        with pytest.raises((ModelError, TooLargeError), match="without limit"):
            solve(Growing(lambda size: rate * size, sense))


def test_a_total_is_finite_where_growth_is_capped():
    optimum = sum(min(1.3**t, 1e9) * 0.8**t for t in range(400))
    assert solve_exact(Growing(lambda size: min(1.3 * size, 1e9))).value == pytest.approx(optimum)


def test_a_total_is_finite_where_growth_is_slow():
    problem = Growing(lambda size: size + 1)
    assert within(evaluate_policy(problem, first_action(problem), 300, 0), 1 / 0.2**2)


def test_a_total_is_finite_where_the_growth_of_a_cost_can_be_stopped():
    problem = Growing(lambda size: 1.3 * size, "min", reset=3)
    laps = [(sum(1.04**t for t in range(k)) + 3 * 0.8**k) / (1 - 0.8 ** (k + 1)) for k in range(20)]
    proof = fit(problem, 0).certify(60)
    assert is_valid(proof.bound, problem, min(laps))
    assert proof.policy.mean == pytest.approx(min(laps), rel=0.05)


def test_a_discount_too_near_1_to_simulate_is_refused_and_still_solved_exactly():
    problem = Coin(Endless(1 - 2**-30))
    assert solve_exact(problem).value == pytest.approx(2**29)
    with pytest.raises(TooLargeError, match="smaller discount"):
        evaluate_policy(problem, first_action(problem), 2)
