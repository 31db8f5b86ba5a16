"""The best integer solution of an inner problem, by a search over the parts' joint states.

The parts choose one after another, period by period. A partial solution's *loss* is how far it has
fallen below the bound of `balancing`, and can only grow. Where a layer is too wide, the worst are
dropped, and the least loss among those still bounds all that they could have led to.
"""

from typing import NamedTuple

import numpy as np

from relaxations.forms.coupled.flows.balancing import Trellis, fill_ahead
from relaxations.forms.coupled.tables.diagrams import DEAD, Diagrams, Work, follow_edge, work_on
from relaxations.runtime.compiled import Floats, Ints, inlined, kernel, signed

_SCATTER = 0x9E3779B97F4A7C15


class Beam(NamedTuple):
    """The `arcs` of the best solution met, if any. None that was missed scores above `dropped`."""

    arcs: Ints
    dropped: float


class _Layer(NamedTuple):
    """Partial solutions: the joint state, the diagram's node, the loss, and the last choice.

    A joint state is one number, with a digit for each part's node within its period.
    """

    state: Ints
    node: Ints
    parent: Ints
    arc: Ints
    loss: Floats


def _layer(size: int) -> _Layer:
    state, node, parent, arc = np.zeros((4, size), np.int64)
    return _Layer(state, node, parent, arc, np.zeros(size))


def search(
    trellis: Trellis, diagrams: Diagrams, paid: Floats, onward: Floats, width: int, known: float
) -> Beam:
    """Look for a solution that scores above a `known` one."""
    steps, parts, _ = paid.shape
    radix, room = np.diff(trellis.first_node).max(axis=1), width * np.diff(trellis.first_arc).max()
    kept, grown = _layer(width), _layer(room)
    history, arcs = np.empty((steps * parts, width, 2), np.int32), np.full(steps * parts, -1)
    scratch = (
        work_on(diagrams),
        np.empty(4 * room, np.int32),
        np.empty(room),
    )
    digits = radix, np.cumprod(radix) // radix
    dropped = _search(
        trellis, diagrams, (paid, onward, known), digits, kept, grown, scratch, history, arcs
    )
    return Beam(arcs[arcs >= 0], dropped)


@kernel
def _search(
    trellis: Trellis,
    diagrams: Diagrams,
    scores: tuple[Floats, Floats, float],
    digits: tuple[Ints, Ints],
    kept: _Layer,
    grown: _Layer,
    scratch: tuple[Work, Ints, Floats],
    history: Ints,
    arcs: Ints,
) -> float:
    first_node, first_arc, _, head, score, slot, which = trellis
    (paid, onward, known), (radix, stride), (work, table, losses) = scores, digits, scratch
    (steps, parts, _), owed, ahead = paid.shape, work.offers, work.onward
    best, dropped, count = 0.0, np.inf, signed(1)
    for part in range(parts):
        best += onward[first_node[part, 0]]
    for step in range(steps):
        best += fill_ahead(diagrams, which[step], paid[step], work)
    for step in range(steps if best > -np.inf else 0):
        fill_ahead(diagrams, which[step], paid[step], work)
        for part in range(parts):
            first, after = first_node[part, step], first_node[part, step + 1]
            size, bits = signed(0), _clear(table, 2 * count * (len(grown.loss) // len(kept.loss)))
            for row in range(count):
                digit = kept.state[row] // stride[part] % radix[part]
                node = kept.node[row] * (part > 0)
                before = kept.loss[row] + onward[first + digit] + ahead[node]
                for arc in range(first_arc[first + digit], first_arc[first + digit + 1]):
                    to = follow_edge(diagrams, which[step], part, node, slot[arc])
                    if to == DEAD or owed[part, slot[arc]] == -np.inf:
                        continue
                    loss = before - (score[arc] + onward[head[arc]] + ahead[to])
                    if loss < best - known:
                        moved = head[arc] - after if step + 1 < steps else 0
                        state = kept.state[row] + (moved - digit) * stride[part]
                        size = _admit(grown, table, bits, size, (state, to, row, arc, loss))
            count, least = _keep_best(grown, size, kept, history[step * parts + part], losses)
            dropped = min(dropped, least)
    row = 0
    for depth in range(len(arcs) - 1 if count and best > -np.inf else -1, -1, -1):
        row, arcs[depth] = history[depth, row, 0], history[depth, row, 1]
    return best - dropped


@inlined
def _clear(table: Ints, least: int) -> int:
    """Empty a hash table of at least so many places, and return the bits that number them."""
    bits = 1
    while 1 << bits < least:
        bits += 1
    for place in range(1 << bits):
        table[place] = -1
    return bits


@inlined
def _admit(
    layer: _Layer, table: Ints, bits: int, size: int, entry: tuple[int, int, int, int, float]
) -> int:
    """Add a partial solution, unless one in the same place has lost less. Returns the new size."""
    state, node, parent, arc, loss = entry
    mixed = (np.uint64(state) * np.uint64(_SCATTER) + np.uint64(node)) * np.uint64(_SCATTER)
    place = signed(mixed >> np.uint64(64 - bits))
    row = signed(table[place])
    while row >= 0 and (layer.state[row] != state or layer.node[row] != node):
        place = (place + 1) & ((1 << bits) - 1)
        row = signed(table[place])
    if row < 0 or loss < layer.loss[row]:
        if row < 0:
            table[place], row, size = size, size, size + 1
        layer.state[row], layer.node[row], layer.loss[row] = state, node, loss
        layer.parent[row], layer.arc[row] = parent, arc
    return size


@inlined
def _keep_best(
    grown: _Layer, size: int, kept: _Layer, history: Ints, losses: Floats
) -> tuple[int, float]:
    """Fill `kept` with the least losses. Returns how many, and the least that was dropped."""
    width, count = len(kept.loss), 0
    for row in range(size):
        losses[row] = grown.loss[row]
    cut = _select(losses, size, width) if size > width else np.inf
    for is_tie in range(2):
        for row in range(size):
            if count < width and (grown.loss[row] == cut if is_tie else grown.loss[row] < cut):
                kept.state[count], kept.node[count] = grown.state[row], grown.node[row]
                history[count, 0], history[count, 1] = grown.parent[row], grown.arc[row]
                kept.loss[count], count = grown.loss[row], count + 1
    return count, cut


@inlined
def _select(numbers: Floats, size: int, rank: int) -> float:
    """The number of this rank, by Hoare's selection: `np.partition` takes seconds to compile."""
    low, high = 0, size - 1
    while low < high:
        pivot, left, right = numbers[rank], low, high
        while left <= right:
            while numbers[left] < pivot:
                left += 1
            while numbers[right] > pivot:
                right -= 1
            if left <= right:
                numbers[left], numbers[right] = numbers[right], numbers[left]
                left, right = left + 1, right - 1
        low, high = left if right < rank else low, right if rank < left else high
    return float(numbers[rank])
