"""Duals, marginals and named expressions, against finite differences and prices known by hand."""

import copy
import gc
import itertools
import math
import operator
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.base.var import VarData
from pyomo.gdp import Disjunction

from pdmcts import Planner
from pdmcts.search.merging import top_of
from relaxations import (
    InputError,
    ModelError,
    Periods,
    Scenario,
    StageProblem,
    backtest,
    fit,
    fit_values,
)
from relaxations.forms.stages import candidates
from relaxations.forms.stages.forecasting.forecaster import Forecaster
from relaxations.forms.stages.forecasting.values import ForecastValues
from relaxations.processes import lattice as listing
from relaxations.runtime.fingerprints import fingerprint
from tests.relaxations.forms.stages import files
from tests.relaxations.forms.stages.problems import Lots, Reservoir, Scrambled, fitted, solved
from tests.relaxations.forms.stages.remembering import Lagged

STEP = 1e-4


def start(problem):
    return Scenario.draw(problem, 0, 0).start


def tree_value(problem, state, row=None, carried=None, step=0.0):
    """A Scrambled's extensive form from a state, with one right side or carried value moved."""
    before = {"x": [value + step * (i == carried) for i, value in state.before["x"].items()]}
    tree, costs, layer = pyo.ConcreteModel(), [], [(before, 1.0)]
    for t in range(problem.horizon):
        nodes, layer = layer, []
        noise = problem.noise(t) if t else [(state.seen, 1.0)]
        for (before, reach), (seen, chance) in itertools.product(nodes, noise):
            problem.stage(node := pyo.ConcreteModel(), t, before, seen)
            if row and not t:
                node.rows[row] = node.rows[row].body == node.rows[row].upper + step
            tree.add_component(f"node{len(costs)}", node)
            (objective,) = node.component_data_objects(pyo.Objective)
            objective.deactivate()
            costs.append(problem.horizon.discount**t * reach * chance * objective.expr)
            layer.append(({"x": node.x}, reach * chance))
    tree.total = pyo.Objective(expr=sum(costs), sense=objective.sense)
    return solved(tree)


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("seed", range(3))
def test_prices_are_the_slopes_of_the_extensive_form(seed, sense):
    problem = Scrambled(seed, sense, whole=False)
    problem.horizon = Periods(3, discount=(1.0, 0.8)[seed % 2])
    state = start(problem)
    action = fit_values(problem, seed=1).policy()(0, state)
    prices = [(action.duals["rows"][row], {"row": row}) for row in (1, 2)]
    prices += [(action.marginals["x"][i], {"carried": i}) for i in (0, 1)]
    value = tree_value(problem, state)
    for price, moved in prices:
        sides = [(tree_value(problem, state, step=h, **moved) - value) / h for h in (-STEP, STEP)]
        assert min(sides) - 1e-5 <= price <= max(sides) + 1e-5  # They meet where it is unique.


#: Ways to write one variable's value. Python and Pyomo treat each class of expression differently.
SHAPES = {
    "scalar": lambda b, x: x,
    "indexed": lambda b, x: b.copy[x.local_name],
    "term": lambda b, x: b.one * x,
    "product": lambda b, x: 0.5 * (x + x),
    "sum": lambda b, x: x + b.zero,
    "brackets": lambda b, x: x - (b.zero + b.zero),
    "named": lambda b, x: b.component(f"the_{x.local_name}"),
    "named and indexed": lambda b, x: b.each[x.local_name],
}


class Orientations(StageProblem):
    """In each block `x` follows a `y` that is stuck at 1, and a unit of `x` adds 3 or -3."""

    horizon = 1

    def __init__(self, sense, relation):
        self.sense, self.relation = sense, relation
        self.slope = 3 * (1 if sense == "min" else -1) * (-1 if relation is operator.le else 1)

    def stage(self, model, t, before, seen):
        def block(b, left, right):
            b.x, b.y, b.zero = pyo.Var(), pyo.Var(bounds=(1, 1)), pyo.Var(bounds=(0, 0))
            b.one, b.copy = pyo.Param(initialize=1, mutable=True), pyo.Var(["x", "y"])
            b.same = pyo.Constraint(["x", "y"], rule=lambda b, n: b.copy[n] == b.component(n))
            b.the_x, b.the_y = pyo.Expression(expr=b.x), pyo.Expression(expr=b.y)
            b.each = pyo.Expression(["x", "y"], rule=lambda b, name: b.component(name))
            b.row = pyo.Constraint(expr=self.relation(SHAPES[left](b, b.x), SHAPES[right](b, b.y)))

        model.pair = pyo.Block(list(SHAPES), list(SHAPES), rule=block)
        total = sum(self.slope * b.x for b in model.pair.values())
        model.total = pyo.Objective(expr=total, sense=getattr(pyo, f"{self.sense}imize"))


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("relation", [operator.eq, operator.le, operator.ge])
def test_the_right_side_is_the_one_that_was_written_there(sense, relation):
    problem = Orientations(sense, relation)
    duals = problem.decision(0, start(problem), {}).duals
    rows = {name: dual for name, dual in duals.items() if name.endswith(".row")}
    assert len(rows) == len(SHAPES) ** 2
    assert rows == pytest.approx(dict.fromkeys(rows, problem.slope))


