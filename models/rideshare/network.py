"""The compact network: a node for each period and cell in which the driver can be idle.

An arc is a whole move or ride. A value penalty is zero on a busy driver's steps, so all of it
falls on the arc's head: the value there given the requests, less its mean.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from models.rideshare.periods import Rules, admit_requests, best_choice, best_moves, ride
from models.rideshare.simulator import RideShareSimulator
from models.rideshare.states import Busy, Drive, Idle, request_array
from models.rideshare.values import TableValues
from relaxations import Network, Penalty, Scenario, TooLargeError
from relaxations.inner import (
    SINK,
    Action,
    Flags,
    Floats,
    Ints,
    ScenarioCache,
    Shortlist,
    begin_shortlist,
    end_shortlist,
    kernel,
    model_terms,
    next_place,
    offer_arcs,
    offered,
    signed,
)

MAX_ARCS = 30_000_000


class Swept(NamedTuple):
    """One scenario from period `start` on. `drawn[t - 1]` are the requests of period `t`."""

    start: int
    drawn: Ints
    charges: Floats
    values: Floats  # The best to come on arriving at a node, net of its own charge.


def compact_networks(problem: RideShareSimulator, penalty: Penalty) -> "CompactNetworks | None":
    terms = model_terms(problem, penalty, TableValues)
    return None if terms is None else CompactNetworks(problem, terms)


class CompactNetworks:
    """One backward sweep of a scenario prices every node, so it serves a whole search."""

    def __init__(self, problem: RideShareSimulator, terms: list[tuple[float, TableValues]]) -> None:
        self._problem, self._terms = problem, terms
        # A search comes back to its scenarios. Any other caller is done with each after one use.
        self._lookaheads: ScenarioCache[Swept] = ScenarioCache()
        self._latest: ScenarioCache[Swept] = ScenarioCache(0)
        self._free = np.zeros((problem.horizon + 1, problem.cells))

    def _sweep(self, start: int, scenario: Scenario, cache: ScenarioCache[Swept]) -> Swept:
        swept = cache.get(scenario)
        if swept is None or swept.start > start:
            rules = self._problem._driving.rules
            drawn = request_array(scenario.outcomes, self._problem.cells)
            charges = np.zeros_like(self._free) if self._terms else self._free
            for weight, values in self._terms:
                tables = (values.table, values.best_moves, values.means)
                add_charges(rules, tables, weight, drawn, start, charges)
            swept = Swept(start, drawn, charges, sweep(rules, drawn, charges, start))
            cache.put(scenario, swept, (1 + bool(self._terms)) * charges.nbytes)
        return swept

    def best_paths(
        self, t: int, state: Idle | Busy, actions: Sequence[Action], scenario: Scenario
    ) -> Floats:
        firsts = np.array([self._problem._driving.journey(t, state, action) for action in actions])
        return _follow(
            self._problem._driving.rules, self._sweep(t + 1, scenario, self._lookaheads), firsts
        )[0]

    def best_path(
        self, t: int, state: Idle | Busy, scenario: Scenario
    ) -> tuple[Floats, list[Action]]:
        problem, swept = self._problem, self._sweep(t + 1, scenario, self._latest)
        choices = offered(problem, t, state)
        journeys = [problem._driving.journey(t, state, action) for action in choices]
        best = int(np.argmax([r + swept.values.item(when, cell) for r, when, cell in journeys]))
        rewards, steps = _follow(problem._driving.rules, swept, np.array([journeys[best]]))
        actions: list[Action] = [choices[best], *[Drive()] * (problem.horizon - t - 1)]
        for period, cell, choice in steps[0, 1:].tolist():
            actions[period - t] = problem._driving.action(cell, choice, swept.drawn[period - 1])
        return rewards[0], actions

    def shortlist(
        self,
        t: int,
        state: Idle | Busy,
        actions: Sequence[Action] | None,
        scenario: Scenario,
        room: int,
    ) -> Shortlist:
        problem, apart = self._problem, actions is not None
        swept = self._sweep(t + 1, scenario, self._lookaheads if apart else self._latest)
        choices = offered(problem, t, state) if actions is None else actions
        firsts = np.array([problem._driving.journey(t, state, action) for action in choices])
        return _shortlist(problem._driving.rules, swept, firsts, apart, room)

    def network(self, t: int, state: Idle | Busy, scenario: Scenario) -> Network:
        problem, swept = self._problem, self._sweep(t + 1, scenario, self._latest)
        choices = offered(problem, t, state)
        firsts = np.array([problem._driving.journey(t, state, action) for action in choices])
        arrivals = firsts[:, 1:].astype(np.int64)
        later = reachable_arcs(problem, arrivals, np.roll(swept.drawn, 1, axis=0))
        # Places are numbered period * cells + cell. The root comes before all, and the sink after.
        heads = np.concatenate([arrivals[:, 0] * problem.cells + arrivals[:, 1], later.head])
        places = np.concatenate([[-1], np.unique(later.tail), [problem.horizon * problem.cells]])
        tail = np.searchsorted(places, np.concatenate([np.full(len(choices), -1), later.tail]))

        def decode(flow: Floats) -> list[Action]:
            first, *rest = np.flatnonzero(flow).tolist()
            actions = [choices[first], *[Drive()] * (problem.horizon - t - 1)]
            for arc in np.array(rest, dtype=np.int64) - len(choices):
                period, cell = divmod(int(later.tail[arc]), problem.cells)
                actions[period - t] = problem._driving.action(
                    cell, later.choice[arc], swept.drawn[period - 1]
                )
            return actions

        def label(node: int) -> Hashable:
            if node == len(places) - 1:
                return "end"
            return divmod(int(places[node]), problem.cells) if node else (t, state)

        return Network(
            nodes=len(places),
            tail=tail,
            head=np.searchsorted(places[:-1], heads),
            reward=np.concatenate([firsts[:, 0], later.reward]) - swept.charges.ravel()[heads],
            sources=np.zeros(1, np.int64),
            decode=decode,
            label=label,
        )


class Arcs(NamedTuple):
    """Arcs between places `period * cells + cell`. `choice` numbers moves first, then requests."""

    tail: Ints
    head: Ints
    reward: Floats
    choice: Ints


def reachable_arcs(problem: RideShareSimulator, starts: Ints, seen: Ints) -> Arcs:
    """Every arc that some (period, cell) of `starts` leads to, given each period's requests."""
    reached = np.zeros((problem.horizon + 1, problem.cells), dtype=bool)
    reached[starts[:, 0], starts[:, 1]] = True
    room = (problem.horizon - int(starts[:, 0].min())) * problem.cells
    room *= len(problem._driving.rules.moves) + seen.shape[1]
    if room > MAX_ARCS:
        raise TooLargeError(
            f"The whole network could have {room:,} arcs, and at most {MAX_ARCS:,} are listed. "
            "Use larger cells or a shorter horizon."
        )
    return Arcs(*_list_arcs(problem._driving.rules, reached, seen, room))


