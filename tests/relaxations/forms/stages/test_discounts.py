"""Problems in stages under a discount, without end, and in graphs with cycles."""

import numpy as np
import pyomo.environ as pyo
import pytest

from relaxations import (
    Endless,
    InputError,
    LinearPenalty,
    ModelError,
    Periods,
    Scenario,
    StageProblem,
    bound_actions,
    certify,
    estimate_bound,
    fit,
    fit_values,
    gap_by_period,
    load_values,
    tune_penalty,
)
from tests.horizons import FAR, HORIZONS, Judge, is_valid
from tests.problems import within
from tests.relaxations.forms.stages.files import document, load, node
from tests.relaxations.forms.stages.problems import exact_bound, solved
from tests.relaxations.forms.stages.shops import DrawnShop, Shop, ShopJudge

pytestmark = pytest.mark.filterwarnings("ignore:.*far from those that the fit met")


def briefly(problem, seed, rounds):
    return fit(problem, seed, values=fit_values(problem, seed=seed, rounds=rounds, paths=6))


def late_root(problem):
    t = FAR if isinstance(problem.horizon, Endless) else 2
    return {"t": t, "state": problem.state({"stock": 3}, problem.listed(t)[0][0])}


@pytest.mark.parametrize("seed", range(4))
def test_the_cuts_of_a_linear_shop_close_on_its_dynamic_program(seed):
    problem = Shop(seed, HORIZONS[seed])
    fitted, best, root = fit(problem, seed), ShopJudge(problem), late_root(problem)
    for options, optimum in (({}, best.at_start()), (root, best.at(**root))):
        proof = fitted.certify(4, **options)
        assert is_valid(proof.bound, problem, optimum)
        assert [proof.bound.mean, proof.policy.mean] == pytest.approx([optimum] * 2, rel=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_poor_cuts_give_a_valid_bound_and_their_policy_is_covered(seed):
    listed = Shop(seed, HORIZONS[seed], setup=3 * (seed == 3))
    problem = DrawnShop(seed, listed.horizon, listed.setup) if seed in (0, 1) else listed
    fitted = briefly(problem, seed, rounds=1 + seed % 3)
    best, root = ShopJudge(listed), late_root(problem) if seed == 2 else {}

    def rule(t, state, rng):
        return problem.decision(t, state, {"bought": 3 * (state.before["stock"] < 0.5)})

    oracle = problem.oracle((1, 1, 0.5)[seed % 3] * fitted.penalty)
    proof, ruled = certify(oracle, rule, 10, seed, **root), Judge(listed, rule)
    assert is_valid(proof.bound, problem, best.at(**root) if root else best.at_start())
    assert within(proof.policy, ruled(**root) if root else ruled.at_start())


@pytest.mark.parametrize("seed", range(2))
def test_the_exact_mean_of_a_discounted_bound_never_passes_the_optimum(seed):
    problem = Shop(seed, Periods(3, 0.6))
    penalty, optimum = briefly(problem, 0, rounds=2).penalty, ShopJudge(problem).at_start()
    for scale in (0, 1, 1.5):
        assert problem.flip * (exact_bound(problem.oracle(scale * penalty)) - optimum) <= 1e-7


@pytest.mark.parametrize("horizon", [Periods(4, 0.7), Endless(0.7, cycle=3)], ids=repr)
def test_the_inner_optimum_is_that_of_its_model_with_any_penalty(horizon):
    problem = Shop(1, horizon)
    own = LinearPenalty(
        problem,
        lambda model, t: None,
        lambda t, s, a: a["stock"],
        lambda u, seen: seen[1] if seen else 0,
    )
    cuts = briefly(problem, 0, rounds=2).penalty
    oracle, root = problem.oracle(0.5 * cuts + own), late_root(problem).values()
    for scenario in (Scenario.draw(problem, 0, index) for index in range(2)):
        value = oracle.solve(*root, scenario).value
        assert solved(oracle.model(*root, scenario)) == pytest.approx(value)


def test_the_analyses_tuning_and_saved_cuts_of_an_endless_shop(tmp_path):
    problem = Shop(2, Endless(0.7, cycle=2))
    fitted, best, root = briefly(problem, 0, rounds=6), ShopJudge(problem), late_root(problem)
    actions = [problem.decision(*root.values(), {"bought": n, "short": 0}) for n in (1, 2)]
    for one in bound_actions(fitted.oracle, fitted.policy, 8, 0, actions=actions, **root).actions:
        after, cost = problem.step(*root.values(), one.action, (1, 1))
        later = sum(
            p * best(FAR + 1, (after.before["stock"], s)) for s, p in problem.listed(FAR + 1)
        )
        assert is_valid(one.bound, problem, cost + 0.7 * later)

    def rule(t, state, rng):
        return problem.decision(t, state, {"bought": 0})

    traced = gap_by_period(fitted.oracle, rule, 6, 0)
    assert traced.gap.mean == pytest.approx(sum(one.mean for one in traced.periods))
    assert within(traced.gap, Judge(problem, rule).at_start() - best.at_start())
    tuned = tune_penalty(problem, 2 * fitted.penalty, 8, 0).penalty
    assert is_valid(estimate_bound(problem.oracle(tuned), 12, 0), problem, best.at_start())
    fitted.values.save(path := tmp_path / "cuts.json")
    again = fit(problem, 0, values=load_values(problem, path))
    assert again.certify(4).bound.samples == pytest.approx(fitted.certify(4).bound.samples)


def random_graph(seed):
    rng, names = np.random.default_rng(seed), "abc"[: 1 + seed % 3]
    nodes = {}
    for name in names:
        chances = rng.dirichlet(np.ones(len(names))) * rng.choice([0.6, 0.9 if name > "a" else 0.7])
        seen = [(p, int(rng.integers(1, 10)), int(rng.integers(5))) for p in (0.3, 0.7)]
        nodes[name] = node(dict(zip(names, chances.tolist(), strict=True)), *seen)
    first = {"first": node({"a": 1.0}, (1.0, 1, 1))} if seed % 2 else {}
    return document({"first" if first else "a": 1.0}, first | nodes)


def graph_optimum(content):
    stock, values = np.arange(4), {name: np.zeros(4) for name in content["nodes"]}
    had, bought, kept = np.ix_(stock, stock, stock)
    for _ in range(200):
        for name, here in content["nodes"].items():
            later = sum(chance * values[onward] for onward, chance in here["successors"].items())
            values[name] = np.zeros(4)
            for one in here["realizations"]:
                short = kept + one["support"]["demand"] - had - bought
                costs = 2 + one["support"]["price"] * bought + kept + 9 * short + later
                values[name] += one["probability"] * np.where(short < 0, np.inf, costs).min((1, 2))
    return sum(chance * values[name][1] for name, chance in content["root"]["successors"].items())


@pytest.mark.parametrize("seed", range(3))
def test_a_graph_with_cycles_closes_on_its_dynamic_program(seed, tmp_path):
    problem, optimum = load(content := random_graph(seed), tmp_path), graph_optimum(content)
    proof = fit(problem, seed).certify(6)
    assert [proof.bound.mean, proof.policy.mean] == pytest.approx([optimum] * 2, rel=2e-3)
    poor = briefly(problem, seed, rounds=1).certify(12)
    assert is_valid(poor.bound, problem, optimum)
    assert poor.policy.mean >= optimum - 4 * poor.policy.stderr - 1e-7


def test_a_cycle_that_never_ends_is_refused_by_name(tmp_path):
    nodes = {"a": node({"a": 0.5, "b": 0.4}, (1, 1, 1))}
    nodes |= {"b": node({"c": 1.0}, (1, 1, 1)), "c": node({"b": 1.0}, (1, 1, 1))}
    with pytest.raises(InputError, match="never ends: 'b' -> 'c' -> 'b'"):
        load(document(nodes=nodes), tmp_path)


class Inflating(Shop):
    def stage(self, model, t, before, seen):
        super().stage(model, t, before, (seen[0] * 1.01**t, seen[1]))


class Yearly(Shop):
    def stage(self, model, t, before, seen):
        super().stage(model, t, before, (seen[0] + (t % 52 == 51), seen[1]))


@pytest.mark.parametrize("kind", [DrawnShop, Inflating, Yearly])
def test_a_false_cycle_is_refused(kind):
    problem = kind(0, Endless(0.9, cycle=3 if kind is DrawnShop else 1))
    problem.horizon = Endless(0.9, cycle=2)
    with pytest.raises(ModelError, match="Set cycle="):
        fit(problem, 0)


class Savings(StageProblem):
    """Wealth earns interest, and what is spent of it counts."""

    horizon, carried = Endless(0.8), {"wealth": 1}

    def __init__(self, growth, most_spent=None):
        self.growth, self.most_spent = growth, most_spent

    def stage(self, model, t, before, seen):
        model.wealth, model.spent = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, self.most_spent))
        model.rule = pyo.Constraint(
            expr=model.wealth == self.growth * before["wealth"] - model.spent
        )
        model.joy = pyo.Objective(expr=model.spent, sense=pyo.maximize)


class Backlog(StageProblem):
    """A backlog grows whatever is done, by a factor and by one."""

    horizon, sense, carried = Endless(0.8), "min", {"owed": 1}

    def __init__(self, growth):
        self.growth = growth

    def stage(self, model, t, before, seen):
        model.owed = pyo.Var(bounds=(0, None))
        model.rule = pyo.Constraint(expr=model.owed == self.growth * before["owed"] + 1)
        model.cost = pyo.Objective(expr=model.owed)


@pytest.mark.parametrize("problem", [Savings(1.5), Backlog(1.5)])
def test_a_total_that_grows_without_limit_is_refused(problem):
    with pytest.raises(ModelError, match="without limit"):
        fit_values(problem, seed=0)


@pytest.mark.parametrize(("problem", "optimum"), [(Savings(2, 0.5), 2.5), (Backlog(1), 30)])
def test_a_state_that_grows_is_not_refused_if_the_total_is_finite(problem, optimum):
    assert briefly(problem, 0, rounds=10).certify(10).bound.mean == pytest.approx(optimum, rel=1e-3)
