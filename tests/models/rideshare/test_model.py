import networkx as nx
import numpy as np
import pytest

from models.rideshare import (
    Accept,
    Busy,
    City,
    Drive,
    Fares,
    Idle,
    Move,
    RideShare,
    TableValues,
    roads,
)
from relaxations import (
    FlowOracle,
    GreedyPolicy,
    InputError,
    Scenario,
    SweepOracle,
    TooLargeError,
    ValuePenalty,
    estimate_bound,
    evaluate_policy,
    fit,
    fit_values,
    solve_exact,
)
from relaxations.penalties.episodes import Player
from tests.data import public
from tests.problems import Listed, brute_hindsight, replay, within

VILLAGE = City(
    locations=[[0, 0], [1, 0], [2, 0], [3, 0], [1, 1], [3, 1], [4, 2]],
    roads=[[0, 1], [0, 4], [1, 2], [1, 4], [2, 3], [2, 4], [2, 5], [3, 5], [5, 6]],
    trips=[[0, 6], [1, 2], [1, 2], [3, 3], [6, 4]],
    start=1,
)


@pytest.fixture(scope="module")
def austin():
    return City.load(public("cities/austin.json"))


def any_values(problem, seed=0):
    return TableValues(problem, np.random.default_rng(seed).uniform(0, 9, (problem.horizon, 7)))


@pytest.mark.parametrize(
    ("horizon", "optimum"), [(1, 5.001000), (3, 8.908536), (8, 16.975930), (40, 67.198245)]
)
def test_the_village_has_its_reference_values_by_both_solvers(horizon, optimum):
    problem = RideShare(VILLAGE, "D5", horizon)
    assert solve_exact(problem).value == pytest.approx(optimum, abs=1e-6)
    assert solve_exact(Listed(problem)).value == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize(
    ("instance", "optimum", "hindsight"),
    [("D5", 56.491340, 68.89), ("D10", 68.317490, 83.11), ("D15", 72.624963, 88.47)],
)
def test_austin_has_its_reference_values_and_is_certified_tightly(
    austin, instance, optimum, hindsight
):
    problem = RideShare(austin, instance)
    assert solve_exact(problem).value == pytest.approx(optimum, abs=1e-6)
    plain = estimate_bound(SweepOracle(problem), 1000, 0)
    assert abs(plain.mean - hindsight) < 3 * np.hypot(plain.stderr, 0.15)
    proof = fit(problem, 0).certify(200)
    assert proof.gap.high <= 0.0025 * optimum
    assert proof.policy.low <= optimum <= proof.bound.high


def test_austins_action_values_are_every_paths_bounds_under_optimal_values(austin):
    problem = RideShare(austin, "D5")
    exact, state = solve_exact(problem), problem.idle(564, [(861, 613), (633, 564)])
    actions = [Move(564), Move(521), Move(563), Accept(861, 613), Accept(633, 564)]
    optimal = pytest.approx([46.267017, 46.101111, 46.001452, 22.860000, 43.937798], abs=1e-6)
    assert list(problem.actions(10, state)) == actions
    assert [exact.action_value(10, state, action) for action in actions] == optimal
    oracle = FlowOracle(problem, ValuePenalty(problem, exact.state_value))
    for index in range(10):
        assert oracle.bounds(10, state, actions, Scenario.draw(problem, 0, index)) == optimal
    assert estimate_bound(oracle, 20, 0).samples == pytest.approx(np.full(20, exact.value))


def test_a_ride_pays_its_fare_at_once_and_each_road_as_it_is_driven():
    problem = RideShare(VILLAGE, fares=Fares(base=1, per_mile=4, cost_per_mile=2))
    state, steps, action = problem.idle(2, [(0, 4)]), [], Accept(0, 4)
    for t in range(3):
        state, reward = problem.step(t, state, action, [(3, 3)])
        steps.append((state, reward))
        action = Drive()
    assert steps == [(Busy(1, 0, 4), 2.0), (Busy(0, None, 4), -1.0), (Idle(4, ((3, 3),)), -1.0)]
    assert problem.step(0, problem.idle(3, [(3, 3)]), Accept(3, 3), []) == (Idle(3, ()), 1.0)


@pytest.mark.parametrize("weights", [(), (1.0,), (0.7, -0.4)])
def test_the_compact_network_equals_the_generic_one_and_enumeration(weights):
    problem = RideShare(VILLAGE, "D5", 5)
    plain, tables = Listed(problem), [any_values(problem, n) for n in range(len(weights))]

    def penalty(owner):
        return sum(w * ValuePenalty(owner, v) for w, v in zip(weights, tables, strict=True)) or None

    generic = SweepOracle(plain, penalty(plain))
    oracles = [generic, SweepOracle(problem, penalty(problem))]
    oracles += [FlowOracle(problem, penalty(problem), reduce=reduce) for reduce in (True, False)]
    for index in range(4):
        scenario = Scenario.draw(problem, 0, index)
        charge = generic.penalty.on(scenario)
        for t, state in [(2, Busy(0, 1, 2)), (4, problem.idle(6)), (0, scenario.start)]:
            actions = problem.actions(t, state)
            best = [brute_hindsight(plain, t, state, scenario, charge, a) for a in actions]
            for oracle in oracles:
                solution = oracle.solve(t, state, scenario)
                earned = replay(plain, t, state, scenario, solution.actions, charge)
                assert (solution.value, earned) == pytest.approx((max(best), max(best)))
                assert oracle.bounds(t, state, actions, scenario) == pytest.approx(best)


