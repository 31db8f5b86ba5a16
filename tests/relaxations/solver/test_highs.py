import itertools
import math
import pickle
import re
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog
from scipy.sparse import csc_array

from relaxations import InputError, SolverError, SolverOptions
from relaxations.solver.kept import KeptProgram
from relaxations.solver.program import Program
from relaxations.solver.pyomo_models import compile_model
from relaxations.solver.solving import Solver
from tests.data import ROOT


def knapsack(seed, items=10, rows=3):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(1, 9, (rows, items))
    return Program(
        sense="max",
        cost=weights.sum(axis=0) + rng.uniform(0, 3, items),
        constant=7.0,
        matrix=csc_array(weights),
        row_lower=np.full(rows, -np.inf),
        row_upper=weights.sum(axis=1) / 2,
        lower=np.zeros(items),
        upper=np.ones(items),
        integer=np.ones(items, dtype=bool),
        columns=[],
        rows=[],
    )


def enumerated(program):
    points = np.array(list(itertools.product([0, 1], repeat=len(program.cost))))
    fits = (points @ program.matrix.toarray().T <= program.row_upper).all(axis=1)
    return (points[fits] @ program.cost).max() + program.constant


def mirrored(program):
    return replace(program, sense="min", cost=-program.cost, constant=-program.constant)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e22])
def test_the_optimum_is_that_of_enumeration_in_any_unit_and_sense(unit):
    solver, plain = Solver(SolverOptions()), knapsack(0)
    program = replace(plain, cost=unit * plain.cost, constant=unit * plain.constant)
    assert solver.solve(program).bound / unit == pytest.approx(enumerated(plain))
    assert solver.solve(mirrored(program)).bound / unit == pytest.approx(-enumerated(plain))


def test_a_relaxation_has_the_value_and_duals_of_the_lp():
    program = knapsack(1)
    known = linprog(-program.cost, program.matrix, program.row_upper, bounds=(0, 1))
    answer = Solver(SolverOptions()).solve(program, relax=True)
    assert answer.bound == pytest.approx(program.constant - known.fun)
    assert answer.duals == pytest.approx(-known.ineqlin.marginals)


def test_a_milp_that_presolve_finishes_still_has_its_dual_bound():
    program = replace(knapsack(0), row_upper=np.full(3, 1e4))
    answer = Solver(SolverOptions()).solve(program)
    assert (answer.status, answer.bound) == ("optimal", pytest.approx(program.cost.sum() + 7))


@pytest.mark.parametrize(
    "options",
    [
        SolverOptions(gap=0.2),
        SolverOptions(highs={"mip_abs_gap": 20.0}),
        SolverOptions(highs={"mip_max_improving_sols": 1}),
    ],
)
def test_a_milp_cut_short_gives_its_dual_bound_and_not_its_incumbent(options):
    short = 0
    for program in map(knapsack, range(4)):
        answer, best = Solver(options).solve(program), enumerated(program)
        assert answer.is_bound
        assert best - 1e-6 <= answer.bound < math.inf
        if program.cost @ answer.x + program.constant < best - 1e-6:
            short += 1
            assert answer.status != "optimal"
    assert short


def test_an_absolute_gap_is_in_the_problems_units():
    plain = knapsack(0)
    program = replace(plain, cost=1000 * plain.cost)
    answer = Solver(SolverOptions(highs={"mip_abs_gap": 20.0})).solve(program)
    assert answer.bound - (program.cost @ answer.x + program.constant) <= 20


@pytest.mark.parametrize("relax", [False, True])
def test_a_solve_with_no_time_claims_nothing(relax):
    solver, program = Solver(SolverOptions()), knapsack(0, 40)
    assert solver.solve(program, 0.0, relax=relax)[:2] == ("time limit", math.inf)
    assert solver.solve(mirrored(program), 0.0, relax=relax)[:2] == ("time limit", -math.inf)


def test_time_spent_on_earlier_solves_does_not_count_against_the_limit():
    solver, limit = Solver(SolverOptions()), 0.5
    while solver._highs().getRunTime() <= limit:
        solver.solve(knapsack(1, 80, 10), limit + 0.1)
    assert solver.solve(knapsack(0, 4), limit, relax=True).status == "optimal"
    assert solver.solve(knapsack(0, 4), limit).status == "optimal"


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"lower": np.ones(10)}, "infeasible"),
        ({"upper": np.full(10, np.inf), "row_upper": np.full(3, np.inf)}, "unbounded"),
        ({"cost": np.full(10, np.nan)}, "not finite"),
        ({"constant": math.inf}, "not finite"),
        ({"row_upper": np.full(3, np.nan)}, "out of range"),
        ({"upper": np.full(10, np.nan)}, "out of range"),
    ],
)
@pytest.mark.parametrize("relax", [False, True])
def test_a_broken_program_gives_no_bound(change, status, relax):
    answer = Solver(SolverOptions()).solve(replace(knapsack(0), **change), relax=relax)
    assert status in answer.status
    assert not answer.is_bound


def test_a_program_with_no_columns_still_obeys_its_rows():
    solver, empty = Solver(SolverOptions()), knapsack(0, items=0)
    assert solver.solve(empty).bound == 7
    assert solver.solve(replace(empty, row_upper=np.full(3, -1.0))).status == "infeasible"


