import gc
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import cloudpickle
import highspy
import numpy as np
import psutil
import pyomo.environ as pyo
import pytest

from relaxations import InputError, ModelError, Scenario, SolverError, SolverOptions
from relaxations.oracles.formulation.oracle import PyomoOracle
from tests.problems import Random, Stock, all_scenarios, brute_hindsight, replay
from tests.relaxations.oracles.formulation.stock import build, edited, on_held, oracle_of, order

PROBLEM = Stock()
SCENARIOS = [scenario for scenario, _ in all_scenarios(PROBLEM)]
NAMED = Scenario((2, 0, 1), 0, seed=41, index=7)


def test_the_milp_equals_enumeration_on_every_scenario():
    oracle = oracle_of()
    for scenario in SCENARIOS:
        solution = oracle.solve(0, 0, scenario)
        assert solution.value == pytest.approx(brute_hindsight(PROBLEM, 0, 0, scenario))
        assert solution.value == pytest.approx(replay(PROBLEM, 0, 0, scenario, solution.actions))
    assert oracle.solves == len(SCENARIOS)


@pytest.mark.parametrize(("t", "state"), [(0, 0), (1, 1), (2, 2)])
def test_each_bound_is_the_optimum_with_that_first_action(t, state):
    oracle, actions = oracle_of(3 * on_held() - on_held(lag=1)), PROBLEM.actions(t, state)
    for scenario in SCENARIOS[::5]:
        charge = oracle.penalty.on(scenario)
        known = [brute_hindsight(PROBLEM, t, state, scenario, charge, a) for a in actions]
        assert oracle.bounds(t, state, actions, scenario) == pytest.approx(known)


def tables(problem, t, state, scenario):
    """Any tabular problem, with a 0-1 variable for each state and action."""
    model = pyo.ConcreteModel()
    periods, states = range(t, problem.horizon), range(problem.states)
    model.take = pyo.Var(periods, states, range(3), domain=pyo.Binary)
    model.rows, total, here = pyo.ConstraintList(), 0, {s: int(s == state) for s in states}
    for u in periods:
        arriving = dict.fromkeys(states, 0)
        for s in states:
            actions = problem.actions(u, s)
            for a in range(len(actions), 3):
                model.take[u, s, a].fix(0)
            for a in actions:
                successor, reward = problem.step(u, s, a, scenario.outcomes[u])
                arriving[successor] += model.take[u, s, a]
                total += reward * model.take[u, s, a]
            if actions:
                model.rows.add(sum(model.take[u, s, :]) == here[s])
            else:
                total += problem.terminal_value(s) * here[s]
        here = arriving
    total += sum(problem.terminal_value(s) * here[s] for s in states)
    model.total = pyo.Objective(expr=total, sense=getattr(pyo, f"{problem.sense}imize"))
    return model


@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize("seed", range(4))
def test_choices_early_ends_and_terminal_values_match_enumeration(seed, sense):
    problem = Random(seed, sense)
    oracle = PyomoOracle(
        problem, partial(tables, problem), lambda m, t: {a: sum(m.take[t, :, a]) for a in range(3)}
    )
    scenario = Scenario.draw(problem, seed, 0)
    for t, state in np.ndindex(problem.horizon + 1, problem.states):
        solution = oracle.solve(t, state, scenario)
        assert solution.value == pytest.approx(brute_hindsight(problem, t, state, scenario))
        assert solution.value == pytest.approx(
            replay(problem, t, state, scenario, solution.actions)
        )
    known = [brute_hindsight(problem, 0, 0, scenario, first=a) for a in range(3)]
    assert oracle.bounds(0, 0, range(3), scenario) == pytest.approx(known)
    assert oracle.check(2, seed) == []


def test_the_relaxation_is_looser_and_names_no_fractional_actions():
    solution = oracle_of(solver=SolverOptions(relax=True)).solve(0, 0, Scenario((1, 0, 0)))
    assert solution.value > brute_hindsight(PROBLEM, 0, 0, Scenario((1, 0, 0))) + 1
    assert solution.actions == ()


@pytest.mark.parametrize(
    "solver",
    [
        SolverOptions(time_limit=1e-9),
        SolverOptions(time_limit=1e-9, relax=True),
        SolverOptions(gap=10.0, highs={"presolve": "off"}),
        SolverOptions(highs={"mip_max_nodes": 0, "presolve": "off"}),
        SolverOptions(relax=True, highs={"simplex_iteration_limit": 0, "presolve": "off"}),
    ],
)
def test_a_solve_cut_short_gives_a_finite_valid_bound_and_says_so(solver):
    oracle = oracle_of(2 * on_held(), solver=solver)
    solutions = [oracle.solve(0, 0, scenario) for scenario in SCENARIOS]
    for scenario, solution in zip(SCENARIOS, solutions, strict=True):
        best = brute_hindsight(PROBLEM, 0, 0, scenario, oracle.penalty.on(scenario))
        assert best - 1e-6 <= solution.value < math.inf
    assert any(solution.status != "optimal" for solution in solutions)