def test_a_scenario_written_by_hand_may_have_any_number_of_requests():
    problem = RideShare(VILLAGE, "D5", 3)
    scenario = Scenario(((), ((0, 6), (1, 2), (3, 3)), ((1, 2),)), problem.idle(1))
    expected = brute_hindsight(problem, 0, scenario.start, scenario)
    assert SweepOracle(problem).solve(0, scenario.start, scenario).value == pytest.approx(expected)


def test_a_penalty_that_the_compact_network_cannot_price_is_honoured_with_a_warning():
    problem = RideShare(VILLAGE, "D5", 6)
    exact = solve_exact(problem)
    with pytest.warns(UserWarning, match="slow"):
        oracle = FlowOracle(problem, ValuePenalty(problem, lambda t, s: exact.state_value(t, s)))
    assert estimate_bound(oracle, 5, 0).samples == pytest.approx(np.full(5, exact.value))


def test_a_subclass_with_other_dynamics_does_not_inherit_the_shortcuts():
    class Doubled(RideShare):
        def step(self, *arguments):
            state, reward = super().step(*arguments)
            return state, 2 * reward

    assert solve_exact(Doubled(VILLAGE, "D5", 3)).value == pytest.approx(2 * 8.908536, abs=1e-5)


def test_a_subclass_of_table_values_is_not_priced_as_its_parent():
    class Halved(TableValues):
        def charge(self, *step):
            return super().charge(*step) / 2

    problem = RideShare(VILLAGE, "D5", 4)
    values = any_values(problem)
    with pytest.warns(UserWarning, match="slow"):
        oracle = SweepOracle(problem, ValuePenalty(problem, Halved(problem, values.table)))
    halved = SweepOracle(problem, 0.5 * ValuePenalty(problem, values))
    question = (0, problem.idle(1), Scenario.draw(problem, 0, 0))
    assert oracle.solve(*question).value == pytest.approx(halved.solve(*question).value)


def test_values_of_another_instance_do_not_bring_their_expectation_along():
    problem, other = RideShare(VILLAGE, "D5", 4), RideShare(VILLAGE, "D10", 4)
    charge = ValuePenalty(problem, any_values(other)).on(Scenario.draw(problem, 0, 0))
    mean = sum(p * charge(0, problem.idle(1), Move(1), o) for o, p in problem.outcomes(0))
    assert mean == pytest.approx(0, abs=1e-12)


def test_the_compiled_rollout_and_greedy_policy_equal_the_readable_ones():
    problem = RideShare(VILLAGE, "D5", 12)
    values, penalty = any_values(problem), 0.5 * ValuePenalty(problem, any_values(problem, 1))
    compiled = problem.own_rollout(GreedyPolicy(problem, values), penalty)
    readable = Player(problem, GreedyPolicy(Listed(problem), values), penalty)
    for index in range(10):
        scenario = Scenario.draw(problem, 0, index)
        for root in [(0, scenario.start), (9, Busy(0, 6, 4))]:
            assert compiled(*root, scenario, None) == pytest.approx(readable(*root, scenario, None))


def test_fitted_tables_hold_the_values_of_their_policy_and_never_ask_the_judge(monkeypatch):
    monkeypatch.setattr("models.rideshare.problem.solve", None)
    problem = RideShare(VILLAGE, "D5", 8)
    greedy = GreedyPolicy(problem, any_values(problem))
    worth = evaluate_policy(problem, greedy, 3000, 0)
    for policy in (greedy, lambda *arguments: greedy(*arguments)):
        assert within(worth, fit_values(problem, policy, 0, rounds=0).table[0, 1], errors=5)
    hindsight = fit_values(problem, seed=0, rounds=0, paths=20_000).table[0, 1]
    assert within(estimate_bound(SweepOracle(problem), 2000, 0), hindsight)
    assert fit_values(problem, seed=0).table[0, 1] == pytest.approx(16.975930, rel=0.01)


def test_a_city_too_large_for_all_pairs_gives_the_same_answers(monkeypatch):
    city = City.made_up(1, 60, 200)
    whole = fit(RideShare(city, "D10", 10), 0).certify(5), solve_exact(RideShare(city, "D10", 10))
    monkeypatch.setattr(roads, "CACHE_BYTES", 3 * 60)
    problem = RideShare(city, "D10", 10)
    assert (fit(problem, 0).certify(5), solve_exact(problem)) == whole
    lengths = dict(nx.all_pairs_shortest_path_length(city.to_networkx()))
    assert all(
        problem._driving.roads.distance(i, j) == lengths[i][j] for i in lengths for j in lengths
    )


def test_a_city_more_than_255_roads_across_has_true_distances():
    line = City([[x, 0] for x in range(300)], [[x, x + 1] for x in range(299)], [[0, 299]], 0)
    assert solve_exact(RideShare(line, "D5", 2)).value == pytest.approx(2.4 + 299 * 1.01 - 0.025)


def test_bad_input_is_named():
    problem = RideShare(VILLAGE)
    for act, cause in [
        (lambda: problem.idle(7), "location"),
        (lambda: problem.idle(0, [(0, -1)]), "destination"),
        (lambda: RideShare(VILLAGE, "D7"), "instance"),
        (lambda: RideShare(VILLAGE, horizon=0), "horizon"),
        (lambda: TableValues(problem, np.zeros((3, 7))), "40 rows"),
        (lambda: TableValues(problem, np.full((40, 7), np.nan)), "finite"),
    ]:
        with pytest.raises(InputError, match=cause):
            act()
    with pytest.raises(TooLargeError, match="cell-periods"):
        RideShare(City.made_up(0, 2000, 10), horizon=20_000)