@pytest.mark.parametrize(
    "highs",
    [
        {"objective_bound": 0.0},
        {"objective_target": 0.0},
        {"dual_feasibility_tolerance": 30.0},
        {"dual_feasibility_tolerance": "30"},
        {"mip_feasibility_tolerance": 0.3},
        {"small_matrix_value": 3.0},
        {"solver": "pdlp"},
        {"run_crossover": "off"},
        {"tim_limit": 1.0},
        {"presolve": "sometimes"},
        {"presolve": [1]},
    ],
)
def test_an_option_that_is_unknown_or_unsafe_is_refused_at_once(highs):
    with pytest.raises(InputError, match=next(iter(highs))):
        Solver(SolverOptions(highs=highs))


def test_safe_options_survive_pickling():
    options = SolverOptions(highs={"dual_feasibility_tolerance": 1e-9, "mip_max_nodes": 0})
    solver = pickle.loads(pickle.dumps(Solver(options)))
    assert solver.solve(knapsack(0)).status == "limit"


def test_solvers_with_different_numbers_of_threads_take_turns():
    program = knapsack(0, 6)
    solvers = [Solver(SolverOptions(highs={"threads": n})) for n in (0, 3, 1, 2)]
    for solver in solvers * 2:
        assert solver.solve(program).bound == pytest.approx(enumerated(program))


@pytest.mark.parametrize("sense", ["max", "min"])
def test_a_kept_program_follows_every_kind_of_change(sense):
    plain = knapsack(2) if sense == "max" else mirrored(knapsack(2))
    kept, way = KeptProgram(plain, relax=True), 1 if sense == "max" else -1
    matrix, cost, limits = plain.matrix.toarray(), plain.cost.copy(), plain.row_upper.copy()
    bounds = [(0, 1)] * 10

    def agrees(constant=plain.constant):
        known, answer = linprog(-way * cost, matrix, limits, bounds=bounds), kept.solve()
        assert answer.bound == pytest.approx(constant - way * known.fun)
        assert answer.duals == pytest.approx(-way * known.ineqlin.marginals)
        at_bounds = known.lower.marginals + known.upper.marginals
        assert kept.reduced_costs() == pytest.approx(-way * at_bounds)
        assert (kept.program().matrix.toarray() == matrix).all()

    agrees()
    kept.add_rows(np.ones((1, 10)), -np.inf, 3.5)
    matrix, limits = np.vstack([matrix, np.ones(10)]), np.append(limits, 3.5)
    agrees()
    kept.add_columns(csc_array(np.ones((4, 1))), way * 40.0, 0, 2)
    matrix, cost = np.hstack([matrix, np.ones((4, 1))]), np.append(cost, way * 40)
    bounds.append((0, 2))
    agrees()
    kept.delete_rows([3, 0])
    matrix, limits = matrix[1:3], limits[1:3]
    agrees()
    kept.set_bounds([10, 2], [0, 0.5], [1, 0.5])
    bounds[10], bounds[2] = (0, 1), (0.5, 0.5)
    kept.set_row_bounds([1], -np.inf, 12)
    kept.set_costs([4], way * 30)
    kept.set_coefficients([1], [4], [2.5])
    kept.set_constant(3)
    limits[1], cost[4], matrix[1, 4] = 12, way * 30, 2.5
    agrees(3)


def test_a_kept_milp_recovers_from_being_infeasible():
    kept = KeptProgram(program := knapsack(0))
    kept.set_bounds(range(10), 1, 1)
    assert kept.solve().status == "infeasible"
    kept.set_bounds(range(10), 0, 1)
    assert kept.solve().bound == pytest.approx(enumerated(program))
    with pytest.raises(SolverError, match="out of range"):
        kept.set_costs([10], 1.0)


def test_one_folder_alone_imports_highspy():
    files = [
        path for top in ("relaxations", "pdmcts", "models") for path in ROOT.glob(f"{top}/**/*.py")
    ]
    users = {
        p.parent.name for p in files if re.search("(import|from) highspy", p.read_text("utf-8"))
    }
    assert users == {"solver"}


def test_compiling_keeps_the_sense_the_constant_and_both_sides_of_a_row():
    model = pyo.ConcreteModel()
    model.x, model.y, model.fixed = pyo.Var(), pyo.Var(bounds=(0, 1)), pyo.Var()
    model.fixed.fix(10)
    model.row = pyo.Constraint(expr=(2, model.x + model.y, 5))
    model.total = pyo.Objective(expr=model.x + model.fixed + 100, sense=pyo.maximize)
    solver = Solver(SolverOptions())
    assert solver.solve(compile_model(model)).bound == pytest.approx(115)
    model.total.sense = pyo.minimize
    assert solver.solve(compile_model(model)).bound == pytest.approx(111)


def test_a_kept_program_of_widely_spread_numbers_still_reports_its_ray():
    cut = csc_array([[3.8e6, -0.087, 1280, 1]]), np.array([-3.4e8]), np.array([np.inf])
    lower, upper = np.array([[58, 41, -np.inf, -np.inf], [58, 41, np.inf, np.inf]])
    program = Program("min", np.array([0, 0, 128, 1.0]), 0.0, *cut, lower, upper, np.zeros(4, bool))
    assert KeptProgram(program, relax=True).solve().status == "unbounded"
