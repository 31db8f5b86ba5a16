import json
import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from relaxations import (
    Estimate,
    FlowOracle,
    GreedyPolicy,
    InputError,
    ModelError,
    Scenario,
    SolverError,
    SweepOracle,
    Until,
    ValuePenalty,
    bound_actions,
    certify,
    compare_bounds,
    estimate_bound,
    evaluate_policy,
    gap_by_period,
    solve_exact,
)
from tests.problems import AirConditioners, Coin, Stock, brute_value, within


def never_order(t, state, rng):
    return 0


def optimal_parts(problem):
    values = solve_exact(problem).state_value
    return SweepOracle(problem, ValuePenalty(problem, values)), GreedyPolicy(problem, values)


def test_the_interval_is_students():
    samples = [1.0, 4.0, 2.0, 8.0]
    estimate = Estimate.of(samples, 0.9)
    expected = stats.t.interval(0.9, 3, np.mean(samples), stats.sem(samples))
    assert (estimate.low, estimate.high) == pytest.approx(expected)
    assert estimate.brief() == "3.8 ± 3.6"


def test_one_path_gives_no_interval():
    bound = estimate_bound(SweepOracle(Stock()), 1, 0)
    assert (bound.low, bound.high) == (-math.inf, math.inf)
    assert json.loads(json.dumps(bound.to_dict(), allow_nan=False))["low"] is None


def test_one_seed_gives_every_oracle_and_policy_the_same_scenarios():
    problem = Coin()
    coins = [Scenario.draw(problem, 5, n).outcomes[0] for n in range(20)]
    assert list(evaluate_policy(problem, lambda *_: 1, 20, 5).samples) == coins
    assert estimate_bound(FlowOracle(Stock()), 20, 5) == estimate_bound(SweepOracle(Stock()), 20, 5)


def test_a_fresh_seed_is_reported_and_repeats_the_run():
    first = estimate_bound(SweepOracle(Stock()), 30)
    assert estimate_bound(SweepOracle(Stock()), 30, first.seed) == first
    assert estimate_bound(SweepOracle(Stock()), 30).seed != first.seed


def test_a_policy_that_copies_the_sampler_cannot_call_the_coin():
    problem = Coin()
    assert within(evaluate_policy(problem, lambda t, s, rng: problem.sample(t, rng), 500, 3), 0.5)


def test_a_policy_with_memory_is_started_before_each_episode():
    class Once:
        def start(self, rng):
            self.done = False

        def __call__(self, t, state, rng):
            order, self.done = 0 if self.done else 3, True
            return order

    same = evaluate_policy(Stock(), lambda t, s, rng: 3 * (t == 0), 20, 0)
    assert evaluate_policy(Stock(), Once(), 20, 0) == same


def test_the_gap_is_positive_for_costs_and_encloses_the_optimum():
    problem = AirConditioners()
    proof = certify(FlowOracle(problem), optimal_parts(problem)[1], 400, 0)
    assert within(proof.bound, 58_750)
    assert within(proof.policy, 62_500)
    assert within(proof.gap, 3_750)
    assert proof.gap.samples.min() >= 0


def test_the_penalty_is_the_policys_control_variate_only_where_it_helps():
    problem = Stock()
    oracle, policy = optimal_parts(problem)
    assert certify(oracle, policy, 50, 0).policy.samples == pytest.approx(np.full(50, 67 / 16))
    harmful = certify(
        SweepOracle(problem, lambda t, s, a, demand: 99 * (1 - demand)), policy, 50, 0
    )
    assert harmful.policy == evaluate_policy(problem, policy, 50, 0)


def test_a_run_can_start_elsewhere():
    proof = certify(*optimal_parts(Stock()), 5, 0, t=1, state=2)
    assert proof.bound.mean == pytest.approx(brute_value(Stock(), 1, 2))


