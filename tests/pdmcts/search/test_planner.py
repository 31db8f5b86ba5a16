"""Budgets, episodes, workers and the tree."""

import gc
import itertools
import math
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import pytest

from models.shortest_path import ShortestPath
from pdmcts import UCB1, Planner, Settings, Widening, simulate
from relaxations import (
    InputError,
    Interrupted,
    ModelError,
    Scenario,
    SweepOracle,
    evaluate_policy,
)
from tests.problems import AirConditioners, Coin, Stock, within


def test_a_planner_with_the_simulators_seed_cannot_predict_a_coin():
    problem = Coin(horizon=2)
    planner = Planner(problem, SweepOracle(problem), settings=Settings(iterations=1), seed=7)
    assert within(evaluate_policy(problem, planner, 300, seed=7), 1.0)
    calls = [
        Planner(problem, SweepOracle(problem), seed=n).plan(0, 0, 1).action for n in range(300)
    ]
    coins = [Scenario.draw(problem, n, 0).outcomes[0] for n in range(300)]
    assert np.mean(np.equal(calls, coins)) == pytest.approx(0.5, abs=0.12)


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
