import json
import pickle
from functools import cache
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

from pdmcts import Planner
from relaxations import (
    Endless,
    InputError,
    MarkovChain,
    Periods,
    Scenario,
    SolverOptions,
    StageProblem,
    certify,
    estimate_bound,
    fit,
    fit_values,
    load_values,
)
from relaxations.forms.stages.cutting.values import CutValues
from relaxations.forms.stages.knots import fitting
from relaxations.forms.stages.knots.blocks import Splitter, groups_of
from relaxations.forms.stages.knots.values import KnotValues, Serving
from relaxations.forms.stages.periods.model import compiled
from relaxations.forms.stages.periods.noise import Arrival, Sample
from relaxations.runtime.budget import UNLIMITED
from tests.relaxations.forms.stages.problems import (
    Lots,
    Scrambled,
    every_scenario,
    exact_bound,
    exact_value,
    extensive_optimum,
    fitted,
    path_bound,
    played,
    solved,
)
from tests.relaxations.forms.stages.remembering import process_optimum


class Plant(StageProblem):
    """Products with set-up costs and shortages share a capacity. No number lies on a grid."""

    def __init__(self, seed=0, sense="min", products=2, horizon=3, most=30.7):
        rng, self.sense, self.horizon, self.most = np.random.default_rng(seed), sense, horizon, most
        self.carried = {"stock": rng.uniform(0, 9, products).tolist()}
        self.setups, self.holding = rng.uniform(20, 60, products), rng.uniform(0.5, 2, products)
        self.capacity = rng.uniform(9, 16) * products
        self.markets = [(rng.uniform(1, 14, products).tolist(), p) for p in (0.35, 0.65)]

    def noise(self, t):
        return self.markets

    def stage(self, model, t, before, seen):
        each, seen = range(len(self.setups)), np.resize(seen, len(self.setups))
        model.runs, model.rules = pyo.Var(each, domain=pyo.Binary), pyo.ConstraintList()
        model.stock = pyo.Var(each, bounds=(0, self.most))
        model.made, model.short = (pyo.Var(each, bounds=(0, None)) for _ in range(2))
        cost = 0
        for n in each:
            supply = before["stock"][n] + model.made[n] + model.short[n]
            model.rules.add(model.stock[n] == supply - seen[n])
            model.rules.add(model.made[n] <= 90 * model.runs[n])
            model.rules.add(model.short[n] <= seen[n])
            cost += self.setups[n] * model.runs[n] + self.holding[n] * model.stock[n]
        model.machine = pyo.Constraint(expr=sum(model.made.values()) <= self.capacity)
        way = 1 if self.sense == "min" else -1
        model.total = pyo.Objective(expr=way * (cost + 9.3 * sum(model.short.values())), sense=way)


@cache
def plant():
    return fit(Plant(), seed=1)


def with_knots(problem, monkeypatch, **limits):
    """Every choice of blocks, whether or not it would win a fit's pilots."""
    for name, limit in {"_NOTHING_NEW": -np.inf, "_HOPELESS": np.inf, **limits}.items():
        monkeypatch.setattr(fitting, name, limit)
    monkeypatch.setattr("relaxations.forms.stages.strengthening._WIDE", np.inf)
    cuts = fit_values(problem, seed=1, rounds=2)
    for knots in fitting.fits(cuts.to_go, 100.0, UNLIMITED):
        yield fit(problem, 1, values=KnotValues(cuts, knots, Serving()))


@pytest.mark.parametrize(("seed", "sense"), [(0, "min"), (1, "max"), (2, "max"), (3, "min")])
@pytest.mark.parametrize("kind", [Plant, Scrambled])
def test_however_coarse_the_knots_the_exact_mean_of_the_bound_is_on_the_right_side(
    kind, seed, sense, monkeypatch
):
    way = 1 if sense == "min" else -1
    problem = Plant(seed, sense) if kind is Plant else Scrambled(seed, sense, whole=True)
    optimum = way * extensive_optimum(problem)
    results = list(with_knots(problem, monkeypatch, _PASSES=seed % 2, _STEPS=5, _SMALL=12))
    assert [len(one.values.knots.splitter.groups) for one in results] == [2, 1]
    for result in results:
        oracle = problem.oracle(result.penalty, SolverOptions(relax=True))
        paths = [(way * path_bound(oracle, one), p) for one, p in every_scenario(problem)]
        assert min(bound for bound, _ in paths) >= result.values.knots.start_cost - 1e-5
        assert sum(bound * p for bound, p in paths) <= optimum + 1e-5
        value = exact_value(problem, result.policy)
        assert way * value >= optimum - 1e-5
        assert exact_value(problem, result.policy, result.penalty) == pytest.approx(value)


def test_a_fit_finds_that_the_cuts_are_weak_and_all_but_closes_the_gap():
    result, optimum = plant(), extensive_optimum(Plant())
    assert result.values.bound < 0.7 * optimum
    assert 0.98 * optimum <= exact_bound(result.oracle) <= optimum + 1e-6
    assert exact_value(result.oracle.problem, result.policy) <= 1.01 * optimum
    assert "now give the bound and the policy" in str(result)
    assert result.values.policy(depth=1).depth == 1


