"""A file's policy graph as a source of periods."""

import bisect
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from relaxations.forms.stages.periods.named import Label
from relaxations.forms.stages.periods.noise import END, Arrival, Node, Recorded
from relaxations.forms.stages.periods.source import ONLY, spots
from relaxations.forms.stages.sof.subproblem import Subproblem, Term
from relaxations.problems.horizon import EndedByChance, is_endless, phase
from relaxations.problems.problem import Outcome
from relaxations.processes.nearness import Nearness
from relaxations.processes.process import Memory, OwnProcess, Transition, picked
from relaxations.runtime.errors import InputError

Successors = dict[str, float]


class GraphNode(NamedTuple):
    subproblem: Subproblem
    realizations: list[tuple[dict[str, float], float]]


class Graph:
    """`layers` has the nodes of each period, and `successors[ONLY]` are those of the root.

    A graph with cycles has one layer of all its nodes, which serves every period.

    Outcomes must not depend on the state, and the next node does. So an outcome is a number from 0
    to 1, which each node turns into a successor and a realization by its own probabilities.
    """

    is_fixed, problem = True, None

    def __init__(
        self,
        first: dict[str, float],
        sense: str,
        nodes: dict[str, GraphNode],
        successors: dict[str, Successors],
        layers: list[list[str]],
        *,
        is_cyclic: bool,
    ) -> None:
        self.horizon = EndedByChance() if is_cyclic else len(layers)
        self.first, self.sense, self.layers, self._nodes = first, sense, layers, nodes
        self._arrivals: dict[Node, tuple[list[Arrival], list[float]]] = {None: ([END], [1.0])}
        into = {
            name: [(Arrival(name, seen), p) for seen, p in node.realizations]
            for name, node in nodes.items()
        }
        for name in dict.fromkeys([ONLY, *(name for layer in layers for name in layer)]):
            pairs = [
                (arrival, chance * share)
                for successor, chance in successors[name].items()
                for arrival, share in into[successor]
            ]
            # Rounded, so that nodes with the same probabilities share their outcomes.
            ends = np.cumsum([chance for _, chance in pairs]).round(14).tolist()
            arrivals = [arrival for arrival, _ in pairs]
            if not ends or ends[-1] < 1 - 1e-9:
                arrivals.append(END)
            self._arrivals[name] = arrivals, [*ends[: len(arrivals) - 1], 1.0]
        self._models: list[dict[Node, str]] = []
        for t, layer in enumerate(layers):
            first_of: dict[tuple[int, bool], str] = {}
            kinds = {name: (id(nodes[name].subproblem), self.is_last(t, name)) for name in layer}
            self._models.append({name: first_of.setdefault(kinds[name], name) for name in layer})

    @property
    def process(self) -> OwnProcess:
        return _Walk(self)

    def is_like(self, other: object) -> bool:
        return isinstance(other, Graph)

    def memory_of(self, node: Node) -> Memory:
        return node

    def model_of(self, t: int, node: Node) -> str:
        if node not in (models := self._models[phase(self, t)]):
            raise InputError(
                f"Period {t} has no node {node!r}. Give problem.state(before, seen, node=...) one "
                f"of {self.nodes(t)[:8]}."
            )
        return models[node]

    def nodes(self, t: int) -> list[str]:
        return self.layers[phase(self, t)] if t >= 0 else [ONLY]

    def is_last(self, t: int, node: Node) -> bool:
        return all(arrival.node is None for arrival in self._arrivals[node][0])

    def outcomes(self, t: int) -> list[tuple[Outcome, float]]:
        earlier = [ONLY, *self.nodes(0)] if is_endless(self) else self.nodes(t - 1)
        return spots([end for node in earlier for end in self._arrivals[node][1]])

    def draw(self, t: int, rng: np.random.Generator) -> Outcome:
        return rng.random()

    def drawn(self, t: int, size: int) -> list[Arrival]:
        return []

    def arrive(self, t: int, node: Node, outcome: Outcome) -> Arrival:
        if isinstance(outcome, Recorded):
            return Arrival(self.process.update(t, node, outcome.seen), outcome.seen)
        if not (isinstance(outcome, float | int) and 0 <= outcome < 1):
            raise InputError(f"An outcome of a file's problem is from 0 to 1, not {outcome!r}.")
        arrivals, ends = self._arrivals[node]
        return arrivals[bisect.bisect_right(ends, outcome)]

    def branches(self, t: int, node: Node, listed: object = None) -> list[tuple[Arrival, float]]:
        arrivals, ends = self._arrivals[node]
        pairs = zip(arrivals, np.diff([0.0, *ends]).tolist(), strict=True)
        return [(arrival, chance) for arrival, chance in pairs if chance > 0]

    def fill(self, model: Any, t: int, node: str, before: Mapping[str, Any], seen: Any) -> None:
        subproblem = self._nodes[node].subproblem
        if subproblem.random and not (
            isinstance(seen, Mapping) and seen.keys() >= {*subproblem.random}
        ):
            raise InputError(
                f"Node {node!r} must see a value for each of {', '.join(subproblem.random)}, not "
                f"{seen!r}. Give problem.state(before, seen={{name: value}}, node={node!r})."
            )
        model.var = pyo.Var(_safe(list(subproblem.limits)))
        known = dict(zip(subproblem.limits, model.var.values(), strict=True))
        for name, (lower, upper) in subproblem.limits.items():
            known[name].domain = pyo.Integers if name in subproblem.integer else pyo.Reals
            known[name].bounds = _limit(lower), _limit(upper)
        known |= {incoming: before[name] for name, (incoming, _) in subproblem.states.items()}
        known |= {name: seen[name] for name in subproblem.random}

        def total(terms: list[Term]) -> Any:
            return pyo.quicksum(math.prod([known[n] for n in names], start=c) for c, names in terms)

        names = _safe([row.name for row in subproblem.rows])
        model.row = pyo.Constraint(names)
        model.nothing = pyo.Expression(expr=0)  # It lets Pyomo take a row with no variable.
        for name, row in zip(names, subproblem.rows, strict=True):
            body = total(row.terms)
            body = body if pyo.is_potentially_variable(body) else body + model.nothing
            equal = row.lower == row.upper
            model.row[name] = (
                body == row.lower if equal else (_limit(row.lower), body, _limit(row.upper))
            )
        if passed := self._passed_on(node):
            model.passed = pyo.Var(range(len(passed)))
            model.passing = pyo.Constraint(
                range(len(passed)), rule=lambda m, k: m.passed[k] == known[passed[k][1]]
            )
        direction = pyo.minimize if self.sense == "min" else pyo.maximize
        model.cost = pyo.Objective(expr=total(subproblem.objective), sense=direction)

    def variables(self, model: Any, t: int, node: str) -> list[tuple[Label, Label | None, Any]]:
        subproblem, passed = self._nodes[node].subproblem, self._passed_on(node)
        states = {
            out: (name, None)
            for name, (_, out) in subproblem.states.items()
            if (name, out) not in passed
        }
        pairs = zip(subproblem.limits, model.var.values(), strict=True)
        return [
            *(((name, None), states.get(name), variable) for name, variable in pairs),
            *(((name, None), (name, None), model.passed[k]) for k, (name, _) in enumerate(passed)),
        ]

    def constraints(self, model: Any, node: str, rows: Sequence[Any]) -> dict[int, Label]:
        own = self._nodes[node].subproblem.rows
        return {number: (row.name, None) for number, row in enumerate(own) if row.name}

    def expressions(self, model: Any) -> dict[str, Any]:
        return {}

    def _passed_on(self, node: str) -> list[tuple[str, str]]:
        """The states whose outgoing variable is not a decision of their own, with that variable."""
        subproblem = self._nodes[node].subproblem
        owners = {
            out: name for name, (_, out) in subproblem.states.items() if out in subproblem.limits
        }
        return [
            (name, out) for name, (_, out) in subproblem.states.items() if owners.get(out) != name
        ]


