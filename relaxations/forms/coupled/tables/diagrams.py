"""Every way to keep within one period's limits, as a decision diagram.

Layer `i` has a node for each different total that the parts before `i` can have used, and an edge
from it for each slot of part `i` that leaves the limits within reach. So a joint action is a path,
and the best one is found as in a knapsack, whatever the number and the kind of the limits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relaxations.runtime.compiled import Floats, Ints, inlined, signed

MAX_EDGES = 400_000
MAX_ALL_EDGES = 20_000_000
ROUNDING = 1e-11  # A total may pass a limit by this share of the amounts, as 0.1 + 0.2 passes 0.3.
DEAD = -1


class Diagram(NamedTuple):
    """Layer `i` has the nodes from `first_node[i]` on, and the last layer has one.

    The edges of its `k`-th node begin at `first_edge[i] + k * slots[i]`, and lead to `child`.
    """

    first_node: Ints
    first_edge: Ints
    slots: Ints
    child: Ints


class Diagrams(NamedTuple):
    """Many diagrams for kernels, by rows. `number[t, signal]` says which one holds."""

    number: Ints
    first_node: Ints
    first_edge: Ints
    slots: Ints
    child: Ints
    most_nodes: int
    most_slots: int


class Work(NamedTuple):
    """Room to work on any one diagram."""

    offers: Floats  # By part and slot.
    onward: Floats  # By node.
    behind: Floats
    others: Floats  # By slot.


def work_on(diagrams: Diagrams) -> Work:
    nodes, slots = diagrams.most_nodes, diagrams.most_slots
    offers = np.empty((diagrams.slots.shape[1], slots))
    return Work(offers, np.empty(nodes), np.zeros(nodes), np.empty(slots))


def draw_diagram(usage: Sequence[Floats], lower: Floats, upper: Floats) -> Diagram | None:
    """From each part's `usage[slot, limit]`, or None where the totals are too many to list."""
    bounded = np.isfinite(lower) | np.isfinite(upper)
    usage, lower, upper = [each[:, bounded] for each in usage], lower[bounded], upper[bounded]
    slots = np.array([len(each) for each in usage])
    rows, starts = np.concatenate(usage), np.cumsum(slots) - slots
    least, most = (
        np.pad(extreme.reduceat(rows, starts)[::-1].cumsum(axis=0)[::-1], ((0, 1), (0, 0)))
        for extreme in (np.minimum, np.maximum)
    )
    grain = ROUNDING * np.maximum(np.abs(rows).max(axis=0, initial=0.0), 1e-290)
    lower, upper = lower - len(usage) * grain, upper + len(usage) * grain
    totals, children, first_node, edges = np.zeros((1, len(lower))), [], [0, 1], 0
    for i, amounts in enumerate(usage):
        edges += len(totals) * len(amounts)
        if edges > MAX_EDGES:
            return None
        if len(amounts) == 1 and not amounts.any() and 0 < i < len(usage) - 1:
            child: Ints = np.arange(len(totals))
        else:
            reached = (totals[:, None] + amounts).reshape(len(totals) * len(amounts), len(lower))
            child, totals = _merged(reached, (least[i + 1], most[i + 1]), (lower, upper), grain)
        children.append(np.where(child == DEAD, DEAD, child + first_node[-1]))
        first_node.append(first_node[-1] + max(len(totals), i == len(usage) - 1))
    first_edge = np.cumsum([0, *map(len, children)])
    return Diagram(np.array(first_node), first_edge, slots, np.concatenate(children))


def _merged(
    reached: Floats, rest: tuple[Floats, Floats], bounds: tuple[Floats, Floats], grain: Floats
) -> tuple[Ints, Floats]:
    """The node of each total, and the nodes' totals. NaN stands for a limit that must now hold."""
    low, high, (lower, upper) = reached + rest[0], reached + rest[1], bounds
    alive = np.flatnonzero(~((low > upper) | (high < lower)).any(axis=1))
    totals = np.where((low >= lower) & (high <= upper), np.nan, reached)[alive]
    keys = np.nan_to_num(np.rint(totals / grain), nan=0.5) + 0.0
    order = np.lexsort(keys.T) if keys.size else np.arange(len(keys))
    is_new = np.ones(len(keys), dtype=bool)
    is_new[1:] = (keys[order[1:]] != keys[order[:-1]]).any(axis=1)
    child = np.full(len(reached), DEAD)
    child[alive[order]] = np.cumsum(is_new) - 1
    return child, totals[order[is_new]]


def stacked(number: Ints, diagrams: Sequence[Diagram]) -> Diagrams:
    first_node, first_edge, slots, children = zip(*diagrams, strict=True)
    before = np.cumsum([0, *map(len, children[:-1])])[:, None]
    child = np.concatenate(children).astype(np.int32)
    sizes = int(np.max(first_node)), int(np.max(slots))
    return Diagrams(
        number, np.array(first_node), first_edge + before, np.array(slots), child, *sizes
    )


@inlined
def follow_edge(diagrams: Diagrams, which: int, part: int, node: int, slot: int) -> int:
    row = (node - diagrams.first_node[which, part]) * diagrams.slots[which, part]
    return signed(diagrams.child[diagrams.first_edge[which, part] + row + slot])


@inlined
def fill_onward(diagrams: Diagrams, which: int, work: Work) -> float:
    """Give each node its best sum of `offers[part, slot]` over the parts still to choose.

    Returns that of the first node.
    """
    first_node, slots, child = diagrams.first_node, diagrams.slots, diagrams.child
    offers, onward = work.offers, work.onward
    onward[first_node[which, -1] - 1] = 0.0
    for part in range(slots.shape[1] - 1, -1, -1):
        edge = diagrams.first_edge[which, part]
        for node in range(first_node[which, part], first_node[which, part + 1]):
            best = -np.inf
            for slot in range(slots[which, part]):
                if child[edge] != DEAD:
                    best = max(best, offers[part, slot] + onward[child[edge]])
                edge += 1
            onward[node] = best
    return float(onward[0])


@inlined
def fill_others(diagrams: Diagrams, which: int, part: int, work: Work) -> None:
    """For each of a part's slots, the best that the parts before and after it can do beside it."""
    edge, others = diagrams.first_edge[which, part], work.others
    for slot in range(diagrams.slots[which, part]):
        others[slot] = -np.inf
    for node in range(diagrams.first_node[which, part], diagrams.first_node[which, part + 1]):
        for slot in range(diagrams.slots[which, part]):
            to, edge = diagrams.child[edge], edge + 1
            if to != DEAD:
                others[slot] = max(others[slot], work.behind[node] + work.onward[to])


@inlined
def fill_behind(diagrams: Diagrams, which: int, part: int, work: Work) -> None:
    """Carry the best sums from the first node, whose own is always 0, past a part's offers."""
    edge, behind = diagrams.first_edge[which, part], work.behind
    for node in range(diagrams.first_node[which, part + 1], diagrams.first_node[which, part + 2]):
        behind[node] = -np.inf
    for node in range(diagrams.first_node[which, part], diagrams.first_node[which, part + 1]):
        for slot in range(diagrams.slots[which, part]):
            to, edge = diagrams.child[edge], edge + 1
            if to != DEAD:
                behind[to] = max(behind[to], behind[node] + work.offers[part, slot])
