import math

import numpy as np
import pytest

from relaxations import (
    FlowOracle,
    GreedyPolicy,
    InputError,
    ModelError,
    Penalty,
    Problem,
    RollingHorizonPolicy,
    Scenario,
    SweepOracle,
    ValuePenalty,
    estimate_bound,
    evaluate_policy,
    solve_exact,
)
from tests.problems import Coin, Random, Stock, Unlisted, brute_value, within


class Drift(Problem):
    """Hold or sell an asset that takes normal steps. Every policy is worth 0."""

    horizon = 2

    def initial_state(self, rng):
        return 0.0

    def actions(self, t, price):
        return ["hold", "sell"] if price is not None else []

    def sample(self, t, rng):
        return rng.normal()

    def step(self, t, price, action, move):
        return (price + move, 0.0) if action == "hold" else (None, price)

    def terminal_value(self, price):
        return price or 0.0


def price_of(t, price):
    return price or 0.0


def test_penalties_add_and_scale():
    first, second = Penalty(lambda *step: 1.0), Penalty(lambda *step: 10.0)
    scenario = Scenario((0,), 0)
    for penalty, expected in [
        (first + second, 11),
        (np.float64(0.5) * second - first, 4),
        (sum([first, first * 2, lambda *step: 100.0]), 103),
        (Penalty() + 0 * first, 0),
    ]:
        assert penalty.on(scenario)(0, 0, 0, 0) == expected
    with pytest.raises(InputError, match="finite"):
        math.nan * first
    with pytest.raises(InputError, match="callable"):
        SweepOracle(Stock(), penalty=3)


def test_the_first_step_and_a_random_start_are_penalised_too():
    problem = Random(4)
    exact = solve_exact(problem)
    assert exact.state_value(0, 0) != pytest.approx(exact.state_value(0, 1))
    bound = estimate_bound(SweepOracle(problem, ValuePenalty(problem, exact.state_value)), 30, 0)
    assert bound.samples == pytest.approx(np.full(30, exact.value))


def test_values_that_ignore_the_outcome_give_no_penalty():
    penalty = ValuePenalty(Drift(), lambda t, price: 5.0 * t)
    assert penalty.on(Scenario((1.3, 0.2), 0.0))(0, 0.0, "hold", 1.3) == 0


def test_nested_samples_are_fresh_for_each_scenario_so_the_penalty_has_mean_zero():
    penalty = ValuePenalty(Drift(), price_of, samples=1)
    scenarios = [Scenario.draw(Drift(), 0, n) for n in range(2000)]
    inner = np.array([-penalty.on(s)(0, 0.0, "hold", 0.0) for s in scenarios])
    assert len(set(inner)) == len(scenarios)
    assert abs(inner.mean()) < 4 / math.sqrt(len(inner))
    assert abs(np.corrcoef(inner, [s.outcomes[0] for s in scenarios])[0, 1]) < 0.1
    again = ValuePenalty(Drift(), price_of, samples=1)
    assert again.on(Scenario.draw(Drift(), 0, 7))(0, 0.0, "hold", 0.0) == -inner[7]


def test_more_nested_samples_tighten_the_bound_and_a_closed_form_closes_it():
    def bound(**how):
        return estimate_bound(SweepOracle(Drift(), ValuePenalty(Drift(), price_of, **how)), 200, 1)

    def batch(t, price, action, moves):
        return price + np.array(moves) * (action == "hold")

    few, many = bound(samples=2), bound(samples=200)
    assert few.low > many.high > many.low > 0
    assert bound(samples=200, batch=batch).samples == pytest.approx(many.samples)
    assert bound(expectation=lambda t, price, action: price).samples == pytest.approx(np.zeros(200))


def test_a_bound_with_nested_samples_stays_on_the_right_side():
    problem = Random(4)
    exact, hidden = solve_exact(problem), Unlisted(problem)
    bound = estimate_bound(SweepOracle(hidden, ValuePenalty(hidden, exact.state_value, 3)), 500, 0)
    assert bound.high > exact.value


def test_bad_values_and_batches_are_named():
    scenario = Scenario.draw(Drift(), 0, 0)
    for penalty, cause in [
        (ValuePenalty(Drift(), lambda t, price: math.inf), r"values\(t=1"),
        (ValuePenalty(Drift(), price_of, batch=lambda *step: [1.0, 2.0]), "one number for each"),
    ]:
        with pytest.raises(ModelError, match=cause):
            SweepOracle(Drift(), penalty).solve(0, 0.0, scenario)
    with pytest.raises(ModelError, match="another problem"):
        SweepOracle(Stock(), ValuePenalty(Drift(), price_of))


@pytest.mark.parametrize("sense", ["max", "min"])
def test_greedy_on_optimal_values_is_optimal(sense):
    problem = Random(6, sense)
    policy = GreedyPolicy(problem, solve_exact(problem).state_value)
    assert brute_value(problem, 0, 0, policy) == pytest.approx(brute_value(problem, 0, 0))


def test_the_rolling_horizon_policy_sweeps_and_cannot_see_the_real_future():
    oracle = FlowOracle(Coin())
    assert within(evaluate_policy(Coin(), RollingHorizonPolicy(oracle), 400, seed=0), 0.5)
    assert oracle.solves == 0


def test_the_rolling_horizon_policy_is_optimal_where_nothing_is_random():
    class Certain(Stock):
        def outcomes(self, t):
            return [(1, 1.0)]

    worth = evaluate_policy(Certain(), RollingHorizonPolicy(SweepOracle(Certain())), 2, seed=0)
    assert worth.mean == brute_value(Certain(), 0, 0)
