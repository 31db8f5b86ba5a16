"""Each part's time-expanded network on one scenario."""

from typing import NamedTuple

import numpy as np

from relaxations.forms.coupled.tables.tables import Arrays, after, branch_of
from relaxations.forms.coupled.values.charges import Terms, node_score, take_arc, windfall
from relaxations.forms.coupled.values.greedy import arcs_from
from relaxations.runtime.compiled import Flags, Floats, Ints, inlined, kernel, signed


class Flows(NamedTuple):
    """Nodes are numbered part by part, and within a part by period. The sink comes last.

    `first_node[part, step]` is where a period's nodes begin, and `state` is by node. `arc` is the
    arc of the tables that each arc stands for. Scores are net of the charges.
    """

    first_node: Ints
    state: Ints
    tail: Ints
    head: Ints
    score: Floats
    arc: Ints
    sources: Ints
    constant: float


@kernel
def unroll(
    arrays: Arrays,
    terms: Terms,
    start: tuple[int, Ints],
    future: tuple[Floats, Ints],
    weights: Floats,
    shown: Flags,
    room: int,
) -> Flows:
    """`future` has the luck of each step, and the signals from the start's to the horizon's.

    A part has nodes only in the steps that are `shown[step, part]`. It is idle in the others, and
    what it scores there is added to the arcs that lead in.
    """
    (begin, starts), (luck, signals) = start, future
    steps, parts, widest = len(luck), len(starts), arrays.widest
    first_node, sources = np.empty((parts, steps + 1), np.int64), np.empty(parts, np.int64)
    state_of, tail = np.empty(room, np.int64), np.empty(room, np.int64)
    head, score, arc_of = np.empty(room, np.int64), np.empty(room), np.empty(room, np.int64)
    # The ends of the last arcs: where each has got to, what it has scored since, and its node.
    ends, since, node_of = np.empty(widest, np.int64), np.empty(widest), np.empty(widest, np.int64)
    seen, nodes, arcs, constant = np.empty(widest, np.int64), signed(0), signed(0), 0.0
    for state in range(widest):
        seen[state] = -1
    t = begin
    for step in range(steps):
        t = after(arrays, t)
        constant -= weights[step + 1] * windfall(terms, t, signals[step + 1])
    for part in range(parts):
        ends[0], since[0], count, pending = starts[part], 0.0, signed(1), -1
        later = begin
        for step in range(steps + 1):
            t, later, first_node[part, step], weight = (
                later,
                after(arrays, later),
                nodes,
                weights[step],
            )
            memory = terms.leads[t, signals[step]] if step < steps else 0
            if step == steps or shown[step, part]:
                for end in range(count):
                    if step == steps:
                        node = arrays.first_node[t, part] - arrays.first_node[t, 0] + ends[end]
                        since[end] += 0.0 if arrays.is_cyclic else weight * arrays.terminal[node]
                        node_of[end] = -1
                        continue
                    if seen[ends[end]] < 0:
                        seen[ends[end]], state_of[nodes], nodes = nodes, ends[end], nodes + 1
                    node_of[end] = seen[ends[end]]
                _forget(seen, ends, count)
                if pending < 0:
                    sources[part], constant, pending = node_of[0], constant + since[0], arcs
                for arc in range(pending, arcs):
                    score[arc], head[arc] = score[arc] + since[head[arc]], node_of[head[arc]]
                count, pending = signed(0), arcs
                for node in range(first_node[part, step], nodes):
                    first, last = arcs_from(arrays, t, signals[step], part, state_of[node])
                    for arc in range(first, last):
                        to, gain, charge = take_arc(
                            arrays, terms, t, memory, part, arc, luck[step, part]
                        )
                        if seen[to] < 0:
                            seen[to], ends[count], since[count], count = count, to, 0.0, count + 1
                        tail[arcs], head[arcs], arc_of[arcs] = node, seen[to], arc
                        score[arcs], arcs = weight * (gain - charge), arcs + 1
                _forget(seen, ends, count)
            else:
                for end in range(count):
                    arc, _ = arcs_from(arrays, t, signals[step], part, ends[end])
                    ends[end], gain, charge = take_arc(
                        arrays, terms, t, memory, part, arc, luck[step, part]
                    )
                    since[end] += weight * (gain - charge)
            for end in range(count):
                there = node_score(arrays, terms, later, signals[step + 1], part, ends[end])
                since[end] -= weights[step + 1] * there
    for numbers in (head[:arcs], sources):
        for k in range(len(numbers)):
            numbers[k] = numbers[k] if numbers[k] >= 0 else nodes
    listed = state_of[:nodes], tail[:arcs], head[:arcs], score[:arcs], arc_of[:arcs]
    return Flows(first_node, *listed, sources, constant)


@inlined
def _forget(seen: Ints, ends: Ints, count: int) -> None:
    for end in range(count):
        seen[ends[end]] = -1


@kernel
def arcs_along(
    arrays: Arrays, start: tuple[int, Ints], future: tuple[Floats, Ints], taken: Ints
) -> None:
    """Complete `taken[step, part]`, which is -1 where a part is idle, with its only arc there."""
    (begin, starts), (luck, signals) = start, future
    for part, state in enumerate(starts):
        t = begin
        for step in range(len(taken)):
            if taken[step, part] < 0:
                taken[step, part] = arcs_from(arrays, t, signals[step], part, state)[0]
            branch = branch_of(arrays, t, part, taken[step, part], luck[step, part])
            state, t = signed(arrays.successor[branch]), after(arrays, t)


@kernel
def side_entries(
    arrays: Arrays, arc_of: Ints, first_arc: Ints, pages: Ints
) -> tuple[Floats, Ints, Ints]:
    """The limits' rows in compressed form: a row for each step and limit, a column for each arc.

    `first_arc[part, step]` is where a period's arcs begin.
    """
    limits, size = arrays.usage.shape[1], 0
    first = np.zeros(len(pages) * limits + 1, np.int64)
    for is_filling in range(2):  # The first time only counts.
        amounts, arcs, size = np.empty(size), np.empty(size, np.int64), 0
        for row in range(len(first) - 1):
            step, limit = divmod(row, limits)
            for part in range(len(first_arc)):
                slots = arrays.first_slot[pages[step, part]]
                for arc in range(first_arc[part, step], first_arc[part, step + 1]):
                    amount = arrays.usage[slots + arrays.slot[arc_of[arc]], limit]
                    if amount and is_filling:
                        amounts[size], arcs[size] = amount, arc
                    size += amount != 0
            first[row + 1] = size
    return amounts, arcs, first
