"""Problems whose probabilities depend on the state and the action."""

from functools import cache

import numpy as np
import pytest

from pdmcts import Planner
from relaxations import (
    FlowOracle,
    ModelError,
    Scenario,
    TransitionProblem,
    ValuePenalty,
    check_problem,
    estimate_bound,
    fit,
    fit_values,
    load_values,
    solve_exact,
)
from tests.problems import best_of, brute_hindsight, within


class Chain(TransitionProblem):
    """Random tables, with repeated successors, early ends and transitions that cannot happen."""

    horizon = 4

    def __init__(self, seed, sense="max"):
        rng, self.sense = np.random.default_rng(seed), sense
        chances = rng.dirichlet(np.ones(3), (4, 5, 2))
        self.chances = np.concatenate([chances, np.zeros((4, 5, 2, 1))], axis=3).tolist()
        self.successors = rng.integers(5, size=(4, 5, 2, 4)).tolist()
        self.rewards = rng.normal(size=(4, 5, 2, 4)).tolist()

    def initial_state(self, rng):
        return 0

    def actions(self, t, state):
        return [] if state == 4 else [0, 1]

    def transitions(self, t, state, action):
        tables = self.chances, self.successors, self.rewards
        return zip(*(table[t][state][action] for table in tables), strict=True)

    def terminal_value(self, state):
        return 0.5 * state


def optimum(problem):
    @cache
    def value(t, state):
        if t == problem.horizon or not problem.actions(t, state):
            return problem.terminal_value(state)
        return best_of(problem)(
            sum(p * (r + value(t + 1, s)) for p, s, r in problem.transitions(t, state, action))
            for action in problem.actions(t, state)
        )

    return value(0, 0)


@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize("seed", range(3))
def test_exact_solution_and_certificate_are_those_of_plain_recursion(seed, sense):
    problem = Chain(seed, sense)
    exact, proof = solve_exact(problem), fit(problem, 0).certify(20)
    best = best_of(problem)(exact.action_value(0, 0, action) for action in (0, 1))
    assert [exact.value, best, proof.bound.mean, proof.policy.mean] == pytest.approx(
        [optimum(problem)] * 4
    )
    assert proof.gap.exact
    assert check_problem(problem, seed=0, steps=300).ok


def test_any_values_give_the_inner_optimum_of_enumeration_and_a_valid_bound():
    problem = Chain(4)
    penalty = ValuePenalty(problem, lambda t, state: (state - t) ** 2 / 10)
    oracle = FlowOracle(problem, penalty)
    for scenario in (Scenario.draw(problem, 0, n) for n in range(10)):
        best = brute_hindsight(problem, 0, 0, scenario, penalty.on(scenario))
        assert oracle.solve(0, 0, scenario).value == pytest.approx(best)
    assert estimate_bound(oracle, 100, 0).high > optimum(problem)


def test_steps_follow_the_listed_chances():
    problem, spots = Chain(1), (np.arange(10_000) + 0.5) / 10_000
    rewards = [problem.step(0, 0, 1, spot)[1] for spot in spots]
    for chance, _, reward in problem.transitions(0, 0, 1):
        assert rewards.count(reward) / 10_000 == pytest.approx(chance, abs=2e-4)


def test_learned_and_reloaded_values_serve_a_certificate_and_a_plan(tmp_path):
    problem = Chain(2)
    fit_values(problem, seed=0, paths=100).save(tmp_path / "values.json")
    fitted = fit(problem, 0, values=load_values(problem, tmp_path / "values.json"))
    assert within(fitted.certify(30).bound, optimum(problem))
    decision = Planner(problem, fitted.oracle, fitted.policy, seed=0).plan(0, 0, 50)
    assert solve_exact(problem).action_value(0, 0, decision.action) == pytest.approx(
        optimum(problem)
    )


@pytest.mark.parametrize(
    ("listed", "words"),
    [
        ([(0.5, 0, 1.0), (0.4, 1, 0.0)], "add up to 0.9"),
        ([(1.5, 0, 1.0), (-0.5, 1, 0.0)], "at least 0"),
        ([(1.0, 0, 1.0, False)], r"List \(probability, next_state, reward\)"),
        ([(1.0, [0], 1.0)], "cannot be hashed"),
        ([(1.0, 0, float("inf"))], "finite number"),
        ([], "no actions"),
    ],
)
def test_faulty_transitions_are_named(listed, words):
    class Faulty(Chain):
        def transitions(self, t, state, action):
            return listed

    for run in (solve_exact, fit):
        with pytest.raises(ModelError, match=rf"transitions\(t=0.*{words}"):
            run(Faulty(0))