@pytest.mark.parametrize("paths", [50, Until(width=2.0)], ids=["fixed", "early stopping"])
def test_95_percent_intervals_cover_the_truth(paths):
    problem = Stock(start=3)
    truth = brute_value(problem, 0, 3, never_order)
    runs = [evaluate_policy(problem, never_order, paths, seed) for seed in range(400)]
    assert np.mean([run.low <= truth <= run.high for run in runs]) >= 0.92


def test_sampling_goes_on_until_the_interval_is_narrow_and_keeps_its_coverage():
    runs = [evaluate_policy(Coin(), never_order, Until(width=0.15), seed) for seed in range(400)]
    assert all(run.high - run.low <= 0.15 and 150 < run.paths < 300 for run in runs)
    assert np.mean([run.low <= 0.5 <= run.high for run in runs]) >= 0.92


def test_a_run_of_equal_samples_is_not_taken_for_certainty():
    class Rare(Coin):
        def outcomes(self, t):
            return [(0, 0.005), (1, 0.995)]

    runs = [evaluate_policy(Rare(), never_order, Until(width=0.05), seed) for seed in range(40)]
    assert np.mean([run.low <= 0.005 <= run.high for run in runs]) >= 0.8


def test_a_time_limit_ends_the_run_on_the_first_scenarios():
    short = estimate_bound(SweepOracle(Stock()), Until(seconds=1e-9), 0)
    assert short == estimate_bound(SweepOracle(Stock()), 2, 0)


def test_a_failed_scenario_is_never_dropped():
    class Failing(SweepOracle):
        def solve(self, t, state, scenario):
            solution = super().solve(t, state, scenario)
            return type(solution)(math.nan) if scenario.index == 7 else solution

    with pytest.raises(SolverError, match="scenario 7 of seed 4"):
        estimate_bound(Failing(Stock()), 20, 4)


def test_bad_arguments_and_illegal_actions_are_named():
    oracle = SweepOracle(Stock())
    for arguments, cause in [
        ({"paths": 0}, "paths"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"confidence": 95}, "confidence"),
        ({"t": 1}, "state"),
    ]:
        with pytest.raises(InputError, match=cause):
            estimate_bound(oracle, **arguments)
    with pytest.raises(ModelError, match="chose 9"):
        evaluate_policy(Stock(), lambda *_: 9)


def test_optimal_values_rule_out_every_action_but_the_best():
    result = bound_actions(*optimal_parts(Stock()), 20, 0, state=0)
    exact = solve_exact(Stock())
    optimal = [exact.action_value(0, 0, action) for action in range(4)]
    assert [one.bound.mean for one in result.actions] == pytest.approx(optimal)
    assert [one.ruled_out for one in result.actions] == [True, True, True, False]


def test_penalties_side_by_side_equal_their_own_runs():
    oracles = {"none": SweepOracle(Stock()), "optimal": optimal_parts(Stock())[0]}
    none, optimal = compare_bounds(oracles, 40, 2).bounds
    assert none.bound == estimate_bound(oracles["none"], 40, 2)
    assert none.variance == pytest.approx(none.bound.samples.var(ddof=1))
    assert optimal.variance == pytest.approx(0)


def test_the_gap_is_traced_to_the_period_of_the_mistake():
    problem = Stock()
    oracle, optimal = optimal_parts(problem)

    def wasteful(t, stock, rng):
        return 3 - stock if t == 2 else optimal(t, stock, rng)

    result = gap_by_period(oracle, wasteful, 200, 0)
    assert [period.mean for period in result.periods[:2]] == pytest.approx([0, 0])
    assert within(result.periods[2], 67 / 16 - brute_value(problem, 0, 0, wasteful))
    assert result.gap.mean == pytest.approx(certify(oracle, wasteful, 200, 0).gap.mean)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_results_load_into_data_frames_and_keep_labels_as_text(frame):
    table = compare_bounds({"<b>[red]x": SweepOracle(Stock())}, 5, 0)
    assert frame(table.to_rows())["mean"][0] == table.bounds[0].bound.mean
    assert "&lt;b&gt;[red]x" in table._repr_html_()
    assert "<b>[red]x" in str(table)