class _Walk(OwnProcess):
    """What a graph's episodes see while they last. The memory is the node."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    def start(self) -> Memory:
        return ONLY

    def transitions(self, t: int, memory: Memory) -> list[Transition]:
        onward = [(one, p) for one, p in self._graph.branches(t, memory) if one.node is not None]
        total = sum(chance for _, chance in onward)
        return [Transition(seen, node, chance / total) for (node, seen), chance in onward]

    def advance(self, t: int, memory: Memory, luck: float) -> tuple[Any, Memory]:
        if not (onward := self.transitions(t, memory)):  # Every episode has ended.
            return {}, None
        return onward[picked([one.chance for one in onward], luck)][:2]

    def outcomes(self, t: int, memory: Memory) -> list[tuple[Any, float]] | None:
        return [(seen, chance) for seen, _, chance in self.transitions(t, memory)] or None

    def update(self, t: int, memory: Memory, seen: Any) -> Memory:
        """The successor with the nearest realization."""
        if not (onward := self.transitions(t, memory)):
            return None
        seens, nodes, chances = zip(*onward, strict=True)
        return nodes[Nearness(seens).nearest(seen, np.array(chances))]


def _limit(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _safe(names: list[str]) -> list[str]:
    """Distinct names that an LP or MPS file can hold."""
    safe = [re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:60] for name in names]
    if all(safe) and len(set(safe)) == len(safe):
        return safe
    return [f"{name}_{number}" for number, name in enumerate(safe)]
