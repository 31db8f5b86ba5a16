"""A process with too many memories to list, as a chain of a few nodes in each period.

Seeded futures are clustered by what they see and by their *outlook*, which is what they then
expect. A node shows a value that was really drawn, and its transitions are counted.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from relaxations.problems.horizon import Timed, is_endless, period_count
from relaxations.processes.lattice import Lattice
from relaxations.processes.nearness import value_coordinates
from relaxations.processes.process import Memory, OwnProcess, Transition
from relaxations.processes.soundness import sampled_identity
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.stratified import Stratified

#: What each path sees in a period, and the memory that this leaves.
_Step: TypeAlias = tuple[list[Any], list[Memory]]

NODES = 15  # They keep 99% of one series' variance, and a fit's time grows with their number.
# Draws in all, which take a few seconds, and the least and the most for one period. At the least,
# each node has 40 to count its transitions from.
_DRAWS, _A_PERIOD = 50_000, (600, 4000)
_ALIKE = 32  # So many neighbouring futures share stratified draws, which steadies those counts.
_SETTLING, _POOLED = 168, 336  # An endless run's periods: a week of hours left out, and two kept.
# The periods of a fitted process's outlook, and an outlook's weight beside the value's. On hourly
# prices of a later year, a battery then earned a fifth more than with nodes by the price alone.
_AHEAD, _OUTLOOK = 6, 2.0
_APART = 1e3  # The weight of values that are so few that each can have nodes of its own.
_ROUNDS = 30  # Of Lloyd's algorithm, which has then all but settled.


@dataclass(frozen=True, eq=False)
class Reduction:
    """The memories of its `lattice` are the numbers of the nodes, and None before period 0."""

    lattice: Lattice
    identity: Hashable  # The process's.
    weights: list[Floats]  # By period, for each coordinate of a value and of its outlook.
    centres: list[Floats]
    horizon: float

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Reduction) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def note(self) -> str:
        return (
            f"The process was reduced to a chain of {max(map(len, self.centres))} nodes a period. "
            "Bounds and proofs are for that chain, not for the process itself."
        )

    def node(self, process: OwnProcess, t: int, seen: Any, memory: Memory) -> int:
        """The one nearest to a value that period `t` has seen, with the memory that it left."""
        point = _points(process, t, ([seen], [memory]), len(self.weights[t]) // 2, self.horizon)
        return int(_nearest(point * self.weights[t], self.centres[t])[0])


def reduced(process: OwnProcess, timed: Timed, budget: Budget = UNLIMITED) -> Reduction:
    """A finite horizon is followed from the start, and a cycle is pooled over a long run."""
    count, settling, laps = period_count(timed), 0, 1
    if is_endless(timed):  # Seven laps at a time, so that a daily cycle meets all days alike.
        settling, laps = count * math.ceil(_SETTLING / count), 7 * math.ceil(_POOLED / count / 7)
    paths = _ALIKE * math.ceil(np.clip(_DRAWS / count, *_A_PERIOD) / laps / _ALIKE)
    end, seen, points, width = settling + laps * count, {}, {}, None
    futures = islice(_futures(process, paths), end + is_endless(timed))
    for t, step in enumerate(budget.watch(futures, "Reducing the process")):
        if t >= settling or not t:
            seen[t], points[t] = step[0], _points(process, t, step, width, timed.horizon)
            width = points[t].shape[1] // 2
    periods = [range(settling + t, end, count) for t in range(count)]
    pooled = [np.concatenate([points[t] for t in alike]) for alike in periods]
    variance = np.mean([some[:, :width].var(axis=0) for some in pooled], axis=0)
    usual = np.divide(1.0, np.sqrt(variance), out=np.zeros(len(variance)), where=variance > 0)
    weights, centres, values = [], [], []
    for alike, some in zip(periods, budget.watch(pooled, "Reducing the process"), strict=True):
        are_few = len(np.unique(some[:, :width], axis=0)) <= NODES
        weights.append(np.append(usual * (_APART if are_few else 1.0), usual * _OUTLOOK))
        centres.append(_clustered(some * weights[-1]))
        places = _typical(some[:, :width] * usual, _nearest(some * weights[-1], centres[-1]))
        values.append([seen[alike[place // paths]][place % paths] for place in places])
    nodes = {t: _nearest(points[t] * weights[t % count], centres[t % count]) for t in points}
    lattice: Lattice = [{} for _ in range(count)]
    lattice[0][None] = _counted(nodes[0], values[0])
    for t in range(1, count + is_endless(timed)):
        before, after = (np.concatenate([nodes[u + k] for u in periods[t - 1]]) for k in (0, 1))
        for node in range(len(centres[t - 1])):
            lattice[t % count][node] = _counted(after[before == node], values[t % count])
    return Reduction(lattice, sampled_identity(process, timed), weights, centres, timed.horizon)


def _futures(process: OwnProcess, paths: int) -> Iterator[_Step]:
    # With this kind of generator a stratified draw never reuses an answer, as it must not here.
    rng, t = np.random.Generator(np.random.PCG64DXSM(0)), 0
    memories, order = [process.start()] * paths, np.arange(paths)
    while True:
        seens: list[Any] = [None] * paths
        for alike in order.reshape(-1, _ALIKE).tolist():
            for path, one in zip(alike, _drawn(process, t, memories, alike, rng), strict=True):
                seens[path] = one
        memories = [process.update(t, *pair) for pair in zip(memories, seens, strict=True)]
        yield seens, memories
        t, order = t + 1, np.lexsort(value_coordinates(seens).T[::-1])


def _drawn(
    process: OwnProcess, t: int, memories: list[Memory], paths: list[int], rng: np.random.Generator
) -> list[Any]:
    each = (memories[path] for path in paths)
    return Stratified(rng, len(paths)).one_by_one(lambda even: process.draw(t, next(each), even))


def _points(process: OwnProcess, t: int, step: _Step, width: int | None, horizon: float) -> Floats:
    """Each value's coordinates, and then as many for its outlook."""
    rows, memories = value_coordinates(step[0], width), step[1]
    if t + 1 >= horizon:
        return np.hstack([rows, 0 * rows])
    if process.is_continuous:
        return np.hstack([rows, process.forecasts(t + 1, memories, _AHEAD).mean(axis=1)])
    # A user's process is slow to forecast. One step on the same luck shows how memories differ.
    later = {memory: process.advance(t + 1, memory, 0.5)[0] for memory in dict.fromkeys(memories)}
    return np.hstack(
        [rows, value_coordinates([later[memory] for memory in memories], rows.shape[1])]
    )