@kernel
def add_charges(
    rules: Rules,
    tables: tuple[Floats, Floats, Floats],
    weight: float,
    drawn: Ints,
    start: int,
    charges: Floats,
) -> None:
    """Add one value penalty at every node, from its table, best moves and means."""
    table, moves, means = tables
    for t in range(start, rules.horizon):
        value = moves[t].copy()
        admit_requests(rules, table, t, drawn[t - 1], value)
        for cell in range(len(value)):
            charges[t, cell] += weight * (value[cell] - means[t, cell])


@kernel
def sweep(rules: Rules, drawn: Ints, charges: Floats, start: int) -> Floats:
    """The backward pass, which never lists the arcs. Rows before `start` are not filled."""
    values = np.empty_like(charges)
    values[rules.horizon] = 0.0
    for t in range(rules.horizon - 1, start - 1, -1):
        best = values[t]
        best_moves(rules, values[t + 1], best)
        admit_requests(rules, values, t, drawn[t - 1], best)
        for cell in range(len(best)):
            best[cell] -= charges[t, cell]
    return values


@kernel
def _follow(rules: Rules, swept: Swept, firsts: Floats) -> tuple[Floats, Ints]:
    """After each first (reward, arrival, cell): net arc rewards, and each (t, cell, choice)."""
    room = rules.horizon - signed(firsts[:, 1].min()) + 1
    rewards, steps = np.zeros((len(firsts), room)), np.zeros((len(firsts), room, 3), np.int64)
    longest = 1
    for path in range(len(firsts)):
        t, cell, arcs = signed(firsts[path, 1]), signed(firsts[path, 2]), 1
        rewards[path, 0] = firsts[path, 0] - swept.charges[t, cell]
        while t < rules.horizon:
            choice, reward, arrival, end = best_choice(
                rules, swept.values, t, cell, swept.drawn[t - 1]
            )
            steps[path, arcs, 0], steps[path, arcs, 1], steps[path, arcs, 2] = t, cell, choice
            rewards[path, arcs] = reward - swept.charges[arrival, end]
            t, cell, arcs = arrival, end, arcs + 1
        longest = max(longest, arcs)
    return rewards[:, :longest], steps[:, :longest]


