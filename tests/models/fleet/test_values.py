import itertools
import json
import pickle

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from models.fleet import Fleet
from models.fleet.matching import match
from models.fleet.values import Crowding, FleetValues
from models.rideshare import Busy, City, Drive, Fares
from relaxations import (
    GreedyPolicy,
    InputError,
    Penalty,
    Scenario,
    ValuePenalty,
    fit,
    fit_values,
    load_values,
)
from relaxations.penalties.episodes import Player, walk
from relaxations.penalties.policies import RandomPolicy
from tests.models.fleet.towns import LANE, TOWN, arbitrary_values

FEW_TRIPS = City(TOWN.locations, TOWN.roads, TOWN.trips[[0, 0, 1, 2, 3, 4]], TOWN.start)


def random_steps(problem, episodes):
    rng = np.random.default_rng(0)
    for index in range(episodes):
        scenario = Scenario.draw(problem, 1, index)
        for step in walk(problem, RandomPolicy(problem), (0, scenario.start), scenario, rng):
            yield scenario, step


@pytest.mark.parametrize(
    "make_values", [arbitrary_values, lambda p, seed: fit_values(p, seed=seed)]
)
def test_the_penalty_has_mean_zero_by_enumeration(make_values):
    problem = Fleet(FEW_TRIPS, 4, (3, 3), 7)
    values = make_values(problem, 1)
    penalty, spread = ValuePenalty(problem, values), 0.0
    assert values.means.prices.sum() > 0
    for scenario, (t, state, action, *_) in random_steps(problem, 2):
        charge, (outcomes, chances) = penalty.on(scenario), zip(*problem.outcomes(t), strict=True)
        charges = [charge(t, state, action, outcome) for outcome in outcomes]
        assert np.dot(charges, chances) == pytest.approx(0, abs=1e-9)
        spread += np.ptp(charges)
    assert spread > 1
    starts = [p * penalty.at_start(Scenario((), start)) for start, p in problem.initial_states()]
    assert sum(starts) == pytest.approx(0, abs=1e-9)


def best_matching(gains):
    kept = np.maximum(gains, 0)
    return kept[linear_sum_assignment(kept, maximize=True)].sum()


@pytest.mark.parametrize("shape", list(itertools.product([0, 1, 3, 6], repeat=2)))
def test_the_matching_is_the_best_and_its_prices_are_what_each_request_adds(shape):
    rng = np.random.default_rng(0)
    for trial in range(60):
        gains = rng.normal(0.5, 2, shape).round(trial % 3)  # Whole numbers make many ties.
        gains[rng.random(shape) < 0.1] = -np.inf
        taken, prices = match(gains)
        pairs = [(request, driver) for driver, request in enumerate(taken) if request >= 0]
        assert len(dict(pairs)) == len(pairs)
        assert sum(gains[pair] for pair in pairs) == pytest.approx(best_matching(gains))
        without = [best_matching(np.delete(gains, k, axis=0)) for k in range(len(gains))]
        assert prices == pytest.approx(best_matching(gains) - np.array(without), abs=1e-9)


def test_without_crowding_the_greedy_action_is_the_best_of_all_joint_actions():
    problem = Fleet(TOWN, 3, "D5", 8)
    given = arbitrary_values(problem, 1)
    values = FleetValues(problem, given.market, given.means.own, Crowding(0.0, 1.0, 1.0))
    for _, (t, state, *_) in random_steps(problem, 4):
        best = max(values.expected(t, state, action) for action in problem.actions(t, state))
        assert values.expected(t, state, values.greedy(t, state)) == pytest.approx(best)


def test_crowding_parts_drivers_who_would_move_together():
    problem = Fleet(LANE, 2, (3, 1), 4)
    market, table = arbitrary_values(problem, 1).market, np.zeros((5, 3))
    for cost, places in [(0.0, {1}), (1.0, {0, 2})]:
        values = FleetValues(problem, market, table, Crowding(cost, 1.0, 1.0))
        assert {move.to for move in values.greedy(0, problem.state([1, 1]))} == places


def test_the_compiled_rollout_equals_the_readable_one():
    problem = Fleet(TOWN, 4, "D10", 9)
    first, second = arbitrary_values(problem, 1), arbitrary_values(problem, 2)
    policy = GreedyPolicy(problem, first)
    for penalty in (Penalty(), ValuePenalty(problem, first) - 0.4 * ValuePenalty(problem, second)):
        compiled, readable = problem.own_rollout(policy, penalty), Player(problem, policy, penalty)
        for scenario, step in random_steps(problem, 3):
            fewer = step.state._replace(requests=step.state.requests[:1])
            for start in [(step.t, fewer), (step.t + 1, step.successor)]:
                expected = readable(*start, scenario, None)
                assert compiled(*start, scenario, None) == pytest.approx(expected)
    assert problem.own_rollout(RandomPolicy(problem), Penalty()) is None
    assert problem.own_rollout(policy, Penalty(lambda *step: 0.0)) is None


