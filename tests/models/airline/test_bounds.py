import numpy as np
import pytest

from models.airline import Airline, Market
from relaxations import (
    FlowOracle,
    GreedyPolicy,
    ModelError,
    Penalty,
    Scenario,
    SolverOptions,
    SweepOracle,
    ValuePenalty,
    estimate_bound,
    fit,
    fit_values,
    solve_exact,
)
from tests.data import public
from tests.models.airline.markets import any_values, random_root, tiny
from tests.problems import all_scenarios, brute_hindsight, brute_value, replay


def penalties(problem):
    one, other = (ValuePenalty(problem, any_values(problem, seed)) for seed in (1, 2))
    return {"none": Penalty(), "one": one, "sum": 1.5 * one - 0.8 * other}


@pytest.mark.parametrize("kind", ["none", "one", "sum"])
@pytest.mark.parametrize("seed", range(3))
def test_the_milp_equals_enumeration_from_any_state(seed, kind):
    problem, rng = tiny(seed, periods=8), np.random.default_rng(seed)
    oracle = FlowOracle(problem, penalties(problem)[kind])
    for index in range(16):
        scenario = Scenario.draw(problem, seed, index)
        t, state = random_root(problem, rng) if index % 2 else (0, scenario.start)
        charge, actions = oracle.penalty.on(scenario), problem.actions(t, state)
        truths = [brute_hindsight(problem, t, state, scenario, charge, first) for first in actions]
        solution = oracle.solve(t, state, scenario)
        assert oracle.bounds(t, state, actions, scenario) == pytest.approx(truths)
        assert solution.value == pytest.approx(max(truths))
        earned = replay(problem, t, state, scenario, solution.actions, charge)
        assert earned == pytest.approx(max(truths))


def test_exact_bounds_lie_between_the_optimum_and_the_lagrangian_bound():
    fares = {(1, 2, 0): 100.0, (1, 0, 0): 70.0, (0, 2, 0): 45.0}
    chances = [[0.2, 0.4, 0.4], [0.3, 0.2, 0.5], [0.6, 0.2, 0.2], [0.5, 0.1, 0.2]]
    problem = Airline(Market({(1, 0): 1, (0, 2): 2}, fares, chances))
    values, bounds = fit_values(problem), []
    for oracle in (FlowOracle(problem), FlowOracle(problem, ValuePenalty(problem, values))):
        bounds.append(0.0)
        for scenario, chance in all_scenarios(problem):
            value, charge = (
                oracle.solve(0, scenario.start, scenario).value,
                oracle.penalty.on(scenario),
            )
            truth = brute_hindsight(problem, 0, scenario.start, scenario, charge)
            assert value == pytest.approx(truth)
            bounds[-1] += chance * (value - oracle.penalty.at_start(scenario))
    policy, (hindsight, penalised) = GreedyPolicy(problem, values), bounds
    greedy = sum(p * brute_value(problem, 0, s, policy) for s, p in problem.initial_states())
    optimum = solve_exact(problem).value
    assert greedy - 1e-9 <= optimum <= penalised + 1e-9
    assert optimum <= hindsight
    assert penalised < values.lagrangian_bound


@pytest.mark.parametrize("kind", ["none", "one", "sum"])
def test_compact_networks_equal_generic_ones(kind):
    problem = tiny(1, periods=25)
    penalty = penalties(problem)[kind]
    nothing = Penalty(lambda t, state, action, outcome: 0.0)
    with pytest.warns(UserWarning, match="cannot price this penalty"):
        generic = SweepOracle(problem, penalty + nothing)
    reduced, whole = (FlowOracle(problem, penalty, reduce=reduce) for reduce in (True, False))
    relaxed = FlowOracle(problem, penalty, solver=SolverOptions(relax=True))
    for index in range(4):
        scenario = Scenario.draw(problem, 4, index)
        truth = generic.solve(0, scenario.start, scenario).value
        assert reduced.solve(0, scenario.start, scenario).value == pytest.approx(truth)
        assert whole.solve(0, scenario.start, scenario).value == pytest.approx(truth)
        assert relaxed.solve(0, scenario.start, scenario).value >= truth - 1e-6


def test_the_sweep_oracle_refuses_an_airline():
    problem = Airline()
    with pytest.raises(ModelError, match="side constraints"):
        estimate_bound(SweepOracle(problem), paths=2, seed=0)


def test_a_published_instance_has_its_hindsight_bound_and_beats_its_lagrangian_one():
    problem = Airline.load(public("nrm/rm_200_4_1.0_4.0.txt"))
    hindsight = estimate_bound(FlowOracle(problem), paths=100, seed=1)
    proof = fit(problem, seed=1).certify(20)
    assert abs(hindsight.mean - 20_904) < 19 + 4 * hindsight.stderr
    assert proof.policy.mean < proof.bound.low < proof.bound.high < 20_436
    assert proof.gap.high < 0.025 * proof.bound.mean