@kernel
def _shortlist(rules: Rules, swept: Swept, firsts: Floats, apart: bool, room: int) -> Shortlist:
    """After the first (reward, arrival, cell): each from its own source if `apart`."""
    cells, moves = swept.values.shape[1], len(rules.moves)
    size = max(len(firsts), moves + swept.drawn.shape[1])
    places, scores, to_come = np.empty(size, np.int64), np.empty(size), np.empty(size)

    def note(arc: int, reward: float, arrival: int, end: int) -> None:
        places[arc] = arrival * cells + end if arrival < rules.horizon else SINK
        scores[arc] = reward - swept.charges[arrival, end]
        to_come[arc] = swept.values[arrival, end] + swept.charges[arrival, end]

    for arc in range(len(firsts)):
        note(arc, firsts[arc, 0], signed(firsts[arc, 1]), signed(firsts[arc, 2]))
    sources, width = (len(firsts), 1) if apart else (1, len(firsts))
    growing = begin_shortlist(swept.values.size, sources, room)
    for source in range(sources):
        own = slice(source, source + width)
        offer_arcs(growing, source, 0.0, places[own], scores[own], to_come[own])
    place, node, loss = next_place(growing)
    while place != SINK:
        (t, cell), arcs = divmod(place, cells), moves
        for k in range(moves):
            note(k, -rules.cost if k else 0.0, t + 1, signed(rules.moves[k, cell]))
        for origin, destination in swept.drawn[t - 1]:
            if origin >= 0:
                reward, arrival = ride(rules, t, cell, origin, destination)
                note(arcs, reward, arrival, destination)
                arcs += 1
        offer_arcs(growing, node, loss, places[:arcs], scores[:arcs], to_come[:arcs])
        place, node, loss = next_place(growing)
    return end_shortlist(growing)


@kernel
def _list_arcs(
    rules: Rules, reached: Flags, seen: Ints, room: int
) -> tuple[Ints, Ints, Floats, Ints]:
    cells, moves, arcs = reached.shape[1], len(rules.moves), 0
    tail, head = np.empty(room, np.int64), np.empty(room, np.int64)
    rewards, choices = np.empty(room), np.empty(room, np.int64)
    for t in range(rules.horizon):
        for cell in np.flatnonzero(reached[t]):
            for choice in range(moves + seen.shape[1]):
                if choice < moves:
                    end = signed(rules.moves[choice, cell])
                    reward, arrival = -rules.cost if choice else 0.0, t + 1
                elif seen[t, choice - moves, 0] >= 0:
                    end = seen[t, choice - moves, 1]
                    reward, arrival = ride(rules, t, signed(cell), seen[t, choice - moves, 0], end)
                else:
                    continue
                reached[arrival, end] = True
                tail[arcs], head[arcs] = t * cells + cell, arrival * cells + end
                rewards[arcs], choices[arcs] = reward, choice
                arcs += 1
    return tail[:arcs], head[:arcs], rewards[:arcs], choices[:arcs]
