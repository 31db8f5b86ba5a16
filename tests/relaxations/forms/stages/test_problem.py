import copy
import subprocess
import sys
from collections import namedtuple
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import cloudpickle
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from relaxations import (
    InputError,
    ModelError,
    SolverError,
    StageProblem,
    TooLargeError,
    check_problem,
    evaluate_policy,
    fit,
    fit_values,
    solve_exact,
)
from tests.relaxations.forms.stages.problems import (
    Lots,
    Reservoir,
    Scrambled,
    exact_bound,
    extensive_optimum,
    fitted,
)

OPTIMUM = 25_000 / 3


def test_a_step_carries_the_volume_on_and_pays_for_the_fuel():
    problem = Reservoir()
    state = problem.state({"volume": 120}, seen=50)
    action = problem.decision(1, state, {"hydro": 100, "spill": 0})
    assert action == {"volume": 70, "hydro": 100, "spill": 0, "fuel": 50}
    assert problem.step(1, state, action, 0) == (problem.state({"volume": 70}, seen=0), 5000)


@pytest.mark.parametrize(
    ("values", "allowed"),
    [
        ({"made": 20}, True),
        ({"made": 20, "setup": 1, "stock": 5}, True),
        ({"made": 20, "setup": 0}, False),
        ({"made": 20, "setup": 0.5, "stock": 5}, False),
        ({"setup": 0.5}, False),
        ({"stock": 101}, False),
        ({"made": float("nan")}, False),
        (20, False),
    ],
)
def test_a_dict_is_on_offer_if_some_feasible_decision_has_its_values(values, allowed):
    assert (values in Lots().actions(0, Lots().state(seen=15))) == allowed


def test_a_users_policy_may_return_a_dict_and_an_infeasible_one_is_refused():
    assert evaluate_policy(Reservoir(), lambda t, state, rng: {"hydro": 50}, 3, 1).mean == 30_000
    with pytest.raises(ModelError, match="not on offer"):
        evaluate_policy(Reservoir(), lambda t, state, rng: {"hydro": 151}, 3, 1)
    with pytest.raises(ModelError, match=r"no variable.*'hidro'.*volume, hydro"):
        evaluate_policy(Reservoir(), lambda t, state, rng: {"hidro": 50}, 3, 1)


def test_an_indexed_variable_is_read_whole_or_by_its_flat_name():
    problem = Scrambled(1, "min", whole=True)
    state = problem.initial_state(np.random.default_rng(0))
    action = problem.decision(0, state, {"x": [2, 0.5]})
    assert action["x"] == {0: 2, 1: 0.5}
    assert type(action["x[0]"]) is int
    assert str(action).startswith("x[0] = 2, x[1] = 0.5")


@pytest.mark.parametrize("problem", [Reservoir(), Scrambled(2, "max", whole=True)])
def test_the_derived_simulator_keeps_the_contract(problem):
    assert check_problem(problem, seed=1, steps=30).ok


Inflow = namedtuple("Inflow", "amount")


@dataclass
class Weather:
    rain: list


