import json
import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from models.rideshare import City, Fares, RideShare
from models.shortest_path import ShortestPath
from pdmcts import EpsilonGreedy, Planner, Settings, Widening
from pdmcts.search.bank import ScenarioBank
from relaxations import (
    FlowOracle,
    Penalty,
    Problem,
    Scenario,
    SweepOracle,
    ValuePenalty,
    evaluate_policy,
    solve_exact,
)
from relaxations.inner import JumpingScenarios
from tests.problems import AirConditioners, Coin, Finite, Random, Stock, Unlisted

PRESETS = {
    "default": Settings(),
    "paper": Settings.paper(),
    "epsilon-greedy": Settings(selection=EpsilonGreedy()),
}
every_preset = pytest.mark.parametrize("settings", PRESETS.values(), ids=PRESETS)
CITY = City.made_up(0, 60, 300)


def expanded(decision):
    return [report.action for report in decision.actions if report.expanded]


class Recording(SweepOracle):
    def __init__(self, problem):
        super().__init__(problem)
        self.calls = []

    def bounds(self, t, state, actions, scenario):
        self.calls.append((t, state, tuple(actions), scenario.index))
        return super().bounds(t, state, actions, scenario)


def test_the_papers_first_example_step_by_step():
    class PapersSample:
        problem, penalty = ShortestPath(), Penalty()

        def bounds(self, t, state, actions, scenario):
            at_root = {(1, 2): 3.58, (1, 3): 5.34, (1, 4): 3.81, (1, 5): 5.28}
            return np.array([at_root[action] for action in actions])

    class Observed(ShortestPath):
        """Costs that make the estimate of edge 1-2 the paper's 3.97."""

        def step(self, t, state, action, outcome):
            return action[1], {(1, 2): 0.97, (1, 4): 2.0}.get(action, 1.5)

    planner = Planner(Observed(), PapersSample(), settings=Settings.paper(), seed=0)
    first = planner.plan(0, 1, iterations=3)
    assert expanded(first) == [(1, 2)]
    assert [report.bound for report in first.actions] == [3.58, 5.34, 3.81, 5.28]
    assert first.value == pytest.approx(3.97)
    assert expanded(planner.plan(0, 1, iterations=1)) == [(1, 2), (1, 4)]
    last = planner.plan(0, 1, iterations=500)
    assert (expanded(last), last.action) == ([(1, 2), (1, 4)], (1, 4))
    assert last.actions[1].lookaheads > 20


@every_preset
def test_the_search_converges_while_dominated_edges_stay_unexpanded(settings):
    problem = ShortestPath()
    decision = Planner(problem, SweepOracle(problem), settings=settings, seed=0).plan(0, 1, 3000)
    assert (decision.action, decision.value) == ((1, 4), pytest.approx(3.5, abs=0.03))
    assert not {(1, 3), (1, 5)} & set(expanded(decision))


@pytest.mark.parametrize("bounded", [True, False], ids=["primal-dual", "vanilla"])
@pytest.mark.parametrize("problem", [Stock(), AirConditioners(), Random(11), Random(12, "min")])
def test_value_and_action_converge_with_random_rollouts(problem, bounded):
    exact, state = solve_exact(problem), problem.initial_state(np.random.default_rng(0))
    oracle = SweepOracle(problem) if bounded else None
    decision = Planner(problem, oracle, seed=0).plan(0, state, 20_000)
    optimum = exact.state_value(0, state)
    noise = evaluate_policy(
        problem, lambda t, s, rng: problem.actions(t, s)[-1], 500, 0
    ).samples.std()
    assert exact.action_value(0, state, decision.action) == pytest.approx(optimum)
    assert decision.value == pytest.approx(optimum, abs=0.05 * noise)


def test_the_search_mends_a_bad_default_policy():
    decision = Planner(Stock(), SweepOracle(Stock()), lambda *_: 0, seed=0).plan(0, 0, 20_000)
    # Orders of 2 and 3 are worth 66/16 and 67/16, which this much noise cannot tell apart.
    assert decision.action in (2, 3)
    assert decision.value == pytest.approx(67 / 16, abs=0.25)


def test_with_optimal_values_the_search_is_exact_and_expands_one_action():
    decision = Planner.fit(Stock(), seed=0).plan(0, 0, 200)
    assert (expanded(decision), decision.value) == ([3], pytest.approx(67 / 16))