@pytest.mark.parametrize(
    "solver", [SolverOptions(relax=False), SolverOptions(relax=False, highs={"mip_max_nodes": 0})]
)
def test_the_milp_is_between_its_lp_and_any_path_also_when_it_stops_early(solver, monkeypatch):
    problem = Plant(4)
    result = next(with_knots(problem, monkeypatch, _PASSES=0, _STEPS=5))
    oracle, relaxed = (
        problem.oracle(result.penalty, one) for one in (solver, SolverOptions(relax=True))
    )
    for index in range(3):
        one = Scenario.draw(problem, 2, index)
        bound = path_bound(oracle, one)
        assert path_bound(relaxed, one) - 1e-6 <= bound
        assert bound <= played(problem, result.policy, one, result.penalty) + 1e-6
        if not solver.highs:
            best = oracle.solve(0, one.start, one)
            assert best.value == pytest.approx(solved(oracle.model(0, one.start, one)))
            replay = played(problem, lambda t, *_, b=best: b.actions[t], one, result.penalty)
            assert replay == pytest.approx(bound, abs=1e-4)
    assert bool(oracle.stopped_early) == bool(solver.highs)


def test_first_actions_and_states_beyond_the_knots_have_valid_bounds():
    problem = Plant(horizon=3, most=None)
    result, far = fit(problem, 1), Plant(horizon=3, most=None)
    assert isinstance(result.values, KnotValues)
    far.carried = {"stock": [140.0, 0.0]}
    assert exact_bound_from(result.oracle, far) <= extensive_optimum(far) + 1e-5
    for one, _ in every_scenario(problem):
        action = result.policy(0, one.start)
        bounds = result.oracle.bounds(0, one.start, [action, problem.actions(0, one.start)[1]], one)
        earned = played(problem, result.policy, one, result.penalty) + result.penalty.at_start(one)
        assert 0.97 * earned <= bounds[0] <= earned + 1e-5
        assert bounds.min() >= result.oracle.solve(0, one.start, one).value - 1e-5


def test_an_inner_problem_that_is_relaxed_by_default_still_has_actions():
    result, problem = plant(), plant().oracle.problem
    one = Scenario.draw(problem, 1, 0)
    solution = result.oracle.solve(0, one.start, one)
    relaxed = problem.oracle(result.penalty, SolverOptions(relax=True)).solve(0, one.start, one)
    assert (relaxed.value, relaxed.actions) == (solution.value, ())
    replayed = played(problem, lambda t, *_: solution.actions[t], one)
    assert replayed == pytest.approx(played(problem, result.policy, one))
    assert pickle.loads(pickle.dumps(solution)).actions == tuple(solution.actions)


def exact_bound_from(oracle, other):
    return sum(p * oracle.solve(0, one.start, one).value for one, p in every_scenario(other))


def test_the_capacity_alone_joins_the_products():
    model = compiled(problem := Plant(products=5))
    groups = groups_of(model.some_periods(), np.full(5, 12), 48)
    split = Splitter(groups)(next(model.some_periods()))
    assert groups == [[0], [1], [2], [3], [4]]
    assert split.limits.upper.tolist() == [problem.capacity]
    assert [len(block.columns) for block in split.blocks] == [5] * 5


def test_a_chain_with_a_discount_closes_on_its_tree():
    class ByHand(Plant):
        def stage(self, model, t, before, seen):
            super().stage(model, t, before, seen)
            model.total.expr *= 0.8**t

    problem, same = (
        Plant(products=1, horizon=Periods(4, discount=0.8)),
        ByHand(products=1, horizon=4),
    )
    problem.noise = same.noise = MarkovChain([2.2, 11.9], [[0.8, 0.2], [0.3, 0.7]], [0.5, 0.5])
    proof = fit(problem, 1, values=fit_values(problem, seed=1, rounds=8)).certify(10)
    optimum = process_optimum(same)
    assert 0.995 * optimum <= proof.bound.mean <= optimum + 1e-6
    assert proof.gap.mean <= 0.005 * optimum


class Drawn(Plant):
    def noise(self, t):
        return None

    def draw(self, t, rng):
        return [(2.3, 6.1, 12.9)[int(3 * rng.random())] for _ in range(2)]


def test_with_drawn_noise_the_bound_holds_for_the_true_distribution(monkeypatch):
    monkeypatch.setattr("relaxations.forms.stages.knots.penalty._CROWD", 200)
    listed = Plant(horizon=2)
    listed.markets = [(list(pair), 1 / 9) for pair in product([2.3, 6.1, 12.9], repeat=2)]
    problem, optimum = Drawn(horizon=2), extensive_optimum(listed)
    result = fit(problem, 1, values=fit_values(problem, seed=1, paths=5, rounds=8))
    bound = estimate_bound(problem.oracle(result.penalty, SolverOptions(relax=True)), 60, 1)
    assert result.values.serving.bound
    assert 0.85 * optimum <= bound.mean <= optimum + 3 * bound.stderr


