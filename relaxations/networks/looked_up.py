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
from relaxations.problems.horizon import is_endless, period_count, phase
from relaxations.problems.problem import Action, State, offered, sign
from relaxations.problems.scenario import Scenario, factors_from, weights_of
from relaxations.runtime.compiled import Floats, Ints, kernel, signed
from relaxations.tables.table import Arrays, TransitionTable


class Charges(NamedTuple):
    """Value penalties, added up. An arc nets `kept * r + means[post] - factor * values[next]`.

    A merged pair's offset is certain, so it is never charged.
    """

    kept: float
    means: Floats
    values: Floats


class _Steps(NamedTuple):
    """By step from the start: the table's period, and the shifts to means and to scores."""

    period: Ints
    mean_shift: Ints
    score_shift: Ints
    factors: Floats


class Picks(NamedTuple):
    """By step: the outcome's place, or the uniform number that picks a transition.

    It is -1 if the table lacks the outcome. The entries are then here, by post plus `shift`.
    """

    pick: Floats
    shift: Ints
    successor: Ints
    reward: Floats


class _Net(NamedTuple):
    """All that the kernels read. `scores` are the best signed totals, in their periods' money."""

    table: Arrays
    charges: Charges
    steps: _Steps
    picks: Picks
    direction: float
    scores: Floats


def picks_of(table: TransitionTable, start: int, scenario: Scenario) -> Picks | None:
    """Those of the periods from `start` on, or None if an outcome leads off the table."""
    picks = np.zeros(len(scenario.outcomes) - start)
    successors: list[Ints] = [np.zeros(0, np.intc)]
    shifts, rewards = picks.astype(int), [np.zeros(0)]
    for step, outcome in enumerate(scenario.outcomes[start:]):
        over = table.outcomes[t := phase(table.problem, start + step)]
        try:
            picks[step] = outcome if over is None else over.positions[outcome]
        except (KeyError, TypeError, ValueError):
            if over is None or (entries := table.entries_on(t, [outcome])) is None:
                return None
            picks[step], shifts[step] = -1, sum(map(len, rewards)) - table.posts(t).start
            successors.append(entries[0])
            rewards.append(entries[1])
    return Picks(picks, shifts, np.concatenate(successors), np.concatenate(rewards))


class LookedUp:
    """Serves every state that the table has, from period `start` on.

    The means of `charges` are by the table's places, or if `is_sampled` by step.
    """

    def __init__(
        self,
        table: TransitionTable,
        charges: Charges,
        root: tuple[int, Scenario],
        picks: Picks,
        *,
        is_sampled: bool,
    ) -> None:
        self._table, self.start, arrays, problem = table, root[0], table.arrays, table.problem
        period = self.start + np.arange(len(picks.pick) + 1)
        period %= period_count(problem) + (not is_endless(problem))
        low, high, first_post = arrays.low[period], arrays.high[period], arrays.first_post
        mean_shift = np.cumsum(first_post[high] - first_post[low]) - first_post[high]
        steps = _Steps(
            period,
            mean_shift if is_sampled else arrays.post_shift[period],
            np.cumsum(high - low) - high,
            factors_from(problem, *root),
        )
        scores = np.empty((high - low).sum())
        self.size = (
            1000 + scores.nbytes + 2 * picks.reward.nbytes + is_sampled * charges.means.nbytes
        )
        self._net = _Net(arrays, charges, steps, picks, sign(problem.sense), scores)
        _sweep(self._net)

    def best_path(self, t: int, state: State) -> tuple[Floats, list[Action]]:
        problem, states = self._table.problem, self._table.states
        rewards, rows, choices = _follow(
            self._net, t - self.start, self._table.row(t, state) or 0, -1
        )
        steps = enumerate(zip(rows.tolist(), choices.tolist(), strict=True), t)
        return rewards, [offered(problem, u, states[row])[choice] for u, (row, choice) in steps]

    def best_paths(self, t: int, state: State, actions: Sequence[Action]) -> list[Floats]:
        step, row = t - self.start, self._table.row(t, state) or 0
        return [_follow(self._net, step, row, n)[0] for n in self._choices(t, state, actions)]

    def shortlist(
        self, t: int, state: State, actions: Sequence[Action] | None, room: int
    ) -> Shortlist:
        choices = [-1] if actions is None else self._choices(t, state, actions)
        step, row = t - self.start, self._table.row(t, state) or 0
        weights = weights_of(self._net.steps.factors[step:])
        return _shortlist(self._net, step, row, np.array(choices), weights, room)

    def _choices(self, t: int, state: State, actions: Sequence[Action]) -> list[int]:
        places = {action: n for n, action in enumerate(offered(self._table.problem, t, state))}
        return [places[action] for action in actions]


@kernel
def _arcs(net: _Net, step: int, first: int, last: int, places: Ints, nets: Floats) -> None:
    """For each of some pairs of a step: the place of its next score, and its signed net reward."""
    posts, offset = net.table.post, net.table.offset
    if not len(posts) or first == last:
        return _post_arcs(net, step, first, last, places, nets)
    low, high = signed(posts[first:last].min()), signed(posts[first:last].max()) + 1
    post_places, post_nets = np.empty(high - low, np.int64), np.empty(high - low)
    _post_arcs(net, step, low, high, post_places, post_nets)
    for pair in range(first, last):
        places[pair - first] = post_places[posts[pair] - low]
        nets[pair - first] = post_nets[posts[pair] - low] + net.direction * offset[pair]
    return None


