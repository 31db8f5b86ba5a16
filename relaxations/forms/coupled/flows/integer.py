"""Solving the inner problem of a few parts in integers, without a MILP."""

import math

import numpy as np

from relaxations.forms.coupled.flows.balancing import Trellis, balance
from relaxations.forms.coupled.flows.beam import search
from relaxations.forms.coupled.flows.unrolling import Flows
from relaxations.forms.coupled.tables.tables import Tables
from relaxations.networks.network import Searched
from relaxations.networks.sweeps import sweep_slack
from relaxations.runtime.compiled import Floats, Ints

MAX_ARCS = 40_000
#: For each try: the passes of balancing, and the partial solutions in all layers of its search.
TRIES = (3, 500), (8, 10_000), (20, 200_000)


def is_searchable(tables: Tables) -> bool:
    """Whether a joint state fits in one number, and an inner problem is small."""
    return tables.joint_states < 2**62 and tables.mean_arcs + tables.mean_edges <= MAX_ARCS


def best_integer(
    tables: Tables, flows: Flows, when: tuple[Ints, Ints], pages: Ints, prices: Floats
) -> Searched:
    """`when` has each step's period and signal, and `prices[step, limit]` are a first guess."""
    arrays, diagrams = tables.arrays, tables.diagrams
    assert diagrams is not None
    first_arc = np.searchsorted(flows.tail, np.arange(len(flows.state) + 1))
    slot, which = arrays.slot[flows.arc], diagrams.number[when]
    trellis = Trellis(flows.first_node, first_arc, flows.tail, flows.head, flows.score, slot, which)
    slots = arrays.first_slot[pages][..., None] + np.arange(diagrams.most_slots)
    paid = -np.einsum("spul,sl->spu", arrays.usage.take(slots, axis=0, mode="clip"), prices)

    arcs: Ints = np.zeros(0, np.int64)
    found = -math.inf
    for passes, room in TRIES:
        onward = balance(trellis, diagrams, paid, passes)
        beam = search(trellis, diagrams, paid, onward, max(room // pages.size, 1), found)
        if len(beam.arcs):
            arcs, found = beam.arcs, float(flows.score[beam.arcs].sum())
        if is_proven := beam.dropped <= found + 1e-12 * abs(max(found, -1e300)):
            break

    def slack() -> Floats:
        sizes = np.diff(first_arc[flows.first_node])
        part, step = np.divmod(np.repeat(np.arange(sizes.size), sizes.ravel()), sizes.shape[1])
        scores = flows.score + paid[step, part, slot]
        return sweep_slack(onward, flows.sources, flows.tail, flows.head, scores)

    bound = flows.constant + (found if is_proven else beam.dropped)
    return Searched(bound, arcs, is_proven, slack)
