"""Forward and backward passes that make the cuts: SDDP (Pereira and Pinto, 1991)."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from relaxations.forms.stages.cutting.cost_to_go import START, CostToGo
from relaxations.forms.stages.cutting.cuts import Sweep
from relaxations.forms.stages.cutting.relaxed import Relaxed, Unsolved
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.decisions import decide
from relaxations.forms.stages.periods.failures import UNBOUNDED, period_failure
from relaxations.forms.stages.periods.model import Model
from relaxations.forms.stages.periods.noise import Place
from relaxations.forms.stages.periods.state import columns_of
from relaxations.problems.horizon import ends_by_chance, is_endless
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Floats, Ints
from relaxations.solver.options import INFEASIBLE

_FIRST_BOX, _LAST_BOX, _BOX_GROWTH = 4.0, 1e7, 1.6
_SWEEP_OVERHEAD = 6
# An endless pass has a mean lifetime's periods, within these limits. Its cuts then carry news from
# as far ahead as matters, and the start is not neglected.
_LENGTHS = 10, 120
_GOING_ON, _LEAST_WEIGHT = 0.75, 1e-4


class Visit(NamedTuple):
    """A node, and the values that it carried on."""

    place: Place
    x: Floats


class _Family(NamedTuple):
    """Branches of one node that lead to models of one shape."""

    branches: Ints
    relaxed: Relaxed


def _length_of(model: Model) -> float:
    if not is_endless(model):
        return math.inf
    if ends_by_chance(model):
        return 10 * _LENGTHS[1]
    laps = np.clip(1 / (1 - model.discount), *_LENGTHS) / model.periods
    return int(np.ceil(laps)) * model.periods


class _Fractional(Exception):
    """A relaxed decision led to an infeasible period, which an integer one may never meet."""


class Passes:
    """Adds cuts to a `CostToGo`.

    `work` counts the LPs solved, each weighted by its size. `integers` is the most integer
    variables that a period has, once a pass has been made. `added` counts the cuts that were kept.
    No pass has more than `length` periods.
    """

    def __init__(self, to_go: CostToGo, rng: np.random.Generator, budget: Budget) -> None:
        self._to_go, self._model, self._rng, self._budget = to_go, to_go.model, rng, budget
        if not any(to_go.cuts.values()):
            to_go.choose_unit(budget)
            if is_endless(self._model):
                to_go.start_cycle(budget.with_grace())
        self.length = _length_of(self._model)
        self._last: tuple[Visit, int] | None = None  # Where the last pass ended, and how deep.
        self._families: dict[Place, list[_Family]] = {}
        self._seats: dict[Place, dict[int, tuple[Relaxed, int]]] = defaultdict(dict)
        self._boxes: dict[Place, float] = defaultdict(lambda: _FIRST_BOX)
        self._decks: dict[tuple[Place, bool], list[int]] = defaultdict(list)
        self._start = Visit(START, np.array(self._model.carried.first))
        self.added = 0
        self._needs_integers, self.integers, self.work = False, 0, 0.0

    def run(
        self, start: Visit | None = None, *, integer: bool = False, evenly: bool = False
    ) -> float:
        """One pass, and how much its cuts gained along its path: about the gap that was left.

        `integer` keeps forward decisions integer, and `evenly` gives rare outcomes a full share.
        """
        integer |= self._needs_integers
        try:
            first, depth = (start, 0) if start else self._next_start()
            path = [first, *self._forward(first, None, integer=integer, evenly=evenly)]
            if len(path) > self.length:
                self._last, path = (path[-1], depth + len(path)), [self._start] * bool(depth) + path
            return self.backward(path, integer=integer)
        except _Fractional:
            self._needs_integers = True
            return self.run(start, evenly=evenly)

    def _next_start(self) -> tuple[Visit, int]:
        """Most endless passes go on from the last, as far as the discount leaves any weight."""
        last, self._last = self._last, None
        goes_on = last and self._model.discount ** last[1] > _LEAST_WEIGHT
        return last if last and goes_on and self._rng.random() < _GOING_ON else (self._start, 0)

    def _forward(
        self, visit: Visit, branch: int | None, *, integer: bool, evenly: bool
    ) -> list[Visit]:
        path: list[Visit] = []
        while len(path) < self.length:
            branches = self._to_go.cuts[visit.place].branches
            if branch is None:
                branch = self._deal(visit.place, evenly=evenly)
            place = self._model.phase(visit.place[0] + 1), branches.arrivals[branch].node
            if place not in self._to_go.cuts:
                break
            visit, branch = Visit(place, self._decide(visit, branch, integer=integer)), None
            path.append(visit)
        return path

    def _deal(self, place: Place, *, evenly: bool) -> int:
        """The next of a shuffled deck of branches: independent draws would long miss some."""
        if not (deck := self._decks[place, evenly]):
            chances = self._to_go.cuts[place].branches.chances
            cards = np.arange(len(chances))
            if not evenly:
                cards = np.cumsum(chances)[:-1].searchsorted(
                    (cards + self._rng.random()) / len(cards)
                )
            deck += self._rng.permutation(cards).tolist()
        return deck.pop()

    def _decide(self, visit: Visit, branch: int, *, integer: bool) -> Floats:
        """The values that the period after a visit carries on."""
        self._families_of(visit.place)
        relaxed, member = self._seats[visit.place][branch]
        period, t = relaxed.periods[member], visit.place[0] + 1
        arrival = self._to_go.cuts[visit.place].branches.arrivals[branch]
        try:
            outgoing = relaxed.decide(member, visit.x)
        except Unsolved as fault:
            if fault.status != UNBOUNDED:
                raise self._failure(visit, branch, fault.status, integer=integer) from None
            return self._decide_in_box(visit, branch, integer=integer)
        if not (integer and period.program.integer.any()):
            return outgoing
        state, chain = self._model.state(visit.x.tolist(), arrival), Chain([period], visit.x)
        if cuts := self._to_go.at(t, arrival.node):
            cuts.end(chain, self._to_go.unit, self._model.discount)
        return columns_of(state, decide(self._model, t, state, chain, self._budget))[
            period.outgoing
        ]

    def _decide_in_box(self, visit: Visit, branch: int, *, integer: bool) -> Floats:
        """Early cuts may promise gains without limit. The cuts from far out then refute them.

        The box grows whenever a pass inside it has taught nothing. It only steers: no cut is ever
        made from a solve in a box.
        """
        relaxed, member = self._seats[visit.place][branch]
        while (box := self._boxes[visit.place]) < _LAST_BOX:
            try:
                return relaxed.decide(member, visit.x, relaxed.periods[member].box(box, visit.x))
            except Unsolved as fault:
                if fault.status != INFEASIBLE:
                    break
                self._boxes[visit.place] *= _BOX_GROWTH
        raise self._failure(visit, branch, UNBOUNDED, integer=integer)

    def backward(self, path: list[Visit], *, integer: bool) -> float:
        """Cut at each visit, from the last. A branch that gives no piece is explored first."""
        gain, kept_when_blocked = 0.0, dict[Place, int]()
        while path:
            visit = path[-1]
            cut = self._cut(visit, integer=integer)
            if isinstance(cut, Sweep):
                gain += self._offer(path.pop(), cut)
                continue
            if kept_when_blocked.get(visit.place) == self.added:
                self._boxes[visit.place] *= _BOX_GROWTH
            kept_when_blocked[visit.place] = self.added
            path += self._forward(visit, cut, integer=integer, evenly=True)
        return gain

    def _cut(self, visit: Visit, *, integer: bool) -> Sweep | int:
        """The cut at a visit, or a branch whose node needs more cuts before it can give a piece."""
        to_go, t = self._to_go, visit.place[0] + 1
        arrivals = to_go.cuts[visit.place].branches.arrivals
        families = self._families_of(visit.place)
        for branches, _ in families:
            later = to_go.at(t, arrivals[branches[0]].node)
            if later is not None and not len(later):
                return int(branches[0])
        parts = []
        for branches, relaxed in families:
            try:
                parts.append(relaxed.sweep(visit.x))
            except Unsolved as fault:
                branch = int(branches[fault.member])
                if fault.status == UNBOUNDED and to_go.at(t, arrivals[branch].node) is not None:
                    return branch
                raise self._failure(visit, branch, fault.status, integer=integer) from None
            self.work += relaxed.work + _SWEEP_OVERHEAD
            relaxed.work = 0.0
        shape = len(arrivals), max([1, *(part.follows.shape[1] for part in parts)])
        cut = Sweep(
            np.zeros((shape[0], 1 + len(visit.x))), np.zeros(shape, np.int32), np.zeros(shape)
        )
        for (branches, _), part in zip(families, parts, strict=True):
            for table, rows in zip(cut, part, strict=True):
                table[branches, : rows.shape[1]] = rows
        return cut

    def _offer(self, visit: Visit, cut: Sweep) -> float:
        """Keep a cut if it is higher than the others at its visit, and say by how much."""
        cuts = self._to_go.cuts[visit.place]
        cuts.visited.append(visit.x)
        terms = cuts.branches.chances @ cut.pieces * np.append(1.0, visit.x)
        gain = float(terms.sum()) - cuts.value(visit.x)
        if gain <= 1e-10 * np.abs(terms).sum():
            return 0.0
        cuts.add(cut, visit.x)
        if is_endless(self._model):
            cuts.prune(if_grown=True)
        self.added += 1
        return gain

    def _families_of(self, place: Place) -> list[_Family]:
        if place not in self._families:
            to_go, t = self._to_go, place[0] + 1
            shapes = defaultdict(list)
            for branch, arrival in enumerate(
                self._budget.watch(to_go.cuts[place].branches.arrivals)
            ):
                if arrival.node is not None:
                    period = self._model.period(t, arrival)
                    self.integers = max(self.integers, int(period.program.integer.sum()))
                    shape = arrival.node, period.program.matrix.shape, period.outgoing.tobytes()
                    shapes[shape].append((branch, period))
            families = []
            for (node, *_), members in shapes.items():
                branches, periods = zip(*members, strict=True)
                relaxed = Relaxed(periods, to_go.at(t, node), to_go, self._budget)
                families.append(_Family(np.array(branches), relaxed))
                self._seats[place] |= {branch: (relaxed, n) for n, branch in enumerate(branches)}
            self._families[place] = families
        return self._families[place]

    def _failure(self, visit: Visit, branch: int, status: str, *, integer: bool) -> Exception:
        if status == INFEASIBLE and self.integers and not integer:
            return _Fractional()
        arrival = self._to_go.cuts[visit.place].branches.arrivals[branch]
        state = self._model.state(visit.x.tolist(), arrival)
        return period_failure(self._model, visit.place[0] + 1, state, status)
