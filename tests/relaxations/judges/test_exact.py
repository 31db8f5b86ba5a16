import math

import pytest

from relaxations import InputError, ModelError, SweepOracle, TooLargeError, solve_exact
from tests.problems import AirConditioners, Random, Stock, Unlisted, brute_value, exact_bound


class StationaryStock(Stock):
    stationary = True


@pytest.mark.parametrize("make", [Stock, StationaryStock])
def test_putermans_values_and_orders(make):
    exact = solve_exact(make())
    assert exact.value == pytest.approx(67 / 16)
    assert [exact.state_value(0, stock) for stock in range(4)] == pytest.approx(Stock.optimal)
    for t, order in enumerate([3, 2, 0]):
        best = [max(range(4 - s), key=lambda a: exact.action_value(t, s, a)) for s in range(4)]
        assert best == [order, 0, 0, 0]


def test_air_conditioners_cost_62500_and_58750_with_hindsight():
    assert solve_exact(AirConditioners()).value == pytest.approx(62_500)
    assert exact_bound(SweepOracle(AirConditioners())) == pytest.approx(58_750)


@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize("seed", range(10))
def test_every_state_matches_plain_recursion_reachable_or_not(seed, sense):
    problem = Random(seed, sense)
    exact = solve_exact(problem)
    for t in range(problem.horizon + 1):
        for state in range(problem.states):
            assert exact.state_value(t, state) == pytest.approx(brute_value(problem, t, state))
    starts = problem.initial_states()
    assert exact.value == pytest.approx(sum(p * brute_value(problem, 0, s) for s, p in starts))


def test_a_stationary_problem_whose_states_keep_growing_is_right_in_every_period():
    class Walk(Stock):
        stationary, horizon = True, 4

        def actions(self, t, state):
            return [-1, 2] if state != 3 else []

        def step(self, t, state, move, push):
            return state + move + push, math.sin(state * move)

        def terminal_value(self, state):
            return math.cos(state)

    exact = solve_exact(Walk())
    for t in range(5):
        for state in range(-3, 12):
            assert exact.state_value(t, state) == pytest.approx(brute_value(Walk(), t, state))


def test_too_many_states_or_actions_are_refused_with_the_limit():
    class Spread(Stock):
        horizon = 30

        def step(self, t, state, action, outcome):
            return (state, outcome), 0.0

        def actions(self, t, state):
            return range(10**9 if state == 1 else 1)

    with pytest.raises(TooLargeError, match="1,000 states"):
        solve_exact(Spread(), max_states=1000)
    with pytest.raises(TooLargeError, match="1,000,000,000 actions"):
        solve_exact(Spread(start=1))


def test_what_is_missing_or_broken_is_named():
    class RandomStart(Stock):
        def initial_state(self, rng):
            return int(rng.random() < 0.01)

    class NotANumber(Stock):
        def step(self, t, state, action, outcome):
            return 0, math.nan if action == 2 else 1.0

    class ListState(Stock):
        def step(self, t, state, action, outcome):
            return [0], 1.0

    for problem, cause in [
        (Unlisted(Stock()), "needs outcomes"),
        (RandomStart(), "needs initial_states"),
        (NotANumber(), r"action=2.*reward nan"),
        (ListState(), "cannot be hashed"),
    ]:
        with pytest.raises(ModelError, match=cause):
            solve_exact(problem)
    with pytest.raises(InputError, match="not on offer"):
        solve_exact(Stock()).action_value(0, 2, 3)
