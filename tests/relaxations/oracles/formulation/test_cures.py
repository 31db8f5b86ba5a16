import math

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.gdp import Disjunction

from relaxations import ModelError, Problem, PyomoOracle, Scenario, SolverError

COSTS = [4.0, 1.0, 3.0, 2.0]


class Pick(Problem):
    horizon, sense = 1, "min"

    def initial_state(self, rng):
        return 0

    def actions(self, t, state):
        return range(4)

    def sample(self, t, rng):
        return 0

    def step(self, t, state, action, outcome):
        return 0, COSTS[action]


def solve(cost):
    def build(t, state, scenario):
        model = pyo.ConcreteModel()
        model.x, model.y = pyo.Var(domain=pyo.Integers, bounds=(0, 3)), pyo.Var(bounds=(0, 9))
        model.total = pyo.Objective(expr=cost(model))
        return model

    return PyomoOracle(Pick(), build, lambda model, t: model.x).solve(0, 0, Scenario((0,), 0))


def piecewise(model, **options):
    model.curve = pyo.Piecewise(
        model.y, model.x, pw_pts=[0, 1, 2, 3], f_rule=COSTS, pw_constr_type="EQ", **options
    )
    return model.y


def either(model):
    model.either = Disjunction(expr=[[model.x == 0], [model.x == 3]])
    return model.y


@pytest.mark.parametrize(
    ("cost", "cure"),
    [
        (piecewise, "pw_repn"),
        (lambda m: 2 * abs(m.x - 1), "two rows d >= e and d >= -e"),
        (lambda m: (m.x - 1) ** 2, "quadratic.*tangents"),
        (lambda m: 3 * m.x * m.y + m.x, "quadratic.*z <= x"),
        (lambda m: pyo.exp(m.x), "Piecewise"),
        (lambda m: math.inf * m.x, "use a constraint.*minus infinity"),
        (lambda m: m.x + math.inf, "use a constraint.*minus infinity"),
        (either, "gdp.bigm"),
    ],
)
def test_a_refusal_gives_the_cure(cost, cure, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(SolverError, match=cure):
        solve(cost)


@pytest.mark.parametrize("form", ["INC", "DCC"])
def test_the_cure_for_a_piecewise_works(form):
    solution = solve(lambda model: piecewise(model, pw_repn=form))
    assert (solution.value, solution.actions) == (pytest.approx(1), (1,))


def test_the_cure_for_a_disjunction_works():
    def cost(model):
        either(model)
        pyo.TransformationFactory("gdp.bigm").apply_to(model)
        return 2 - model.x

    assert solve(cost).actions == (3,)


@pytest.mark.parametrize("kind", [pmo.block, type("Own", (pmo.block,), {})])
def test_a_kernel_block_is_told_to_use_environ(kind):
    oracle = PyomoOracle(Pick(), lambda *_: kind(), lambda model, t: 0)
    with pytest.raises(ModelError, match=r"pyomo.kernel.*pyomo.environ"):
        oracle.solve(0, 0, Scenario((0,), 0))
