"""The smallest network that has the same flows as some arcs of a larger one."""

from typing import NamedTuple

import numpy as np

from relaxations.networks.network import Network, SideRows
from relaxations.networks.sweeps import sweep_back
from relaxations.problems.problem import sign
from relaxations.runtime.compiled import Flags, Floats, Ints, kernel

_MAX_ROW_WORK = 100_000_000


class Contracted(NamedTuple):
    """The original arc `arcs[k]` is part of the arc `chains[k]`, and row `k` was `rows[k]`."""

    network: Network
    arcs: Ints
    chains: Ints
    rows: Ints


def contract(network: Network, kept: Flags) -> Contracted:
    """Join the kept arcs that follow each other without a choice, and drop rows that must hold."""
    from scipy.sparse import csr_array

    rows, arcs = network.rows, np.flatnonzero(kept)
    assert rows is not None
    chains, tail, head = _chains(
        network.nodes, network.tail[arcs], network.head[arcs], network.sources
    )
    nodes = np.unique(np.concatenate([tail, head, network.sources, [network.sink]]))
    tail, head, sources = (np.searchsorted(nodes, ends) for ends in (tail, head, network.sources))
    joining = csr_array(
        (np.ones(len(arcs)), chains, np.concatenate([[0], np.cumsum(kept)])),
        shape=(len(kept), len(tail)),
    )
    matrix, needed = rows.matrix @ joining, np.arange(len(rows.lower))
    if len(needed) * (len(tail) + len(nodes)) <= _MAX_ROW_WORK:
        by_row = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
        least, most = _usage_range((len(nodes), tail, head, sources), by_row)
        needed = np.flatnonzero((least < rows.lower) | (most > rows.upper))
    integer = np.broadcast_to(network.integer, kept.shape)[arcs]
    small = Network(
        nodes=len(nodes),
        tail=tail,
        head=head,
        reward=np.bincount(chains, network.reward[arcs], len(tail)).astype(float),
        sources=sources,
        sense=network.sense,
        constant=network.constant,
        rows=SideRows(matrix[needed], rows.lower[needed], rows.upper[needed]),
        integer=np.bincount(chains, integer, len(tail)) > 0,
    )
    return Contracted(small, arcs, chains, needed)


def shorten(network: Network, is_early: Flags, is_enforced: Flags) -> Network:
    """The early nodes, with the best way on from them when the other rows are only priced.

    Rows that are enforced may have entries only on arcs that leave early nodes.
    """
    rows, direction = network.rows, sign(network.sense)
    assert rows is not None
    assert rows.prices is not None
    prices = direction * rows.prices * ~is_enforced
    limits = np.where(prices > 0, rows.upper, rows.lower)
    prices, limits = (np.where(np.isfinite(limits), one, 0.0) for one in (prices, limits))
    scores = direction * network.reward - prices @ rows.matrix
    to_come = sweep_back(network.nodes, network.tail, network.head, scores)[0] * ~is_early
    number, arcs = (
        np.where(is_early, np.cumsum(is_early) - 1, is_early.sum()),
        is_early[network.tail],
    )
    return Network(
        nodes=int(is_early.sum()) + 1,
        tail=number[network.tail[arcs]],
        head=number[network.head[arcs]],
        reward=direction * (scores + to_come[network.head])[arcs],
        sources=number[network.sources],
        sense=network.sense,
        constant=network.constant
        + direction * float(prices @ limits + to_come[network.sources].sum()),
        rows=SideRows(
            rows.matrix[is_enforced][:, arcs],
            *(one[is_enforced] for one in (rows.lower, rows.upper, rows.prices)),
        ),
        explain=network.explain,
    )


@kernel
def _chains(nodes: int, tail: Ints, head: Ints, sources: Ints) -> tuple[Ints, Ints, Ints]:
    """The chain of each arc, and the tail and head of each chain."""
    entering, leaving = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    for arc in range(len(tail)):
        leaving[tail[arc]] += 1
        entering[head[arc]] += 1
    for source in sources:
        entering[source] = 0  # Flow starts there, so no chain passes through.
    arriving, count = np.empty(nodes, np.int64), 0
    chains, starts, ends = np.empty_like(tail), np.empty_like(tail), np.empty_like(tail)
    for arc in range(len(tail)):
        if entering[tail[arc]] == 1 and leaving[tail[arc]] == 1:
            chains[arc] = arriving[tail[arc]]
        else:
            chains[arc], starts[count] = count, tail[arc]
            count += 1
        ends[chains[arc]], arriving[head[arc]] = head[arc], chains[arc]
    return chains, starts[:count], ends[:count]


@kernel
def _usage_range(graph: tuple[int, Ints, Ints, Ints], by_row: tuple[Ints, Ints, Floats]) -> Floats:
    """The least and the most that each row can add up to, over all flows."""
    nodes, tail, head, sources = graph
    starts, arc_of, weight = by_row
    extremes = np.empty((2, len(starts) - 1))
    for row in range(len(starts) - 1):
        usage = np.zeros(len(tail))
        for k in range(starts[row], starts[row + 1]):
            usage[arc_of[k]] += weight[k]
        extremes[0, row] = -sweep_back(nodes, tail, head, -usage)[0][sources].sum()
        extremes[1, row] = sweep_back(nodes, tail, head, usage)[0][sources].sum()
    return extremes
