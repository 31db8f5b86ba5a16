import gc
import itertools
import json
import math
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import pytest

from models.rideshare import City, Fares, RideShare
from models.shortest_path import ShortestPath
from pdmcts import UCB1, EpsilonGreedy, Planner, Settings, Widening, simulate
from pdmcts.search.bank import RolloutBank, ScenarioBank
from relaxations import (
    FlowOracle,
    InputError,
    Interrupted,
    ModelError,
    Penalty,
    Problem,
    Scenario,
    SweepOracle,
    ValuePenalty,
    evaluate_policy,
    solve_exact,
)
from tests.problems import AirConditioners, Coin, Finite, Random, Stock, Unlisted, within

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


@every_preset
@pytest.mark.parametrize("others", [1, 10**9], ids=["one other", "countless others"])
def test_a_successor_with_chance_one_in_a_hundred_gets_its_true_weight(settings, others):
    class Lottery(Coin):
        def actions(self, t, state):
            return ["play"]

        def sample(self, t, rng):
            return -1 if rng.random() < 0.01 else int(rng.integers(others))

        def step(self, t, state, action, ticket):
            return ticket, 0.0

        def terminal_value(self, ticket):
            return 100.0 * (ticket < 0)

    runs = 8 if others == 1 else 60
    values = [
        Planner(Lottery(), settings=settings, seed=n).plan(0, 0, 1500).value for n in range(runs)
    ]
    assert np.mean(values) == pytest.approx(1, abs=4 * np.std(values) / math.sqrt(runs))
    assert np.std(values) > 0


def test_a_planner_with_the_simulators_seed_cannot_predict_a_coin():
    problem = Coin(horizon=2)
    planner = Planner(problem, SweepOracle(problem), settings=Settings(iterations=1), seed=7)
    assert within(evaluate_policy(problem, planner, 300, seed=7), 1.0)
    calls = [
        Planner(problem, SweepOracle(problem), seed=n).plan(0, 0, 1).action for n in range(300)
    ]
    coins = [Scenario.draw(problem, n, 0).outcomes[0] for n in range(300)]
    assert np.mean(np.equal(calls, coins)) == pytest.approx(0.5, abs=0.12)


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
        Planner(Watched(), None, lambda *_: 0, settings=settings, seed=0).plan(0, 0, 200)
        return seen[0][:20], seen[1][:20]

    first, second = outcomes_seen(Settings())
    assert first == second
    assert len(set(first)) == 20
    first, second = outcomes_seen(Settings(common_scenarios=False))
    assert not set(first) & set(second)


@pytest.mark.parametrize("make", [ScenarioBank, RolloutBank])
def test_the_bank_keeps_to_its_budget_and_draws_the_evicted_again(make):
    bank = make(Stock(), seed=1, budget=5000)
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


def test_the_subtree_of_what_happened_is_kept_and_the_rest_is_freed():
    class Tagged(Stock):
        def step(self, t, stock, order, demand):
            left, reward = super().step(t, stock[0], order, demand)
            return (left, Tag(t)), reward

        def actions(self, t, state):
            return super().actions(t, state[0])

    @dataclass(frozen=True)
    class Tag:
        t: int

        def __post_init__(self):
            alive[next(serial)] = self

    alive, serial = weakref.WeakValueDictionary(), itertools.count()
    planner = Planner(Tagged(), seed=0)
    planner.plan(0, (0, None), 300)
    nodes = planner.tree.to_networkx().nodes.values()
    state, visits = max(
        (
            (n["state"], n["visits"])
            for n in nodes
            if n["kind"] == "state" and n["t"] == 1 and n["state"][0] < 3
        ),
        key=lambda pair: pair[1],
    )
    del nodes
    before = len(alive)
    decision = planner.plan(1, state, 5)
    gc.collect()
    assert sum(report.visits for report in decision.actions) == visits + 5 > 5
    assert len(alive) == planner.tree.statistics().state_nodes < before


def test_a_state_outside_the_tree_is_planned_afresh():
    problem = Stock()
    used = Planner(problem, SweepOracle(problem), seed=0)
    used.plan(0, 0, 300)
    for t, state in [(0, 2), (2, 0), (0, 1)]:
        assert used.plan(t, state, 50) == Planner(problem, SweepOracle(problem), seed=0).plan(
            t, state, 50
        )


