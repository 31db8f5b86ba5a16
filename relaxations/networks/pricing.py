"""Lagrangian relaxation of a network's side rows. Scores are signed: larger is better."""

from typing import NamedTuple

import numpy as np

from relaxations.networks.network import Network
from relaxations.networks.sweeps import sweep_back, sweep_slack
from relaxations.problems.problem import sign
from relaxations.runtime.compiled import Floats, Ints, kernel

_BLOCKS = 40
_STEPS_PER_BLOCK = 25


class Priced(NamedTuple):
    """No feasible flow scores above `best`, nor above `best - slack[arc]` with a unit on `arc`."""

    best: float
    slack: Floats


class _Graph(NamedTuple):
    """Arcs and side rows. Entry `k` of the rows is `weight[k]`, at `row_of[k]` and `arc_of[k]`."""

    nodes: int
    sources: Ints
    tail: Ints
    head: Ints
    score: Floats
    arc_of: Ints
    row_of: Ints
    weight: Floats
    lower: Floats
    upper: Floats


class _Descent(NamedTuple):
    """The best prices so far, their relaxed best, the rows' mean usage, and the step's length."""

    prices: Floats
    best: float
    usage: Floats
    length: float


class Pricing:
    """Bounds from charging a network's side rows in place of enforcing them.

    Any prices give a valid bound. Good ones only make it tighter.
    """

    def __init__(self, network: Network) -> None:
        from scipy.sparse import coo_array

        rows, direction = network.rows, sign(network.sense)
        entries = rows.matrix.tocoo() if rows else coo_array((0, len(network.tail)))
        lower, upper = (rows.lower, rows.upper) if rows else np.zeros((2, 0))
        # Each row is scaled by a power of two, so that one length of step suits them all.
        largest = np.zeros(len(lower))
        np.maximum.at(largest, entries.row, np.abs(entries.data))
        self._units = np.ldexp(1.0, np.frexp(largest)[1] - 1)
        self._graph = _Graph(
            nodes=int(network.nodes),
            sources=network.sources,
            tail=network.tail,
            head=network.head,
            score=direction * network.reward,
            arc_of=entries.col.astype(np.int64),
            row_of=entries.row.astype(np.int64),
            weight=entries.data / self._units[entries.row],
            lower=lower / self._units,
            upper=upper / self._units,
        )
        self._constant = direction * network.constant
        self.guess = np.zeros(len(lower))
        if rows and rows.prices is not None and np.shape(rows.prices) == lower.shape:
            self.guess += direction * np.nan_to_num(np.asarray(rows.prices), posinf=0, neginf=0)

    def at(self, prices: Floats) -> Priced:
        """Sweep both ways at these prices."""
        best, slack, _ = _sweep(self._graph, prices := self._allowed(prices))
        return Priced(self._constant + best + self._rounding(prices), slack)

    def at_good_prices(self) -> Priced:
        """Take subgradient steps from the guess, until they are a thousandth of the first.

        Each block of steps sweeps only the arcs that steps of its length could bring into use. A
        block that proves worse on the whole network is taken again, on more arcs.
        """
        graph, prices = self._graph, self._allowed(self.guess)
        best, slack, usage = _sweep(graph, prices)
        if best == -np.inf:
            return Priced(best, slack)
        sizes = np.abs(graph.score[slack <= 0])
        first = 0.05 * float(sizes.mean() if sizes.any() else np.abs(graph.score).max(initial=0))
        descent, reach = _Descent(prices, best, usage, first), 4.0
        for _ in range(_BLOCKS):
            if descent.length <= 1e-3 * first:
                break
            near = _part(graph, np.flatnonzero(slack <= reach * descent.length))
            trial = _descend(near, descent, _STEPS_PER_BLOCK)
            best, trial_slack, _ = _sweep(graph, trial.prices)
            missed = best > trial.best + 1e-12 * abs(best)
            if best > descent.best + 1e-12 * abs(best):
                reach *= 2
            else:
                length = trial.length or (descent.length if missed else 0.0)
                descent, slack = trial._replace(best=best, length=length), trial_slack
        return Priced(self._constant + descent.best + self._rounding(descent.prices), slack)

    def _rounding(self, prices: Floats) -> float:
        """What a bound may lose to rounding, where large charges are paid and then handed back."""
        limits = np.where(prices > 0, self._graph.upper, self._graph.lower)[prices != 0]
        return 2.0**-50 * float(np.abs(prices[prices != 0]) @ (np.abs(limits) + 1))

    def _allowed(self, prices: Floats) -> Floats:
        """A row can be charged only toward a bound that it has. The result is for scaled rows."""
        limit = np.where(prices > 0, self._graph.upper, self._graph.lower)
        return np.where(np.isfinite(limit), prices * self._units, 0.0)