def _nearest(points: Floats, centres: Floats) -> Ints:
    nearest: Ints = np.square(points[:, None] - centres).sum(axis=2).argmin(axis=1)
    return nearest


def _means(points: Floats, labels: Ints) -> Floats:
    """Of each label that is in use."""
    sizes = np.bincount(labels)
    sums = np.stack([np.bincount(labels, column) for column in points.T], axis=1)
    means: Floats = sums[sizes > 0] / sizes[sizes > 0, None]
    return means


def _clustered(points: Floats) -> Floats:
    """Centres by k-means, which begins by halving the most scattered cell again and again."""
    labels: Ints = np.zeros(len(points), np.int64)
    rounding = np.square(1e-12 * points).sum(axis=0)
    for new in range(1, NODES):
        apart = points - _means(points, labels)[labels]
        scatter = np.stack([np.bincount(labels, column**2) for column in apart.T], axis=1)
        scatter[scatter <= rounding] = 0.0
        if not scatter.any():
            break
        cell = scatter.sum(axis=1).argmax()
        labels[(labels == cell) & (apart[:, scatter[cell].argmax()] > 0)] = new
    for _ in range(_ROUNDS):
        before, labels = labels, _nearest(points, centres := _means(points, labels))
        if (before == labels).all():
            break
    used = centres[np.unique(labels)]
    return np.asarray(used[np.lexsort(used.T[::-1])])


def _typical(points: Floats, labels: Ints) -> list[int]:
    """For each cell, the point nearest its mean, once the means are spread as widely as all."""
    means, middle = _means(points, labels), points.mean(axis=0)
    spread = means[labels].std(axis=0)
    stretch = np.divide(points.std(axis=0), spread, out=np.ones(len(spread)), where=spread > 1e-9)
    return list(_nearest(middle + stretch * (means - middle), points).tolist())


def _counted(nodes: Ints, values: Sequence[Any]) -> list[Transition]:
    shares = (np.bincount(nodes) / len(nodes)).tolist()
    return [Transition(values[node], node, share) for node, share in enumerate(shares) if share]
