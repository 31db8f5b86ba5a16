"""A CVaR of the total, against the extensive form and against sorted totals."""

import itertools
import runpy
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import norm

from models.shortest_path import ShortestPath
from pdmcts import Planner
from relaxations import (
    CVaR,
    Endless,
    InputError,
    MarkovChain,
    ModelError,
    Periods,
    Process,
    Scenario,
    SolverError,
    StageProblem,
    backtest,
    bound_actions,
    certify,
    estimate_bound,
    evaluate_policy,
    fit,
    fit_values,
    gap_by_period,
    load_values,
    tune_penalty,
)
from tests.data import ROOT
from tests.relaxations.forms.stages import files
from tests.relaxations.forms.stages.problems import (
    Lots,
    Reservoir,
    Scrambled,
    every_scenario,
    exact_bound,
    extensive_optimum,
    path_bound,
    solved,
)


class Wary(Reservoir):
    risk = CVaR(tail=0.2, weight=0.5)


@cache
def wary():
    return fit(Wary(), seed=1)


def thrifty(t, state, rng):
    water = state.before["volume"] + state.seen
    return {"hydro": min(water, 100), "volume": min(water - min(water, 100), 200)}


def worse(problem):
    return 1 if problem.sense == "min" else -1


def tree_optimum(problem, following=None):
    """Of the whole tree as one model. `following(t, last seen)` lists what period `t` may see."""
    following = following or (lambda t, last: problem.noise(t))
    tree, names = pyo.ConcreteModel(), itertools.count()
    layer = [(problem.carried, None, 1.0, 0.0)]
    for t in range(problem.horizon):
        onward, factor = [], getattr(problem.horizon, "discount", 1) ** t
        for before, last, reach, total in layer:
            for seen, chance in following(t, last):
                problem.stage(node := pyo.ConcreteModel(), t, before, seen)
                tree.add_component(f"node{next(names)}", node)
                (objective,) = node.component_data_objects(pyo.Objective)
                objective.deactivate()
                carried = {name: node.component(name) for name in before}
                onward.append((carried, seen, reach * chance, total + factor * objective.expr))
        layer = onward
    risk, leaves = problem.risk, [(p, worse(problem) * total) for *_, p, total in layer]
    tree.level, tree.over = pyo.Var(), pyo.Var(range(len(leaves)), bounds=(0, None))
    tree.tail = pyo.Constraint(
        range(len(leaves)), rule=lambda _, k: tree.over[k] >= leaves[k][1] - tree.level
    )
    tail = tree.level + sum(p * tree.over[k] for k, (p, _) in enumerate(leaves)) / risk.tail
    mean = sum(p * cost for p, cost in leaves)
    tree.cost = pyo.Objective(expr=(1 - risk.weight) * mean + risk.weight * tail)
    return worse(problem) * solved(tree)


def total_on(problem, policy, scenario):
    state, total = scenario.start, 0.0
    for t, outcome in enumerate(scenario.outcomes):
        if len(problem.actions(t, state)):
            state, reward = problem.step(t, state, policy(t, state, None), outcome)
            total += getattr(problem.horizon, "discount", 1) ** t * reward
    return total


def mean_and_tail(problem, policy):
    """Exactly, by sorting every scenario's total."""
    pairs = [(total_on(problem, policy, one), p) for one, p in every_scenario(problem)]
    totals, chances = np.array(sorted(pairs, key=lambda pair: -worse(problem) * pair[0])).T
    shares = np.diff(np.minimum(np.cumsum(chances), problem.risk.tail), prepend=0)
    return totals @ chances, totals @ shares / problem.risk.tail


def objective(problem, policy):
    mean, tail = mean_and_tail(problem, policy)
    return (1 - problem.risk.weight) * mean + problem.risk.weight * tail


def scrambled(seed, sense, whole=False):
    problem, rng = Scrambled(seed, sense, whole), np.random.default_rng(seed)
    problem.risk = CVaR(rng.uniform(0.05, 0.7), 1 if seed % 3 == 2 else rng.uniform(0.2, 0.9))
    problem.horizon = Periods(3, 0.8) if seed % 2 else 3
    return problem


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("seed", range(3))
def test_bound_and_policy_meet_at_the_extensive_forms_optimum(seed, sense):
    problem = scrambled(seed, sense)
    fitted, best = fit(problem, seed), pytest.approx(tree_optimum(problem), abs=1e-5)
    assert fitted.values.bound == best
    assert exact_bound(fitted.oracle) == best
    assert objective(problem, fitted.policy) == best


