"""The long-run average: its optimum, its bound, and the average of a user's rule."""

import numpy as np
import pytest

from relaxations import (
    Endless,
    FlowOracle,
    InputError,
    ModelError,
    PdmctsError,
    SweepOracle,
    TransitionProblem,
    ValuePenalty,
    bound_actions,
    certify,
    compare_bounds,
    estimate_bound,
    evaluate_policy,
    fit,
    fit_values,
    gap_by_period,
    solve_exact,
    tune_penalty,
)
from relaxations.tables import policy_iteration
from tests.horizons import FAR, ByTransitions, Cyclic, Judge, Wear, first_action, is_valid
from tests.problems import Coin, Unlisted, within
from tests.relaxations.forms.coupled.parts import Machines
from tests.relaxations.forms.stages.problems import Lots


class Restarting(Cyclic):
    """Any step may lead back to the start, so every policy has one recurrent class."""

    def __init__(self, seed, cycle):
        super().__init__(seed, Endless(cycle=cycle), ends=False)

    def outcomes(self, t):
        return [(outcome, 0.9 * p) for outcome, p in super().outcomes(t)] + [(2, 0.1)]

    def step(self, t, state, action, outcome):
        return (0, 0.0) if outcome == 2 else super().step(t, state, action, outcome)


def chain(moves, rewards, start=0):
    return TransitionProblem.from_arrays(list(moves), rewards, Endless(), start)


@pytest.mark.parametrize("seed", range(6))
def test_the_optimal_average_is_proved_and_a_plain_rule_is_judged_exactly(seed):
    inner = Restarting(seed, cycle=1 + seed % 3)
    problem, rule = ByTransitions(inner) if seed > 2 else inner, first_action(inner)
    best, ruled, solution = Judge(inner).gain(0), Judge(inner, rule).gain(0), solve_exact(problem)
    assert [solution.low, solution.value, solution.high] == pytest.approx([best] * 3)
    fitted = fit(problem, 0)
    for options in ({}, {"t": FAR, "state": 4}):
        proof = certify(fitted.oracle, rule, 5, 0, **options)
        assert [proof.bound.mean, proof.policy.mean] == pytest.approx([best, ruled])
        assert proof.gap.exact
    assert str(fitted.certify(5)).startswith("The policy is optimal")
    q_values = [solution.action_value(FAR, 3, action) for action in inner.actions(FAR, 3)]
    assert (min if seed % 2 else max)(q_values) == pytest.approx(solution.state_value(FAR, 3))


@pytest.mark.parametrize("seed", range(4))
def test_any_values_give_a_valid_bound_on_the_average(seed):
    problem, noise = (
        Restarting(seed, cycle=1 + seed // 2),
        np.random.default_rng(seed).normal(size=5),
    )
    best, relative = Judge(problem).gain(0), solve_exact(problem).state_value
    for size, shift, scale in ((0.01, 50, 1), (0.01, -50, 1), (30, 0, 1), (1, 9, -0.5), (0, 0, 0)):
        penalty = ValuePenalty(
            problem, lambda t, s, a=size, b=shift: relative(t, s) + a * noise[s] + b
        )
        bound = estimate_bound(SweepOracle(problem, scale * penalty), 20, 0)
        assert is_valid(bound, problem, best)
        assert size != 0.01 or bound.mean == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize("states", [2, 7, 300])
def test_a_periodic_chain_converges(states):
    ring = chain([np.roll(np.eye(states), 1, axis=1)], np.arange(states)[:, None])
    assert solve_exact(ring).value == pytest.approx((states - 1) / 2, rel=1e-10)


@pytest.mark.parametrize("discount", [None, 0.9999])
def test_a_chain_that_mixes_slowly_is_finished_by_direct_solves(discount, monkeypatch):
    howard, calls = policy_iteration._howard, []
    monkeypatch.setattr(policy_iteration, "_howard", lambda *a: calls.append(1) or howard(*a))
    moves = np.array([[[1 - p, p], [2e-4, 1 - 2e-4]] for p in (1e-4, 6e-4)])
    rewards = np.array([[0, -0.1], [1, 0.5]])
    solved = solve_exact(TransitionProblem.from_arrays(list(moves), rewards, Endless(discount)))
    pushing = np.eye(2) - (discount or 0) * moves[1]
    truth = np.linalg.solve(pushing, [-0.1, 1])[0] if discount else 0.75 - 0.25 * 0.1
    assert solved.value == pytest.approx(truth, rel=1e-9)
    assert calls


def test_an_average_that_depends_on_the_start_is_refused_by_name():
    fork = np.array([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]])
    for solve in (solve_exact, fit):
        with pytest.raises(ModelError, match=r"1 from 1 and 2 from 2.*multichain"):
            solve(chain([fork], [[0], [1], [2]]))
    assert solve_exact(chain([fork], [[0], [2], [2]])).value == pytest.approx(2)