def test_a_search_with_the_flow_oracle_runs_highs(monkeypatch):
    import highspy

    runs, run = [], highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda self: runs.append(1) or run(self))
    planner = Planner.fit(RideShare(CITY), seed=0)
    runs.clear()
    planner.plan(0, planner.problem.idle(0, [(1, 2)]), 100)
    assert isinstance(planner.oracle, FlowOracle)
    assert len(runs) == planner.oracle.solves >= 10


@every_preset
@pytest.mark.parametrize("budget", [{"iterations": 1}, {"seconds": 0.001}, {"iterations": 300}])
def test_any_budget_gives_a_legal_action_and_takes_no_illegal_step(settings, budget):
    for seed in range(5):  # Random raises on an illegal action, and on a step after the end.
        problem = Random(seed, horizon=5)
        oracle = SweepOracle(problem, ValuePenalty(problem, lambda t, state: state))
        decision = Planner(problem, oracle, settings=settings, seed=seed).plan(0, 0, **budget)
        assert decision.action in problem.actions(0, 0)
        assert sum(report.visits for report in decision.actions) == decision.iterations >= 1


@pytest.mark.parametrize("preset", ["default", "paper"])  # With one action, none is selected.
@pytest.mark.parametrize("others", [1, 10**9], ids=["one other", "countless others"])
def test_a_successor_with_chance_one_in_a_hundred_gets_its_true_weight(preset, others):
    class Lottery(Coin):
        def actions(self, t, state):
            return ["play"]

        def sample(self, t, rng):
            return -1 if rng.random() < 0.01 else int(rng.integers(others))

        def outcomes(self, t):
            return None

        def step(self, t, state, action, ticket):
            return ticket, 0.0

        def terminal_value(self, ticket):
            return 100.0 * (ticket < 0)

    runs, settings = 8 if others == 1 else 60, PRESETS[preset]
    values = [
        Planner(Lottery(), settings=settings, seed=n).plan(0, 0, 1500).value for n in range(runs)
    ]
    assert np.mean(values) == pytest.approx(1, abs=4 * np.std(values) / math.sqrt(runs))
    assert np.std(values) > 0


@every_preset
def test_scaled_and_mirrored_rewards_give_the_same_search(settings):
    def search(sense, scale):
        problem = Unlisted(Random(4, sense, horizon=4, scale=scale))
        fitted = Planner.fit(problem, seed=1, settings=settings)
        decision = fitted.plan(0, 0, 200)
        numbers = [(r.value or 0, r.bound or 0) for r in decision.actions]
        return decision.action, [r.visits for r in decision.actions], np.array(numbers) / scale

    action, visits, numbers = search("max", 1.0)
    for other in (search("max", 1024.0), search("min", -1.0)):
        assert other[:2] == (action, visits)
        assert other[2] == pytest.approx(numbers)


def test_fares_times_1024_change_no_ride_share_decision():
    def search(scale):
        fares = Fares(base=2.4 * scale, per_mile=2.02 * scale, cost_per_mile=0.05 * scale)
        problem = RideShare(CITY, "D10", fares=fares)
        decision = Planner.fit(problem, seed=0).plan(3, problem.idle(5, [(9, 30), (2, 8)]), 300)
        return decision.action, decision.value / scale, [r.visits for r in decision.actions]

    assert search(1024) == search(1)


def test_a_horizon_in_the_thousands_and_a_tree_as_deep_work():
    class Corridor(Finite):
        horizon = 3000
        initial_state = staticmethod(lambda rng: 0)

        def actions(self, t, state):
            return [1, 0] if t % 2 == 0 else [1]

        def outcomes(self, t):
            return [(None, 1.0)]

        def step(self, t, state, action, outcome):
            return 0, float(action)

        def own_rollout(self, policy, penalty):
            return lambda t, state, scenario, rng: self.horizon - t

        def own_outcomes(self, rng):
            return (None,) * self.horizon

    problem = Corridor()
    assert Planner(problem, FlowOracle(problem), seed=0).plan(0, 0, 3).value == 3000
    settings = Settings(action_widening=lambda visits: 1)
    planner = Planner(problem, None, lambda *_: 1, settings=settings, seed=0)
    planner.plan(0, 0, 1050)
    assert planner.tree.statistics().depth == 1050
    assert len(json.loads(json.dumps(planner.tree.to_dict()))["nodes"]) == 2101


