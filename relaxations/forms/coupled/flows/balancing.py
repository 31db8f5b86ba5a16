"""A payment for each amount that each part may use in each period of one scenario.

A price for each unit of a limit lets two lots that do not fit together each be made in part. Here
the parts are paid by slot, and each period's diagram pays the opposite along its best path, so
only integer joint actions count. Any payments give a bound. Each step evens out what a part and
a diagram think of that part's slots, which never loosens it.
"""

from typing import NamedTuple

import numpy as np

from relaxations.forms.coupled.tables.diagrams import (
    Diagrams,
    Work,
    fill_behind,
    fill_onward,
    fill_others,
    work_on,
)
from relaxations.runtime.compiled import Floats, Ints, inlined, kernel

_MOVED = 0.75  # Of their difference. Any share up to 1 is safe, and more than a half is quicker.


class Trellis(NamedTuple):
    """`unrolling.Flows` with nodes in every step. `which[step]` is that step's diagram."""

    first_node: Ints  # By part and step.
    first_arc: Ints  # By node.
    tail: Ints
    head: Ints
    score: Floats
    slot: Ints
    which: Ints


def balance(trellis: Trellis, diagrams: Diagrams, paid: Floats, passes: int) -> Floats:
    """Improve `paid[step, part, slot]`, and return each node's best paid score to the sink.

    A slot that no integer solution uses is paid minus infinity.
    """
    onward, so_far = np.zeros((2, len(trellis.first_arc)))
    _balance(
        trellis,
        diagrams,
        paid,
        passes,
        (onward, so_far),
        work_on(diagrams),
        np.empty(paid.shape[2]),
    )
    return np.asarray(onward)


@kernel
def _balance(
    trellis: Trellis,
    diagrams: Diagrams,
    paid: Floats,
    passes: int,
    best: tuple[Floats, Floats],
    work: Work,
    own: Floats,
) -> None:
    """Sweep back and forth. `best` has each node's paid scores to the sink and from the source."""
    first_node, first_arc, tail, head, score, slot, which = trellis
    (steps, parts, _), (onward, so_far) = paid.shape, best
    for sweep in range(2 * passes + 1):
        for count in range(steps):
            step = count if sweep % 2 else steps - 1 - count
            fill_ahead(diagrams, which[step], paid[step], work)
            for part in range(parts):
                first, last = first_node[part, step], first_node[part, step + 1]
                arcs, pays = range(first_arc[first], first_arc[last]), paid[step, part]
                if sweep:
                    for each in range(len(own)):
                        own[each] = -np.inf
                    for arc in arcs:
                        through = so_far[tail[arc]] + score[arc] + onward[head[arc]]
                        own[slot[arc]] = max(own[slot[arc]], through)
                    _even_out(diagrams, which[step], part, own, pays, work)
                if not sweep % 2:
                    for node in range(first, last):
                        onward[node] = -np.inf
                    for arc in arcs:
                        through = score[arc] + pays[slot[arc]] + onward[head[arc]]
                        onward[tail[arc]] = max(onward[tail[arc]], through)
                elif step + 1 < steps:
                    for node in range(last, first_node[part, step + 2]):
                        so_far[node] = -np.inf
                    for arc in arcs:
                        through = so_far[tail[arc]] + score[arc] + pays[slot[arc]]
                        so_far[head[arc]] = max(so_far[head[arc]], through)


@inlined
def fill_ahead(diagrams: Diagrams, which: int, paid: Floats, work: Work) -> float:
    """Work out a diagram's best score, where it owes what the parts are paid."""
    for part in range(len(paid)):
        for slot in range(diagrams.slots[which, part]):
            work.offers[part, slot] = -paid[part, slot] if paid[part, slot] > -np.inf else -np.inf
    return fill_onward(diagrams, which, work)


@inlined
def _even_out(
    diagrams: Diagrams, which: int, part: int, own: Floats, pays: Floats, work: Work
) -> None:
    """Renew one part's payments, given its `own` best unpaid score with each slot."""
    fill_others(diagrams, which, part, work)
    best, level = -np.inf, 0.0
    for slot in range(diagrams.slots[which, part]):
        total = own[slot] + work.others[slot]
        if total + pays[slot] == -np.inf:
            pays[slot] = -np.inf
            continue
        pays[slot] += _MOVED * (work.others[slot] - own[slot] - 2 * pays[slot])
        if total > best:
            best, level = total, pays[slot]
    for slot in range(diagrams.slots[which, part]):
        pays[slot] -= level  # Only differences matter, and small numbers round less.
        work.offers[part, slot] = -pays[slot] if pays[slot] > -np.inf else -np.inf
    fill_behind(diagrams, which, part, work)