@pytest.mark.parametrize("greedy", [True, False])
def test_the_candidates_are_few_and_legal_and_reach_every_action(greedy):
    problem, rng = Fleet(LANE, 3, (2, 2), 4), np.random.default_rng(0)
    state = problem.state([0, Busy(1, None, 2), 2], [(0, 2), (1, 1)])
    fitted = GreedyPolicy(problem, arbitrary_values(problem, 1))
    policy = fitted if greedy else lambda t, state, rng: fitted(t, state)
    calls = [problem.own_candidates(1, state, policy, rng) for _ in range(1000)]
    assert all(len(set(call)) == len(call) <= 4 for call in calls)
    assert all(call[0] == fitted(1, state) for call in calls)
    assert np.mean([len(call) for call in calls]) > 2
    assert set(itertools.chain(*calls)) == set(problem.actions(1, state))
    busy = problem.state([Busy(1, None, 2)] * 3)
    assert problem.own_candidates(1, busy, policy, rng) == [(Drive(),) * 3]


def test_neighbours_are_not_the_same_action_with_equal_drivers_swapped(monkeypatch):
    monkeypatch.setattr("models.fleet.candidates.UNIFORM_CHANCE", 0)
    problem, rng = Fleet(TOWN, 6, "D10", 8), np.random.default_rng(0)
    policy = GreedyPolicy(problem, arbitrary_values(problem, 1))
    state = problem.initial_state(rng)
    found = {action for _ in range(50) for action in problem.own_candidates(0, state, policy, rng)}
    assert all(action in problem.actions(0, state) for action in found)
    assert len({tuple(sorted(action)) for action in found}) == len(found) > 2


def test_a_large_crowd_does_not_price_all_the_value_away():
    problem = Fleet(City.made_up(cells=100), 25, "D15", 25)
    values = fit_values(problem, seed=1, rounds=0, paths=100)
    # Every request's whole fare is a bound that needs no prices at all.
    trips = problem.city.trips.tolist()
    every_fare = 25 * 5 * np.mean([problem._driving.fare(*trip) for trip in trips])
    assert values.expected_start() < every_fare


def test_values_survive_a_file_and_a_pickle(tmp_path):
    problem, path = Fleet(TOWN, 3, "D5", 6), tmp_path / "values.json"
    values = fit_values(problem, seed=1)
    values.save(path)
    for copy in (load_values(Fleet(TOWN, 3, "D5", 6), path), pickle.loads(pickle.dumps(values))):
        for _, (t, state, *_) in random_steps(problem, 2):
            assert (copy(t, state), copy.greedy(t, state)) == (
                values(t, state),
                values.greedy(t, state),
            )
    with pytest.raises(InputError, match="another problem"):
        load_values(Fleet(TOWN, 2, "D5", 6), path)
    document = json.loads(path.read_text())
    document["content"]["rivals"][0][0] = len(TOWN.locations)
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="damaged: rivals"):
        load_values(problem, path)


def test_a_fit_goes_on_from_its_own_policy_and_leaves_others_to_the_generic_one():
    problem = Fleet(TOWN, 3, "D5", 6)
    values = fit_values(problem, seed=1, rounds=0)
    policy = GreedyPolicy(problem, values)
    assert fit_values(problem, policy, 2, rounds=0).content() == values.content()
    assert (
        fit_values(problem, policy, 2, rounds=1).content()["adding"] != values.content()["adding"]
    )
    assert problem.own_values(RandomPolicy(problem), None, None, 1) is None


def test_the_fit_is_the_same_in_other_money():
    dollars = Fleet(TOWN, 3, "D5", 8)
    dearer = Fleet(TOWN, 3, "D5", 8, Fares(base=2.4 * 64, per_mile=2.02 * 64, cost_per_mile=3.2))
    one, other = (fit(problem, seed=1).certify(4) for problem in (dollars, dearer))
    assert np.array(other.gap.samples) == pytest.approx(64 * np.array(one.gap.samples), abs=1e-5)


def test_where_nothing_is_paid_the_gap_is_zero():
    problem = Fleet(LANE, 2, "D5", 3, Fares(base=0, per_mile=0))
    assert fit(problem, seed=1).certify(3).gap.mean == pytest.approx(0, abs=1e-9)
