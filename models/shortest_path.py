"""The shortest path with random edge costs: Example 1 of Jiang, Al-Kanj and Powell."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from relaxations import ExactSolution, InputError, ModelCommand, solve_exact
from relaxations.inner import HasMethod, Method, finite_number

__all__ = ["ShortestPath"]

Edge = tuple[Any, Any]

# The paper gives the totals along its four routes (4, 5, 3.5 and 5.5). These means are chosen to
# match them.
_EXAMPLE = [
    *[(1, 2, 1.0), (1, 3, 1.5), (1, 4, 2.0), (1, 5, 3.0)],
    *[(2, 4, 1.5), (3, 5, 1.0), (4, 6, 1.5), (5, 6, 2.5)],
]


class _AtMeans(Method["ShortestPath"]):
    def exact(self) -> ExactSolution:
        """Costs are seen too late to steer by, so the mean costs give the optimum."""
        return solve_exact(_AtMeanCosts(self.problem))


class ShortestPath(HasMethod, method=_AtMeans):
    """Go from `source` to `target` at the least expected cost, one edge a period.

    `graph` is a NetworkX DiGraph without cycles, and by default the paper's example. An edge's cost
    is normal, and is seen after the edge is chosen. Its mean is the edge's `weight` (1 if it has
    none), and its deviation the edge's `deviation` or else the argument's. A state is a vertex,
    and an action an edge `(tail, head)`, with its key too in a MultiDiGraph. Edges from which the
    target cannot be reached are not offered.
    """

    sense = "min"

    def __init__(
        self,
        graph: Any = None,
        source: Hashable = 1,
        target: Hashable = 6,
        deviation: float = 0.25,
    ) -> None:
        import networkx as nx

        if graph is None:
            graph = nx.DiGraph()
            graph.add_weighted_edges_from(_EXAMPLE)
        if not isinstance(graph, nx.DiGraph) or not nx.is_directed_acyclic_graph(graph):
            raise InputError("The graph must be a directed NetworkX graph without cycles.")
        for name, vertex in (("source", source), ("target", target)):
            if vertex not in graph:
                raise InputError(f"The {name} {vertex!r} is not a vertex of the graph.")
        if source == target or not nx.has_path(graph, source, target):
            raise InputError(f"The graph has no path of edges from {source!r} to {target!r}.")
        useful = graph.subgraph(nx.ancestors(graph, target) | {target})
        self.source, self.target = source, target
        self.horizon = nx.dag_longest_path_length(useful, weight=None)
        self._leaving: dict[Hashable, list[Edge]] = {v: [] for v in graph if v in useful}
        self._number: dict[Edge, int] = {}
        means, deviations = list[float](), list[float]()
        for edge, data in graph.edges.items():
            if edge[1] in useful:
                self._leaving[edge[0]].append(edge)
                self._number[edge] = len(means)
                means.append(finite_number(f"The weight of {edge}", data.get("weight", 1)))
                spread = data.get("deviation", deviation)
                deviations.append(abs(finite_number(f"The deviation of {edge}", spread)))
        self._means, self._deviations = np.array(means), np.array(deviations)

    def initial_state(self, rng: np.random.Generator) -> Hashable:
        return self.source

    def actions(self, t: int, state: Hashable) -> Sequence[Edge]:
        if state not in self._leaving:
            raise InputError(f"{state!r} is not a vertex from which the target can be reached.")
        return self._leaving[state]

    def sample(self, t: int, rng: np.random.Generator) -> tuple[float, ...]:
        """A cost for every edge."""
        return tuple(rng.normal(self._means, self._deviations).tolist())

    def step(
        self, t: int, state: Hashable, action: Edge, outcome: Sequence[float]
    ) -> tuple[Hashable, float]:
        return action[1], outcome[self._number[action]]

    def terminal_value(self, state: Hashable) -> float:
        if state != self.target:
            raise InputError(f"The horizon comes at {state!r}, before the target. Start earlier.")
        return 0.0


class _AtMeanCosts(ShortestPath):
    def __init__(self, problem: ShortestPath) -> None:
        vars(self).update(vars(problem))

    def outcomes(self, t: int) -> list[tuple[tuple[float, ...], float]]:
        return [(tuple(self._means.tolist()), 1.0)]


@dataclass(frozen=True, kw_only=True)
class ShortestPathCommand(ModelCommand):
    """The paper's shortest path from vertex 1 to 6, with chosen mean costs.

    Parameters
    ----------
    deviation
        The standard deviation of each edge's cost.
    """

    deviation: float = 0.25

    def build(self) -> ShortestPath:
        return ShortestPath(deviation=self.deviation)

    def describe(self, problem: ShortestPath, state: Hashable) -> str:
        return f"at vertex {state}, bound for {problem.target}"

    def advise(self, problem: ShortestPath, state: Hashable, action: Edge) -> str:
        return f"Take the edge {action[0]}-{action[1]}."
