"""The network of one scenario as a look-up in the table of transitions, swept where it lies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relaxations.networks.shortlist import (
    SINK,
    Growing,
    Shortlist,
    begin_shortlist,
    end_shortlist,
    next_place,
    offer_arcs,
)
from relaxations.problems.problem import Action, State, offered, sign
from relaxations.problems.scenario import Scenario
from relaxations.runtime.compiled import Floats, Ints, kernel, signed
from relaxations.tables.table import Arrays, TransitionTable


class Charges(NamedTuple):
    """Value penalties, added up. An arc nets `kept * r + means[pair] - values[successor]`."""

    kept: float
    means: Floats
    values: Floats


class _Net(NamedTuple):
    """All that the kernels read. `scores` has the best signed total from each place."""

    table: Arrays
    charges: Charges
    picks: Floats
    direction: float
    scores: Floats


def picks_of(table: TransitionTable, start: int, scenario: Scenario) -> Floats | None:
    """Each period's outcome as the kernels take it, or None if the table lacks one.

    That is its place among the listed ones, or the uniform number that picks a transition.
    """
    picks = np.zeros(table.problem.horizon)
    try:
        for t in range(start, len(picks)):
            over, outcome = table.outcomes[t], scenario.outcomes[t]
            picks[t] = outcome if over is None else over.positions[outcome]
    except (KeyError, TypeError, ValueError):
        return None
    return picks


class LookedUp:
    """Serves every state that the table has, from period `start` on."""

    def __init__(self, table: TransitionTable, charges: Charges, picks: Floats, start: int) -> None:
        self._table, self.start = table, start
        scores = np.empty(len(charges.values))
        self._net = _Net(table.arrays, charges, picks, sign(table.problem.sense), scores)
        _sweep(self._net, start)

    def best_path(self, t: int, state: State) -> tuple[Floats, list[Action]]:
        problem, states = self._table.problem, self._table.states
        rewards, rows, choices = _follow(self._net, t, self._table.rows[t][state], -1)
        steps = enumerate(zip(rows.tolist(), choices.tolist(), strict=True), t)
        return rewards, [offered(problem, u, states[row])[choice] for u, (row, choice) in steps]

    def best_paths(self, t: int, state: State, actions: Sequence[Action]) -> list[Floats]:
        row = self._table.rows[t][state]
        return [_follow(self._net, t, row, n)[0] for n in self._choices(t, state, actions)]

    def shortlist(
        self, t: int, state: State, actions: Sequence[Action] | None, room: int
    ) -> Shortlist:
        choices = [-1] if actions is None else self._choices(t, state, actions)
        return _shortlist(self._net, t, self._table.rows[t][state], np.array(choices), room)

    def _choices(self, t: int, state: State, actions: Sequence[Action]) -> list[int]:
        places = {action: n for n, action in enumerate(offered(self._table.problem, t, state))}
        return [places[action] for action in actions]


@kernel
def _arcs(net: _Net, t: int, first: int, last: int, places: Ints, nets: Floats) -> None:
    """For each of some pairs of period `t`: the place where it leads, and its signed net reward."""
    _, _, row_shift, pair_shift, _, _, first_entry, successor, reward, chance = net.table
    (kept, means, values), pick = net.charges, net.picks[t]
    for pair in range(first, last):
        entry = first_entry[pair]
        if len(chance):
            total = chance[entry]
            while total <= pick and entry + 1 < first_entry[pair + 1]:
                entry += 1
                total += chance[entry]
        else:
            entry += int(pick)
        places[pair - first] = place = successor[entry] + row_shift[t + 1]
        earned = means[pair + pair_shift[t]] - values[place]
        nets[pair - first] = net.direction * (kept * reward[entry] + earned if kept else earned)


@kernel
def _sweep(net: _Net, start: int) -> None:
    low, high, row_shift, _, first_pair, end_value = net.table[:6]
    scores, horizon = net.scores, len(low) - 1
    most = (first_pair[high] - first_pair[low]).max()
    places, nets = np.empty(most, np.int64), np.empty(most)
    for t in range(horizon, start - 1, -1):
        first = first_pair[low[t]]
        if t < horizon:
            _arcs(net, t, first, first_pair[high[t]], places, nets)
        for row in range(low[t], high[t]):
            best = -np.inf
            for arc in range(first_pair[row] - first, first_pair[row + 1] - first):
                if t < horizon:
                    best = max(best, nets[arc] + scores[places[arc]])
            scores[row + row_shift[t]] = best if best > -np.inf else net.direction * end_value[row]


@kernel
def _leaving(net: _Net, t: int, row: int) -> tuple[Ints, Floats]:
    """The arcs of a row, as `_arcs` gives them. At the end of an episode there are none."""
    first, last = net.table.first_pair[row], net.table.first_pair[row + 1]
    size = last - first if t < len(net.picks) else 0
    places, nets = np.empty(size, np.int64), np.empty(size)
    if size:
        _arcs(net, t, first, last, places, nets)
    return places, nets


@kernel
def _follow(net: _Net, t: int, row: int, choice: int) -> tuple[Floats, Ints, Ints]:
    """The net rewards, rows and choices of the best path. A first `choice` of -1 is free."""
    size, length = len(net.picks) - t + 1, 0
    rewards, rows, choices = np.empty(size), np.empty(size, np.int64), np.empty(size, np.int64)
    places, nets = _leaving(net, t, row)
    while len(places):
        best = np.argmax(nets + net.scores[places]) if length or choice < 0 else choice
        rewards[length], rows[length], choices[length] = net.direction * nets[best], row, best
        t, length = t + 1, length + 1
        row = places[best] - net.table.row_shift[t]
        places, nets = _leaving(net, t, row)
    rewards[length] = net.table.end_value[row]
    return rewards[: length + 1], rows[:length], choices[:length]


@kernel
def _shortlist(net: _Net, t: int, row: int, choices: Ints, room: int) -> Shortlist:
    """With a source for each first choice, or for the row itself where that is -1."""
    growing = begin_shortlist(len(net.scores), len(choices), room)
    places, nets = _leaving(net, t, row)
    for source, choice in enumerate(choices):
        arcs = slice(0, len(places)) if choice < 0 else slice(choice, choice + 1)
        _offer(growing, source, 0.0, net, places[arcs], nets[arcs])
    starts = net.table.low + net.table.row_shift
    place, node, loss = next_place(growing)
    while place != SINK:
        period = signed(np.searchsorted(starts, place, side="right")) - 1
        places, nets = _leaving(net, period, place - net.table.row_shift[period])
        if len(places):
            _offer(growing, node, loss, net, places, nets)
        else:
            offer_arcs(
                growing, node, loss, np.full(1, SINK), net.scores[place : place + 1], np.zeros(1)
            )
        place, node, loss = next_place(growing)
    return end_shortlist(growing)


@kernel
def _offer(growing: Growing, node: int, loss: float, net: _Net, places: Ints, nets: Floats) -> None:
    offer_arcs(growing, node, loss, places, nets, net.scores[places])
