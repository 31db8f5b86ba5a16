"""A search tree as users see it: statistics, history and export."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pdmcts.search.decision import ActionReport, Snapshot, Tally, report_actions
from pdmcts.search.nodes import StateNode
from pdmcts.search.page import tree_page
from relaxations import Problem
from relaxations.inner import Action, PathLike, Result, Row, plain, sign, write_text

FORMAT = 1


@dataclass(frozen=True)
class TreeStatistics(Result):
    """The paper's measures. Depth counts decisions, so forced steps add none.

    `expansions_per_node` is the mean over the state nodes that have any. `subtree_depths[d]`
    counts the state nodes whose own subtree has depth `d`.
    """

    state_nodes: int
    action_nodes: int
    depth: int
    expansions_per_node: float
    subtree_depths: tuple[int, ...]


class Tree:
    """A live view of a planner's tree.

    `history` has a snapshot of the root at each 5% growth in iterations, and at the end. `settled`
    is the iteration and the second since which the recommended `action` has not changed.
    """

    def __init__(self, problem: Problem, root: StateNode) -> None:
        self._problem, self._root = problem, root
        self.iterations, self.seconds = 0, 0.0
        self.action: Action = None
        self.settled = (0, 0.0)
        self._tallies: list[tuple[int, float, Action, Tally]] = []
        self._history: list[Snapshot] = []

    @property
    def history(self) -> list[Snapshot]:
        for iteration, seconds, action, tally in self._tallies[len(self._history) :]:
            reports = tally.reports(self._problem.sense)
            self._history.append(Snapshot(iteration, seconds, action, reports))
        return self._history

    def _record(self, action: Action, seconds: float) -> None:
        self.iterations, self.seconds = self.iterations + 1, seconds
        if self.iterations == 1 or action != self.action:
            self.action, self.settled = action, (self.iterations, seconds)
        if not self._tallies or self.iterations >= 1.05 * self._tallies[-1][0]:
            self._take_snapshot()

    def _take_snapshot(self) -> None:
        if not self._tallies or self._tallies[-1][0] < self.iterations:
            self._tallies.append((self.iterations, self.seconds, self.action, Tally.of(self._root)))

    @property
    def actions(self) -> tuple[ActionReport, ...]:
        """The root's expanded and pruned actions, as they stand."""
        return report_actions(self._problem, self._root, untried=False)

    def _states(self) -> list[StateNode]:
        """Every state node, parents first."""
        nodes = [self._root]
        for node in nodes:
            nodes.extend(s for child in node.children for s in child.successors.values())
        return nodes

    def statistics(self) -> TreeStatistics:
        nodes, depths = self._states(), dict[StateNode, int]()
        for node in reversed(nodes):
            below = (depths[s] for child in node.children for s in child.successors.values())
            depths[node] = 1 + max(below, default=-1)
        widths = [len(node.children) for node in nodes if node.children]
        tally = Counter(depths.values())
        return TreeStatistics(
            state_nodes=len(nodes),
            action_nodes=sum(widths),
            depth=depths[self._root],
            expansions_per_node=sum(widths) / max(len(widths), 1),
            subtree_depths=tuple(tally[depth] for depth in range(depths[self._root] + 1)),
        )

    def _rows(self) -> Iterator[Row]:
        """State and action nodes, each after its parent. A flat list suits any depth."""
        direction, number = sign(self._problem.sense), 0
        waiting: list[tuple[StateNode, int | None]] = [(self._root, None)]
        for node, parent in waiting:
            own = {"t": node.t, "state": node.state, "visits": node.visits, "draws": node.draws}
            value = direction * node.score
            yield {"id": number, "parent": parent, "kind": "state", **own, "value": value}
            parent, children = number, {child.action: child for child in node.children}
            number += 1
            for report in report_actions(self._problem, node, untried=False):
                yield {"id": number, "parent": parent, "kind": "action", **vars(report)}
                if report.expanded:
                    waiting += [(s, number) for s in children[report.action].successors.values()]
                number += 1

    def to_networkx(self) -> Any:
        """A DiGraph with root 0. Each node has a `kind`, "state" or "action", and its figures."""
        import networkx as nx

        graph = nx.DiGraph()
        for row in self._rows():
            number, parent = row.pop("id"), row.pop("parent")
            graph.add_node(number, **row)
            if parent is not None:
                graph.add_edge(parent, number)
        return graph

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON: `nodes` with their `parent`, `statistics` and `history`."""
        parts = {"nodes": list(self._rows()), "statistics": self.statistics()}
        return {"format": FORMAT, **plain(parts), "history": plain(self.history)}

    def write_html(self, path: PathLike, title: str = "Search tree") -> None:
        """One self-contained page with the tree, which folds open, and the root's history."""
        write_text(path, tree_page(self._problem, self._root, self, title))