@pytest.mark.parametrize(
    ("wrap", "unwrap"),
    [
        (lambda x: np.array([x, 1.0]), lambda seen: seen[0] * seen[1]),
        (lambda x: {"rain": [x]}, lambda seen: seen["rain"][0]),
        (Inflow, lambda seen: seen.amount),
        (lambda x: Weather([x]), lambda seen: seen.rain[0]),
        (lambda x: SimpleNamespace(rain=x), lambda seen: seen.rain),
        (lambda x: pd.Series({"rain": x}), lambda seen: seen["rain"]),
        (str, int),
        (lambda x: x // 50, lambda seen: (0, 50, 100)[seen]),
        (lambda x: x - 50, lambda seen: 0 if seen < 0 else max(seen, 0) + 50),
    ],
)
def test_what_is_seen_may_be_any_value_and_may_be_looked_at(wrap, unwrap):
    class Wrapped(Reservoir):
        def noise(self, t):
            return [(wrap(seen), chance) for seen, chance in super().noise(t)]

        def stage(self, model, t, before, seen):
            super().stage(model, t, before, unwrap(seen))

    proof = fit(Wrapped(), seed=1).certify(paths=5)
    assert [proof.bound.mean, proof.policy.mean] == pytest.approx([OPTIMUM] * 2)


def test_noise_may_change_which_variables_and_rows_there_are():
    class Drought(Reservoir):
        def stage(self, model, t, before, seen):
            super().stage(model, t, before, seen)
            if seen == 0:
                model.fine = pyo.Var(bounds=(0, None))
                model.rule = pyo.Constraint(expr=model.fine >= 120 - model.volume)
                model.cost.expr += 70 * model.fine

    assert exact_bound(fit(Drought(), seed=1).oracle) == pytest.approx(extensive_optimum(Drought()))


def test_a_period_is_built_a_few_times_however_many_outcomes_it_has():
    built = []

    class Many(Reservoir):
        def noise(self, t):
            return [(inflow, 0.01) for inflow in range(100)]

        def stage(self, model, t, before, seen):
            built.append(t)
            super().stage(model, t, before, seen)

    fit_values(Many(), seed=1, rounds=2)
    assert 0 < built.count(1) < 15


def test_a_problem_may_have_no_noise_and_carry_nothing_or_a_table():
    @dataclass(frozen=True)
    class Plain(StageProblem):
        horizon: int = 2

        def stage(self, model, t, before, seen):
            model.x = pyo.Var(bounds=(0, t + 1))
            model.gain = pyo.Objective(expr=3 * model.x, sense=pyo.maximize)

    class Table(StageProblem):
        horizon, carried = 2, {"x": np.array([[1, 2], [3, 4]])}

        def stage(self, model, t, before, seen):
            model.x = pyo.Var([0, 1], [0, 1])
            model.turn = pyo.Constraint(
                model.x.index_set(), rule=lambda m, i, j: m.x[i, j] == before["x"][j][i]
            )
            model.gain = pyo.Objective(expr=(t + 1) * model.x[0, 1], sense=pyo.maximize)

    assert fit(Plain(), seed=1).certify(paths=2).bound.mean == pytest.approx(9)
    assert fit(Table(), seed=1).certify(paths=2).bound.mean == pytest.approx(3 + 2 * 2)


def edited(edit, **attributes):
    def stage(self, model, t, before, seen):
        Reservoir.stage(self, model, t, before, seen)
        edit(model, before["volume"])

    return type("Edited", (Reservoir,), {"stage": stage, **attributes})()


OUTSIDE = pyo.ConcreteModel()
OUTSIDE.x = pyo.Var()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m, v: m.hydro.setub(v), "not in bounds"),
        (lambda m, v: max(v, 0), "not in bounds"),
        (lambda m, v: float(v), "not in bounds"),
        (lambda m, v: m.water.set_value((0, m.hydro, v)), "not in bounds"),
        (lambda m, v: m.water.set_value(m.hydro * v <= 5), "not linear in.*water"),
        (lambda m, v: m.water.set_value(m.hydro <= OUTSIDE.x), "not on its model"),
        (lambda m, v: m.cost.set_value(float("nan") * m.fuel), "not a finite number"),
        (lambda m, v: m.cost.set_sense(pyo.maximize), 'sense is "min"'),
        (lambda m, v: m.del_component("volume"), "no variable volume"),
    ],
)
def test_a_model_that_breaks_the_form_is_refused_with_the_cure(edit, message):
    with pytest.raises(ModelError, match=message):
        fit(edited(edit), seed=1)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"carried": ["volume"]}, "must be a dict"),
        ({"carried": {"volume": "full"}}, "finite number"),
        ({"noise": lambda self, t: [(0, 0.5)]}, r"noise\(t=0\) add up to 0.5"),
        ({"terminal_value": lambda self, state: 1}, "last period's objective"),
    ],
)
def test_a_class_that_breaks_the_form_is_refused_with_the_cure(attributes, message):
    with pytest.raises(ModelError, match=message):
        fit(edited(lambda *_: None, **attributes), seed=1)


