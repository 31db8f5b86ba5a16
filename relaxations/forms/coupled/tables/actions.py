"""The joint actions of one state, counted and indexed without listing them."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from relaxations.forms.coupled.tables.diagrams import DEAD, Diagrams, follow_edge
from relaxations.forms.coupled.tables.knapsack import best_within, repaired
from relaxations.forms.coupled.tables.situation import Situation
from relaxations.problems.problem import Action
from relaxations.runtime.compiled import Ints, kernel, signed

_LISTED = 20_000
_LIMB = 32


def joint_actions(here: Situation) -> Sequence[tuple[Action, ...]]:
    """The tuples of the parts' actions that keep within the limits. There must be one."""
    diagrams = here.tables.diagrams
    actions = _Sifted(here) if diagrams is None else _Counted(here, diagrams)
    if here.choices is None:
        here.choices = actions.count_all()
    if not here.choices:
        raise here.dead_end()
    return actions


class _Lazy(Sequence[tuple[Action, ...]]):
    def __init__(self, here: Situation) -> None:
        self._here = here

    @abstractmethod
    def count_all(self) -> int: ...

    @abstractmethod
    def _arcs(self, rank: int) -> Ints: ...

    def __len__(self) -> int:
        return self._here.choices or 0

    def __bool__(self) -> bool:
        return True

    def __contains__(self, action: object) -> bool:
        arcs = self._here.arcs_for(action) if isinstance(action, tuple) else None
        return arcs is not None and bool(self._here.allows(arcs))

    def why_not(self, action: object) -> str:
        return self._here.fault_of(action)

    def __getitem__(self, index: Any) -> Any:
        rank = range(self.__len__())[index]
        if isinstance(rank, range):
            return [self[each] for each in rank]
        return self._here.actions_of(self._arcs(rank))

    def __iter__(self) -> Iterator[tuple[Action, ...]]:
        return (self._here.actions_of(self._arcs(rank)) for rank in range(self.__len__()))

    def __repr__(self) -> str:
        return f"<the joint actions at t={self._here.period}>"


class _Counted(_Lazy):
    """The paths of a diagram, in the order of `itertools.product`."""

    def __init__(self, here: Situation, diagrams: Diagrams) -> None:
        super().__init__(here)
        self._diagrams = diagrams
        self._counted: tuple[Any, ...] | None = None

    def _count(self) -> tuple[Any, ...]:
        if self._counted is None:
            here, arrays = self._here, self._here.tables.arrays
            which = self._diagrams.number[here.t, here.signal]
            given = self._diagrams, which, (arrays.first_arc, arrays.slot, here.cells)
            self._counted = *given, _count_ways(*given)
        return self._counted

    def count_all(self) -> int:
        return int.from_bytes(self._count()[-1][0].astype("<u4").tobytes(), "little")

    def _arcs(self, rank: int) -> Ints:
        diagrams, which, arcs, ways = self._count()
        limbs = np.frombuffer(rank.to_bytes(4 * ways.shape[1], "little"), "<u4")
        return _unrank(diagrams, which, arcs, ways, limbs.astype(np.int64))


class _Sifted(_Lazy):
    """Without a diagram: the tuples that fit, where all can be tried.

    Otherwise those cannot even be counted. Then a tuple that breaks a limit stands for a near one
    that does not, so every action is there, and some more than once.
    """

    def __init__(self, here: Situation) -> None:
        super().__init__(here)
        self._first, sizes = here.menus()
        self._sizes: list[int] = sizes.tolist()
        self._fitting: Ints | None = None

    def _listed(self) -> Ints | None:
        if self._fitting is None and math.prod(self._sizes) <= _LISTED:
            every = self._first + np.transpose(self._places(np.arange(math.prod(self._sizes))))
            self._fitting = every[self._here.allows(every)]
        return self._fitting

    def count_all(self) -> int:
        if (listed := self._listed()) is not None:
            return len(listed)
        return math.prod(self._sizes) if len(self._arcs(0)) else 0

    def _places(self, rank: Any) -> list[Any]:
        places = []
        for size in reversed(self._sizes):
            rank, place = divmod(rank, size)
            places.append(place)
        return places[::-1]

    def _arcs(self, rank: int) -> Ints:
        if (listed := self._listed()) is not None:
            return np.asarray(listed[rank])
        here = self._here
        wanted: Ints = self._first + self._places(rank)
        if here.allows(wanted):
            return wanted
        part, arcs = here.every_arc()
        choice = part, here.usage(part, arcs), *here.bounds
        near = arcs[repaired(np.searchsorted(arcs, wanted), *choice)]
        if here.allows(near):
            return near
        return arcs[best_within(np.isin(arcs, wanted).astype(float), *choice, gap=1.0)]


@kernel
def _count_ways(diagrams: Diagrams, which: int, arcs: tuple[Ints, Ints, Ints]) -> Ints:
    """The ways to go on from each node, as the 32-bit limbs of a long number, the least first."""
    first_arc, slot, cells = arcs
    limbs, bits = np.empty(len(cells), np.int64), 1.0
    for part in range(len(cells) - 1, -1, -1):
        bits += math.log2(first_arc[cells[part] + 1] - first_arc[cells[part]])
        limbs[part] = int(bits) // _LIMB + 1
    ways = np.zeros((diagrams.first_node[which, -1], limbs[0]), np.int64)
    ways[-1, 0] = 1
    for part in range(len(cells) - 1, -1, -1):
        for node in range(diagrams.first_node[which, part], diagrams.first_node[which, part + 1]):
            for arc in range(first_arc[cells[part]], first_arc[cells[part] + 1]):
                to = follow_edge(diagrams, which, part, node, slot[arc])
                if to != DEAD:
                    for limb in range(limbs[part]):
                        ways[node, limb] += ways[to, limb]
            for limb in range(limbs[part] - 1):
                ways[node, limb + 1] += ways[node, limb] >> _LIMB
                ways[node, limb] &= (1 << _LIMB) - 1
    return ways


@kernel
def _unrank(
    diagrams: Diagrams, which: int, arcs: tuple[Ints, Ints, Ints], ways: Ints, rank: Ints
) -> Ints:
    """The arcs of the joint action that has this rank."""
    first_arc, slot, cells = arcs
    chosen, less, node = np.empty(len(cells), np.int64), np.empty(len(rank), np.int64), signed(0)
    for part in range(len(cells)):
        before = node
        for arc in range(first_arc[cells[part]], first_arc[cells[part] + 1]):
            chosen[part], node = arc, follow_edge(diagrams, which, part, before, slot[arc])
            if node != DEAD:
                borrowed = 0
                for limb in range(len(rank)):
                    difference = rank[limb] - ways[node, limb] - borrowed
                    less[limb], borrowed = difference & ((1 << _LIMB) - 1), int(difference < 0)
                if borrowed:
                    break
                rank, less = less, rank
    return chosen