class OneRow(StageProblem):
    """Each unit of `x` costs 3."""

    horizon, sense, carried = 1, "min", {"v": 2}

    def __init__(self, row, outcomes):
        self.row, self.count = row, outcomes

    def noise(self, t):
        return [(4.0 + k, 1 / self.count) for k in range(self.count)]

    def stage(self, model, t, before, seen):
        model.x, model.zero = pyo.Var(), pyo.Var(bounds=(0, 0))
        model.row = pyo.Constraint(expr=self.row(model, before["v"], seen))
        model.cost = pyo.Objective(expr=3 * model.x)


@pytest.mark.parametrize("outcomes", [1, 10], ids=["built", "traced"])
@pytest.mark.parametrize(
    ("row", "dual", "marginal"),
    [
        (lambda m, v, seen: m.x == v + seen, 3, 3),
        (lambda m, v, seen: v + seen == m.x, -3, 3),
        (lambda m, v, seen: v == m.x, -3, 3),
        (lambda m, v, seen: v + seen - (m.zero + m.zero) == m.x + m.zero, -3, 3),
        (lambda m, v, seen: m.x >= seen - v, 3, -3),
        (lambda m, v, seen: seen - v <= m.x, -3, -3),
        (lambda m, v, seen: -m.x <= seen, -3, 0),
        (lambda m, v, seen: seen == m.x, 3, 0),
        (lambda m, v, seen: seen <= m.x, 3, 0),
        (lambda m, v, seen: m.x >= pyo.Expr_if(seen >= 1, 2, 1), 3, 0),
        (lambda m, v, seen: pyo.Expr_if(seen >= 1, 2, 1) == m.x, 3, 0),
        (lambda m, v, seen: (seen, m.x - v, 99), 3, 3),
        (lambda m, v, seen: pyo.inequality(-99, v - m.x, seen), -3, 3),
    ],
)
def test_a_number_is_the_right_side_wherever_it_stands(row, dual, marginal, outcomes):
    problem = OneRow(row, outcomes)
    action = problem.decision(0, start(problem), {})
    assert (action.duals["row"], action.marginals["v"]) == pytest.approx((dual, marginal))


class Dam(StageProblem):
    """It is always short of water, so all of it saves fuel in the last and dearest period."""

    sense = "min"

    def __init__(self, noise=None, unit=1.0):
        self.horizon, self.unit, self.price = Periods(3, discount=0.9), unit, 10
        self.carried = {"volume": 20 * unit}
        self.noise = noise or (lambda t: [(1.0, 0.5), (5.0, 0.5)])

    def stage(self, model, t, before, seen):
        unit = self.unit
        model.volume = pyo.Var(bounds=(0, 90 * unit))
        model.hydro, model.fuel = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        model.left = pyo.Expression(expr=before["volume"] + seen * unit - model.hydro)
        model.water = pyo.Constraint(expr=model.volume == model.left)
        model.demand = pyo.Constraint(expr=model.hydro / unit + model.fuel >= 150)
        model.bill = pyo.Expression([1, 2], rule=lambda m, k: k * self.price * (t + 1) * m.fuel)
        model.ratio = pyo.Expression(expr=model.fuel / model.hydro)
        model.cost = pyo.Objective(expr=model.bill[1])


WATER = -30 * 0.9**2


def assert_prices_of_a_dam(action, unit=1.0):
    assert dict(action.duals) == pytest.approx({"water": WATER / unit, "demand": 10})
    assert dict(action.marginals) == pytest.approx({"volume": WATER / unit})
    assert action.duals.includes_future
    assert not action.duals.integers_fixed


@pytest.mark.parametrize("unit", [1.0, 1e9, 1e-6])
@pytest.mark.parametrize("method", ["cuts", "deep", "memories", "carried", "forecast", "futures"])
def test_every_method_knows_the_worth_of_water(method, unit, monkeypatch):
    if method == "carried":
        monkeypatch.setattr(listing, "_MEMORIES", 1)
    problem = Dam(None if method in ("cuts", "deep") else Lagged(), unit)
    if method in ("forecast", "futures"):
        policy = ForecastValues(Forecaster(problem), 3, 1 + 3 * (method == "futures"), 0).policy()
    else:
        values = fit_values(problem, seed=1, rounds=4)
        assert ("carry its memory" in values.notes()[0]) == (method == "carried")
        policy = values.policy(depth=1 + (method == "deep"))
    assert_prices_of_a_dam(policy(0, start(problem)), unit)


