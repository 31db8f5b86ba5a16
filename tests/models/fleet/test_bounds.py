import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import coo_array

from models.fleet import Fleet, shifts
from models.rideshare import Busy, Idle, RideShare
from relaxations import (
    FlowOracle,
    ModelError,
    Penalty,
    Scenario,
    SolverOptions,
    SweepOracle,
    ValuePenalty,
    estimate_bound,
    fit,
    solve_exact,
)
from relaxations.fitting.fit import default_oracle
from relaxations.penalties.episodes import Player, walk
from relaxations.penalties.policies import RandomPolicy
from relaxations.problems.problem import random_action
from tests.models.fleet.towns import LANE, TOWN, arbitrary_values
from tests.problems import all_scenarios, brute_hindsight, exact_bound, replay


def mixed_penalty(problem):
    first, second = (ValuePenalty(problem, arbitrary_values(problem, seed)) for seed in (1, 2))
    return 0.8 * first - 0.3 * second


PENALTIES = [lambda problem: Penalty(), mixed_penalty]


@pytest.mark.parametrize("make_penalty", PENALTIES)
@pytest.mark.parametrize(("drivers", "instance", "horizon"), [(2, (2, 1), 3), (3, (1, 2), 2)])
def test_the_milp_equals_enumeration_on_every_scenario(drivers, instance, horizon, make_penalty):
    problem = Fleet(LANE, drivers, instance, horizon)
    penalty = make_penalty(problem)
    oracle = default_oracle(problem, penalty)
    for scenario, _ in all_scenarios(problem):
        question, charge = (problem, 0, scenario.start, scenario), penalty.on(scenario)
        solution = oracle.solve(0, scenario.start, scenario)
        assert solution.value == pytest.approx(brute_hindsight(*question, charge))
        assert solution.value == pytest.approx(replay(*question, solution.actions, charge))


def test_the_optimum_lies_between_the_policy_and_the_bounds():
    problem = Fleet(LANE, 2, (2, 1), 5)
    fitted, best = fit(problem, seed=1), solve_exact(problem).value
    player = Player(problem, fitted.policy, Penalty())
    policy = sum(p * player(0, s.start, s, None) for s, p in all_scenarios(problem))
    penalised, hindsight = exact_bound(fitted.oracle), exact_bound(FlowOracle(problem))
    assert policy - 1e-9 <= best <= min(penalised, hindsight) + 1e-9


@pytest.mark.parametrize(
    ("t", "drivers", "requests"),
    [
        (0, [0, 2], [(0, 2), (1, 1), (2, 1)]),
        (1, [Busy(2, 0, 1), 1], []),
        (2, [Busy(2, 0, 2), Busy(0, 2, 0)], [(1, 1)]),
        (3, [1, 1], [(0, 2)]),
    ],
)
def test_the_compact_network_equals_the_generic_one(t, drivers, requests):
    problem = Fleet(LANE, 2, (2, 2), 4)
    penalty, state = mixed_penalty(problem), problem.state(drivers, requests)
    scenario, actions = Scenario.draw(problem, 1, t), list(problem.actions(t, state))
    with pytest.warns(UserWarning, match="cannot price"):
        generic = SweepOracle(problem, penalty.on(scenario))
    compact = FlowOracle(problem, penalty)
    expected = generic.bounds(t, state, actions, scenario)
    assert compact.bounds(t, state, actions, scenario) == pytest.approx(expected)
    assert compact.solve(t, state, scenario).value == pytest.approx(expected.max())


def whole_milp(problem, values, t, state, scenario):
    """The inner optimum from one-period steps of the ride-share model, with nothing pruned."""
    lone = RideShare(problem.city, "D5", problem.horizon)
    seen = {t: state.requests} | dict(enumerate(scenario.outcomes[t:], t + 1))
    entries, rewards, rows = [], [], {}
    layer = [d if isinstance(d, Busy) else Idle(d, state.requests) for d in state.drivers]
    sources = [rows.setdefault((t, driver), len(rows)) for driver in layer]
    for now in range(t, problem.horizon):
        following = {}
        for driver in dict.fromkeys(layer):
            for action in lone.actions(now, driver):
                after, reward = lone.step(now, driver, action, seen[now + 1])
                entries.append((rows[now, driver], len(rewards), 1))
                if now + 1 < problem.horizon:
                    following[after] = rows.setdefault((now + 1, after), len(rows))
                    entries.append((following[after], len(rewards), -1))
                if action in seen[now]:
                    entries.append(
                        (rows.setdefault((now, "taken", action), len(rows)), len(rewards), 1)
                    )
                rewards.append((reward, now + 1, after))
        layer = following
    lower = np.bincount(sources, minlength=len(rows)).astype(float)
    upper = lower.copy()
    for key, row in rows.items():
        if len(key) == 3:
            upper[row] = seen[key[0]].count(key[2])
    row, column, weight = zip(*entries, strict=True)
    rule = LinearConstraint(coo_array((weight, (row, column))), lower, upper)
    charges, constant = node_charges(problem, values, t, seen)
    net = [r - (charges[now, s.location] if isinstance(s, Idle) else 0) for r, now, s in rewards]
    best = milp(-np.array(net), constraints=rule, integrality=1, options={"mip_rel_gap": 0})
    return -best.fun - constant