def test_interpolating_between_members_has_their_mean_and_is_near_the_truth():
    rng, draw = np.random.default_rng(0), lambda rng: rng.gamma(2)
    sample = Sample(draw, 12, rng, None)
    values, truths = np.sqrt([seen for _, seen in sample.arrivals]), rng.gamma(2, size=400)
    matches = (sample.matches(Arrival("", one), rng, [sample], 200)[0] for one in truths)
    found = np.array([values[branch] + shift @ values for branch, shift in matches])
    errors = found - np.sqrt(truths)
    assert errors.std() < 0.1 * found.std()
    true_mean = 3 * np.sqrt(np.pi) / 4
    assert errors.mean() + true_mean == pytest.approx(values.mean(), abs=4 * errors.std() / 20)


def test_saved_and_pickled_knots_give_the_same_certificate(tmp_path):
    result, problem = plant(), Plant()
    result.values.save(path := tmp_path / "values.json")
    loaded = fit(problem, 1, values=load_values(problem, path))
    sent = pickle.loads(pickle.dumps((result.oracle, result.policy)))
    proofs = result.certify(6), loaded.certify(6), certify(*sent, 6, 1)
    assert len({tuple(proof.gap.samples.round(9)) for proof in proofs}) == 1
    assert loaded.values.notes() == result.values.notes()
    assert isinstance(fit(problem, 1, values=loaded.values, seconds=0.05).values, KnotValues)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda knots: knots.update(format=9), "upgrade"),
        (lambda knots: knots.update(groups=[[0], [0]]), "blocks do not match"),
        (lambda knots: knots["periods"].pop(), "damaged"),
        (lambda knots: knots["periods"][1]["blocks"][0]["knots"][0].reverse(), "not in order"),
        (lambda knots: knots["periods"][1]["prices"].pop(), "prices do not match"),
    ],
)
def test_damaged_knots_are_refused(damage, cause, tmp_path):
    plant().values.save(path := tmp_path / "values.json")
    damage((document := json.loads(path.read_text()))["content"]["knots"])
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=cause):
        load_values(Plant(), path)


def test_the_search_keeps_the_best_decision_and_a_decision_has_its_prices():
    result = fitted(Lots)
    problem = result.oracle.problem
    state = problem.state({"stock": 0}, seen=15)
    action = result.policy(0, state)
    decision = Planner(problem, result.oracle, result.policy, seed=1).plan(0, state, iterations=15)
    assert decision.action["made"] == pytest.approx(action["made"])
    assert exact_value(problem, result.policy) == pytest.approx(extensive_optimum(problem))
    assert action.marginals.includes_future
    assert action.marginals["stock"] == pytest.approx(0)  # A unit less is made, and that is free.


class Open(Lots):
    def stage(self, model, t, before, seen):
        super().stage(model, t, before, seen)
        model.stock.setub(None)
        model.bought = pyo.Var(bounds=(0, None))
        model.flow.set_value(model.stock == before["stock"] + model.made + model.bought - seen)
        model.cost.expr += 30 * model.bought


class Always(Lots):
    horizon = Endless(0.7)


@pytest.mark.parametrize(
    ("kind", "reason"), [(Open, "Give some to stock"), (Always, "need a finite horizon")]
)
def test_a_fit_and_its_wide_certificate_say_why_there_are_no_knots(kind, reason):
    problem = kind()
    result = fit(problem, 1, values=fit_values(problem, seed=1, rounds=6))
    assert type(result.values) is CutValues
    assert reason in str(result)
    first, second = result.certify(20).advice[-2:]
    assert "bound is the likelier side" in first
    assert reason in second


def test_a_period_that_is_too_large_to_split_keeps_its_cuts(monkeypatch):
    monkeypatch.setattr(fitting, "_MOST_ENTRIES", 3)
    assert fit_values(Lots(), seed=1, rounds=6).findings[-1].endswith("too large for knots.")


def test_a_wide_gap_is_laid_to_coarse_knots_or_to_a_poor_rule(monkeypatch):
    problem = Plant(products=1, horizon=5)
    monkeypatch.setattr("relaxations.forms.stages.knots.induction._FIRST_KNOTS", (3,))
    coarse = next(with_knots(problem, monkeypatch, _PASSES=0, _FIRST_POINTS=2))
    relaxed = problem.oracle(coarse.penalty, SolverOptions(relax=True))
    assert (
        "in the bound, which has too few knots" in certify(relaxed, coarse.policy, 20, 1).advice[0]
    )
    told = certify(plant().oracle, lambda *_: {"made": {0: 0, 1: 0}}, 48, 1).advice
    assert told[0].startswith("A better policy would help")


def test_a_milp_that_the_cuts_serve_never_gets_knots(monkeypatch):
    class Free(Lots):
        def stage(self, model, t, before, seen):
            super().stage(model, t, before, seen)
            model.cost.expr = 0.01 * model.setup + model.stock + (1 + t) * model.made

    monkeypatch.setattr("relaxations.forms.stages.strengthening.fits", None)
    assert fit_values(Free(), seed=1).findings == ()
