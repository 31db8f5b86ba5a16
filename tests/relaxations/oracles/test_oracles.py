"""One contract, over every oracle."""

import math
from functools import partial

import cloudpickle
import highspy
import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relaxations import (
    FlowOracle,
    InputError,
    ModelError,
    PyomoOracle,
    Scenario,
    SweepOracle,
    TooLargeError,
    ValuePenalty,
    solve_exact,
)
from relaxations.problems.scenario import ScenarioCache
from tests.problems import Random, Stock, all_scenarios, brute_hindsight, exact_bound, replay


def pyomo_oracle(problem, penalty=None):
    """A small problem as a MILP, with a 0-1 variable for each period, state and action."""

    def build(start, state, scenario):
        arcs, states = {}, {state}
        for t in range(start, problem.horizon):
            offered = [(t, s, a) for s in sorted(states) for a in problem.actions(t, s)]
            arcs |= {arc: problem.step(*arc, scenario.outcomes[t]) for arc in offered}
            states = {arcs[arc][0] for arc in offered}
        model, total = pyo.ConcreteModel(), 0
        model.take, model.rows = pyo.Var(list(arcs), domain=pyo.Binary), pyo.ConstraintList()
        model.pick = pyo.Var(range(start, problem.horizon), range(4), domain=pyo.Binary)
        nodes = dict.fromkeys(arc[:2] for arc in arcs)
        for t, s in nodes:
            entering = [model.take[a] for a in arcs if (a[0] + 1, arcs[a][0]) == (t, s)]
            leaving = [model.take[a] for a in arcs if a[:2] == (t, s)]
            model.rows.add(sum(leaving) == sum(entering) + int(t == start))
        for t, action in model.pick:
            model.rows.add(
                model.pick[t, action] == sum(model.take[a] for a in arcs if a[::2] == (t, action))
            )
        for arc, (successor, reward) in arcs.items():
            ends = (arc[0] + 1, successor) not in nodes
            total += (reward + ends * problem.terminal_value(successor)) * model.take[arc]
        model.total = pyo.Objective(expr=total, sense=-1 if problem.sense == "max" else 1)
        return model

    return PyomoOracle(
        problem, build, lambda model, t: {a: model.pick[t, a] for a in range(4)}, penalty
    )


ORACLES = {"sweep": SweepOracle, "reduced": FlowOracle, "whole": partial(FlowOracle, reduce=False)}
network_oracles = pytest.mark.parametrize("make_oracle", ORACLES.values(), ids=ORACLES)
every_oracle = pytest.mark.parametrize(
    "make_oracle", [*ORACLES.values(), pyomo_oracle], ids=[*ORACLES, "pyomo"]
)
problems = st.builds(
    Random, st.integers(0, 10**6), st.sampled_from(["max", "min"]), st.integers(1, 4)
)


def arbitrary_values(t, state):
    return 3 * math.sin(7 * t + 11 * state)