def failure_of(problem):
    with pytest.raises(SolverError) as caught:
        fit(problem, seed=1)
    path = Path(caught.value.lp_file)
    text = path.read_text()
    path.unlink()
    assert str(path) in str(caught.value)
    return str(caught.value), text


def test_an_infeasible_period_is_named_with_its_values_its_file_and_the_cure():
    problem = edited(lambda *_: None, most_fuel=120)
    policy, empty = fit(problem, seed=1).policy, problem.state({"volume": 0}, seen=0)
    with pytest.raises(SolverError) as caught:
        policy(2, empty)
    message, text = str(caught.value), (path := Path(caught.value.lp_file)).read_text()
    path.unlink()
    assert "is infeasible, with the carried values {'volume': 0.0} and the noise 0." in message
    assert "slack variable" in message
    assert "0.0 <= before(volume) <= 0.0" in text


def test_an_unbounded_period_is_named():
    def sell_spill(model, volume):
        model.water.deactivate()
        model.cost.expr -= model.spill

    assert "Period 0 is unbounded" in failure_of(edited(sell_spill))[0]


def test_a_profit_without_limit_across_periods_is_found():
    def sell_what_was_stored(model, volume):
        model.water.deactivate()
        model.volume.setub(None)
        model.cost.expr += model.volume - 2 * volume

    assert "is unbounded" in failure_of(edited(sell_what_was_stored))[0]


def test_a_period_that_only_fractions_make_infeasible_is_no_fault():
    class Halves(StageProblem):
        horizon, carried = 2, {"x": 0}

        def stage(self, model, t, before, seen):
            model.x = pyo.Var(domain=pyo.NonNegativeIntegers)
            model.most = pyo.Constraint(expr=2 * model.x <= 3)
            model.room = pyo.Constraint(expr=before["x"] <= 1)
            model.gain = pyo.Objective(expr=model.x, sense=pyo.maximize)

    assert fit(Halves(), seed=1).certify(paths=2).policy.mean == 2


def test_a_changed_problem_is_compiled_anew_and_its_old_fit_is_refused():
    problem = Reservoir()
    old, twin = fit(problem, seed=1), copy.copy(problem)
    problem.prices = (100, 200, 300)
    assert fit(problem, seed=1).values.bound == pytest.approx(2 * OPTIMUM)
    assert fit(twin, seed=1).values.bound == pytest.approx(OPTIMUM)
    with pytest.raises(ModelError, match="again"):
        old.certify(paths=2)


def test_a_change_outside_the_problem_is_noticed_too():
    tax = [0]
    problem = edited(lambda model, volume: model.cost.set_value(model.cost.expr + tax[0]))
    before = problem.own_identity()
    tax[0] = 1
    assert problem.own_identity() != before
    assert fit(problem, seed=1).values.bound == pytest.approx(OPTIMUM + 3)


def test_a_fit_is_the_same_after_pickling_and_for_the_same_seed():
    result = fitted(Lots)
    proof = result.certify(paths=4)
    assert cloudpickle.loads(cloudpickle.dumps(result)).certify(paths=4) == proof
    assert fit(Lots(), seed=1).certify(paths=4) == proof


def test_what_cannot_be_done_says_what_to_do():
    with pytest.raises(TooLargeError, match="certify"):
        solve_exact(Reservoir())
    with pytest.raises(InputError, match="are cuts"):
        fit(Reservoir(), values=lambda t, state: 0.0)
    with pytest.raises(InputError, match=r"problem\.state"):
        Reservoir().actions(0, 200)
    with pytest.raises(InputError, match="not among the carried volume"):
        Reservoir().state({"level": 3})


def test_importing_the_form_loads_no_solver():
    code = "import sys, relaxations; sys.exit(bool({'pyomo', 'highspy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
