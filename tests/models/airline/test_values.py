import json

import numpy as np
import pytest

from models.airline import Airline, Market
from models.airline.values import LegValues
from relaxations import (
    Estimate,
    GreedyPolicy,
    InputError,
    Penalty,
    Scenario,
    ValuePenalty,
    fit_values,
    load_values,
    solve_exact,
)
from relaxations.penalties.episodes import Player
from tests.models.airline.markets import any_values, random_root, tiny


def lookahead(problem, values, t, state, action):
    steps = [(problem.step(t, state, action, seen), chance) for seen, chance in problem.outcomes(t)]
    return sum(chance * (reward + values(t + 1, after)) for (after, reward), chance in steps)


@pytest.mark.parametrize("seed", range(4))
def test_closed_forms_equal_enumeration(seed):
    problem, rng = tiny(seed), np.random.default_rng(seed)
    values = any_values(problem, seed)
    start = sum(chance * values(0, state) for state, chance in problem.initial_states())
    assert values.expected_start() == pytest.approx(start)
    for t, state in (random_root(problem, rng) for _ in range(100)):
        worths = {a: lookahead(problem, values, t, state, a) for a in problem.actions(t, state)}
        assert {a: values.expected(t, state, a) for a in worths} == pytest.approx(worths)
        assert worths[values.greedy(t, state)] == pytest.approx(max(worths.values()))


def test_legs_that_share_no_request_have_the_optimal_values():
    rng = np.random.default_rng(0)
    fares = {(1, 0, 0): 10, (1, 0, 1): 45, (0, 1, 0): 20, (0, 1, 1): 30}
    problem = Airline(Market({(1, 0): 3, (0, 1): 20}, fares, rng.random((9, 4)) / 4))
    values, exact = fit_values(problem), solve_exact(problem)
    for t, state in (random_root(problem, rng) for _ in range(40)):
        assert values(t, state) == pytest.approx(exact.state_value(t, state))


@pytest.mark.parametrize("seed", range(3))
def test_fitting_lowers_the_lagrangian_bound_but_not_below_the_optimum(seed):
    problem = tiny(seed)
    even, fitted = (fit_values(problem, rounds=rounds).lagrangian_bound for rounds in (0, None))
    assert solve_exact(problem).value <= fitted < even


@pytest.mark.parametrize("seed", range(3))
def test_coupled_means_are_exact_where_the_seats_left_are_certain(seed):
    problem = tiny(seed, periods=1)
    assert fit_values(problem).expected_start() == pytest.approx(solve_exact(problem).value)


def test_coupled_means_give_a_better_policy_than_the_legs_on_their_own():
    problem = Airline()
    coupled = fit_values(problem)
    penalty, scenarios = ValuePenalty(problem, coupled), range(1000)
    better, plain = (
        problem.own_rollout(GreedyPolicy(problem, values), penalty)
        for values in (coupled, LegValues(problem, coupled.split))
    )
    questions = [(0, s.start, s, None) for s in (Scenario.draw(problem, 1, n) for n in scenarios)]
    assert Estimate.of([better(*asked) - plain(*asked) for asked in questions]).low > 0


def test_a_given_policy_gets_its_own_values():
    values = fit_values(tiny(0), lambda t, state, rng: "refuse", seed=1, rounds=0, paths=10)
    assert values(0, tiny(0).booking()) == 0


def test_saved_values_come_back_and_fit_no_other_airline(tmp_path):
    problem, path = tiny(1), tmp_path / "values.json"
    values = fit_values(problem)
    values.save(path)
    loaded = load_values(tiny(1), path)
    assert (loaded.table == values.table).all()
    assert (loaded.means == values.means).all()
    with pytest.raises(InputError, match="another problem"):
        load_values(tiny(2), path)
    document = json.loads(path.read_text())
    document["content"]["split"].pop()
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="damaged"):
        load_values(problem, path)


@pytest.mark.parametrize("problem", [tiny(0), tiny(1), Airline()])
def test_compiled_rollouts_equal_plain_play(problem):
    rng, policy = np.random.default_rng(2), GreedyPolicy(problem, fit_values(problem))
    one, other = (ValuePenalty(problem, any_values(problem, seed)) for seed in (1, 2))
    for penalty in (Penalty(), one, 0.7 * one - 0.4 * other):
        compiled, plain = problem.own_rollout(policy, penalty), Player(problem, policy, penalty)
        for index in range(30):
            question = (*random_root(problem, rng), Scenario.draw(problem, 3, index), rng)
            assert compiled(*question) == pytest.approx(plain(*question), abs=1e-8)


def test_other_policies_and_penalties_get_no_compiled_rollout():
    problem = tiny(0)
    greedy = GreedyPolicy(problem, fit_values(problem))
    assert problem.own_rollout(lambda t, state, rng: "refuse", Penalty()) is None
    assert problem.own_rollout(greedy, ValuePenalty(problem, lambda t, state: 1.0)) is None
