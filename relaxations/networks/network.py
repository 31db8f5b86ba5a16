"""The time-expanded network of one scenario, as arrays."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from relaxations.networks.sweeps import sweep_back
from relaxations.problems.problem import Action, sign
from relaxations.runtime.compiled import Flags, Floats, Ints
from relaxations.runtime.errors import ModelError


@dataclass(frozen=True, eq=False)
class SideRows:
    """Constraints `lower <= matrix @ flow <= upper`, with a column for each arc.

    `matrix` is anything that `scipy.sparse.csr_array` takes, and a bound may be infinite.
    `prices` may give a first guess at what a unit of each row is worth; it only affects speed.
    """

    matrix: Any
    lower: Floats
    upper: Floats
    prices: Floats | None = None

    def __post_init__(self) -> None:
        from scipy.sparse import csr_array

        matrix = csr_array(self.matrix, dtype=float)
        object.__setattr__(self, "matrix", matrix)
        for name in ("lower", "upper"):
            bound = np.asarray(getattr(self, name), dtype=float)
            if bound.shape not in ((), matrix.shape[:1]) or np.isnan(bound).any():
                raise ModelError(f"Side rows need one {name} bound for each row, and no NaN.")
            object.__setattr__(self, name, np.broadcast_to(bound, matrix.shape[:1]).copy())
        if not np.isfinite(matrix.data).all():
            raise ModelError("A side row has a coefficient that is not finite.")


class Searched(NamedTuple):
    """What a network's own search for its best whole flow has found. Larger scores are better.

    No flow scores above `bound`. `arcs` carry the best that was met, if any was, and that reaches
    the bound if it `is_proven`. `slack()` says how unpromising each arc looks.
    """

    bound: float
    arcs: Ints
    is_proven: bool
    slack: Callable[[], Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """Units of flow that run from `sources` to the last node, the sink, and earn arc rewards.

    Arcs are sorted by `tail`, and each has `tail < head`. One unit starts at each entry of
    `sources`, which may repeat. `reward` and `constant` are in the problem's sense, net of the
    penalty, and include terminal values. `integer` says which arcs carry whole units.
    `decode(flow)` turns a whole-number flow into one action a period, and `label(node)` names
    a node. `search()` may know a quicker way to the best whole flow than a MILP. Where
    there is no flow, `explain()` may raise an error that says why.
    """

    nodes: int
    tail: Ints
    head: Ints
    reward: Floats
    sources: Ints
    sense: str = "max"
    constant: float = 0.0
    rows: SideRows | None = None
    integer: bool | Flags = True
    decode: Callable[[Floats], Sequence[Action]] | None = None
    label: Callable[[int], Hashable] | None = None
    explain: Callable[[], None] | None = None
    search: Callable[[], Searched] | None = None

    def __post_init__(self) -> None:
        for name in ("tail", "head", "sources", "reward"):
            kind = np.float64 if name == "reward" else np.int64
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name), dtype=kind))
        if self.rows is not None and not self.rows.matrix.shape[0]:
            object.__setattr__(self, "rows", None)
        sign(self.sense)
        if fault := self._fault():
            raise ModelError(f"The network is not valid: {fault}.")

    def _fault(self) -> str | None:
        tail, head, sources = self.tail, self.head, self.sources
        if tail.ndim != 1 or not tail.shape == head.shape == self.reward.shape:
            return "tail, head and reward need one entry for each arc"
        if np.shape(self.integer) not in ((), tail.shape):
            return "integer must be one flag, or one for each arc"
        if (tail >= head).any() or (tail[1:] < tail[:-1]).any():
            return "number the nodes so that tail < head, and sort the arcs by tail"
        if tail.min(initial=0) < 0 or head.max(initial=0) >= self.nodes:
            return f"an arc ends outside the nodes 0 to {self.nodes - 1}"
        if sources.ndim != 1 or not len(sources) or sources.min() < 0 or sources.max() > self.sink:
            return f"sources must list at least one of the nodes 0 to {self.nodes - 1}"
        if not (np.isfinite(self.reward).all() and np.isfinite(self.constant)):
            return "a reward or penalty is not a finite number"
        if self.rows is not None and self.rows.matrix.shape[1] != len(tail):
            return "the side rows need one column for each arc"
        return None

    @property
    def sink(self) -> int:
        return self.nodes - 1

    def to_networkx(self) -> Any:
        """A MultiDiGraph. Arcs have their number as key, and a `reward`; nodes have a `label`."""
        import networkx as nx

        graph = nx.MultiDiGraph(
            sources=self.sources.tolist(), sink=self.sink, sense=self.sense, constant=self.constant
        )
        graph.add_nodes_from(
            (node, {"label": self.label(node) if self.label else node})
            for node in range(self.nodes)
        )
        arcs = zip(self.tail.tolist(), self.head.tolist(), self.reward.tolist(), strict=True)
        for arc, (tail, head, reward) in enumerate(arcs):
            graph.add_edge(tail, head, key=arc, reward=reward)
        return graph


def best_arcs(network: Network) -> Ints:
    """Each node's first arc on a best path to the sink, ignoring side rows; -1 without one."""
    scores = sign(network.sense) * network.reward
    return sweep_back(network.nodes, network.tail, network.head, scores)[1]


def best_scores(network: Network) -> Floats:
    """Each node's best score to the sink, ignoring side rows. Larger is better."""
    scores = sign(network.sense) * network.reward
    return sweep_back(network.nodes, network.tail, network.head, scores)[0]


def actions_of(network: Network, flow: Floats | None) -> tuple[Action, ...]:
    """The actions of a flow, and none if it splits a unit that should be whole."""
    if flow is None or network.decode is None:
        return ()
    rounded = np.rint(flow)
    if ((abs(flow - rounded) > 1e-5) & network.integer).any():
        return ()
    return tuple(network.decode(np.where(network.integer, rounded, flow)))