@kernel
def _post_arcs(net: _Net, step: int, first: int, last: int, places: Ints, nets: Floats) -> None:
    """The same for some posts."""
    _, _, row_shift, _, _, _, first_entry, successor, reward, chance = net.table[:10]
    (kept, means, values), (period, mean_shift, score_shift, factors) = net.charges, net.steps
    pick, factor, value_shift = net.picks.pick[step], factors[step], row_shift[period[step + 1]]
    first_entry = first_entry[first:]
    if pick < 0:
        first_entry = np.arange(first, last) + net.picks.shift[step]
        pick, successor, reward = 0.0, net.picks.successor, net.picks.reward
    for post in range(first, last):
        entry = first_entry[post - first]
        if len(chance):
            total = chance[entry]
            while total <= pick and entry + 1 < first_entry[post - first + 1]:
                entry += 1
                total += chance[entry]
        else:
            entry += int(pick)
        places[post - first] = successor[entry] + score_shift[step + 1]
        earned = means[post + mean_shift[step]] - factor * values[successor[entry] + value_shift]
        nets[post - first] = net.direction * (kept * reward[entry] + earned if kept else earned)


@kernel
def _sweep(net: _Net) -> None:
    low, high, _, _, first_pair, end_value = net.table[:6]
    scores, (period, _, score_shift, factors) = net.scores, net.steps
    most = (first_pair[high] - first_pair[low]).max()
    places, nets = np.empty(most, np.int64), np.empty(most)
    for step in range(len(factors), -1, -1):
        t, goes_on = period[step], step < len(factors)
        first, factor = first_pair[low[t]], factors[step] if goes_on else 0.0
        if goes_on:
            _arcs(net, step, first, first_pair[high[t]], places, nets)
        for row in range(low[t], high[t]):
            best = -np.inf
            for arc in range(first_pair[row] - first, first_pair[row + 1] - first):
                if goes_on:
                    best = max(best, nets[arc] + factor * scores[places[arc]])
            scores[row + score_shift[step]] = (
                best if best > -np.inf else net.direction * end_value[row]
            )


@kernel
def _leaving(net: _Net, step: int, row: int) -> tuple[Ints, Floats]:
    """The arcs of a row, as `_arcs` gives them. At the end of an episode there are none."""
    first, last = net.table.first_pair[row], net.table.first_pair[row + 1]
    size = last - first if step < len(net.steps.factors) else 0
    places, nets = np.empty(size, np.int64), np.empty(size)
    if size:
        _arcs(net, step, first, last, places, nets)
    return places, nets


@kernel
def _follow(net: _Net, step: int, row: int, choice: int) -> tuple[Floats, Ints, Ints]:
    """The best path's weighted net rewards, rows and choices. A first `choice` of -1 is free."""
    size, length, weight = len(net.steps.factors) - step + 1, 0, 1.0
    rewards, rows, choices = np.empty(size), np.empty(size, np.int64), np.empty(size, np.int64)
    places, nets = _leaving(net, step, row)
    while len(places):
        factor = net.steps.factors[step]
        best = np.argmax(nets + factor * net.scores[places]) if length or choice < 0 else choice
        rewards[length] = weight * net.direction * nets[best]
        rows[length], choices[length] = row, best
        step, length, weight = step + 1, length + 1, weight * factor
        row = places[best] - net.steps.score_shift[step]
        places, nets = _leaving(net, step, row)
    rewards[length] = weight * net.table.end_value[row]
    return rewards[: length + 1], rows[:length], choices[:length]


@kernel
def _shortlist(
    net: _Net, first: int, row: int, choices: Ints, weights: Floats, room: int
) -> Shortlist:
    """With a source for each first choice, or for the row itself where that is -1."""
    growing = begin_shortlist(len(net.scores), len(choices), room)
    places, nets = _leaving(net, first, row)
    for source, choice in enumerate(choices):
        arcs = slice(0, len(places)) if choice < 0 else slice(choice, choice + 1)
        _offer(growing, source, 0.0, net, places[arcs], nets[arcs], weights)
    starts = net.table.low[net.steps.period] + net.steps.score_shift
    place, node, loss = next_place(growing)
    while place != SINK:
        step = signed(np.searchsorted(starts, place, side="right")) - 1
        places, nets = _leaving(net, step, place - net.steps.score_shift[step])
        if len(places):
            _offer(growing, node, loss, net, places, nets, weights[step - first :])
        else:
            end = weights[step - first] * net.scores[place : place + 1]
            offer_arcs(growing, node, loss, np.full(1, SINK), end, np.zeros(1))
        place, node, loss = next_place(growing)
    return end_shortlist(growing)


@kernel
def _offer(
    growing: Growing, node: int, loss: float, net: _Net, places: Ints, nets: Floats, weights: Floats
) -> None:
    offer_arcs(growing, node, loss, places, weights[0] * nets, weights[1] * net.scores[places])
