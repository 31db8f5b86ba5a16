"""One inner problem: our oracles beside a fresh Pyomo model and beside NetworkX."""

from collections import defaultdict

import networkx as nx
import numpy as np
import pyomo.environ as pyo
from measuring import austin, mean, public, ratio, show, timed

from models.airline import Airline
from models.rideshare.network import sweep
from relaxations import FlowOracle, Scenario, SolverOptions, SweepOracle, fit
from relaxations.networks.sweeps import sweep_back

SCENARIOS, REPEATS = 6, 30


def by_hand(network):
    """A network in Pyomo as a user would write it. Listing its arcs is not counted."""
    arcs, leaving, entering = range(len(network.tail)), defaultdict(list), defaultdict(list)
    for arc, tail, head in zip(arcs, network.tail.tolist(), network.head.tolist(), strict=True):
        leaving[tail].append(arc)
        entering[head].append(arc)
    rewards, sources = network.reward.tolist(), network.sources.tolist()
    model = pyo.ConcreteModel()
    flow = model.flow = pyo.Var(arcs, domain=pyo.NonNegativeReals)
    model.total = pyo.Objective(expr=sum(rewards[a] * flow[a] for a in arcs), sense=pyo.maximize)
    model.rows = pyo.ConstraintList()
    for node, out in leaving.items():
        balance = sum(flow[a] for a in out) - sum(flow[a] for a in entering[node])
        model.rows.add(balance == sources.count(node))
    if side := network.rows:
        for row, (low, high) in enumerate(zip(side.lower, side.upper, strict=True)):
            span = slice(*side.matrix.indptr[row : row + 2])
            terms = zip(
                side.matrix.data[span].tolist(), side.matrix.indices[span].tolist(), strict=True
            )
            body = sum(weight * flow[arc] for weight, arc in terms)
            model.rows.add((low if low > -np.inf else None, body, high if high < np.inf else None))
    pyo.SolverFactory("highs").solve(model)
    return pyo.value(model.total) + network.constant


def ours(oracle, index, repeats=REPEATS):
    """The mean time and the value. Each repeat has a new Scenario object, so nothing is cached."""
    scenarios = [Scenario.draw(oracle.problem, 0, index) for _ in range(repeats)]
    runs = [timed(oracle.solve, 0, scenario.start, scenario) for scenario in scenarios]
    return np.mean([seconds for seconds, _ in runs]), runs[0][1].value


def best_of(work, *arguments):
    return min(timed(work, *arguments)[0] for _ in range(REPEATS))


def ride_share():
    problem = austin("D5")
    flow, swept, times, per_arc = FlowOracle(problem), SweepOracle(problem), [], []
    for index in range(SCENARIOS + 1):
        scenario = Scenario.draw(problem, 0, index)
        network = swept.network(0, scenario.start, scenario)
        graph = nx.DiGraph()
        for tail, head, reward in sorted(
            network.to_networkx().edges(data="reward"), key=lambda e: e[2]
        ):
            graph.add_edge(tail, head, weight=reward)  # Of parallel arcs, the best stays.
        graph.add_edge("start", 0, weight=1000)  # These make the longest path run end to end.
        graph.add_edge(network.sink, "end", weight=1000)
        longest, length = timed(nx.dag_longest_path_length, graph)
        runs = [
            timed(by_hand, network),
            (longest, length - 2000),
            ours(flow, index),
            ours(swept, index),
        ]
        assert np.ptp([value for _, value in runs]) < 1e-6, runs
        times.append([seconds for seconds, _ in runs])

        free = np.zeros((problem.horizon + 1, problem.cells))
        arcs = (problem.horizon - 1) * problem.cells * (problem.moves + problem.requests)
        listed = (network.nodes, network.tail, network.head, network.reward)
        per_arc.append(
            [
                best_of(sweep, problem._driving.rules, scenario.outcomes.array, free, 1) / arcs,
                best_of(sweep_back, *listed) / len(network.tail),
                best_of(np.max, np.random.default_rng(0).random(arcs)) / arcs,
            ]
        )
    fresh, longest, by_flow, by_sweep = np.array(times[1:]).T  # The first one warms up.
    rows = [
        ("FlowOracle", by_flow, "fresh Pyomo", fresh, 1000),
        ("SweepOracle", by_sweep, "fresh Pyomo", fresh, 3000),
        ("SweepOracle", by_sweep, "NetworkX", longest, 100),
    ]
    show(f"Austin D5, about {len(network.tail):,} arcs", [_row(*row) for row in rows])
    names = ("ride-share sweep", "generic sweep of listed arcs", "plain maximum of as many numbers")
    passes = zip(names, np.array(per_arc[1:]).T, strict=True)
    show("Nanoseconds an arc", [{"pass": name, "ns": mean(ns, 1e9)} for name, ns in passes])


def airline():
    problem = Airline.load(public("nrm/rm_200_4_1.0_4.0.txt"))
    oracle = FlowOracle(problem, fit(problem, 0).penalty, solver=SolverOptions(relax=True))
    whole, times, differences = (
        FlowOracle(problem, oracle.penalty, solver=SolverOptions(relax=False)),
        [],
        [],
    )
    for index in range(2 * SCENARIOS + 1):
        scenario = Scenario.draw(problem, 0, index)
        fresh, relaxed = timed(by_hand, whole.network(0, scenario.start, scenario))
        seconds, value = ours(oracle, index, 2)
        # The reduction keeps every whole-number solution, so it may be tighter than the whole LP.
        assert whole.solve(0, scenario.start, scenario).value - 1e-4 <= value <= relaxed + 1e-4
        times.append((seconds, fresh))
        differences.append(relaxed - value)
    mine, fresh = np.array(times[1:]).T
    title = f"Airline 200_4_1.0_4.0, penalised LP; ours is at most {max(differences):.2g} tighter"
    show(title, [_row("FlowOracle", mine, "fresh Pyomo", fresh, 5)])


def _row(name, mine, rival, theirs, target):
    return {
        "ours": name,
        "ms": mean(mine, 1e3),
        "beside": rival,
        "its ms": mean(theirs, 1e3),
        "times faster": ratio(theirs, mine),
        "target": target,
    }


if __name__ == "__main__":
    ride_share()
    airline()
