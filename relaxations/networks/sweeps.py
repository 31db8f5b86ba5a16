"""Compiled passes over a network's arcs. Scores are signed, so that larger is better."""

import numpy as np

from relaxations.runtime.compiled import Floats, Ints, kernel


@kernel
def sweep_back(nodes: int, tail: Ints, head: Ints, score: Floats) -> tuple[Floats, Ints]:
    """Each node's best score to the sink, and the arc that begins it: the first of equals."""
    value = np.full(nodes, -np.inf)
    best = np.full(nodes, -1, np.int64)
    value[nodes - 1] = 0.0
    for arc in range(len(tail) - 1, -1, -1):
        through = score[arc] + value[head[arc]]
        if through >= value[tail[arc]] and through > -np.inf:
            value[tail[arc]] = through
            best[tail[arc]] = arc
    return value, best


@kernel
def sweep_slack(value: Floats, sources: Ints, tail: Ints, head: Ints, score: Floats) -> Floats:
    """The least that a unit of flow gives up by using each arc, given `sweep_back`'s values."""
    loss = np.full(len(value), np.inf)
    for source in sources:
        loss[source] = 0.0
    slack = np.full(len(tail), np.inf)
    for arc in range(len(tail)):
        if value[head[arc]] > -np.inf:
            slack[arc] = loss[tail[arc]] + (value[tail[arc]] - (score[arc] + value[head[arc]]))
            loss[head[arc]] = min(loss[head[arc]], slack[arc])
    return slack


@kernel
def follow(best: Ints, head: Ints, node: int) -> Ints:
    """The arcs of the best path from a node."""
    length, end = 0, node
    while best[end] >= 0:
        length, end = length + 1, head[best[end]]
    path = np.empty(length, np.int64)
    for position in range(length):
        path[position] = best[node]
        node = head[best[node]]
    return path
