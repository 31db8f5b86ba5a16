"""The network of one scenario, found by calling `step`."""

from array import array
from bisect import bisect_right
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import chain, repeat

import numpy as np

from relaxations.networks.network import Network, best_arcs, best_scores
from relaxations.networks.shortlist import Shortlist, shortlist_of
from relaxations.networks.sweeps import follow
from relaxations.penalties.penalty import Arcs, Penalty, budget_of
from relaxations.problems.problem import Action, Problem, State, final_value, listed_actions, sign
from relaxations.problems.scenario import Scenario, factors_from, weights_of
from relaxations.problems.steps import Numbering, take_steps_into
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.compiled import Flags, Floats, Ints, kernel
from relaxations.runtime.errors import TooLargeError

MAX_ARCS = 5_000_000
OTHER_FORMS = (
    "If the problem is made of parts that share limits, state it as a CoupledProblem. If its "
    "decisions are quantities under linear constraints, state it as a StageProblem. Otherwise give "
    "it fewer states or actions, its own network or a PyomoOracle. A policy and a search need no "
    "bound: see evaluate_policy and Planner(problem, None)."
)

_WIDE = 100_000  # A period with so many arcs is not expected to be followed by narrow ones.


class Layers:
    """Every state that some roots reach on one scenario, numbered period by period.

    Roots are given by period. With `first`, the roots have only those actions.
    """

    def __init__(
        self,
        problem: Problem,
        scenario: Scenario,
        roots: dict[int, list[State]],
        first: Sequence[Action] | None = None,
        limit: int = MAX_ARCS,
        budget: Budget = UNLIMITED,
    ) -> None:
        self._problem, self._scenario = problem, scenario
        self.states: list[State] = []
        self.numbers: dict[int, Numbering] = {}
        self.choices: list[int] = []  # By state. The lists below go by arc.
        self.actions: list[Action] = []
        self.heads, self.rewards = array("q"), array("d")
        t, last_root = min(roots), max(roots)
        layer = _numbered(0, roots[t])
        while layer or t < last_root:
            self.numbers[t] = layer
            self.states += layer
            is_over = t == len(scenario.outcomes)
            offers = [
                () if is_over else first or listed_actions(problem, t, s, "the generic network")
                for s in layer
            ]
            counts = list(map(len, offers))
            self._require_room(t, sum(counts), limit)
            self.choices += counts
            following = _numbered(len(self.states), roots.get(t + 1, ()))
            if actions := list(chain.from_iterable(offers)):
                states = list(chain.from_iterable(map(repeat, layer, counts)))
                outcome = [scenario.outcomes[t]]
                heads, rewards = take_steps_into(
                    following.of, problem, t, states, actions, outcome, budget
                )
                self.actions += actions
                self.heads.fromlist(heads)
                self.rewards += rewards
            layer, t, first = following, t + 1, None

    def _require_room(self, t: int, arcs: int, limit: int) -> None:
        size, later = len(self.actions) + arcs, len(self._scenario.outcomes) - t - 1
        if size > limit or (arcs >= _WIDE and size + later * arcs > 2 * limit):
            raise TooLargeError(
                f"The network of {self._scenario} has {len(self.numbers[t]):,} states and "
                f"{arcs:,} arcs at t={t} alone, so it passes {limit:,} arcs, the limit of the "
                f"generic builder. {OTHER_FORMS}"
            )

    def charge(self, penalty: Penalty) -> None:
        """Subtract a penalty from the rewards."""
        charges, rewards, end = penalty.on_arcs(self._scenario), np.frombuffer(self.rewards), 0
        for t, layer in self.numbers.items():
            counts = self.choices[layer.first : layer.first + len(layer)]
            arcs, end = slice(end, end + sum(counts)), end + sum(counts)
            if states := list(chain.from_iterable(map(repeat, layer, counts))):
                successors = list(map(self.states.__getitem__, self.heads[arcs]))
                outcome = self._scenario.outcomes[t]
                steps = Arcs(t, states, self.actions[arcs], outcome, successors, rewards[arcs])
                rewards[arcs] -= charges(steps)

    def period_of(self, number: int) -> int:
        later = bisect_right(list(self.numbers.values()), number, key=lambda layer: layer.first)
        return min(self.numbers) + later - 1


def _numbered(first: int, states: Sequence[State]) -> Numbering:
    numbers = Numbering(first)
    numbers.of(states)
    return numbers