def test_the_search_and_each_of_its_candidates_have_the_policys_prices(monkeypatch):
    monkeypatch.setattr(candidates, "_RANDOM_SHARE", 1)
    parts = fit(problem := Dam(), seed=1)
    planner = Planner(problem, parts.oracle, parts.policy, seed=1)
    state, rng = start(problem), np.random.default_rng(1)
    others = candidates.candidates(problem, 0, state, parts.policy, rng)
    for action in (planner.plan(0, state, iterations=10).action, *others):
        assert_prices_of_a_dam(action)


@pytest.mark.parametrize("is_fitted", [True, False])
def test_an_action_that_only_a_worker_found_has_prices_too(is_fitted):
    policy = fit_values(problem := Dam(), seed=1).policy()
    planner = Planner(problem, None, policy if is_fitted else lambda *_: {"volume": 1}, seed=1)
    planner.plan(0, start(problem), iterations=2)
    (child, *_) = planner._merged([pickle.loads(pickle.dumps(top_of(planner.tree._root)))]).children
    assert child.action.duals["demand"] == pytest.approx(10)
    assert child.action.duals.includes_future == is_fitted


def test_a_users_own_decision_has_the_prices_of_its_period_alone_and_says_so():
    action = Dam().decision(1, Dam().state(seen=5.0), {"volume": 3})
    gc.collect()
    assert dict(action.duals) == pytest.approx({"water": -20, "demand": 20})
    assert str(action.marginals) == "volume = -20 (for this period alone)"
    with pytest.raises(KeyError, match="prices for: water, demand"):
        action.duals["supply"]
    with pytest.raises(InputError, match="no prices"):
        _ = Dam().state(seen=5.0).before.duals


@pytest.mark.parametrize("depth", [1, 2])
def test_integers_are_fixed_and_that_is_said(depth):
    problem = Lots()
    problem.carried = {"stock": 100}
    policy = fit_values(problem, seed=1, rounds=5).policy(depth)
    action = policy(2, problem.state({"stock": 60}, seen=15))
    assert action["setup"] == 0
    assert action.marginals["stock"] == pytest.approx(2)  # It is held for two periods.
    assert action.marginals.integers_fixed
    assert "integer variables fixed" in str(action.duals)
    assert "integer variables fixed" in repr(action.marginals)
    # The LP relaxation would put a share of the set-up on each unit.
    assert policy(3, problem.state({"stock": 5}, seen=15)).marginals["stock"] == 0


class Either(OneRow):
    def stage(self, model, t, before, seen):
        super().stage(model, t, before, seen)
        model.x.bounds = 0, 50
        model.either = Disjunction(expr=[[2 * (model.x + 1) <= 3], [model.x >= 5]])
        pyo.TransformationFactory(self.transformation).apply_to(model)


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_a_transformed_model_has_its_prices(transformation):
    problem = Either(lambda m, v, seen: v + seen - (m.zero + m.zero) == m.x + m.zero, 1)
    problem.transformation = transformation
    assert problem.decision(0, start(problem), {}).duals["row"] == pytest.approx(-3)


class Fussy(OneRow):
    def stage(self, model, t, before, seen):
        super().stage(model, t, before, seen)
        model.floor = pyo.Constraint(expr=model.x >= 9 + model.zero)
        assert type(before["v"]) is VarData


def test_a_sign_that_cannot_be_told_is_not_guessed():
    problem = Fussy(lambda m, v, seen: v == m.x, 1)
    duals = problem.decision(0, problem.state({"v": 10}, 4.0), {}).duals
    assert math.isnan(duals["row"])
    assert duals["floor"] == 0


def test_a_files_rows_have_their_own_names(tmp_path):
    content = files.document(nodes={"a": files.node({}, (1.0, 4, 2.5))})
    rows = content["subproblems"]["shop"]["subproblem"]["constraints"]
    rows[0]["name"] = "stock balance[α]"  # noqa: RUF001
    rows.insert(0, files.limited(files.affine(bought=1, short=1), "LessThan", upper=99))
    terms = [{"output_index": 2, "scalar_term": files.affine(kept=2)["terms"][0]}]
    both = {"type": "VectorAffineFunction", "terms": terms, "constants": [1, -1]}
    rows.append({"name": "floor", **files.limited(both, "Nonnegatives", dimension=2)})
    problem = files.load(content, tmp_path)
    action = fit_values(problem, seed=1).policy()(0, start(problem))
    assert dict(action.duals) == pytest.approx({rows[1]["name"]: 4, "floor[1]": 0, "floor[2]": 2.5})
    assert action.marginals["stock"] == pytest.approx(-4)


