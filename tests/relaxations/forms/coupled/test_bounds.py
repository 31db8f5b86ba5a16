import numpy as np
import pytest

from relaxations import (
    FlowOracle,
    Penalty,
    Scenario,
    SolverError,
    SolverOptions,
    SweepOracle,
    ValuePenalty,
    estimate_bound,
    fit,
    solve_exact,
)
from relaxations.forms.coupled.flows import integer, network
from relaxations.forms.coupled.tables import diagrams
from relaxations.forms.coupled.values.values import PartValues
from tests.problems import Unlisted, replay
from tests.relaxations.forms.coupled.parts import (
    Budgeted,
    Machines,
    RandomParts,
    any_root,
    at_start,
    poor_values,
    true_values,
)


def sign(problem):
    return 1 if problem.sense == "max" else -1


@pytest.mark.parametrize("seed", range(20))
def test_the_optimum_lies_between_the_policy_and_bounds_that_beat_the_lagrangian_one(seed):
    problem = RandomParts(seed)
    fitted, direction = fit(problem, seed), sign(problem)
    optimum = at_start(problem, true_values(problem))
    policy = at_start(problem, true_values(problem, fitted.policy))
    bound = estimate_bound(fitted.oracle, 40, seed)
    assert direction * policy <= direction * optimum + 1e-9
    assert direction * optimum <= direction * bound.mean + 4 * bound.stderr + 1e-9
    assert (direction * (bound.samples - fitted.values.lagrangian_bound) <= 1e-9).all()


@pytest.mark.parametrize("seed", range(10))
def test_every_way_of_solving_the_network_agrees_with_the_generic_builder(seed, monkeypatch):
    problem, rng = RandomParts(seed, horizon=4), np.random.default_rng(seed)
    one, other = (ValuePenalty(problem, poor_values(problem, n)) for n in (1, 2))
    penalty = [Penalty(), one, 1.5 * one - 0.8 * other][seed % 3]
    for index in range(4):
        scenario = Scenario.draw(problem, seed, index)
        t, state = any_root(problem, rng) if index else (0, scenario.start)
        charge, actions = penalty.on(scenario), problem.actions(t, state)[:4]
        generic = SweepOracle(Unlisted(problem), Penalty(charge))
        truth, truths = (
            generic.solve(t, state, scenario),
            generic.bounds(t, state, actions, scenario),
        )
        for arcs, reduce in ((integer.MAX_ARCS, True), (0, True), (0, False)):
            with monkeypatch.context() as patch:
                patch.setattr(integer, "MAX_ARCS", arcs)
                oracle = FlowOracle(problem, penalty, reduce=reduce)
                solution = oracle.solve(t, state, scenario)
                assert solution.value == pytest.approx(truth.value)
                assert replay(
                    problem, t, state, scenario, solution.actions, charge
                ) == pytest.approx(truth.value)
                if reduce:
                    assert oracle.bounds(t, state, actions, scenario) == pytest.approx(truths)
        relaxed = FlowOracle(problem, penalty, solver=SolverOptions(relax=True))
        assert sign(problem) * (relaxed.solve(t, state, scenario).value - truth.value) >= -1e-7


@pytest.mark.parametrize("seed", range(5))
def test_a_search_that_is_cut_short_still_bounds_the_milp(seed, monkeypatch):
    monkeypatch.setattr(integer, "TRIES", [(0, 1), (1, 1)])
    problem = RandomParts(seed, horizon=5, parts=5)
    fitted, direction = fit(problem, 0), sign(problem)
    exact, relaxed = (
        FlowOracle(problem, fitted.penalty, reduce=False, solver=SolverOptions(relax=relax))
        for relax in (False, True)
    )
    asked = FlowOracle(problem, fitted.penalty, solver=SolverOptions(relax=False))
    best, loose, found, full = (
        direction * estimate_bound(oracle, 3, 0).samples
        for oracle in (exact, relaxed, fitted.oracle, asked)
    )
    assert (best - 1e-7 <= found).all()
    assert (found <= loose + 1e-7).all()
    assert full == pytest.approx(best)


def test_highs_refuses_a_search_that_claims_too_little(monkeypatch):
    def shy(*arguments):
        found = integer.best_integer(*arguments)
        return found._replace(bound=found.bound - 0.01)

    monkeypatch.setattr(network, "best_integer", shy)
    with pytest.raises(SolverError, match="HiGHS finds"):
        fit(Machines(), 0).certify(2)


def test_with_limits_that_never_bind_every_path_gives_the_optimum():
    problem = Machines(3, crews=3)
    proof = fit(problem, 0).certify(5)
    assert proof.bound.samples == pytest.approx(solve_exact(problem).value)
    assert proof.policy.samples == pytest.approx(proof.bound.samples)


def test_a_cost_of_a_billion_beside_ordinary_ones_changes_nothing_if_it_is_avoided():
    class Forbidding(Machines):
        def part_actions(self, t, part, wear, signal):
            return ["scrap", "run", "repair"]

        def part_transitions(self, t, part, wear, action, signal):
            if action == "scrap":
                return [(0.5, 0, -1e9), (0.5, 1, -2e9)]
            return super().part_transitions(t, part, wear, action, signal)

    plain, forbidding = fit(Machines(horizon=10), 0), fit(Forbidding(horizon=10), 0)
    assert forbidding.values.lagrangian_bound == pytest.approx(plain.values.lagrangian_bound)
    bound = forbidding.certify(30).bound
    assert bound.high < plain.values.lagrangian_bound
    assert solve_exact(Machines(horizon=10)).value <= bound.mean + 4 * bound.stderr


def test_without_a_diagram_the_policy_is_the_same_knapsack(monkeypatch):
    problem = Budgeted(6, crews=3)
    drawn = fit(problem, 0, values=PartValues(problem)).certify(4)
    monkeypatch.setattr(diagrams, "MAX_EDGES", 0)
    problem = Budgeted(6, crews=3)
    solved = fit(problem, 0, values=PartValues(problem)).certify(4)
    assert solved.bound.samples == pytest.approx(drawn.bound.samples)
    assert solved.policy.samples == pytest.approx(drawn.policy.samples)


def test_forty_machines_with_four_crews_are_certified_within_a_percent():
    proof = fit(Machines(40, 4, horizon=20), 1).certify(20)
    assert 0 < proof.gap.low < proof.gap.high < 0.01 * proof.bound.mean