class Unrolled:
    """The network of those layers, net of a penalty, with runs of forced steps contracted.

    Its rewards are in the money of the first period.
    """

    def __init__(
        self,
        problem: Problem,
        penalty: Penalty,
        scenario: Scenario,
        roots: dict[int, list[State]],
        first: Sequence[Action] | None = None,
    ) -> None:
        # The whole shape comes first: one that is too large is refused before it is priced.
        self._layers = layers = Layers(problem, scenario, roots, first, budget=budget_of(penalty))
        if penalty.terms:
            layers.charge(penalty)
        self.size, choices = len(layers.actions), np.array(layers.choices)
        self._is_kept = choices > 1
        for number in (layers.numbers[t][s] for t, states in roots.items() for s in states):
            self._is_kept[number] = choices[number] > 0
        earns, ended = np.zeros(len(choices)), np.flatnonzero(choices == 0).tolist()
        self._first, self._weights = (
            min(roots),
            weights_of(factors_from(problem, min(roots), scenario)),
        )
        widths = [len(layer) for layer in layers.numbers.values()]
        weights = np.repeat(self._weights[: len(widths)], widths)
        earns[ended] = [
            weights[n] and weights[n] * final_value(problem, layers.states[n]) for n in ended
        ]
        rewards = np.repeat(weights, choices) * np.asarray(layers.rewards)
        self._node, self._first_arc, self._arcs, tail, head, reward = _contract(
            choices, self._is_kept, earns, np.asarray(layers.heads), rewards
        )
        self.network = Network(
            nodes=int(self._is_kept.sum()) + 1,
            tail=tail,
            head=head,
            reward=reward,
            sources=np.zeros(1, np.int64),
            sense=problem.sense,
            decode=lambda flow: self._actions(np.flatnonzero(flow)),
            label=self._label,
        )

    def node(self, t: int, state: State) -> int | None:
        """The node of a state, unless it was not reached, has no choice or is discounted."""
        is_whole = t in self._layers.numbers and self._weights[t - self._first] == 1
        number = self._layers.numbers[t].get(state) if is_whole else None
        return int(self._node[number]) if number is not None and self._is_kept[number] else None

    def _label(self, node: int) -> Hashable:
        if node == self.network.sink:
            return "end"
        number = int(self._kept[node])
        return self._layers.period_of(number), self._layers.states[number]

    @cached_property
    def _kept(self) -> Ints:
        return np.flatnonzero(self._is_kept)

    @cached_property
    def _best(self) -> Ints:
        return best_arcs(self.network)

    @cached_property
    def _scores(self) -> Floats:
        return best_scores(self.network)

    def value(self, t: int, state: State) -> float:
        """The hindsight value of a root."""
        weight = self._weights[t - self._first] or 1.0
        return sign(self.network.sense) * float(self._scores[self._root(t, state)] / weight)

    def best_path(self, t: int, state: State) -> tuple[Floats, list[Action]]:
        path = follow(self._best, self.network.head, self._root(t, state))
        return self.network.reward[path], self._actions(path)

    def best_paths(self, t: int, state: State, actions: Sequence[Action]) -> list[Floats]:
        head, reward = self.network.head, self.network.reward
        firsts = self._first_arcs(t, state, actions)
        return [reward[[arc, *follow(self._best, head, head[arc])]] for arc in firsts]

    def shortlist(
        self, t: int, state: State, actions: Sequence[Action] | None, room: int
    ) -> Shortlist:
        network, root = self.network, np.array([self._root(t, state)])
        if actions is None:
            return shortlist_of(network, self._scores, root, np.zeros(1), room)
        arcs = self._first_arcs(t, state, actions)
        return shortlist_of(network, self._scores, network.head[arcs], network.reward[arcs], room)

    def _root(self, t: int, state: State) -> int:
        return int(self._node[self._layers.numbers[t][state]])

    def _first_arcs(self, t: int, state: State, actions: Sequence[Action]) -> list[int]:
        number = self._layers.numbers[t][state]
        listed = self._layers.actions[self._first_arc[number] : self._first_arc[number + 1]]
        first = int(np.searchsorted(self.network.tail, self._node[number]))
        arc_of = {action: first + place for place, action in enumerate(listed)}
        return [arc_of[action] for action in actions]

    def _actions(self, path: Ints) -> list[Action]:
        """The action of every period along a path, the forced ones too."""
        layers, actions = self._layers, []
        for arc in self._arcs[path].tolist():
            actions.append(layers.actions[arc])
            while layers.choices[head := layers.heads[arc]] == 1 and not self._is_kept[head]:
                arc = self._first_arc[head]
                actions.append(layers.actions[arc])
        return actions


@kernel
def _contract(
    choices: Ints, is_kept: Flags, earns: Floats, heads: Ints, rewards: Floats
) -> tuple[Ints, Ints, Ints, Ints, Ints, Floats]:
    """Each state's node and first arc; and the arcs that are kept, with tail, head and reward.

    A state without a choice gets the node to which it leads, and `earns` what it earns on the way.
    """
    first_arc, node = np.zeros(len(choices) + 1, np.int64), np.empty(len(choices), np.int64)
    sink = size = 0
    for state in range(len(choices)):
        first_arc[state + 1], node[state] = first_arc[state] + choices[state], sink
        sink, size = sink + is_kept[state], size + is_kept[state] * choices[state]
    arcs, tail, head = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    reward = np.empty(size)
    for state in range(len(choices) - 1, -1, -1):
        if not choices[state]:
            node[state] = sink
        for arc in range(first_arc[state + 1] - 1, first_arc[state] - 1, -1):
            leads, earned = node[heads[arc]], rewards[arc] + earns[heads[arc]]
            if is_kept[state]:
                size -= 1
                arcs[size], tail[size], head[size], reward[size] = arc, node[state], leads, earned
            else:
                node[state], earns[state] = leads, earned
    return node, first_arc, arcs, tail, head, reward
