"""The most promising arcs of a swept network: its best paths, and the detours that lose least.

A list grows from its sources. Each node that it reaches offers its arcs: the best is always taken,
and the others wait their turn, in order of what a path through them loses. So a small network is
listed whole, whatever the sweep said, and a large one is never listed at all.
"""

import heapq
from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from relaxations.networks.contract import PathFinder
from relaxations.networks.network import Network
from relaxations.problems.problem import Action, State, sign
from relaxations.problems.scenario import Scenario
from relaxations.runtime.compiled import Flags, Floats, Ints, kernel

SINK = -1
_AT_ONCE = -1.0  # The turn of a node's best arc. No loss is below zero.


class Shortlist(NamedTuple):
    """Arcs between nodes numbered from 0, sources first. Scores are signed: larger is better.

    `chosen` marks the arc that the sweep prefers at each node.
    """

    nodes: int
    tail: Ints
    head: Ints
    score: Floats
    chosen: Flags


@runtime_checkable
class Shortlister(PathFinder, Protocol):
    def shortlist(
        self, t: int, state: State, actions: Sequence[Action] | None, scenario: Scenario, room: int
    ) -> Shortlist:
        """A source for each first action, or one for the state, and `room` arcs of detours."""


class Growing(NamedTuple):
    """A shortlist in the making. A place is a node as the whole network numbers it."""

    node_at: Ints  # By place, and 0 until it is reached. Node 0 is a source, which no arc enters.
    waiting: list[tuple[float, int, int, float, float]]  # turn, tail, place, score, loss
    arcs: list[tuple[int, int, float, bool]]
    counts: Ints  # The nodes so far, and the room that is left.


@kernel
def begin_shortlist(places: int, sources: int, room: int) -> Growing:
    waiting, arcs = [(0.0, 0, 0, 0.0, 0.0)], [(0, 0, 0.0, False)]  # These tell Numba the types.
    return Growing(np.zeros(places, np.int32), waiting[:0], arcs[:0], np.array([sources, room]))


@kernel
def offer_arcs(
    growing: Growing, node: int, loss: float, places: Ints, scores: Floats, to_come: Floats
) -> None:
    """Queue a node's arcs, given where each ends and the best score from there."""
    best, most = 0, -np.inf
    for arc in range(len(places)):
        if scores[arc] + to_come[arc] > most:
            best, most = arc, scores[arc] + to_come[arc]
    for arc in range(len(places)):
        lost = loss + (most - (scores[arc] + to_come[arc])) if most > -np.inf else np.inf
        turn = _AT_ONCE if arc == best else lost
        heapq.heappush(growing.waiting, (turn, node, places[arc], scores[arc], lost))


@kernel
def next_place(growing: Growing) -> tuple[int, int, float]:
    """List arcs until one reaches a new place: that, its node and its loss. SINK ends the list."""
    node_at, waiting, arcs, counts = growing
    while waiting and (counts[1] > 0 or waiting[0][0] == _AT_ONCE):
        turn, tail, place, score, loss = heapq.heappop(waiting)
        counts[1] -= turn != _AT_ONCE or loss > 0
        is_new = place != SINK and not node_at[place]
        if is_new:
            node_at[place] = counts[0]
            counts[0] += 1
        arcs.append((tail, SINK if place == SINK else node_at[place], score, turn == _AT_ONCE))
        if is_new:
            return place, counts[0] - 1, loss
    return SINK, SINK, 0.0


@kernel
def end_shortlist(growing: Growing) -> Shortlist:
    count = len(growing.arcs)
    tail, head = np.empty(count, np.int32), np.empty(count, np.int32)
    score, chosen = np.empty(count), np.empty(count, np.bool_)
    for arc in range(count):
        tail[arc], head[arc], score[arc], chosen[arc] = growing.arcs[arc]
    return Shortlist(growing.counts[0], tail, head, score, chosen)


def shortlist_of(
    network: Network, values: Floats, heads: Ints, rewards: Floats, room: int
) -> Shortlist:
    """With a source for each of some first arcs. `values` are the nodes' best scores."""
    arcs = network.tail, network.head, network.reward
    return _grow(arcs, sign(network.sense), values, heads, rewards, room)


@kernel
def _grow(
    arcs: tuple[Ints, Ints, Floats],
    direction: float,
    values: Floats,
    heads: Ints,
    rewards: Floats,
    room: int,
) -> Shortlist:
    tail, head, reward = arcs
    growing = begin_shortlist(len(values), len(heads), room)
    for source in range(len(heads)):
        ends = heads[source : source + 1]
        _offer_listed(growing, source, 0.0, ends, direction * rewards[source : source + 1], values)
    place, node, loss = next_place(growing)
    while place != SINK:
        first, last = np.searchsorted(tail, place), np.searchsorted(tail, place + 1)
        _offer_listed(growing, node, loss, head[first:last], direction * reward[first:last], values)
        place, node, loss = next_place(growing)
    return end_shortlist(growing)


@kernel
def _offer_listed(
    growing: Growing, node: int, loss: float, heads: Ints, scores: Floats, values: Floats
) -> None:
    places = heads.copy()
    for arc in range(len(heads)):
        if heads[arc] == len(values) - 1:
            places[arc] = SINK
    offer_arcs(growing, node, loss, places, scores, values[heads])