def test_episodes_do_not_depend_on_each_other_or_on_workers():
    planner = Planner(Stock(), SweepOracle(Stock()), settings=Settings(iterations=15), seed=0)
    alone = simulate(planner, 30, 1)
    with ThreadPoolExecutor(2) as threads:
        assert simulate(planner, 30, 1, executor=threads) == alone
    assert alone.improvement.mean == pytest.approx(alone.policy.mean - alone.default_policy.mean)
    assert alone.improvement.low > 0


def test_independent_trees_are_merged_at_the_root():
    def plan(**spread):
        return Planner(ShortestPath(), SweepOracle(ShortestPath()), seed=0).plan(
            0, 1, 1001, **spread
        )

    merged = plan(workers=2)
    assert sum(report.visits for report in merged.actions) == merged.iterations == 1001
    assert (merged.action, merged.value) == ((1, 4), pytest.approx(3.5, abs=0.06))
    with ThreadPoolExecutor(1) as threads:
        assert plan(workers=2, executor=threads) == merged != plan()


def test_ctrl_c_gives_the_decision_so_far():
    def interrupt(tree):
        if tree.iterations == 40:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as caught:
        Planner(Stock(), seed=0).plan(0, 0, 1000, callback=interrupt)
    assert caught.value.partial == replace(Planner(Stock(), seed=0).plan(0, 0, 40), partial=True)


def test_statistics_history_and_export_describe_the_same_tree():
    planner, chosen = Planner(AirConditioners(), SweepOracle(AirConditioners()), seed=0), []
    decision = planner.plan(0, (0, 100), 300, callback=lambda tree: chosen.append(tree.action))
    tree = planner.tree
    graph, statistics = tree.to_networkx(), tree.statistics()
    states = [n for n, kind in graph.nodes(data="kind") if kind == "state"]
    depths = [nx.dag_longest_path_length(nx.bfs_tree(graph, n)) // 2 for n in states]
    assert nx.is_arborescence(graph)
    assert (statistics.state_nodes, statistics.depth) == (len(states), depths[0])
    assert statistics.subtree_depths == tuple(np.bincount(depths))
    widths = [sum(graph.nodes[a]["expanded"] for a in graph[n]) for n in states if graph[n]]
    assert statistics.expansions_per_node == pytest.approx(np.mean(widths))
    assert len(chosen) == tree.history[-1].iteration == 300
    assert set(chosen[tree.settled[0] - 1 :]) == {decision.action}
    assert tree.settled[0] == 1 or chosen[tree.settled[0] - 2] != decision.action
    assert set(tree.history[-1].actions) == set(decision.actions)


def test_bad_input_is_named():
    class NotANumber(Stock):
        def step(self, t, state, action, outcome):
            return 0, math.nan

    planner = Planner(Stock())
    for act, cause in [
        (lambda: planner.plan(0, 0, iterations=0), "iterations"),
        (lambda: planner.plan(0, 0, seconds=-1), "seconds"),
        (lambda: planner.plan(3, 0), "episode is over"),
        (lambda: planner.plan(0, 4), "episode is over"),
        (lambda: planner.plan(9, 0), "time"),
        (lambda: planner.tree, "no tree"),
        (lambda: Settings(selection="ucb"), "selection"),
        (lambda: UCB1(epsilon=2), "epsilon"),
        (lambda: Widening(0), "factor"),
    ]:
        with pytest.raises(InputError, match=cause):
            act()
    for act, cause in [
        (lambda: planner.plan(0, [0]), "hashed"),
        (lambda: Planner(NotANumber()).plan(0, 0), "reward nan"),
        (lambda: Planner(Stock(), SweepOracle(Coin())), "another problem"),
    ]:
        with pytest.raises(ModelError, match=cause):
            act()


def test_no_lookahead_starts_that_would_overrun_a_budget_in_seconds(monkeypatch):
    class Wide(Coin):
        def actions(self, t, state):
            return range(12)

    class ThreeSecondsEach(SweepOracle):
        def bounds(self, t, state, actions, scenario):
            clock[0] += 3 * len(actions)
            return super().bounds(t, state, actions, scenario)

    def tick():
        clock[0] += 0.001
        return clock[0]

    clock = [0.0]
    monkeypatch.setattr("time.perf_counter", tick)
    decision = Planner(Wide(), ThreeSecondsEach(Wide()), seed=0).plan(0, 0, seconds=10)
    assert 10 <= decision.seconds < 10.1
    assert decision.iterations > 100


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
