import networkx as nx
import numpy as np
import pytest

from models.shortest_path import ShortestPath
from relaxations import InputError, SweepOracle, estimate_bound, solve_exact


def test_the_papers_example_has_the_papers_totals():
    exact = solve_exact(ShortestPath())
    assert [exact.action_value(0, 1, (1, head)) for head in (2, 3, 4, 5)] == [4, 5, 3.5, 5.5]


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("seed", range(4))
def test_any_acyclic_graph_agrees_with_networkx_despite_dead_ends(kind, seed):
    rng, graph = np.random.default_rng(seed), kind([("v0", "v7", {"weight": 30})])
    for tail, head in np.sort(rng.integers(10, size=(40, 2))):
        if tail < head:
            graph.add_edge(f"v{tail}", f"v{head}", weight=rng.uniform(-1, 5))
    problem = ShortestPath(graph, "v0", "v7", deviation=0)
    shortest = nx.bellman_ford_path_length(graph, "v0", "v7")
    assert solve_exact(problem).value == pytest.approx(shortest)
    assert estimate_bound(SweepOracle(problem), 2, 0).mean == pytest.approx(shortest)


def test_a_graph_without_an_answer_is_refused():
    for graph, cause in [
        (nx.DiGraph([(1, 6), (6, 1)]), "cycles"),
        (nx.DiGraph([(6, 1)]), "no path"),
        (nx.DiGraph([(1, 2)]), "target 6"),
    ]:
        with pytest.raises(InputError, match=cause):
            ShortestPath(graph)