@every_oracle
@given(problem=problems, penalised=st.booleans(), index=st.integers(0, 99))
def test_bounds_and_solutions_match_enumeration(make_oracle, problem, penalised, index):
    penalised &= make_oracle is not pyomo_oracle  # It takes linear penalties alone.
    oracle = make_oracle(problem, ValuePenalty(problem, arbitrary_values) if penalised else None)
    scenario = Scenario.draw(problem, 1, index)
    charge = oracle.penalty.on(scenario)
    for t, state in [(0, 0), (problem.horizon // 2, 1), (problem.horizon - 1, 2)]:
        best = partial(brute_hindsight, problem, t, state, scenario, charge)
        solution, actions = oracle.solve(t, state, scenario), problem.actions(t, state)[::-1]
        assert solution.value == pytest.approx(best(), abs=1e-9)
        assert replay(problem, t, state, scenario, solution.actions, charge) == pytest.approx(
            best()
        )
        assert oracle.bounds(t, state, actions, scenario) == pytest.approx(list(map(best, actions)))


@network_oracles
@pytest.mark.parametrize("sense", ["max", "min"])
def test_optimal_values_close_the_gap_on_every_path_though_rewards_are_random(make_oracle, sense):
    problem = Random(3, sense)
    exact = solve_exact(problem)
    oracle = make_oracle(problem, ValuePenalty(problem, exact.state_value))
    for scenario, _ in all_scenarios(problem):
        for state in range(problem.states):
            assert oracle.solve(0, state, scenario).value == pytest.approx(
                exact.state_value(0, state)
            )
        optimal = [exact.action_value(0, 0, action) for action in range(3)]
        assert oracle.bounds(0, 0, range(3), scenario) == pytest.approx(optimal)


@given(problem=problems, scale=st.floats(-2, 2))
def test_no_values_put_the_mean_bound_on_the_wrong_side(problem, scale):
    bound = exact_bound(SweepOracle(problem, scale * ValuePenalty(problem, arbitrary_values)))
    excess = bound - solve_exact(problem).value
    assert (excess if problem.sense == "max" else -excess) >= -1e-9


@every_oracle
def test_no_result_depends_on_what_was_solved_before(make_oracle):
    problem = Stock()
    questions = [
        (t, s, Scenario.draw(problem, 0, n)) for n in range(4) for t in range(3) for s in (0, 2)
    ]
    fresh = [make_oracle(problem).solve(*question) for question in questions]
    kept = make_oracle(problem)
    for n in np.random.default_rng(0).permutation(len(questions)):
        assert kept.solve(*questions[n]) == fresh[n]
    assert cloudpickle.loads(cloudpickle.dumps(kept)).solve(*questions[0]) == fresh[0]


@every_oracle
@pytest.mark.parametrize("scale", [1e-12, 1e22])
def test_very_small_and_very_large_rewards_keep_their_digits(make_oracle, scale):
    problem = Random(5, scale=scale)
    scenario = Scenario.draw(problem, 0, 0)
    expected = brute_hindsight(problem, 0, 0, scenario)
    assert make_oracle(problem).solve(0, 0, scenario).value / expected == pytest.approx(1)


@every_oracle
def test_bad_questions_and_numbers_are_refused(make_oracle):
    problem = Stock()
    oracle, scenario = make_oracle(problem), Scenario.draw(problem, 0, 0)
    with pytest.raises(InputError, match="not on offer"):
        oracle.bounds(0, 3, [1], scenario)
    with pytest.raises(InputError, match="time"):
        oracle.solve(4, 0, scenario)
    with pytest.raises(InputError, match="3 outcomes"):
        oracle.solve(0, 0, Scenario((1,), 0))
    with pytest.raises((InputError, ModelError), match=r"penalty at t=0|LinearPenalty"):
        make_oracle(problem, lambda *step: math.nan).solve(0, 0, scenario)


def test_a_huge_action_set_is_bounded_by_candidate_and_never_listed():
    class Wide(Stock):
        def actions(self, t, state):
            return range(10**9 if t == 0 else 2)

        def step(self, t, state, action, outcome):
            return 0, float(action)

    oracle, scenario = FlowOracle(Wide()), Scenario.draw(Wide(), 0, 0)
    assert list(oracle.bounds(0, 0, [5, 10**8], scenario)) == [7, 10**8 + 2]
    with pytest.raises(TooLargeError, match="1,000,000,000 actions"):
        oracle.solve(0, 0, scenario)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("sense", ["max", "min"])
def test_a_written_model_has_the_same_optimum(tmp_path, suffix, sense):
    problem = Random(2, sense, horizon=4)
    scenario, path = Scenario.draw(problem, 0, 0), str(tmp_path / f"inner.{suffix}")
    FlowOracle(problem).model(0, 0, scenario).write(path)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(path)
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(brute_hindsight(problem, 0, 0, scenario))


def test_networkx_finds_the_same_best_path_in_the_exported_graph():
    problem = Random(2, "min", horizon=4)
    scenario = Scenario.draw(problem, 0, 0)
    graph = SweepOracle(problem).network(0, 0, scenario).to_networkx()
    length = nx.bellman_ford_path_length(graph, 0, graph.graph["sink"], weight="reward")
    assert length == pytest.approx(brute_hindsight(problem, 0, 0, scenario))
    assert graph.nodes[0]["label"] == (0, 0)
    assert all(graph.out_degree(node) != 1 for node in graph), "forced steps are contracted"


def test_the_cache_keeps_to_its_budget_and_tells_lookalike_scenarios_apart():
    cache, scenarios = ScenarioCache(35_000), [Scenario((n,), 0, seed=1) for n in range(9)]
    for n, scenario in enumerate(scenarios):
        cache.put(scenario, n, 10_000)
    assert [cache.get(scenario) for scenario in scenarios] == [None] * 6 + [6, 7, 8]