@pytest.mark.parametrize(
    ("seed", "whole", "sense"), [(4, False, "min"), (5, False, "max"), (6, True, "max")]
)
def test_rough_cuts_give_a_valid_bound_and_charges_of_mean_zero(seed, whole, sense):
    problem = scrambled(seed, sense, whole)
    rough = fit(problem, seed, values=fit_values(problem, seed=seed, rounds=1))
    assert worse(problem) * (tree_optimum(problem) - exact_bound(rough.oracle)) >= -1e-6
    for penalty in (rough.penalty.at(7.0), rough.penalty.control.at(-3.0)):
        mean = 0.0
        for scenario, chance in every_scenario(problem):
            state, charge = scenario.start, penalty.on(scenario)
            mean += chance * penalty.at_start(scenario)
            for t, outcome in enumerate(scenario.outcomes):
                action = rough.policy.decide(t, state)
                mean += chance * charge(t, state, action, outcome)
                state, _ = problem.step(t, state, action, outcome)
        assert mean == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("risk", [CVaR(0.1, 0), CVaR(1, 0.5), CVaR(1 - 1e-7, 1)])
def test_no_weight_or_a_whole_tail_is_the_plain_mean(risk):
    problem = Reservoir()
    problem.risk = risk
    assert fit(problem, 1).values.bound == pytest.approx(extensive_optimum(Reservoir()))


def test_an_optimal_policy_is_proved_so_for_the_stated_objective():
    proof = wary().certify(12)
    assert proof.gap.exact
    assert proof.policy.mean == proof.bound.mean == pytest.approx(tree_optimum(Wary()))
    assert "worst 20%" in str(proof)
    assert estimate_bound(wary().oracle, 5, 2).mean == pytest.approx(proof.bound.mean)


def test_a_rule_is_judged_at_its_own_threshold():
    """Fuel alone costs 45,000 for sure. At the fitted threshold that would count for far more."""
    value = evaluate_policy(wary().oracle.problem, lambda t, state, rng: {"hydro": 0}, 4, 1)
    assert value.mean == pytest.approx(150 * sum(Wary.prices))


def test_a_rules_certificate_has_the_value_of_its_sorted_totals():
    value = certify(wary().oracle, thrifty, 60, 1, confidence=0.999).policy
    mean, tail = mean_and_tail(Wary(), thrifty)
    assert mean < value.low <= (mean + tail) / 2 <= value.high


class Lottery(StageProblem):
    horizon, sense, risk = 1, "max", CVaR(0.25, 1)

    def draw(self, t, rng):
        return rng.normal()

    def stage(self, model, t, before, seen):
        model.won = pyo.Var(bounds=(seen, seen))
        model.gain = pyo.Objective(expr=model.won, sense=pyo.maximize)


def test_few_paths_do_not_flatter_a_rule():
    """A threshold from the two reported paths would give their least, whose mean is -0.56."""
    problem, truth = Lottery(), -norm.pdf(norm.ppf(0.25)) / 0.25
    means = [
        evaluate_policy(problem, lambda t, state, rng: {}, 2, seed, guard=False).mean
        for seed in range(60)
    ]
    assert np.mean(means) < truth


def test_drawn_noise_is_certified_for_its_true_law():
    truth = -norm.pdf(norm.ppf(0.25)) / 0.25
    proof = fit(Lottery(), 1).certify(60, confidence=0.999)
    assert proof.policy.low <= truth <= proof.bound.high < -1


def test_integer_variables_are_enclosed():
    problem = Lots()
    problem.horizon, problem.risk = 3, CVaR(0.3, 0.5)
    fitted = fit(problem, 1, values=fit_values(problem, seed=1, rounds=8))
    best, proof = tree_optimum(problem), fitted.certify(10, confidence=0.999)
    assert exact_bound(fitted.oracle) <= best + 1e-6 <= proof.policy.high + 2e-6


def test_a_chain_has_the_optimum_of_its_tree():
    problem, rows = Wary(), {None: [0.5, 0.5], 10: [0.8, 0.2], 90: [0.3, 0.7]}
    problem.noise = MarkovChain([10, 90], [rows[10], rows[90]], rows[None])
    best = tree_optimum(problem, lambda t, last: zip([10, 90], rows[last], strict=True))
    proof = fit(problem, 1).certify(8)
    assert [proof.bound.mean, proof.policy.mean] == pytest.approx([best, best])