def test_expressions_are_read_by_name_and_are_no_part_of_the_value():
    problem = Dam()
    state = problem.state(seen=5.0)
    action, plain = (problem.decision(1, state, {"hydro": 10}) for _ in range(2))
    assert (action["left"], action["ratio"], action["bill[1]"]) == (15, 14, 2800)
    assert action["bill"] == {1: 2800, 2: 5600}
    assert list(action) == ["volume", "hydro", "fuel"]
    assert (action, hash(action), fingerprint(action)) == (plain, hash(plain), fingerprint(plain))
    assert math.isnan(problem.decision(1, state, {"hydro": 0})["ratio"])
    assert action.get("nothing") is None


def test_nothing_is_worked_out_until_it_is_asked_for(monkeypatch):
    problem, policy = Reservoir(), fitted(Reservoir).policy
    asked = []
    monkeypatch.setattr(type(policy), "outlook", lambda *arguments: asked.append(arguments))
    episodes = problem.episodes(policy, 2, seed=1)
    assert str(episodes)
    assert not asked
    assert episodes.to_rows()
    assert asked
    policy.refresh()


def test_a_pickle_holds_what_was_read_and_nothing_of_the_fit():
    action = fit_values(problem := Dam(), seed=1).policy()(0, start(problem))
    assert_prices_of_a_dam(copy.deepcopy(action))
    assert action["left"] == action["volume"]
    stored = pickle.dumps(action)
    assert len(stored) < 2000
    assert_prices_of_a_dam(loaded := pickle.loads(stored))
    assert (loaded, loaded["left"]) == (action, action["left"])
    unread = pickle.loads(pickle.dumps(problem.decision(0, start(problem), {})))
    with pytest.raises(InputError, match="before it is pickled"):
        _ = unread.duals
    with pytest.raises(InputError, match="before it is pickled"):
        unread["left"]


def test_a_decision_is_not_explained_by_a_problem_that_has_changed():
    action = (problem := Dam()).decision(0, start(problem), {})
    episodes = problem.episodes(lambda t, state, rng: {"hydro": 1}, 1, seed=1)
    problem.price = 11
    assert "nothing" not in action
    assert [(row["hydro"], "left" in row) for row in episodes.to_rows()] == [(1, False)] * 3
    for _ in range(2):
        with pytest.raises(ModelError, match="has changed"):
            action["bill"]


def test_episodes_and_back_tests_have_prices_and_expressions_in_their_rows():
    policy = fit_values(problem := Dam(), seed=1).policy()
    episodes = problem.episodes(policy, 2, seed=1)
    policies = {"fitted": policy, "mine": lambda t, state, rng: {"volume": 0}}
    played = backtest(problem, policies, [1.0, 5.0, 5.0], seed=1).to_rows()
    assert pickle.loads(pickle.dumps(episodes)).to_rows() == episodes.to_rows()
    for row in [*episodes.to_rows(), *played]:
        t, is_planned = row["t"], row.get("policy") not in ("mine", "hindsight")
        assert row["left"] == pytest.approx(row["volume"])
        assert row["prices.includes_future"] == is_planned
        if row.get("policy") != "hindsight":
            water = WATER / 0.9**t if is_planned else -10 * (t + 1)
            assert row["marginals.volume"] == pytest.approx(water)
            assert row["duals.demand"] == pytest.approx(10 * (t + 1))
    (axes,) = episodes.plot(names="duals.demand").axes
    assert list(axes.lines[0].get_ydata()) == pytest.approx([10, 20, 30])


def test_the_picture_has_the_worth_of_water_by_level_and_period(tmp_path):
    values = fit_values(Dam(), seed=1)
    picture = values.plot_marginals("volume", tmp_path / "water.png", levels=[10, 50], paths=2)
    drawn = np.array([line.get_ydata() for line in picture.axes[0].lines[::2]])
    assert drawn == pytest.approx(np.outer(WATER / 0.9 ** np.arange(3), [1, 1]))
    assert (tmp_path / "water.png").stat().st_size
    rows = values.marginals("volume", periods=[2], paths=1).to_rows()
    assert (rows[0]["level"], rows[-1]["level"]) == (0, 90)
    assert values.marginals("volume", levels=[-50], periods=[1]).to_rows()[0]["marginal"] is None
    for wrong in ({"name": "hydro"}, {"periods": [3]}, {"levels": 5}, {"levels": []}):
        with pytest.raises(InputError):
            values.marginals(**{"name": "volume", **wrong})
