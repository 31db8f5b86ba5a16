"""Bounds and their analyses under a discount, with an end and without."""

import math

import highspy
import numpy as np
import pytest

from relaxations import (
    Endless,
    FlowOracle,
    GreedyPolicy,
    Penalty,
    Periods,
    RollingHorizonPolicy,
    Scenario,
    SweepOracle,
    ValuePenalty,
    bound_actions,
    certify,
    compare_bounds,
    estimate_bound,
    evaluate_policy,
    fit,
    gap_by_period,
    solve_exact,
    tune_penalty,
)
from tests.horizons import (
    FAR,
    FORMS,
    HORIZONS,
    Cyclic,
    Judge,
    Wear,
    cycle_of,
    first_action,
    is_valid,
    way,
)
from tests.problems import Coin, exact_bound, within

CASES = [
    pytest.param(Cyclic(seed, horizon), form, id=f"{name}-{horizon!r}-{seed}")
    for place, (name, form) in enumerate(FORMS.items())
    for step, horizon in enumerate(HORIZONS)
    for seed in [5 * place + step]
]
EXACT = [case for case in CASES if not case.id.startswith("drawn")]


def late(problem):
    return FAR if isinstance(problem.horizon, Endless) else 2


def disturbed(inner, size, shift):
    """Optimal values, plus noise of some size and a constant."""
    judge, noise = Judge(inner), np.random.default_rng(0).normal(size=(cycle_of(inner.horizon), 5))
    return lambda t, state: judge(t, state) + size * noise[t % len(noise), state] + shift


@pytest.mark.parametrize(("inner", "form"), CASES)
def test_whatever_the_values_the_bound_is_valid_and_the_policy_is_covered(inner, form):
    problem, rule = form(inner), first_action(inner)
    best, ruled, root = Judge(inner), Judge(inner, rule), {"t": late(inner), "state": 2}
    for size, shift, scale, options in ((0.05, -3, 1, {}), (0.05, 3, 1, root), (2, 0, 0.6, {})):
        penalty = scale * ValuePenalty(problem, disturbed(inner, size, shift), samples=8)
        proof = certify(SweepOracle(problem, penalty), rule, 40, 0, **options)
        optimum, value = (one(**root) if options else one.at_start() for one in (best, ruled))
        assert is_valid(proof.bound, inner, optimum)
        assert within(proof.policy, value)
        assert not proof.bound.exact


@pytest.mark.parametrize(("inner", "form"), EXACT)
def test_optimal_values_close_the_gap_on_every_path_from_any_period(inner, form):
    problem, best, t = form(inner), Judge(inner), late(inner)
    fitted, solution = fit(problem, 0), solve_exact(problem)
    assert solution.value == pytest.approx(best.at_start())
    for options, optimum in (({}, best.at_start()), ({"t": t, "state": 3}, best(t, 3))):
        proof = fitted.certify(6, **options)
        assert proof.bound.samples == pytest.approx(optimum)
        assert proof.policy.samples == pytest.approx(optimum)
        assert proof.gap.exact
    for state in range(5):
        assert solution.state_value(t, state) == pytest.approx(best(t, state))
        for action in inner.actions(t, state):
            truth = best.q_value(t, state, action)
            assert solution.action_value(t, state, action) == pytest.approx(truth)


@pytest.mark.parametrize(("inner", "form"), [one for one in CASES if one not in EXACT][::2])
def test_a_fit_on_drawn_outcomes_is_tight_and_not_called_exact(inner, form):
    fitted, optimum = fit(form(inner), 0), Judge(inner).at_start()
    proof = fitted.certify(20)
    assert is_valid(proof.bound, inner, optimum)
    assert proof.bound.mean == pytest.approx(optimum, abs=0.1)
    assert within(proof.policy, Judge(inner, fitted.policy).at_start())
    assert (proof.bound.exact, proof.gap.exact) == (False, False)


@pytest.mark.parametrize("seed", range(4))
def test_the_exact_mean_of_a_discounted_bound_never_passes_the_optimum(seed):
    problem = Cyclic(seed, Periods(4, 0.6))
    optimum = Judge(problem).at_start()
    for size, scale in ((0.01, 1), (3, 1), (1, -0.5), (0, 0)):
        penalty = scale * ValuePenalty(problem, disturbed(problem, size, 1))
        assert way(problem) * (exact_bound(SweepOracle(problem, penalty)) - optimum) >= -1e-9


@pytest.mark.parametrize(
    ("horizon", "periods"),
    [
        (Periods(3, 0.5), 1.75),
        (Periods(1200, 0.5), 2),
        (Endless(0.95), 20),
        (Endless(0.1), 1 / 0.9),
    ],
)
def test_plain_hindsight_calls_every_coin_and_nothing_is_cut_off(horizon, periods):
    bound = estimate_bound(FlowOracle(Coin(horizon)), 30 if horizon > 1e9 else 2, 0)
    assert bound.mean == pytest.approx(periods)


