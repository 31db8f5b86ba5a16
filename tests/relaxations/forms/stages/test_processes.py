"""Noise with a past in stages: each of the three methods against something independent."""

import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

from pdmcts import Planner
from relaxations import (
    Endless,
    InputError,
    MarkovChain,
    ModelError,
    Periods,
    Scenario,
    certify,
    check_problem,
    fit,
    fit_process,
    fit_values,
    load_values,
)
from relaxations.forms.stages.cutting.relaxed import Relaxed
from relaxations.forms.stages.forecasting.forecaster import Forecaster
from relaxations.forms.stages.forecasting.values import ForecastValues
from relaxations.processes import lattice as listing
from tests.data import ROOT
from tests.relaxations.forms.stages import files
from tests.relaxations.forms.stages.problems import (
    Scrambled,
    exact_bound,
    exact_value,
    path_bound,
    played,
)
from tests.relaxations.forms.stages.remembering import (
    Bent,
    Drawn,
    Lagged,
    Shop,
    Store,
    chain,
    lattice,
    process_optimum,
    store_optimum,
    store_step,
    tree_optimum,
)


@pytest.fixture
def unlisted(monkeypatch):
    """Small trees then take the methods of large ones, and can still be enumerated."""
    monkeypatch.setattr(listing, "_MEMORIES", 1)


def quick(problem, rounds=12):
    return fit(problem, 1, values=fit_values(problem, seed=1, rounds=rounds))


def evenly(problem, outcomes):
    """Each scenario of a process with so many equally likely outcomes."""
    spots, last = (np.arange(outcomes) + 0.5) / outcomes, problem.horizon - 1
    starts = [
        problem.state(observed=[s]) for s, _ in problem.noise.outcomes(0, problem.noise.start())
    ]
    paths = itertools.product(starts, *[spots.tolist()] * last)
    return [Scenario([*lucks, None], start, 0, n) for n, (start, *lucks) in enumerate(paths)]


@pytest.mark.filterwarnings("ignore:At t=.* is far from")
@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("seed", range(4))
def test_on_random_chains_bound_and_policy_enclose_the_extensive_forms_optimum(seed, sense):
    rng, problem = np.random.default_rng(seed), Scrambled(seed, sense, whole=seed == 3)
    values = [tuple(row) for row in rng.uniform(0, 3, (3, 5)).round(2).tolist()]
    values[2] = values[2 * (seed % 2)]  # Two nodes may show the same value.
    table = rng.dirichlet(np.ones(3), 4) * (np.arange(12).reshape(4, 3) % 4 != seed)
    table /= table.sum(axis=1, keepdims=True)
    problem.noise = MarkovChain(values, table[:3], table[3])
    best = tree_optimum(
        problem, lambda t, i: [(values[j], j, p) for j, p in enumerate(table[i]) if p], 3
    )
    side = 1 if sense == "max" else -1
    rough = quick(problem, 1)
    assert side * (exact_bound(rough.oracle) - best) >= -1e-7
    assert side * (best - exact_value(problem, rough.policy)) >= -1e-7
    if not problem.whole:
        assert fit_values(problem, seed=1, rounds=15).bound == pytest.approx(best)


@pytest.mark.parametrize(("horizon", "periods", "discount"), [(6, 6, 1), (Periods(5, 0.8), 5, 0.8)])
def test_a_chain_of_prices_is_solved_as_a_dynamic_program_solves_it(horizon, periods, discount):
    fitted = fit(Store(horizon, chain(12)), seed=1)
    best = store_optimum(*lattice(12), periods, discount)
    assert "each has its own cuts" in str(fitted)
    assert fitted.values.bound == pytest.approx(best)
    assert fitted.certify(5).policy.mean == pytest.approx(best)


@pytest.mark.parametrize(("discount", "slack"), [(0.8, 0.01), (0.998, 1.5)])
def test_an_endless_chains_cuts_stay_above_the_optimum_and_come_near(discount, slack):
    bound = fit_values(Store(Endless(discount), chain(3)), seed=1, rounds=9).bound
    best = store_optimum(*lattice(3), 9000, discount)
    assert best * (1 - 1e-9) <= bound <= best * (1 + slack)