def test_a_files_episode_that_ends_early_has_its_place_in_the_tail(tmp_path):
    """With no stock and a price of 1 the shop pays 2 plus its demand: 5, or 5 and then 3 or 4."""
    nodes = {
        "a": files.node({"b": 0.25}, (1.0, 1, 4)),
        "b": files.node({}, (0.5, 1, 1), (0.5, 1, 2)),
    }
    problem = files.load(files.document(nodes=nodes), tmp_path)
    problem.risk = CVaR(0.5, 0.5)
    mean, tail = 5 + (3 + 4) / 8, 5 + (3 + 4) / 4
    proof = fit(problem, 1).certify(8)
    assert [proof.bound.mean, proof.policy.mean] == pytest.approx([(mean + tail) / 2] * 2)


@pytest.mark.parametrize("price", [1e-6, 1e7])
def test_the_unit_of_money_does_not_matter(price):
    problem = Wary()
    problem.prices = [price * one for one in Wary.prices]
    assert fit(problem, 1).values.bound == pytest.approx(price * wary().values.bound)


class Spread(Wary):
    """Its costs span seven orders, and its total is far beyond any of its limits."""

    horizon, prices = 6, (6000,) * 6

    def stage(self, model, t, before, seen):
        super().stage(model, t, before, seen)
        model.cost.expr += 1e9 + 5e-4 * model.spill


def test_the_first_passes_find_a_threshold_far_beyond_the_models_numbers():
    values = fit_values(Spread(), seed=1, rounds=3)
    assert values.threshold == pytest.approx(6e9, rel=0.01)
    # One threshold for each pass, and a few to find the far side.
    assert len(values.inner.to_go.at(0, "").visited) <= 6


def test_the_user_sees_only_their_own_variables_and_rewards():
    problem, policy = wary().oracle.problem, wary().policy
    rows = problem.episodes(policy, 3, 1).to_rows()
    assert list(rows[0]) == list(Reservoir().episodes(thrifty, 1, 1).to_rows()[0])
    assert all(row["objective"] == Wary.prices[row["t"]] * row["fuel"] for row in rows)
    history = [0, 50, 100]
    played = backtest(problem, {"wary": policy}, history, 1).totals
    scenario = Scenario([50, 100, None], problem.state(seen=0))
    assert played["wary"] == total_on(problem, policy, scenario) >= played["hindsight"]


def test_a_later_decision_needs_the_total_so_far():
    problem, policy = wary().oracle.problem, wary().policy
    start = problem.state(seen=0)
    reached, cost = problem.step(0, start, policy(0, start), 50)
    assert problem.state(reached.before, 50, total=cost) == reached
    with pytest.raises(InputError, match=r"period 1 .* total="):
        policy(1, problem.state(reached.before, 50))
    with pytest.raises(InputError, match="total="):
        Reservoir().state(seen=0, total=1)


def test_a_total_that_the_fit_never_met_is_warned_of():
    with pytest.warns(UserWarning, match="total so far"):
        fit(problem := Wary(), 1).policy(1, problem.state(seen=0, total=1e9))


def test_the_values_of_the_starts_average_to_the_optimum():
    problem, values = wary().oracle.problem, wary().values
    mean = sum(chance * values(0, start) for start, chance in problem.initial_states())
    assert mean == pytest.approx(tree_optimum(problem))


def test_saved_values_serve_the_same_risk_alone(tmp_path):
    wary().values.save(path := tmp_path / "wary.json")
    again = fit(problem := Wary(), 1, values=load_values(problem, path))
    scenario = Scenario.draw(problem, 1, 0)
    assert path_bound(again.oracle, scenario) == pytest.approx(wary().values.bound)
    assert objective(problem, again.policy) == pytest.approx(wary().values.bound)
    for problem.risk in (CVaR(0.3, 0.5), CVaR(0.2, 0.6), None):
        with pytest.raises(InputError):
            load_values(problem, path)


@pytest.mark.parametrize("change", [{"risk": CVaR(0.1, 0.5)}, {"prices": (50, 100, 151)}])
def test_a_change_after_the_fit_is_refused(change):
    problem = Wary()
    fitted = fit(problem, 1, values=fit_values(problem, seed=1, rounds=2))
    vars(problem).update(change)
    with pytest.raises(ModelError, match="changed"):
        fitted.certify(2)


def test_workers_change_no_sample():
    alone, shared = (certify(wary().oracle, thrifty, 6, 1, workers=n) for n in (None, 2))
    assert alone == shared