@pytest.mark.parametrize("horizon", HORIZONS, ids=repr)
def test_tables_steps_and_a_written_model_give_one_inner_optimum(horizon, tmp_path):
    problem, t = Cyclic(3, horizon), late(Cyclic(3, horizon))
    one, other = (ValuePenalty(problem, disturbed(problem, size, 1)) for size in (1, 3))
    looked_up, actions = FlowOracle(problem, 1.5 * one - 0.3 * other), problem.actions(t, 0)
    stepped = FlowOracle(problem, looked_up.penalty + (lambda *_: 0.0))
    whole = FlowOracle(problem, looked_up.penalty, reduce=False)
    for scenario in (Scenario.draw(problem, 0, index) for index in range(3)):
        bounds, value = looked_up.bounds(t, 0, actions, scenario), looked_up.solve(t, 0, scenario)
        for oracle in (stepped, whole):
            assert oracle.bounds(t, 0, actions, scenario) == pytest.approx(bounds)
            assert oracle.solve(t, 0, scenario).value == pytest.approx(value.value)
        looked_up.model(t, 0, scenario).write(path := str(tmp_path / "inner.lp"))
        highs = highspy.Highs()
        highs.silent(), highs.readModel(path), highs.run()
        assert highs.getObjectiveValue() == pytest.approx(value.value) == min(bounds)


def test_closed_forms_of_the_lookahead_close_the_gap_too():
    problem = Cyclic(4, Endless(0.7, cycle=3))
    best = Judge(problem)

    def batch(t, state, action, outcomes):
        steps = (problem.step(t, state, action, outcome) for outcome in outcomes)
        return [reward + 0.7 * best(t + 1, after) for after, reward in steps]

    for form in ({"expectation": best.q_value}, {"batch": batch}):
        oracle = FlowOracle(problem, ValuePenalty(problem, best, **form))
        proof = certify(oracle, GreedyPolicy(problem, best, **form), 8, 0)
        assert [*proof.bound.samples, *proof.policy.samples] == pytest.approx(
            [best.at_start()] * 16
        )


@pytest.mark.parametrize("horizon", [Periods(5, 0.8), Endless(0.8)], ids=repr)
def test_tuning_finds_the_weight_of_a_users_penalty(horizon):
    problem = Coin(horizon)
    tuned = tune_penalty(problem, lambda t, state, call, coin: 4.0 * (call == coin) - 2, 40, 0)
    assert tuned.weights == pytest.approx([0.25], abs=0.01)
    oracles = {"tuned": FlowOracle(problem, tuned.penalty), "none": FlowOracle(problem, Penalty())}
    tight, plain = (one.bound.mean for one in compare_bounds(oracles, 20, 0).bounds)
    assert [tight, plain / 2] == pytest.approx([Judge(problem).at_start()] * 2, rel=0.02)


@pytest.mark.parametrize("horizon", HORIZONS, ids=repr)
def test_with_optimal_values_the_bounds_of_actions_are_their_q_values(horizon):
    problem = Cyclic(5, horizon)
    fitted, best, t = fit(problem, 0), Judge(problem), (FAR - 1) * (horizon > 1e9)
    found = bound_actions(fitted.oracle, fitted.policy, 12, 0, t=t, state=0).actions
    truths = [best.q_value(t, 0, one.action) for one in found]
    assert [one.bound.mean for one in found] == pytest.approx(truths)
    assert [one.ruled_out for one in found] == [truth > best(t, 0) + 1e-9 for truth in truths]


@pytest.mark.parametrize("horizon", HORIZONS, ids=repr)
def test_the_periods_gaps_add_up_to_what_a_rule_loses(horizon):
    problem = Cyclic(6, horizon)
    oracle, rule = fit(problem, 0).oracle, first_action(problem)
    traced = gap_by_period(SweepOracle(problem, oracle.penalty), rule, 80, 0)
    assert sum(one.mean for one in traced.periods) == pytest.approx(traced.gap.mean)
    assert within(traced.gap, Judge(problem).at_start() - Judge(problem, rule).at_start())


@pytest.mark.parametrize("horizon", [Periods(6, 0.8), Endless(0.8)], ids=repr)
def test_a_rolling_horizon_on_optimal_values_is_optimal(horizon):
    problem = Wear(horizon)
    oracle = SweepOracle(problem, fit(problem, 0).penalty)
    proof = certify(oracle, RollingHorizonPolicy(oracle), 10, 0)
    assert proof.policy.samples == pytest.approx(Judge(problem).at_start())


def test_a_rule_that_reads_the_period_is_judged_as_it_is():
    def renew_at_first(t, wear, rng):
        return "renew" if t < 3 else "run"

    problem = Wear()
    later = Judge(problem, first_action(problem))(0, 0)
    value = evaluate_policy(problem, renew_at_first, 400, 0)
    assert within(value, -2 * (1 + 0.8 + 0.8**2) + 0.8**3 * later)


@pytest.mark.parametrize(
    ("horizon", "calls", "workers"), [(Endless(0.8), 40, None), (Endless(), 1200, 2)], ids=repr
)
def test_workers_and_a_checkpoint_change_no_sample(horizon, calls, workers, tmp_path):
    problem, left = Wear(horizon), [math.inf]

    def rule(t, wear, rng):
        left[0] -= 1
        if not left[0]:
            raise KeyboardInterrupt
        return "renew" if rng.random() < wear / 4 else "run"

    oracle = SweepOracle(problem, 0.5 * fit(problem, 0).penalty)
    alone, path = certify(oracle, rule, 12, 0), tmp_path / "run.json"
    left[0] = calls
    with pytest.raises(KeyboardInterrupt) as stop:
        certify(oracle, rule, 12, 0, checkpoint=path)
    assert 0 < stop.value.partial.gap.paths < 12
    resumed = certify(oracle, rule, 12, 0, checkpoint=path, workers=workers)
    assert resumed.gap.samples.tolist() == alone.gap.samples.tolist()
