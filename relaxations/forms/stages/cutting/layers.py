"""Nodes that lead to the same successors, which a pass then solves once for them all."""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from relaxations.forms.stages.cutting.changes import SharedDuals
from relaxations.forms.stages.cutting.cost_to_go import CostToGo
from relaxations.forms.stages.cutting.course import Pools
from relaxations.forms.stages.cutting.cuts import Sweep
from relaxations.forms.stages.cutting.relaxed import Relaxed, Unsolved
from relaxations.forms.stages.periods.failures import UNBOUNDED
from relaxations.forms.stages.periods.noise import Arrival, Place
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Floats, Ints

_SWEEP_OVERHEAD = 6  # In solves.


class Family(NamedTuple):
    """Arrivals, by their numbers, whose models have one shape and end in the same cuts."""

    arrivals: Ints
    relaxed: Relaxed


class Layer:
    """`arrivals` are all that may follow some nodes of a period. `parents` has each node's own.

    `seats` has each arrival's family and its number there. `integers` is the most integer variables
    that one of their models has.
    """

    def __init__(self, to_go: CostToGo, places: list[Place], budget: Budget, pools: Pools) -> None:
        (self.arrivals, self.parents), t = distinct_arrivals(to_go, places), places[0][0] + 1
        shapes, self.integers = defaultdict(list), 0
        for number, arrival in enumerate(budget.watch(self.arrivals)):
            if arrival.node is not None:
                period, later = to_go.model.period(t, arrival), to_go.at(t, arrival.node)
                self.integers = max(self.integers, int(period.program.integer.sum()))
                model = to_go.model.source.model_of(t, arrival.node)
                shape = model, later, period.program.matrix.shape, period.outgoing.tobytes()
                shapes[shape].append((number, period))
        self.families: list[Family] = []
        self.seats: dict[int, tuple[Relaxed, int]] = {}
        for (_, later, *_), members in budget.watch(shapes.items()):
            seated, periods = zip(*members, strict=True)
            node = to_go.snapshot.phase(t), self.arrivals[seated[0]].node
            shared = pools.setdefault((node, places[0], len(places), seated[0]), SharedDuals())
            relaxed = Relaxed(periods, later, to_go, budget, shared)
            self.families.append(Family(np.array(seated), relaxed))
            self.seats |= {number: (relaxed, seat) for seat, number in enumerate(seated)}

    def sweep(self, points: Floats, visited: list[Place]) -> tuple[dict[Place, Sweep], float]:
        """Each node's sweep at some points, and the work that this took.

        Only the `visited` nodes are sure to get one. Unsolved names the arrival that stops them.
        """
        needed, is_missing = np.zeros((2, len(self.arrivals)), dtype=bool)
        needed[np.concatenate([self.parents[place] for place in visited])] = True
        for numbers, relaxed in self.families:
            is_missing[numbers] = relaxed.cuts is not None and not len(relaxed.cuts)
        for number in np.flatnonzero(is_missing & needed).tolist():
            raise Unsolved(number, UNBOUNDED)
        parts, work = [], 0.0
        for numbers, relaxed in (one for one in self.families if not is_missing[one.arrivals[0]]):
            try:
                parts.append((numbers, relaxed.sweep(points)))
            except Unsolved as fault:
                if needed[numbers].any():
                    raise Unsolved(int(numbers[fault.member]), fault.status) from None
                is_missing[numbers] = True
            work, relaxed.work = work + relaxed.work + _SWEEP_OVERHEAD, 0.0
        rows = len(points), len(self.arrivals)
        shape = *rows, max([1, *(part.follows.shape[2] for _, part in parts)])
        pieces = np.zeros((*rows, 1 + points.shape[1]))
        whole = Sweep(pieces, np.zeros(shape, np.int32), np.zeros(shape))
        for numbers, part in parts:
            for table, entries in zip(whole, part, strict=True):
                table[:, numbers, : entries.shape[2]] = entries
        served = ((at, own) for at, own in self.parents.items() if not is_missing[own].any())
        return {place: whole.take(np.s_[:, own]) for place, own in served}, work


def distinct_arrivals(
    to_go: CostToGo, places: list[Place]
) -> tuple[list[Arrival], dict[Place, Ints]]:
    """All that may follow some nodes, and the numbers of each node's own."""
    numbers, arrivals, parents = dict[int, int](), list[Arrival](), dict[Place, Ints]()
    for place in places:
        for arrival in (own := to_go.cuts[place].branches.arrivals):
            if numbers.setdefault(id(arrival), len(numbers)) == len(arrivals):
                arrivals.append(arrival)
        parents[place] = np.array([numbers[id(arrival)] for arrival in own])
    return arrivals, parents


def groups_of(to_go: CostToGo) -> dict[Place, list[Place]]:
    """For each node, those of its period to which shared successors link it."""
    places = list(to_go.cuts)
    numbers: dict[Hashable, int] = {}
    edges = [
        (parent, len(places) + numbers.setdefault((place[0], node), len(numbers)))
        for parent, place in enumerate(places)
        for node in {node for node, _ in to_go.cuts[place].branches.arrivals} - {None}
    ]
    size, ends = len(places) + len(numbers), np.array(edges, dtype=int).reshape(-1, 2).T
    _, labels = connected_components(coo_array((np.ones(len(edges)), ends), (size, size)), False)
    groups = defaultdict(list)
    for place, label in zip(places, labels.tolist(), strict=False):
        groups[label].append(place)
    return {place: group for group in groups.values() for place in group}