def infeasible(model, t, state, scenario):
    model.rows.add(model.held[t] >= 5)


def unbounded(model, t, state, scenario):
    model.windfall = pyo.Var()
    model.profit.expr += model.windfall


def quadratic(model, t, state, scenario):
    model.profit.expr += model.order[t] * model.held[t]


def exponential(model, t, state, scenario):
    model.rows.add(pyo.exp(model.held[t]) <= 100)


def not_a_number(model, t, state, scenario):
    model.profit.expr += math.nan * model.held[t]


def ordered_set(model, t, state, scenario):
    model.one_lot = pyo.SOSConstraint(var=model.order, sos=1)


@pytest.mark.parametrize(
    ("edit", "words", "has_file"),
    [
        (infeasible, "infeasible", True),
        (unbounded, "unbounded", True),
        (quadratic, "not linear in profit", True),
        (exponential, "not linear in rows", False),
        (not_a_number, "not finite", None),
        (ordered_set, "SOSConstraint", True),
    ],
)
def test_a_problem_with_no_bound_names_its_scenario(edit, words, has_file, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(SolverError, match=f"scenario 7 of seed 41 is .*{words}") as caught:
        oracle_of(build=edited(edit)).solve(0, 0, NAMED)
    file = caught.value.lp_file
    assert list(tmp_path.iterdir()) == ([Path(file)] if file else [])
    assert has_file in (None, file is not None)


def solve_file(path):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    return highs


def test_the_file_of_an_infeasible_first_action_is_infeasible_too(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(SolverError, match="first action 3") as caught:
        oracle_of(build=partial(build, lot=2)).bounds(0, 0, [2, 3], NAMED)
    assert solve_file(caught.value.lp_file).getModelStatus() == highspy.HighsModelStatus.kInfeasible


@pytest.mark.parametrize("relax", [False, True])
def test_the_model_that_is_handed_out_is_the_one_that_is_solved(relax, tmp_path):
    oracle = oracle_of(2 * on_held(lag=1), solver=SolverOptions(relax=relax))
    oracle.model(0, 1, NAMED).write(str(tmp_path / "a.lp"))
    written = solve_file(tmp_path / "a.lp").getObjectiveValue()
    assert written == pytest.approx(oracle.solve(0, 1, NAMED).value)


@pytest.mark.parametrize(
    ("builder", "action", "words"),
    [
        (edited(lambda m, *_: m.profit.set_sense(pyo.minimize)), order, "sense=pyo.maximize"),
        (edited(lambda m, *_: m.profit.deactivate()), order, "0 active objectives"),
        (lambda *_: None, order, "ConcreteModel"),
        (build, lambda model, t: model.order, "Return one variable"),
        (build, lambda model, t: (model.order[t], model.setup[t]), "does not fit"),
        (build, lambda model, t: {0: model.setup[t]}, "does not fit"),
    ],
)
def test_a_model_that_breaks_the_contract_is_refused(builder, action, words):
    with pytest.raises(ModelError, match=words):
        PyomoOracle(PROBLEM, builder, action).bounds(0, 0, [1], NAMED)


def test_an_action_that_is_not_on_offer_is_refused():
    with pytest.raises(InputError, match="not on offer"):
        oracle_of().bounds(0, 2, [3], NAMED)


def test_an_error_in_the_users_function_is_theirs_and_names_the_scenario():
    with pytest.raises(KeyError, match="scenario 7 of seed 41"):
        oracle_of(build=lambda *_: {}["typo"]).solve(0, 0, NAMED)


def test_kept_fresh_copied_and_threaded_oracles_agree_exactly_in_any_order():
    kept = oracle_of(on_held())
    scenarios = SCENARIOS[::2]
    copy = cloudpickle.dumps(kept)
    fresh = [cloudpickle.loads(copy).solve(0, 0, scenario) for scenario in scenarios]
    shuffled = np.random.default_rng(0).permutation(len(scenarios)).tolist()
    assert [kept.solve(0, 0, scenarios[n]) for n in shuffled] == [fresh[n] for n in shuffled]
    shared = cloudpickle.loads(cloudpickle.dumps(kept))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(partial(shared.solve, 0, 0), 3 * scenarios)) == 3 * fresh
    assert shared.solves == 3 * len(scenarios)


def test_thousands_of_solves_neither_run_out_of_time_nor_grow():
    limit = 0.5
    oracle = oracle_of(solver=SolverOptions(relax=True, time_limit=limit))

    def footprint_after(solves):
        for index in range(solves):
            assert oracle.solve(0, index % 4, Scenario.draw(PROBLEM, 0, index)).status == "optimal"
        gc.collect()
        return np.array([len(gc.get_objects()), psutil.Process().memory_info().rss])

    before = footprint_after(300)
    objects, size = footprint_after(2000) - before
    assert objects < 200
    assert size < 2 * 2**20
    while oracle._highs._highs().getRunTime() < 1.2 * limit:
        footprint_after(500)


def test_importing_loads_no_solver():
    code = "import sys, relaxations, models.inventory.command; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"pyomo", "highspy", "scipy", "numba"} & set(loaded.stdout.split())
