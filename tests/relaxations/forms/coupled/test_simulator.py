import math
from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

from relaxations import InputError, Scenario, TooLargeError, check_problem, fit, solve_exact
from relaxations.forms.coupled.tables import diagrams
from relaxations.problems.problem import count
from tests.relaxations.forms.coupled.parts import (
    Budgeted,
    Machines,
    RandomParts,
    any_root,
    at_start,
    fits,
    joint_actions,
    lookahead,
    true_values,
)


@pytest.mark.parametrize("edges", [diagrams.MAX_EDGES, 0])
@pytest.mark.parametrize("seed", range(12))
def test_the_actions_are_exactly_those_within_the_limits(seed, edges, monkeypatch):
    monkeypatch.setattr(diagrams, "MAX_EDGES", edges)
    problem, rng = RandomParts(seed, parts=4), np.random.default_rng(seed)
    for t, state in (any_root(problem, rng) for _ in range(4)):
        actions, known = problem.actions(t, state), joint_actions(problem, t, *state)
        assert list(actions) == known
        assert (len(actions), actions[-1], actions[1:3]) == (len(known), known[-1], known[1:3])
        assert [a for a in np.ndindex(3, 3, 3, 3) if a in actions] == sorted(known)


def test_very_many_actions_are_counted_and_indexed_without_listing():
    problem = Machines(200, crews=30, horizon=1)
    actions = problem.actions(0, problem.initial_state(np.random.default_rng(0)))
    assert count(actions) == sum(math.comb(200, k) for k in range(31))
    assert actions[-1] == ("repair",) * 30 + ("run",) * 170
    assert actions[10**30] in actions
    assert actions[10**30] > actions[10**30 + 1]  # "run" comes first, and sorts last.
    assert ("repair",) * 31 + ("run",) * 169 not in actions
    assert "run" not in actions


def test_where_the_actions_cannot_be_counted_each_index_still_gives_one_that_fits():
    problem, rng = Budgeted(40, crews=12, horizon=2), np.random.default_rng(0)
    state = problem.initial_state(rng)
    actions = problem.actions(0, state)
    drawn = [actions[int(rank)] for rank in rng.integers(count(actions), size=30)]
    assert len(set(drawn)) == 30
    assert all(action in actions and fits(problem, 0, *state, action) for action in drawn)
    assert actions[5] == ("run",) * 37 + ("repair", "run", "repair")


def test_steps_follow_the_parts_own_chances_independently():
    problem, rng = Machines(2), np.random.default_rng(1)
    state, outcomes = ((1, 2), None), [problem.sample(0, rng) for _ in range(1500)]
    outcomes += [Scenario.draw(problem, 0, index).outcomes[0] for index in range(1500)]
    seen = Counter(problem.step(0, state, ("run", "run"), outcome) for outcome in outcomes)
    counts = [seen[((one, other), None), 16.0] for one in (1, 2) for other in (2, 3)]
    assert chisquare(counts, 3000 * np.outer([0.75, 0.25], [0.65, 0.35]).ravel()).pvalue > 1e-4


def test_every_period_has_its_own_signals_the_first_too():
    problem = RandomParts(1)
    scenarios = [Scenario.draw(problem, 0, index) for index in range(2000)]
    for t, chances in enumerate(problem.chances):
        seen = Counter((s.outcomes[t - 1] if t else s.start).signal for s in scenarios)
        assert chisquare([seen["calm"], seen["busy"]], 2000 * np.array(chances)).pvalue > 1e-4


@pytest.mark.parametrize("seed", [1, 3])
def test_the_simulator_and_the_penalty_keep_the_contract(seed):
    problem = RandomParts(seed, horizon=2)
    assert check_problem(problem, fit(problem, 0).penalty, seed=0, steps=20).ok


@pytest.mark.parametrize("seed", range(10))
def test_the_exact_solution_is_that_of_plain_recursion_from_any_state(seed):
    problem, rng = RandomParts(seed), np.random.default_rng(seed)
    exact, known = solve_exact(problem), true_values(problem)
    assert exact.value == pytest.approx(at_start(problem, known))
    for t, state in (any_root(problem, rng) for _ in range(3)):
        action = problem.actions(t, state)[-1]
        assert exact.state_value(t, state) == pytest.approx(known(t, state))
        assert exact.action_value(t, state, action) == pytest.approx(
            lookahead(problem, known, t, *state, action)
        )


def test_many_parts_are_too_large_to_solve_exactly():
    with pytest.raises(TooLargeError, match="limit of solve_exact"):
        solve_exact(Machines(40, 4))


@pytest.mark.parametrize(
    ("state", "words"),
    [(7, "no state"), (((0, 0), None), "each of the 4 parts"), (((0,) * 4, "rain"), "signals")],
)
def test_a_foreign_state_is_refused_before_it_reaches_a_kernel(state, words):
    with pytest.raises(InputError, match=words):
        Machines().actions(0, state)


def test_a_foreign_action_or_outcome_is_refused():
    problem, rng = Machines(2), np.random.default_rng(0)
    state, outcome = problem.initial_state(rng), problem.sample(0, rng)
    with pytest.raises(InputError, match="not on offer"):
        problem.step(0, state, ("run", "sell"), outcome)
    with pytest.raises(InputError, match="no outcome"):
        problem.step(0, state, ("run", "run"), ((0.5,), None))