def node_charges(problem, values, t, seen):
    charges, constant = np.zeros((problem.horizon + 1, len(problem.city.locations))), 0.0
    for now in range(t + 1, problem.horizon if values else 0):
        prices = values.prices(now, np.array(seen[now])).sum()
        constant += prices - values.means.prices[now]
        for cell in range(charges.shape[1]):
            fleet = values(now, problem.state([cell] * problem.drivers, seen[now]))
            own = (fleet - prices - values.means.prices[now + 1 :].sum()) / problem.drivers
            charges[now, cell] = own - values.means.own[now, cell]
    return charges, constant


@pytest.fixture(scope="module")
def town():
    return fit(Fleet(TOWN, 4, "D5", 12), seed=1)


@pytest.mark.parametrize("rounds", [shifts.MAX_ROUNDS, 0])
@pytest.mark.parametrize("penalised", [False, True])
def test_pruning_keeps_the_optimum_whatever_the_prices(town, penalised, rounds, monkeypatch):
    monkeypatch.setattr(shifts, "MAX_ROUNDS", rounds)
    problem, penalty = town.oracle.problem, town.penalty if penalised else Penalty()
    oracle, rng = default_oracle(problem, penalty), np.random.default_rng(0)
    for index in range(4):
        scenario = Scenario.draw(problem, 2, index)
        t, state, *_ = list(walk(problem, town.policy, (0, scenario.start), scenario, rng))[index]
        solution = oracle.solve(t, state, scenario)
        expected = whole_milp(problem, town.values if penalised else None, t, state, scenario)
        assert solution.value == pytest.approx(expected)
        played = replay(problem, t, state, scenario, solution.actions, penalty.on(scenario))
        assert played == pytest.approx(expected)


def test_the_lp_relaxation_is_never_tighter_and_sometimes_looser(town):
    relaxed = default_oracle(town.oracle.problem, town.penalty, SolverOptions(relax=True))
    lp, whole = (np.array(estimate_bound(o, 20, 3).samples) for o in (relaxed, town.oracle))
    assert (lp - whole).min() > -1e-6
    assert (lp - whole).max() > 1e-3


def test_the_fit_tightens_the_bound_and_beats_a_random_policy(town):
    problem, proof = town.oracle.problem, town.certify(20)
    assert proof.bound.mean < estimate_bound(default_oracle(problem, Penalty()), 20, 1).mean
    player, rng = Player(problem, RandomPolicy(problem), town.penalty), np.random.default_rng(0)
    scenarios = [Scenario.draw(problem, 1, index) for index in range(20)]
    aimless = [player(0, s.start, s, rng) - town.penalty.at_start(s) for s in scenarios]
    assert np.mean(aimless) < proof.policy.low


def test_a_large_fleet_is_relaxed_unless_the_solver_is_chosen():
    small, large = Fleet(LANE, 3), Fleet(LANE, 10)
    assert not default_oracle(small, Penalty()).solver.relax
    assert default_oracle(large, Penalty()).solver.relax
    assert not default_oracle(large, Penalty(), SolverOptions(relax=False)).solver.relax


def test_a_sweep_refuses_several_drivers():
    problem = Fleet(LANE, 2, (2, 2), 3)
    scenario = Scenario.draw(problem, 1, 0)
    with pytest.raises(ModelError, match="side constraints"):
        SweepOracle(problem).solve(0, scenario.start, scenario)


def test_one_driver_gives_the_numbers_of_the_ride_share_model():
    fleet, lone = Fleet(TOWN, 1, "D10", 12), RideShare(TOWN, "D10", 12)
    ours, theirs = fit(fleet, seed=4), fit(lone, seed=4)
    penalty = ValuePenalty(lone, theirs.values)
    for own, other in [
        (ours.oracle, SweepOracle(lone, penalty)),
        (SweepOracle(fleet), SweepOracle(lone)),
    ]:
        expected = estimate_bound(other, 10, seed=5).samples
        assert estimate_bound(own, 10, seed=5).samples == pytest.approx(expected)
    for index in range(10):
        one, other = Scenario.draw(fleet, 5, index), Scenario.draw(lone, 5, index)
        assert ours.values(3, one.start) == pytest.approx(theirs.values(3, other.start))
        earned = Player(lone, theirs.policy, Penalty())(0, other.start, other, None)
        assert Player(fleet, ours.policy, Penalty())(0, one.start, one, None) == pytest.approx(
            earned
        )
    assert solve_exact(fleet).value == solve_exact(lone).value


def test_one_drivers_exact_solution_equals_backward_induction():
    class Listed(Fleet):
        own_exact = None

    problem = Fleet(LANE, 1, (2, 2), 4)
    quick, slow = solve_exact(problem), solve_exact(Listed(LANE, 1, (2, 2), 4))
    assert quick.value == pytest.approx(slow.value)
    for state in (problem.state([0], [(0, 2), (1, 1)]), problem.state([Busy(1, 0, 1)])):
        action = random_action(problem.actions(1, state), np.random.default_rng(0))
        assert quick.state_value(1, state) == pytest.approx(slow.state_value(1, state))
        expected = slow.action_value(1, state, action)
        assert quick.action_value(1, state, action) == pytest.approx(expected)


def test_with_no_time_the_priced_bound_is_given_and_no_arc_is_listed(town, monkeypatch):
    problem, scenario = town.oracle.problem, Scenario.draw(town.oracle.problem, 2, 0)
    best = town.oracle.solve(0, scenario.start, scenario).value
    monkeypatch.delattr("models.fleet.network.list_legs")
    hasty = default_oracle(problem, town.penalty, SolverOptions(time_limit=1e-9))
    solution = hasty.solve(0, scenario.start, scenario)
    assert (solution.status, hasty.stopped_early) == ("time limit", 1)
    assert best - 1e-6 <= solution.value < 1.5 * best
