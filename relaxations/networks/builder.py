"""The generic network of a scenario, found by calling `step`."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from relaxations.networks.network import Network, best_arcs, best_scores
from relaxations.networks.shortlist import Shortlist, shortlist_of
from relaxations.networks.sweeps import follow
from relaxations.penalties.penalty import Penalty, charged
from relaxations.problems.guards.watch import Watch
from relaxations.problems.problem import (
    Action,
    Problem,
    State,
    count,
    final_value,
    listed_actions,
    offered,
    sign,
    take_step,
)
from relaxations.problems.scenario import Scenario, ScenarioCache
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.errors import TooLargeError

MAX_ARCS = 5_000_000


class Unrolled:
    """Every state that some roots reach on one scenario, with runs of forced steps contracted.

    Roots are given by period. With `first`, the roots have only those actions.
    """

    def __init__(
        self,
        problem: Problem,
        penalty: Penalty,
        scenario: Scenario,
        roots: dict[int, list[State]],
        first: Sequence[Action] | None = None,
    ) -> None:
        self._problem = problem
        self._states: list[tuple[int, State]] = []
        self._arcs: list[list[tuple[Action, int, float]]] = []  # action, successor, net reward
        self._explore(penalty, scenario, roots, first)
        self._contract({(t, state) for t, states in roots.items() for state in states})

    def _explore(
        self,
        penalty: Penalty,
        scenario: Scenario,
        roots: dict[int, list[State]],
        first: Sequence[Action] | None,
    ) -> None:
        problem, t = self._problem, min(roots)
        charge = penalty.on(scenario) if penalty.terms else None
        layer: dict[State, None] = dict.fromkeys(roots[t])
        self.size, last_root = 0, max(roots)
        while layer or t < last_root:
            self._states.extend((t, state) for state in layer)
            offset = len(self._states)
            following = {s: offset + n for n, s in enumerate(dict.fromkeys(roots.get(t + 1, ())))}
            outcome = scenario.outcomes[t] if t < problem.horizon else None
            for state in layer:
                actions = first or listed_actions(problem, t, state, "the generic network")
                self.size += len(actions)
                if self.size > MAX_ARCS:
                    raise TooLargeError(
                        f"The network of {scenario} passes {MAX_ARCS:,} arcs at t={t}, the limit "
                        "of the generic builder. Give the model its own network or a PyomoOracle."
                    )
                arcs = []
                for action in actions:
                    successor, reward = take_step(problem, t, state, action, outcome)
                    if charge:
                        reward -= charged(charge, t, state, action, outcome)
                    head = following.setdefault(successor, offset + len(following))
                    arcs.append((action, head, reward))
                self._arcs.append(arcs)
            layer, t, first = dict.fromkeys(following), t + 1, None

    def _contract(self, roots: set[tuple[int, State]]) -> None:
        states, arcs = self._states, self._arcs
        self._kept = [
            number
            for number, leaving in enumerate(arcs)
            if len(leaving) > 1 or (leaving and states[number] in roots)
        ]
        self.node = {states[number]: node for node, number in enumerate(self._kept)}
        sink = len(self._kept)
        # Where each state leads without a choice, and what is earned on the way.
        leads, earns = [sink] * len(arcs), [0.0] * len(arcs)
        for node, number in enumerate(self._kept):
            leads[number] = node
        for number in reversed(range(len(arcs))):
            if not arcs[number]:
                earns[number] = final_value(self._problem, states[number][1])
            elif leads[number] == sink:
                _, head, reward = arcs[number][0]
                leads[number], earns[number] = leads[head], reward + earns[head]
        self._leaving = [arc for number in self._kept for arc in arcs[number]]
        self.network = Network(
            nodes=sink + 1,
            tail=np.repeat(np.arange(sink), [len(arcs[number]) for number in self._kept]),
            head=np.array([leads[head] for _, head, _ in self._leaving]),
            reward=np.array([reward + earns[head] for _, head, reward in self._leaving]),
            sources=np.zeros(1, np.int64),
            sense=self._problem.sense,
            decode=lambda flow: self.actions(np.flatnonzero(flow)),
            label=self._label,
        )

    def _label(self, node: int) -> Hashable:
        return self._states[self._kept[node]] if node < len(self._kept) else "end"

    @cached_property
    def best(self) -> Ints:
        return best_arcs(self.network)

    @cached_property
    def scores(self) -> Floats:
        return best_scores(self.network)

    def values(self) -> Floats:
        """The hindsight value of each node."""
        return sign(self.network.sense) * self.scores

    def arcs_by_action(self, node: int) -> dict[Action, int]:
        first = int(np.searchsorted(self.network.tail, node))
        return {arc[0]: first + n for n, arc in enumerate(self._arcs[self._kept[node]])}

    def actions(self, path: Ints) -> list[Action]:
        """The action of every period along a path, the forced ones too."""
        actions = []
        for arc in path.tolist():
            action, head, _ = self._leaving[arc]
            actions.append(action)
            while len(self._arcs[head]) == 1 and self._states[head] not in self.node:
                action, head, _ = self._arcs[head][0]
                actions.append(action)
        return actions


class GenericNetworks:
    """Networks of any problem and any penalty. A scenario's network serves all its states."""

    def __init__(self, problem: Problem, penalty: Penalty) -> None:
        self._problem, self._penalty = problem, penalty
        draws = (problem.outcomes, problem.sample) if penalty.terms else ()
        self._watch = Watch(problem.step, problem.actions, problem.terminal_value, *draws)
        self.refresh()

    def refresh(self) -> None:
        """Forget every network, in case the problem has changed."""
        self._cache: ScenarioCache[Unrolled] = ScenarioCache()
        # The latest question's, which its shortlist needs even if the cache does not keep it.
        self._latest: ScenarioCache[tuple[object, Unrolled]] = ScenarioCache(0)

    def network(self, t: int, state: State, scenario: Scenario) -> Network:
        return Unrolled(self._problem, self._penalty, scenario, {t: [state]}).network

    def best_paths(
        self, t: int, state: State, actions: Sequence[Action], scenario: Scenario
    ) -> Floats:
        unrolled = self._unroll(t, state, actions, scenario)
        network, arc_of = unrolled.network, unrolled.arcs_by_action(unrolled.node[t, state])
        firsts = [arc_of[action] for action in actions]
        paths = [[arc, *follow(unrolled.best, network.head, network.head[arc])] for arc in firsts]
        return padded([network.reward[path] for path in paths])

    def best_path(self, t: int, state: State, scenario: Scenario) -> tuple[Floats, list[Action]]:
        unrolled = self._unroll(t, state, None, scenario)
        path = follow(unrolled.best, unrolled.network.head, unrolled.node[t, state])
        return unrolled.network.reward[path], unrolled.actions(path)

    def shortlist(
        self, t: int, state: State, actions: Sequence[Action] | None, scenario: Scenario, room: int
    ) -> Shortlist:
        unrolled = self._unroll(t, state, actions, scenario)
        network, node = unrolled.network, unrolled.node[t, state]
        if actions is None:
            return shortlist_of(network, unrolled.scores, np.array([node]), np.zeros(1), room)
        arc_of = unrolled.arcs_by_action(node)
        arcs = [arc_of[action] for action in actions]
        return shortlist_of(
            network, unrolled.scores, network.head[arcs], network.reward[arcs], room
        )

    def _unroll(
        self, t: int, state: State, actions: Sequence[Action] | None, scenario: Scenario
    ) -> Unrolled:
        """A network that has the state. If it offers far more actions, only these are listed."""
        if self._watch.changed():
            self.refresh()
        first = None
        if actions is not None and count(offered(self._problem, t, state)) > 4 * len(actions) + 32:
            first = list(dict.fromkeys(actions))
        cached, latest = self._cache.get(scenario), self._latest.get(scenario)
        if first is None and cached and (t, state) in cached.node:
            return cached
        if latest and latest[0] == (t, state, first):
            return latest[1]
        unrolled = Unrolled(self._problem, self._penalty, scenario, {t: [state]}, first)
        self._watch.excuse()
        self._latest.put(scenario, ((t, state, first), unrolled), 0)
        if first is None and (cached is None or unrolled.size >= cached.size):
            self._cache.put(scenario, unrolled, 2000 + 400 * unrolled.size)
        return unrolled


def padded(paths: Sequence[Floats]) -> Floats:
    """Paths as the rows of one matrix, with zeros after their ends."""
    matrix = np.zeros((len(paths), max(map(len, paths))))
    for row, path in zip(matrix, paths, strict=True):
        row[: len(path)] = path
    return matrix