def test_the_example_shows_what_caution_costs_and_saves():
    example = runpy.run_path(str(ROOT / "examples" / "cautious_seller.py"))
    problem = example["Seller"]()
    averse, neutral = fit(problem, 1), fit(problem.risk_neutral(), 1)
    assert averse.values.bound == pytest.approx(example["OPTIMUM"])
    policies = {"neutral": neutral.policy, "averse": averse.policy}
    shown = problem.compare_risk(policies, 400, 1, confidence=0.999)
    for name, mean, tail in [("neutral", 1120, 520), ("averse", 1096, 700)]:
        assert shown.means[name].low <= mean <= shown.means[name].high
        assert shown.tails[name].low <= tail <= shown.tails[name].high
    assert shown.tails["averse - neutral"].mean > 0


def test_prices_are_the_slopes_of_the_objective_in_their_periods_money():
    problem = Wary()
    problem.horizon = Periods(3, 0.9)
    fitted = fit(problem, 1)
    low, high = (problem.state({"volume": v}, 50, total=4000) for v in (160, 160.01))
    slope = (fitted.values(1, high) - fitted.values(1, low)) / 0.01 / 0.9
    action = fitted.policy(1, low)
    assert action.marginals.includes_future
    assert [action.marginals["volume"], action.duals["water"]] == pytest.approx([slope, slope])
    assert slope < 0


def test_a_hard_limit_has_the_optimum_of_its_tree():
    problem = Wary()
    problem.most_fuel, problem.prices = 100, (150, 100, 50)
    fitted, best = fit(problem, 1), pytest.approx(tree_optimum(problem))
    assert exact_bound(fitted.oracle) == best
    assert objective(problem, fitted.policy) == best


def test_a_fit_goes_on_to_a_gap_and_keeps_a_checkpoint(tmp_path):
    rough = fit_values(problem := Wary(), seed=1, rounds=2)
    for _ in range(2):
        fitted = fit(problem, 1, values=rough, gap=1e-6, checkpoint=tmp_path / "fit.json")
        assert rough.bound < fitted.values.bound == pytest.approx(tree_optimum(problem))
    assert "anew" not in str(fitted)


def test_a_fault_is_named_by_the_users_period():
    problem = Wary()
    problem.noise = lambda t: [(-1000 * (t == 1), 1)]
    with pytest.raises(SolverError, match=r"[Pp]eriod 1\b"):
        fit(problem, 1)


@pytest.mark.parametrize(
    "ask",
    [
        lambda f, s: Planner(f.oracle.problem),
        lambda f, s: bound_actions(f.oracle, f.policy, state=s),
        lambda f, s: gap_by_period(f.oracle, f.policy),
        lambda f, s: f.certify(state=s),
        lambda f, s: evaluate_policy(f.oracle.problem, thrifty, t=1, state=s),
        lambda f, s: f.oracle.solve(1, s, Scenario.draw(f.oracle.problem, 1, 0)),
        lambda f, s: f.oracle.problem.oracle(2 * f.penalty),
        lambda f, s: tune_penalty(f.oracle.problem, f.penalty, 2),
    ],
)
def test_what_serves_only_the_mean_refuses(ask):
    with pytest.raises(InputError, match="CVaR"):
        ask(wary(), Wary().state(seen=0))


class Drifting(Process):
    def start(self):
        return 50.0

    def draw(self, t, memory, rng):
        return 0.5 * memory + 50 * rng.random()

    def update(self, t, memory, seen):
        return seen


@pytest.mark.parametrize(
    ("make", "change", "words"),
    [
        (Wary, {"horizon": Endless(0.9)}, "finite horizon"),
        (Wary, {"noise": Drifting()}, "MarkovChain"),
        (ShortestPath, {"risk": Wary.risk}, "only a StageProblem"),
    ],
)
def test_a_problem_that_cannot_have_a_risk_is_refused(make, change, words):
    vars(problem := make()).update(change)
    with pytest.raises((ModelError, InputError), match=words):
        fit(problem, 1)


@pytest.mark.parametrize(("tail", "weight"), [(0, 1), (95, 1), ("a", 1), (0.1, 2), (0.1, np.nan)])
def test_a_bad_tail_or_weight_is_refused(tail, weight):
    with pytest.raises(InputError, match="weight" if tail == 0.1 else "tail"):
        CVaR(tail, weight)


def test_a_risk_of_the_users_own_means_nothing():
    problem = Reservoir()
    problem.risk = 0.05
    assert fit(problem, 1).values.bound == pytest.approx(extensive_optimum(problem))
    assert problem.risk_neutral().risk == 0.05