@pytest.mark.parametrize("size", [10**9, 10**30])
def test_a_huge_action_set_is_sampled_and_never_listed(size):
    class Wide(Coin):
        def actions(self, t, state):
            return range(size)

        def step(self, t, state, action, outcome):
            return 0, action / size

    assert Planner(Wide(), SweepOracle(Wide()), seed=0).plan(0, 0, 400).value > 0.97


def test_forced_steps_cost_no_lookahead_and_each_node_takes_the_banks_scenarios_in_turn():
    problem = Random(11, horizon=6)
    oracle = Recording(problem)
    Planner(problem, oracle, seed=0).plan(0, 0, 500)
    assert all(len(problem.actions(t, state)) > 1 for t, state, *_ in oracle.calls)
    at_root = [index for t, *_, index in oracle.calls if t == 0]
    assert at_root == list(range(len(at_root)))
    assert oracle.calls[0][2] == (0, 1, 2)
    assert any(t > 0 and index == 0 for t, *_, index in oracle.calls)


def test_siblings_see_the_same_scenarios_unless_told_not_to():
    def outcomes_seen(settings):
        class Watched(Coin):
            def sample(self, t, rng):
                return rng.random()

            def step(self, t, state, action, outcome):
                seen[action].append(outcome)
                return 0, outcome

        seen = {0: [], 1: []}
        planner = Planner(Watched(), None, lambda *_: 0, settings=settings, seed=0, guard=False)
        planner.plan(0, 0, 200)
        return seen[0][:20], seen[1][:20]

    first, second = outcomes_seen(Settings())
    assert first == second
    assert len(set(first)) == 20
    first, second = outcomes_seen(Settings(common_scenarios=False))
    assert not set(first) & set(second)


@pytest.mark.parametrize("make", [lambda *given: partial(Scenario.draw, *given), JumpingScenarios])
def test_the_bank_keeps_to_its_budget_and_draws_the_evicted_again(make):
    bank = ScenarioBank(make(Stock(), 1), budget=5000)
    drawn = [bank[index] for index in range(100)]
    assert len(bank) < 10 < len({scenario.outcomes for scenario in drawn})
    assert [bank[index] for index in range(100)] == drawn


def test_the_defaults_keep_trying_every_expanded_action_and_every_candidate():
    class Lopsided(Coin):
        def actions(self, t, state):
            return range(100)

        def step(self, t, state, action, outcome):
            return 0, float(action)

    decision = Planner(Lopsided(), seed=0).plan(0, 0, 20_000)
    assert all(
        report.visits > 1 for report in decision.actions if report.action in range(0, 100, 10)
    )
    pruning = Planner(Lopsided(), SweepOracle(Lopsided()), seed=0).plan(0, 0, 10_000)
    assert all(report.lookaheads for report in pruning.actions)
    assert Settings().mixture(10**9) > 0.999


def test_every_rule_can_be_replaced():
    used, defaults = (
        set(),
        Settings(candidates=lambda node, actions, rng: actions, outcome_widening=Widening()),
    )

    def watched(name):
        return lambda *arguments: used.add(name) or getattr(defaults, name)(*arguments)

    names = {name for name, rule in vars(defaults).items() if callable(rule)}
    settings = replace(defaults, **{name: watched(name) for name in names})
    Planner(Stock(), SweepOracle(Stock()), settings=settings, seed=0).plan(0, 0, 100)
    assert used == names
    assert len(names) == 8


def test_with_continuous_states_the_tree_finds_what_random_rollouts_miss():
    class Option(Problem):
        """Pay 0.3 to see a normal number and then take it or its negative: worth 0.498."""

        horizon = 2

        def initial_state(self, rng):
            return 0.0

        def actions(self, t, seen):
            return [] if seen is None else [1, -1] if t else ["buy", "leave"]

        def sample(self, t, rng):
            return rng.normal()

        def step(self, t, seen, action, number):
            return (None, action * seen) if t else (number, -0.3) if action == "buy" else (None, 0)

    decision = Planner(Option(), SweepOracle(Option()), seed=0).plan(0, 0.0, 10_000)
    assert (decision.action, decision.value) == ("buy", pytest.approx(0.498, abs=0.17))