def _sweep(graph: _Graph, prices: Floats) -> tuple[float, Floats, Floats]:
    """The relaxed best, each arc's slack, and the rows' usage by the best flow."""
    best, usage, score, value = _relax(graph, prices)
    return best, sweep_slack(value, graph.sources, graph.tail, graph.head, score), usage


@kernel
def _relax(graph: _Graph, prices: Floats) -> tuple[float, Floats, Floats, Floats]:
    """The relaxed best, the rows' usage by its flow, the charged scores and the nodes' values."""
    nodes, sources, tail, head, score, arc_of, row_of, weight, lower, upper = graph
    score, flow, usage = score.copy(), np.zeros(len(tail)), np.zeros(len(prices))
    for k in range(len(weight)):
        score[arc_of[k]] -= weight[k] * prices[row_of[k]]
    value, choice = sweep_back(nodes, tail, head, score)
    best = 0.0
    for node in sources:
        best += value[node]
        while choice[node] >= 0:
            flow[choice[node]] += 1
            node = head[choice[node]]
    for k in range(len(weight)):
        if flow[arc_of[k]]:
            usage[row_of[k]] += weight[k] * flow[arc_of[k]]
    for row in range(len(prices)):
        if prices[row]:
            best += prices[row] * (upper[row] if prices[row] > 0 else lower[row])
    return best, usage, score, value


@kernel
def _descend(graph: _Graph, start: _Descent, steps: int) -> _Descent:
    """Averaged subgradient steps from the best prices so far, as in the volume algorithm.

    The length comes back as zero where the prices are optimal.
    """
    centre, best, mean_usage, length = start
    lower, upper, failures = graph.lower, graph.upper, 0
    prices = centre
    for _ in range(steps):
        total, usage, _, _ = _relax(graph, prices)
        if not _stepped(prices, 1.0, usage, lower, upper)[1]:
            return _Descent(prices, total, usage, 0.0)
        mean_usage = mean_usage + 0.1 * (usage - mean_usage)
        if total < best:
            centre, best, failures = prices, total, 0
            length = min(1.2 * length, 4 * start.length)
        else:
            failures += 1
            length *= 0.75 if failures % 4 == 0 else 1.0
        prices = _stepped(centre, length, mean_usage, lower, upper)[0]
    return _Descent(centre, best, mean_usage, length)


@kernel
def _stepped(
    prices: Floats, length: float, usage: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, bool]:
    """Prices raised on overused rows and lowered on underused ones, and whether any moved."""
    stepped, moved = np.empty_like(prices), False
    for row in range(len(prices)):
        high = max(prices[row] + length * (usage[row] - upper[row]), 0.0)
        stepped[row] = high + min(prices[row] + length * (usage[row] - lower[row]), 0.0)
        moved = moved or stepped[row] != prices[row]
    return stepped, moved


@kernel
def _part(graph: _Graph, arcs: Ints) -> _Graph:
    """Some of the arcs, with their nodes numbered afresh."""
    tail, head, used = graph.tail[arcs], graph.head[arcs], np.zeros(graph.nodes, np.int64)
    for ends in (tail, head, graph.sources):
        for node in ends:
            used[node] = 1
    used[-1] = 1
    number, place = np.cumsum(used) - 1, np.full(len(graph.tail), -1)
    for n in range(len(arcs)):
        place[arcs[n]] = n
    arc_of = place[graph.arc_of]
    inside = np.flatnonzero(arc_of >= 0)
    return _Graph(
        number[-1] + 1,
        number[graph.sources],
        number[tail],
        number[head],
        graph.score[arcs],
        arc_of[inside],
        graph.row_of[inside],
        graph.weight[inside],
        graph.lower,
        graph.upper,
    )