def graph_of_shops(nodes, periods):
    prices, matrix, first = lattice(nodes)

    def onward(t, chances):
        return {f"{t}_{j}": p for j, p in enumerate(chances.tolist())} if t < periods else {}

    return files.document(
        onward(0, first),
        {
            f"{t}_{i}": files.node(onward(t + 1, matrix[i]), (1.0, int(prices[i]) // 8, 1 + i % 3))
            for t in range(periods)
            for i in range(nodes)
        },
    )


def test_a_files_nodes_are_solved_once_for_all_their_parents(tmp_path, monkeypatch):
    sweeps, sweep = [], Relaxed.sweep
    monkeypatch.setattr(Relaxed, "sweep", lambda *given: sweeps.append(1) or sweep(*given))
    problem = files.load(content := graph_of_shops(8, 4), tmp_path)
    values = fit_values(problem, seed=1, rounds=8)
    assert len(sweeps) <= 8 * (8 * 4)
    assert values.bound == pytest.approx(files.optimum(content))


def test_a_node_is_not_held_to_what_another_nodes_successor_allows(tmp_path):
    """After `big` much is kept, which `tight` cannot take. Only `small` leads there."""
    nodes = {
        "big": files.node({"any": 1.0}, (1.0, 1, 0)),
        "small": files.node({"any": 0.5, "tight": 0.5}, (1.0, 1, 1)) | {"subproblem": "little"},
        "any": files.node({}, (1.0, 8, 3)),
        "tight": files.node({}, (1.0, 8, 0)) | {"subproblem": "little"},
    }
    content = files.document({"big": 0.5, "small": 0.5}, nodes)
    content["subproblems"]["little"] = little = files.shop()
    little["subproblem"]["constraints"].append(files.limited("kept", "LessThan", upper=1))
    # Big: 2 + 2 + 3, then 2. Small keeps one: 2 + 1 + 1, then 2 + 16 or 2 + 1.
    assert fit(files.load(content, tmp_path), seed=1).values.bound == pytest.approx((9 + 14.5) / 2)


@pytest.mark.usefixtures("unlisted")
@pytest.mark.parametrize(
    ("kind", "process", "said", "slack"),
    [
        (Shop, Lagged(), "carry its memory", 1e-6),
        (Shop, Bent(), "lookaheads", 0.2),
        (Store, Lagged((0.3, 2.1, 17.7)), "lookaheads", 0.3),
    ],
)
def test_each_method_has_a_centred_penalty_and_encloses_the_optimum(kind, process, said, slack):
    problem = kind(4, process)
    fitted, best, scenarios = quick(problem, 30), process_optimum(problem), evenly(problem, 3)
    bound = np.mean([path_bound(fitted.oracle, one) for one in scenarios])
    earned = np.mean([played(problem, fitted.policy, one) for one in scenarios])
    side = 1 if problem.sense == "max" else -1
    assert said in str(fitted)
    assert -1e-7 <= side * (bound - best) <= slack * best
    assert -1e-7 <= side * (best - earned) <= slack * best

    def other(t, state, rng):
        return {"level": min(t % 2, 1)} if kind is Store else {"order": 3 + state.seen % 4}

    plain, charged = (
        np.mean([played(problem, other, one, penalty) for one in scenarios])
        for penalty in (None, fitted.penalty)
    )
    assert charged == pytest.approx(plain, rel=1e-9)


@pytest.mark.parametrize("horizon", [6, Endless(0.8)])
def test_the_lookaheads_charge_has_mean_zero_over_more_outcomes_than_it_solves(horizon):
    problem = Store(horizon, Lagged(tuple(np.random.default_rng(0).exponential(6, 30).tolist())))
    values = ForecastValues(Forecaster(problem), 5, 1, 2.0)
    state = problem.state({"level": 1}, observed=[12.0])
    charge = values.penalty().on(Scenario.draw(problem, 1, 0))
    charges = [charge(0, state, {"level": 2}, (k + 0.5) / 30) for k in range(30)]
    assert np.std(charges) > 0.1
    assert np.mean(charges) == pytest.approx(0, abs=1e-9)


def test_with_drawn_noise_the_lookaheads_charge_has_mean_zero_within_its_error():
    problem = Store(4, Drawn())
    fitted, state = fit(problem, seed=1), problem.state({"level": 1}, observed=[12.0])
    scenarios = [Scenario.draw(problem, 1, index) for index in range(150)]
    charges = [fitted.penalty.on(one)(0, state, {"level": 2}, one.outcomes[0]) for one in scenarios]
    assert abs(np.mean(charges)) <= 3 * np.std(charges) / np.sqrt(150) > 0


def test_drawn_noise_that_is_affine_gets_cuts_and_a_narrow_gap():
    fitted = quick(Shop(4, Drawn()), 15)
    proof = fitted.certify(12)
    assert "carry its memory" in str(fitted)
    assert proof.gap.mean <= 0.03 * proof.bound.mean


def test_a_process_that_only_seems_affine_still_gets_a_valid_bound(unlisted):
    problem = Shop(3, process := Lagged())
    fitted = quick(problem)
    scenarios, outcomes = evenly(problem, 3), process.outcomes
    process.outcomes = lambda t, memory: outcomes(t, memory + 9 * (memory > 14))
    bound = np.mean([path_bound(fitted.oracle, one) for one in scenarios])
    assert round(bound - process_optimum(problem), 10) <= 0  # It may be the optimum itself.


class Floored(Store):
    def stage(self, model, t, before, seen):
        super().stage(model, t, before, max(seen, 9))


class Switched(Store):
    def stage(self, model, t, before, seen):
        super().stage(model, t, before, seen)
        model.on = pyo.Var(domain=pyo.Binary)
        model.switch = pyo.Constraint(expr=model.drawn <= model.on)
        model.profit.expr -= 0.7 * model.on


class Tiny(Store):
    def stage(self, model, t, before, seen):
        super().stage(model, t, {"level": before["level"]}, seen)
        model.balance.set_value(1e-7 * model.balance.body == 0)


@pytest.mark.usefixtures("unlisted")
@pytest.mark.parametrize("kind", [Floored, Switched, Tiny])
def test_lookaheads_serve_models_that_branch_have_integers_or_odd_units(kind):
    problem = kind(3, Lagged((0.3, 2.1, 27.7), weight=0.1))
    plain = Store(3, problem.noise)
    fitted, best = quick(problem), process_optimum(plain if kind is Tiny else problem)
    scenarios = evenly(problem, 3)
    assert (
        best - 1e-7 <= np.mean([path_bound(fitted.oracle, one) for one in scenarios]) <= 1.2 * best
    )
    earned = np.mean([played(problem, fitted.policy, one) for one in scenarios])
    # Only drawn futures see a gain here, and a model that branches is solved on the forecast.
    assert earned == 0 if kind is Floored else 0.8 * best <= earned <= best + 1e-7


class Weather(Lagged):
    """It sees more than numbers."""

    def outcomes(self, t, memory):
        return [((name, 0.7 * memory + shock), 0.5) for name, shock in (("dry", 1), ("wet", 19))]

    def update(self, t, memory, seen):
        return seen[1]


class Outdoors(Store):
    def stage(self, model, t, before, seen):
        super().stage(model, t, before, seen[1] * {"dry": 1, "wet": 1.2}[seen[0]])


def test_lookaheads_serve_noise_that_holds_text(unlisted):
    problem = Outdoors(3, Weather())
    oracle = quick(problem).oracle
    bound = np.mean([path_bound(oracle, one) for one in evenly(problem, 2)])
    assert bound >= process_optimum(problem) - 1e-7


def daily(days, seed=0):
    rng, level, prices = np.random.default_rng(seed), 0.0, []
    for t in range(4 * days):
        level = 0.8 * level + rng.normal(0, 4)
        prices.append((20, 30, 50, 40)[t % 4] + level + 30)
    return prices


def test_the_forecasts_policy_is_the_best_plan_on_the_mean_forecast():
    process = fit_process(daily(60), cycle=4)
    problem = Store(8, process)
    values = fit_values(problem, seed=1)
    for seen in (40.0, 55.0, 90.0):
        state = problem.state({"level": 1}, observed=[seen])
        later = np.zeros((3, 1))
        for price in [*process.forecasts(1, [state.memory], 7)[0, ::-1], np.array([seen])]:
            later = store_step(price, later)
        assert values(0, state) == pytest.approx(later[1, 0])


PROBLEMS = {
    "chain": lambda: Store(4, chain(4)),
    "carried": lambda: Shop(7, Lagged()),
    "lookaheads": lambda: Store(7, Lagged()),
    "duals": lambda: Shop(7, Bent()),
}


@pytest.fixture(scope="module", params=PROBLEMS)
def named(request):
    return request.param, quick(PROBLEMS[request.param](), 3)


def test_saved_values_give_the_same_certificate_and_refuse_another_process(named, tmp_path):
    name, fitted = named
    fitted.values.save(tmp_path / "values.json")
    problem = PROBLEMS[name]()
    again = fit(problem, 1, values=load_values(problem, tmp_path / "values.json"))
    assert again.certify(3).gap.samples == pytest.approx(fitted.certify(3).gap.samples)
    problem.noise = chain(5) if name == "chain" else type(problem.noise)(weight=0.6)
    with pytest.raises(InputError, match="another problem"):
        load_values(problem, tmp_path / "values.json")


@pytest.mark.parametrize("name", PROBLEMS)
def test_stored_values_of_each_method_open(name):
    problem = PROBLEMS[name]()
    values = load_values(problem, ROOT / "tests" / "stored" / f"values-1-process-{name}.json")
    state = problem.state(observed=[20.0])
    assert values.policy()(0, state) in problem.actions(0, state)


def test_a_copy_that_begins_elsewhere_gives_each_scenario_the_same_bound(named):
    oracle = named[1].oracle
    scenarios = [Scenario.draw(oracle.problem, 5, index) for index in range(3)]
    bounds = [path_bound(oracle, one) for one in scenarios]
    copy = pickle.loads(pickle.dumps(oracle))
    assert [path_bound(copy, one) for one in scenarios[::-1]] == pytest.approx(bounds[::-1], 1e-12)


def test_the_search_and_the_check_work_with_a_process(named):
    problem, fitted = named[1].oracle.problem, named[1]
    state = problem.state(observed=[20.0, 20.0])
    decision = Planner(problem, fitted.oracle, fitted.policy, seed=1).plan(1, state, iterations=4)
    assert decision.action in problem.actions(1, state)
    assert check_problem(problem, steps=20, seed=1).ok


@pytest.mark.parametrize("name", ["chain", "lookaheads"])
def test_a_run_refuses_a_process_that_has_changed(name):
    problem = Store(3 if name == "chain" else 7, process := Lagged())
    fitted = quick(problem, 2)
    process.weight = 0.5
    with pytest.raises(ModelError, match="has changed"):
        fitted.certify(2)


def test_a_price_between_two_nodes_decides_against_both():
    problem = Store(2, MarkovChain([10, 30], [[0, 1], [1, 0]], [0.5, 0.5]))
    policy = fit(problem, seed=1).policy
    # From 10 to 30 the next sale falls from 26 to 8. The nearer node alone would store at both.
    stored = [policy(0, problem.state(seen=price))["stored"] for price in (18, 19.5)]
    assert stored == [1, 0]


def test_a_memory_that_the_process_never_has_warns_and_keeps_the_bound_valid():
    problem = Store(3, Lagged((0.0, 20.0)))
    fitted, state = fit(problem, seed=1), problem.state(observed=[3.3])
    with pytest.warns(UserWarning, match="far from"):
        proof = certify(fitted.oracle, fitted.policy, 60, 1, state=state, confidence=0.999)
    start = problem.noise.outcomes
    problem.noise.outcomes = lambda t, memory: start(t, memory) if t else [(3.3, 1.0)]
    assert proof.policy.low <= process_optimum(problem) <= proof.bound.high


def test_in_production_the_last_values_give_the_state_that_the_whole_history_gives():
    prices = daily(80)
    problem = Store(Endless(0.95, cycle=4), fit_process(prices[:240], cycle=4))
    whole = problem.state({"level": 1}, observed=prices[240:302])
    memory = problem.noise.start()
    for t, price in enumerate(prices[240:302]):
        memory = problem.noise.update(t, memory, price)
    assert whole.memory == memory
    assert whole == problem.state({"level": 1}, observed=prices[280:302], t=61)
    policy = fit(problem, seed=1).policy
    assert policy(whole.t, whole) in problem.actions(61, whole)
    with pytest.raises(InputError, match="observed in period 61"):
        policy(62, whole)


class Counting(Lagged):
    def outcomes(self, t, memory):
        self.weight += 0.001
        return super().outcomes(t, memory)


class Listy(Lagged):
    def update(self, t, memory, seen):
        return [seen]


class Growing(Lagged):
    def outcomes(self, t, memory):
        return super().outcomes(t, memory + t)


class Silent(Lagged):
    def outcomes(self, t, memory):
        return None


@pytest.mark.parametrize(
    ("noise", "cause"),
    [
        (Counting(), "two different futures"),
        (Listy(), "cannot be hashed"),
        (Growing(), "cycle="),
        (Silent(), "needs outcomes"),
        (Lagged, "an instance of a Process"),
        (lambda t: Lagged(), "Write noise = process"),
    ],
)
def test_a_process_at_fault_is_refused_with_the_cause(noise, cause):
    with pytest.raises(ModelError, match=cause):
        fit(Store(Endless(0.9), noise), seed=1)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (([1, 2], [[0.9, 0.5], [0.1, 0.5]], [1, 0]), "transpose"),
        (([1, 2, 3], [[1, 0], [0, 1]], [1, 0]), "3 by 3"),
        (([1, 2], [[1, 0], [0, 1]], [1, 1]), "first add up to 2"),
        (([], [], []), "a list"),
    ],
)
def test_a_chain_at_fault_is_refused_with_the_cause(given, cause):
    with pytest.raises(InputError, match=cause):
        MarkovChain(*given)