def test_a_rule_with_two_recurrent_classes_gets_the_mean_of_their_averages():
    problem = chain([np.eye(2), np.eye(2)[::-1]], [[1, 0], [3, 0]], start=[0.25, 0.75])
    assert evaluate_policy(problem, lambda t, state, rng: 0, 4, 0).mean == pytest.approx(2.5)


def test_a_random_rule_is_simulated_and_says_so():
    def rule(t, wear, rng):
        return "renew" if rng.random() < 0.25 else "run"

    problem = Wear(Endless())
    moves = 0.375 * (np.eye(5) + np.eye(5)[[1, 2, 3, 4, 4]]) + 0.25 * np.eye(5)[0]
    truth = np.linalg.matrix_power(moves, 200)[0] @ (0.75 * (9.5 - 2.5 * np.arange(5)) - 0.5)
    proof = certify(fit(problem, 0).oracle, rule, 20, 0)
    assert within(proof.policy, truth)
    assert not proof.policy.exact
    assert "The policy draws" in str(proof)


@pytest.mark.parametrize("every", [5, 10, 25])
def test_a_rule_by_the_calendar_is_not_taken_for_one_of_the_state(every):
    def rule(t, wear, rng):
        return "renew" if t % every == every - 1 else "run"

    value = evaluate_policy(Wear(Endless()), rule, 20, 0)
    assert not value.exact
    assert within(value, Judge(Wear(Endless(cycle=every)), rule).gain(0))


def test_the_analyses_of_an_average_are_in_its_own_terms():
    problem = Wear(Endless())
    fitted, solution, rule = fit(problem, 0), solve_exact(problem), first_action(problem)
    run, renew = bound_actions(fitted.oracle, fitted.policy, 5, 0, state=4).actions
    assert run.bound.mean - renew.bound.mean == pytest.approx(-0.5 - solution.value)
    assert (run.ruled_out, renew.ruled_out) == (True, False)
    traced = gap_by_period(SweepOracle(problem, fitted.penalty), rule, 3, 0, state=4)
    assert traced.gap.mean == pytest.approx(solution.value + 0.5)


def test_tuning_takes_the_average_from_hindsights_to_the_optimum():
    problem = Coin(Endless())
    tuned = tune_penalty(problem, lambda t, state, call, coin: 4.0 * (call == coin) - 2, 10, 0)
    oracles = {"tuned": FlowOracle(problem, tuned.penalty), "none": FlowOracle(problem)}
    bounds = [one.bound.mean for one in compare_bounds(oracles, 4, 0).bounds]
    assert bounds == pytest.approx([0.5, 1], abs=0.01)


@pytest.mark.parametrize(
    "problem",
    [
        Unlisted(Wear(Endless())),
        Cyclic(0, Endless()),
        Machines(40, 4, Endless()),
        type("Endlessly", (Lots,), {"horizon": Endless()})(),
    ],
    ids=["drawn", "ending", "coupled", "stages"],
)
def test_other_problems_are_told_to_use_a_discount_near_1(problem):
    for solve in (fit, solve_exact, lambda one: evaluate_policy(one, first_action(one), 2)):
        with pytest.raises(PdmctsError, match="discount near 1"):
            solve(problem)


def test_optimal_values_are_not_passed_off_as_a_rules_own():
    with pytest.raises(InputError, match="only its optimal values"):
        fit_values(problem := Wear(Endless()), first_action(problem), rounds=0)
